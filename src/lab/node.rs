//! Turning an empty namespace into a host, a router or a switch.

use std::io;
use std::net::{IpAddr, Ipv4Addr};

use ipnet::IpNet;

use crate::link::interface_index;
use crate::plan::{Node, NodeKind, PortRole};
use crate::sys::netlink::Netlink;
use crate::sys::routing::Flooding;
use crate::sys::sysctl;

/// Sets the sysctls that a node's interfaces inherit, so it must come before they are made. A new
/// namespace would otherwise copy some of them from the machine. `routers` is the number of routers
/// in the network.
///
/// The settings keep the node silent: no router or neighbour discovery, no redirects and no
/// multicast reports.
pub fn set_defaults(kind: NodeKind, routers: usize) -> io::Result<()> {
    const SWITCH: &[(&str, &str)] = &[
        ("net.ipv6.conf.default.disable_ipv6", "1"),
        ("net.bridge.bridge-nf-call-iptables", "0"),
        ("net.bridge.bridge-nf-call-ip6tables", "0"),
    ];
    const IP: &[(&str, &str)] = &[
        ("net.ipv4.conf.all.rp_filter", "0"),
        ("net.ipv4.conf.default.rp_filter", "0"),
        ("net.ipv4.icmp_ratelimit", "0"),
        ("net.ipv6.conf.default.disable_ipv6", "0"),
        ("net.ipv6.conf.default.accept_dad", "0"),
        ("net.ipv6.conf.default.accept_ra", "0"),
        ("net.ipv6.conf.default.addr_gen_mode", "1"),
    ];
    const HOST: &[(&str, &str)] = &[("net.ipv4.ip_forward", "0")];
    const ROUTER: &[(&str, &str)] = &[
        ("net.ipv4.ip_forward", "1"),
        ("net.ipv4.conf.all.send_redirects", "0"),
        ("net.ipv4.conf.default.send_redirects", "0"),
        ("net.ipv6.icmp.ratelimit", "0"),
        // `all` alone decides whether packets are forwarded. With it off on the interfaces, they
        // do not announce that they have joined the routers' multicast group.
        ("net.ipv6.conf.all.forwarding", "1"),
        ("net.ipv6.conf.default.forwarding", "0"),
    ];
    /// Linux's usual TTL of 64 takes a packet through this many routers.
    const USUAL_REACH: usize = 63;
    const HIGHEST_TTL: &[(&str, &str)] =
        &[("net.ipv4.ip_default_ttl", "255"), ("net.ipv6.conf.default.hop_limit", "255")];
    let reach = if routers > USUAL_REACH { HIGHEST_TTL } else { &[] };
    let settings = match kind {
        NodeKind::Host => [IP, HOST, reach],
        NodeKind::Router => [IP, ROUTER, reach],
        NodeKind::Switch => [SWITCH, HOST, &[]],
    };
    for (name, value) in settings.concat() {
        sysctl::write_if_present(name, value)?;
    }
    Ok(())
}

/// Gives a node whose interfaces exist its bridge, or its addresses.
pub fn configure(netlink: &Netlink, node: &Node) -> io::Result<()> {
    netlink.raise_loopback()?;
    if node.kind == NodeKind::Switch {
        return bridge(netlink, node);
    }
    for (n, address) in addresses(node) {
        netlink.add_address(interface_index(n), address)?;
    }
    Ok(())
}

/// Adds neighbour entries for the IPv4 broadcast addresses. The interfaces do not use ARP, so they
/// have to be told where broadcasts go.
pub fn enable_broadcast(netlink: &Netlink, node: &Node) -> io::Result<()> {
    const EVERYONE: [u8; 6] = [0xff; 6];
    for (n, net) in addresses(node).filter(|(_, net)| net.addr().is_ipv4()) {
        // A /31 or a /32 has no broadcast address.
        if net.prefix_len() < 31 {
            netlink.set_neighbour(interface_index(n), net.broadcast(), EVERYONE)?;
        }
        netlink.set_neighbour(interface_index(n), Ipv4Addr::BROADCAST.into(), EVERYONE)?;
    }
    Ok(())
}

/// Each address of the node, with the number of its interface.
pub fn addresses(node: &Node) -> impl Iterator<Item = (usize, IpNet)> {
    let interfaces = node.interfaces.iter().enumerate();
    interfaces.flat_map(|(n, interface)| interface.addresses.iter().map(move |&net| (n, net)))
}

pub fn is_link_local(address: IpAddr) -> bool {
    matches!(address, IpAddr::V6(address) if address.is_unicast_link_local())
}

fn bridge(netlink: &Netlink, node: &Node) -> io::Result<()> {
    let bridge = interface_index(node.interfaces.len());
    netlink.add_bridge(bridge, "br0")?;
    for (n, interface) in node.interfaces.iter().enumerate() {
        let flooding = Flooding {
            unknown: interface.role == PortRole::Uplink,
            broadcast: interface.role != PortRole::Shortcut,
        };
        netlink.add_bridge_port(bridge, interface_index(n), flooding)?;
    }
    for &(mac, port) in &node.forwarding {
        netlink.add_forwarding_entry(interface_index(port), mac)?;
    }
    Ok(())
}
