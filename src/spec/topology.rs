//! A topology file: its nodes, and which links join them.

use std::collections::{HashMap, HashSet};
use std::net::IpAddr;
use std::path::Path;

use indexmap::IndexMap;
use ipnet::IpNet;
use serde::{Deserialize, Serialize};

use super::profile::Profile;
use super::record::Fields;
use super::value::{Value, find_name};
use super::{draw, keys, limits};
use crate::error::{Error, Result};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum NodeKind {
    Host,
    Router,
    Switch,
}

#[derive(Clone)]
pub struct Topology {
    pub name: String,
    /// The profile of the nodes that name none.
    pub profile: Profile,
    pub nodes: Vec<NodeSpec>,
    pub links: Vec<LinkSpec>,
}

#[derive(Clone)]
pub struct NodeSpec {
    pub name: String,
    pub kind: NodeKind,
    pub profile: Option<Profile>,
    /// Whether the node gets no automatic routes.
    pub routes_manually: bool,
    pub sysctls: IndexMap<String, String>,
    /// The routes in the file. So far only their keys have been checked, since their meaning
    /// depends on the addresses.
    pub routes: Vec<Fields>,
    /// The node's name in the file, where errors about the node point.
    pub origin: Value,
}

#[derive(Clone)]
pub struct LinkSpec {
    pub name: String,
    /// The indices of the two nodes.
    pub ends: [usize; 2],
    /// The written addresses of each end, with at most one of each IP version.
    pub addresses: [Vec<(IpNet, Value)>; 2],
    /// The whole mapping, which a sweep may change before it is decoded.
    pub settings: Value,
}

/// The name of a file without its folder and extension.
pub fn stem(path: &Path) -> String {
    path.file_stem().unwrap_or_default().to_string_lossy().replace(char::is_control, "_")
}

impl Topology {
    pub fn link(&self, name: &str) -> Result<usize> {
        find_name("link", name, self.links.iter().map(|link| link.name.as_str()))
            .map_err(|error| self.hint_at_link(error, name))
    }

    pub fn hint_at_link(&self, error: Error, name: &str) -> Error {
        let ends = |link: &LinkSpec| link.ends.map(|node| self.nodes[node].name.as_str());
        hint_at_link(error, name, self.links.iter().map(|link| (link.name.as_str(), ends(link))))
    }

    pub fn decode(value: &Value) -> Result<Self> {
        let fields = keys::TOPOLOGY.read(value)?;
        if let Some(description) = fields.get("description") {
            // The description is not kept, but it must be text.
            description.text()?;
        }
        let name = fields.optional("name", Value::name)?;
        let name = name.unwrap_or_else(|| stem(Path::new(&value.source().name)));
        let nodes = decode_nodes(&fields)?;
        let links = decode_links(fields.items("links")?, &nodes)?;
        let profile = fields.optional("profile", Profile::decode)?.unwrap_or_default();
        Ok(Self { name, profile, nodes, links })
    }
}

fn decode_nodes(topology: &Fields) -> Result<Vec<NodeSpec>> {
    let mut nodes = Vec::new();
    let mut seen = HashSet::new();
    let all_manual = topology.optional("routing", is_manual)?.unwrap_or(false);
    let mut add = |kind, name: &Value, body: Option<Fields>| {
        let routing = body.as_ref().and_then(|body| body.get("routing")).cloned();
        let mut node = decode_node(kind, name, body)?;
        node.routes_manually = match routing {
            Some(routing) if kind == NodeKind::Switch => {
                return Err(routing
                    .error("a switch has no routes")
                    .help("list it under `routers`"));
            }
            Some(routing) => is_manual(&routing)?,
            None => all_manual && kind != NodeKind::Switch,
        };
        if nodes.len() == limits::NODES {
            return Err(name.error(format!("over the limit of {} nodes", limits::NODES)));
        }
        if !seen.insert(node.name.to_lowercase()) {
            return Err(name
                .error(format!("two nodes are named `{name}`"))
                .help("host names must differ in more than letter case"));
        }
        nodes.push(node);
        Ok(())
    };
    let kinds =
        [("hosts", NodeKind::Host), ("routers", NodeKind::Router), ("switches", NodeKind::Switch)];
    for (key, kind) in kinds {
        if topology.get(key).is_some_and(Value::is_map) {
            for (name, body) in topology.entries(key)? {
                add(kind, name, Some(keys::NODE_BODY.read(body)?))?;
            }
            continue;
        }
        for item in topology.items(key)? {
            if item.is_map() {
                let fields = keys::NODE.read(item)?;
                add(kind, &fields.require("name")?.clone(), Some(fields))?;
            } else {
                add(kind, item, None)?;
            }
        }
    }
    if nodes.is_empty() {
        return Err(topology
            .whole
            .error("the topology has no nodes")
            .help("add `hosts: [h1, h2]`"));
    }
    Ok(nodes)
}

