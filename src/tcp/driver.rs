//! Runs connections on one port of a node, on the calling thread and the real clock.
//!
//! A [`Port`] reads packets from a ring that it shares with the kernel, and writes them to a raw
//! socket. Its owner calls [`Port::turn`] in a loop. Each turn waits, takes in packets, fires
//! timers, and lets the [`Application`] read and write.

use std::collections::HashMap;
use std::hash::BuildHasher;
use std::net::SocketAddr;

use socket2::Socket;

use super::connection::{Connection, refusal};
use super::interface::{Config, Transmit};
use super::output::Output;
use super::wire::{self, Checksum, Packet, PacketEnds, SegmentHeader};
use crate::congestion::{Memory, TcpSettings};
use crate::error::{Context, Result};
use crate::sys::clock::{self, WallOffset};
use crate::sys::namespace::Namespace;
use crate::sys::raw_tcp::{self, PortRing, RawSender};
use crate::units::{Moment, Span};

const RECEIVE_BUFFER: u32 = 1 << 20;
/// Packets to take in before timers and the caller get a turn.
const PACKETS_PER_TURN: usize = 256;
const MIN_RING_PACKETS: usize = 1 << 10;
const MAX_RING_PACKETS: usize = 1 << 16;
/// The step of the clock behind initial sequence numbers: RFC 6528.
const SEQUENCE_TICK: Span = Span::from_micros(4);

/// The program at our end. Connections are numbered from 0, in the order of their first SYN.
pub trait Application {
    /// Writes the bytes of the outgoing stream from `offset` on.
    fn fill(&self, offset: u64, bytes: &mut [u8]);

    /// Lets the application read and write. It is called after each segment, before the connection
    /// answers that, and in each turn.
    fn exchange_data(
        &mut self,
        now: Moment,
        number: u32,
        connection: &mut Connection,
    ) -> Result<()>;

    /// Tells the application that the connection has ended, well or badly.
    fn finish(&mut self, number: u32, connection: &mut Connection) -> Result<()>;
}

#[derive(Clone, Debug)]
pub struct PortConfig {
    /// The address to use. Port 0 takes a free one.
    pub local: SocketAddr,
    pub settings: TcpSettings,
    /// The least MTU on the path; there is no path MTU discovery.
    pub mtu: u32,
    /// About how many segments the path holds. It sizes the receive ring.
    pub window: usize,
}

/// One of a port's connections, with its number and its addresses.
#[derive(Debug)]
struct NumberedConnection {
    number: u32,
    route: PacketEnds,
    connection: Connection,
}

#[derive(Debug)]
pub struct Port {
    config: PortConfig,
    _reservation: Socket,
    ring: PortRing,
    output: Output,
    connections: Vec<NumberedConnection>,
    opened: u32,
    listening: bool,
    /// TIME-WAIT: the ACK with which to answer a peer that repeats its FIN.
    closed: HashMap<SocketAddr, SegmentHeader>,
    wall_offset: WallOffset,
    worst_lateness: Span,
}

impl Port {
    pub fn open(node: &Namespace, mut config: PortConfig) -> Result<Self> {
        let sockets = node.inside(|| {
            let (reservation, local) = raw_tcp::reserve_port(config.local)?;
            let ring_packets = config.window.clamp(MIN_RING_PACKETS, MAX_RING_PACKETS);
            let ring = PortRing::open(local, ring_packets)?;
            Ok((reservation, local, ring, RawSender::open(local.ip())?))
        });
        let (reservation, local, ring, socket) =
            sockets.or_machine(format!("cannot open the userspace TCP on {}", config.local))?;
        config.local = local;
        Ok(Self {
            config,
            _reservation: reservation,
            ring,
            output: Output::new(socket, local.ip()),
            connections: Vec::new(),
            opened: 0,
            listening: false,
            closed: HashMap::new(),
            wall_offset: clock::wall_offset(),
            worst_lateness: Span::ZERO,
        })
    }

    /// Opens a connection in the next turn.
    pub fn connect(&mut self, peer: SocketAddr) -> Result<()> {
        let connection = Connection::connect(clock::now(), self.connection_config(peer))?;
        self.add(peer, connection);
        Ok(())
    }

    /// Accepts connections from now on.
    pub fn listen(&mut self) {
        self.listening = true;
    }

    fn connection_config(&self, peer: SocketAddr) -> Config {
        // RFC 6528: a keyed hash of the peer, and a clock that ticks every 4 us. The random hasher
        // of `closed` serves as the key.
        let offset = self.closed.hasher().hash_one(peer);
        Config {
            settings: self.config.settings.clone(),
            mss: wire::mss_for(self.config.mtu, peer.ip()),
            initial_seq: offset.wrapping_add(clock::now().since_origin() / SEQUENCE_TICK) as u32,
            receive_buffer: RECEIVE_BUFFER,
            memory: Memory::of([self.config.local.ip(), peer.ip()], &self.config.settings),
        }
    }

