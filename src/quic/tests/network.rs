//! A transfer across one bottleneck with a drop-tail queue.

use std::collections::BTreeMap;
use std::net::SocketAddr;

use crate::congestion::{AckRecord, Memory, PhaseChange, TcpSettings};
use crate::quic::{Config, DataRole, Endpoint, QuicConnection, State, Stats};
use crate::units::{MICROSECOND, MILLISECOND, Moment, SECOND, Span};

pub const DATAGRAM: u64 = 1472;
pub const RTT: Span = Span::from_millis(100);
/// A full packet's time on the bottleneck. The path therefore holds 100.
pub const SLOT: Span = MILLISECOND;

/// What becomes of one of the sender's datagrams.
#[derive(Clone, Copy, Debug)]
pub enum Fate {
    Lost,
    /// Lost, even if it is not a full one. Probes are not.
    Outage,
    Marked,
    Late(Span),
}

#[derive(Default)]
pub struct Trace {
    pub changes: Vec<PhaseChange>,
    pub records: Vec<AckRecord>,
    /// When each full datagram left.
    pub departures: Vec<Moment>,
    pub drops: u64,
    pub stats: Stats,
    /// When the receiver had all the data.
    pub completed: Option<Moment>,
}

fn zeros(_: u64, length: usize) -> &'static [u8] {
    &[0; 1 << 16][..length.min(1 << 16)]
}

/// The ends of a transfer.
pub const SENDER: usize = 0;
pub const RECEIVER: usize = 1;

/// `fate` is asked with the time and the number of each full datagram after the handshake.
pub fn upload(
    settings: &TcpSettings,
    size: u64,
    queue: u64,
    fate: impl Fn(Moment, usize) -> Option<Fate>,
) -> Trace {
    transfer(settings, SENDER, size, queue, fate, |_, _, _| false)
}

/// The end `client` opens the connection. `is_lost` is asked about every datagram, with its end, its
/// time and its number among those of that end.
pub fn transfer(
    settings: &TcpSettings,
    client: usize,
    size: u64,
    queue: u64,
    fate: impl Fn(Moment, usize) -> Option<Fate>,
    is_lost: impl Fn(usize, Moment, usize) -> bool,
) -> Trace {
    let config = Config::new(settings, DATAGRAM as u16, Memory::default(), [1; 32]).unwrap();
    let addresses: [SocketAddr; 2] = ["10.0.0.1:1", "10.0.0.2:2"].map(|it| it.parse().unwrap());
    let mut ends =
        [(SENDER, DataRole::Sender), (RECEIVER, DataRole::Receiver)].map(|(side, role)| {
            if side == client {
                Endpoint::connect(&config, role, [2; 32], Moment::ORIGIN, addresses[1 - side])
                    .unwrap()
            } else {
                Endpoint::listen(&config, role, [3; 32]).unwrap()
            }
        });
    let mut sent = [0, 0];
    let mut has_asked = client == SENDER;
    let mut wire = BTreeMap::<(Moment, u64), (usize, u8, Vec<u8>)>::new();
    let mut trace = Trace::default();
    let mut now = Moment::ORIGIN;
    let mut free = Moment::ORIGIN;
    let mut serial = 0;
    let mut datagram = Vec::new();
    while now < Moment::after_origin(60 * SECOND) {
        for (side, end) in ends.iter_mut().enumerate() {
            let Some((_, connection)) = end.connections().next() else { continue };
            if side == RECEIVER {
                if !has_asked && matches!(connection.state(), State::Open(_)) {
                    connection.write("?".into()).unwrap();
                    has_asked = true;
                }
                connection.read(|_, _| Ok(())).unwrap();
                trace.completed =
                    trace.completed.or((connection.received().0 == size).then_some(now));
            } else if trace.follow(connection, size) {
                return trace;
            }
            while let Some(mut ecn) = connection.poll_transmit(now, &mut datagram) {
                sent[side] += 1;
                if is_lost(side, now, sent[side] - 1) {
                    continue;
                }
                let mut arrival = now + RTT / 2;
                if side == SENDER {
                    let is_full = datagram.len() as u64 == DATAGRAM && now > Moment::ORIGIN;
                    let fate = fate(now, trace.departures.len());
                    let fate = fate.filter(|fate| is_full || matches!(fate, Fate::Outage));
                    if is_full {
                        trace.departures.push(now);
                    }
                    if matches!(fate, Some(Fate::Lost | Fate::Outage)) || free > now + queue * SLOT
                    {
                        trace.drops += 1;
                        continue;
                    }
                    free = free.max(now) + SLOT * datagram.len() as u64 / DATAGRAM;
                    arrival = free + RTT / 2;
                    match fate {
                        Some(Fate::Late(by)) => arrival += by,
                        Some(Fate::Marked) if ecn != 0 => ecn = 3,
                        _ => {}
                    }
                }
                serial += 1;
                wire.insert((arrival, serial), (1 - side, ecn, datagram.clone()));
            }
        }
        let timer =
            ends.iter().filter_map(Endpoint::timeout).min().map(|at| at.max(now + MICROSECOND));
        if let Some(next) = wire.first_entry().filter(|it| timer.is_none_or(|at| it.key().0 <= at))
        {
            let ((at, _), (side, ecn, bytes)) = next.remove_entry();
            now = at;
            ends[side].handle_datagram(now, addresses[1 - side], ecn, &bytes).unwrap();
        } else {
            now = timer.expect("the connection has stalled");
            ends.iter_mut().for_each(|end| end.handle_timeout(now));
        }
    }
    panic!("the transfer did not end")
}

impl Trace {
    /// Supplies the sender, and says whether it is done.
    fn follow(&mut self, sender: &mut QuicConnection, size: u64) -> bool {
        sender.supply(size, true, zeros).unwrap();
        self.changes.extend(std::iter::from_fn(|| sender.poll_change()));
        self.records.extend(sender.poll_record());
        self.stats = sender.stats();
        assert!(!matches!(sender.state(), State::Broken(_)), "{:?}", sender.state());
        *sender.state() == State::Closed
    }

    pub fn exit(&self) -> Option<&PhaseChange> {
        self.changes.iter().find(|change| change.exit.is_some())
    }

    /// The full datagrams that left in each of the first round trips after the handshake.
    pub fn rounds<const N: usize>(&self) -> [usize; N] {
        let first = self.departures[0];
        std::array::from_fn(|round| {
            self.departures
                .iter()
                .filter(|&&at| (at - first) / (RTT + SLOT / 20) == round as u64)
                .count()
        })
    }
}
