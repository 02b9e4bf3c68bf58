//! What the first pass learns about one direction of a connection.

use std::hash::{DefaultHasher, Hash, Hasher};

use super::segment::{Segment, lead};
use crate::units::{Moment, SECOND, Span};

/// So many of the first segments are remembered, to find them again at another tap.
const FINGERPRINTS: usize = 8;
/// So many sizes of payload are counted.
const SIZES: usize = 4;
/// A few bytes long after the rest, such as TLS's notice of closing, are no part of a transfer.
const LONG_PAUSE: Span = SECOND;
const LONGEST_TRAILER: u64 = 300;
const LEAST_BEFORE_TRAILER: u64 = 10 * LONGEST_TRAILER;

#[derive(Clone, Debug, Default)]
pub struct Direction {
    pub segments: u64,
    /// The number of segments with a payload.
    pub data_segments: u64,
    /// The first SYN in this direction.
    pub syn: Option<Syn>,
    pub syns: u32,
    pub is_closed: bool,
    /// The sequence number of its first byte, or of the first that the capture has.
    pub base: u32,
    /// The bytes from there to the end of its highest segment.
    pub span: u64,
    /// The commonest sizes of payload, each with about how often it came.
    sizes: [(u32, u32); SIZES],
    pub largest_payload: u32,
    /// The bytes of the headers of its largest segment.
    pub headers: u32,
    /// When new data was last sent in this direction.
    pub last_data: Moment,
    /// Its `span` and `last_data` before a pause, if no more than a few bytes have followed that.
    pub before_trailer: Option<(u64, Moment)>,
    /// The least time from one of its segments to the peer's answer.
    pub turnaround: Option<Span>,
    /// A segment that awaits its ACK: the end of its sequence numbers, and its time.
    awaited_ack: Option<(u32, Moment)>,
    /// A timestamp that awaits its echo, and its time.
    awaited_echo: Option<(u32, Moment)>,
    /// Its first and its latest timestamp, each with its time.
    pub clock: Option<[(u32, Moment); 2]>,
    fingerprints: Vec<(u64, u64)>,
    /// The first of the taps, if its segments are seen at several.
    pub only_tap: Option<u64>,
}

#[derive(Clone, Copy, Debug)]
pub struct Syn {
    pub at: Moment,
    /// When the SYN was last sent again, or else `at`.
    pub last_at: Moment,
    pub seq: u32,
    pub is_answer: bool,
    pub mss: Option<u16>,
    pub scale: Option<u8>,
    /// The capture did not keep all of its options.
    pub is_cut: bool,
    /// The time until its ACK.
    pub turnaround: Option<Span>,
}

impl Direction {
    /// Takes a segment that went in this direction. `peer` is the other direction.
    pub fn record(&mut self, segment: &Segment, peer: &mut Self) {
        if self.is_copy(segment) || segment.is_reset {
            self.is_closed |= segment.is_reset;
            return;
        }
        if self.segments == 0 {
            self.base = segment.first_byte();
        }
        self.segments += 1;
        self.is_closed |= segment.is_fin;
        if segment.is_syn {
            self.record_syn(segment);
        }
        if segment.payload > 0 {
            self.record_data(segment);
        }
        if let Some(timestamp) = segment.options.timestamp {
            let now = (timestamp.value, segment.at);
            // A value that is seen for the first time cannot have been echoed yet.
            if self.clock.is_some_and(|[_, last]| lead(now.0, last.0) > 0) {
                self.awaited_echo.get_or_insert(now);
            }
            let [_, last] = self.clock.get_or_insert([now; 2]);
            if lead(now.0, last.0) > 0 {
                *last = now;
            }
        }
        if let Some(ack) = segment.ack {
            peer.record_answer(segment, ack);
        }
    }

