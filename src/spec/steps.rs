//! A quantity that changes in steps, such as a link's rate or delay.

use rand::SeedableRng;
use rand::seq::SliceRandom;
use rand_pcg::Pcg64;
use serde::{Deserialize, Serialize};

use super::SharedList;
use crate::units::Span;

/// A series of values, each of which holds for a time. It begins again after the last step.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Steps {
    /// When each step ends. They rise from above zero.
    ends: SharedList<Span>,
    values: SharedList<u64>,
    pub least: u64,
    /// The mean over time, rounded down.
    pub mean: u64,
    pub most: u64,
    /// Whether each run shuffles the values. The steps then all have the same length.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub is_random: bool,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    climb: Option<Climb>,
}

/// A slow beginning. A step that starts within the time `over` has a value between `from` and its
/// own, in proportion to how much of that time has passed.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Climb {
    pub from: u64,
    pub over: Span,
}

impl Steps {
    /// There must be at least one step.
    pub fn new(ends: Vec<Span>, values: Vec<u64>) -> Self {
        let least = values.iter().copied().min().unwrap_or(0);
        let most = values.iter().copied().max().unwrap_or(0);
        let steps = Self {
            ends: ends.into(),
            values: values.into(),
            least,
            mean: 0,
            most,
            is_random: false,
            climb: None,
        };
        let mean = steps.sum_of_lap(Span::MAX) / u128::from(steps.period().as_nanos());
        Self { mean: mean as u64, ..steps }
    }

    /// Steps of one `length`, whose order is left to chance.
    pub fn random(length: Span, values: Vec<u64>) -> Self {
        let ends = (1..=values.len() as u64).map(|step| step * length).collect();
        Self { is_random: true, ..Self::new(ends, values) }.shuffled(0)
    }

    /// The same steps after a climb, which `mean` leaves out.
    pub fn climbing(self, climb: Climb) -> Self {
        Self { climb: Some(climb), least: self.least.min(climb.from), ..self }
    }

    /// The value of a step, with any climb applied.
    fn value(&self, step: usize) -> u64 {
        let value = self.values[step];
        let start = step.checked_sub(1).map_or(Span::ZERO, |before| self.ends[before]);
        match self.climb {
            Some(Climb { from, over }) if start < over => {
                let share = start.ratio_to(over);
                (from as f64 + share * (value as f64 - from as f64)) as u64
            }
            _ => value,
        }
    }

    /// The same values in the order that `seed` gives them.
    pub fn shuffled(&self, seed: u64) -> Self {
        let mut values = self.values.to_vec();
        values.shuffle(&mut Pcg64::seed_from_u64(seed));
        Self { values: values.into(), ..self.clone() }
    }

    /// The same steps with other values.
    pub fn map(&self, change: impl Fn(u64) -> u64) -> Self {
        Self::new(
            self.ends.to_vec(),
            (0..self.values.len()).map(|step| change(self.value(step))).collect(),
        )
    }

    pub fn period(&self) -> Span {
        self.ends[self.ends.len() - 1]
    }

    /// The value at a time, and for how long it still holds.
    pub fn at(&self, time: Span) -> (u64, Span) {
        let offset = time % self.period();
        let step = self.ends.partition_point(|&end| end <= offset);
        (self.value(step), self.ends[step] - offset)
    }

    /// The integral from zero until `time`, over nanoseconds.
    pub fn sum_until(&self, time: Span) -> u128 {
        let laps = time / self.period();
        let rest = time % self.period();
        u128::from(laps) * self.sum_of_lap(Span::MAX) + self.sum_of_lap(rest)
    }

    /// The integral over one period, or over the part of it before `until`.
    fn sum_of_lap(&self, until: Span) -> u128 {
        let spans = [Span::ZERO].iter().chain(self.ends.iter()).zip(self.ends.iter());
        let lengths = spans.map(|(&start, &end)| end.min(until).saturating_sub(start));
        let nanos = lengths.map(|length| u128::from(length.as_nanos()));
        nanos.enumerate().map(|(step, n)| n * u128::from(self.value(step))).sum()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_climb_leads_from_its_start_to_the_values_in_any_order() {
        let ns = Span::from_nanos;
        let steps = Steps::random(ns(10), vec![900; 6]).climbing(Climb { from: 100, over: ns(40) });
        for steps in [steps.shuffled(7), steps.map(|value| value), steps] {
            let values = [0, 19, 20, 30, 40].map(|time| steps.at(ns(time)).0);
            assert_eq!(values, [100, 300, 500, 700, 900]);
            assert_eq!((steps.sum_until(ns(25)), steps.least), (6500, 100));
        }
    }
}
