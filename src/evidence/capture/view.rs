//! Turns the segments at a tap into what the sender did and saw, in the sender's order.
//!
//! A *tap* is the point at which the packets were captured. At a tap near the receiver, data is
//! seen after it has queued, and an ACK long before the sender sees it. So ACKs are held back here
//! until data shows that the sender has had them, and the time at which data was sent is worked out
//! from its timestamp.
//!
//! A *gap* is a range of bytes that the tap has not seen, although it has seen later ones. Those
//! bytes were lost before the tap, were overtaken, or were missed by the capture.

use std::collections::VecDeque;
use std::ops::Range;

use rangemap::RangeMap;

use super::segment::{CapturedSegment, Timestamp, ahead_by};
use super::setting::Setting;
use crate::units::{MILLISECOND, Moment, Span};

/// A sequence number that is further from the highest than this belongs to no real window.
const FARTHEST: i64 = 1 << 30;
const MOST_FINGERPRINTS: usize = 256;
const MOST_GAPS: usize = 10_000;
const MOST_HELD_ACKS: usize = 100_000;

/// Something that the sender did or saw. Times are in seconds, and bytes count from the transfer's
/// first.
#[derive(Clone, Debug)]
pub enum SenderEvent {
    /// New data. `is_seen` is false if the capture lacks it, and later segments imply it.
    Sent {
        at: f64,
        bytes: Range<u64>,
        is_seen: bool,
    },
    Resent {
        at: f64,
        bytes: Range<u64>,
    },
    Ack(Ack),
}

#[derive(Clone, Debug)]
pub struct Ack {
    pub at: f64,
    pub up_to: u64,
    /// The SACK blocks. An empty range stands for no block.
    pub sacks: [Range<u64>; 4],
    /// The receiver's window in bytes, if its scale is known or the window is zero.
    pub window: Option<u64>,
    /// Whether the ACK echoes an ECN mark.
    pub has_ece: bool,
    /// Whether the receiver sent data with the ACK.
    pub has_payload: bool,
}

/// The time and the timestamp of the segment that revealed a gap.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
struct Gap {
    at: Moment,
    timestamp: Option<u32>,
}

/// The fields in which a copy of a segment equals the original.
#[derive(Debug, PartialEq, Eq)]
struct Fingerprint {
    seq: u32,
    payload_bytes: u32,
    ip_id: u16,
    timestamp: Option<Timestamp>,
}

#[derive(Debug)]
pub struct View {
    setting: Setting,
    /// The time from the sender to the tap. It is zero for a capture at the sender.
    one_way: f64,
    /// The end of the data that has been sent, as an offset in the transfer.
    highest: u64,
    /// The time of the latest event.
    now: f64,
    gaps: RangeMap<u64, Gap>,
    /// The ACKs that the sender may not have had yet, each with its timestamp.
    held_acks: VecDeque<(Ack, Option<u32>)>,
    /// The latest timestamp of an ACK that the sender is known to have had.
    echoed: Option<u32>,
    /// The timestamp of the segment that was on its way for the shortest time, and when it was
    /// sent.
    quickest: Option<(u32, f64)>,
    /// The latest segments of data, by which a copy of one is recognised.
    recent: VecDeque<(Moment, Fingerprint)>,
    is_window_closed: bool,
    /// The number of data segments that were captured twice.
    pub copies: u64,
    /// The bytes that the capture lacks although they were delivered.
    pub unseen: u64,
}

fn seconds(at: Moment) -> f64 {
    at.since_origin().as_secs_f64()
}

impl View {
    pub fn new(setting: &Setting) -> Self {
        Self {
            one_way: setting.sender_side_rtt().as_secs_f64() / 2.0,
            setting: setting.clone(),
            highest: 0,
            now: f64::MIN,
            gaps: RangeMap::new(),
            held_acks: VecDeque::new(),
            echoed: None,
            quickest: None,
            recent: VecDeque::new(),
            is_window_closed: false,
            copies: 0,
            unseen: 0,
        }
    }

    /// The number of items held in memory.
    pub fn held_items(&self) -> usize {
        self.held_acks.len() + self.gaps.len()
    }

    /// A sequence number as an offset in the transfer. It is negative before the capture's start,
    /// and `None` if the number is outside any possible window.
    fn offset_of(&self, seq: u32) -> Option<i64> {
        let ahead = ahead_by(seq, self.setting.base.wrapping_add(self.highest as u32));
        if ahead.abs() < FARTHEST { Some(self.highest as i64 + ahead) } else { None }
    }

