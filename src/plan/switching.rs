//! The switches' tables: a spanning tree for broadcasts, and least-delay ways for all else.

use super::graph::{Graph, Segment};
use super::{End, Network, NodeKind, PortRole};
use crate::error::{Error, Result};
use crate::spec::limits;

fn is_switch(kind: NodeKind) -> bool {
    kind == NodeKind::Switch
}

pub fn fill_tables(network: &mut Network, graph: &Graph, segments: &[Segment]) -> Result<()> {
    let mut entries = 0;
    for segment in segments.iter().filter(|segment| !segment.switches.is_empty()) {
        span(network, graph, segment);
        let mut attached: Vec<(End, End)> =
            segment.members.iter().map(|&member| (network.peer(member), member)).collect();
        attached.sort_unstable();
        for group in attached.chunk_by(|a, b| a.0.node == b.0.node) {
            let tree = graph.towards(group[0].0.node, is_switch);
            for &switch in &segment.switches {
                let step = tree.step(switch);
                for &(last, member) in group {
                    let port = step.map_or(last.interface, |step| step.interface());
                    if network.nodes[switch].interfaces[port].role != PortRole::Uplink {
                        let mac = network.interface(member).mac;
                        network.nodes[switch].forwarding.push((mac, port));
                        entries += 1;
                    }
                }
            }
            check_entries(entries)?;
        }
    }
    for node in &mut network.nodes {
        node.forwarding.sort_unstable();
    }
    Ok(())
}

pub fn check_entries(entries: usize) -> Result<()> {
    if entries <= limits::TABLE_ENTRIES {
        return Ok(());
    }
    Err(Error::input(format!(
        "the tables of this network are over the limit of {} entries",
        limits::TABLE_ENTRIES
    ))
    .help("use fewer nodes, or arrange them more like a tree"))
}

/// Gives each port its role. The root is the switch that is listed first.
fn span(network: &mut Network, graph: &Graph, segment: &Segment) {
    let tree = graph.towards(segment.switches[0], is_switch);
    let is_uplink = |end: End| tree.step(end.node).is_some_and(|s| s.interface() == end.interface);
    for &switch in &segment.switches {
        for port in network.ends(switch) {
            let peer = network.peer(port);
            network.nodes[switch].interfaces[port.interface].role = if is_uplink(port) {
                PortRole::Uplink
            } else if is_uplink(peer) || !is_switch(network.nodes[peer.node].kind) {
                PortRole::Downlink
            } else {
                PortRole::Shortcut
            };
        }
    }
}
