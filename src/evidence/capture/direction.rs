//! What the first pass over a capture learns about one direction of a connection.
//!
//! The second pass needs these facts before it begins: how many bytes were sent, in segments of
//! what size, and how far the tap is from each end. A *tap* is a point at which the packets were
//! captured. A *turnaround* is the time from a segment's passing the tap until the answer does,
//! which is the RTT between the tap and the end that answers.

use std::hash::{DefaultHasher, Hash, Hasher};

use super::segment::{CapturedSegment, ahead_by};
use crate::units::{Moment, SECOND, Span};

/// The number of first segments that are remembered, to recognise them at another tap.
const FINGERPRINTS: usize = 8;
/// The number of payload sizes that are counted at one time.
const SIZES: usize = 4;
/// TCP's largest window in bytes (RFC 7323, section 2.3).
const LARGEST_WINDOW: i64 = 1 << 30;
/// The shortest pause before a trailer. A trailer is a few bytes that follow the data after a
/// pause, such as TLS's notice of closing. It does not count as a part of the transfer.
const LONG_PAUSE: Span = SECOND;
/// The most bytes in a trailer.
const LONGEST_TRAILER: u64 = 300;
/// Only a transfer of more bytes than this can have a trailer.
const LEAST_BEFORE_TRAILER: u64 = 10 * LONGEST_TRAILER;

#[derive(Clone, Debug, Default)]
pub struct Direction {
    pub segments: u64,
    /// The number of segments with a payload.
    pub data_segments: u64,
    /// The first SYN in this direction.
    pub syn: Option<Syn>,
    /// The number of SYNs: the first, and those that the timer repeated before an answer came.
    pub syns: u32,
    /// Whether a FIN or a RST went in this direction.
    pub is_closed: bool,
    /// The sequence number of the first byte that the capture has in this direction.
    pub base: u32,
    /// The bytes from `base` to the end of the highest segment.
    pub stream_bytes: u64,
    sizes: [SizeCount; SIZES],
    pub largest_payload: u32,
    /// The length of the IP and TCP headers of the largest segment.
    pub header_bytes: u32,
    /// When new data was last sent in this direction.
    pub last_data: Moment,
    /// The values that `stream_bytes` and `last_data` had before the trailer, if the data so far
    /// ends in one.
    pub before_trailer: Option<(u64, Moment)>,
    /// The least time from a segment in this direction to the peer's answer.
    pub turnaround: Option<Span>,
    /// A segment that awaits its ACK: the end of its sequence numbers, and its time.
    awaited_ack: Option<(u32, Moment)>,
    /// A timestamp that awaits its echo.
    awaited_echo: Option<ClockReading>,
    /// The first and the latest timestamp in this direction.
    pub clock: Option<[ClockReading; 2]>,
    fingerprints: Vec<Fingerprint>,
    /// The tap that saw a segment first, once that segment has shown up at a second tap. Segments
    /// at any other tap are ignored from then on.
    pub only_tap: Option<u64>,
}

/// A size of payload, and about how many segments had it.
#[derive(Clone, Copy, Debug, Default)]
pub struct SizeCount {
    pub size: u32,
    pub count: u32,
}

/// The value of a TCP timestamp (TSval), and when the tap saw it.
#[derive(Clone, Copy, Debug)]
pub struct ClockReading {
    pub value: u32,
    pub at: Moment,
}

/// A hash of a segment's headers, and the tap at which the segment was seen.
#[derive(Clone, Copy, Debug)]
struct Fingerprint {
    hash: u64,
    tap: u64,
}

#[derive(Clone, Copy, Debug)]
pub struct Syn {
    pub at: Moment,
    /// When the SYN was last sent again, or else `at`.
    pub last_at: Moment,
    pub seq: u32,
    pub is_syn_ack: bool,
    pub mss: Option<u16>,
    pub scale: Option<u8>,
    /// Whether the capture kept only a part of the SYN's options.
    pub is_cut: bool,
    /// The time from the SYN to its ACK.
    pub turnaround: Option<Span>,
}

