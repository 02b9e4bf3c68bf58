//! A node's routes, and the addresses that its packets leave from.
//!
//! A node's name resolves to the addresses of its `eth0`. Packets between two such addresses take
//! the planned path, whichever interface it begins with. A node's other addresses stand for their
//! interfaces, so that a program can use several paths.
//!
//! A node that `routes_manually` leaves its routes to a routing daemon that the user runs.

use std::io;
use std::net::IpAddr;

use ipnet::IpNet;

use super::node::{addresses, is_link_local};
use crate::error::Error;
use crate::link::{interface_index, interface_name};
use crate::plan::{IpVersion, Network, Node, NodeKind, everything};
use crate::sys::netlink::Netlink;
use crate::sys::routing::{MAIN_TABLE, NextHop, TcpMetrics};

/// The routing table of a host's `eth0`, which those of its other interfaces follow. It is above
/// the tables of the flows, which are numbered by port.
const FIRST_INTERFACE_TABLE: u32 = 100_000;

/// A route that leaves by `eth{interface}`.
#[derive(Clone, Copy)]
struct Way {
    to: IpNet,
    interface: usize,
    via: Option<IpAddr>,
    /// The route goes into every interface's table, because it leads to a neighbour or is written
    /// in the topology.
    is_for_any_source: bool,
}

impl Way {
    /// The route's next hop. A socket that is not bound to an address gets that of `eth{source}`.
    /// In a node with a routing daemon it gets that of the route's own interface, as on any Linux.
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

/// The routes of the main table. Of two routes to one prefix, the later replaces the earlier.
fn ways(node: &Node) -> impl Iterator<Item = Way> {
    let direct = |(interface, net): (usize, IpNet)| Way {
        to: net.trunc(),
        interface,
        via: None,
        is_for_any_source: true,
    };
    global_addresses(node).map(direct).chain(node.given_routes().map(|route| Way {
        to: route.to,
        interface: route.interface,
        via: Some(route.via),
        is_for_any_source: route.written,
    }))
}

fn way_to(node: &Node, destination: IpAddr) -> Option<Way> {
    ways(node).filter(|way| way.to.contains(&destination)).max_by_key(|way| way.to.prefix_len())
}

/// Where the node sends packets for `destination`, which is an address that another node's name
/// resolves to.
pub fn next_hop(node: &Node, destination: IpAddr) -> Option<NextHop> {
    way_to(node, destination).map(|way| way.next_hop(node, 0))
}

/// The error for a flow that needs settings on a route that is left to a daemon. Linux takes some
/// of a connection's settings from its route, and testbed cannot change a daemon's routes.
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
    // The interfaces' tables come first, as Linux refuses an IPv6 gateway that the main table
    // reaches another way.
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

/// Adds a routing table for `eth{n}`, with the rules that select it. A socket then chooses that
/// interface by binding to it or, unless it is `eth0`, to its address.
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
        is_for_any_source: false,
    });
    let by_others = ways(node).filter(|way| way.is_for_any_source && way.interface != n);
    let by_this = ways(node).filter(|way| way.interface == n);
    for way in defaults.chain(by_others).chain(by_this) {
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

/// Gives packets for another node's `ethN.NODE` the source address of the interface that they leave
/// by, so that the replies return to that interface. This takes a route for each such address in
/// the network, so it is done only when a program is to run in the node.
pub fn pair_interfaces(
    netlink: &Netlink,
    network: &Network,
    node: usize,
    tcp: &TcpMetrics,
) -> io::Result<()> {
    let sender = &network.nodes[node];
    if sender.routes_manually {
        return Ok(());
    }
    let others = network.nodes.iter().enumerate().filter(|&(other, _)| other != node);
    let unnamed = others.flat_map(|(_, other)| global_addresses(other)).filter(|(n, _)| *n > 0);
    for address in unnamed.map(|(_, net)| net.addr()) {
        if let Some(way) = way_to(sender, address).filter(|way| way.interface > 0) {
            netlink.set_route(
                MAIN_TABLE,
                address.into(),
                way.next_hop(sender, way.interface),
                tcp,
            )?;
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
