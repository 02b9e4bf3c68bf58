//! The packets that the nodes' own stacks had no room for.

use std::collections::BTreeSet;

use crate::error::Result;
use crate::lab::Lab;
use crate::plan::{Flow, Run};
use crate::sys::counters::Protocols;

pub const RECEIVE_BUFFER: &str = "net.ipv4.tcp_rmem";

/// The kernel's counters of such drops. Each comes with the sysctl, if any, that sizes the buffer
/// or queue which overflowed.
const COUNTERS: [(&str, Option<&str>); 7] = [
    ("TcpExtTCPBacklogDrop", Some(RECEIVE_BUFFER)),
    ("TcpExtTCPRcvQDrop", Some(RECEIVE_BUFFER)),
    ("TcpExtTCPOFODrop", Some(RECEIVE_BUFFER)),
    ("TcpExtOfoPruned", Some(RECEIVE_BUFFER)),
    ("TcpExtListenOverflows", Some("net.core.somaxconn")),
    ("UdpRcvbufErrors", None),
    ("Udp6RcvbufErrors", None),
];

/// Counts the drops that are a fault of the emulation. Those in the node of a user's program, or
/// at a limit that the experiment has set, are part of what is being studied.
pub fn count(lab: &Lab, run: &Run) -> Result<u64> {
    let is_command = |flow: &&Flow| flow.command().is_some();
    let ends = |flow: &Flow| [flow.from, flow.to];
    let command_nodes: BTreeSet<usize> =
        run.flows.iter().filter(is_command).flat_map(ends).collect();
    let flow_nodes: BTreeSet<usize> = run.flows.iter().flat_map(ends).collect();
    let mut drops = 0;
    for &node in flow_nodes.difference(&command_nodes) {
        let counters = lab.inside(node, "read the counters", Protocols::read)?;
        let node = &run.network.nodes[node];
        for (counter, sysctl) in COUNTERS {
            if !sysctl.is_some_and(|name| node.has_chosen_buffer(name)) {
                drops += counters.get(counter);
            }
        }
    }
    Ok(drops)
}
