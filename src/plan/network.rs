//! A topology with its addresses, routes and queue sizes worked out.
//!
//! Nodes, links and interfaces refer to each other by index. An [`End`] is one interface of a node,
//! and a [`Hop`] is one direction of a link. A segment is a set of links that only switches join,
//! and that so share a subnet.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::time::Duration;

use indexmap::IndexMap;
use ipnet::IpNet;
use serde::{Deserialize, Serialize};

use super::{NodeKind, Profile, Shape};
use crate::error::Result;
use crate::spec::{find_name, hint_at_link};
use crate::units::Rate;

pub type Mac = [u8; 6];

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Network {
    pub name: String,
    pub nodes: Vec<Node>,
    pub links: Vec<Link>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Node {
    pub name: String,
    pub kind: NodeKind,
    /// The addresses that the node's name resolves to. A switch, or a node with no link, has
    /// neither. If any link's MTU is too small for IPv6, no node has an IPv6 address.
    pub ipv4: Option<Ipv4Addr>,
    pub ipv6: Option<Ipv6Addr>,
    /// Interface `n` is called `eth{n}`.
    pub interfaces: Vec<Interface>,
    /// The routes beyond the subnets of the node's own interfaces, sorted by prefix.
    pub routes: Vec<Route>,
    /// A switch does not learn: it sends a frame to the interface listed here for its
    /// destination, and any other to the port that is [`PortRole::Uplink`]. Sorted by MAC.
    pub forwarding: Vec<(Mac, usize)>,
    /// Dotted names under `net.`, with their values.
    pub sysctls: IndexMap<String, String>,
    /// The node's TCP settings. They are stored only if they are stock, so that a plain network
    /// keeps its checksum.
    #[serde(default, skip_serializing_if = "Profile::is_tuned")]
    pub profile: Profile,
    /// Whether the node is given only those of its `routes` that the file states. The others stand
    /// for what a routing daemon is expected to find, so that paths, queues and buffers can be
    /// planned.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub routes_manually: bool,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Interface {
    pub link: usize,
    pub mac: Mac,
    /// The IPv4 address, then the IPv6 one, then a link-local one if a route needs it. A switch has
    /// none.
    pub addresses: Vec<IpNet>,
    /// Interfaces with the same number reach each other without a router.
    pub segment: usize,
    /// The port's place in the spanning tree. It has a meaning on a switch only.
    pub role: PortRole,
}

/// A switch port's place in the spanning tree of its segment, along which broadcasts travel.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum PortRole {
    /// The port leads towards the root.
    Uplink,
    /// The port leads away from the root, or to a host or router.
    Downlink,
    /// The port is off the tree, and carries only frames that the forwarding table sends there.
    Shortcut,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Route {
    pub to: IpNet,
    /// An address on the segment of `interface`.
    pub via: IpAddr,
    pub interface: usize,
    /// The interface that has the address `via`.
    pub gateway: End,
    /// Whether the route comes from the file.
    pub written: bool,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Link {
    /// The name in the file, or else one made from the names of the ends.
    pub name: String,
    pub ends: [End; 2],
    pub mtu: u32,
    /// `shapes[n]` applies to packets that leave `ends[n]`.
    pub shapes: [Shape; 2],
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct End {
    pub node: usize,
    pub interface: usize,
}

/// One direction of a link: that of the packets which leave `ends[from]`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Hop {
    pub link: usize,
    pub from: usize,
}

/// The way that the routes take from one node to another, and back.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Path {
    pub there: Vec<Hop>,
    pub back: Vec<Hop>,
    /// The sum of the delays both ways, with no queueing or serialisation.
    pub rtt: Duration,
    /// The least rate on the way there; a trace counts as its mean.
    pub rate: Option<Rate>,
    /// The least MTU both ways.
    pub mtu: u32,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum IpVersion {
    V4,
    V6,
}

impl IpVersion {
    pub const BOTH: [Self; 2] = [Self::V4, Self::V6];

    pub fn of(address: IpAddr) -> Self {
        if address.is_ipv4() { Self::V4 } else { Self::V6 }
    }

    /// The bytes in an IP header with no options.
    pub fn header(self) -> u32 {
        match self {
            Self::V4 => 20,
            Self::V6 => 40,
        }
    }
}

impl Network {
    pub fn node(&self, name: &str) -> Result<usize> {
        find_name("node", name, self.nodes.iter().map(|node| node.name.as_str()))
    }

    pub fn link(&self, name: &str) -> Result<usize> {
        let ends = |link: &Link| link.ends.map(|end| self.nodes[end.node].name.as_str());
        let links = self.links.iter().map(|link| (link.name.as_str(), ends(link)));
        find_name("link", name, links.clone().map(|(name, _)| name))
            .map_err(|error| hint_at_link(error, name, links))
    }

    /// The hosts that route manually and were given no route, although the network has nodes beyond
    /// their own links.
    pub fn hosts_without_routes(&self) -> impl Iterator<Item = &Node> {
        self.nodes.iter().filter(|node| {
            let has_far_peer = || {
                self.nodes.iter().filter_map(|it| it.ipv4).any(|to| !node.has_route_to(to.into()))
            };
            node.routes_manually
                && node.kind == NodeKind::Host
                && node.given_routes().next().is_none()
                && has_far_peer()
        })
    }

    pub fn shape(&self, hop: Hop) -> &Shape {
        &self.links[hop.link].shapes[hop.from]
    }

    pub fn interface(&self, end: End) -> &Interface {
        &self.nodes[end.node].interfaces[end.interface]
    }

    /// The direction in which packets leave an interface.
    pub fn hop_from(&self, end: End) -> Hop {
        let link = self.interface(end).link;
        Hop { link, from: usize::from(self.links[link].ends[1] == end) }
    }

    /// The interface at the other end of the link.
    pub fn peer(&self, end: End) -> End {
        let Hop { link, from } = self.hop_from(end);
        self.links[link].ends[1 - from]
    }

    /// A node's interfaces.
    pub fn ends(&self, node: usize) -> impl Iterator<Item = End> + use<> {
        (0..self.nodes[node].interfaces.len()).map(move |interface| End { node, interface })
    }
}

impl Node {
    /// The address that the node's name resolves to, which is that of `eth0`.
    pub fn address(&self, version: IpVersion) -> Option<IpAddr> {
        Some(self.interfaces.first()?.address(version)?.addr())
    }

    /// The routes that testbed installs in the node.
    pub fn given_routes(&self) -> impl Iterator<Item = &Route> {
        self.routes.iter().filter(|route| route.written || !self.routes_manually)
    }

    /// Whether the node's subnets or its installed routes lead to this address.
    pub fn has_route_to(&self, address: IpAddr) -> bool {
        let mut subnets = self.interfaces.iter().flat_map(|interface| &interface.addresses);
        subnets.any(|net| net.contains(&address))
            || self.given_routes().any(|route| route.to.contains(&address))
    }

    /// Whether the user decided the sysctl of a buffer, by its value or by the node's profile.
    pub fn has_chosen_buffer(&self, sysctl: &str) -> bool {
        let is_of_profile = ["net.ipv4.tcp_rmem", "net.ipv4.tcp_wmem"].contains(&sysctl);
        (is_of_profile && self.profile == Profile::Stock) || self.sysctls.contains_key(sysctl)
    }

    /// The interface by which the node reaches a segment's subnet. If it has several on the
    /// segment, that is the last.
    pub(super) fn interface_on(&self, segment: usize) -> Option<usize> {
        self.interfaces.iter().rposition(|interface| interface.segment == segment)
    }

    /// The routes that are narrower than `outer` and could hold `address`, the narrowest last.
    pub(super) fn routes_within(&self, outer: IpNet, address: IpAddr) -> &[Route] {
        let routes = &self.routes[self.routes.partition_point(|route| route.to <= outer)..];
        &routes[..routes.partition_point(|route| route.to.addr() <= address)]
    }

    /// Whether the node is a host with at most one link, and so has no choice of way. Every other
    /// node is a junction.
    pub(super) fn is_leaf(&self) -> bool {
        self.kind == NodeKind::Host && self.interfaces.len() <= 1
    }
}

impl Interface {
    pub fn address(&self, version: IpVersion) -> Option<IpNet> {
        self.addresses.iter().copied().find(|net| IpVersion::of(net.addr()) == version)
    }
}