    /// Returns whether `segment` is a copy of one that has just been seen, as from a mirrored port.
    /// A copy is counted, and any other segment is remembered. `is_old` says that the segment
    /// begins within the data that has been sent.
    fn check_for_copy(&mut self, segment: &CapturedSegment, is_old: bool) -> bool {
        // Without an IP identification, only the time tells a copy from a quick resend.
        let max_age = if segment.ip_id == 0 { self.setting.rtt() / 2 } else { Span::MAX };
        let max_age = max_age.min(20 * MILLISECOND);
        let fingerprint = Fingerprint {
            seq: segment.seq,
            payload_bytes: segment.payload_bytes,
            ip_id: segment.ip_id,
            timestamp: segment.options.timestamp,
        };
        while self.recent.front().is_some_and(|(at, _)| segment.at.saturating_since(*at) > max_age)
        {
            self.recent.pop_front();
        }
        if is_old && self.recent.iter().any(|(_, known)| *known == fingerprint) {
            self.copies += u64::from(segment.payload_bytes > 0);
            return true;
        }
        if self.recent.len() == MOST_FINGERPRINTS {
            self.recent.pop_front();
        }
        self.recent.push_back((segment.at, fingerprint));
        false
    }

    /// Takes a segment from the sender.
    pub fn handle_data(&mut self, segment: &CapturedSegment, emit: &mut impl FnMut(SenderEvent)) {
        if segment.is_reset {
            return;
        }
        if segment.payload_bytes == 0 && !segment.is_fin {
            // A segment without data is small, and so shows best how soon a segment can reach the
            // tap. The call only updates `quickest`.
            self.time_by_timestamp(segment);
            return;
        }
        let Some(start) = self.offset_of(segment.first_byte()) else { return };
        if self.check_for_copy(segment, start < self.highest as i64) {
            return;
        }
        let within = |at: i64| (at.max(0) as u64).min(self.setting.size);
        let [start, end] = [start, start + i64::from(segment.payload_bytes)].map(within);
        // A keep-alive repeats one byte, and a probe of a closed window offers one.
        if segment.payload_bytes == 1 && (end == self.highest || self.is_window_closed) {
            return;
        }
        if start > self.highest {
            let timestamp = segment.options.timestamp.map(|it| it.value);
            if self.gaps.len() < MOST_GAPS {
                self.gaps.insert(self.highest..start, Gap { at: segment.at, timestamp });
            }
            // The missing data counts as sent at the time of the latest event, because a queue or
            // a policer drops what closely follows the packet that it has just taken.
            let at = if self.highest == 0 { seconds(segment.at) - self.one_way } else { self.now };
            self.send_up_to(start, at, false, emit);
        }
        let repeated = start..end.min(self.highest);
        let filled_gap = self.fill_gap(&repeated);
        let is_late = filled_gap.is_some_and(|gap| self.was_overtaken(segment, gap));
        if is_late && end <= self.highest {
            return;
        }
        let at = self.time_of_sending(segment, emit);
        if !repeated.is_empty() && !is_late {
            self.now = at;
            emit(SenderEvent::Resent { at, bytes: repeated });
        }
        self.send_up_to(end, at, true, emit);
    }

    /// Emits the bytes from `highest` to `end` as new data, if there are any.
    fn send_up_to(&mut self, end: u64, at: f64, is_seen: bool, emit: &mut impl FnMut(SenderEvent)) {
        if end > self.highest {
            self.now = self.now.max(at);
            emit(SenderEvent::Sent { at: self.now, bytes: self.highest..end, is_seen });
            self.highest = end;
        }
    }

    /// If `bytes` begin within a gap, removes them from the gaps and returns that gap.
    fn fill_gap(&mut self, bytes: &Range<u64>) -> Option<Gap> {
        if bytes.is_empty() {
            return None;
        }
        let gap = *self.gaps.get(&bytes.start)?;
        self.gaps.remove(bytes.clone());
        Some(gap)
    }

    /// Whether a segment that fills `gap` is the original, which later segments have overtaken, and
    /// not a retransmission.
    fn was_overtaken(&self, segment: &CapturedSegment, gap: Gap) -> bool {
        let is_older = (segment.options.timestamp.zip(gap.timestamp))
            .is_some_and(|(timestamp, revealing)| ahead_by(timestamp.value, revealing) < 0);
        // The sender cannot have learnt of the gap in less than a round trip.
        is_older || segment.at.saturating_since(gap.at) < self.setting.rtt() * 3 / 4
    }

    /// When the sender sent a segment. This also emits the ACKs that the sender had by then.
    fn time_of_sending(
        &mut self,
        segment: &CapturedSegment,
        emit: &mut impl FnMut(SenderEvent),
    ) -> f64 {
        let latest_possible = seconds(segment.at) - self.one_way;
        let mut at = latest_possible;
        if self.one_way > 0.0
            && let Some(timestamp) = segment.options.timestamp
        {
            self.release_echoed(timestamp, emit);
            at = self.time_by_timestamp(segment).unwrap_or(latest_possible);
            at = at.min(latest_possible);
            // An ACK whose timestamp is newer than the echo reached the sender after it had sent
            // this segment.
            if let Some((ack, Some(value))) = self.held_acks.front()
                && ahead_by(*value, timestamp.echo) > 0
            {
                at = at.min(ack.at);
            }
        }
        self.release_while(|ack, _| ack.at < at, emit);
        at.max(self.now)
    }

