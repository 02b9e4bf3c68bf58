//! How busy each direction of a link has been during the run, in memory that does not grow with it.

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::Mutex;

use crate::link::Work;
use crate::plan::Hop;
use crate::sys::lock::lock;
use crate::units::{Moment, Span};

/// A history with more points than this loses every other one.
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
    /// Times with the work done by then. The last is the latest sample, and the others lie at least
    /// `step` apart.
    points: Vec<(Moment, Work)>,
    step: Span,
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
        if let [.., before, last] = self.points[..] {
            let is_idle = before.1 == work;
            if is_idle || last.0 - before.0 < self.step {
                self.points.pop();
            }
        }
        if self.points.len() == MOST_POINTS {
            self.step = 2 * (t - self.points[0].0) / MOST_POINTS as u64;
            // Without both ends of an idle stretch, the work beside it would seem to be spread over it.
            let borders_pause = |three: &[(Moment, Work)]| three[2].0 - three[0].0 > 8 * self.step;
            let inner = self.points.windows(3).enumerate();
            let kept = inner.filter(|(place, three)| place % 2 == 1 || borders_pause(three));
            self.points =
                [self.points[0]].into_iter().chain(kept.map(|(_, three)| three[1])).collect();
        }
        self.points.push((t, work));
    }

    fn during(&self, span: &Range<Moment>) -> Load {
        let growth = |read: fn(&Work) -> u64| self.at(span.end, read) - self.at(span.start, read);
        let busy = growth(|work| work.busy.as_nanos()).max(growth(|work| work.policed.as_nanos()));
        let length = (span.end - span.start).as_nanos().max(1) as f64;
        Load { use_of_capacity: busy / length, bytes: growth(|work| work.bytes) }
    }

    /// A counter's value on the straight line between two points.
    fn at(&self, t: Moment, read: fn(&Work) -> u64) -> f64 {
        let next = self.points.partition_point(|point| point.0 <= t);
        let Some((start, before)) = next.checked_sub(1).map(|place| self.points[place]) else {
            return 0.0;
        };
        let Some((end, after)) = self.points.get(next) else { return read(&before) as f64 };
        let part = (t - start).ratio_to(*end - start);
        read(&before) as f64 * (1.0 - part) + read(after) as f64 * part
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
