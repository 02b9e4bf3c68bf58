//! The network as a graph: its segments, and the least-delay ways between its junctions.
//!
//! A segment is a set of links that share a subnet. A leaf is a host with at most one link, and
//! every other node is a junction. Only junctions have a choice of way, so the [`Graph`] has no
//! leaves.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use super::{End, Network, NodeKind};
use crate::units::Span;

/// Links that are joined by switches alone, and so share a subnet.
#[derive(Default)]
pub struct NetworkSegment {
    pub links: Vec<usize>,
    pub switches: Vec<usize>,
    /// The interfaces of hosts and routers, in order.
    pub members: Vec<End>,
}

/// Numbers the segments depth first, so that what lies behind one link has neighbouring subnets
/// and takes few routes.
pub fn find_segments(network: &mut Network) -> Vec<NetworkSegment> {
    let mut segments = Vec::new();
    let mut link_seen = vec![false; network.links.len()];
    let mut node_seen = vec![false; network.nodes.len()];
    let mut stack: Vec<usize> = (0..network.nodes.len()).rev().collect();
    while let Some(node) = stack.pop() {
        let mut neighbours = Vec::new();
        for interface in &network.nodes[node].interfaces {
            if !link_seen[interface.link] {
                let segment = flood(network, interface.link, &mut link_seen, &mut node_seen);
                neighbours.extend(segment.members.iter().map(|member| member.node));
                segments.push(segment);
            }
        }
        node_seen[node] = true;
        stack.extend(neighbours.into_iter().rev().filter(|&other| !node_seen[other]));
    }
    for (number, segment) in segments.iter().enumerate() {
        for &link in &segment.links {
            for end in network.links[link].ends {
                network.nodes[end.node].interfaces[end.interface].segment = number;
            }
        }
    }
    segments
}

/// The segment of the link `first`: all that can be reached from it through switches.
fn flood(
    network: &Network,
    first: usize,
    link_seen: &mut [bool],
    node_seen: &mut [bool],
) -> NetworkSegment {
    let mut segment = NetworkSegment::default();
    let mut pending = vec![first];
    while let Some(link) = pending.pop() {
        if link_seen[link] {
            continue;
        }
        link_seen[link] = true;
        segment.links.push(link);
        for end in network.links[link].ends {
            let node = &network.nodes[end.node];
            if node.kind != NodeKind::Switch {
                segment.members.push(end);
            } else if !node_seen[end.node] {
                node_seen[end.node] = true;
                segment.switches.push(end.node);
                pending.extend(node.interfaces.iter().map(|interface| interface.link));
            }
        }
    }
    segment.switches.sort_unstable();
    segment.members.sort_unstable();
    segment
}

/// The cost of the hop that leaves an interface. The cost of a way is the sum over its hops.
///
/// Four fields are packed into one number, so that ways compare by their links that are down, then
/// by delay, then by hops, and last by a tie-breaker. The tie-breaker prefers links that are listed
/// first. Its low bits are scrambled so that no two ways tie: equal delays then give the same way
/// in both directions.
fn cost(network: &Network, from: End) -> u128 {
    // No sum overflows its field. A way has at most 2^11 hops, each with a delay below 2^50 ns and
    // a tie-breaker below 2^29.
    const DOWN_SHIFT: u32 = 116;
    const DELAY_SHIFT: u32 = 54;
    const HOPS_SHIFT: u32 = 42;
    const SCRAMBLED_BITS: u32 = 14;
    /// 2^64 divided by the golden ratio, as in Fibonacci hashing.
    const SCRAMBLER: u64 = 0x9e37_79b9_7f4a_7c15;
    let hop = network.hop_from(from);
    let down = network.links[hop.link].shapes.iter().any(|shape| shape.down);
    let order = hop.link as u64 + 1;
    let scrambled = order.pow(3).wrapping_mul(SCRAMBLER) >> (u64::BITS - SCRAMBLED_BITS);
    u128::from(down) << DOWN_SHIFT
        | u128::from(Span::from(network.shape(hop).delay).as_nanos()) << DELAY_SHIFT
        | 1 << HOPS_SHIFT
        | u128::from(order << SCRAMBLED_BITS | scrambled)
}

