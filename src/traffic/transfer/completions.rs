//! The time that each request took, and the percentiles of those times.

use crate::error::Result;
use crate::results::{FlowSummary, Metrics, Series};
use crate::traffic::context::FlowContext;
use crate::units::Span;

/// The bytes of the largest answer that counts as small.
const SMALL: u64 = 10_000;
/// The bytes of the largest answer that counts as medium.
const MEDIUM: u64 = 100_000;

#[derive(Clone, Copy, Debug)]
pub struct Completion {
    /// The time that the request took. One that did not finish would have taken longer than this.
    pub time: Span,
    pub finished: bool,
    pub size: u64,
}

pub struct Completions {
    series: Series,
    all: Vec<Completion>,
}

impl Completions {
    pub fn new(context: &FlowContext<'_>) -> Self {
        let columns = ["fct_ms", "request", "size", "finished"];
        let series = Series::new(context.folder, context.file("requests.csv"), &columns);
        Self { series, all: Vec::new() }
    }

    /// Request `number`, from 0, was made `t` into the run.
    pub fn record(&mut self, t: Span, number: u32, completion: Completion) -> Result<()> {
        let Completion { time, finished, size } = completion;
        self.all.push(completion);
        let cells = [u64::from(number) + 1, size, finished.into()].map(Some);
        self.series.timed_row(t, Some(time.as_micros()), cells)
    }

    pub fn finish(&mut self, summary: &mut FlowSummary) -> Result<()> {
        summary.files.requests = Some(self.series.finish()?);
        self.all.sort_unstable_by_key(|it| (it.time, !it.finished));
        summarise(&self.all, &mut summary.metrics);
        Ok(())
    }

    /// Adds lower bounds on `fct_ms` and `response_rtts`, if requests did not finish. The bound is
    /// the mean of all requests, or of the flow's `count` of them.
    ///
    /// With no `count`, `fct_ms` is the mean of the requests that finished. That is too low if those
    /// that were cut off had already taken much longer.
    pub fn bound_mean(&self, count: Option<u32>, summary: &mut FlowSummary) {
        const NEGLIGIBLE: f64 = 0.01;
        if self.all.is_empty() {
            return;
        }
        let total: Span = self.all.iter().map(|it| it.time).sum();
        let least_ms = total.as_millis_f64() / count.map_or(self.all.len() as f64, f64::from);
        if summary.metrics.fct_ms.is_some_and(|mean| least_ms <= mean * (1.0 + NEGLIGIBLE)) {
            return;
        }
        summary.metrics.at_least.insert("fct_ms".into(), least_ms);
        if summary.base_rtt_ms > 0.0 {
            let busy = (least_ms - summary.metrics.handshake_wait_ms.unwrap_or(0.0)).max(0.0);
            summary.metrics.at_least.insert("response_rtts".into(), busy / summary.base_rtt_ms);
        }
    }
}

/// Counts the requests, and gives each percentile its value or else its lower bound.
fn summarise(sorted: &[Completion], metrics: &mut Metrics) {
    let finished = sorted.iter().filter(|it| it.finished).count();
    metrics.requests = Some(finished as u64);
    metrics.unfinished_requests = Some((sorted.len() - finished) as u64);
    let of_sizes = |least: u64, most: u64| {
        Vec::from_iter(sorted.iter().copied().filter(|it| (least..=most).contains(&it.size)))
    };
    let small = of_sizes(0, SMALL);
    let medium = of_sizes(SMALL + 1, MEDIUM);
    let large = of_sizes(MEDIUM + 1, u64::MAX);
    let percentiles: [(&str, &mut Option<f64>, &[Completion], f64); 9] = [
        ("fct_p50_ms", &mut metrics.fct_p50_ms, sorted, 0.5),
        ("fct_p95_ms", &mut metrics.fct_p95_ms, sorted, 0.95),
        ("fct_p99_ms", &mut metrics.fct_p99_ms, sorted, 0.99),
        ("small_p50_ms", &mut metrics.small_p50_ms, &small, 0.5),
        ("small_p95_ms", &mut metrics.small_p95_ms, &small, 0.95),
        ("medium_p50_ms", &mut metrics.medium_p50_ms, &medium, 0.5),
        ("medium_p95_ms", &mut metrics.medium_p95_ms, &medium, 0.95),
        ("large_p50_ms", &mut metrics.large_p50_ms, &large, 0.5),
        ("large_p95_ms", &mut metrics.large_p95_ms, &large, 0.95),
    ];
    for (name, value, requests, share) in percentiles {
        *value = quantile(requests, share);
        if value.is_none() && !requests.is_empty() {
            // The percentile would be this if every request had finished when it was cut off.
            let rank = (share * requests.len() as f64).ceil() as usize;
            metrics.at_least.insert(name.into(), requests[rank - 1].time.as_millis_f64());
        }
    }
}

/// The time in ms within which this share of the requests finish, by Kaplan and Meier's estimate.
/// Leaving the unfinished ones out would reward a sender that is too slow to finish.
fn quantile(sorted: &[Completion], share: f64) -> Option<f64> {
    const ROUNDING_ERROR: f64 = 1e-9;
    // The share of the requests that take longer than the current one.
    let mut longer = 1.0;
    for (index, completion) in sorted.iter().enumerate() {
        if completion.finished {
            let left = sorted.len() - index;
            longer *= 1.0 - 1.0 / left as f64;
            if longer <= 1.0 - share + ROUNDING_ERROR {
                return Some(completion.time.as_millis_f64());
            }
        }
    }
    None
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::metric::{LowerBoundRule, METRICS};

    /// The metrics of requests that took 1 to 100 ms.
    fn percentiles(finished: fn(u64) -> bool) -> [Option<f64>; 3] {
        let completion =
            |ms| Completion { time: Span::from_millis(ms), finished: finished(ms), size: 1 };
        let sorted = Vec::from_iter((1..=100).map(completion));
        [0.5, 0.95, 0.99].map(|share| quantile(&sorted, share))
    }

    #[test]
    fn every_percentile_of_requests_that_were_cut_off_has_a_lower_bound() {
        let cut_off =
            |(ms, size)| Completion { time: Span::from_millis(ms), finished: false, size };
        let mut summary = FlowSummary::default();
        summarise(&[(1, SMALL), (2, MEDIUM), (3, MEDIUM + 1)].map(cut_off), &mut summary.metrics);
        let bounded = METRICS.iter().filter(|metric| metric.bound == LowerBoundRule::Stored);
        assert!(bounded.map(|metric| metric.name).eq(summary.metrics.at_least.keys()));
        assert!(
            summary.metrics.at_least.values().eq(&[2.0, 3.0, 3.0, 1.0, 1.0, 2.0, 2.0, 3.0, 3.0])
        );
    }

    #[test]
    fn an_unfinished_request_never_makes_a_percentile_lower() {
        assert_eq!(percentiles(|_| true), [50.0, 95.0, 99.0].map(Some));
        assert_eq!(percentiles(|ms| ms <= 96), [Some(50.0), Some(95.0), None]);
        // Those that were cut off early are taken to be like the others.
        assert_eq!(percentiles(|ms| ms > 20), [60.0, 96.0, 100.0].map(Some));
    }
}