fn is_manual(routing: &Value) -> Result<bool> {
    Ok(routing.word("kind of routing", keys::ROUTINGS)? == "manual")
}

fn decode_node(kind: NodeKind, origin: &Value, body: Option<Fields>) -> Result<NodeSpec> {
    let name = origin.text()?.to_owned();
    if let Some(rule) = broken_name_rule(&name) {
        return Err(origin.error("this cannot be the name of a node").help(rule));
    }
    let mut node = NodeSpec {
        name,
        kind,
        profile: None,
        routes_manually: false,
        sysctls: IndexMap::new(),
        routes: Vec::new(),
        origin: origin.clone(),
    };
    let Some(body) = body else { return Ok(node) };
    if let Some(profile) = body.get("profile") {
        if kind == NodeKind::Switch {
            return Err(profile.error("a switch has no TCP").help("give the profile to a host"));
        }
        node.profile = Some(Profile::decode(profile)?);
    }
    for (key, value) in body.entries("sysctls")? {
        node.sysctls.insert(sysctl_name(key)?, value.name()?);
    }
    for route in body.items("routes")? {
        if kind == NodeKind::Switch {
            return Err(route.error("a switch has no routes").help("list it under `routers`"));
        }
        node.routes.push(keys::ROUTE.read(route)?);
    }
    Ok(node)
}

/// The rule that `name` breaks, if it cannot be a node's name. A resolver must be able to find the
/// name in /etc/hosts.
pub fn broken_name_rule(name: &str) -> Option<String> {
    let is_label = |label: &str| {
        label.starts_with(|c: char| c.is_ascii_alphanumeric())
            && label.chars().all(|c| c.is_ascii_alphanumeric() || "-_".contains(c))
    };
    // inet_aton reads `7`, `1.2` and `0x1f` as addresses.
    let is_number = |label: &str| match label.to_lowercase().strip_prefix("0x") {
        Some(digits) => digits.chars().all(|c| c.is_ascii_hexdigit()),
        None => label.chars().all(|c| c.is_ascii_digit()),
    };
    if name.len() > limits::NODE_NAME {
        Some(format!("the limit is {} characters", limits::NODE_NAME))
    } else if !name.split('.').all(is_label) {
        Some("use ASCII letters and digits, with `-`, `_` or `.` between them".to_owned())
    } else if name.split('.').all(is_number) {
        Some(format!("programs would read it as an address; try `n{name}`"))
    } else if ["localhost", "default"].iter().any(|word| name.eq_ignore_ascii_case(word)) {
        Some("the word has another meaning as a destination".to_owned())
    } else {
        None
    }
}

fn sysctl_name(key: &Value) -> Result<String> {
    let name = key.text()?;
    let is_part = |part: &str| {
        !part.is_empty() && part.chars().all(|c| c.is_ascii_alphanumeric() || "-_".contains(c))
    };
    if name.starts_with("net.") && name.split('.').all(is_part) {
        return Ok(name.to_owned());
    }
    Err(key
        .error(format!("`{name}` is not a sysctl that a node can have"))
        .help("only dotted names under `net.` are a node's own, such as `net.ipv4.tcp_rmem`"))
}

