//! A token bucket that drops what it has no tokens for.

use crate::plan::Policer;
use crate::units::Nanos;

/// A byte in the bucket's unit, which is what a rate of one bit a second adds in a nanosecond.
const BYTE: u128 = 8_000_000_000;

#[derive(Debug)]
pub struct Bucket {
    policer: Policer,
    tokens: u128,
    filled: Nanos,
}

impl Bucket {
    /// It begins full.
    pub fn new(policer: Policer, now: Nanos) -> Self {
        Self { policer, tokens: u128::from(policer.burst) * BYTE, filled: now }
    }

    /// Keeps the tokens that it has earned by `now`.
    pub fn change(mut self, policer: Policer, now: Nanos) -> Self {
        self.fill(now);
        Self { policer, ..self }
    }

    pub fn admits(&mut self, now: Nanos, frame_bytes: usize) -> bool {
        self.fill(now);
        let left = self.tokens.checked_sub(frame_bytes as u128 * BYTE);
        self.tokens = left.unwrap_or(self.tokens);
        left.is_some()
    }

    fn fill(&mut self, now: Nanos) {
        let earned = u128::from(now - self.filled) * u128::from(self.policer.rate.0);
        self.tokens = (self.tokens + earned).min(u128::from(self.policer.burst) * BYTE);
        self.filled = now;
    }
}
