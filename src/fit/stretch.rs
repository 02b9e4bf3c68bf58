//! The part of a transfer that is replayed, and what is compared of it. Times are in seconds.
//!
//! A *burst* is a time in which the application had data to send without a pause. A [`Stretch`] is
//! a burst or a part of one. Both the real transfer and its replay are reduced to a stretch, and
//! the two are compared by when each quarter of their bytes was acknowledged.

use std::ops::Range;

use crate::evidence::{Burst, Transfer};
use crate::metric::{Curve, Metrics, Timeline};

/// The most bytes in a stretch, so that a fit takes only seconds.
pub const MOST_BYTES: u64 = 30_000_000;
/// The number of evenly spaced points at which two stretches are compared.
const QUARTERS: usize = 4;

/// Data that the application had ready all at once.
#[derive(Clone, Debug)]
pub struct Stretch {
    pub bytes: u64,
    /// When the stretch began, on the clock of its file.
    pub start: f64,
    /// The segments of its first flight. `None` if the sender was already under way.
    pub first_flight: Option<u32>,
    /// The time from the start until each quarter of it had been acknowledged.
    pub quarter_times: [f64; QUARTERS],
    pub retransmits: u64,
    rtt_p95_ms: Option<f64>,
}

impl Stretch {
    /// The first burst that is at least half as large as the largest, cut to `most_bytes`. `None`
    /// if the application set the pace throughout. `is_polled` says that the transfer is known only
    /// from samples of its counters.
    pub fn choose(transfer: &Transfer, most_bytes: u64, is_polled: bool) -> Option<Self> {
        const LEAST_SEGMENTS: u64 = 5;
        let size = |burst: &Burst| burst.bytes.end - burst.bytes.start;
        let largest = transfer.bursts.iter().map(size).max()?;
        let burst = transfer.bursts.iter().find(|burst| 2 * size(burst) >= largest)?;
        let length = transfer.span.end - transfer.span.start;
        let in_bursts: f64 = transfer.bursts.iter().map(|it| it.span.end - it.span.start).sum();
        let idle = transfer.metrics.application_limited.unwrap_or(0.0) * length;
        // The time between bursts is all idle. Any further idle time was within them.
        let idle_in_bursts = idle - (length - in_bursts);
        let is_paced = idle_in_bursts > 0.3 * in_bursts;
        if is_paced || size(burst) < LEAST_SEGMENTS * u64::from(transfer.mss) {
            return None;
        }
        if is_polled && size(burst) > most_bytes {
            // Polls do not show how soon the first bytes arrived, but they do show the steady rate.
            let middle = burst.bytes.start + size(burst) / 2;
            return Self::of(transfer, burst, middle..middle + most_bytes / 2);
        }
        let end = burst.bytes.end.min(burst.bytes.start + most_bytes);
        // If the burst began before the file, its first tenth is skipped. The data that was then in
        // flight hides when the first bytes were sent.
        let skipped = if burst.first_flight.is_some() { 0 } else { (end - burst.bytes.start) / 10 };
        Self::of(transfer, burst, burst.bytes.start + skipped..end)
    }

    /// The stretch for these `bytes` of a burst. If they are not the burst's first bytes, the
    /// stretch begins when the bytes before them were acknowledged.
    pub fn of(transfer: &Transfer, burst: &Burst, bytes: Range<u64>) -> Option<Self> {
        let acked_at = |bytes: u64| {
            if bytes == burst.bytes.end {
                Some(burst.span.end)
            } else {
                time_of(&transfer.timeline.bytes, bytes as f64)
            }
        };
        let is_first = bytes.start == burst.bytes.start;
        let start = if is_first { burst.span.start } else { acked_at(bytes.start)? };
        let size = bytes.end.checked_sub(bytes.start)?;
        let mut quarter_times = [0.0; QUARTERS];
        for (time, part) in quarter_times.iter_mut().zip(1..) {
            *time = acked_at(bytes.start + size * part / QUARTERS as u64)? - start;
        }
        let span = start..=start + quarter_times[QUARTERS - 1];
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
            quarter_times,
            retransmits: (resent_by(*span.end()) - resent_by(start)) as u64,
            rtt_p95_ms: metrics.rtt_p95_ms,
        };
        if stretch.time() > 0.0 { Some(stretch) } else { None }
    }

    pub fn time(&self) -> f64 {
        self.quarter_times[QUARTERS - 1]
    }

    /// By what share this took longer than `real`.
    pub fn error(&self, real: &Self) -> f64 {
        self.time() / real.time() - 1.0
    }

    /// The most by which this was ahead of `real` or behind it, as a share of the real time.
    pub fn distance(&self, real: &Self) -> f64 {
        let apart = self
            .quarter_times
            .iter()
            .zip(real.quarter_times)
            .map(|(ours, theirs)| (ours - theirs).abs());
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
    let &(after_at, after) = curve.get(next)?;
    let (before_at, before) = curve[next.saturating_sub(1)];
    let share = if after > before { (value - before) / (after - before) } else { 0.0 };
    Some(before_at + share * (after_at - before_at))
}
