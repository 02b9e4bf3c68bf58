//! Sorts the packets that the taps see into *channels*: TCP connections and UDP conversations. A
//! *tap* is a packet socket in a node, and a *sighting* is one packet that it saw.
//!
//! A channel begins when a client's SYN or first datagram leaves, and its server is assumed to be
//! at the packet's destination. A NAT can make that wrong, since each end is known by the addresses
//! that its own node sees. So when a packet arrives at an unknown socket, [`Openers`] finds the
//! client that sent it, and the channel's server is corrected.

use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};
use std::net::{IpAddr, SocketAddr};

use super::channel::{Hello, ProgramChannel, Protocol, SocketKey, TappedHandshake, claim};
use super::end::{ChannelEnd, Place};
use super::fragments::Reassembly;
use super::openers::Openers;
use super::owners::Owners;
use super::side::Side;
use crate::lab::Lab;
use crate::names::hex;
use crate::plan::{FlowKind, NodeKind};
use crate::sys::proc_net;
use crate::sys::sock_diag::SocketReport;
use crate::sys::tap::{Sighting, TappedPacket};
use crate::traffic::context::FlowContext;
use crate::units::{Moment, Span};

pub struct Tracker<'a> {
    /// Every channel so far. A channel's number is its index here.
    pub channels: Vec<ProgramChannel<'a>>,
    /// The connections that may still have a socket.
    pub live: BTreeSet<usize>,
    /// The ends that datagrams have reached since the last sample.
    pub reached: BTreeSet<(usize, Side)>,
    lab: &'a Lab,
    /// The node of each address, for the nodes that have a tap.
    node_of: HashMap<IpAddr, usize>,
    /// The servers of testbed's own flows, whose packets are ignored.
    servers: HashSet<(Protocol, SocketAddr)>,
    /// The channel that each socket belongs to, and its side of it.
    sockets: HashMap<SocketKey, (usize, Side)>,
    openers: Openers,
    /// Addresses and ports that look like a socket in a router, but are only its NAT's translation
    /// of another node's socket.
    translations: HashSet<SocketKey>,
    fragments: Reassembly,
    /// What [`Self::datagrams_until`] returns, by the flows' indices in the run.
    datagrams_until: HashMap<usize, Moment>,
}

