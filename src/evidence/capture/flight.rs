//! The data that is on its way, and what became of each packet.

use std::collections::{BTreeMap, VecDeque};
use std::ops::Range;

use rangemap::RangeSet;

use super::setting::Setting;
use super::view::Ack;
use crate::evidence::path::{Fate, Packet};
use crate::units::ETHERNET_HEADER;

/// A stretch of more segments than this is missing from the capture, and is kept as one piece.
const MOST_PIECES_AT_ONCE: u64 = 4096;

/// A segment that has not been acknowledged in order.
#[derive(Debug)]
struct Piece {
    bytes: Range<u64>,
    /// When the segment was last sent.
    sent: f64,
    is_resent: bool,
    /// Its time of sending was seen, and is not a guess.
    is_seen: bool,
    is_delivered: bool,
    /// The place of its last transmission in the log.
    entry: Option<usize>,
}

/// What one ACK brought.
#[derive(Debug, Default)]
pub struct Delivery {
    /// The RTTs of the oldest and of the newest segment that it covers, of those that were sent
    /// once.
    pub rtts: Option<(f64, f64)>,
    /// Whether the ACK moved the start of the window.
    pub has_advanced: bool,
}

#[derive(Debug)]
pub struct Flight {
    mss: u64,
    /// The bytes of headers in a frame.
    overhead: u32,
    /// An ACK that comes sooner after a resend is for the first copy.
    shortest_rtt: f64,
    pieces: VecDeque<Piece>,
    sacked: RangeSet<u64>,
    /// The end of what has been acknowledged in order.
    pub acked: u64,
    /// The end of what has been sent.
    pub highest: u64,
    /// The bytes that have been acknowledged in any way.
    pub delivered: u64,
    /// The first transmissions of the transfer.
    pub log: Vec<Packet>,
    log_room: usize,
    /// The places in the log of the transmissions that count as lost, by their first byte.
    presumed_lost: BTreeMap<u64, usize>,
}

impl Flight {
    pub fn new(setting: &Setting, log_room: usize) -> Self {
        Self {
            mss: setting.mss.into(),
            overhead: setting.headers + ETHERNET_HEADER,
            shortest_rtt: 0.98 * setting.rtt().as_nanos_f64() / 1e9,
            pieces: VecDeque::new(),
            sacked: RangeSet::new(),
            acked: 0,
            highest: 0,
            delivered: 0,
            log: Vec::new(),
            log_room,
            presumed_lost: BTreeMap::new(),
        }
    }

    /// The number of items held in memory, apart from the log.
    pub fn weight(&self) -> usize {
        self.pieces.len() + self.sacked.len()
    }

    /// The bytes that have been sent and not acknowledged in any way.
    pub fn in_flight(&self) -> u64 {
        self.highest - self.delivered
    }

    /// When the first unacknowledged segment was last sent.
    pub fn oldest_sent(&self) -> Option<f64> {
        self.pieces.front().map(|piece| piece.sent)
    }

    /// Forgets what is on its way, for a capture that has no ACKs.
    pub fn assume_delivered(&mut self) {
        self.pieces.clear();
        self.acked = self.highest;
        self.delivered = self.highest;
    }

    /// Adds a transmission to the log and returns its index, unless the log is full.
    fn note(&mut self, sent: f64, bytes: &Range<u64>) -> Option<usize> {
        let bytes = (bytes.end - bytes.start).min(self.mss) as u32 + self.overhead;
        if self.log.len() == self.log_room {
            return None;
        }
        self.log.push(Packet { sent, bytes, fate: Fate::Untimed });
        Some(self.log.len() - 1)
    }

    /// Takes new data, which may be a batch of segments.
    pub fn send(&mut self, at: f64, bytes: Range<u64>, is_seen: bool) {
        let length = bytes.end - bytes.start;
        let step = if length > MOST_PIECES_AT_ONCE * self.mss { length } else { self.mss };
        for start in bytes.clone().step_by(step as usize) {
            let bytes = start..bytes.end.min(start + step);
            let entry = self.note(at, &bytes);
            self.pieces.push_back(Piece {
                bytes,
                sent: at,
                is_resent: false,
                is_seen,
                is_delivered: false,
                entry,
            });
        }
        self.highest = bytes.end;
    }

