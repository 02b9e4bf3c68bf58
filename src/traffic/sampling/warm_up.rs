//! What a flow delivers after the experiment's warm-up.

use std::ops::Range;

use super::sample::Received;
use crate::results::AfterWarmUp;
use crate::units::{Moment, Span};

/// Divides a flow's bytes and time at the end of the warm-up. Times are on the run's clock.
#[derive(Debug)]
pub struct WarmUp {
    end: Moment,
    sample_interval: Span,
    /// The last sample up to the end of the warm-up, and the first one after it.
    before: Option<(Moment, Received)>,
    after: Option<(Moment, Received)>,
    /// The least by which the bytes that had arrived exceeded those in order, in any sample after
    /// the warm-up. That much of what has arrived was never of use, such as duplicates.
    least_excess: u64,
    /// The stretch of time with something to deliver in which the warm-up ended.
    busy_at_end: Option<Range<Moment>>,
    /// The time after the warm-up in which the flow had something to deliver.
    busy: Span,
}

impl WarmUp {
    pub fn new(end: Moment, sample_interval: Span) -> Self {
        Self {
            end,
            sample_interval,
            before: None,
            after: None,
            least_excess: u64::MAX,
            busy_at_end: None,
            busy: Span::ZERO,
        }
    }

    pub fn handle_sample(&mut self, t: Moment, received: Received) {
        if t <= self.end {
            self.before = Some((t, received));
        } else {
            self.after.get_or_insert((t, received));
            let excess = received.arrived.saturating_sub(received.bytes);
            self.least_excess = self.least_excess.min(excess);
        }
    }

    /// Takes a stretch of time in which the flow had something to deliver. Stretches must not
    /// overlap.
    pub fn handle_busy(&mut self, from: Moment, until: Moment) {
        self.busy += until.saturating_since(from.max(self.end));
        if (from..until).contains(&self.end) {
            self.busy_at_end = Some(from..until);
        }
    }

    /// What came after the warm-up, given all the `bytes` that the flow delivered.
    pub fn finish(&self, bytes: u64) -> AfterWarmUp {
        // Data that waited behind a loss as the warm-up ended belongs to the warm-up, although it
        // came into order later. This is `metric::useful_bytes` for one instant, without the series.
        let useful =
            |at_end: Received| at_end.bytes.max(at_end.arrived.saturating_sub(self.least_excess));
        AfterWarmUp {
            from_ms: self.end.since_origin().as_millis_f64(),
            bytes: self.received_at_end().map_or(0, |it| bytes.saturating_sub(useful(it))),
            busy_ms: self.busy.as_millis_f64(),
        }
    }

    /// What had been received when the warm-up ended, interpolated between the samples around that
    /// time. It is `None` if no sample came later.
    fn received_at_end(&self) -> Option<Received> {
        let (after_at, after) = self.after?;
        let (before_at, before) = self.before.unwrap_or_default();
        let Some(busy) = &self.busy_at_end else { return Some(before) };
        // The bytes came while the flow was busy. A program has no samples during a pause, so those
        // that follow one are taken to have come within the last two intervals.
        let from = before_at.max(busy.start).max(after_at.saturating_sub(2 * self.sample_interval));
        let until = after_at.min(busy.end);
        if from >= self.end {
            return Some(before);
        }
        let part = (self.end - from).ratio_to(until - from);
        let between =
            |first: u64, last: u64| first + (last.saturating_sub(first) as f64 * part) as u64;
        Some(Received {
            bytes: between(before.bytes, after.bytes),
            arrived: between(before.arrived, after.arrived),
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Each sample has its time, the bytes in order and those that have arrived.
    fn bytes_after(end_ns: u64, busy_ns: Range<u64>, samples: &[(u64, u64, u64)]) -> u64 {
        let mut warm_up = WarmUp::new(Moment::from_nanos(end_ns), Span::from_nanos(10));
        for &(t_ns, bytes, arrived) in samples {
            warm_up.handle_sample(Moment::from_nanos(t_ns), Received { bytes, arrived });
        }
        warm_up.handle_busy(Moment::from_nanos(busy_ns.start), Moment::from_nanos(busy_ns.end));
        warm_up.finish(samples[samples.len() - 1].1).bytes
    }

    const STEADY: [(u64, u64, u64); 3] = [(10, 100, 100), (20, 200, 200), (30, 300, 300)];

    #[test]
    fn only_what_was_delivered_after_the_end_counts() {
        let after = |end| bytes_after(end, 0..30, &STEADY);
        assert_eq!([5, 14, 20, 35].map(after), [250, 160, 100, 0]);
        assert_eq!(bytes_after(50, 0..100, &[(10, 100, 100), (100, 200, 200)]), 100);
    }

    #[test]
    fn the_bytes_between_two_samples_came_while_the_flow_was_busy() {
        assert_eq!(bytes_after(5, 5..30, &STEADY), 300);
        assert_eq!(bytes_after(5, 6..30, &STEADY), 300);
        assert_eq!(bytes_after(21, 0..22, &STEADY), 50);
    }

    #[test]
    fn data_behind_a_loss_counts_from_when_it_arrived_and_a_duplicate_never() {
        assert_eq!(bytes_after(20, 0..30, &[(10, 100, 100), (20, 100, 200), (30, 300, 300)]), 100);
        assert_eq!(bytes_after(20, 0..30, &[(10, 100, 100), (20, 100, 200), (30, 200, 300)]), 100);
    }
}
