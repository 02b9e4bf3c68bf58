//! Sorts the packets that the taps see into connections and conversations.

use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};
use std::net::{IpAddr, SocketAddr};

use super::channel::{Channel, Handshake, Hello, Protocol, claim};
use super::end::{End, Place};
use super::fragments::Reassembly;
use super::owners::Owners;
use super::side::Side;
use crate::lab::Lab;
use crate::names::hex;
use crate::plan::FlowKind;
use crate::sys::proc_net;
use crate::sys::sock_diag::Report;
use crate::sys::tap::{Packet, Sighting};
use crate::traffic::context::FlowContext;
use crate::units::{Nanos, nanos};

/// A socket: its protocol, node, port and peer.
type Key = (Protocol, usize, u16, SocketAddr);

pub struct Tracker<'a> {
    pub channels: Vec<Channel<'a>>,
    /// The connections that may still have a socket.
    pub live: BTreeSet<usize>,
    /// The ends that datagrams have reached since the last sample.
    pub reached: BTreeSet<(usize, Side)>,
    lab: &'a Lab,
    node_of: HashMap<IpAddr, usize>,
    /// Those of testbed's own flows.
    servers: HashSet<(Protocol, SocketAddr)>,
    /// The channel and its side.
    sockets: HashMap<Key, (usize, Side)>,
    fragments: Reassembly,
    /// By the flows' places in the run.
    datagrams_until: HashMap<usize, Nanos>,
}

