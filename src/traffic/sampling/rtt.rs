//! The distribution of a flow's round-trip times, in memory that does not grow with the run.

use hdrhistogram::Histogram;

use crate::plan::{Hop, Shape};
use crate::results::Metrics;
use crate::traffic::context::FlowContext;
use crate::units::{Nanos, nanos};

/// The least RTT that a flow's path allows at any time of the run, in microseconds.
///
/// TCP times the ACK of a retransmission by its timestamp, in whole milliseconds (RFC 7323, section
/// 4), so a stack's minimum and its smoothed RTT can be up to 1 ms below what any packet took.
#[derive(Clone, Copy, Debug)]
pub struct Floor(u64);

impl Floor {
    pub fn of(context: &FlowContext<'_>) -> Self {
        let least_delay = |shape: &Shape| {
            // A packet that is reordered skips the link's delay.
            if shape.reorder.0 > 0.0 { 0 } else { nanos(shape.delay.saturating_sub(shape.jitter)) }
        };
        let on_hop = |&hop: &Hop| context.run.shapes(hop).map(least_delay).min().unwrap_or(0);
        let path = &context.flow.path;
        Self(path.there.iter().chain(&path.back).map(on_hop).sum::<Nanos>().div_ceil(1000))
    }

    /// Undoes the rounding of a timestamp. What is further below has another cause, and is kept.
    pub fn raise(self, micros: u64) -> u64 {
        const TIMESTAMP_TICK: u64 = 1000;
        if micros >= self.0.saturating_sub(TIMESTAMP_TICK) { micros.max(self.0) } else { micros }
    }
}

#[derive(Debug)]
pub struct Rtts {
    /// In microseconds, to four significant digits.
    histogram: Histogram<u32>,
    least: u64,
    most: u64,
    sum: f64,
}

impl Default for Rtts {
    fn default() -> Self {
        let histogram = Histogram::new(4).expect("four digits are within the crate's range");
        Self { histogram, least: u64::MAX, most: 0, sum: 0.0 }
    }
}

impl Rtts {
    pub fn record(&mut self, micros: u64) {
        // The histogram grows to fit any value.
        let _ = self.histogram.record(micros);
        self.lower_minimum(micros);
        self.most = self.most.max(micros);
        self.sum += micros as f64;
    }

    /// Notes an RTT that was seen between samples.
    pub fn lower_minimum(&mut self, micros: u64) {
        self.least = self.least.min(micros);
    }

    pub fn summarise(&self, base_rtt_ms: f64, metrics: &mut Metrics) {
        if self.histogram.is_empty() {
            return;
        }
        let ms = |micros: u64| Some(micros.clamp(self.least, self.most) as f64 / 1e3);
        let quantile =
            |q| ms(self.histogram.median_equivalent(self.histogram.value_at_quantile(q)));
        metrics.rtt_min_ms = ms(self.least);
        metrics.rtt_p50_ms = quantile(0.5);
        metrics.rtt_p95_ms = quantile(0.95);
        metrics.rtt_max_ms = ms(self.most);
        metrics.latency_under_load_ms =
            Some(self.sum / self.histogram.len() as f64 / 1e3 - base_rtt_ms);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_rounding_of_a_timestamp_is_raised_to_the_floor() {
        assert_eq!([700, 1000, 1801].map(|micros| Floor(1800).raise(micros)), [700, 1800, 1801]);
    }

    #[test]
    fn quantiles_are_within_a_ten_thousandth() {
        let mut rtts = Rtts::default();
        (1..=100).for_each(|n| rtts.record(100_000 + n * 1000));
        rtts.lower_minimum(100_400);
        let mut metrics = Metrics::default();
        rtts.summarise(100.0, &mut metrics);
        assert_eq!((metrics.rtt_min_ms, metrics.rtt_max_ms), (Some(100.4), Some(200.0)));
        assert!((metrics.rtt_p50_ms.unwrap() - 150.0).abs() < 0.015);
        assert!((metrics.rtt_p95_ms.unwrap() - 195.0).abs() < 0.02);
        assert_eq!(metrics.latency_under_load_ms, Some(50.5));
    }
}
