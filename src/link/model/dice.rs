//! Seeded randomness.

use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64Mcg;

use crate::units::Span;

#[derive(Debug)]
pub struct Dice(Pcg64Mcg);

impl Dice {
    pub fn new(seed: u64) -> Self {
        Self(Pcg64Mcg::seed_from_u64(seed))
    }

    /// Whether something of this probability happens. A probability of zero draws no number.
    pub fn chance(&mut self, probability: f64) -> bool {
        probability > 0.0 && self.0.random::<f64>() < probability
    }

    pub fn up_to(&mut self, most: u64) -> u64 {
        if most == 0 { 0 } else { self.0.random_range(0..=most) }
    }

    pub fn span_up_to(&mut self, most: Span) -> Span {
        Span::from_nanos(self.up_to(most.as_nanos()))
    }

    pub fn draw(&mut self) -> u64 {
        self.0.random()
    }
}
