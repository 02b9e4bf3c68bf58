//! Tells whether traffic is heavy.

use crate::units::{Moment, Span};

/// Sums an amount over fixed windows of time.
#[derive(Debug)]
pub struct Meter {
    length: Span,
    /// The number of the present window, counted from the clock's origin.
    window: u64,
    sum: usize,
    sum_before: usize,
}

impl Meter {
    pub fn new(length: Span) -> Self {
        Self { length, window: 0, sum: 0, sum_before: 0 }
    }

    /// Adds `amount` at a time, and returns the larger sum of the present window and the last.
    pub fn add(&mut self, at: Moment, amount: usize) -> usize {
        let window = at.since_origin() / self.length;
        if window != self.window {
            self.sum_before = if window == self.window + 1 { self.sum } else { 0 };
            self.window = window;
            self.sum = 0;
        }
        self.sum += amount;
        self.sum.max(self.sum_before)
    }
}
