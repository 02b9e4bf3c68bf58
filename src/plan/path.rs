//! Follows a packet through the tables, as the kernel will.
//!
//! The tables are the routes of hosts and routers, and the forwarding tables of switches.
//! [`Network::advance`] takes one hop, and a [`Path`] is all the hops there and back.

use std::net::IpAddr;

use ipnet::IpNet;

use super::{End, Hop, IpVersion, Network, Node, NodeKind, Path, PortRole};
use crate::units::Size;

/// The most routers that a packet with the greatest TTL, 255, can pass through.
pub const MOST_ROUTERS: usize = 254;

/// Where a packet is going: the address of a node's first interface.
pub(super) struct Goal {
    pub node: usize,
    address: IpAddr,
    subnet: IpNet,
    segment: usize,
}

/// Where a packet is.
#[derive(Clone, Copy, PartialEq)]
pub(super) struct Position {
    pub node: usize,
    /// While the packet is in a switch, the interface that its frame is addressed to.
    gateway: Option<End>,
}

impl Position {
    pub fn at(node: usize) -> Self {
        Self { node, gateway: None }
    }
}

impl Network {
    /// The IPv4 path between the addresses that two names resolve to, whether or not its links
    /// are up. `None` if the tables do not lead there and back within [`MOST_ROUTERS`].
    pub fn path(&self, from: usize, to: usize) -> Option<Path> {
        self.path_over(IpVersion::V4, from, to)
    }

    pub fn path_over(&self, version: IpVersion, from: usize, to: usize) -> Option<Path> {
        let there = self.walk(version, from, to)?;
        let back = self.walk(version, to, from)?;
        let both = || there.iter().chain(&back);
        Some(Path {
            rtt: both().map(|&hop| self.shape(hop).delay).sum(),
            rate: there.iter().filter_map(|&hop| self.shape(hop).rate()).min(),
            mtu: both().map(|hop| self.links[hop.link].mtu).min().unwrap_or(Path::LOCAL.mtu),
            there,
            back,
        })
    }

    /// Whether a path takes a route that is left to a routing daemon, so that packets may go
    /// another way.
    pub fn is_assumed(&self, path: &Path, version: IpVersion) -> bool {
        let sender = |hop: &Hop| &self.nodes[self.links[hop.link].ends[hop.from].node];
        [(&path.there, &path.back), (&path.back, &path.there)].into_iter().any(|(out, back)| {
            // The way out leads to the node at which the way back begins.
            let Some(to) = back.first().and_then(|hop| sender(hop).address(version)) else {
                return false;
            };
            out.iter().any(|hop| needs_daemon(sender(hop), to))
        })
    }

    fn walk(&self, version: IpVersion, from: usize, to: usize) -> Option<Vec<Hop>> {
        let goal = self.goal(version, to)?;
        let mut position = Position::at(from);
        let mut hops = Vec::new();
        let mut routers = 0;
        while position.node != to {
            let forwards = !hops.is_empty() && self.nodes[position.node].kind == NodeKind::Router;
            routers += usize::from(forwards);
            let (hop, next) = self.advance(position, &goal)?;
            // With more hops than directions of links, the routes form a loop.
            if hops.len() > 2 * self.links.len() || routers > MOST_ROUTERS {
                return None;
            }
            hops.push(hop);
            position = next;
        }
        Some(hops)
    }

    pub(super) fn goal(&self, version: IpVersion, node: usize) -> Option<Goal> {
        let interface = self.nodes[node].interfaces.first()?;
        let net = interface.address(version)?;
        Some(Goal { node, address: net.addr(), subnet: net.trunc(), segment: interface.segment })
    }

    /// Moves a packet on by one hop. Returns `None` if it is dropped there.
    pub(super) fn advance(&self, position: Position, goal: &Goal) -> Option<(Hop, Position)> {
        let (interface, gateway) = match position.gateway {
            Some(gateway) => (self.switch(position.node, gateway)?, gateway),
            None => self.route(position.node, goal)?,
        };
        let end = End { node: position.node, interface };
        let node = self.peer(end).node;
        let gateway = match self.nodes[node].kind {
            NodeKind::Switch => Some(gateway),
            NodeKind::Host if node != goal.node => return None,
            _ => None,
        };
        Some((self.hop_from(end), Position { node, gateway }))
    }

    /// The port by which a switch sends on a frame for `to`.
    fn switch(&self, switch: usize, to: End) -> Option<usize> {
        let node = &self.nodes[switch];
        let mac = self.interface(to).mac;
        match node.forwarding.binary_search_by_key(&mac, |entry| entry.0) {
            Ok(index) => Some(node.forwarding[index].1),
            Err(_) => node.interfaces.iter().position(|port| port.role == PortRole::Uplink),
        }
    }

    /// The interface and the gateway of the longest prefix that matches the goal. The routes are
    /// sorted, so that is the last one that matches.
    fn route(&self, from: usize, goal: &Goal) -> Option<(usize, End)> {
        let node = &self.nodes[from];
        let direct = node.interface_on(goal.segment);
        let candidates = match direct {
            Some(_) => node.routes_within(goal.subnet, goal.address),
            None => &node.routes[..node.routes.partition_point(|r| r.to.addr() <= goal.address)],
        };
        match candidates.iter().rfind(|route| route.to.contains(&goal.address)) {
            Some(route) => Some((route.interface, route.gateway)),
            None => Some((direct?, End { node: goal.node, interface: 0 })),
        }
    }
}

/// Whether the node's best route to an address is one that a routing daemon has to find.
fn needs_daemon(node: &Node, to: IpAddr) -> bool {
    let route = node.routes.iter().rfind(|route| route.to.contains(&to));
    let is_direct = |net: &IpNet| {
        net.contains(&to) && route.is_none_or(|it| it.to.prefix_len() < net.prefix_len())
    };
    let is_attached = node.interfaces.iter().flat_map(|it| &it.addresses).any(is_direct);
    node.routes_manually && !is_attached && route.is_some_and(|route| !route.written)
}

impl Path {
    /// The path from a node to itself, over the loopback interface.
    pub(super) const LOCAL: Self = Self {
        there: Vec::new(),
        back: Vec::new(),
        rtt: std::time::Duration::ZERO,
        rate: None,
        mtu: 65_536,
    };

    /// The least rate times the base RTT.
    pub fn bdp(&self) -> Option<Size> {
        Some(Size(self.rate?.bytes_in(self.rtt)))
    }
}
