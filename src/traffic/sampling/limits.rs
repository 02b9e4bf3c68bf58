//! Divides a transfer's time among the limits that held it back, for `limited_by`.
//!
//! Each sample says what the sender waits for. That is the limit, unless a link was full for about a
//! round trip: then the limit is the network.

use std::collections::BTreeMap;
use std::ops::Range;

use super::sample::{Hold, Sample, SenderCounters};
use crate::metric::{Limit, Waits};
use crate::traffic::loads::Load;
use crate::units::{Moment, Span};

/// A link that is busy for this share of a slice is full.
const FULL: f64 = 0.9;
/// A flow whose payload is this share of a link's bytes has the link to itself.
const ALONE: f64 = 0.75;
/// The ACKs of a flow are at most this share of its payload.
const ACKS: f64 = 0.15;
const SHORTEST_SLICE: Span = Span::from_millis(20);
/// With more slices than this, neighbours are joined.
const MOST_SLICES: usize = 512;

/// What a flow's connections have waited for, and when. Times are on the run's clock.
#[derive(Debug)]
pub struct WaitLog {
    /// Whether the application sends when it likes, so that a pause between its writes is a limit.
    has_own_pace: bool,
    base_rtt: Span,
    slice_length: Span,
    slices: Vec<Slice>,
    connections: BTreeMap<u32, ConnectionWaits>,
}

/// What a connection waits for. It tells more apart than a [`Limit`] does.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Wait {
    /// The handshake, or the next round of slow start.
    SlowStart,
    /// A window that has left slow start without a loss.
    EarlyWindow,
    Repair,
    /// A window that a loss has reduced.
    ReducedWindow,
    Receiver,
    SendBuffer,
    Application,
}

/// The time spent on each [`Wait`].
#[derive(Clone, Copy, Debug, Default)]
struct Times([Span; Wait::ALL.len()]);

/// What the flow's connections waited for during about a round trip.
#[derive(Debug)]
struct Slice {
    span: Range<Moment>,
    times: Times,
    acked_bytes: u64,
}

/// One connection, as of its latest sample.
#[derive(Debug)]
struct ConnectionWaits {
    at: Moment,
    counters: SenderCounters,
    has_lost: bool,
    times: Times,
    /// The time since it last sent new data, if it has had nothing to send. Whose time that is
    /// shows only when it sends again or closes.
    pause: Option<Pause>,
}

#[derive(Debug)]
struct Pause {
    since: Moment,
    /// The last time at which data was still on its way.
    in_flight_until: Moment,
}

impl WaitLog {
    pub fn new(base_rtt: Span, has_own_pace: bool) -> Self {
        let slice_length = base_rtt.max(SHORTEST_SLICE);
        Self {
            has_own_pace,
            base_rtt,
            slice_length,
            slices: Vec::new(),
            connections: BTreeMap::new(),
        }
    }

    /// Takes the sample of a connection at `t`, which stands for the time since its last one.
    pub fn record(&mut self, connection: u32, t: Moment, sample: &Sample) {
        let Some(hold) = sample.hold else { return };
        let counters = sample.counters;
        let first = || ConnectionWaits {
            at: t,
            counters,
            has_lost: false,
            times: Times::default(),
            pause: None,
        };
        let mut progress = self.connections.remove(&connection).unwrap_or_else(first);
        let has_resent = counters.retransmits > progress.counters.retransmits;
        progress.has_lost |= hold == Hold::Recovery || (sample.established && has_resent);
        let span = progress.at..t.max(progress.at);
        self.slice_at(span.start).acked_bytes +=
            counters.acked_bytes.saturating_sub(progress.counters.acked_bytes);

        let has_sent = counters.sent_bytes > progress.counters.sent_bytes;
        if has_sent && let Some(pause) = progress.pause.take() {
            if self.has_own_pace && progress.counters.sent_bytes > 0 {
                self.count(&mut progress, pause.since..span.start, Wait::Application);
            } else {
                self.end_last_flight(&mut progress, pause, false);
            }
        }
        let wait = match hold {
            Hold::Handshake if counters.retransmits > 0 => Some(Wait::Repair),
            Hold::Handshake => Some(Wait::SlowStart),
            Hold::Recovery => Some(Wait::Repair),
            Hold::SlowStart | Hold::Window if progress.has_lost => Some(Wait::ReducedWindow),
            Hold::SlowStart => Some(Wait::SlowStart),
            Hold::Window => Some(Wait::EarlyWindow),
            Hold::Receiver => Some(Wait::Receiver),
            Hold::SendBuffer => Some(Wait::SendBuffer),
            Hold::NoData if has_resent => Some(Wait::Repair),
            Hold::NoData => None,
        };
        match wait {
            Some(wait) => {
                if let Some(pause) = progress.pause.take() {
                    self.end_last_flight(&mut progress, pause, wait == Wait::Repair);
                }
                self.count(&mut progress, span.clone(), wait);
            }
            None => {
                let pause = progress
                    .pause
                    .get_or_insert(Pause { since: span.start, in_flight_until: span.start });
                if sample.has_unacked || counters.acked_bytes > progress.counters.acked_bytes {
                    pause.in_flight_until = span.end;
                }
            }
        }
        progress.at = span.end;
        progress.counters = counters;
        self.connections.insert(connection, progress);
    }

