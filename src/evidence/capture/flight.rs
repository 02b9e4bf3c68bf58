//! The data that is in flight, and what became of each packet.
//!
//! This is a scoreboard like the sender's own, with a [`Piece`] for each unacknowledged segment. It
//! also writes the *log*, from which the path is estimated: a [`SentSegment`] for each
//! transmission. A transmission counts as lost once its segment is sent again, unless an ACK later
//! shows that the resend was spurious. Times are in seconds, and bytes count from the transfer's
//! first.

use std::collections::{BTreeMap, VecDeque};
use std::ops::Range;

use rangemap::RangeSet;

use super::setting::Setting;
use super::view::Ack;
use crate::evidence::path::{Fate, SentSegment};
use crate::units::ETHERNET_HEADER;

/// New data of more segments than this at once is a stretch that the capture missed. It is kept as
/// one piece.
const MOST_PIECES_AT_ONCE: u64 = 4096;

/// A segment that has not been acknowledged in order.
#[derive(Debug)]
struct Piece {
    bytes: Range<u64>,
    /// When the segment was last sent.
    sent: f64,
    is_resent: bool,
    /// Whether the capture has the segment. If not, `sent` is a guess.
    is_seen: bool,
    is_delivered: bool,
    /// The index in the log of the segment's last transmission, if the log had room for it.
    log_index: Option<usize>,
}

/// What one ACK brought.
#[derive(Debug, Default)]
pub struct CapturedDelivery {
    /// The RTTs of the oldest and of the newest segment that the ACK newly covers. Only segments
    /// that were sent once count.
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
    /// The transmissions in order, resends included, until there are `log_room` of them.
    pub log: Vec<SentSegment>,
    log_room: usize,
    /// The indices in the log of the transmissions that count as lost, by their first byte.
    presumed_lost: BTreeMap<u64, usize>,
    /// Whether there was a resend that no ACK can show to be spurious, because it was not the
    /// segment's first or the log does not have the segment.
    has_lasting_loss: bool,
}

impl Flight {
    pub fn new(setting: &Setting, log_room: usize) -> Self {
        Self {
            mss: setting.mss.into(),
            overhead: setting.header_bytes + ETHERNET_HEADER,
            shortest_rtt: 0.98 * setting.rtt().as_nanos_f64() / 1e9,
            pieces: VecDeque::new(),
            sacked: RangeSet::new(),
            acked: 0,
            highest: 0,
            delivered: 0,
            log: Vec::new(),
            log_room,
            presumed_lost: BTreeMap::new(),
            has_lasting_loss: false,
        }
    }

    /// The number of items held in memory, apart from the log.
    pub fn held_items(&self) -> usize {
        self.pieces.len() + self.sacked.len()
    }

    /// The bytes that have been sent and not acknowledged in any way.
    pub fn in_flight(&self) -> u64 {
        self.highest - self.delivered
    }

