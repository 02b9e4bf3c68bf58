//! Two connections joined by a path that carries real packets.

use std::collections::BTreeMap;

use etherparse::IpEcn;
use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64;

use crate::congestion::AckRecord;
use crate::congestion::{Cc, Choice, Memory, PhaseChange, Stack, TcpSettings};
use crate::tcp::interface::{Config, Transmit};
use crate::tcp::wire::{self, Checksum, PacketEnds};
use crate::tcp::{Connection, Stats};
use crate::units::{MICROSECOND, Moment, SECOND, Span};

pub const MSS: u64 = 1448;
pub const RTT: Span = Span::from_millis(100);
pub const CLIENT: usize = 0;
pub const SERVER: usize = 1;

pub fn byte_at(offset: u64) -> u8 {
    (offset.wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 56) as u8
}

/// Reno with an ACK for every segment, so that windows can be worked out by hand.
pub fn config() -> Config {
    let cc = Cc::Named(Choice { name: "reno".into(), parameters: BTreeMap::new() });
    let settings =
        TcpSettings { stack: Stack::Userspace, cc, delayed_ack: false, ..TcpSettings::default() };
    // Every test crosses the wrap of the sequence numbers.
    Config {
        settings,
        mss: 1460,
        initial_seq: u32::MAX - 5000,
        receive_buffer: 1 << 28,
        memory: Memory::default(),
    }
}

/// What the path does to one packet.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Fate {
    Pass,
    Drop,
    Delay(Span),
    Duplicate,
    Corrupt,
    Mark,
}

#[derive(Clone, Debug)]
pub struct Sent {
    pub at: Moment,
    pub from: usize,
    pub transmit: Transmit,
    /// The packet holds bytes that were sent before.
    pub repeat: bool,
}

impl Sent {
    /// Which of the client's full segments this is, from 0.
    pub fn segment(&self) -> Option<u64> {
        let payload = &self.transmit.payload;
        (self.from == CLIENT && !payload.is_empty()).then_some(payload.start / MSS)
    }

    pub fn original(&self) -> Option<u64> {
        if self.repeat { None } else { self.segment() }
    }
}

#[derive(Debug, Default)]
pub struct Side {
    pub connection: Option<Connection>,
    /// What it has yet to write, before it closes.
    pub unwritten: Option<u64>,
    pub reads_from: Moment,
    pub received: u64,
    /// When the last byte so far was read.
    pub received_at: Moment,
    pub records: Vec<AckRecord>,
    pub changes: Vec<PhaseChange>,
    pub most_entries: usize,
    highest_sent: u64,
    link_free: Moment,
}

pub struct Network {
    pub now: Moment,
    pub sides: [Side; 2],
    pub log: Vec<Sent>,
    pub fate: Box<dyn FnMut(&Sent) -> Fate>,
    pub server: Config,
    pub route: PacketEnds,
    /// How long the link takes for a packet.
    pub spacing: Span,
    packets: BTreeMap<(Moment, usize), (usize, Vec<u8>)>,
    rng: Pcg64,
}

impl Network {
    /// The client sends `size` bytes, and both sides close.
    pub fn new(config: Config, size: u64) -> Self {
        let connection = Connection::connect(Moment::ORIGIN, config.clone()).ok();
        let client = Side { connection, unwritten: Some(size), ..Side::default() };
        let (from, to) = ("198.18.0.1:4000".parse().unwrap(), "198.18.0.2:80".parse().unwrap());
        Self {
            now: Moment::ORIGIN,
            sides: [client, Side { unwritten: Some(0), ..Side::default() }],
            log: Vec::new(),
            fate: Box::new(|_| Fate::Pass),
            server: config,
            route: PacketEnds { from, to },
            spacing: MICROSECOND,
            packets: BTreeMap::new(),
            rng: Pcg64::seed_from_u64(size),
        }
    }

    pub fn with(mut self, fate: impl FnMut(&Sent) -> Fate + 'static) -> Self {
        self.fate = Box::new(fate);
        self
    }

    /// Drops the first copy of the segments that `lost` picks.
    pub fn losing(self, lost: impl Fn(u64) -> bool + 'static) -> Self {
        self.with(
            move |sent| if sent.original().is_some_and(&lost) { Fate::Drop } else { Fate::Pass },
        )
    }

    pub fn connection(&mut self, side: usize) -> &mut Connection {
        self.sides[side].connection.as_mut().unwrap()
    }

    pub fn stats(&mut self) -> Stats {
        let now = self.now;
        self.connection(CLIENT).stream().unwrap().sender.stats(now)
    }

    /// Runs until nothing is left to happen, and expects a clean close.
    #[track_caller]
    pub fn finish(mut self) -> Self {
        let sizes = self.sides.each_ref().map(|side| side.unwritten);
        self.run_until(Moment::after_origin(3600 * SECOND));
        for side in [CLIENT, SERVER] {
            assert_eq!(self.connection(side).outcome(), Some(Ok(())), "side {side}");
            assert_eq!(Some(self.sides[1 - side].received), sizes[side]);
        }
        self
    }

