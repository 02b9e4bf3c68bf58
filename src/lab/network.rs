//! The namespaces and links of one lab.
//!
//! A lab is set up in two steps, so that a large one is quick to build. [`Lab::build`] gives every
//! node its interfaces, addresses and routes. [`Lab::prepare`] adds neighbour entries and TCP
//! settings, only to the nodes that are about to send.

use std::collections::HashMap;
use std::io;
use std::net::IpAddr;
use std::path::PathBuf;
use std::sync::{Mutex, MutexGuard};

use indexmap::IndexMap;

use super::neighbours::{Entries, Neighbours};
use super::tuning::{self, ALGORITHM_SYSCTL, DEFAULT_ALGORITHM, Extent, Senders};
use super::{node, routes};
use crate::error::{Context, Result};
use crate::link::{self, EngineChoice, Fabric, interface_index};
use crate::plan::{Event, Hop, Network, NodeKind, Profile};
use crate::sys::lock::lock;
use crate::sys::namespace::Namespace;
use crate::sys::netlink::Netlink;
use crate::sys::routing::{PortMatch, TcpMetrics};
use crate::sys::{priority, sysctl};

#[derive(Clone, Debug, Default)]
pub struct LabOptions {
    pub engine: EngineChoice,
    pub seed: u64,
    /// The folder for captures.
    pub pcap: Option<PathBuf>,
    /// The changes that links will go through.
    pub events: Vec<Event>,
    /// Users' own programs will run in the lab, and need a default congestion control.
    pub programs: bool,
    /// The nodes that traffic will pass, if they are known. Buffers are then sized only for the
    /// paths to these.
    pub used_nodes: Option<Vec<usize>>,
}

/// A running network. It must be built and used in an isolated process; see [`super::isolate`].
pub struct Lab {
    /// The network as it was built, without later changes.
    pub network: Network,
    pub fabric: Fabric,
    nodes: Vec<Namespace>,
    events: Vec<Event>,
    used_nodes: Vec<usize>,
    senders: Senders,
    /// Routes name the default algorithm, because the machine does not allow it as a sysctl.
    routes_name_algorithm: bool,
    readiness: Mutex<Readiness>,
}

/// How far each node has been prepared.
struct Readiness {
    neighbours: Neighbours,
    /// The sysctls that each node has been given, once it has been used.
    sysctls: Vec<Option<IndexMap<String, String>>>,
    /// Whether each node has the routes of [`routes::pair_interfaces`].
    paired: Vec<bool>,
    /// The network with its present shapes, if `testbed link` has changed any.
    changed: Option<Network>,
}

impl Lab {
    /// Builds the lab, and returns once it carries traffic. This also raises the calling thread's
    /// priority: see [`priority::be_punctual`].
    pub fn build(network: Network, options: LabOptions) -> Result<Self> {
        let LabOptions { engine: choice, seed, pcap, events, programs, used_nodes } = options;
        let used_nodes = used_nodes.unwrap_or_else(|| (0..network.nodes.len()).collect());
        let engines = link::choose_engines(&network, &events, choice)?;
        let routes_name_algorithm = programs
            && !tuning::set_default_algorithm().or_machine("cannot set a congestion control")?;

        let is_router = |&node: &usize| network.nodes[node].kind == NodeKind::Router;
        let routers: Vec<usize> = (0..network.nodes.len()).filter(is_router).collect();
        let create = |kind| {
            let namespace = Namespace::create()?;
            namespace.inside(|| node::set_defaults(kind, routers.len())).map(|()| namespace)
        };
        let nodes: io::Result<Vec<_>> =
            network.nodes.iter().map(|node| create(node.kind)).collect();
        let nodes = nodes.or_machine("cannot make a namespace for each node").map_err(|error| {
            error.help("check `ulimit -Hn` and the user.max_net_namespaces sysctl")
        })?;
        // The forwarder's thread inherits this priority.
        priority::be_punctual();
        let fabric =
            Fabric::connect(&network, &nodes, link::FabricOptions { engines, choice, seed, pcap })?;

        let readiness = Readiness {
            neighbours: Neighbours::new(&network),
            sysctls: vec![None; nodes.len()],
            paired: vec![false; nodes.len()],
            changed: None,
        };
        let senders = if programs { Senders::Programs } else { Senders::Flows };
        let readiness = Mutex::new(readiness);
        let lab = Self {
            network,
            fabric,
            nodes,
            events,
            used_nodes,
            senders,
            routes_name_algorithm,
            readiness,
        };
        lab.configure(&routers)?;
        for (index, link) in lab.network.links.iter().enumerate() {
            lab.fabric.set_carrier(index, &link.shapes[0])?;
        }
        Ok(lab)
    }

