//! How much memory a guest gets. The kernel prepares every page as it boots, which for a short run
//! is much of the cost, so it gets no more than it could need.

use crate::executor::guest::protocol::Task;
use crate::lab::Extent;
use crate::plan::{Flow, FlowKind, Run};

/// The memory of a guest that carries no traffic.
const KERNEL_MIB: u64 = 256;
/// The memory for programs, arriving requests and paths with no rate, whose needs the plan cannot
/// tell.
const UNKNOWN_MIB: u64 = 2048;
/// The least memory for a changed kernel whose hosts keep Linux's own TCP buffers. Linux caps those
/// at 1/128 of the memory, so with this much the kernel's own limits apply up to 64 MiB. Memory
/// that the guest does not touch costs little.
pub const AMPLE_MIB: u64 = 8600;
const MOST_MIB: u64 = 16 << 10;

pub fn mebibytes(task: &Task) -> u64 {
    match task {
        Task::Check(job) | Task::Run(job) => rounded(of_run(&job.run).min(MOST_MIB)),
        Task::Command(..) => UNKNOWN_MIB,
        Task::Trial | Task::Serve => KERNEL_MIB,
    }
}

/// Rounds up to one of a few sizes, since only runs with the same memory can share a guest.
fn rounded(mib: u64) -> u64 {
    const SMALLEST: u64 = 320;
    if mib <= SMALLEST {
        SMALLEST
    } else if mib <= UNKNOWN_MIB {
        mib.next_power_of_two()
    } else {
        // Large sizes have a step halfway between two powers of two: 3, 4, 6, 8 GiB and so on.
        mib.next_multiple_of(mib.next_power_of_two() / 4)
    }
}

fn of_run(run: &Run) -> u64 {
    /// The memory for each byte that a path holds. Slow start overshoots to twice as many bytes,
    /// both ends and the links hold a copy, and the kernel takes up to three times a packet's size.
    const HEADROOM: u64 = 16;
    /// The memory for a flow's threads, its series and the data that waits to be sent.
    const FLOW_MIB: u64 = 10;
    let path_mib = |flow: &Flow| {
        let [there, back] = [&flow.path.there, &flow.path.back]
            .map(|hops| Extent::of(&run.network, &run.events, hops.iter()));
        let longest_rtt = there.delay + there.queueing + back.delay + back.queueing;
        let is_open_ended =
            matches!(&flow.kind, FlowKind::Request { requests, .. } if requests.overlap());
        match there.rate {
            Some(rate) if flow.command().is_none() && !is_open_ended => {
                rate.bytes_in(longest_rtt).saturating_mul(HEADROOM) >> 20
            }
            _ => UNKNOWN_MIB,
        }
    };
    // Flows on one path share what it holds.
    let mut paths: Vec<_> = run.flows.iter().map(|it| (&it.path.there, path_mib(it))).collect();
    paths.sort();
    paths.dedup();
    // The network gets a MiB for each node, and for each 100 events.
    let network = (run.network.nodes.len() + run.events.len() / 100) as u64;
    // All the paths whose needs are unknown get one such amount between them.
    let (unknown, known): (Vec<u64>, _) =
        paths.iter().map(|&(_, mib)| mib).partition(|&mib| mib == UNKNOWN_MIB);
    let traffic =
        known.iter().chain(unknown.first()).fold(0, |sum: u64, it| sum.saturating_add(*it));
    (KERNEL_MIB + network + FLOW_MIB * run.flows.len() as u64).saturating_add(traffic)
}
