//! Divides a transfer's time among the limits that held it back, for `limited_by`.
//!
//! Each sample has a [`Hold`], which says why the sender is not sending at that instant. The
//! connection's history turns that into a [`Wait`], whose time is added up in *slices* of about a
//! round trip. At the end each wait becomes a [`Limit`]. If a link was full during a slice, the
//! limit can be the network instead.

use std::collections::BTreeMap;
use std::ops::Range;

use super::reduction::Reduction;
use super::sample::{Hold, SenderCounters, SenderSample};
use crate::metric::{Limit, Waits};
use crate::traffic::loads::Load;
use crate::units::{Moment, Span};

/// A link that is busy for this share of a slice is full.
const FULL_SHARE: f64 = 0.9;
/// A flow whose payload is this share of a link's bytes has the link to itself.
const ALONE_SHARE: f64 = 0.75;
/// The ACKs of a flow are at most this share of its payload.
const ACK_SHARE: f64 = 0.15;
pub const SHORTEST_SLICE: Span = Span::from_millis(20);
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

/// What a connection waits for. It makes finer distinctions than a [`Limit`] does.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Wait {
    /// The handshake, or the next round of slow start.
    SlowStart,
    /// A window that has left slow start without a loss.
    EarlyWindow,
    /// The detection and retransmission of a lost segment.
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
    sent_bytes: f64,
    acked_bytes: f64,
}

/// One connection, as of its latest sample.
#[derive(Debug)]
struct ConnectionWaits {
    at: Moment,
    counters: SenderCounters,
    reduction: Reduction,
    times: Times,
    /// The current stretch in which the connection has had nothing to send. Which wait that time
    /// counts for shows only when the connection sends again or closes.
    pause: Option<Pause>,
}

#[derive(Debug)]
struct Pause {
    since: Moment,
    /// The last time at which data was still on its way.
    in_flight_until: Moment,
}

/// What became of the data that was in flight when a pause began.
#[derive(Clone, Copy, Debug)]
enum LastFlight {
    Delivered,
    /// At least a part of it was lost.
    Lost,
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
    pub fn record(&mut self, connection: u32, t: Moment, sample: &SenderSample) {
        let Some(hold) = sample.hold else { return };
        let counters = sample.counters;
        let first = || ConnectionWaits {
            at: t,
            counters,
            reduction: Reduction::default(),
            times: Times::default(),
            pause: None,
        };
        let mut state = self.connections.remove(&connection).unwrap_or_else(first);
        let has_resent = counters.retransmits > state.counters.retransmits;
        state.reduction = state.reduction.after(sample, has_resent);
        let span = state.at..t.max(state.at);
        self.add_bytes(span.clone(), state.counters, counters);

        let has_sent = counters.sent_bytes > state.counters.sent_bytes;
        if has_sent && let Some(pause) = state.pause.take() {
            // A pause between two writes is the application's doing, if it sets its own pace.
            if self.has_own_pace && state.counters.sent_bytes > 0 {
                self.add_time(&mut state, pause.since..span.start, Wait::Application);
            } else {
                self.end_last_flight(&mut state, pause, LastFlight::Delivered);
            }
        }
        let wait = match hold {
            Hold::Handshake if counters.retransmits > 0 => Some(Wait::Repair),
            Hold::Handshake => Some(Wait::SlowStart),
            Hold::Recovery => Some(Wait::Repair),
            Hold::SlowStart | Hold::Window if state.reduction.is_in_force() => {
                Some(Wait::ReducedWindow)
            }
            Hold::SlowStart => Some(Wait::SlowStart),
            Hold::Window => Some(Wait::EarlyWindow),
            Hold::Receiver => Some(Wait::Receiver),
            Hold::SendBuffer => Some(Wait::SendBuffer),
            Hold::NoData if has_resent => Some(Wait::Repair),
            Hold::NoData => None,
        };
        match wait {
            Some(wait) => {
                if let Some(pause) = state.pause.take() {
                    let flight =
                        if wait == Wait::Repair { LastFlight::Lost } else { LastFlight::Delivered };
                    self.end_last_flight(&mut state, pause, flight);
                }
                self.add_time(&mut state, span.clone(), wait);
            }
            None => {
                let pause = state
                    .pause
                    .get_or_insert(Pause { since: span.start, in_flight_until: span.start });
                if sample.has_unacked || counters.acked_bytes > state.counters.acked_bytes {
                    pause.in_flight_until = span.end;
                }
            }
        }
        state.at = span.end;
        state.counters = counters;
        self.connections.insert(connection, state);
    }

