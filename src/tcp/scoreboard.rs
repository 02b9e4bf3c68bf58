//! What has become of each segment that is not yet acknowledged.
//!
//! A segment has a number, which is its position in the stream and never changes. Each of its
//! transmissions has a new serial, which is its position in the order of sending.
//!
//! No operation walks the window: each segment is visited a bounded number of times for each time
//! that it is sent.

use std::collections::{BTreeSet, VecDeque};
use std::ops::Range;

use super::sequence::RangeSet;
use crate::units::Moment;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Fate {
    InFlight,
    /// Waiting to be sent again.
    Lost,
    Sacked,
}

/// The latest transmission of a segment.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Transmission {
    /// The position in the order of sending, which tells apart transmissions of one instant.
    pub serial: u64,
    pub at: Moment,
    pub is_retransmit: bool,
}

#[derive(Clone, Debug)]
struct Segment {
    range: Range<u64>,
    sent: Transmission,
    fate: Fate,
}

impl Segment {
    fn is_retransmit_in_flight(&self) -> bool {
        self.sent.is_retransmit && self.fate == Fate::InFlight
    }
}

/// An entry of the timeline: one transmission of the segment with this number.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
struct Entry {
    serial: u64,
    number: u64,
}

/// What one ACK told for the first time.
#[derive(Clone, Copy, Debug, Default)]
pub struct AckDelivery {
    /// Segments that it acknowledged cumulatively, whether or not they were SACKed before.
    pub acked: u32,
    /// Segments that it acknowledged or SACKed, and that were not yet known to have arrived.
    pub delivered: u32,
    pub delivered_bytes: u64,
    /// The ACK cumulatively acknowledged a segment that was sent more than once.
    pub acked_retransmit: bool,
    /// The oldest of the delivered segments that were sent only once.
    pub oldest: Option<Transmission>,
    /// The newest of the delivered segments that were sent only once.
    pub newest: Option<Transmission>,
    /// The oldest and the newest of the segments that were sent only once and that the ACK SACKed.
    pub sacked: Option<[Transmission; 2]>,
    /// The newest of the delivered segments that were sent more than once.
    pub newest_retransmit: Option<Transmission>,
    /// The start of the lowest segment that was sent only once and arrived after a later one
    /// (RFC 8985, section 6.2).
    pub overtaken: Option<u64>,
    /// SND.UNA before the ACK.
    pub una_before: u64,
}

impl AckDelivery {
    /// Counts a newly delivered segment. `highest_before` is the end of the highest segment that
    /// earlier ACKs delivered.
    fn add(&mut self, segment: &Segment, highest_before: u64) {
        let sent = segment.sent;
        self.delivered += 1;
        self.delivered_bytes += segment.range.end - segment.range.start;
        let newest =
            if sent.is_retransmit { &mut self.newest_retransmit } else { &mut self.newest };
        if newest.is_none_or(|newest| newest.serial < sent.serial) {
            *newest = Some(sent);
        }
        if sent.is_retransmit {
            return;
        }
        if segment.range.end < highest_before {
            let start = segment.range.start;
            self.overtaken = Some(self.overtaken.map_or(start, |lowest| lowest.min(start)));
        }
        if segment.fate == Fate::Sacked {
            let [oldest, newest] = self.sacked.get_or_insert([sent; 2]);
            if sent.serial < oldest.serial {
                *oldest = sent;
            }
            if sent.serial > newest.serial {
                *newest = sent;
            }
        }
        if self.oldest.is_none_or(|oldest| oldest.serial > sent.serial) {
            self.oldest = Some(sent);
        }
    }
}

#[derive(Debug, Default)]
pub struct Scoreboard {
    /// The segments from SND.UNA to SND.NXT.
    segments: VecDeque<Segment>,
    /// The number of the segment at SND.UNA.
    first_number: u64,
    /// The transmissions in the order of sending. An entry is stale once its segment has arrived,
    /// is lost or is sent again. Stale entries are dropped when a search meets them.
    timeline: VecDeque<Entry>,
    /// The numbers of the segments that wait to be sent again.
    lost: BTreeSet<u64>,
    sacked_ranges: RangeSet,
    sacked: u32,
    retransmits_in_flight: u32,
    /// The segments that have arrived since the start.
    total_delivered: u64,
    /// The transmissions that have been marked as lost since the start.
    total_lost: u64,
    /// The end of the highest segment that earlier ACKs delivered.
    highest: u64,
    una: u64,
    next: u64,
    next_serial: u64,
    #[cfg(test)]
    pub visits: u64,
}

impl Scoreboard {
    /// SND.UNA: the offset of the first byte that is not acknowledged.
    pub fn una(&self) -> u64 {
        self.una
    }