    /// Whether anything was resent, and no ACK has shown that this was spurious.
    pub fn has_lost(&self) -> bool {
        self.has_lasting_loss || !self.presumed_lost.is_empty()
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
    fn log_transmission(&mut self, sent: f64, bytes: &Range<u64>) -> Option<usize> {
        let bytes = (bytes.end - bytes.start).min(self.mss) as u32 + self.overhead;
        if self.log.len() == self.log_room {
            return None;
        }
        self.log.push(SentSegment { sent, bytes, fate: Fate::Untimed });
        Some(self.log.len() - 1)
    }

    /// Takes new data, which may be a batch of segments.
    pub fn send(&mut self, at: f64, bytes: Range<u64>, is_seen: bool) {
        let length = bytes.end - bytes.start;
        let step = if length > MOST_PIECES_AT_ONCE * self.mss { length } else { self.mss };
        for start in bytes.clone().step_by(step as usize) {
            let bytes = start..bytes.end.min(start + step);
            let log_index = self.log_transmission(at, &bytes);
            self.pieces.push_back(Piece {
                bytes,
                sent: at,
                is_resent: false,
                is_seen,
                is_delivered: false,
                log_index,
            });
        }
        self.highest = bytes.end;
    }

    pub fn resend(&mut self, at: f64, bytes: Range<u64>) {
        let first = self.pieces.partition_point(|piece| piece.bytes.end <= bytes.start);
        let last = self.pieces.partition_point(|piece| piece.bytes.start < bytes.end);
        self.has_lasting_loss |= first >= last;
        // A resend may join several small segments, but hardly more than this.
        let most_pieces = 4 * (bytes.end - bytes.start) / self.mss + 64;
        for index in (first..last).take(most_pieces as usize) {
            let log_index = self.log_transmission(at, &self.pieces[index].bytes.clone());
            let piece = &mut self.pieces[index];
            if piece.is_delivered {
                continue;
            }
            self.has_lasting_loss |= piece.is_resent || piece.log_index.is_none();
            if let Some(earlier) = piece.log_index {
                self.log[earlier].fate = Fate::Lost;
                self.presumed_lost.insert(piece.bytes.start, earlier);
            }
            piece.log_index = log_index;
            piece.sent = at;
            piece.is_resent = true;
        }
    }

    pub fn acknowledge(&mut self, ack: &Ack) -> CapturedDelivery {
        // The first block is a D-SACK if it is below the cumulative ACK or within the second block
        // (RFC 2883). It then reports a segment that arrived twice, and so was not lost.
        let [first, second, ..] = &ack.sacks;
        if first.end <= ack.up_to || (second.start <= first.start && first.end <= second.end) {
            self.withdraw_losses(first.clone());
        }
        // `newly_acked` gets the ranges that the cumulative ACK adds, and then those from SACKs.
        let mut newly_acked = Vec::new();
        let has_advanced = ack.up_to > self.acked;
        if has_advanced {
            newly_acked.extend(self.sacked.gaps(&(self.acked..ack.up_to)));
            self.sacked.remove(self.acked..ack.up_to);
            self.acked = ack.up_to;
        }
        let in_order = newly_acked.len();
        for block in &ack.sacks {
            let block = block.start.max(self.acked)..block.end;
            if !block.is_empty() {
                newly_acked.extend(self.sacked.gaps(&block));
                self.sacked.insert(block);
            }
        }
        self.delivered += newly_acked.iter().map(|bytes| bytes.end - bytes.start).sum::<u64>();

        let mut timed = Vec::new();
        for bytes in &newly_acked[..in_order] {
            self.deliver(bytes, ack.at, &mut timed);
        }
        // If the ACK covers a resent segment, only resent segments are timed. Without SACK, the
        // data that follows a repaired hole arrived long before this ACK.
        if timed.iter().any(|&index| self.pieces[index].is_resent) {
            timed.retain(|&index| self.pieces[index].is_resent);
        }
        for bytes in &newly_acked[in_order..] {
            self.deliver(bytes, ack.at, &mut timed);
        }
        timed.sort_unstable();
        let log_indices = timed.iter().filter_map(|&index| self.pieces[index].log_index);
        let newest = log_indices.clone().max();
        for log_index in log_indices {
            self.log[log_index].fate =
                Fate::Acked { at: ack.at, is_newest: Some(log_index) == newest };
        }
        // An RTT is taken only from what was sent once, as TCP does.
        timed.retain(|&index| !self.pieces[index].is_resent);
        let rtt = |index: &usize| ack.at - self.pieces[*index].sent;
        let rtts = timed.first().map(rtt).zip(timed.last().map(rtt));
        while self.pieces.front().is_some_and(|piece| piece.bytes.end <= ack.up_to) {
            self.pieces.pop_front();
        }
        CapturedDelivery { rtts, has_advanced }
    }

    /// Marks the pieces that end within `bytes` as delivered. The indices of those that the ACK can
    /// be timed against are added to `timed`.
    fn deliver(&mut self, bytes: &Range<u64>, at: f64, timed: &mut Vec<usize>) {
        let first = self.pieces.partition_point(|piece| piece.bytes.end <= bytes.start);
        let last = self.pieces.partition_point(|piece| piece.bytes.end <= bytes.end);
        for index in first..last {
            let piece = &mut self.pieces[index];
            piece.is_delivered = true;
            if piece.is_resent && at - piece.sent < self.shortest_rtt {
                let bytes = piece.bytes.clone();
                self.withdraw_losses(bytes);
            } else if piece.is_resent || piece.is_seen {
                timed.push(index);
            }
        }
    }

    /// Stops counting the segments in `bytes` as lost, since they were sent again for no reason.
    fn withdraw_losses(&mut self, bytes: Range<u64>) {
        while !bytes.is_empty()
            && let Some((&start, &log_index)) = self.presumed_lost.range(bytes.clone()).next()
        {
            self.log[log_index].fate = Fate::Untimed;
            self.presumed_lost.remove(&start);
        }
    }
}
