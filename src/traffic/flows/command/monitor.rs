//! Follows what the programs of one run exchange with each other.
//!
//! A tap in each of their nodes shows every handshake and datagram with its exact time. Both ends
//! of each connection are then sampled through sock_diag, which also sends a last report when a
//! socket is freed.

use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};
use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

use super::channel::{CLIENT, Channel, End, Handshake, Protocol, SERVER, claim};
use super::fragments::Reassembly;
use super::journal::{Entry, Journal};
use super::owners::Owners;
use crate::error::{Context, Result};
use crate::lab::Lab;
use crate::plan::FlowKind;
use crate::sys::sock_diag::{Report, SocketReader};
use crate::sys::tap::{Packet, Sighting, Tap};
use crate::sys::tcp_info::TcpInfo;
use crate::sys::{clock, proc_net};
use crate::traffic::context::FlowContext;
use crate::traffic::stacks::kernel::{Algorithms, StartUp};
use crate::units::{Nanos, nanos};

const SAMPLE: &str = "cannot sample the commands' sockets";

/// A socket: its protocol, node, port and peer.
type Key = (Protocol, usize, u16, SocketAddr);

pub struct Monitor<'a> {
    pub owners: Owners<'a>,
    lab: &'a Lab,
    algorithms: &'a Algorithms,
    interval: Nanos,
    /// By their flows' places in the run.
    commands: BTreeMap<usize, Command<'a>>,
    nodes: BTreeMap<usize, (Tap, SocketReader)>,
    node_of: HashMap<IpAddr, usize>,
    /// Those of testbed's own flows.
    servers: HashSet<(Protocol, SocketAddr)>,
    channels: Vec<Channel<'a>>,
    /// The channel and its side.
    sockets: HashMap<Key, (usize, usize)>,
    fragments: Reassembly,
    /// The connections that may still have a socket.
    live: BTreeSet<usize>,
    /// The ends that datagrams have reached since the last sample.
    reached: BTreeSet<(usize, usize)>,
    sampled_at: Nanos,
    /// Once the last sample has been taken: whether anything was missed.
    overflowed: Option<bool>,
}

struct Command<'a> {
    context: FlowContext<'a>,
    journal: Option<Journal>,
    /// When the last datagram that left in one of its conversations must have arrived.
    datagrams_until: Nanos,
}

/// All that one command exchanged.
pub struct Observed<'a> {
    /// By their numbers in the journal.
    pub channels: BTreeMap<usize, Channel<'a>>,
    pub journal: Journal,
    pub overflowed: bool,
}

impl<'a> Monitor<'a> {
    /// `flows` are all of the run's, of which there must be one.
    pub fn open(flows: &[FlowContext<'a>], algorithms: &'a Algorithms) -> Result<Self> {
        /// A tap holds the packets of one sample interval at this rate, within bounds.
        const PACKETS_PER_SECOND: f64 = 400_000.0;
        const PACKETS: (usize, usize) = (1 << 12, 1 << 17);
        let FlowContext { lab, run, .. } = flows[0];
        let (commands, others): (Vec<&FlowContext<'a>>, _) =
            flows.iter().partition(|it| it.flow.command().is_some());
        let packets = (PACKETS_PER_SECOND * run.sample_interval.as_secs_f64()) as usize;
        let open = || Ok((Tap::open(packets.clamp(PACKETS.0, PACKETS.1))?, SocketReader::open()?));
        let mut nodes = BTreeMap::new();
        for node in BTreeSet::from_iter(commands.iter().flat_map(|it| [it.flow.from, it.flow.to])) {
            nodes.insert(node, lab.inside(node, "watch the commands' sockets", open)?);
        }
        let addresses = |&node: &usize| {
            let nets = run.network.nodes[node].interfaces.iter().flat_map(|it| &it.addresses);
            nets.map(move |net| (net.addr(), node))
        };
        let command = |&context: &FlowContext<'a>| {
            let journal = Some(Journal::new(context.folder.join(context.file("journal"))));
            (context.index, Command { context, journal, datagrams_until: 0 })
        };
        let server = |context: &FlowContext<'a>| match context.flow.kind {
            FlowKind::Udp { .. } => Some((Protocol::Udp, context.server_address())),
            _ => context.flow.tcp().map(|_| (Protocol::Tcp, context.server_address())),
        };
        Ok(Self {
            owners: Owners::new(run),
            lab,
            algorithms,
            interval: nanos(run.sample_interval),
            commands: commands.into_iter().map(command).collect(),
            node_of: nodes.keys().flat_map(addresses).collect(),
            nodes,
            servers: others.into_iter().filter_map(server).collect(),
            channels: Vec::new(),
            sockets: HashMap::new(),
            fragments: Reassembly::default(),
            live: BTreeSet::new(),
            reached: BTreeSet::new(),
            sampled_at: 0,
            overflowed: None,
        })
    }

