//! A node's TCP settings, which must come from the network and not from the machine.
//!
//! A tuned node gets buffers so large that they never limit a flow on its paths. A stock node gets
//! Linux's own sizes: see [`super::stock`].

use std::io;
use std::time::Duration;

use indexmap::IndexMap;

use crate::error::{Error, Result};
use crate::plan::{Event, Flow, Hop, Network, Node, QueueLimit, Run, Shape};
use crate::sys::sysctl;
use crate::units::{ETHERNET_HEADER, Rate};

pub const DEFAULT_ALGORITHM: &str = "cubic";
pub const ALGORITHM_SYSCTL: &str = "net.ipv4.tcp_congestion_control";

/// The most that a path can hold and delay, under any shape that its links will take.
#[derive(Clone, Copy, Debug, Default)]
pub struct Extent {
    /// The highest rate that the path can have, or `None` if at some time nothing limits it.
    pub rate: Option<Rate>,
    /// The lowest rate that limits the path at any time.
    pub least_rate: Option<Rate>,
    /// The path's longest delay with empty queues.
    pub delay: Duration,
    /// The sum of the times that full queues take to drain.
    pub queueing: Duration,
}

impl Extent {
    /// The extent of the path over `hops`, with the shapes that the links begin with and those that
    /// the `events` give them.
    pub fn of<'a>(
        network: &Network,
        events: &[Event],
        hops: impl Iterator<Item = &'a Hop>,
    ) -> Self {
        let mut extent = Self::default();
        for hop in hops {
            let link = &network.links[hop.link];
            let later = events.iter().filter(|event| event.link == hop.link).map(|e| &e.shapes);
            let shapes: Vec<&Shape> = later.chain([&link.shapes]).map(|s| &s[hop.from]).collect();
            let rate = |shape: &&Shape| shape.rate();
            let drain = |shape: &&Shape| {
                let bytes = match shape.queue {
                    QueueLimit::Packets(n) => u64::from(n) * u64::from(link.mtu + ETHERNET_HEADER),
                    QueueLimit::Bytes(bytes) => bytes,
                };
                Some(Duration::from_secs_f64(bytes as f64 * 8.0 / shape.drain_rate()?.0 as f64))
            };
            // If any shape has no rate, then this link does not always limit the path.
            let rates: Option<Vec<Rate>> = shapes.iter().map(rate).collect();
            let fastest = rates.and_then(|rates| rates.into_iter().max());
            extent.rate = extent.rate.into_iter().chain(fastest).min();
            extent.least_rate = shapes.iter().filter_map(rate).chain(extent.least_rate).min();
            extent.delay += shapes.iter().map(|s| s.longest_delay()).max().unwrap_or_default();
            extent.queueing += shapes.iter().filter_map(drain).max().unwrap_or_default();
        }
        extent
    }
}

/// Whether the flow's path has neither a rate nor a delay.
pub fn is_unlimited(run: &Run, flow: &Flow) -> bool {
    flow.path.rtt.is_zero()
        && Extent::of(&run.network, &run.events, flow.path.there.iter()).rate.is_none()
}

/// What sends from a lab's nodes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Senders {
    /// Only testbed's own flows, which measure what arrives. Unsent data in a socket does them no
    /// harm, so a node buffers enough of it for its fastest path.
    Flows,
    /// Users' programs too, which count data as sent once they have written it. So a node buffers
    /// only enough unsent data for its slowest path.
    Programs,
}

