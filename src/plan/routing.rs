//! Least-delay routes, in small tables.
//!
//! A junction is a node with a choice of way: a router, a switch, or a host with several links. Any
//! other host is a leaf. A segment is the set of links that one subnet covers.
//!
//! Each subnet is routed towards one junction on it, its anchor, and neighbouring subnets that go
//! the same way share prefixes. A node whose own least-delay way differs from its subnet's gets a
//! host route. The hosts on one switch share the table that the switch would have.

use std::cell::OnceCell;
use std::collections::BTreeMap;
use std::ops::RangeInclusive;

use ipnet::{IpNet, Ipv4Net, Ipv4Subnets, Ipv6Net, Ipv6Subnets};

use super::addresses::as_number;
use super::graph::{Graph, NetworkSegment, Tree};
use super::switching::check_entries;
use super::{End, IpVersion, Network, NodeKind, Route};
use crate::error::Result;

/// Where a route sends a packet: to `gateway`, out of the node's own `interface`.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Way {
    gateway: End,
    interface: usize,
}

#[derive(Clone)]
enum Destination {
    Segments(RangeInclusive<usize>),
    Node(usize),
    Default,
}

/// A node's routes, before they are given the prefixes of each IP version.
type Table = Vec<(Destination, Way)>;

/// A node that the route to its subnet may not serve best, so that it may need a host route.
struct Stray {
    node: usize,
    /// The last junction on the way to the node, which may be the node itself.
    junction: usize,
}

struct Planner<'a> {
    network: &'a Network,
    graph: &'a Graph,
    segments: &'a [NetworkSegment],
    /// By segment: its anchor, if it has one.
    anchors: Vec<Option<usize>>,
    /// By segment: whether its subnets come right after the previous segment's, in each IP version.
    adjoins_previous: Vec<bool>,
    strays: Vec<Stray>,
    /// By node: the ways to it, which are found when they are first needed.
    trees: Vec<OnceCell<Tree<'a>>>,
}

/// Gives each node its routes. `subnets` has, for each IP version, the subnet of each segment.
pub fn fill_tables(
    network: &mut Network,
    graph: &Graph,
    segments: &[NetworkSegment],
    subnets: &[Vec<IpNet>],
) -> Result<()> {
    let planner = Planner::new(network, graph, segments, subnets);
    let mut switch_tables: BTreeMap<usize, Table> = BTreeMap::new();
    let mut all = Vec::new();
    let mut entries = 0;
    for (index, node) in network.nodes.iter().enumerate() {
        let table = if node.interfaces.is_empty() || node.kind == NodeKind::Switch {
            Vec::new()
        } else if !node.is_leaf() {
            planner.table(index)
        } else {
            let peer = network.peer(End { node: index, interface: 0 });
            if network.nodes[peer.node].kind == NodeKind::Switch {
                let shared = switch_tables.entry(peer.node);
                shared.or_insert_with(|| planner.table_for_hosts_on(peer.node)).clone()
            } else {
                vec![(Destination::Default, Way { gateway: peer, interface: 0 })]
            }
        };
        let routes = expand(network, &table, subnets);
        entries += routes.len();
        check_entries(entries)?;
        all.push(routes);
    }
    for (node, routes) in network.nodes.iter_mut().zip(all) {
        node.routes = routes;
    }
    Ok(())
}

impl<'a> Planner<'a> {
    fn new(
        network: &'a Network,
        graph: &'a Graph,
        segments: &'a [NetworkSegment],
        subnets: &[Vec<IpNet>],
    ) -> Self {
        let is = |node: usize, kind| network.nodes[node].kind == kind;
        // The junction at which packets for a node stop having a choice.
        let junction = |node: usize| {
            if !network.nodes[node].is_leaf() {
                return Some(node);
            }
            let peer = network.peer(End { node, interface: 0 }).node;
            (!is(peer, NodeKind::Host)).then_some(peer)
        };
        let adjoining: Vec<_> = subnets.iter().map(|subnets| adjoining(subnets)).collect();
        let mut anchors = Vec::new();
        let mut adjoins_previous = Vec::new();
        let mut strays = Vec::new();
        for (index, NetworkSegment { members, .. }) in segments.iter().enumerate() {
            // The nodes whose names resolve to an address on this segment.
            let named = || members.iter().filter(|end| end.interface == 0).map(|end| end.node);
            let candidates = named().chain(members.iter().map(|end| end.node));
            let anchor = candidates.filter_map(junction).find(|&node| !is(node, NodeKind::Host));
            anchors.push(anchor);
            adjoins_previous.push(adjoining.iter().all(|version| version[index]));
            let has_one_exit =
                members.iter().filter(|m| !network.nodes[m.node].is_leaf()).count() < 2;
            for node in named() {
                let Some(junction) = junction(node) else { continue };
                let is_leaf_of_anchor = node != junction && Some(junction) == anchor;
                if !(is_leaf_of_anchor && has_one_exit) {
                    strays.push(Stray { node, junction });
                }
            }
        }
        let trees = network.nodes.iter().map(|_| OnceCell::new()).collect();
        Self { network, graph, segments, anchors, adjoins_previous, strays, trees }
    }

    /// The way from one junction to another. `last` is the gateway if only switches lie between.
    fn way(&self, from: usize, to: usize, last: Option<End>) -> Option<Way> {
        let step = self.trees[to].get_or_init(|| self.graph.towards(to, |_| true)).step(from)?;
        // A switch stands for its hosts, which have one interface.
        let is_switch = self.network.nodes[from].kind == NodeKind::Switch;
        let interface = if is_switch { 0 } else { step.interface() };
        Some(Way { gateway: step.gateway().or(last)?, interface })
    }

