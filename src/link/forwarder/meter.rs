//! Tells whether traffic is heavy.

use crate::units::Nanos;

/// Sums an amount over fixed windows of time.
#[derive(Debug)]
pub struct Meter {
    length: Nanos,
    window: u64,
    sum: usize,
    sum_before: usize,
}

impl Meter {
    pub fn new(length: Nanos) -> Self {
        Self { length, window: 0, sum: 0, sum_before: 0 }
    }

    /// Adds `amount` at a time, and returns the larger sum of the present window and the last.
    pub fn add(&mut self, at: Nanos, amount: usize) -> usize {
        let window = at / self.length;
        if window != self.window {
            self.sum_before = if window == self.window + 1 { self.sum } else { 0 };
            self.window = window;
            self.sum = 0;
        }
        self.sum += amount;
        self.sum.max(self.sum_before)
    }
}