    fn add(&mut self, peer: SocketAddr, connection: Connection) {
        let route = PacketEnds { from: self.config.local, to: peer };
        self.connections.push(NumberedConnection { number: self.opened, route, connection });
        self.opened += 1;
    }

    /// Waits for a packet or a timer, until `deadline` at the latest, and does what is due.
    pub fn turn(&mut self, deadline: Moment, application: &mut dyn Application) -> Result<()> {
        let timer = self.connections.iter().filter_map(|entry| entry.connection.timeout()).min();
        let before = clock::now();
        let span = timer.map_or(deadline, |at| at.min(deadline)).saturating_since(before);
        if !span.is_zero() && !self.ring.is_ready() {
            self.ring.wait(span).or_failed("the userspace TCP cannot wait for packets")?;
        }
        if let Some(at) = timer {
            let late = clock::now().saturating_since(at.max(before));
            self.worst_lateness = self.worst_lateness.max(late);
        }
        let mut packet = Vec::new();
        for _ in 0..PACKETS_PER_TURN {
            let Some(arrival) = self.ring.receive(&mut packet) else { break };
            let now = clock::now();
            let at = self.wall_offset.to_monotonic(arrival.at).min(now);
            self.worst_lateness = self.worst_lateness.max(now - at);
            let checksum =
                if arrival.checksum_offloaded { Checksum::Offloaded } else { Checksum::Verify };
            let ours = |packet: &Packet| packet.route.to == self.config.local;
            if let Some(packet) = wire::parse(&packet, checksum).filter(ours) {
                self.handle_packet(at, &packet, application)?;
            }
        }
        // Timers fire only once the ring is empty, since an ACK in it may make a time-out needless.
        let now = clock::now();
        let caught_up = !self.ring.is_ready();
        for entry in &mut self.connections {
            if caught_up {
                entry.connection.handle_timeout(now);
            }
            entry.serve(now, application, &mut self.output)?;
        }
        self.retire(application)
    }

    fn handle_packet(
        &mut self,
        at: Moment,
        packet: &Packet,
        app: &mut dyn Application,
    ) -> Result<()> {
        let Packet { route, header, payload } = packet;
        let peer = route.from;
        if let Some(entry) = self.connections.iter_mut().find(|entry| entry.route.to == peer) {
            entry.connection.handle_segment(at, header, payload);
            return entry.serve(at, app, &mut self.output);
        }
        if header.syn && header.ack.is_none() && !header.rst && self.listening {
            self.closed.remove(&peer);
            self.add(peer, Connection::accept(at, self.connection_config(peer), header)?);
            return Ok(());
        }
        let answer = match self.closed.get(&peer) {
            // In TIME-WAIT, a repeated FIN gets its ACK again, and other segments are ignored.
            Some(last_ack) if !header.syn && header.fin => Some(*last_ack),
            Some(_) if !header.syn => None,
            _ => refusal(header, payload),
        };
        if let Some(answer) = answer {
            self.output.push(route.reversed(), &answer, 0, |_| {})?;
        }
        Ok(())
    }

    /// Resets every connection that is still open.
    pub fn abort(&mut self, application: &mut dyn Application) -> Result<()> {
        for entry in &mut self.connections {
            let now = clock::now();
            entry.connection.abort(now);
            entry.serve(now, application, &mut self.output)?;
        }
        self.retire(application)
    }

    /// Sends what is queued, and hands over the connections that have ended.
    fn retire(&mut self, application: &mut dyn Application) -> Result<()> {
        self.output.flush()?;
        let ended = |entry: &mut NumberedConnection| entry.connection.outcome().is_some();
        for NumberedConnection { number, route, mut connection } in
            self.connections.extract_if(.., ended)
        {
            let now = clock::now();
            let clean = connection.outcome() == Some(Ok(()));
            if clean && let Some(stream) = connection.stream() {
                self.closed.insert(route.to, stream.header(now));
            }
            application.finish(number, &mut connection)?;
        }
        Ok(())
    }

    /// The packets that were lost within the node, in either direction.
    pub fn drops(&mut self) -> Result<u64> {
        let incoming = self.ring.dropped().or_failed("cannot count the userspace TCP's drops")?;
        Ok(incoming + self.output.drops())
    }

    /// The longest that a packet or a timer has waited for the thread.
    pub fn worst_lateness(&self) -> Span {
        self.worst_lateness
    }
}

impl NumberedConnection {
    /// Gives the application its turn, and queues what the connection then has to send.
    fn serve(&mut self, now: Moment, app: &mut dyn Application, output: &mut Output) -> Result<()> {
        app.exchange_data(now, self.number, &mut self.connection)?;
        while let Some(Transmit { header, payload }) = self.connection.poll_transmit(clock::now()) {
            let length = (payload.end - payload.start) as usize;
            output.push(self.route, &header, length, |bytes| app.fill(payload.start, bytes))?;
        }
        Ok(())
    }
}
