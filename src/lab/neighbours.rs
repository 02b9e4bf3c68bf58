//! Static neighbour entries, so that a first packet takes as long as the rest.
//!
//! Every pair on a switch of a thousand hosts would take a million entries. Only a node that
//! forwards, or that runs something, can start a conversation, so a node meets its neighbours
//! just before it may: routers at once, and hosts when they are first used.

use std::collections::{BTreeMap, HashMap};

use crate::plan::{End, Network, NodeKind};

#[derive(Debug)]
pub struct Neighbours {
    /// The interfaces with addresses on each segment.
    segments: HashMap<usize, Vec<End>>,
    introduced: Vec<bool>,
}

/// The neighbours to enter in each node's table, each with the interface that reaches it.
pub type Entries = BTreeMap<usize, Vec<(usize, End)>>;

impl Neighbours {
    pub fn new(network: &Network) -> Self {
        let mut segments: HashMap<usize, Vec<End>> = HashMap::new();
        for (node, details) in network.nodes.iter().enumerate() {
            for (interface, port) in details.interfaces.iter().enumerate() {
                if details.kind != NodeKind::Switch {
                    segments.entry(port.segment).or_default().push(End { node, interface });
                }
            }
        }
        Self { segments, introduced: vec![false; network.nodes.len()] }
    }

    /// The entries still missing for `nodes` and their neighbours to reach each other.
    pub fn introduce(&mut self, network: &Network, nodes: &[usize]) -> Entries {
        let mut entries = Entries::new();
        for &node in nodes {
            let details = &network.nodes[node];
            if details.kind == NodeKind::Switch || self.introduced[node] {
                continue;
            }
            self.introduced[node] = true;
            for (interface, port) in details.interfaces.iter().enumerate() {
                let strangers = self.segments[&port.segment].iter();
                for &other in strangers.filter(|other| !self.introduced[other.node]) {
                    entries.entry(node).or_default().push((interface, other));
                    let this = End { node, interface };
                    entries.entry(other.node).or_default().push((other.interface, this));
                }
            }
        }
        entries
    }
}
