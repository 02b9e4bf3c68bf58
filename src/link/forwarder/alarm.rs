//! How long to sleep so as to be awake at a deadline, without spinning.

use crate::units::{MILLISECOND, Span};

/// A sleep longer than this ends early, and a short one follows: a CPU wakes late from a deep
/// sleep, and poll allows itself up to 0.5% more than it is asked for.
const LONG: Span = MILLISECOND;
const EARLY: Span = Span::from_micros(150);
const EARLY_SHARE: u64 = 128;
/// A wake-up later than this is a stall, and says nothing about the next one.
const MAX_LATENCY: Span = Span::from_micros(60);

#[derive(Debug, Default)]
pub struct Alarm {
    /// A low estimate of how long the thread takes to wake.
    latency: Span,
}

impl Alarm {
    /// How long to sleep, with `remaining` to go until the deadline.
    pub fn span(&self, remaining: Span) -> Span {
        // A little under the latency, since waking too soon costs a second sleep.
        let lead = self.latency * 7 / 8;
        if remaining >= LONG {
            remaining - EARLY.max(remaining / EARLY_SHARE)
        } else if remaining > lead {
            remaining - lead
        } else {
            remaining
        }
    }

    /// Learns from a sleep that was to last `span`. One that a packet cut short teaches nothing.
    pub fn slept(&mut self, span: Span, took: Span) {
        if span >= LONG || took < span {
            return;
        }
        let latency = took - span;
        if latency < self.latency {
            self.latency -= (self.latency - latency) / 2;
        } else {
            self.latency += (latency.min(MAX_LATENCY) - self.latency) / 16;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::units::MICROSECOND;

    #[test]
    fn it_learns_to_wake_nearly_on_time_and_never_early() {
        const LATENCY: Span = Span::from_micros(30);
        let mut alarm = Alarm::default();
        for _ in 0..100 {
            let span = alarm.span(200 * MICROSECOND);
            assert!(span + LATENCY >= 200 * MICROSECOND);
            alarm.slept(span, span + LATENCY);
        }
        alarm.slept(170 * MICROSECOND, 50 * MILLISECOND);
        let awake = alarm.span(200 * MICROSECOND) + LATENCY;
        assert!((200 * MICROSECOND..204 * MICROSECOND).contains(&awake));
    }
}