    /// The last flight waits for nothing, and belongs to whatever made the rest so slow. If a part of
    /// it `was_lost`, the time beyond a round trip went into finding that out.
    fn end_last_flight(&mut self, progress: &mut ConnectionWaits, pause: Pause, was_lost: bool) {
        let Pause { since, in_flight_until } = pause;
        let due =
            if was_lost { in_flight_until.min(since + self.base_rtt) } else { in_flight_until };
        let longest = Wait::ALL.into_iter().rev().max_by_key(|&it| progress.times.0[it as usize]);
        self.count(progress, since..due, longest.unwrap_or(Wait::SlowStart));
        self.count(progress, due..in_flight_until, Wait::Repair);
    }

    fn count(&mut self, progress: &mut ConnectionWaits, span: Range<Moment>, wait: Wait) {
        progress.times.0[wait as usize] += span.end - span.start;
        let mut t = span.start;
        while t < span.end {
            let slice = self.slice_at(t);
            let end = slice.span.end.min(span.end);
            slice.times.0[wait as usize] += end - t;
            t = end;
        }
    }

    /// The slices follow each other from the flow's first sample on.
    fn slice_at(&mut self, t: Moment) -> &mut Slice {
        while self.slices.last().is_none_or(|last| last.span.end <= t) {
            if self.slices.len() == MOST_SLICES {
                self.join_neighbours();
            }
            let start = self.slices.last().map_or(t, |last| last.span.end);
            let span = start..start + self.slice_length;
            self.slices.push(Slice { span, times: Times::default(), acked_bytes: 0 });
        }
        let place = self.slices.partition_point(|slice| slice.span.end <= t);
        &mut self.slices[place]
    }

    fn join_neighbours(&mut self) {
        self.slice_length = 2 * self.slice_length;
        let mut all = std::mem::take(&mut self.slices).into_iter();
        while let (Some(mut first), Some(second)) = (all.next(), all.next()) {
            first.span.end = second.span.end;
            for (time, more) in first.times.0.iter_mut().zip(second.times.0) {
                *time += more;
            }
            first.acked_bytes += second.acked_bytes;
            self.slices.push(first);
        }
    }

    pub fn close(&mut self, connection: u32) {
        if let Some(mut progress) = self.connections.remove(&connection)
            && let Some(pause) = progress.pause.take()
        {
            self.end_last_flight(&mut progress, pause, false);
        }
    }

    /// The time under each limit. `loads` gives the busiest link on the way there and on the way back.
    ///
    /// An algorithm that `measures_path`, as BBR does, sends what it takes the path to carry, so
    /// after slow start its window stands for the network.
    pub fn finish(
        &mut self,
        measures_path: bool,
        loads: impl Fn(&Range<Moment>) -> [Load; 2],
    ) -> Waits {
        while let Some(&connection) = self.connections.keys().next() {
            self.close(connection);
        }
        let mut total = Waits::default();
        for Slice { span, times, acked_bytes } in &self.slices {
            let [there, back] = loads(span);
            let [is_full_there, is_full_back] = [there, back].map(|it| it.use_of_capacity >= FULL);
            let acked = *acked_bytes as f64;
            let fills_it_alone = (is_full_there && acked >= ALONE * there.bytes)
                || (is_full_back && ACKS * acked >= back.bytes);
            for (wait, time) in Wait::ALL.into_iter().zip(times.0) {
                let is_network = match wait {
                    Wait::EarlyWindow | Wait::ReducedWindow if measures_path => true,
                    Wait::EarlyWindow | Wait::ReducedWindow | Wait::Repair => {
                        is_full_there || is_full_back
                    }
                    // Beside other flows, a faster start or a larger buffer would still help.
                    _ => fills_it_alone,
                };
                total[if is_network { Limit::Network } else { wait.limit() }] += time;
            }
        }
        total
    }
}

