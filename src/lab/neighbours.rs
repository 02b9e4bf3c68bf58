//! Static neighbour entries, so that a first packet takes as long as the rest.
//!
//! Entries for every pair on a switch of a thousand hosts would number a million. But only a node
//! that forwards, or that runs something, can start a conversation. So a node is introduced only
//! when it needs to be: a router at once, and a host when it is first used. Introducing a node
//! gives it an entry for each neighbour, and each neighbour an entry for it.

use std::collections::{BTreeMap, HashMap};

use crate::plan::{End, Network, NodeKind};

#[derive(Debug)]
pub struct Neighbours {
    /// The interfaces with addresses on each segment, which is a set of interfaces that reach each
    /// other without a router.
    segments: HashMap<usize, Vec<End>>,
    /// Whether each node has been introduced to its neighbours.
    introduced: Vec<bool>,
}

/// The entries to add, by node. Each is the number of the node's own interface, and the neighbour's
/// interface that it reaches.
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