    /// Gives every node its addresses and routes, and introduces the routers to their neighbours.
    fn configure(&self, routers: &[usize]) -> Result<()> {
        let all = || self.network.nodes.iter().enumerate();
        let mut entries = self.readiness().neighbours.introduce(&self.network, routers);
        // A segment's gateway is its first router. The order is reversed because the map keeps the
        // last entry for each segment.
        let ports = routers.iter().rev().flat_map(|&n| &self.network.nodes[n].interfaces);
        let gateways: HashMap<_, _> =
            ports.map(|port| (port.segment, &port.addresses[..])).collect();
        let gateway = |segment| gateways.get(&segment).copied().unwrap_or_default();
        for (n, node) in all() {
            self.netlink(n, |netlink| {
                node::configure(netlink, node)?;
                routes::install(netlink, node, gateway, &self.route_metrics(n))?;
                self.add_neighbours(netlink, &mut entries, n)
            })?;
        }
        let customised: Vec<usize> =
            all().filter(|(_, node)| !node.sysctls.is_empty()).map(|(n, _)| n).collect();
        self.prepare_for_probes(&customised)
    }

    fn route_metrics(&self, node: usize) -> TcpMetrics {
        let mut metrics = TcpMetrics::default();
        if self.routes_name_algorithm(node) {
            metrics.algorithm = Some(DEFAULT_ALGORITHM.to_owned());
        }
        metrics
    }

    /// Readies nodes to send traffic. This must be called before anything runs in them.
    pub fn prepare(&self, nodes: &[usize]) -> Result<()> {
        self.prepare_for_probes(nodes)?;
        if self.senders != Senders::Programs {
            return Ok(());
        }
        let mut readiness = self.readiness();
        for &node in nodes {
            if self.network.nodes[node].interfaces.len() > 1 && !readiness.paired[node] {
                self.netlink(node, |netlink| {
                    routes::pair_interfaces(netlink, &self.network, node, &self.route_metrics(node))
                })?;
                readiness.paired[node] = true;
            }
        }
        Ok(())
    }

    /// Gives nodes their neighbour entries and sysctls. This is the part of [`Self::prepare`] that
    /// traffic between the nodes' first addresses needs.
    pub(super) fn prepare_for_probes(&self, nodes: &[usize]) -> Result<()> {
        let mut readiness = self.readiness();
        let mut entries = readiness.neighbours.introduce(&self.network, nodes);
        while let Some(&node) = entries.keys().next() {
            self.netlink(node, |netlink| self.add_neighbours(netlink, &mut entries, node))?;
        }
        for &node in nodes {
            if readiness.sysctls[node].is_some() {
                continue;
            }
            self.netlink(node, |netlink| {
                node::enable_broadcast(netlink, &self.network.nodes[node])
            })?;
            let network = readiness.changed.as_ref().unwrap_or(&self.network);
            let mut sysctls = match network.nodes[node].profile {
                Profile::Tuned => self.tuning(network, node),
                Profile::Stock => self.inside(node, "read sysctls", tuning::stock_settings)?,
            };
            // The inner result is for the topology's own sysctls, whose errors have their own help.
            let topology_outcome = self.inside(node, "set sysctls", || {
                tuning::set_default_algorithm()?;
                for (name, value) in &sysctls {
                    sysctl::write_if_present(name, value)?;
                }
                Ok(tuning::apply_topology_sysctls(&self.network.nodes[node]))
            })?;
            topology_outcome?;
            sysctls.extend(self.network.nodes[node].sysctls.clone());
            readiness.sysctls[node] = Some(sysctls);
        }
        Ok(())
    }

    fn tuning(&self, network: &Network, node: usize) -> IndexMap<String, String> {
        tuning::settings(network, &self.events, node, &self.used_nodes, self.senders)
    }

    /// Sizes the tuned nodes' buffers for `changed`, which is this network with other shapes. A
    /// sysctl that the topology or a program in the node has set keeps its value.
    pub(super) fn retune(&self, changed: &Network) -> Result<()> {
        let mut readiness = self.readiness();
        readiness.changed = Some(changed.clone());
        for (node, given) in readiness.sysctls.iter_mut().enumerate() {
            let Some(given) = given else { continue };
            if changed.nodes[node].profile == Profile::Stock {
                continue;
            }
            for (name, value) in self.tuning(changed, node) {
                if given[&name] == value || changed.nodes[node].sysctls.contains_key(&name) {
                    continue;
                }
                let present = self.inside(node, "read a sysctl", || sysctl::read(&name))?;
                if present == given[&name] {
                    self.inside(node, "set a sysctl", || sysctl::write(&name, &value))?;
                    given.insert(name, value);
                }
            }
        }
        Ok(())
    }

    fn add_neighbours(
        &self,
        netlink: &Netlink,
        entries: &mut Entries,
        node: usize,
    ) -> io::Result<()> {
        for (interface, other) in entries.remove(&node).unwrap_or_default() {
            let other = &self.network.nodes[other.node].interfaces[other.interface];
            for address in &other.addresses {
                netlink.set_neighbour(interface_index(interface), address.addr(), other.mac)?;
            }
        }
        Ok(())
    }