/// An [`End`] in few bytes, since there is one for each pair of junctions.
#[derive(Clone, Copy, PartialEq)]
struct SmallEnd {
    node: u16,
    interface: u16,
}

impl From<End> for SmallEnd {
    fn from(end: End) -> Self {
        Self { node: end.node as u16, interface: end.interface as u16 }
    }
}

/// How a junction begins its way to another.
#[derive(Clone, Copy, PartialEq)]
pub struct Step {
    interface: u16,
    gateway: Option<SmallEnd>,
}

impl Step {
    pub fn interface(self) -> usize {
        self.interface.into()
    }

    /// The first interface on the way that is not a switch's.
    pub fn gateway(self) -> Option<End> {
        self.gateway.map(|end| End { node: end.node.into(), interface: end.interface.into() })
    }
}

/// A link, seen from the junction at which it arrives.
struct IncomingLink {
    /// The junction at the far end.
    from: usize,
    /// The interface by which packets leave that junction.
    leaves: u16,
    /// The interface at which they arrive.
    arrives: SmallEnd,
    cost: u128,
}

/// The nodes that are not leaves, numbered among themselves, and the links between them.
pub struct Graph {
    /// The number of each node among the junctions, or `None` for a leaf.
    junction: Vec<Option<usize>>,
    /// The kind of node that each junction is.
    kinds: Vec<NodeKind>,
    /// The links that arrive at each junction from other junctions.
    arrivals: Vec<Vec<IncomingLink>>,
}

/// The least-delay ways of all junctions to one.
pub struct Tree<'a> {
    graph: &'a Graph,
    steps: Vec<Option<Step>>,
}

impl Tree<'_> {
    /// The first step from `node` to the target. It is `None` at the target, and where there is no
    /// way.
    pub fn step(&self, node: usize) -> Option<Step> {
        self.steps[self.graph.junction[node]?]
    }
}

impl Graph {
    pub fn new(network: &Network) -> Self {
        let mut junction = vec![None; network.nodes.len()];
        let mut kinds = Vec::new();
        for (index, node) in network.nodes.iter().enumerate().filter(|(_, node)| !node.is_leaf()) {
            junction[index] = Some(kinds.len());
            kinds.push(node.kind);
        }
        let mut arrivals: Vec<Vec<IncomingLink>> = kinds.iter().map(|_| Vec::new()).collect();
        for [from, to] in network.links.iter().flat_map(|l| [l.ends, [l.ends[1], l.ends[0]]]) {
            if let (Some(source), Some(target)) = (junction[from.node], junction[to.node]) {
                let leaves = from.interface as u16;
                let cost = cost(network, from);
                arrivals[target].push(IncomingLink {
                    from: source,
                    leaves,
                    arrives: to.into(),
                    cost,
                });
            }
        }
        Self { junction, kinds, arrivals }
    }

    /// Finds the ways to `node` with Dijkstra's algorithm, over the junctions whose kind is
    /// `included`.
    pub fn towards(&self, node: usize, included: fn(NodeKind) -> bool) -> Tree<'_> {
        let mut steps: Vec<Option<Step>> = vec![None; self.kinds.len()];
        let mut costs = vec![u128::MAX; self.kinds.len()];
        let mut heap = BinaryHeap::new();
        if let Some(target) = self.junction[node] {
            costs[target] = 0;
            heap.push(Reverse((0, target)));
        }
        while let Some(Reverse((cost, here))) = heap.pop() {
            let is_outdated = cost > costs[here];
            let is_target = cost == 0;
            // A host does not forward, so no way leads through it.
            if is_outdated || (!is_target && self.kinds[here] == NodeKind::Host) {
                continue;
            }
            for arrival in &self.arrivals[here] {
                let total = cost + arrival.cost;
                if total < costs[arrival.from] && included(self.kinds[arrival.from]) {
                    let gateway = match self.kinds[here] {
                        NodeKind::Switch => steps[here].and_then(|step| step.gateway),
                        _ => Some(arrival.arrives),
                    };
                    costs[arrival.from] = total;
                    steps[arrival.from] = Some(Step { interface: arrival.leaves, gateway });
                    heap.push(Reverse((total, arrival.from)));
                }
            }
        }
        Tree { graph: self, steps }
    }
}