    /// Each command is asked for a sample in turn, and the first takes it for all.
    pub fn sample_for(&mut self, flow: usize) -> Result<()> {
        if self.commands.keys().next() == Some(&flow) { self.sample() } else { Ok(()) }
    }

    /// Whether all has arrived that a command which `ended` at this time left behind.
    pub fn has_drained(&self, flow: usize, ended: Nanos) -> bool {
        let mut live = self.live.iter().map(|&channel| &self.channels[channel]);
        self.sampled_at > ended.max(self.commands[&flow].datagrams_until)
            && !live.any(|it| it.owner.is_some_and(|owner| owner.flow == flow) && it.is_draining())
    }

    fn sample(&mut self) -> Result<()> {
        let began = clock::now();
        self.owners.begin_sample();
        self.read_taps();
        let mut queries: BTreeMap<usize, Vec<_>> = BTreeMap::new();
        for &number in &self.live {
            let channel = &mut self.channels[number];
            for side in [CLIENT, SERVER] {
                if channel.is_sampled(side) {
                    queries.entry(channel.ends[side].node).or_default().push(channel.query(side));
                    let end = &mut channel.ends[side];
                    if end.is_sending() {
                        end.start_up.iter_mut().try_for_each(|it| it.prepare(self.interval))?;
                    }
                    (end.misses, end.is_held) = (end.misses + 1, false);
                }
            }
        }
        let (mut reports, asked) = (Vec::new(), clock::now());
        for (&node, (_, reader)) in &mut self.nodes {
            let read = reader.read(queries.get(&node).map_or(&[], Vec::as_slice));
            reports.extend(read.or_failed(SAMPLE)?.into_iter().map(|report| (node, report)));
        }
        // A connection can have come and gone since the taps were read.
        self.read_taps();
        let now = clock::now();
        if !self.live.is_empty() {
            self.algorithms.poll()?;
        }
        let mut found = Vec::with_capacity(reports.len());
        for (node, report) in reports {
            let key = (Protocol::Tcp, node, report.local_port, report.remote);
            if let Some(&(newest, side)) = self.sockets.get(&key) {
                let number = claim(&mut self.channels, (newest, side), &report, asked);
                found.push(((number, side), report));
            }
        }
        // A client comes before its server, since its socket tells whose connection it is.
        found.sort_by_key(|(socket, _)| *socket);
        found.into_iter().try_for_each(|(socket, report)| self.record(now, socket, report))?;
        for (channel, side) in std::mem::take(&mut self.reached) {
            let datagram_bytes = self.channels[channel].ends[side].datagram_bytes;
            self.write(&Entry { at: now, channel, side, datagram_bytes, ..Entry::default() })?;
        }
        let channels = &self.channels;
        self.live.retain(|&it| channels[it].is_sampled(CLIENT) || channels[it].is_sampled(SERVER));
        self.sampled_at = began;
        Ok(())
    }