    pub fn resend(&mut self, at: f64, bytes: Range<u64>) {
        let first = self.pieces.partition_point(|piece| piece.bytes.end <= bytes.start);
        let last = self.pieces.partition_point(|piece| piece.bytes.start < bytes.end);
        // A resend may join small segments, but hardly so many.
        let most = 4 * (bytes.end - bytes.start) / self.mss + 64;
        for place in (first..last).take(most as usize) {
            let entry = self.note(at, &self.pieces[place].bytes.clone());
            let piece = &mut self.pieces[place];
            if piece.is_delivered {
                continue;
            }
            if let Some(earlier) = std::mem::replace(&mut piece.entry, entry) {
                self.log[earlier].fate = Fate::Lost;
                self.presumed_lost.insert(piece.bytes.start, earlier);
            }
            piece.sent = at;
            piece.is_resent = true;
        }
    }

    pub fn acknowledge(&mut self, ack: &Ack) -> Delivery {
        // A first block that repeats what is known tells of a segment that came twice (RFC 2883).
        let [first, second, ..] = &ack.sacks;
        if first.end <= ack.up_to || (second.start <= first.start && first.end <= second.end) {
            self.withdraw_losses(first.clone());
        }
        let mut news = Vec::new();
        let has_advanced = ack.up_to > self.acked;
        if has_advanced {
            news.extend(self.sacked.gaps(&(self.acked..ack.up_to)));
            self.sacked.remove(self.acked..ack.up_to);
            self.acked = ack.up_to;
        }
        let in_order = news.len();
        for block in &ack.sacks {
            let block = block.start.max(self.acked)..block.end;
            if !block.is_empty() {
                news.extend(self.sacked.gaps(&block));
                self.sacked.insert(block);
            }
        }
        self.delivered += news.iter().map(|bytes| bytes.end - bytes.start).sum::<u64>();

        let mut timed = Vec::new();
        for bytes in &news[..in_order] {
            self.deliver(bytes, ack.at, &mut timed);
        }
        // Without SACK, what follows a repaired segment arrived long before this ACK.
        if timed.iter().any(|&place| self.pieces[place].is_resent) {
            timed.retain(|&place| self.pieces[place].is_resent);
        }
        for bytes in &news[in_order..] {
            self.deliver(bytes, ack.at, &mut timed);
        }
        timed.sort_unstable();
        let entries = timed.iter().filter_map(|&place| self.pieces[place].entry);
        let newest = entries.clone().max();
        for entry in entries {
            self.log[entry].fate = Fate::Acked { at: ack.at, is_newest: Some(entry) == newest };
        }
        // An RTT is taken only from what was sent once, as TCP does.
        timed.retain(|&place| !self.pieces[place].is_resent);
        let rtt = |place: &usize| ack.at - self.pieces[*place].sent;
        let rtts = timed.first().map(rtt).zip(timed.last().map(rtt));
        while self.pieces.pop_front_if(|piece| piece.bytes.end <= ack.up_to).is_some() {}
        Delivery { rtts, has_advanced }
    }

    /// Marks the pieces that end within `bytes`, and adds the places of those that can be timed.
    fn deliver(&mut self, bytes: &Range<u64>, at: f64, timed: &mut Vec<usize>) {
        let first = self.pieces.partition_point(|piece| piece.bytes.end <= bytes.start);
        let last = self.pieces.partition_point(|piece| piece.bytes.end <= bytes.end);
        for place in first..last {
            let piece = &mut self.pieces[place];
            piece.is_delivered = true;
            if piece.is_resent && at - piece.sent < self.shortest_rtt {
                let bytes = piece.bytes.clone();
                self.withdraw_losses(bytes);
            } else if piece.is_resent || piece.is_seen {
                timed.push(place);
            }
        }
    }

    /// Stops counting the segments in `bytes` as lost, since they were sent again for no reason.
    fn withdraw_losses(&mut self, bytes: Range<u64>) {
        while !bytes.is_empty()
            && let Some((&start, &entry)) = self.presumed_lost.range(bytes.clone()).next()
        {
            self.log[entry].fate = Fate::Untimed;
            self.presumed_lost.remove(&start);
        }
    }
}
