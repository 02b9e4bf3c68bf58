//! Turns the segments at a tap into what the sender did and saw, in the sender's order.
//!
//! At a tap near the receiver, data is seen after it has queued, and an ACK long before the sender
//! sees it. So ACKs are held back here until data shows that the sender has had them, and the time
//! at which data was sent is worked out from its timestamp.

use std::collections::VecDeque;
use std::ops::Range;

use rangemap::RangeMap;

use super::segment::{Segment, Timestamp, lead};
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
pub enum Event {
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
    pub echoes_mark: bool,
    /// Whether the receiver sent data with the ACK.
    pub has_payload: bool,
}

/// The segment that showed data before it to be missing.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
struct Gap {
    at: Moment,
    timestamp: Option<u32>,
}

/// A segment's sequence number, its payload, its identification and its timestamp.
type Fingerprint = (u32, u32, u16, Option<Timestamp>);

#[derive(Debug)]
pub struct View {
    setting: Setting,
    /// The time from the sender to the tap.
    one_way: f64,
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
    /// The latest segments of data, to know a copy of one.
    latest: VecDeque<(Moment, Fingerprint)>,
    is_window_closed: bool,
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
            one_way: setting.rewind().as_secs_f64() / 2.0,
            setting: setting.clone(),
            highest: 0,
            now: f64::MIN,
            gaps: RangeMap::new(),
            held_acks: VecDeque::new(),
            echoed: None,
            quickest: None,
            latest: VecDeque::new(),
            is_window_closed: false,
            copies: 0,
            unseen: 0,
        }
    }

    /// The number of items held in memory.
    pub fn weight(&self) -> usize {
        self.held_acks.len() + self.gaps.len()
    }

    /// A sequence number as an offset in the transfer. It is negative before the capture's start.
    fn place(&self, seq: u32) -> Option<i64> {
        let ahead = lead(seq, self.setting.base.wrapping_add(self.highest as u32));
        if ahead.abs() < FARTHEST { Some(self.highest as i64 + ahead) } else { None }
    }

    /// Whether `segment` repeats one that has just been seen, as a mirrored port does.
    fn is_copy(&mut self, segment: &Segment, is_old: bool) -> bool {
        // Without an identification, only the time tells a copy from a quick resend.
        let soon = if segment.ip_id == 0 { self.setting.rtt() / 2 } else { Span::MAX };
        let soon = soon.min(20 * MILLISECOND);
        let print = (segment.seq, segment.payload, segment.ip_id, segment.options.timestamp);
        while self.latest.pop_front_if(|(at, _)| segment.at.saturating_since(*at) > soon).is_some()
        {
        }
        if is_old && self.latest.iter().any(|(_, known)| *known == print) {
            self.copies += u64::from(segment.payload > 0);
            return true;
        }
        if self.latest.len() == MOST_FINGERPRINTS {
            self.latest.pop_front();
        }
        self.latest.push_back((segment.at, print));
        false
    }

    /// Takes a segment of the sender's.
    pub fn data(&mut self, segment: &Segment, emit: &mut impl FnMut(Event)) {
        if segment.is_reset {
            return;
        }
        if segment.payload == 0 && !segment.is_fin {
            // It is small, and so shows best how soon a segment can get here.
            self.by_timestamp(segment);
            return;
        }
        let Some(start) = self.place(segment.first_byte()) else { return };
        if self.is_copy(segment, start < self.highest as i64) {
            return;
        }
        let within = |at: i64| (at.max(0) as u64).min(self.setting.size);
        let [start, end] = [start, start + i64::from(segment.payload)].map(within);
        // A keep-alive repeats one byte, and a probe of a closed window offers one.
        if segment.payload == 1 && (end == self.highest || self.is_window_closed) {
            return;
        }
        if start > self.highest {
            let timestamp = segment.options.timestamp.map(|it| it.value);
            if self.gaps.len() < MOST_GAPS {
                self.gaps.insert(self.highest..start, Gap { at: segment.at, timestamp });
            }
            // A queue or a policer drops what follows the packet that it has just taken.
            let at = if self.highest == 0 { seconds(segment.at) - self.one_way } else { self.now };
            self.send_up_to(start, at, false, emit);
        }
        let repeated = start..end.min(self.highest);
        let is_late = !repeated.is_empty() && self.is_late(segment, &repeated);
        if is_late && end <= self.highest {
            return;
        }
        let at = self.time_of_sending(segment, emit);
        if !repeated.is_empty() && !is_late {
            self.now = at;
            emit(Event::Resent { at, bytes: repeated });
        }
        self.send_up_to(end, at, true, emit);
    }

    fn send_up_to(&mut self, end: u64, at: f64, is_seen: bool, emit: &mut impl FnMut(Event)) {
        if end > self.highest {
            self.now = self.now.max(at);
            emit(Event::Sent { at: self.now, bytes: self.highest..end, is_seen });
            self.highest = end;
        }
    }

    /// Whether a segment that fills a gap is the first copy, which others have overtaken.
    fn is_late(&mut self, segment: &Segment, bytes: &Range<u64>) -> bool {
        let Some(&gap) = self.gaps.get(&bytes.start) else { return false };
        self.gaps.remove(bytes.clone());
        let is_older = (segment.options.timestamp.zip(gap.timestamp))
            .is_some_and(|(own, others)| lead(own.value, others) < 0);
        // The sender cannot have learnt of the gap in less than a round trip.
        is_older || segment.at.saturating_since(gap.at) < self.setting.rtt() * 3 / 4
    }

    /// When the sender sent a segment. This also hands on the ACKs that it had by then.
    fn time_of_sending(&mut self, segment: &Segment, emit: &mut impl FnMut(Event)) -> f64 {
        let latest = seconds(segment.at) - self.one_way;
        let mut at = latest;
        if self.one_way > 0.0
            && let Some(timestamp) = segment.options.timestamp
        {
            self.release_echoed(timestamp, emit);
            at = self.by_timestamp(segment).unwrap_or(latest);
            // The sender has not yet had an ACK that it does not echo.
            let is_later = |(_, value): &&(Ack, Option<u32>)| {
                value.is_some_and(|it| lead(it, timestamp.echo) > 0)
            };
            let unseen = self.held_acks.front().filter(is_later);
            at = at.min(latest).min(unseen.map_or(latest, |(ack, _)| ack.at));
        }
        self.release_while(|ack, _| ack.at < at, emit);
        at.max(self.now)
    }

    /// When a segment was sent, if it took no less time to get here than the quickest so far.
    fn by_timestamp(&mut self, segment: &Segment) -> Option<f64> {
        let own = segment.options.timestamp?.value;
        let tick = self.setting.tick?.as_secs_f64();
        let latest = seconds(segment.at) - self.one_way;
        let (value, sent) = *self.quickest.get_or_insert((own, latest));
        let at = sent + lead(own, value) as f64 * tick;
        if at >= latest {
            self.quickest = Some((own, latest));
        }
        Some(at.min(latest))
    }

    /// Hands on the ACKs up to the first that has the echoed timestamp.
    fn release_echoed(&mut self, timestamp: Timestamp, emit: &mut impl FnMut(Event)) {
        while self.echoed.is_none_or(|echoed| lead(timestamp.echo, echoed) > 0)
            && let Some(&(_, Some(value))) = self.held_acks.front()
            && lead(timestamp.echo, value) >= 0
        {
            self.release_one(emit);
        }
    }

    fn release_while(
        &mut self,
        is_due: impl Fn(&Ack, usize) -> bool,
        emit: &mut impl FnMut(Event),
    ) {
        while self.held_acks.front().is_some_and(|(ack, _)| is_due(ack, self.held_acks.len())) {
            self.release_one(emit);
        }
    }

    fn release_one(&mut self, emit: &mut impl FnMut(Event)) {
        let Some((mut ack, timestamp)) = self.held_acks.pop_front() else { return };
        self.echoed = timestamp;
        self.now = self.now.max(ack.at);
        ack.at = self.now;
        emit(Event::Ack(ack));
    }

    /// Takes a segment of the receiver's.
    pub fn ack(&mut self, segment: &Segment, emit: &mut impl FnMut(Event)) {
        if segment.is_reset {
            return;
        }
        let Some(up_to @ 0..) = segment.ack.and_then(|ack| self.place(ack)) else { return };
        self.is_window_closed = segment.window == 0;
        let up_to = (up_to as u64).min(self.setting.size);
        if up_to > self.highest + 1 {
            self.unseen += up_to - self.highest;
            self.send_up_to(up_to, seconds(segment.at) - self.one_way, false, emit);
        }
        if up_to > 0 && !self.gaps.is_empty() {
            let passed = self.gaps.overlapping(0..up_to);
            self.unseen += passed.map(|(gap, _)| gap.end.min(up_to) - gap.start).sum::<u64>();
            self.gaps.remove(0..up_to);
        }
        let within = |seq| Some(self.place(seq)?.clamp(0, self.highest as i64) as u64);
        let block = |block: Option<(u32, u32)>| Some(within(block?.0)?..within(block?.1)?);
        let window = match self.setting.scale {
            _ if segment.window == 0 => Some(0),
            Some(_) if segment.is_syn => Some(u64::from(segment.window)),
            Some(scale) => Some(u64::from(segment.window) << scale),
            None => None,
        };
        let ack = Ack {
            at: seconds(segment.at) + self.one_way,
            up_to: up_to.min(self.highest),
            sacks: segment.options.sacks.map(|it| block(it).unwrap_or_default()),
            window,
            echoes_mark: segment.echoes_mark,
            has_payload: segment.payload > 0,
        };
        self.held_acks.push_back((ack, segment.options.timestamp.map(|it| it.value)));
        let most = if self.one_way > 0.0 { MOST_HELD_ACKS } else { 0 };
        self.release_while(|_, held| held > most, emit);
    }

    /// Hands on the ACKs that are still held.
    pub fn finish(&mut self, emit: &mut impl FnMut(Event)) {
        self.release_while(|_, _| true, emit);
    }
}
