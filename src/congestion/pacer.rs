//! Spreads a window over its round trip, at Linux's rates and in Linux's batches.

use crate::units::{Moment, NANOSECOND, SECOND, Span};

/// The pacing rate as a multiple of cwnd/SRTT, while the window is below half of ssthresh.
const SLOW_START_GAIN: f64 = 2.0;
/// The pacing rate as a multiple of cwnd/SRTT, for a larger window.
const AVOIDANCE_GAIN: f64 = 1.2;
/// Linux sends this many segments before it starts to pace.
const UNPACED_SEGMENTS: u32 = 10;
/// A batch holds what the pacing rate sends in this time, about 1 ms: Linux's `sk_pacing_shift`.
const BATCH_SPAN: Span = Span::from_nanos(SECOND.as_nanos() >> 10);
/// The fewest segments in a batch: `tcp_min_tso_segs`.
const MIN_BATCH: u64 = 2;
const MAX_BATCH_BYTES: u64 = 1 << 16;
/// A short path gets larger batches. The bonus is [`MAX_BATCH_BYTES`], halved for each span of this
/// length in the least RTT: Linux's `tcp_tso_rtt_log`.
const HALVING_RTT: Span = Span::from_micros(512);

#[derive(Debug, Default)]
pub struct Pacer {
    /// The segments that have left.
    sent: u32,
    next: Moment,
    /// Segments that may still join the batch that is leaving.
    batch_left: u64,
    /// How late the present batch began, less the time that has been caught up since.
    credit: Span,
}

#[derive(Clone, Copy, Debug)]
pub struct Pace {
    interval: Span,
    /// Segments that leave together.
    batch: u64,
}

impl Pace {
    /// A pace of one segment each `interval`, in the batches that Linux's `tcp_tso_autosize` and
    /// `tcp_cwnd_test` would choose.
    pub fn new(interval: Span, mss: u32, min_rtt: Option<Span>, cwnd: u32) -> Self {
        let mss = u64::from(mss);
        let short_path_bonus =
            min_rtt.map_or(0, |rtt| MAX_BATCH_BYTES >> (rtt / HALVING_RTT).min(63));
        let at_pace = mss * BATCH_SPAN / interval.max(NANOSECOND);
        let bytes = (at_pace + short_path_bonus).min(MAX_BATCH_BYTES);
        Self { interval, batch: (bytes / mss).max(MIN_BATCH).min(u64::from(cwnd / 2).max(1)) }
    }
}

/// The time between segments, for a window of `segments`.
pub fn interval(srtt: Span, segments: u32, ssthresh: u32) -> Span {
    let gain = if segments < ssthresh / 2 { SLOW_START_GAIN } else { AVOIDANCE_GAIN };
    Span::from_nanos_f64(srtt.as_nanos_f64() / (gain * f64::from(segments.max(1))))
}

impl Pacer {
    /// A pacer that paces the first segments too, which Linux cannot.
    pub fn without_first_burst() -> Self {
        Self { sent: UNPACED_SEGMENTS, ..Self::default() }
    }

    /// When the next batch may leave.
    pub fn next(&self) -> Moment {
        self.next
    }

    pub fn holds_back(&self, now: Moment) -> bool {
        self.batch_left == 0 && self.next > now
    }

    /// Notes that a segment has left. As in Linux's `tcp_update_skb_after_send`, a batch that began
    /// late catches up: the gap after it shrinks by at most half.
    pub fn handle_sent(&mut self, now: Moment, pace: Option<Pace>) {
        self.sent = self.sent.saturating_add(1);
        if self.batch_left == 0 {
            self.batch_left = pace.map_or(1, |pace| pace.batch);
            self.credit = now.saturating_since(self.next);
            self.next = self.next.max(now);
        }
        self.batch_left -= 1;
        if let Some(Pace { interval, .. }) = pace
            && self.sent >= UNPACED_SEGMENTS
        {
            let caught_up = self.credit.min(interval / 2);
            self.credit -= caught_up;
            self.next += interval - caught_up;
        }
    }

    /// The sender has nothing more to add to the batch.
    pub fn end_batch(&mut self) {
        self.batch_left = 0;
    }
}
