//! A node's routes, and the addresses that its packets leave from.
//!
//! Between the addresses that two names have, packets take the planned way, whichever interface it
//! begins with. A node's other addresses stand for their interfaces, so that a program can use
//! several paths.

use std::io;
use std::net::IpAddr;

use ipnet::IpNet;

use super::node::{addresses, is_link_local};
use crate::error::Error;
use crate::link::{interface_index, interface_name};
use crate::plan::{IpVersion, Network, Node, NodeKind, everything};
use crate::sys::netlink::Netlink;
use crate::sys::routing::{MAIN_TABLE, NextHop, TcpMetrics};

/// The table of a host's `eth0`. It comes after those of the flows, which go by their ports.
const FIRST_INTERFACE_TABLE: u32 = 100_000;

/// A route that leaves by `eth{interface}`.
#[derive(Clone, Copy)]
struct Way {
    to: IpNet,
    interface: usize,
    via: Option<IpAddr>,
    /// The route applies whatever a packet's source address is, because it leads to a neighbour or
    /// is written in the file.
    binding: bool,
}

impl Way {
    /// Packets that are not bound to an address leave from that of `eth{source}`.
    /// Where a daemon routes, they leave from that of their own interface, as on any Linux.
    fn next_hop(self, node: &Node, source: usize) -> NextHop {
        let source = if node.routes_manually { self.interface } else { source };
        let source = node.interfaces[source].address(IpVersion::of(self.to.addr()));
        let interface = interface_index(self.interface);
        NextHop { interface, via: self.via, source: source.map(|net| net.addr()) }
    }
}

fn global_addresses(node: &Node) -> impl Iterator<Item = (usize, IpNet)> {
    addresses(node).filter(|(_, net)| !is_link_local(net.addr()))
}

/// The main table. Of two ways to one prefix, the later replaces the earlier.
fn ways(node: &Node) -> impl Iterator<Item = Way> {
    let direct = |(interface, net): (usize, IpNet)| Way {
        to: net.trunc(),
        interface,
        via: None,
        binding: true,
    };
    global_addresses(node).map(direct).chain(node.given_routes().map(|route| Way {
        to: route.to,
        interface: route.interface,
        via: Some(route.via),
        binding: route.written,
    }))
}

fn way_to(node: &Node, destination: IpAddr) -> Option<Way> {
    ways(node).filter(|way| way.to.contains(&destination)).max_by_key(|way| way.to.prefix_len())
}

/// Where the node sends packets for the address of another node's name.
pub fn next_hop(node: &Node, destination: IpAddr) -> Option<NextHop> {
    way_to(node, destination).map(|way| way.next_hop(node, 0))
}

/// Linux takes some of a connection's settings from its route, and testbed cannot change a daemon's.
pub fn no_route_for_metrics(node: &Node, peer: IpAddr) -> Error {
    Error::input(format!(
        "`{}` has no route of testbed's to {peer}, which settings such as `initial_window` need",
        node.name
    ))
    .help("give it `routing: auto`, or write its route under `routes`")
}

/// Installs the routes of a node that has its addresses. `routers` gives a router's addresses on a
/// segment.
pub fn install<'a>(
    netlink: &Netlink,
    node: &Node,
    routers: impl Fn(usize) -> &'a [IpNet],
    tcp: &TcpMetrics,
) -> io::Result<()> {
    // These come first, as Linux refuses an IPv6 gateway that the main table reaches another way.
    if node.kind == NodeKind::Host && node.interfaces.len() > 1 && !node.routes_manually {
        for (n, interface) in node.interfaces.iter().enumerate() {
            add_interface_table(netlink, node, n, routers(interface.segment), tcp)?;
        }
    }
    for way in ways(node) {
        netlink.set_route(MAIN_TABLE, way.to, way.next_hop(node, 0), tcp)?;
    }
    Ok(())
}

/// Lets a socket choose `eth{n}`, by binding to it or, unless it is `eth0`, to its address.
fn add_interface_table(
    netlink: &Netlink,
    node: &Node,
    n: usize,
    router: &[IpNet],
    tcp: &TcpMetrics,
) -> io::Result<()> {
    let table = FIRST_INTERFACE_TABLE + n as u32;
    let gateways = router.iter().map(IpNet::addr).filter(|&via| !is_link_local(via));
    let defaults = gateways.map(|via| Way {
        to: everything(IpVersion::of(via)),
        interface: n,
        via: Some(via),
        binding: false,
    });
    let kept = ways(node).filter(|way| way.binding && way.interface != n);
    let own = ways(node).filter(|way| way.interface == n);
    for way in defaults.chain(kept).chain(own) {
        netlink.set_route(table, way.to, way.next_hop(node, n), tcp)?;
    }
    for (_, net) in global_addresses(node).filter(|&(interface, _)| interface == n) {
        netlink.add_interface_rule(net.addr(), &interface_name(n), table)?;
        if n > 0 {
            netlink.add_source_rule(net.addr(), table)?;
        }
    }
    Ok(())
}

/// Makes packets for `ethN.NODE` leave from the address of the interface that they leave by, so
/// that the replies return to it. It takes a route for each such address in the network, so it
/// waits until a program is to run in the node.
pub fn pair_interfaces(
    netlink: &Netlink,
    network: &Network,
    node: usize,
    tcp: &TcpMetrics,
) -> io::Result<()> {
    let own = &network.nodes[node];
    if own.routes_manually {
        return Ok(());
    }
    let others = network.nodes.iter().enumerate().filter(|&(other, _)| other != node);
    let unnamed = others.flat_map(|(_, other)| global_addresses(other)).filter(|(n, _)| *n > 0);
    for address in unnamed.map(|(_, net)| net.addr()) {
        if let Some(way) = way_to(own, address).filter(|way| way.interface > 0) {
            netlink.set_route(MAIN_TABLE, address.into(), way.next_hop(own, way.interface), tcp)?;
        }
    }
    Ok(())
}

/// Gives each address of `peer` a route of its own with these metrics, along the way that it has
/// after [`pair_interfaces`].
pub fn route_peer(netlink: &Netlink, node: &Node, peer: &Node, tcp: &TcpMetrics) -> io::Result<()> {
    for (interface, address) in global_addresses(peer).map(|(n, net)| (n, net.addr())) {
        let Some(way) = way_to(node, address) else { continue };
        let source = if interface > 0 { way.interface } else { 0 };
        netlink.set_route(MAIN_TABLE, address.into(), way.next_hop(node, source), tcp)?;
    }
    Ok(())
}
