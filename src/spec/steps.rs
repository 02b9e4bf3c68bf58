//! A quantity that changes in steps, such as a link's rate or delay.

use rand::SeedableRng;
use rand::seq::SliceRandom;
use rand_pcg::Pcg64;
use serde::{Deserialize, Serialize};

use super::SharedList;
use crate::units::Nanos;

/// It begins again after the last step.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Steps {
    /// When each step ends. They rise from above zero.
    ends: SharedList<Nanos>,
    values: SharedList<u64>,
    pub least: u64,
    /// Over time, rounded down.
    pub mean: u64,
    pub most: u64,
    /// The steps are of one length, and each run takes them in an order of its own.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub is_random: bool,
}

impl Steps {
    /// There must be at least one step.
    pub fn new(ends: Vec<Nanos>, values: Vec<u64>) -> Self {
        let (least, most) = (values.iter().copied().min(), values.iter().copied().max());
        let (least, most) = (least.unwrap_or(0), most.unwrap_or(0));
        let (ends, values) = (ends.into(), values.into());
        let steps = Self { ends, values, least, mean: 0, most, is_random: false };
        Self { mean: (steps.sum_of_lap(Nanos::MAX) / u128::from(steps.period())) as u64, ..steps }
    }

    /// Steps of one `length`, whose order is left to chance.
    pub fn random(length: Nanos, values: Vec<u64>) -> Self {
        let ends = (1..=values.len() as u64).map(|step| step * length).collect();
        Self { is_random: true, ..Self::new(ends, values) }.shuffled(0)
    }

    /// The same values in the order that `seed` gives them.
    pub fn shuffled(&self, seed: u64) -> Self {
        let mut values = self.values.to_vec();
        values.shuffle(&mut Pcg64::seed_from_u64(seed));
        Self { values: values.into(), ..self.clone() }
    }

    /// The same steps with other values.
    pub fn map(&self, change: impl Fn(u64) -> u64) -> Self {
        Self::new(self.ends.to_vec(), self.values.iter().copied().map(change).collect())
    }

    pub fn period(&self) -> Nanos {
        self.ends[self.ends.len() - 1]
    }

    /// The value at a time, and for how long it still holds.
    pub fn at(&self, time: Nanos) -> (u64, Nanos) {
        let offset = time % self.period();
        let step = self.ends.partition_point(|&end| end <= offset);
        (self.values[step], self.ends[step] - offset)
    }

    /// The integral from zero until `time`.
    pub fn sum_until(&self, time: Nanos) -> u128 {
        let (laps, rest) = (time / self.period(), time % self.period());
        u128::from(laps) * self.sum_of_lap(Nanos::MAX) + self.sum_of_lap(rest)
    }

    fn sum_of_lap(&self, until: Nanos) -> u128 {
        let spans = [0].iter().chain(self.ends.iter()).zip(self.ends.iter());
        let lengths = spans.map(|(&start, &end)| end.min(until).saturating_sub(start));
        lengths.zip(self.values.iter()).map(|(n, &value)| u128::from(n) * u128::from(value)).sum()
    }
}
