//! The distribution of a flow's round-trip times, in memory that does not grow with the flow.

use hdrhistogram::Histogram;

use super::Metrics;

#[derive(Debug)]
pub struct Rtts {
    /// The RTTs in microseconds, to four significant digits.
    histogram: Histogram<u32>,
    /// The exact minimum. It is above `max_us` until an RTT has been noted.
    min_us: u64,
    max_us: u64,
    sum_us: f64,
}

impl Default for Rtts {
    fn default() -> Self {
        let histogram = Histogram::new(4).expect("four digits are within the crate's range");
        Self { histogram, min_us: u64::MAX, max_us: 0, sum_us: 0.0 }
    }
}

impl Rtts {
    pub fn record(&mut self, micros: u64) {
        // The histogram grows to fit any value.
        let _ = self.histogram.record(micros);
        self.lower_minimum(micros);
        self.max_us = self.max_us.max(micros);
        self.sum_us += micros as f64;
    }

    /// Lowers the minimum to an RTT that was seen between samples. The percentiles do not count it.
    pub fn lower_minimum(&mut self, micros: u64) {
        self.min_us = self.min_us.min(micros);
    }

    /// Raises the maximum to an RTT that was seen between samples. The percentiles do not count it.
    pub fn raise_maximum(&mut self, micros: u64) {
        self.max_us = self.max_us.max(micros);
    }

    /// Sets the RTT's metrics. The added delay is set only if the path's base RTT is known.
    pub fn summarise(&self, base_rtt_ms: Option<f64>, metrics: &mut Metrics) {
        // The histogram rounds, which could put a percentile outside the exact extremes.
        let ms = |micros: u64| Some(micros.clamp(self.min_us, self.max_us) as f64 / 1e3);
        if self.min_us <= self.max_us {
            metrics.rtt_min_ms = ms(self.min_us);
            metrics.rtt_max_ms = ms(self.max_us);
        }
        if self.histogram.is_empty() {
            return;
        }
        let quantile =
            |q| ms(self.histogram.median_equivalent(self.histogram.value_at_quantile(q)));
        metrics.rtt_p50_ms = quantile(0.5);
        metrics.rtt_p95_ms = quantile(0.95);
        let mean_ms = self.sum_us / self.histogram.len() as f64 / 1e3;
        metrics.latency_under_load_ms = base_rtt_ms.map(|base| mean_ms - base);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn quantiles_are_within_a_ten_thousandth() {
        let mut rtts = Rtts::default();
        (1..=100).for_each(|n| rtts.record(100_000 + n * 1000));
        rtts.lower_minimum(100_400);
        let mut metrics = Metrics::default();
        rtts.summarise(Some(100.0), &mut metrics);
        assert_eq!((metrics.rtt_min_ms, metrics.rtt_max_ms), (Some(100.4), Some(200.0)));
        assert!((metrics.rtt_p50_ms.unwrap() - 150.0).abs() < 0.015);
        assert!((metrics.rtt_p95_ms.unwrap() - 195.0).abs() < 0.02);
        assert_eq!(metrics.latency_under_load_ms, Some(50.5));
    }
}