    /// When a segment was sent, by how far its timestamp is ahead of that of `quickest`, which is
    /// taken to have met no queue. A segment that was at least as quick becomes the new `quickest`.
    fn time_by_timestamp(&mut self, segment: &CapturedSegment) -> Option<f64> {
        let timestamp = segment.options.timestamp?.value;
        let tick = self.setting.tick?.as_secs_f64();
        let latest_possible = seconds(segment.at) - self.one_way;
        let (quickest_timestamp, quickest_sent) =
            *self.quickest.get_or_insert((timestamp, latest_possible));
        let at = quickest_sent + ahead_by(timestamp, quickest_timestamp) as f64 * tick;
        if at >= latest_possible {
            self.quickest = Some((timestamp, latest_possible));
        }
        Some(at.min(latest_possible))
    }

    /// Emits the held ACKs up to the first that has the echoed timestamp.
    fn release_echoed(&mut self, timestamp: Timestamp, emit: &mut impl FnMut(SenderEvent)) {
        while self.echoed.is_none_or(|echoed| ahead_by(timestamp.echo, echoed) > 0)
            && let Some(&(_, Some(value))) = self.held_acks.front()
            && ahead_by(timestamp.echo, value) >= 0
        {
            self.release_one(emit);
        }
    }

    /// Emits the oldest held ACK while `is_due`, which gets that ACK and the number that are held.
    fn release_while(
        &mut self,
        is_due: impl Fn(&Ack, usize) -> bool,
        emit: &mut impl FnMut(SenderEvent),
    ) {
        while self.held_acks.front().is_some_and(|(ack, _)| is_due(ack, self.held_acks.len())) {
            self.release_one(emit);
        }
    }

    fn release_one(&mut self, emit: &mut impl FnMut(SenderEvent)) {
        let Some((mut ack, timestamp)) = self.held_acks.pop_front() else { return };
        self.echoed = timestamp;
        self.now = self.now.max(ack.at);
        ack.at = self.now;
        emit(SenderEvent::Ack(ack));
    }

    /// Takes a segment from the receiver.
    pub fn handle_ack(&mut self, segment: &CapturedSegment, emit: &mut impl FnMut(SenderEvent)) {
        if segment.is_reset {
            return;
        }
        let Some(up_to @ 0..) = segment.ack.and_then(|ack| self.offset_of(ack)) else { return };
        self.is_window_closed = segment.window == 0;
        let up_to = (up_to as u64).min(self.setting.size);
        // An ACK for data that the tap never saw shows that the capture missed the data. One byte
        // more is allowed for, since a probe of a closed window is not counted as sent.
        if up_to > self.highest + 1 {
            self.unseen += up_to - self.highest;
            self.send_up_to(up_to, seconds(segment.at) - self.one_way, false, emit);
        }
        if up_to > 0 && !self.gaps.is_empty() {
            let passed = self.gaps.overlapping(0..up_to);
            self.unseen += passed.map(|(gap, _)| gap.end.min(up_to) - gap.start).sum::<u64>();
            self.gaps.remove(0..up_to);
        }
        let within = |seq| Some(self.offset_of(seq)?.clamp(0, self.highest as i64) as u64);
        let offsets = |block: Option<(u32, u32)>| {
            let (start, end) = block?;
            Some(within(start)?..within(end)?)
        };
        let ack = Ack {
            at: seconds(segment.at) + self.one_way,
            up_to: up_to.min(self.highest),
            sacks: segment.options.sacks.map(|block| offsets(block).unwrap_or_default()),
            window: self.window_bytes(segment),
            has_ece: segment.has_ece,
            has_payload: segment.payload_bytes > 0,
        };
        self.held_acks.push_back((ack, segment.options.timestamp.map(|it| it.value)));
        // At the sender, ACKs are in the right order already and none is held.
        let most_held = if self.one_way > 0.0 { MOST_HELD_ACKS } else { 0 };
        self.release_while(|_, held| held > most_held, emit);
    }

    /// The window that a segment from the receiver offers, unless its unknown scale matters.
    fn window_bytes(&self, segment: &CapturedSegment) -> Option<u64> {
        if segment.window == 0 {
            return Some(0);
        }
        let scale = self.setting.scale?;
        let window = u64::from(segment.window);
        // The window in a SYN is never scaled (RFC 7323, section 2.2).
        Some(if segment.is_syn { window } else { window << scale })
    }

    /// Emits the ACKs that are still held.
    pub fn finish(&mut self, emit: &mut impl FnMut(SenderEvent)) {
        self.release_while(|_, _| true, emit);
    }
}