    /// SND.NXT: the offset of the next new byte to send.
    pub fn next(&self) -> u64 {
        self.next
    }

    pub fn outstanding(&self) -> u32 {
        self.segments.len() as u32
    }

    pub fn sacked(&self) -> u32 {
        self.sacked
    }

    pub fn lost(&self) -> u32 {
        self.lost.len() as u32
    }

    pub fn total_delivered(&self) -> u64 {
        self.total_delivered
    }

    pub fn total_lost(&self) -> u64 {
        self.total_lost
    }

    /// The end of the highest segment that has arrived.
    pub fn highest(&self) -> u64 {
        self.highest
    }

    /// The latest transmission of the segment at SND.UNA.
    pub fn head(&self) -> Option<Transmission> {
        self.segments.front().map(|head| head.sent)
    }

    /// Retransmissions that are neither delivered nor marked as lost.
    pub fn retransmits_in_flight(&self) -> u32 {
        self.retransmits_in_flight
    }

    /// Whether the next advance of SND.UNA may be owed to a retransmission.
    pub fn awaits_retransmit(&self) -> bool {
        self.retransmits_in_flight > 0 || self.head().is_some_and(|head| head.is_retransmit)
    }

    /// RFC 6675's `pipe`, in segments.
    pub fn in_flight(&self) -> u32 {
        self.outstanding() - self.sacked - self.lost()
    }

    /// Records a new segment that ends at `end`.
    pub fn send(&mut self, now: Moment, end: u64) {
        let sent = self.record_transmission(now, self.first_number + self.segments.len() as u64);
        self.segments.push_back(Segment { range: self.next..end, sent, fate: Fate::InFlight });
        self.next = end;
    }

    /// Records that the lowest lost segment is sent again.
    pub fn resend_lost(&mut self, now: Moment) -> Option<Range<u64>> {
        self.lost.first().copied().map(|number| self.resend(now, number))
    }

    /// Records that the highest segment is sent again, unless it has arrived.
    pub fn resend_tail(&mut self, now: Moment) -> Option<Range<u64>> {
        if self.segments.back()?.fate == Fate::Sacked {
            return None;
        }
        Some(self.resend(now, self.first_number + self.segments.len() as u64 - 1))
    }

    fn resend(&mut self, now: Moment, number: u64) -> Range<u64> {
        self.lost.remove(&number);
        let sent = Transmission { is_retransmit: true, ..self.record_transmission(now, number) };
        let segment = self.change(number, |segment| {
            segment.sent = sent;
            segment.fate = Fate::InFlight;
        });
        segment.range.clone()
    }

    /// Changes a segment. Every change of fate goes through here, to keep `retransmits_in_flight`
    /// right.
    fn change(&mut self, number: u64, change: impl FnOnce(&mut Segment)) -> &Segment {
        let before = self.visit(number).is_retransmit_in_flight();
        let segment = &mut self.segments[(number - self.first_number) as usize];
        change(segment);
        self.retransmits_in_flight += u32::from(segment.is_retransmit_in_flight());
        self.retransmits_in_flight -= u32::from(before);
        segment
    }

    fn record_transmission(&mut self, now: Moment, number: u64) -> Transmission {
        let serial = self.next_serial;
        self.next_serial += 1;
        self.timeline.push_back(Entry { serial, number });
        Transmission { serial, at: now, is_retransmit: false }
    }

    /// The segment with this number. Tests count the calls, to check that no operation walks the
    /// window.
    fn visit(&mut self, number: u64) -> &mut Segment {
        #[cfg(test)]
        (self.visits += 1);
        &mut self.segments[(number - self.first_number) as usize]
    }

    /// Takes in an ACK and its SACK blocks, none of which may be above SND.NXT.
    pub fn acknowledge(
        &mut self,
        ack: u64,
        blocks: impl Iterator<Item = Range<u64>>,
    ) -> AckDelivery {
        let mut delivery = AckDelivery { una_before: self.una, ..AckDelivery::default() };
        let highest_before = self.highest;
        self.una = self.una.max(ack);
        self.highest = self.highest.max(ack);
        self.sacked_ranges.forget_until(ack);
        while let Some(segment) = self.segments.pop_front_if(|head| head.range.end <= ack) {
            match segment.fate {
                Fate::Sacked => self.sacked -= 1,
                Fate::Lost | Fate::InFlight => delivery.add(&segment, highest_before),
            }
            self.retransmits_in_flight -= u32::from(segment.is_retransmit_in_flight());
            delivery.acked += 1;
            delivery.acked_retransmit |= segment.sent.is_retransmit;
            self.lost.remove(&self.first_number);
            self.first_number += 1;
        }
        // The ACK may have covered only a part of the first segment.
        if let Some(head) = self.segments.front_mut() {
            head.range.start = self.una;
        }
        let mut fresh = Vec::new();
        for block in blocks {
            let block = block.start.max(self.una)..block.end;
            if !block.is_empty() {
                let merged = self.sacked_ranges.insert(block, |part| fresh.push(part));
                for part in fresh.drain(..) {
                    self.sack(&part, &merged, |segment| delivery.add(segment, highest_before));
                }
            }
        }
        self.drop_stale_entries();
        self.total_delivered += u64::from(delivery.delivered);
        delivery
    }