    /// The routes of a junction: one for each run of segments that go the same way, and then the
    /// host routes.
    fn table(&self, from: usize) -> Table {
        let node = &self.network.nodes[from];
        // By segment: the node's interface on it, if it has one.
        let mut attached = vec![None; self.segments.len()];
        for (index, interface) in node.interfaces.iter().enumerate() {
            attached[interface.segment] =
                Some(if node.kind == NodeKind::Switch { 0 } else { index });
        }
        let to_segment = |segment: usize| self.way(from, self.anchors[segment]?, None);
        let mut table = Table::new();
        for segment in (0..self.segments.len()).filter(|&segment| attached[segment].is_none()) {
            let Some(way) = to_segment(segment) else { continue };
            match table.last_mut() {
                Some((Destination::Segments(run), last))
                    if *last == way
                        && run.end() + 1 == segment
                        && self.adjoins_previous[segment] =>
                {
                    *run = *run.start()..=segment;
                }
                _ => table.push((Destination::Segments(segment..=segment), way)),
            }
        }
        for &Stray { node, junction } in &self.strays {
            let gateway = End { node, interface: 0 };
            let segment = self.network.interface(gateway).segment;
            let by_subnet = match attached[segment] {
                Some(interface) => Some(Way { gateway, interface }),
                None => to_segment(segment),
            };
            let best = self.way(from, junction, Some(gateway));
            if best != by_subnet
                && let Some(way) = best
            {
                table.push((Destination::Node(node), way));
            }
        }
        table
    }

    /// The table of the leaves on a switch. The router that the most routes use becomes the
    /// default, and the routes that it cannot replace stay.
    fn table_for_hosts_on(&self, switch: usize) -> Table {
        let network = self.network;
        let segment = network.nodes[switch].interfaces[0].segment;
        let members = &self.segments[segment].members;
        let has_exit = members.iter().any(|end| !network.nodes[end.node].is_leaf());
        let mut table = if has_exit { self.table(switch) } else { Table::new() };
        let routers = members.iter().filter(|end| network.nodes[end.node].kind == NodeKind::Router);
        let uses =
            |gateway: &&End| table.iter().filter(|(_, way)| way.gateway == **gateway).count();
        let Some(&gateway) = routers.rev().max_by_key(uses) else { return table };
        if table.iter().all(|(_, way)| way.gateway == gateway) {
            // A host route into the host's own subnet is the one that a default cannot replace.
            let is_on_link = |node: usize| network.nodes[node].interfaces[0].segment == segment;
            table.retain(|(to, _)| matches!(to, Destination::Node(node) if is_on_link(*node)));
        } else {
            table.retain(|(to, way)| way.gateway != gateway || matches!(to, Destination::Node(_)));
        }
        table.push((Destination::Default, Way { gateway, interface: 0 }));
        table
    }
}

/// For each subnet, whether it comes right after the one before it in the list: with no other
/// subnet between them, and no more room than aligns it.
fn adjoining(subnets: &[IpNet]) -> Vec<bool> {
    let mut sorted = subnets.to_vec();
    sorted.sort_unstable();
    let adjoins = |pair: &[IpNet]| {
        let end = as_number(pair[0].broadcast());
        let start = as_number(pair[1].network());
        let size = as_number(pair[1].broadcast()) - start + 1;
        let is_next =
            sorted.binary_search(&pair[0]).is_ok_and(|at| sorted.get(at + 1) == Some(&pair[1]));
        is_next && start - end <= size
    };
    [false].into_iter().chain(subnets.windows(2).map(adjoins)).collect()
}

/// The prefix of a default route.
pub fn everything(version: IpVersion) -> IpNet {
    match version {
        IpVersion::V4 => Ipv4Net::default().into(),
        IpVersion::V6 => Ipv6Net::default().into(),
    }
}

/// Turns a table into routes with prefixes, for each IP version, sorted by prefix.
fn expand(network: &Network, table: &Table, subnets: &[Vec<IpNet>]) -> Vec<Route> {
    let mut routes = Vec::new();
    for (version, subnets) in IpVersion::BOTH.into_iter().zip(subnets) {
        for (destination, Way { gateway, interface }) in table.iter().cloned() {
            let Some(via) = network.interface(gateway).address(version) else { continue };
            let route = |to| Route { to, via: via.addr(), interface, gateway, written: false };
            match destination {
                Destination::Default => routes.push(route(everything(version))),
                Destination::Node(node) => {
                    if let Some(to) = network.nodes[node].address(version) {
                        routes.push(route(to.into()));
                    }
                }
                Destination::Segments(run) => match (subnets[*run.start()], subnets[*run.end()]) {
                    (IpNet::V4(first), IpNet::V4(last)) => {
                        let prefixes = Ipv4Subnets::new(first.network(), last.broadcast(), 0);
                        routes.extend(prefixes.map(|to| route(to.into())));
                    }
                    (IpNet::V6(first), IpNet::V6(last)) => {
                        let prefixes = Ipv6Subnets::new(first.network(), last.broadcast(), 0);
                        routes.extend(prefixes.map(|to| route(to.into())));
                    }
                    _ => unreachable!("the subnets of one list have one IP version"),
                },
            }
        }
    }
    routes.sort_by_key(|route| route.to);
    routes
}
