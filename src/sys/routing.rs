//! Addresses, routes, neighbours and bridges, as rtnetlink messages.

use std::io;
use std::net::IpAddr;

use ipnet::IpNet;
use rtnetlink::packet_route::address::{AddressAttribute, AddressFlags, AddressMessage};
use rtnetlink::packet_route::neighbour::{
    NeighbourAddress, NeighbourAttribute, NeighbourFlags, NeighbourMessage, NeighbourState,
};
use rtnetlink::packet_route::route::{RouteAttribute, RouteMetric, RouteScope};
use rtnetlink::packet_route::rule::{RuleAction, RuleAttribute, RuleMessage, RulePortRange};
use rtnetlink::packet_route::{AddressFamily, IpProtocol, RouteNetlinkMessage as Message};
use rtnetlink::{LinkBridge, LinkBridgePort, LinkUnspec, RouteMessageBuilder};

use super::netlink::Netlink;

pub const MAIN_TABLE: u32 = 254;
const LOOPBACK: u32 = 1;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct NextHop {
    pub interface: u32,
    /// The gateway, or `None` if the destination is on the link.
    pub via: Option<IpAddr>,
    /// The source address for sockets that are not bound to an address.
    pub source: Option<IpAddr>,
}

/// How TCP behaves on a route.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct TcpMetrics {
    pub algorithm: Option<String>,
    pub initial_window: Option<u32>,
    /// The segments that a receiver offers room for at first.
    pub receive_window: Option<u32>,
    pub quick_ack: bool,
}

/// The port that tells one flow's packets from the others'.
#[derive(Clone, Copy, Debug)]
pub enum PortMatch {
    Source(u16),
    Destination(u16),
}

/// Which frames a bridge floods to a port, when its forwarding table has no entry for them.
#[derive(Clone, Copy, Debug)]
pub struct Flooding {
    /// Unicast frames for an unknown address.
    pub unknown: bool,
    /// Broadcast and multicast frames.
    pub broadcast: bool,
}

fn family(address: IpAddr) -> AddressFamily {
    if address.is_ipv4() { AddressFamily::Inet } else { AddressFamily::Inet6 }
}

/// A rule for every packet of the IP version of `address`. Lower priorities are tried first.
fn rule(address: IpAddr, priority: u32, table: u32) -> RuleMessage {
    let mut message = RuleMessage::default();
    message.header.family = family(address);
    message.header.action = RuleAction::ToTable;
    message.attributes = vec![RuleAttribute::Priority(priority), RuleAttribute::Table(table)];
    message
}

impl Netlink {
    pub fn raise_loopback(&self) -> io::Result<()> {
        self.change(Message::SetLink(LinkUnspec::new_with_index(LOOPBACK).up().build()))
    }

    /// Gives an interface an address, which is usable at once, and brings no route with it.
    pub fn add_address(&self, interface: u32, address: IpNet) -> io::Result<()> {
        let mut message = AddressMessage::default();
        message.header.family = family(address.addr());
        message.header.prefix_len = address.prefix_len();
        message.header.index = interface;
        message.attributes = vec![
            AddressAttribute::Local(address.addr()),
            AddressAttribute::Address(address.addr()),
            AddressAttribute::Flags(AddressFlags::Nodad | AddressFlags::Noprefixroute),
        ];
        self.create(Message::NewAddress(message))
    }

    pub fn set_route(
        &self,
        table: u32,
        to: IpNet,
        next: NextHop,
        tcp: &TcpMetrics,
    ) -> io::Result<()> {
        let route = RouteMessageBuilder::<IpAddr>::new()
            .destination_prefix(to.network(), to.prefix_len())
            .map_err(io::Error::other)?
            .output_interface(next.interface)
            .table_id(table);
        let mut message = match next.via {
            Some(via) => route.gateway(via).map_err(io::Error::other)?.onlink().build(),
            None => route.scope(RouteScope::Link).build(),
        };
        if let Some(source) = next.source {
            message.attributes.push(RouteAttribute::PrefSource(source.into()));
        }
        let metrics = [
            tcp.algorithm.clone().map(RouteMetric::CcAlgo),
            tcp.initial_window.map(RouteMetric::InitCwnd),
            tcp.receive_window.map(RouteMetric::InitRwnd),
            tcp.quick_ack.then_some(RouteMetric::QuickAck(1)),
        ];
        if metrics.iter().any(Option::is_some) {
            message
                .attributes
                .push(RouteAttribute::Metrics(metrics.into_iter().flatten().collect()));
        }
        self.replace(Message::NewRoute(message))
    }