    /// Counts the part of a pause in which the last data was still in flight. The sender waits for
    /// nothing then, so that time goes to the connection's longest wait so far. If the flight was
    /// lost, the time beyond a round trip went into finding that out, and counts as repair.
    fn end_last_flight(&mut self, state: &mut ConnectionWaits, pause: Pause, flight: LastFlight) {
        let Pause { since, in_flight_until } = pause;
        let due = match flight {
            LastFlight::Delivered => in_flight_until,
            LastFlight::Lost => in_flight_until.min(since + self.base_rtt),
        };
        let longest = Wait::ALL.into_iter().rev().max_by_key(|&it| state.times.0[it as usize]);
        self.add_time(state, since..due, longest.unwrap_or(Wait::SlowStart));
        self.add_time(state, due..in_flight_until, Wait::Repair);
    }

    /// Adds `span` to the time spent on `wait`, for the connection and in each slice that it
    /// covers.
    fn add_time(&mut self, state: &mut ConnectionWaits, span: Range<Moment>, wait: Wait) {
        state.times.0[wait as usize] += span.end - span.start;
        self.in_each_slice(&span, |slice, time| slice.times.0[wait as usize] += time);
    }

    /// Spreads what a connection sent and had acknowledged between two samples evenly over the
    /// `span` between them, which may cover many slices.
    fn add_bytes(&mut self, span: Range<Moment>, before: SenderCounters, after: SenderCounters) {
        let sent = after.sent_bytes.saturating_sub(before.sent_bytes) as f64;
        let acked = after.acked_bytes.saturating_sub(before.acked_bytes) as f64;
        self.in_each_slice(&span, |slice, time| {
            let part = time.ratio_to(span.end - span.start);
            slice.sent_bytes += part * sent;
            slice.acked_bytes += part * acked;
        });
    }

    /// Calls `add` with each slice that `span` covers, and with the time that lies in that slice.
    fn in_each_slice(&mut self, span: &Range<Moment>, mut add: impl FnMut(&mut Slice, Span)) {
        let mut t = span.start;
        while t < span.end {
            let slice = self.slice_at(t);
            let end = slice.span.end.min(span.end);
            add(slice, end - t);
            t = end;
        }
    }

    /// The slice that holds `t`. Slices are added as needed, and follow each other from the flow's
    /// first sample on.
    fn slice_at(&mut self, t: Moment) -> &mut Slice {
        while self.slices.last().is_none_or(|last| last.span.end <= t) {
            if self.slices.len() == MOST_SLICES {
                self.join_neighbours();
            }
            let start = self.slices.last().map_or(t, |last| last.span.end);
            let span = start..start + self.slice_length;
            self.slices.push(Slice {
                span,
                times: Times::default(),
                sent_bytes: 0.0,
                acked_bytes: 0.0,
            });
        }
        let index = self.slices.partition_point(|slice| slice.span.end <= t);
        &mut self.slices[index]
    }

    fn join_neighbours(&mut self) {
        self.slice_length = 2 * self.slice_length;
        let mut all = std::mem::take(&mut self.slices).into_iter();
        while let (Some(mut first), Some(second)) = (all.next(), all.next()) {
            first.span.end = second.span.end;
            for (time, more) in first.times.0.iter_mut().zip(second.times.0) {
                *time += more;
            }
            first.sent_bytes += second.sent_bytes;
            first.acked_bytes += second.acked_bytes;
            self.slices.push(first);
        }
    }

    pub fn close(&mut self, connection: u32) {
        if let Some(mut state) = self.connections.remove(&connection)
            && let Some(pause) = state.pause.take()
        {
            self.end_last_flight(&mut state, pause, LastFlight::Delivered);
        }
    }

    /// The time under each limit. `loads` gives the busiest link on the way there and on the way
    /// back.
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
        for Slice { span, times, sent_bytes, acked_bytes } in &self.slices {
            let [there, back] = loads(span);
            let [is_full_there, is_full_back] =
                [there, back].map(|it| it.use_of_capacity >= FULL_SHARE);
            // Data crosses the link after it is sent and before it is acknowledged. So a growing
            // flow shows its part of the link by the first count, and an ending one by the second.
            let payload = sent_bytes.max(*acked_bytes);
            let fills_it_alone = (is_full_there && payload >= ALONE_SHARE * there.bytes)
                || (is_full_back && ACK_SHARE * acked_bytes >= back.bytes);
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
        let mut sample = SenderSample {
            established: true,
            hold: Some(Hold::Handshake),
            ..SenderSample::default()
        };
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
