//! How long to sleep so as to be awake at a deadline, without spinning.

use crate::units::Nanos;

/// A sleep longer than this ends early, and a short one follows: a CPU wakes late from a deep
/// sleep, and poll allows itself up to 0.5% more than it is asked for.
const LONG: Nanos = 1_000_000;
const EARLY: Nanos = 150_000;
const EARLY_SHARE: u64 = 128;
/// A wake-up later than this is a stall, and says nothing about the next one.
const MAX_LATENCY: Nanos = 60_000;

#[derive(Debug, Default)]
pub struct Alarm {
    /// A low estimate of how long the thread takes to wake.
    latency: Nanos,
}

impl Alarm {
    /// How long to sleep, with `remaining` to go until the deadline.
    pub fn span(&self, remaining: Nanos) -> Nanos {
        // A little under the latency, since waking too soon costs a second sleep.
        let lead = self.latency * 7 / 8;
        match remaining {
            LONG.. => remaining - EARLY.max(remaining / EARLY_SHARE),
            _ if remaining > lead => remaining - lead,
            _ => remaining,
        }
    }

    /// Learns from a sleep that was to last `span`. One that a packet cut short teaches nothing.
    pub fn slept(&mut self, span: Nanos, took: Nanos) {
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

    #[test]
    fn it_learns_to_wake_nearly_on_time_and_never_early() {
        const LATENCY: Nanos = 30_000;
        let mut alarm = Alarm::default();
        for _ in 0..100 {
            let span = alarm.span(200_000);
            assert!(span + LATENCY >= 200_000);
            alarm.slept(span, span + LATENCY);
        }
        alarm.slept(170_000, 50_000_000);
        assert!((200_000..204_000).contains(&(alarm.span(200_000) + LATENCY)));
    }
}
