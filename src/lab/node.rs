//! Turning an empty namespace into a host, a router or a switch.

use std::io;
use std::net::{IpAddr, Ipv4Addr};

use ipnet::IpNet;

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
    addresses(node)
        .try_for_each(|(n, address)| netlink.add_address(interface_index(n), address))?;
    routes(node).try_for_each(|(to, next)| netlink.set_route(MAIN_TABLE, to, next, tcp))
}

/// An interface that does not use ARP has to be told where IPv4 broadcasts go.
pub fn enable_broadcast(netlink: &Netlink, node: &Node) -> io::Result<()> {
    const EVERYONE: [u8; 6] = [0xff; 6];
    for (n, net) in addresses(node).filter(|(_, net)| net.addr().is_ipv4()) {
        let subnet = (net.prefix_len() < 31).then(|| net.broadcast());
        for address in subnet.into_iter().chain([Ipv4Addr::BROADCAST.into()]) {
            netlink.set_neighbour(interface_index(n), address, EVERYONE)?;
        }
    }
    Ok(())
}

fn addresses(node: &Node) -> impl Iterator<Item = (usize, IpNet)> {
    let interfaces = node.interfaces.iter().enumerate();
    interfaces.flat_map(|(n, interface)| interface.addresses.iter().map(move |&net| (n, net)))
}

/// Packets leave from the address that the node's name has, whichever way they go, so that
/// replies take the way back that was planned.
fn routes(node: &Node) -> impl Iterator<Item = (IpNet, NextHop)> {
    let on_link = addresses(node).filter(|(_, net)| !is_link_local(net.addr()));
    let on_link = on_link.map(|(n, net)| (net.trunc(), n, None));
    let routed = node.routes.iter().map(|route| (route.to, route.interface, Some(route.via)));
    on_link.chain(routed).map(|(to, n, via)| {
        let source = match to {
            IpNet::V4(_) => node.ipv4.map(IpAddr::V4),
            IpNet::V6(_) => node.ipv6.map(IpAddr::V6),
        };
        (to, NextHop { interface: interface_index(n), via, source })
    })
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
    (node.forwarding.iter())
        .try_for_each(|&(mac, port)| netlink.add_forwarding_entry(interface_index(port), mac))
}

/// Where the node's main table sends packets for `destination`.
pub fn next_hop(node: &Node, destination: IpAddr) -> Option<NextHop> {
    let matching = routes(node).filter(|(to, _)| to.contains(&destination));
    matching.max_by_key(|(to, _)| to.prefix_len()).map(|(_, next)| next)
}