impl Wait {
    const ALL: [Self; 7] = [
        Self::SlowStart,
        Self::EarlyWindow,
        Self::Repair,
        Self::ReducedWindow,
        Self::Receiver,
        Self::SendBuffer,
        Self::Application,
    ];

    fn limit(self) -> Limit {
        match self {
            Self::SlowStart | Self::EarlyWindow => Limit::StartUp,
            Self::Repair | Self::ReducedWindow => Limit::Loss,
            Self::Receiver => Limit::Receiver,
            Self::SendBuffer => Limit::SendBuffer,
            Self::Application => Limit::Application,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::units::MILLISECOND;

    /// The milliseconds under each limit of a connection that goes through these stretches. Each has
    /// its length in ms, what it waits for, and whether it sends and has data in flight.
    fn waits(
        has_own_pace: bool,
        stretches: &[(u64, Hold, bool, bool)],
        load: fn(u64) -> Load,
    ) -> [u64; 6] {
        let mut limits = WaitLog::new(100 * MILLISECOND, has_own_pace);
        let mut sample =
            Sample { established: true, hold: Some(Hold::Handshake), ..Sample::default() };
        limits.record(1, Moment::ORIGIN, &sample);
        for &(length, hold, sends, has_unacked) in stretches {
            for _ in 0..length {
                sample.at += MILLISECOND;
                sample.counters.sent_bytes += 10 * u64::from(sends);
                sample.counters.acked_bytes += 10 * u64::from(has_unacked);
                (sample.hold, sample.has_unacked) = (Some(hold), has_unacked);
                limits.record(1, sample.at, &sample);
            }
        }
        let start_ms = |span: &Range<Moment>| span.start.since_origin().as_millis();
        let waits = limits.finish(false, |span| [load(start_ms(span)), Load::default()]);
        Limit::ALL.map(|limit| waits[limit].as_millis())
    }

    fn idle(_ms: u64) -> Load {
        Load::default()
    }

    #[test]
    fn the_window_stands_for_start_up_until_a_loss_and_a_full_link_overrules_both() {
        let stretches = [
            (300, Hold::Window, true, true),
            (100, Hold::Recovery, true, true),
            (600, Hold::Window, true, true),
        ];
        assert_eq!(waits(false, &stretches, idle), [0, 300, 700, 0, 0, 0]);
        let full_for_a_while =
            |ms| Load { use_of_capacity: f64::from((200..700).contains(&ms)), bytes: 1e9 };
        assert_eq!(waits(false, &stretches, full_for_a_while), [500, 200, 300, 0, 0, 0]);
    }

    #[test]
    fn a_full_link_excuses_slow_start_and_the_receiver_only_if_the_flow_has_it_to_itself() {
        let stretches = [(400, Hold::SlowStart, true, true), (600, Hold::Receiver, true, true)];
        let alone = |_| Load { use_of_capacity: 1.0, bytes: 1050.0 };
        assert_eq!(waits(false, &stretches, alone), [1000, 0, 0, 0, 0, 0]);
        let shared = |_| Load { use_of_capacity: 1.0, bytes: 2100.0 };
        assert_eq!(waits(false, &stretches, shared), [0, 400, 0, 600, 0, 0]);
    }

    #[test]
    fn a_pause_is_the_applications_only_between_its_own_writes() {
        let answer = [
            (200, Hold::Window, true, true),
            (100, Hold::NoData, false, true),
            (500, Hold::NoData, false, false),
        ];
        assert_eq!(waits(true, &answer, idle), [0, 300, 0, 0, 0, 0]);
        let two = [answer, answer].concat();
        assert_eq!(waits(false, &two, idle), [0, 600, 0, 0, 0, 0]);
        assert_eq!(waits(true, &two, idle), [0, 400, 0, 0, 0, 700]);
    }

    #[test]
    fn the_wait_for_a_lost_last_segment_is_loss() {
        let stretches = [
            (100, Hold::SlowStart, true, true),
            (400, Hold::NoData, false, true),
            (100, Hold::Recovery, false, true),
        ];
        assert_eq!(waits(false, &stretches, idle), [0, 200, 400, 0, 0, 0]);
    }

    #[test]
    fn joining_slices_loses_no_time() {
        assert_eq!(waits(false, &[(300_000, Hold::SendBuffer, true, true)], idle)[4], 300_000);
    }
}