    fn read_taps(&mut self) {
        let mut sightings = Vec::new();
        for (&node, (tap, _)) in &mut self.nodes {
            sightings.extend(std::iter::from_fn(|| tap.take()).map(|it| (node, it)));
        }
        sightings.sort_by_key(|(_, sighting)| sighting.at);
        for (node, sighting) in sightings {
            let [from, to] = [sighting.from, sighting.to];
            let ends = self.node_of.get(&from.ip()).zip(self.node_of.get(&to.ip()));
            let Some((&sender, &receiver)) = ends else { continue };
            // Left out are what a router only forwards, and what stays within a node.
            let is_end = node == if sighting.outgoing { sender } else { receiver };
            if is_end
                && sender != receiver
                && let Some(sighting) = self.fragments.whole(sighting)
            {
                self.see(&sighting, [sender, receiver]);
            }
        }
    }

    /// `nodes` are the packet's sender and receiver.
    fn see(&mut self, sighting: &Sighting, nodes: [usize; 2]) {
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
                let number = same.unwrap_or_else(|| self.add(protocol, sighting, nodes));
                let Channel { handshake, ends, .. } = &mut self.channels[number];
                (handshake.sequence, handshake.syns) =
                    (sequence, handshake.syns + u64::from(outgoing));
                ends[if outgoing { CLIENT } else { SERVER }].interface = sighting.interface;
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
                    self.channels[number].record_reset(side, acknowledged, at);
                }
                return;
            }
            Packet::Datagram(bytes) => {
                let is_handed_on = |&(number, side): &(usize, usize)| {
                    let owner = self.channels[number].owner.filter(|_| outgoing && side == CLIENT);
                    owner.is_some_and(|owner| self.owners.has_successor(owner.flow, at))
                };
                let socket = known.filter(|socket| !is_handed_on(socket));
                (socket.unwrap_or_else(|| (self.add(protocol, sighting, nodes), CLIENT)), bytes)
            }
            Packet::Fragment(_) => return,
        };
        let channel = &mut self.channels[number];
        if !outgoing {
            let end = &mut channel.ends[1 - side];
            (end.datagram_bytes, end.received_at) = (end.datagram_bytes + bytes, at);
            self.reached.insert((number, 1 - side));
        } else if let Some(command) = channel.owner.and_then(|it| self.commands.get_mut(&it.flow)) {
            let transit = channel.transit.get_or_insert_with(|| longest_transit(self.lab, nodes));
            command.datagrams_until = at + *transit;
        }
    }

    /// Begins a channel with its first packet, and returns its number.
    fn add(&mut self, protocol: Protocol, first: &Sighting, nodes: [usize; 2]) -> usize {
        let (number, addresses) = (self.channels.len(), [first.from, first.to]);
        let mut previous = None;
        for side in [CLIENT, SERVER] {
            let key = (protocol, nodes[side], addresses[side].port(), addresses[1 - side]);
            previous = self.sockets.insert(key, (number, side)).map(|(earlier, _)| earlier);
        }
        let owner = match protocol {
            Protocol::Tcp => {
                self.live.insert(number);
                None
            }
            Protocol::Udp => {
                let find = || Ok(proc_net::udp_socket(first.from.port()));
                let inode = || self.lab.namespace(nodes[CLIENT]).inside(find).ok()?;
                self.owners.find(nodes, first.at, inode)
            }
        };
        self.channels.push(Channel {
            protocol,
            owner,
            opened: first.at,
            handshake: Handshake::default(),
            transit: None,
            previous,
            ends: [CLIENT, SERVER].map(|side| End::new(nodes[side], addresses[side])),
        });
        number
    }

    fn record(&mut self, at: Nanos, (number, side): (usize, usize), report: Report) -> Result<()> {
        /// The kernel says in whole ticks how long ago data came, and none is longer than this.
        const TICK: Nanos = 10_000_000;
        let channel = &mut self.channels[number];
        if channel.owner.is_none() {
            let inode = || Some(report.inode.into()).filter(|&it| it > 0 && side == CLIENT);
            let nodes = [CLIENT, SERVER].map(|side| channel.ends[side].node);
            channel.owner = self.owners.find(nodes, channel.opened, inode);
        }
        let Some(owner) = channel.owner else { return Ok(()) };
        let ports = (report.local_port, report.remote.port());
        let (end, info) = (&mut channel.ends[side], TcpInfo::parse(&report.info));
        if end.start_up.is_none()
            || (report.algorithm.is_some() && report.algorithm != end.algorithm)
        {
            // A last report does not name the algorithm.
            let planned = self.commands[&owner.flow].context.flow.tcp();
            let name = report.algorithm.clone().or(planned.map(|tcp| self.algorithms.name(tcp)));
            end.start_up = name.map(|name| StartUp::new(self.algorithms, &name, end.node, ports));
            end.algorithm = report.algorithm;
        }
        end.start_up.iter_mut().try_for_each(|start_up| start_up.observe(at, &info))?;
        // A FIN counts as a byte, but not as a segment of data.
        let grew = |field: fn(&TcpInfo) -> Option<u64>| field(&info) > Some(end.count(field));
        let has_moved = grew(|it| it.segs_in) || grew(|it| it.segs_out);
        if grew(|it| it.bytes_received) && grew(|it| it.data_segs_in) {
            let ago = nanos(Duration::from_millis(info.last_receive_ms.unwrap_or(0)));
            end.received_at = at.saturating_sub(ago.saturating_sub(TICK));
        }
        (end.info, end.misses) = (Some(Box::new(info)), 0);
        if end.sent() >= end.count(|it| it.mss).max(1) {
            end.quiet_until.get_or_insert(self.sampled_at);
        } else {
            end.preamble = end.preamble.max(end.sent());
        }
        (end.is_held, end.is_closed) = (report.inode > 0, report.is_last);
        if !has_moved && !end.is_sending() {
            return Ok(());
        }
        let Report { info, algorithm_info, .. } = report;
        self.write(&Entry { at, channel: number, side, datagram_bytes: 0, info, algorithm_info })
    }

    fn write(&mut self, entry: &Entry) -> Result<()> {
        let channel = &mut self.channels[entry.channel];
        channel.ends[entry.side].recorded_at = entry.at;
        let command = channel.owner.and_then(|owner| self.commands.get_mut(&owner.flow));
        command.and_then(|it| it.journal.as_mut()).map_or(Ok(()), |journal| journal.write(entry))
    }

    /// Once every command has ended. It must be called at most once for each.
    pub fn finish(&mut self, flow: usize) -> Result<Observed<'a>> {
        let overflowed = match self.overflowed {
            Some(overflowed) => overflowed,
            None => self.sample_last()?,
        };
        self.overflowed = Some(overflowed);
        let owned = self.channels.iter_mut().enumerate();
        let owned = owned.filter(|(_, channel)| channel.owner.is_some_and(|it| it.flow == flow));
        let channels = owned.map(|(number, channel)| (number, channel.take())).collect();
        let journal = self.commands.get_mut(&flow).and_then(|command| command.journal.take());
        Ok(Observed { channels, journal: journal.expect("a flow finishes once"), overflowed })
    }

    /// Waits for the last reports of the sockets that closed with their programs, and says whether
    /// a packet or a report has ever found no room.
    fn sample_last(&mut self) -> Result<bool> {
        const PAUSE: Duration = Duration::from_millis(10);
        const ATTEMPTS: usize = 5;
        for _ in 0..ATTEMPTS {
            self.sample()?;
            let mut ends = self.channels.iter().flat_map(|channel| &channel.ends);
            if !ends.any(|end| end.info.is_some() && end.misses > 0 && !end.is_closed) {
                break;
            }
            std::thread::sleep(PAUSE);
        }
        let mut overflowed = false;
        for (tap, reader) in self.nodes.values() {
            overflowed |= reader.overflowed || tap.take_overruns().or_failed(SAMPLE)? > 0;
        }
        Ok(overflowed)
    }
}

/// In either direction.
fn longest_transit(lab: &Lab, [from, to]: [usize; 2]) -> Nanos {
    let Some(path) = lab.network.path(from, to) else { return 0 };
    nanos(lab.longest_transit(path.there.iter()).max(lab.longest_transit(path.back.iter())))
}