    /// Marks segments as SACKed, and hands each to `each`. `part` is newly SACKed, and has joined
    /// the SACKed range `merged`. A segment must overlap `part`, and lie wholly within `merged`.
    fn sack(&mut self, part: &Range<u64>, merged: &Range<u64>, mut each: impl FnMut(&Segment)) {
        let from = self.segments.partition_point(|segment| segment.range.end <= part.start);
        for index in from..self.segments.len() {
            let number = self.first_number + index as u64;
            let segment = self.visit(number);
            let Range { start, end } = segment.range;
            if start >= part.end {
                break;
            }
            if merged.start <= start && end <= merged.end && segment.fate != Fate::Sacked {
                each(self.change(number, |segment| segment.fate = Fate::Sacked));
                self.lost.remove(&number);
                self.sacked += 1;
                self.highest = self.highest.max(end);
            }
        }
    }

    /// Drops the stale entries at the front of the timeline.
    fn drop_stale_entries(&mut self) {
        self.oldest_in_flight();
    }

    /// The number and transmission of the segment that has been in flight longest. The stale
    /// entries before it are dropped.
    fn oldest_in_flight(&mut self) -> Option<(u64, Transmission)> {
        while let Some(&entry) = self.timeline.front() {
            if let Some(sent) = self.if_in_flight(entry) {
                return Some((entry.number, sent));
            }
            self.timeline.pop_front();
        }
        None
    }

    /// The latest transmission before the one with this `serial` that is still in flight. The stale
    /// entries between the two are dropped.
    pub fn newest_in_flight_before(&mut self, serial: u64) -> Option<Transmission> {
        let end = self.timeline.partition_point(|entry| entry.serial < serial);
        for index in (0..end).rev() {
            if let Some(sent) = self.if_in_flight(self.timeline[index]) {
                self.timeline.drain(index + 1..end);
                return Some(sent);
            }
        }
        self.timeline.drain(..end);
        None
    }

    /// The transmission that an entry of the timeline stands for, or `None` if the entry is stale.
    fn if_in_flight(&mut self, Entry { serial, number }: Entry) -> Option<Transmission> {
        if number < self.first_number {
            return None;
        }
        let segment = self.visit(number);
        let is_current = segment.fate == Fate::InFlight && segment.sent.serial == serial;
        if is_current { Some(segment.sent) } else { None }
    }

    /// Marks segments as lost, oldest first, and returns the first that `is_lost` spares.
    pub fn lose_while(&mut self, is_lost: impl Fn(Transmission) -> bool) -> Option<Transmission> {
        loop {
            let (number, sent) = self.oldest_in_flight()?;
            if !is_lost(sent) {
                return Some(sent);
            }
            self.lose(number);
        }
    }

    /// Marks the segment at SND.UNA as lost. If it was SACKed, the peer has reneged. Every SACK is
    /// then forgotten, and every segment is lost (RFC 2018, section 8).
    pub fn lose_head(&mut self) {
        let count = match self.segments.front().map(|head| head.fate) {
            None => 0,
            Some(Fate::Sacked) => {
                self.sacked = 0;
                self.sacked_ranges = RangeSet::default();
                self.segments.len() as u64
            }
            Some(_) => 1,
        };
        for number in self.first_number..self.first_number + count {
            self.lose(number);
        }
    }

    fn lose(&mut self, number: u64) {
        self.change(number, |segment| segment.fate = Fate::Lost);
        self.total_lost += u64::from(self.lost.insert(number));
    }

    /// Puts the segments that are marked as lost, and have not been sent again, back in flight.
    pub fn restore_lost(&mut self) {
        let mut restored = Vec::new();
        while let Some(number) = self.lost.pop_first() {
            let segment = self.change(number, |segment| segment.fate = Fate::InFlight);
            restored.push(Entry { serial: segment.sent.serial, number });
        }
        restored.sort_unstable();
        for entry in restored.into_iter().rev() {
            self.timeline.push_front(entry);
        }
    }

    /// The entries held, of every kind.
    #[cfg(test)]
    pub fn footprint(&self) -> usize {
        self.segments.len() + self.timeline.len() + self.lost.len()
    }
}
