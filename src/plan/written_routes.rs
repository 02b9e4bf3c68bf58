//! Routes from the file. Each replaces the automatic routes within its prefix.

use std::net::IpAddr;

use ipnet::IpNet;

use super::graph::NetworkSegment;
use super::routing::everything;
use super::{End, IpVersion, Network, NodeKind, Route, addresses};
use crate::error::Result;
use crate::spec::{Fields, Topology, Value, limits};

pub fn add(network: &mut Network, segments: &[NetworkSegment], topology: &Topology) -> Result<()> {
    let all =
        topology.nodes.iter().zip(0..).flat_map(|(n, at)| n.routes.iter().map(move |r| (at, r)));
    if let Some((_, extra)) = all.clone().nth(limits::WRITTEN_ROUTES) {
        return Err(extra
            .whole
            .error(format!("over the limit of {} routes", limits::WRITTEN_ROUTES)));
    }
    for (node, fields) in all {
        let (interface, gateway) = find_gateway(network, segments, node, fields)?;
        let place = fields.require("to")?;
        for to in prefixes(network, place)? {
            let via = network.interface(gateway).address(IpVersion::of(to.addr()));
            let via = via.ok_or_else(|| place.blame(addresses::no_ipv6()))?.addr();
            let route = Route { to, via, interface, gateway, written: true };
            check(network, node, &route, fields)?;
            let routes = &mut network.nodes[node].routes;
            routes.retain(|other| other.written || !to.contains(&other.to));
            routes.insert(routes.partition_point(|other| other.to < to), route);
        }
    }
    Ok(())
}

/// The prefixes that a route's `to` stands for. A node's name and `default` give one for each IP
/// version.
fn prefixes(network: &Network, to: &Value) -> Result<Vec<IpNet>> {
    let text = to.text()?.trim();
    if let Ok(net) = text.parse::<IpNet>().or_else(|_| text.parse::<IpAddr>().map(IpNet::from)) {
        return Ok(vec![net.trunc()]);
    }
    if to.is("default") {
        let has = |&version: &IpVersion| network.nodes.iter().any(|n| n.address(version).is_some());
        return Ok(IpVersion::BOTH.into_iter().filter(has).map(everything).collect());
    }
    let node = &network.nodes[to.decode(|name| network.node(name))?];
    if node.ipv4.is_none() {
        return Err(to.error(format!("`{text}` has no address")));
    }
    Ok(IpVersion::BOTH.into_iter().filter_map(|v| node.address(v)).map(IpNet::from).collect())
}

/// The interface by which a route leaves `node`, and the neighbour's interface that `via` names.
fn find_gateway(
    network: &Network,
    segments: &[NetworkSegment],
    node: usize,
    fields: &Fields,
) -> Result<(usize, End)> {
    let via = fields.require("via")?;
    let address = via.text()?.trim().parse::<IpAddr>().ok();
    let named = match address {
        Some(_) => None,
        None => Some(via.decode(|name| network.node(name))?),
    };
    let is_meant = |end: &&End| {
        let has_address =
            network.interface(**end).addresses.iter().any(|a| Some(a.addr()) == address);
        end.node != node && (Some(end.node) == named || has_address)
    };
    let link = fields.optional("link", |link| link.decode(|name| network.link(name)))?;
    for (index, interface) in network.nodes[node].interfaces.iter().enumerate() {
        if link.is_none_or(|link| link == interface.link)
            && let Some(&gateway) = segments[interface.segment].members.iter().find(is_meant)
        {
            return Ok((index, gateway));
        }
    }
    let on = if link.is_some() { " on that link" } else { "" };
    Err(via
        .error(format!("`{via}` is not a neighbour of `{}`{on}", network.nodes[node].name))
        .help("name the next router, with at most switches before it"))
}

fn check(network: &Network, node: usize, route: &Route, fields: &Fields) -> Result<()> {
    let addresses = |node: usize| network.nodes[node].interfaces.iter().flat_map(|i| &i.addresses);
    let to = route.to;
    let place = fields.require("to")?;
    if network.nodes[node].routes.iter().any(|other| other.written && other.to == to) {
        return Err(place.error(format!("a second route to {to}")));
    }
    if addresses(node).any(|net| net.trunc() == to || IpNet::from(net.addr()) == to) {
        return Err(place.error(format!("`{}` reaches {to} directly", network.nodes[node].name)));
    }
    let gateway = route.gateway.node;
    if network.nodes[gateway].kind == NodeKind::Host
        && !addresses(gateway).any(|n| to.contains(&n.addr()))
    {
        let via = fields.require("via")?;
        return Err(via
            .error(format!("`{via}` is a host, and does not forward"))
            .help("list it under `routers`"));
    }
    Ok(())
}