fn decode_links(items: &[Value], nodes: &[NodeSpec]) -> Result<Vec<LinkSpec>> {
    if let Some(extra) = items.get(limits::LINKS) {
        return Err(extra.error(format!("over the limit of {} links", limits::LINKS)));
    }
    let names = || nodes.iter().map(|node| node.name.as_str());
    let index: HashMap<&str, usize> = names().zip(0..).collect();
    let find = |end: &Value| match index.get(end.text()?) {
        Some(&node) => Ok(node),
        None => end.index_in("node", names()),
    };
    let mut taken = HashSet::new();
    let mut links = Vec::new();
    for item in items {
        let fields = keys::LINK.read(item)?;
        let between = fields.require("between")?;
        let [first, second] = between.items()? else {
            return Err(between.error("a link joins two nodes").help("write `between: [A, B]`"));
        };
        let ends = [find(first)?, find(second)?];
        if ends[0] == ends[1] {
            return Err(second.error(format!("a link cannot join `{second}` to itself")));
        }
        let name = fields.optional("name", Value::name)?;
        if let Some(name) = &name
            && !taken.insert(name.clone())
        {
            let name = fields.require("name")?;
            return Err(name.error(format!("two links are named `{name}`")));
        }
        draw::check(item)?;
        let addresses = decode_addresses(&fields, ends.map(|end| &nodes[end]))?;
        links.push(LinkSpec {
            name: name.unwrap_or_default(),
            ends,
            addresses,
            settings: item.clone(),
        });
    }
    give_default_names(&mut links, nodes, taken);
    Ok(links)
}

/// Names each link that has no name after its ends: `a-b`, then `a-b-2` and so on. Names that are
/// `taken` are skipped.
fn give_default_names(links: &mut [LinkSpec], nodes: &[NodeSpec], mut taken: HashSet<String>) {
    let mut last_numbers: HashMap<[usize; 2], usize> = HashMap::new();
    for link in links.iter_mut().filter(|link| link.name.is_empty()) {
        let plain = link.ends.map(|end| nodes[end].name.as_str()).join("-");
        let number = last_numbers.entry(link.ends).or_default();
        loop {
            *number += 1;
            link.name = if *number == 1 { plain.clone() } else { format!("{plain}-{number}") };
            if taken.insert(link.name.clone()) {
                break;
            }
        }
    }
}

fn decode_addresses(link: &Fields, ends: [&NodeSpec; 2]) -> Result<[Vec<(IpNet, Value)>; 2]> {
    let mut addresses: [Vec<(IpNet, Value)>; 2] = Default::default();
    for (name, values) in link.entries("addresses")? {
        let end = name.index_in("end of this link", ends.iter().map(|node| node.name.as_str()))?;
        if ends[end].kind == NodeKind::Switch {
            return Err(name.error(format!("`{name}` is a switch, which has no address")));
        }
        for value in values.one_or_more() {
            let address = decode_address(value)?;
            if addresses[end].iter().any(|(a, _)| a.addr().is_ipv4() == address.addr().is_ipv4()) {
                return Err(value.error("an interface has one address of each IP version"));
            }
            addresses[end].push((address, value.clone()));
        }
    }
    Ok(addresses)
}

fn decode_address(value: &Value) -> Result<IpNet> {
    let Ok(net) = value.text()?.trim().parse::<IpNet>() else {
        return Err(value
            .error(format!("`{value}` is not an address with a prefix length"))
            .help("write it as `10.0.0.1/24` or `fd00::1/64`"));
    };
    let is_special = |address: IpAddr| {
        address.is_loopback()
            || address.is_multicast()
            || address.is_unspecified()
            || match address {
                IpAddr::V4(address) => address.is_broadcast(),
                IpAddr::V6(address) => address.is_unicast_link_local(),
            }
    };
    let host_bits = net.max_prefix_len() - net.prefix_len();
    // A subnet's first address is reserved, and so is its IPv4 broadcast, unless the subnet has
    // only one or two addresses.
    let is_edge =
        net.addr() == net.network() || (net.addr().is_ipv4() && net.addr() == net.broadcast());
    if is_special(net.addr()) || is_special(net.network()) || (is_edge && host_bits > 1) {
        return Err(value.error(format!("`{value}` is reserved, and cannot be a node's address")));
    }
    Ok(net)
}

/// Adds a hint to the error about an unknown link. If `name` has the default form `A-B`, the hint
/// lists the links that do join A and B. Each item of `links` has a link's name and those of its
/// two ends.
pub fn hint_at_link<'a>(
    error: Error,
    name: &str,
    links: impl Iterator<Item = (&'a str, [&'a str; 2])>,
) -> Error {
    let joins = |a: &str, b: &str| name == format!("{a}-{b}");
    let meant = links.filter(|(_, [a, b])| joins(a, b) || joins(b, a));
    let hints = meant.map(|(link, [a, b])| format!("`{link}`, which joins {a} and {b}"));
    match hints.collect::<Vec<_>>().join(", or ").as_str() {
        "" => error,
        hints => error.help(format!("did you mean {hints}?")),
    }
}
