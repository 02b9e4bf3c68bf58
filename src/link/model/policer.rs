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
    /// The bucket has dropped a frame since it was last full, so every token that it earns gets
    /// used.
    is_exhausted: bool,
    time_exhausted: Nanos,
}

impl Bucket {
    /// A full bucket.
    pub fn new(policer: Policer, now: Nanos) -> Self {
        let tokens = u128::from(policer.burst) * BYTE;
        Self { policer, tokens, filled: now, is_exhausted: false, time_exhausted: 0 }
    }

    /// Takes on new settings, and keeps the tokens that it has earned by `now`.
    pub fn change(mut self, policer: Policer, now: Nanos) -> Self {
        self.fill(now);
        Self { policer, ..self }
    }

    pub fn admits(&mut self, now: Nanos, frame_bytes: usize) -> bool {
        self.fill(now);
        let cost = frame_bytes as u128 * BYTE;
        if cost > self.tokens {
            self.is_exhausted = true;
            return false;
        }
        self.tokens -= cost;
        true
    }

    /// For how long its rate has limited the traffic.
    pub fn time_exhausted(&mut self, now: Nanos) -> Nanos {
        self.fill(now);
        self.time_exhausted
    }

    fn fill(&mut self, now: Nanos) {
        let rate = u128::from(self.policer.rate.0);
        let full = u128::from(self.policer.burst) * BYTE;
        let tokens = (self.tokens + u128::from(now - self.filled) * rate).min(full);
        if self.is_exhausted {
            self.time_exhausted += (tokens.saturating_sub(self.tokens) / rate) as Nanos;
            self.is_exhausted = tokens < full;
        }
        self.tokens = tokens;
        self.filled = now;
    }
}