    /// Routes TCP packets with `port` by `table`. The rule is for the IP version of `peer`.
    pub fn add_port_rule(&self, peer: IpAddr, port: PortMatch, table: u32) -> io::Result<()> {
        const BEFORE_OTHER_RULES: u32 = 1000;
        let only = |port| RulePortRange { start: port, end: port };
        let mut message = rule(peer, BEFORE_OTHER_RULES, table);
        message.attributes.extend([
            RuleAttribute::IpProtocol(IpProtocol::Tcp),
            match port {
                PortMatch::Source(port) => RuleAttribute::SourcePortRange(only(port)),
                PortMatch::Destination(port) => RuleAttribute::DestinationPortRange(only(port)),
            },
        ]);
        self.create(Message::NewRule(message))
    }

    /// Sends packets from `source` to `table`.
    pub fn add_source_rule(&self, source: IpAddr, table: u32) -> io::Result<()> {
        const BEFORE_MAIN: u32 = 32_000;
        let mut message = rule(source, BEFORE_MAIN, table);
        message.header.src_len = IpNet::from(source).prefix_len();
        message.attributes.push(RuleAttribute::Source(source));
        self.create(Message::NewRule(message))
    }

    /// A socket that is bound to `interface` uses `table` if the main table has no route by that
    /// interface. The rule is for the IP version of `address`.
    pub fn add_interface_rule(
        &self,
        address: IpAddr,
        interface: &str,
        table: u32,
    ) -> io::Result<()> {
        const AFTER_MAIN: u32 = 33_000;
        let mut message = rule(address, AFTER_MAIN, table);
        message.attributes.push(RuleAttribute::Oifname(interface.to_owned()));
        self.create(Message::NewRule(message))
    }

    /// Adds a permanent neighbour entry, which does not count towards the machine's limits on
    /// entries.
    pub fn set_neighbour(&self, interface: u32, address: IpAddr, mac: [u8; 6]) -> io::Result<()> {
        let mut message = NeighbourMessage::default();
        message.header.family = family(address);
        message.header.ifindex = interface;
        message.header.state = NeighbourState::Permanent;
        message.attributes = vec![
            NeighbourAttribute::Destination(match address {
                IpAddr::V4(address) => NeighbourAddress::Inet(address),
                IpAddr::V6(address) => NeighbourAddress::Inet6(address),
            }),
            NeighbourAttribute::LinkLayerAddress(mac.to_vec()),
        ];
        self.replace(Message::NewNeighbour(message))
    }

    /// Adds a bridge that sends no packets of its own.
    pub fn add_bridge(&self, index: u32, name: &str) -> io::Result<()> {
        let bridge = LinkBridge::new(name).index(index).mcast_snooping(false).forward_delay(0);
        self.create(Message::NewLink(bridge.build()))
    }

    /// Makes an interface a port of the bridge. The port learns no addresses.
    pub fn add_bridge_port(&self, bridge: u32, port: u32, flooding: Flooding) -> io::Result<()> {
        self.change(Message::SetLink(LinkUnspec::new_with_index(port).controller(bridge).build()))?;
        let settings = LinkBridgePort::new(port)
            .learning(false)
            .flood(flooding.unknown)
            .bcast_flood(flooding.broadcast)
            .mcast_flood(flooding.broadcast);
        self.change(Message::NewLink(settings.build()))
    }

    pub fn add_forwarding_entry(&self, port: u32, mac: [u8; 6]) -> io::Result<()> {
        let mut message = NeighbourMessage::default();
        message.header.family = AddressFamily::Bridge;
        message.header.ifindex = port;
        message.header.state = NeighbourState::Noarp;
        message.header.flags = NeighbourFlags::Controller;
        message.attributes = vec![NeighbourAttribute::LinkLayerAddress(mac.to_vec())];
        self.replace(Message::NewNeighbour(message))
    }
}