    /// Gives one flow's sockets in `node` a route of their own with these metrics, in a table that
    /// their port selects. The route leaves out the default algorithm that other routes may name
    /// for programs, since that would replace the flow's own choice.
    pub fn route_flow(
        &self,
        node: usize,
        peer: IpAddr,
        port: PortMatch,
        tcp: &TcpMetrics,
    ) -> Result<()> {
        const FIRST_TABLE: u32 = 1000;
        if *tcp == TcpMetrics::default() && self.senders == Senders::Flows {
            return Ok(());
        }
        let details = &self.network.nodes[node];
        let next = match routes::next_hop(details, peer) {
            Some(next) => next,
            // A daemon's route has no metrics, which is all that this flow needs.
            None if details.routes_manually && *tcp == TcpMetrics::default() => return Ok(()),
            None => return Err(routes::no_route_for_metrics(details, peer)),
        };
        let (PortMatch::Source(number) | PortMatch::Destination(number)) = port;
        let table = FIRST_TABLE + u32::from(number);
        self.netlink(node, |netlink| {
            netlink.set_route(table, peer.into(), next, tcp)?;
            netlink.add_port_rule(peer, port, table)
        })
    }

    /// Gives the programs in a prepared `node` these metrics for their connections with each peer.
    ///
    /// If all peers have the same algorithm, it becomes the node's default, provided that the
    /// machine allows it. Otherwise each route names its algorithm, which then replaces any that a
    /// program chose before it connected.
    pub fn route_programs(&self, node: usize, peers: Vec<(usize, TcpMetrics)>) -> Result<()> {
        let first = peers.first().and_then(|(_, tcp)| tcp.algorithm.clone());
        let common =
            first.filter(|it| peers.iter().all(|(_, tcp)| tcp.algorithm.as_ref() == Some(it)));
        let set = || Ok(common.is_some_and(|name| sysctl::write(ALGORITHM_SYSCTL, &name).is_ok()));
        let is_default = self.inside(node, "set a sysctl", set)?;
        let usual = self.route_metrics(node);
        self.netlink(node, |netlink| {
            for (peer, mut tcp) in peers.into_iter().filter(|&(peer, _)| peer != node) {
                if is_default {
                    tcp.algorithm = None;
                } else if tcp.algorithm.is_none() {
                    tcp.algorithm = usual.algorithm.clone();
                }
                if tcp != usual {
                    let nodes = &self.network.nodes;
                    routes::route_peer(netlink, &nodes[node], &nodes[peer], &tcp)?;
                }
            }
            Ok(())
        })
    }

    /// Sets a sysctl for a flow's sake, in a node that has been prepared.
    pub fn set_sysctl(&self, node: usize, name: &str, value: &str) -> Result<()> {
        self.inside(node, "set a sysctl", || sysctl::write(name, value))?;
        self.readiness().sysctls[node].get_or_insert_default().insert(name.into(), value.into());
        Ok(())
    }

    /// The sysctls that the prepared nodes have been given, by `NODE:NAME`.
    pub fn sysctls(&self) -> IndexMap<String, String> {
        let readiness = self.readiness();
        let mut all = IndexMap::new();
        for (node, sysctls) in self.network.nodes.iter().zip(&readiness.sysctls) {
            for (name, value) in sysctls.iter().flatten() {
                all.insert(format!("{}:{name}", node.name), value.clone());
            }
        }
        all
    }

    /// Whether the node's routes, and not its sysctl, make CUBIC the default.
    pub fn routes_name_algorithm(&self, node: usize) -> bool {
        self.routes_name_algorithm
            && !self.network.nodes[node].sysctls.contains_key(ALGORITHM_SYSCTL)
    }

    /// The longest that a packet can take over `hops`.
    pub fn longest_transit<'a>(&self, hops: impl Iterator<Item = &'a Hop>) -> std::time::Duration {
        let extent = Extent::of(&self.network, &self.events, hops);
        extent.delay + extent.queueing
    }

    pub fn namespace(&self, node: usize) -> &Namespace {
        &self.nodes[node]
    }

    /// Does `work` in a node's namespace. `what` completes "cannot ..." if it fails.
    pub fn inside<T>(
        &self,
        node: usize,
        what: &str,
        work: impl FnOnce() -> io::Result<T>,
    ) -> Result<T> {
        let name = &self.network.nodes[node].name;
        self.nodes[node].inside(work).or_machine(format_args!("cannot {what} in {name}"))
    }

    fn netlink(&self, node: usize, work: impl FnOnce(&Netlink) -> io::Result<()>) -> Result<()> {
        self.inside(node, "configure the network", || work(&Netlink::open()?))
    }

    fn readiness(&self) -> MutexGuard<'_, Readiness> {
        lock(&self.readiness)
    }
}