    pub fn run_until(&mut self, end: Moment) {
        loop {
            let timers = self.sides.iter().flat_map(|side| {
                let read = Some(side.reads_from).filter(|at| *at > self.now);
                side.connection.as_ref().and_then(Connection::timeout).into_iter().chain(read)
            });
            let arrival = self.packets.keys().next().map(|(at, _)| *at);
            let Some(next) = timers.chain(arrival).min().filter(|at| *at <= end) else { return };
            self.now = self.now.max(next);
            if arrival == Some(next) {
                let (_, (to, bytes)) = self.packets.pop_first().unwrap();
                self.deliver(to, &bytes);
                self.take_turn(to);
                continue;
            }
            for side in [CLIENT, SERVER] {
                let now = self.now;
                if let Some(connection) = &mut self.sides[side].connection {
                    connection.handle_timeout(now);
                }
                self.take_turn(side);
                let timeout = self.sides[side].connection.as_ref().and_then(Connection::timeout);
                assert!(timeout.is_none_or(|at| at > now), "a timer that stays due would spin");
            }
        }
    }

    fn deliver(&mut self, to: usize, bytes: &[u8]) {
        let Some(packet) = wire::parse(bytes, Checksum::Verify) else { return };
        match &mut self.sides[to].connection {
            Some(connection) => connection.handle_segment(self.now, &packet.header, packet.payload),
            none => *none = Connection::accept(self.now, self.server.clone(), &packet.header).ok(),
        }
    }

    /// Plays the application, and sends what the connection has.
    pub fn take_turn(&mut self, from: usize) {
        let (now, side) = (self.now, &mut self.sides[from]);
        let Some(connection) = &mut side.connection else { return };
        if let Some(stream) = connection.stream() {
            if let Some(size) = side.unwritten.take() {
                stream.sender.write(size);
                stream.sender.close();
            }
            let mut bytes = Vec::new();
            if now >= side.reads_from {
                stream.receiver.read(&mut bytes);
            }
            for byte in bytes {
                assert_eq!(byte, byte_at(side.received), "byte {}", side.received);
                (side.received, side.received_at) = (side.received + 1, now);
            }
            side.records.extend(stream.sender.poll_record());
            side.changes.extend(std::iter::from_fn(|| stream.sender.poll_change()));
            side.most_entries = side.most_entries.max(stream.sender.board().footprint());
        }
        while let Some(transmit) = self.connection(from).poll_transmit(now) {
            self.carry(from, transmit);
        }
    }

    fn carry(&mut self, from: usize, transmit: Transmit) {
        let (mut header, payload) = (transmit.header, transmit.payload.clone());
        let side = &mut self.sides[from];
        let repeat = !payload.is_empty() && payload.start < side.highest_sent;
        side.highest_sent = side.highest_sent.max(payload.end);
        side.link_free = side.link_free.max(self.now) + self.spacing;
        let sent = Sent { at: self.now, from, transmit, repeat };
        let fate = (self.fate)(&sent);
        self.log.push(sent);
        if fate == Fate::Mark && header.ecn == IpEcn::Ect0 {
            header.ecn = IpEcn::CongestionExperienced;
        }
        let mut bytes = Vec::new();
        let route = if from == CLIENT { self.route } else { self.route.reversed() };
        wire::write(&mut bytes, route, &header, payload.clone().count(), |bytes| {
            bytes.iter_mut().zip(payload).for_each(|(byte, offset)| *byte = byte_at(offset));
        });
        assert!(bytes.len() <= 1520, "a packet exceeds the MTU");
        let (mut at, key) = (side.link_free + RTT / 2, 2 * self.log.len());
        match fate {
            Fate::Pass | Fate::Mark => {}
            Fate::Drop => return,
            Fate::Delay(extra) => at += extra,
            Fate::Duplicate => {
                self.packets.insert((at, key + 1), (1 - from, bytes.clone()));
            }
            Fate::Corrupt => {
                let bit = self.rng.random_range(0..8 * bytes.len());
                bytes[bit / 8] ^= 1 << (bit % 8);
            }
        }
        self.packets.insert((at, key), (1 - from, bytes));
    }

    /// The client's retransmissions, as `(milliseconds, segment)`.
    pub fn repeats(&self) -> Vec<(u64, u64)> {
        let repeats = self.log.iter().filter(|sent| sent.repeat);
        repeats
            .filter_map(|sent| Some((sent.at.since_origin().as_millis(), sent.segment()?)))
            .collect()
    }

    /// How many data segments the client sent in each round trip after the handshake.
    pub fn rounds(&self) -> Vec<usize> {
        let data = self.log.iter().filter(|sent| sent.segment().is_some());
        let rounds: Vec<u64> = data.map(|sent| sent.at.since_origin() / RTT).collect();
        rounds.chunk_by(|a, b| a == b).map(<[_]>::len).collect()
    }
}
