//! Link-local addresses, for routing daemons and for IPv6 routes that Linux would otherwise refuse.
//!
//! Linux accepts a route through a global gateway only if the route to the gateway itself leaves by
//! the same interface. That fails for a node with two links to one segment, or with a better way to
//! the gateway. A link-local gateway is not checked.

use std::net::{IpAddr, Ipv6Addr};

use ipnet::IpNet;

use super::{End, Network, Node, Route};

/// Gives a link-local gateway to each IPv6 route that Linux would refuse.
pub fn replace_gateways(network: &mut Network) {
    for node in 0..network.nodes.len() {
        for index in 0..network.nodes[node].routes.len() {
            let route = &network.nodes[node].routes[index];
            if route.via.is_ipv4() || !is_reached_elsewhere(&network.nodes[node], route) {
                continue;
            }
            let gateway = route.gateway;
            network.nodes[node].routes[index].via = give_address(network, gateway);
        }
    }
}

/// Gives link-local addresses to the nodes that route manually, since OSPFv3, RIPng and Babel speak
/// from them.
pub fn add_for_daemons(network: &mut Network) {
    for node in 0..network.nodes.len() {
        if network.nodes[node].routes_manually && network.nodes[node].ipv6.is_some() {
            for end in network.ends(node) {
                give_address(network, end);
            }
        }
    }
}

fn give_address(network: &mut Network, End { node, interface }: End) -> IpAddr {
    let address = Ipv6Addr::new(0xfe80, 0, 0, 0, 0, 0, node as u16 + 1, interface as u16);
    let net = IpNet::new_assert(IpAddr::V6(address), 64);
    let addresses = &mut network.nodes[node].interfaces[interface].addresses;
    if !addresses.contains(&net) {
        addresses.push(net);
    }
    net.addr()
}

/// Whether the node reaches the route's gateway by another interface than the route's.
fn is_reached_elsewhere(node: &Node, route: &Route) -> bool {
    let interface = &node.interfaces[route.interface];
    let Some(subnet) = interface.addresses.iter().find(|net| net.contains(&route.via)) else {
        return false;
    };
    let within = node.routes_within(subnet.trunc(), route.via);
    node.interface_on(interface.segment) != Some(route.interface)
        || within.iter().any(|r| r.to.contains(&route.via) && r.interface != route.interface)
}