impl<'a> Tracker<'a> {
    /// `flows` are all of the run's, and `nodes` those that have a tap.
    pub fn new<'n>(flows: &[FlowContext<'a>], nodes: impl Iterator<Item = &'n usize>) -> Self {
        let FlowContext { lab, run, .. } = flows[0];
        let addresses = |&node: &usize| {
            let nets = run.network.nodes[node].interfaces.iter().flat_map(|it| &it.addresses);
            nets.map(move |net| (net.addr(), node))
        };
        let server = |context: &FlowContext<'a>| match context.flow.kind {
            FlowKind::Udp { .. } => Some((Protocol::Udp, context.server_address())),
            _ if context.flow.is_quic() => Some((Protocol::Udp, context.server_address())),
            _ => context.flow.tcp().map(|_| (Protocol::Tcp, context.server_address())),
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
            fragments: Reassembly::default(),
            datagrams_until: HashMap::new(),
        }
    }

    /// When the last datagram that left in one of a command's conversations must have arrived.
    pub fn datagrams_until(&self, flow: usize) -> Nanos {
        self.datagrams_until.get(&flow).copied().unwrap_or(0)
    }

    /// The channel and the side of a socket in `node`, whose report was `asked` for at this time.
    pub fn claim(&mut self, node: usize, report: &Report, asked: Nanos) -> Option<(usize, Side)> {
        let key = (Protocol::Tcp, node, report.local_port, report.remote);
        let &(newest, side) = self.sockets.get(&key)?;
        Some((claim(&mut self.channels, (newest, side), report, asked), side))
    }

    /// Takes what the tap in `node` saw. Sightings must come in the order of their times.
    pub fn observe(&mut self, node: usize, sighting: Sighting, owners: &mut Owners<'_>) {
        let ends = self.node_of.get(&sighting.from.ip()).zip(self.node_of.get(&sighting.to.ip()));
        let Some((&sender, &receiver)) = ends else { return };
        // Left out are what a router only forwards, and what stays within a node.
        let is_end = node == if sighting.outgoing { sender } else { receiver };
        if is_end
            && sender != receiver
            && let Some(sighting) = self.fragments.whole(sighting)
        {
            self.see(&sighting, [sender, receiver], owners);
        }
    }

    /// `nodes` are the packet's sender and receiver.
    fn see(&mut self, sighting: &Sighting, nodes: [usize; 2], owners: &mut Owners<'_>) {
        let Sighting { at, from, to, outgoing, .. } = *sighting;
        let is_udp = matches!(sighting.packet, Packet::Datagram(_));
        let protocol = if is_udp { Protocol::Udp } else { Protocol::Tcp };
        if [from, to].iter().any(|&address| self.servers.contains(&(protocol, address))) {
            return;
        }
        let known = self.sockets.get(&(protocol, nodes[0], from.port(), to)).copied();
        let ((number, side), bytes) = match sighting.packet {
            Packet::Syn { sequence } => {
                let same = known.map(|(number, _)| number);
                let same = same.filter(|&it| self.channels[it].handshake.sequence == sequence);
                let number = same.unwrap_or_else(|| self.add(protocol, sighting, nodes, owners));
                let Channel { handshake, ends, .. } = &mut self.channels[number];
                (handshake.sequence, handshake.syns) =
                    (sequence, handshake.syns + u64::from(outgoing));
                ends[if outgoing { Side::Client } else { Side::Server }].place.interface =
                    sighting.interface;
                return;
            }
            Packet::SynAck { sequence } => {
                if let Some((number, _)) = known.filter(|_| !outgoing) {
                    let handshake = &mut self.channels[number].handshake;
                    handshake.answered.get_or_insert(at);
                    handshake.answer_sequence = sequence;
                }
                return;
            }
            Packet::Reset { acknowledged } => {
                if let Some((number, side)) = known.filter(|_| outgoing) {
                    self.channels[number].handle_reset(side, acknowledged, at);
                }
                return;
            }
            Packet::Datagram(bytes) => {
                let is_handed_on = |&(number, side): &(usize, Side)| {
                    let owner =
                        self.channels[number].owner.filter(|_| outgoing && side == Side::Client);
                    owner.is_some_and(|owner| owners.has_successor(owner.flow, at))
                };
                let socket = known.filter(|socket| !is_handed_on(socket));
                (
                    socket.unwrap_or_else(|| {
                        (self.add(protocol, sighting, nodes, owners), Side::Client)
                    }),
                    bytes,
                )
            }
            Packet::Fragment(_) => return,
        };
        let channel = &mut self.channels[number];
        if let Some(id) = sighting.quic_id.filter(|_| side == Side::Client) {
            let hello =
                channel.hellos.entry(hex(id.bytes())).or_insert(Hello { sent: at, arrived: None });
            hello.arrived = hello.arrived.or((!outgoing).then_some(at));
        }
        if !outgoing {
            channel.ends[side.other()].handle_datagram(bytes, at);
            self.reached.insert((number, side.other()));
        } else if let Some(owner) = channel.owner {
            let transit = channel.transit.get_or_insert_with(|| longest_transit(self.lab, nodes));
            self.datagrams_until.insert(owner.flow, at + *transit);
        }
    }

    /// Begins a channel with its first packet, and returns its number.
    fn add(
        &mut self,
        protocol: Protocol,
        first: &Sighting,
        nodes: [usize; 2],
        owners: &mut Owners<'_>,
    ) -> usize {
        let (number, addresses) = (self.channels.len(), [first.from, first.to]);
        let mut previous = None;
        for side in Side::BOTH {
            let key = (protocol, nodes[side], addresses[side].port(), addresses[side.other()]);
            previous = self.sockets.insert(key, (number, side)).map(|(earlier, _)| earlier);
        }
        let owner = match protocol {
            Protocol::Tcp => {
                self.live.insert(number);
                None
            }
            Protocol::Udp => {
                let find = || Ok(proc_net::udp_socket(first.from.port()));
                let inode = || self.lab.namespace(nodes[Side::Client]).inside(find).ok()?;
                owners.find(nodes, first.at, inode)
            }
        };
        self.channels.push(Channel {
            protocol,
            owner,
            opened: first.at,
            handshake: Handshake::default(),
            transit: None,
            previous,
            hellos: BTreeMap::new(),
            ends: Side::BOTH.map(|side| {
                let local = addresses[side];
                let remote = addresses[side.other()];
                End::new(Place { node: nodes[side], local, remote, interface: 0 })
            }),
        });
        number
    }
}

/// In either direction.
fn longest_transit(lab: &Lab, [from, to]: [usize; 2]) -> Nanos {
    let Some(path) = lab.network.path(from, to) else { return 0 };
    nanos(lab.longest_transit(path.there.iter()).max(lab.longest_transit(path.back.iter())))
}
