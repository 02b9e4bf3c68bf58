//! From a topology to a network: wiring, addresses, tables and queues, in that order.

use std::cell::OnceCell;
use std::path::{Path, PathBuf};

use super::graph::{Graph, NetworkSegment};
use super::{End, Interface, Link, Network, Node, NodeKind, Overrides, PortRole, Suite};
use super::{addresses, graph, link_local, queues, routing, switching, written_routes};
use crate::error::Result;
use crate::spec::{self, Draft, Experiment, Files, Topology, limits};

/// Plans the network of a topology file, or that of an experiment before any sweep.
pub fn load_network(path: &Path) -> Result<Network> {
    let files = Files::default();
    let file = files.yaml(path)?;
    let topology = if spec::is_experiment(&file) {
        Experiment::topology_of(&file, &files)?
    } else {
        Topology::decode(&file)?
    };
    Network::plan(&topology, &files)
}

/// Plans a topology that is in no file. Errors call it `name`.
pub fn network_from_text(name: &str, text: &str) -> Result<Network> {
    Network::plan(&Topology::decode(&spec::parse_text(name, text)?)?, &Files::default())
}

/// What a file of either kind describes.
pub enum Plan {
    /// A topology's network, with every local file that was read.
    Network(Network, Vec<PathBuf>),
    Suite(Box<Suite>),
}

impl Plan {
    pub fn load(path: &Path) -> Result<Self> {
        let files = Files::default();
        let file = files.yaml(path)?;
        if spec::is_experiment(&file) {
            let suite = Suite::plan(&file, &Overrides::default(), files)?;
            suite.check_tuning()?;
            return Ok(Self::Suite(suite.into()));
        }
        Ok(Self::Network(Network::plan(&Topology::decode(&file)?, &files)?, files.paths()))
    }
}

impl Network {
    pub(super) fn plan(topology: &Topology, files: &Files) -> Result<Self> {
        let (mut network, drafts) = wire(topology, files)?;
        check_size(&network, topology)?;
        let segments = graph::find_segments(&mut network);
        for segment in &segments {
            check_mtus(&network, segment, topology)?;
        }
        let subnets = addresses::assign(&mut network, &segments, topology)?;
        let graph = Graph::new(&network);
        switching::fill_tables(&mut network, &graph, &segments)?;
        routing::fill_tables(&mut network, &graph, &segments, &subnets)?;
        written_routes::add(&mut network, &segments, topology)?;
        link_local::replace_gateways(&mut network);
        link_local::add_for_daemons(&mut network);
        let rtts = OnceCell::new();
        for (link, drafts) in drafts.iter().enumerate() {
            let rtt = || rtts.get_or_init(|| network.longest_rtts())[link];
            let shapes = queues::settle(drafts, network.links[link].mtu, &rtt)?;
            network.links[link].shapes = shapes;
        }
        Ok(network)
    }
}

/// Makes the nodes, links and interfaces. It also returns each link's drafts, whose queues can be
/// sized only once the routes are known.
fn wire(topology: &Topology, files: &Files) -> Result<(Network, Vec<[Draft; 2]>)> {
    let nodes = topology.nodes.iter().map(|node| Node {
        name: node.name.clone(),
        kind: node.kind,
        ipv4: None,
        ipv6: None,
        interfaces: Vec::new(),
        routes: Vec::new(),
        forwarding: Vec::new(),
        sysctls: node.sysctls.clone(),
        profile: node.profile.unwrap_or(topology.profile),
        routes_manually: node.routes_manually,
    });
    let mut network =
        Network { name: topology.name.clone(), nodes: nodes.collect(), links: Vec::new() };
    let mut all_drafts = Vec::new();
    for (index, link) in topology.links.iter().enumerate() {
        let (mtu, drafts) = spec::decode_link(&link.settings, files)?;
        let ends = link.ends.map(|node| {
            let interfaces = &mut network.nodes[node].interfaces;
            let end = End { node, interface: interfaces.len() };
            let [a, b] = (node as u16 + 1).to_be_bytes();
            let [c, d] = (end.interface as u16).to_be_bytes();
            interfaces.push(Interface {
                link: index,
                // 0x02 makes the address unicast and locally administered.
                mac: [0x02, 0x00, a, b, c, d],
                addresses: Vec::new(),
                segment: 0,
                role: PortRole::Downlink,
            });
            end
        });
        let shapes = drafts.each_ref().map(|draft| draft.shape.clone());
        network.links.push(Link { name: link.name.clone(), ends, mtu, shapes });
        all_drafts.push(drafts);
    }
    Ok((network, all_drafts))
}

fn check_size(network: &Network, topology: &Topology) -> Result<()> {
    let nodes = || network.nodes.iter().zip(&topology.nodes);
    if let Some((_, extra)) = nodes().filter(|(node, _)| !node.is_leaf()).nth(limits::JUNCTIONS) {
        return Err(extra.origin.error(format!(
            "over the limit of {} routers, switches and hosts with several links",
            limits::JUNCTIONS
        )));
    }
    for (node, spec) in nodes() {
        let ports = node.interfaces.len();
        let limit = limits::SWITCH_PORTS;
        if node.kind == NodeKind::Switch && ports > limit {
            return Err(spec
                .origin
                .error(format!(
                    "`{}` has {ports} links, and a Linux bridge's limit is {limit}",
                    node.name
                ))
                .help("spread them over several switches, or use a router"));
        }
    }
    Ok(())
}

/// Refuses a link whose MTU is below that of a host or a router on its segment. A switch drops a
/// frame that is too large and tells no one, so TCP would stall. Only a host's own link may be the
/// narrow one, since the host then announces a smaller MSS.
fn check_mtus(network: &Network, segment: &NetworkSegment, topology: &Topology) -> Result<()> {
    let member_mtus =
        segment.members.iter().map(|&end| network.links[network.interface(end).link].mtu);
    let largest = member_mtus.max().unwrap_or_default();
    for &index in &segment.links {
        let Link { name, ends, mtu, .. } = &network.links[index];
        if *mtu < largest && ends.iter().all(|end| network.nodes[end.node].kind != NodeKind::Host) {
            let settings = &topology.links[index].settings;
            return Err((settings.get("mtu").unwrap_or(settings))
                .error(format!(
                    "`{name}` has an MTU of {mtu}, and switches join it to one of {largest}"
                ))
                .help("a switch drops large frames in silence: use one MTU, or routers"));
        }
    }
    Ok(())
}
