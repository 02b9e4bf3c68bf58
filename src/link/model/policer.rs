//! A token bucket that drops what it has no tokens for.

use crate::plan::Policer;
use crate::units::{Moment, Span};

/// The tokens that one byte costs. A token is a billionth of a bit, so that a rate in bit/s is also
/// the tokens earned in each nanosecond.
const TOKENS_PER_BYTE: u128 = 8_000_000_000;

#[derive(Debug)]
pub struct Bucket {
    policer: Policer,
    tokens: u128,
    filled_at: Moment,
    /// The bucket has dropped a frame since it was last full, so every token that it earns gets
    /// used.
    is_exhausted: bool,
    time_exhausted: Span,
}

impl Bucket {
    /// A full bucket.
    pub fn new(policer: Policer, now: Moment) -> Self {
        let tokens = u128::from(policer.burst) * TOKENS_PER_BYTE;
        Self { policer, tokens, filled_at: now, is_exhausted: false, time_exhausted: Span::ZERO }
    }

    /// Takes on new settings, and keeps the tokens that it has earned by `now`.
    pub fn change(mut self, policer: Policer, now: Moment) -> Self {
        self.fill(now);
        Self { policer, ..self }
    }

    /// Takes the tokens for a frame, or returns false if there are too few.
    pub fn admits(&mut self, now: Moment, frame_bytes: usize) -> bool {
        self.fill(now);
        let cost = frame_bytes as u128 * TOKENS_PER_BYTE;
        if cost > self.tokens {
            self.is_exhausted = true;
            return false;
        }
        self.tokens -= cost;
        true
    }

    /// The total time for which the policer's rate has limited the traffic.
    pub fn time_exhausted(&mut self, now: Moment) -> Span {
        self.fill(now);
        self.time_exhausted
    }

    fn fill(&mut self, now: Moment) {
        let rate = u128::from(self.policer.rate.0);
        let full = u128::from(self.policer.burst) * TOKENS_PER_BYTE;
        let tokens = (self.tokens + u128::from((now - self.filled_at).as_nanos()) * rate).min(full);
        if self.is_exhausted {
            let earned = tokens.saturating_sub(self.tokens);
            self.time_exhausted += Span::from_nanos((earned / rate) as u64);
            self.is_exhausted = tokens < full;
        }
        self.tokens = tokens;
        self.filled_at = now;
    }
}
