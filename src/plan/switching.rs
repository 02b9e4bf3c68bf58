//! The switches' tables: a spanning tree for broadcasts, and least-delay ways for all else.

use super::graph::{Graph, NetworkSegment};
use super::{End, Network, NodeKind, PortRole};
use crate::error::{Error, Result};
use crate::spec::limits;

fn is_switch(kind: NodeKind) -> bool {
    kind == NodeKind::Switch
}

/// Tells each switch by which port it reaches each host and router of its segment. What lies beyond
/// its uplink gets no entry, since unknown frames go there anyway.
pub fn fill_tables(
    network: &mut Network,
    graph: &Graph,
    segments: &[NetworkSegment],
) -> Result<()> {
    let mut entries = 0;
    for segment in segments.iter().filter(|segment| !segment.switches.is_empty()) {
        assign_roles(network, graph, segment);
        // Each member's interface, after the switch port that it is attached to. One tree serves
        // all the members on a switch.
        let mut attached: Vec<(End, End)> =
            segment.members.iter().map(|&member| (network.peer(member), member)).collect();
        attached.sort_unstable();
        for group in attached.chunk_by(|(a, _), (b, _)| a.node == b.node) {
            let (first_port, _) = group[0];
            let tree = graph.towards(first_port.node, is_switch);
            for &switch in &segment.switches {
                let step = tree.step(switch);
                for &(member_port, member) in group {
                    let port = step.map_or(member_port.interface, |step| step.interface());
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

/// Gives each port its role in the spanning tree, whose root is the switch that is listed first.
fn assign_roles(network: &mut Network, graph: &Graph, segment: &NetworkSegment) {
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
