//! What a flow delivers after the experiment's warm-up.

use crate::results::AfterWarmUp;
use crate::units::{Moment, Span};

/// Divides a flow's bytes and time at the end of the warm-up. Times are on the run's clock.
#[derive(Debug)]
pub struct WarmUp {
    end: Moment,
    /// The time of the latest sample, and the bytes that had been delivered by then.
    latest: Option<(Moment, u64)>,
    /// The bytes that had been delivered at the end of the warm-up. It is known once a later sample
    /// has come.
    delivered: Option<u64>,
    /// The time after the warm-up in which the flow had something to deliver.
    busy: Span,
}

impl WarmUp {
    pub fn new(end: Moment) -> Self {
        Self { end, latest: None, delivered: None, busy: Span::ZERO }
    }

    /// Takes a sample. The bytes at the end of the warm-up are interpolated between the samples
    /// around it. A program has no samples while it is idle, so the bytes that follow a pause are
    /// taken to have come within the last two `interval`s.
    pub fn handle_sample(&mut self, t: Moment, bytes: u64, interval: Span) {
        if self.delivered.is_none() && t > self.end {
            let (then, before) = self.latest.unwrap_or((self.end, 0));
            let then = then.max(t.saturating_sub(2 * interval));
            let part = self.end.saturating_since(then).ratio_to(t - then);
            self.delivered = Some(before + (bytes.saturating_sub(before) as f64 * part) as u64);
        }
        self.latest = Some((t, bytes));
    }

    /// Takes a stretch of time in which the flow had something to deliver. Stretches must not
    /// overlap.
    pub fn handle_busy(&mut self, from: Moment, until: Moment) {
        self.busy += until.saturating_since(from.max(self.end));
    }

    /// What came after the warm-up, given all the `bytes` that the flow delivered.
    pub fn finish(&self, bytes: u64) -> AfterWarmUp {
        AfterWarmUp {
            from_ms: self.end.since_origin().as_millis_f64(),
            bytes: self.delivered.map_or(0, |before| bytes.saturating_sub(before)),
            busy_ms: self.busy.as_millis_f64(),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn bytes_after(end_ns: u64, samples: &[(u64, u64)]) -> u64 {
        let mut warm_up = WarmUp::new(Moment::from_nanos(end_ns));
        for &(t_ns, bytes) in samples {
            warm_up.handle_sample(Moment::from_nanos(t_ns), bytes, Span::from_nanos(10));
        }
        warm_up.finish(samples[samples.len() - 1].1).bytes
    }

    #[test]
    fn only_what_was_delivered_after_the_end_counts() {
        let steady = [(10, 100), (20, 200), (30, 300)];
        assert_eq!([5, 14, 20, 35].map(|end| bytes_after(end, &steady)), [300, 160, 100, 0]);
        assert_eq!(bytes_after(50, &[(10, 100), (100, 200)]), 100);
    }
}