    /// Whether the segment is at another tap than the one at which this direction is followed.
    fn is_copy(&mut self, segment: &Segment) -> bool {
        if let Some(tap) = self.only_tap {
            return segment.tap != tap;
        }
        let is_elsewhere = self.fingerprints.iter().any(|&(_, tap)| tap != segment.tap);
        if !is_elsewhere && self.fingerprints.len() == FINGERPRINTS {
            return false;
        }
        let mut hasher = DefaultHasher::new();
        (segment.seq, segment.ack, segment.ip_id, segment.options.timestamp).hash(&mut hasher);
        let print = hasher.finish();
        let original = self.fingerprints.iter().find(|it| it.0 == print && it.1 != segment.tap);
        self.only_tap = original.map(|&(_, tap)| tap);
        if self.fingerprints.len() < FINGERPRINTS {
            self.fingerprints.push((print, segment.tap));
        }
        self.only_tap.is_some()
    }

    fn record_syn(&mut self, segment: &Segment) {
        /// A SYN that follows its twin sooner than this is a copy, since no timer is so short.
        const SHORTEST_TIMER: Span = Span::from_millis(100);
        let syn = self.syn.get_or_insert(Syn {
            at: segment.at,
            last_at: segment.at,
            seq: segment.seq,
            is_answer: segment.ack.is_some(),
            mss: segment.options.mss,
            scale: segment.options.scale,
            is_cut: segment.options.is_cut,
            turnaround: None,
        });
        if self.syns == 0 || (syn.turnaround.is_none() && segment.at > syn.last_at + SHORTEST_TIMER)
        {
            syn.last_at = segment.at;
            self.syns += 1;
        }
    }

    fn record_data(&mut self, segment: &Segment) {
        self.data_segments += 1;
        if segment.payload > self.largest_payload {
            self.largest_payload = segment.payload;
            self.headers = segment.headers;
        }
        self.count_size(segment.payload);
        let end = segment.first_byte().wrapping_add(segment.payload);
        let growth = lead(end, self.base.wrapping_add(self.span as u32));
        if !(1..1 << 30).contains(&growth) {
            return;
        }
        if segment.at > self.last_data + LONG_PAUSE && self.span > LEAST_BEFORE_TRAILER {
            self.before_trailer.get_or_insert((self.span, self.last_data));
        }
        self.span += growth as u64;
        self.last_data = segment.at;
        if self.before_trailer.is_some_and(|(span, _)| self.span - span > LONGEST_TRAILER) {
            self.before_trailer = None;
        }
        self.awaited_ack.get_or_insert((end, segment.at));
    }

    /// Counts a size of payload, by Misra and Gries's way to find frequent items with few counters.
    fn count_size(&mut self, payload: u32) {
        let known = self.sizes.iter().position(|&(size, _)| size == payload);
        match known.or(self.sizes.iter().position(|&(_, count)| count == 0)) {
            Some(place) => self.sizes[place] = (payload, self.sizes[place].1.saturating_add(1)),
            None => {
                for (_, count) in &mut self.sizes {
                    *count -= 1;
                }
            }
        }
    }

    /// The commonest sizes of payload, with about how often each came.
    pub fn common_sizes(&self) -> impl Iterator<Item = (u32, u32)> {
        self.sizes.into_iter().filter(|&(_, count)| count > 0)
    }

    /// Takes a segment of the peer's that acknowledges up to `ack`.
    fn record_answer(&mut self, segment: &Segment, ack: u32) {
        let mut asked_at = None;
        if let Some(syn) = &mut self.syn
            && syn.turnaround.is_none()
            && lead(ack, syn.seq) > 0
        {
            // An answer to a repeated SYN may be meant for the first.
            let sent = if self.syns == 1 || segment.is_syn { syn.last_at } else { syn.at };
            syn.turnaround = Some(segment.at.saturating_since(sent));
            asked_at = Some(sent);
        }
        if let Some((_, at)) = self.awaited_ack.take_if(|(end, _)| lead(ack, *end) >= 0) {
            asked_at = asked_at.max(Some(at));
        }
        if let Some(timestamp) = segment.options.timestamp
            && let Some((_, at)) =
                self.awaited_echo.take_if(|(it, _)| lead(timestamp.echo, *it) >= 0)
        {
            asked_at = asked_at.max(Some(at));
        }
        if let Some(time) = asked_at.and_then(|at| segment.at.checked_since(at)) {
            self.turnaround = Some(self.turnaround.map_or(time, |least| least.min(time)));
        }
    }
}
