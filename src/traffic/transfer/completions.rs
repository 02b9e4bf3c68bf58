//! The time that each request took, and the percentiles of those times.

use crate::error::Result;
use crate::results::{FlowSummary, Series};
use crate::traffic::context::FlowContext;
use crate::units::{Nanos, millis};

/// The largest small answer, and the largest medium one.
const SMALL: u64 = 10_000;
const MEDIUM: u64 = 100_000;

#[derive(Clone, Copy, Debug)]
pub struct Completion {
    /// If it did not finish, it would have taken longer than this.
    pub time: Nanos,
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
    pub fn record(&mut self, t: Nanos, number: u32, completion: Completion) -> Result<()> {
        let Completion { time, finished, size } = completion;
        self.all.push(completion);
        let cells = [u64::from(number) + 1, size, finished.into()].map(Some);
        self.series.timed_row(t, Some(time / 1000), cells)
    }

    pub fn finish(&mut self, summary: &mut FlowSummary) -> Result<()> {
        summary.files.requests = Some(self.series.finish()?);
        self.all.sort_unstable_by_key(|it| (it.time, !it.finished));
        let of = |least: u64, most: u64| {
            Vec::from_iter(self.all.iter().copied().filter(|it| (least..=most).contains(&it.size)))
        };
        let metrics = &mut summary.metrics;
        let finished = self.all.iter().filter(|it| it.finished).count();
        metrics.requests = Some(finished as u64);
        metrics.unfinished_requests = Some((self.all.len() - finished) as u64);
        [metrics.fct_p50_ms, metrics.fct_p95_ms, metrics.fct_p99_ms] =
            quantiles(&self.all, [0.5, 0.95, 0.99]);
        [metrics.small_p50_ms, metrics.small_p95_ms] = quantiles(&of(0, SMALL), [0.5, 0.95]);
        [metrics.medium_p50_ms, metrics.medium_p95_ms] =
            quantiles(&of(SMALL + 1, MEDIUM), [0.5, 0.95]);
        [metrics.large_p50_ms, metrics.large_p95_ms] =
            quantiles(&of(MEDIUM + 1, u64::MAX), [0.5, 0.95]);
        Ok(())
    }
}

/// The times in ms within which these shares of the requests finish, by Kaplan and Meier's
/// estimate. Leaving the unfinished ones out would reward a sender that is too slow to finish.
fn quantiles<const N: usize>(sorted: &[Completion], shares: [f64; N]) -> [Option<f64>; N] {
    const ROUNDING_ERROR: f64 = 1e-9;
    shares.map(|share| {
        let mut longer = 1.0;
        let left = (1..=sorted.len()).rev();
        let reached = sorted.iter().zip(left).filter(|(it, _)| it.finished).find(|&(_, left)| {
            longer *= 1.0 - 1.0 / left as f64;
            longer <= 1.0 - share + ROUNDING_ERROR
        });
        reached.map(|(completion, _)| millis(completion.time))
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Of requests that took 1 to 100 ms.
    fn percentiles(finished: fn(u64) -> bool) -> [Option<f64>; 3] {
        let completion = |ms| Completion { time: ms * 1_000_000, finished: finished(ms), size: 1 };
        quantiles(&Vec::from_iter((1..=100).map(completion)), [0.5, 0.95, 0.99])
    }

    #[test]
    fn an_unfinished_request_never_makes_a_percentile_lower() {
        assert_eq!(percentiles(|_| true), [50.0, 95.0, 99.0].map(Some));
        assert_eq!(percentiles(|ms| ms <= 96), [Some(50.0), Some(95.0), None]);
        // Those that were cut off early are taken to be like the others.
        assert_eq!(percentiles(|ms| ms > 20), [60.0, 96.0, 100.0].map(Some));
    }
}
