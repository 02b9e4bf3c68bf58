//! How busy each direction of a link has been during the run, in memory that does not grow with it.
//!
//! A `Hop` is one direction of a link, and its [`Work`] is its running totals of bytes and of busy
//! time. The load in a span of time is the growth of those totals, interpolated between samples.

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::Mutex;

use crate::link::Work;
use crate::plan::Hop;
use crate::sys::lock::lock;
use crate::units::{Moment, Span};

/// A history that reaches this many points loses every other one.
const MOST_POINTS: usize = 4096;

/// The history of each direction's work. Its times are on the run's clock.
#[derive(Debug, Default)]
pub struct Loads(Mutex<BTreeMap<Hop, History>>);

/// What a direction did in some span of time.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Load {
    /// The share of the span in which its rate or its policer had nothing to spare.
    pub use_of_capacity: f64,
    pub bytes: f64,
}

#[derive(Debug, Default)]
struct History {
    /// The last point is the latest sample, and the others lie at least `step` apart.
    points: Vec<Point>,
    step: Span,
}

/// The work that had been done by some time.
#[derive(Clone, Copy, Debug)]
struct Point {
    at: Moment,
    work: Work,
}

impl Loads {
    pub fn record(&self, hop: Hop, t: Moment, work: Work) {
        lock(&self.0).entry(hop).or_default().record(t, work);
    }

    /// The load of the busiest of some directions.
    pub fn heaviest(&self, hops: &[Hop], span: &Range<Moment>) -> Load {
        let all = lock(&self.0);
        let loads = hops.iter().filter_map(|hop| Some(all.get(hop)?.during(span)));
        loads.max_by(|a, b| a.use_of_capacity.total_cmp(&b.use_of_capacity)).unwrap_or_default()
    }
}

impl History {
    fn record(&mut self, t: Moment, work: Work) {
        // The new sample replaces the last one if that shows nothing new, or came too soon.
        if let [.., before, last] = self.points[..] {
            let is_idle = before.work == work;
            if is_idle || last.at - before.at < self.step {
                self.points.pop();
            }
        }
        if self.points.len() == MOST_POINTS {
            self.thin_out(t);
        }
        self.points.push(Point { at: t, work });
    }

    /// Drops every other point. Both ends of a long pause are kept, or the work beside the pause
    /// would seem to be spread over it.
    fn thin_out(&mut self, now: Moment) {
        self.step = 2 * (now - self.points[0].at) / MOST_POINTS as u64;
        let mut kept = vec![self.points[0]];
        for (index, three) in self.points.windows(3).enumerate() {
            let borders_pause = three[2].at - three[0].at > 8 * self.step;
            if index % 2 == 1 || borders_pause {
                kept.push(three[1]);
            }
        }
        self.points = kept;
    }

    fn during(&self, span: &Range<Moment>) -> Load {
        let growth = |read: fn(&Work) -> u64| self.at(span.end, read) - self.at(span.start, read);
        let busy = growth(|work| work.busy.as_nanos()).max(growth(|work| work.policed.as_nanos()));
        let length = (span.end - span.start).as_nanos().max(1) as f64;
        Load { use_of_capacity: busy / length, bytes: growth(|work| work.bytes) }
    }

    /// A counter's value on the straight line between two points.
    fn at(&self, t: Moment, read: fn(&Work) -> u64) -> f64 {
        let next = self.points.partition_point(|point| point.at <= t);
        let Some(before) = self.points[..next].last() else { return 0.0 };
        let Some(after) = self.points.get(next) else { return read(&before.work) as f64 };
        let part = (t - before.at).ratio_to(after.at - before.at);
        read(&before.work) as f64 * (1.0 - part) + read(&after.work) as f64 * part
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_long_history_stays_small_and_still_shows_when_the_link_was_busy() {
        let at = Moment::from_nanos;
        let mut history = History::default();
        for t in 0..100_000 {
            let busy = t.clamp(20_000, 60_000) - 20_000;
            let work = Work { bytes: 2 * busy, busy: Span::from_nanos(busy), policed: Span::ZERO };
            history.record(at(t), work);
        }
        assert!(history.points.len() <= MOST_POINTS);
        assert_eq!(history.during(&(at(1000)..at(19_000))), Load::default());
        let Load { use_of_capacity, bytes } = history.during(&(at(50_000)..at(70_000)));
        assert!((use_of_capacity - 0.5).abs() < 0.002 && (bytes - 20_000.0).abs() < 80.0);
    }
}
