//! The part of a transfer that is replayed, and what is compared of it. Times are in seconds.

use std::ops::Range;

use crate::evidence::{Burst, Transfer};
use crate::metric::{Curve, Metrics, Timeline};

/// A replay sends no more than this, so that a fit takes seconds.
pub const MOST_BYTES: u64 = 30_000_000;
/// The course of a stretch is compared at so many evenly spaced bytes.
const MARKS: usize = 4;

/// Data that the application had ready all at once.
#[derive(Clone, Debug)]
pub struct Stretch {
    pub bytes: u64,
    /// When the stretch began, on the clock of its file.
    pub start: f64,
    /// The segments of its first flight. `None` if the sender was already under way.
    pub first_flight: Option<u32>,
    /// The time from the start until each quarter of it had been acknowledged.
    pub marks: [f64; MARKS],
    pub retransmits: u64,
    rtt_p95_ms: Option<f64>,
}

impl Stretch {
    /// The first of the transfer's large bursts, up to `most` bytes. `None` if the application set
    /// the pace throughout.
    pub fn choose(transfer: &Transfer, most: u64, is_polled: bool) -> Option<Self> {
        const LEAST_SEGMENTS: u64 = 5;
        let size = |burst: &Burst| burst.bytes.end - burst.bytes.start;
        let largest = transfer.bursts.iter().map(size).max()?;
        let burst = transfer.bursts.iter().find(|burst| 2 * size(burst) >= largest)?;
        let length = transfer.span.end - transfer.span.start;
        let within: f64 = transfer.bursts.iter().map(|it| it.span.end - it.span.start).sum();
        let idle = transfer.metrics.application_limited.unwrap_or(0.0) * length;
        let is_paced = idle - (length - within) > 0.3 * within;
        if is_paced || size(burst) < LEAST_SEGMENTS * u64::from(transfer.mss) {
            return None;
        }
        if is_polled && size(burst) > most {
            // Polls do not show how soon the first bytes arrived, but they do show the steady rate.
            let middle = burst.bytes.start + size(burst) / 2;
            return Self::of(transfer, burst, middle..middle + most / 2);
        }
        let end = burst.bytes.end.min(burst.bytes.start + most);
        // What was on its way before the file began hides when the first bytes were sent.
        let skipped = if burst.first_flight.is_some() { 0 } else { (end - burst.bytes.start) / 10 };
        Self::of(transfer, burst, burst.bytes.start + skipped..end)
    }

    /// The stretch for these `bytes` of a burst. Unless they are its first, their time counts from
    /// the ACK of those before.
    pub fn of(transfer: &Transfer, burst: &Burst, bytes: Range<u64>) -> Option<Self> {
        let acked = |bytes: u64| {
            if bytes == burst.bytes.end {
                Some(burst.span.end)
            } else {
                time_of(&transfer.timeline.bytes, bytes as f64)
            }
        };
        let is_first = bytes.start == burst.bytes.start;
        let start = if is_first { burst.span.start } else { acked(bytes.start)? };
        let size = bytes.end.checked_sub(bytes.start)?;
        let mut marks = [0.0; MARKS];
        for (mark, part) in marks.iter_mut().zip(1..) {
            *mark = acked(bytes.start + size * part / MARKS as u64)? - start;
        }
        let span = start..=start + marks[MARKS - 1];
        let resent_by = |at: f64| {
            transfer.resent.iter().take_while(|it| it.0 <= at).last().map_or(0.0, |it| it.1)
        };
        let rtt_ms =
            transfer.timeline.rtt_ms.iter().copied().filter(|it| span.contains(&it.0)).collect();
        let mut metrics = Metrics::default();
        Timeline { rtt_ms, ..Timeline::default() }.rtts().summarise(None, &mut metrics);
        let stretch = Self {
            bytes: size,
            start,
            first_flight: if is_first { burst.first_flight } else { None },
            marks,
            retransmits: (resent_by(*span.end()) - resent_by(start)) as u64,
            rtt_p95_ms: metrics.rtt_p95_ms,
        };
        if stretch.time() > 0.0 { Some(stretch) } else { None }
    }

    pub fn time(&self) -> f64 {
        self.marks[MARKS - 1]
    }

    /// By what share this took longer than `real`.
    pub fn error(&self, real: &Self) -> f64 {
        self.time() / real.time() - 1.0
    }

    /// The most by which this was ahead of `real` or behind it, as a share of the real time.
    pub fn distance(&self, real: &Self) -> f64 {
        let apart = self.marks.iter().zip(real.marks).map(|(ours, theirs)| (ours - theirs).abs());
        apart.fold(0.0, f64::max) / real.time()
    }

    /// The stretch's metrics as a run would measure them on a path with this RTT: with a handshake
    /// before it, and without the last ACK's way back.
    pub fn metrics(&self, rtt: f64) -> Metrics {
        let ms = 1e3 * (self.time() + if self.first_flight.is_some() { rtt / 2.0 } else { 0.0 });
        Metrics {
            bytes: Some(self.bytes),
            fct_ms: Some(ms),
            goodput_mbps: Some(self.bytes as f64 * 8e-3 / ms),
            retransmits: Some(self.retransmits),
            rtt_p95_ms: self.rtt_p95_ms,
            ..Metrics::default()
        }
    }
}

/// When a rising curve reached `value`.
fn time_of(curve: &Curve, value: f64) -> Option<f64> {
    let next = curve.partition_point(|point| point.1 < value);
    let after = curve.get(next)?;
    let before = curve[next.saturating_sub(1)];
    let share = if after.1 > before.1 { (value - before.1) / (after.1 - before.1) } else { 0.0 };
    Some(before.0 + share * (after.0 - before.0))
}