impl<'a> Tracker<'a> {
    /// `flows` are all of the run's, and `nodes` those that have a tap.
    pub fn new<'n>(flows: &[FlowContext<'a>], nodes: impl Iterator<Item = &'n usize>) -> Self {
        let FlowContext { lab, run, .. } = flows[0];
        let addresses = |&node: &usize| {
            let nets = run.network.nodes[node].interfaces.iter().flat_map(|it| &it.addresses);
            nets.map(move |net| (net.addr(), node))
        };
        let server = |context: &FlowContext<'a>| {
            let flow = context.flow;
            if matches!(flow.kind, FlowKind::Udp { .. }) || flow.is_quic() {
                return Some((Protocol::Udp, context.server_address()));
            }
            flow.tcp().map(|_| (Protocol::Tcp, context.server_address()))
        };
        let built_in = flows.iter().filter(|it| it.flow.command().is_none());
        Self {
            channels: Vec::new(),
            live: BTreeSet::new(),
            reached: BTreeSet::new(),
            lab,
            node_of: nodes.flat_map(addresses).collect(),
            servers: built_in.filter_map(server).collect(),
            sockets: HashMap::new(),
            openers: Openers::default(),
            translations: HashSet::new(),
            fragments: Reassembly::default(),
            datagrams_until: HashMap::new(),
        }
    }

    /// When the last datagram that left in one of a command's conversations must have arrived.
    pub fn datagrams_until(&self, flow: usize) -> Moment {
        self.datagrams_until.get(&flow).copied().unwrap_or(Moment::ORIGIN)
    }

    /// The channel and the side of a socket in `node`, whose report was `asked` for at this time.
    pub fn claim(
        &mut self,
        node: usize,
        report: &SocketReport,
        asked: Moment,
    ) -> Option<(usize, Side)> {
        let socket = SocketKey {
            protocol: Protocol::Tcp,
            node,
            port: report.local_port,
            peer: report.remote,
        };
        let &(newest, side) = self.sockets.get(&socket)?;
        Some((claim(&mut self.channels, (newest, side), report, asked), side))
    }

    /// Takes what the tap in `node` saw. Sightings must come in the order of their times.
    pub fn observe(&mut self, node: usize, sighting: Sighting, owners: &mut Owners<'_>) {
        // Ignore the packets that a router only forwards, and those that stay within a node.
        let Place { local, remote, .. } = Place::of(node, &sighting);
        let is_here = |address: SocketAddr| self.node_of.get(&address.ip()) == Some(&node);
        if !is_here(local) || is_here(remote) {
            return;
        }
        let Some(sighting) = self.fragments.reassemble(sighting) else { return };
        let protocol = match sighting.packet {
            TappedPacket::Datagram(_) => Protocol::Udp,
            _ => Protocol::Tcp,
        };
        if [sighting.from, sighting.to].iter().any(|&end| self.servers.contains(&(protocol, end))) {
            return;
        }
        let socket = SocketKey::at(protocol, Place::of(node, &sighting));
        match sighting.packet {
            TappedPacket::Syn { .. } | TappedPacket::Datagram(_) if sighting.outgoing => {
                self.handle_departure(socket, &sighting, owners);
            }
            TappedPacket::Syn { .. } | TappedPacket::Datagram(_) => {
                self.handle_arrival(socket, &sighting, owners)
            }
            _ => {}
        }
        if let Some(&(number, side)) = self.sockets.get(&socket) {
            self.record_packet(number, side, &sighting);
        }
    }

    /// Whether a SYN or a datagram belongs to the channel that its socket has had so far.
    fn continues(&self, socket: SocketKey, sighting: &Sighting, owners: &Owners<'_>) -> bool {
        let Some(&(number, side)) = self.sockets.get(&socket) else { return false };
        let channel = &self.channels[number];
        match (sighting.packet, channel.owner) {
            (TappedPacket::Syn { sequence }, _) => channel.handshake.sequence == sequence,
            // A later command can send from the same UDP port, and then begins a new channel.
            (_, Some(owner)) if sighting.outgoing && side == Side::Client => {
                !owners.has_successor(owner.flow, sighting.at)
            }
            _ => true,
        }
    }

    /// Takes a SYN or a datagram that leaves a node. It begins a channel if it is a client's first,
    /// and its server's node is known.
    fn handle_departure(
        &mut self,
        socket: SocketKey,
        sighting: &Sighting,
        owners: &mut Owners<'_>,
    ) {
        let is_udp = socket.protocol == Protocol::Udp;
        if self.continues(socket, sighting, owners) {
            // A repeated SYN, or a datagram of a client that its server has yet to hear from.
            if !is_udp || self.openers.get(&socket).is_some() {
                self.openers.add(socket, sighting);
            }
            return;
        }
        if is_udp && self.translations.contains(&socket) {
            return;
        }
        let was_known = self.sockets.contains_key(&socket);
        // A router that sends another node's packet from its own address is a NAT.
        if self.is_router(socket.node) && self.openers.sender_of(socket.node, sighting).is_some() {
            self.sockets.remove(&socket);
            self.translations.insert(socket);
            return;
        }
        // The socket begins anew, so what it sent for an earlier channel no longer counts.
        let first = self.openers.get(&socket).map(|opener| opener.first.packet);
        if was_known || (!is_udp && first != Some(sighting.packet)) {
            self.openers.forget(&socket);
        }
        self.openers.add(socket, sighting);
        let client = Place::of(socket.node, sighting);
        if let Some(&node) = self.node_of.get(&sighting.to.ip()) {
            self.add_channel(sighting, [client, client.opposite(node)], owners);
        } else {
            self.sockets.remove(&socket);
        }
    }

    /// Finds the client of a packet that has reached a server, whatever its addresses have become.
    fn handle_arrival(&mut self, socket: SocketKey, sighting: &Sighting, owners: &mut Owners<'_>) {
        let here = Place::of(socket.node, sighting);
        if !self.continues(socket, sighting, owners) {
            if socket.protocol == Protocol::Udp && self.translations.contains(&socket) {
                return;
            }
            if let Some(client) = self.openers.sender_of(socket.node, sighting) {
                self.join(client, here, owners);
            } else if let Some(&node) = self.node_of.get(&sighting.from.ip()) {
                self.add_channel(sighting, [here.opposite(node), here], owners);
            }
        }
        // The server has heard from its client, whose first packets can now be forgotten. A router
        // is excepted, because it may yet pass the packet on.
        if let Some(&(number, Side::Server)) = self.sockets.get(&socket)
            && !self.is_router(socket.node)
        {
            let client = self.channels[number].ends[Side::Client].place;
            self.openers.forget(&SocketKey::at(socket.protocol, client));
        }
    }

    /// Makes `server` the other end of the channel that `client` has begun.
    fn join(&mut self, client: SocketKey, server: Place, owners: &mut Owners<'_>) {
        let Some(opener) = self.openers.get(&client) else { return };
        let first = opener.first;
        let packets = opener.fingerprints.len();
        let Some(&(number, _)) = self.sockets.get(&client) else {
            // The client sent to an address of no watched node, so it has no channel yet.
            let number = self.add_channel(&first, [Place::of(client.node, &first), server], owners);
            self.channels[number].handshake.syns = packets as u64;
            self.note_hello(number, &first);
            return;
        };
        let channel = &mut self.channels[number];
        // The server is not where the client's packet was addressed to.
        let assumed = SocketKey::at(client.protocol, channel.ends[Side::Server].place);
        self.sockets.remove(&assumed);
        if assumed.node != server.node {
            self.translations.insert(assumed);
        }
        self.sockets.insert(SocketKey::at(client.protocol, server), (number, Side::Server));
        channel.ends[Side::Server] = ChannelEnd::new(server);
        channel.transit = None;
    }

    fn is_router(&self, node: usize) -> bool {
        self.lab.network.nodes[node].kind == NodeKind::Router
    }

    /// Takes a packet that one `side` of a channel has sent or received.
    fn record_packet(&mut self, number: usize, side: Side, sighting: &Sighting) {
        let Sighting { at, outgoing, .. } = *sighting;
        let channel = &mut self.channels[number];
        match sighting.packet {
            TappedPacket::Syn { .. } => {
                channel.handshake.syns += u64::from(outgoing);
                channel.ends[side].place.interface = sighting.interface;
            }
            TappedPacket::SynAck { sequence } if !outgoing => {
                channel.handshake.answered.get_or_insert(at);
                channel.handshake.answer_sequence = sequence;
            }
            TappedPacket::Reset { acknowledged } if outgoing => {
                channel.handle_reset(side, acknowledged, at)
            }
            TappedPacket::Datagram(bytes) => {
                if !outgoing {
                    channel.ends[side].handle_datagram(bytes, at);
                    self.reached.insert((number, side));
                } else if let Some(owner) = channel.owner {
                    let nodes = channel.nodes();
                    let transit =
                        channel.transit.get_or_insert_with(|| longest_transit(self.lab, nodes));
                    self.datagrams_until.insert(owner.flow, at + *transit);
                }
                // The datagram is the client's if it leaves the client or reaches the server.
                if outgoing == (side == Side::Client) {
                    self.note_hello(number, sighting);
                }
            }
            TappedPacket::SynAck { .. }
            | TappedPacket::Reset { .. }
            | TappedPacket::Fragment(_) => {}
        }
    }

    /// Takes a datagram of the client's, which may be one of QUIC's handshake.
    fn note_hello(&mut self, number: usize, sighting: &Sighting) {
        let Some(id) = sighting.quic_id else { return };
        let hellos = &mut self.channels[number].hellos;
        let hello =
            hellos.entry(hex(id.bytes())).or_insert(Hello { sent: sighting.at, arrived: None });
        if !sighting.outgoing {
            hello.arrived.get_or_insert(sighting.at);
        }
    }

    /// Begins a channel with its first packet, and returns its number.
    fn add_channel(
        &mut self,
        first: &Sighting,
        places: [Place; 2],
        owners: &mut Owners<'_>,
    ) -> usize {
        let (protocol, sequence) = match first.packet {
            TappedPacket::Syn { sequence } => (Protocol::Tcp, sequence),
            _ => (Protocol::Udp, 0),
        };
        let number = self.channels.len();
        let mut previous = None;
        for side in Side::BOTH {
            let earlier =
                self.sockets.insert(SocketKey::at(protocol, places[side]), (number, side));
            previous = earlier.map(|(earlier, _)| earlier).or(previous);
        }
        // A TCP connection's owner is found later, from the first report on its socket.
        let owner = match protocol {
            Protocol::Tcp => {
                self.live.insert(number);
                None
            }
            Protocol::Udp => {
                let client = places[Side::Client];
                let find = || Ok(proc_net::udp_socket(client.local.port()));
                let inode = || self.lab.namespace(client.node).inside(find).ok()?;
                owners.find(places.map(|place| place.node), first.at, inode)
            }
        };
        self.channels.push(ProgramChannel {
            protocol,
            owner,
            opened: first.at,
            handshake: TappedHandshake { sequence, ..TappedHandshake::default() },
            transit: None,
            previous,
            hellos: BTreeMap::new(),
            ends: places.map(ChannelEnd::new),
        });
        number
    }
}

/// The longest that a packet can be under way between two nodes, in either direction.
fn longest_transit(lab: &Lab, [from, to]: [usize; 2]) -> Span {
    let Some(path) = lab.network.path(from, to) else { return Span::ZERO };
    Span::from(lab.longest_transit(path.there.iter()).max(lab.longest_transit(path.back.iter())))
}