impl Direction {
    /// Takes a segment that went in this direction. `peer` is the other direction.
    pub fn record(&mut self, segment: &CapturedSegment, peer: &mut Self) {
        self.look_for_second_tap(segment);
        if self.ignores_tap(segment.tap) || segment.is_reset {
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
        if segment.payload_bytes > 0 {
            self.record_data(segment);
        }
        if let Some(timestamp) = segment.options.timestamp {
            self.record_timestamp(ClockReading { value: timestamp.value, at: segment.at });
        }
        if let Some(ack) = segment.ack {
            peer.record_answer(segment, ack);
        }
    }

    /// Whether the segments at this tap are copies of those at another.
    pub fn ignores_tap(&self, tap: u64) -> bool {
        self.only_tap.is_some_and(|only_tap| only_tap != tap)
    }

    /// Sets `only_tap` if `segment` is one of the first segments, seen again at another tap.
    fn look_for_second_tap(&mut self, segment: &CapturedSegment) {
        if self.only_tap.is_some() {
            return;
        }
        // The hash is needed only to be stored, or to be compared with one from another tap.
        let knows_other_tap = self.fingerprints.iter().any(|it| it.tap != segment.tap);
        if !knows_other_tap && self.fingerprints.len() == FINGERPRINTS {
            return;
        }
        let mut hasher = DefaultHasher::new();
        (segment.seq, segment.ack, segment.ip_id, segment.options.timestamp).hash(&mut hasher);
        let hash = hasher.finish();
        let original = self.fingerprints.iter().find(|it| it.hash == hash && it.tap != segment.tap);
        self.only_tap = original.map(|it| it.tap);
        if self.fingerprints.len() < FINGERPRINTS {
            self.fingerprints.push(Fingerprint { hash, tap: segment.tap });
        }
    }

    fn record_timestamp(&mut self, reading: ClockReading) {
        let [_, latest] = self.clock.get_or_insert([reading; 2]);
        if ahead_by(reading.value, latest.value) > 0 {
            *latest = reading;
            // A value that is seen for the first time cannot have been echoed yet.
            self.awaited_echo.get_or_insert(reading);
        }
    }

    fn record_syn(&mut self, segment: &CapturedSegment) {
        /// No retransmission timer is as short as this. A SYN that follows the previous one sooner
        /// is a copy of the same packet.
        const SHORTEST_TIMER: Span = Span::from_millis(100);
        let syn = self.syn.get_or_insert(Syn {
            at: segment.at,
            last_at: segment.at,
            seq: segment.seq,
            is_syn_ack: segment.ack.is_some(),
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

    fn record_data(&mut self, segment: &CapturedSegment) {
        self.data_segments += 1;
        if segment.payload_bytes > self.largest_payload {
            self.largest_payload = segment.payload_bytes;
            self.header_bytes = segment.header_bytes;
        }
        self.count_size(segment.payload_bytes);
        let end = segment.first_byte().wrapping_add(segment.payload_bytes);
        let growth = ahead_by(end, self.base.wrapping_add(self.stream_bytes as u32));
        // The segment is a retransmission, or is too far ahead to belong to this connection.
        if growth <= 0 || growth >= LARGEST_WINDOW {
            return;
        }
        if segment.at > self.last_data + LONG_PAUSE && self.stream_bytes > LEAST_BEFORE_TRAILER {
            self.before_trailer.get_or_insert((self.stream_bytes, self.last_data));
        }
        self.stream_bytes += growth as u64;
        self.last_data = segment.at;
        if let Some((before_pause, _)) = self.before_trailer
            && self.stream_bytes - before_pause > LONGEST_TRAILER
        {
            self.before_trailer = None;
        }
        self.awaited_ack.get_or_insert((end, segment.at));
    }

    /// Counts a size of payload, by Misra and Gries's way to find frequent items with few counters.
    fn count_size(&mut self, payload: u32) {
        let known = self.sizes.iter().position(|it| it.size == payload);
        match known.or(self.sizes.iter().position(|it| it.count == 0)) {
            Some(index) => {
                let count = self.sizes[index].count.saturating_add(1);
                self.sizes[index] = SizeCount { size: payload, count };
            }
            None => {
                for counter in &mut self.sizes {
                    counter.count -= 1;
                }
            }
        }
    }

    /// The commonest sizes of payload, with about how often each came.
    pub fn common_sizes(&self) -> impl Iterator<Item = SizeCount> {
        self.sizes.into_iter().filter(|it| it.count > 0)
    }

    /// Measures the turnaround with a segment from the peer that acknowledges up to `ack`.
    ///
    /// One segment can answer the SYN, some data and a timestamp. The time counts from the latest
    /// of those, since the peer cannot have sent the segment before it had them all.
    fn record_answer(&mut self, segment: &CapturedSegment, ack: u32) {
        let mut asked_at = None;
        if let Some(syn) = &mut self.syn
            && syn.turnaround.is_none()
            && ahead_by(ack, syn.seq) > 0
        {
            // A SYN-ACK is timed from the last SYN. A plain ACK is timed from the first copy of a
            // repeated SYN or SYN-ACK, since it may be meant for that one.
            let sent = if self.syns == 1 || segment.is_syn { syn.last_at } else { syn.at };
            syn.turnaround = Some(segment.at.saturating_since(sent));
            asked_at = Some(sent);
        }
        if let Some((_, at)) = self.awaited_ack.take_if(|(end, _)| ahead_by(ack, *end) >= 0) {
            asked_at = Some(at.max(asked_at.unwrap_or(at)));
        }
        if let Some(timestamp) = segment.options.timestamp
            && let Some(ClockReading { at, .. }) =
                self.awaited_echo.take_if(|it| ahead_by(timestamp.echo, it.value) >= 0)
        {
            asked_at = Some(at.max(asked_at.unwrap_or(at)));
        }
        if let Some(time) = asked_at.and_then(|at| segment.at.checked_since(at)) {
            self.turnaround = Some(self.turnaround.map_or(time, |least| least.min(time)));
        }
    }
}
