//! Turning an empty namespace into a host, a router or a switch.

use std::io;
use std::net::IpAddr;

use crate::link::interface_index;
use crate::plan::{Node, NodeKind, PortRole};
use crate::sys::netlink::Netlink;
use crate::sys::routing::{Flooding, MAIN_TABLE, NextHop, TcpMetrics};
use crate::sys::sysctl;

/// Sets what a node's interfaces inherit, so it comes before they are made. A new namespace
/// copies some of these from the machine. The node stays silent: no router or neighbour
/// discovery, no redirects and no multicast reports.
pub fn set_defaults(kind: NodeKind) -> io::Result<()> {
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
    let settings = match kind {
        NodeKind::Host => [IP, HOST],
        NodeKind::Router => [IP, ROUTER],
        NodeKind::Switch => [SWITCH, HOST],
    };
    settings
        .concat()
        .into_iter()
        .try_for_each(|(name, value)| sysctl::write_if_present(name, value))
}

/// Gives a node whose interfaces exist its bridge, or its addresses and routes.
pub fn configure(netlink: &Netlink, node: &Node, tcp: &TcpMetrics) -> io::Result<()> {
    netlink.raise_loopback()?;
    if node.kind == NodeKind::Switch {
        return bridge(netlink, node);
    }
    for (n, interface) in node.interfaces.iter().enumerate() {
        let on_link = NextHop { interface: interface_index(n), via: None };
        for &address in &interface.addresses {
            netlink.add_address(on_link.interface, address)?;
            netlink.set_route(MAIN_TABLE, address.trunc(), on_link, tcp)?;
        }
    }
    node.routes.iter().try_for_each(|route| {
        let next = NextHop { interface: interface_index(route.interface), via: Some(route.via) };
        netlink.set_route(MAIN_TABLE, route.to, next, tcp)
    })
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
    (node.forwarding.iter())
        .try_for_each(|&(mac, port)| netlink.add_forwarding_entry(interface_index(port), mac))
}

/// Where the node's main table sends packets for `destination`.
pub fn next_hop(node: &Node, destination: IpAddr) -> Option<NextHop> {
    let on_link = (node.interfaces.iter().enumerate())
        .flat_map(|(n, interface)| interface.addresses.iter().map(move |&net| (net, n, None)));
    let routed = node.routes.iter().map(|route| (route.to, route.interface, Some(route.via)));
    on_link
        .chain(routed)
        .filter(|(net, ..)| net.contains(&destination))
        .max_by_key(|(net, ..)| net.prefix_len())
        .map(|(_, n, via)| NextHop { interface: interface_index(n), via })
}
