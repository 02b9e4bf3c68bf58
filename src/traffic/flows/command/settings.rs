//! Gives programs' sockets their flows' TCP settings, through the nodes' defaults and routes.

use std::collections::BTreeSet;

use crate::error::Result;
use crate::lab::{Lab, no_route_for_metrics};
use crate::plan::{Command, Flow, Run};
use crate::sys::routing::TcpMetrics;
use crate::traffic::stacks::kernel::{Algorithms, offer_options, route_metrics};

/// Sets the routes and sysctls of every node in which a command runs, or which one names as `to`.
pub fn configure_nodes(lab: &Lab, run: &Run, algorithms: &Algorithms) -> Result<()> {
    let commands: Vec<_> = run.commands().collect();
    let nodes: BTreeSet<_> = commands.iter().flat_map(|(flow, _)| [flow.from, flow.to]).collect();
    for (flow, command) in commands.iter().filter(|(flow, _)| flow.from != flow.to) {
        for (node, peer) in [(flow.from, flow.destination), (flow.to, flow.source)] {
            let node = &run.network.nodes[node];
            if route_metrics(&command.tcp) != TcpMetrics::default() && !node.has_route_to(peer) {
                return Err(no_route_for_metrics(node, peer));
            }
        }
    }
    for &node in &nodes {
        let route = |&peer: &usize| {
            let command = in_charge(&commands, node, peer)?;
            let algorithm = command.names_algorithm.then(|| algorithms.name(&command.tcp));
            Some((peer, TcpMetrics { algorithm, ..route_metrics(&command.tcp) }))
        };
        lab.route_programs(node, nodes.iter().filter_map(route).collect())?;
    }
    for (flow, command) in &commands {
        offer_options(lab, flow.from, &command.tcp)?;
    }
    Ok(())
}

/// Whether the sockets in `node` whose other end is in `peer` begin with the command's window.
pub fn has_initial_window(run: &Run, command: &Command, node: usize, peer: usize) -> bool {
    let window = |command: &Command| route_metrics(&command.tcp).initial_window;
    let commands: Vec<_> = run.commands().collect();
    let nodes = &run.network.nodes;
    let has_route =
        nodes[peer].ipv4.is_some_and(|address| nodes[node].has_route_to(address.into()));
    window(command).is_none()
        || (has_route && in_charge(&commands, node, peer).and_then(window) == window(command))
}

/// The command whose settings hold for the sockets in `node` whose other end is in `peer`.
///
/// The lowest rank wins. A command with TCP keys of its own goes before one without, and a command
/// in `node` before one in `peer`. A command that names a third node goes last.
/// Within a rank, a background command goes after the others.
fn in_charge<'a>(
    commands: &[(&Flow, &'a Command)],
    node: usize,
    peer: usize,
) -> Option<&'a Command> {
    let rank = |flow: &Flow, command: &Command| {
        // A command that names no other node has `to == from`, and may talk to any node.
        let reaches = |from, to| flow.from == from && (flow.to == to || flow.to == from);
        let names_peer = flow.to != flow.from;
        match (reaches(node, peer), reaches(peer, node)) {
            (true, _) if command.has_own_keys => Some(0),
            (_, true) if names_peer && command.has_own_keys => Some(1),
            (true, _) => Some(2),
            (_, true) if names_peer => Some(3),
            // A command may also talk to other nodes than the one that it names.
            _ => (flow.from == node).then_some(4),
        }
    };
    let ranked =
        commands.iter().filter_map(|&(flow, it)| Some(((rank(flow, it)?, flow.background), it)));
    ranked.min_by_key(|(rank, _)| *rank).map(|(_, command)| command)
}