/// The sysctls for a tuned node, which suit its paths to the nodes in `peers`.
pub fn settings(
    network: &Network,
    events: &[Event],
    node: usize,
    peers: &[usize],
    senders: Senders,
) -> IndexMap<String, String> {
    /// Buffers are sized for the paths to at most this many nodes, spread evenly.
    const MOST_PEERS: usize = 64;
    /// The rate that is assumed for a path that nothing limits.
    const UNLIMITED: Rate = Rate(10_000_000_000);
    /// A buffer is this many times what the path holds. Each of three things doubles the need: slow
    /// start overshoots, recovery holds two windows, and the kernel charges a packet about twice
    /// its size.
    const HEADROOM: u64 = 8;
    const MIN_BUFFER: u64 = 32 << 20;
    const MAX_BUFFER: u64 = 1 << 30;
    /// A socket holds enough unsent data to go on sending while its program stalls for this long.
    const STALL: Duration = Duration::from_millis(50);
    const MIN_UNSENT: u64 = 256 << 10;
    const MAX_UNSENT: u64 = 8 << 20;

    let peers = peers.iter().copied().step_by(peers.len().div_ceil(MOST_PEERS).max(1));
    let mut buffer = 0;
    let mut fastest = Rate(0);
    let mut slowest = UNLIMITED;
    for path in peers.filter(|&peer| peer != node).filter_map(|peer| network.path(node, peer)) {
        let there = Extent::of(network, events, path.there.iter());
        let back = Extent::of(network, events, path.back.iter());
        for way in [there, back] {
            let rate = way.rate.unwrap_or(UNLIMITED);
            let held = rate.bytes_in(there.delay + back.delay + way.queueing);
            buffer = buffer.max(held.saturating_mul(HEADROOM));
            fastest = fastest.max(rate);
        }
        slowest = slowest.min(there.least_rate.unwrap_or(UNLIMITED));
    }
    let sending_rate = if senders == Senders::Flows { fastest } else { slowest };
    let unsent = sending_rate.bytes_in(STALL).clamp(MIN_UNSENT, MAX_UNSENT);
    let buffer = buffer.clamp(MIN_BUFFER, MAX_BUFFER);
    // The buffers start at full size, because automatic tuning can lag behind slow start.
    let sizes = format!("4096 {buffer} {buffer}");
    [
        ("net.ipv4.tcp_rmem", sizes.clone()),
        ("net.ipv4.tcp_wmem", sizes),
        ("net.ipv4.tcp_notsent_lowat", unsent.to_string()),
        ("net.ipv4.tcp_no_metrics_save", "1".into()),
    ]
    .into_iter()
    .chain(common_settings())
    .map(|(name, value)| (name.to_owned(), value))
    .collect()
}

/// The sysctls for a stock node, whose namespace the calling thread must be in.
pub fn stock_settings() -> io::Result<IndexMap<String, String>> {
    let all = super::stock::buffers()?.into_iter().chain(common_settings());
    Ok(all.map(|(name, value)| (name.to_owned(), value)).collect())
}

/// The sysctls of both profiles. With them, a flow that asks for ECN keeps it when its SYN is lost,
/// and ping works.
fn common_settings() -> [(&'static str, String); 2] {
    let group = nix::unistd::getegid();
    [
        ("net.ipv4.tcp_ecn_fallback", "0".into()),
        ("net.ipv4.ping_group_range", format!("{group} {group}")),
    ]
}

/// Makes CUBIC the default of the calling thread's namespace, and returns whether that worked. A
/// namespace may only choose from the machine's `tcp_allowed_congestion_control`. The fallback is
/// Reno, which is always allowed.
pub fn set_default_algorithm() -> io::Result<bool> {
    if sysctl::write(ALGORITHM_SYSCTL, DEFAULT_ALGORITHM).is_ok() {
        return Ok(true);
    }
    sysctl::write(ALGORITHM_SYSCTL, "reno").map(|()| false)
}

/// Sets the sysctls that the topology gives `node`, in the calling thread's namespace.
pub fn apply_topology_sysctls(node: &Node) -> Result<()> {
    for (name, value) in &node.sysctls {
        let Err(cause) = sysctl::write(name, value) else { continue };
        let what = format!("cannot set {name} to `{value}` in {}: {cause}", node.name);
        return Err(match cause.kind() {
            io::ErrorKind::NotFound if name != ALGORITHM_SYSCTL => Error::input(what)
                .help("this kernel has no such sysctl for a namespace; check its spelling"),
            io::ErrorKind::InvalidInput => Error::input(what).help("check the value"),
            _ if name == ALGORITHM_SYSCTL => Error::machine(what).help(
                "a node's default must be in the machine's net.ipv4.tcp_allowed_congestion_control",
            ),
            _ => Error::machine(what).help("a lab cannot change a machine-wide sysctl"),
        });
    }
    Ok(())
}
