//! A topology with its addresses, routes and queue sizes worked out.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::time::Duration;

use indexmap::IndexMap;
use ipnet::IpNet;
use serde::{Deserialize, Serialize};

use super::Shape;
use crate::units::Rate;

pub type Mac = [u8; 6];

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Network {
    pub name: String,
    pub nodes: Vec<Node>,
    pub links: Vec<Link>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum NodeKind {
    Host,
    Router,
    Switch,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Node {
    pub name: String,
    pub kind: NodeKind,
    /// What the node's name resolves to. A switch, or a node with no link, has neither.
    pub ipv4: Option<Ipv4Addr>,
    pub ipv6: Option<Ipv6Addr>,
    /// Interface `n` is called `eth{n}`.
    pub interfaces: Vec<Interface>,
    /// Beyond the subnets of the node's own interfaces.
    pub routes: Vec<Route>,
    /// A switch does not learn: it sends a frame to the interface listed here for its
    /// destination, and any other to the port that is [`PortRole::Uplink`].
    pub forwarding: Vec<(Mac, usize)>,
    /// Dotted names under `net.`, with their values.
    pub sysctls: IndexMap<String, String>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Interface {
    pub link: usize,
    pub mac: Mac,
    /// Empty on a switch.
    pub addresses: Vec<IpNet>,
    /// Interfaces with the same number reach each other without a router.
    pub segment: usize,
    /// Has a meaning on a switch only.
    pub role: PortRole,
}

/// A switch port's place in the spanning tree of its segment, along which broadcasts travel.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum PortRole {
    /// Towards the root.
    Uplink,
    /// Away from the root, or to a host or router.
    Downlink,
    /// Off the tree: it carries only frames that the forwarding table sends there.
    Shortcut,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Route {
    pub to: IpNet,
    /// An address on the segment of `interface`.
    pub via: IpAddr,
    pub interface: usize,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Link {
    /// As written, or made from the names of the ends.
    pub name: String,
    pub ends: [End; 2],
    pub mtu: u32,
    /// `shapes[n]` applies to packets that leave `ends[n]`.
    pub shapes: [Shape; 2],
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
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
