//! How long to sleep so as to be awake at a deadline, without spinning.

use crate::units::{MILLISECOND, Span};

/// A wait of this length or more is split in two, because a long sleep tends to overrun. The first
/// sleep is set to end before the deadline, and a short one covers the rest.
const LONG_WAIT: Span = MILLISECOND;
/// The first sleep ends at least this early, since a CPU wakes late from a deep sleep.
const MIN_MARGIN: Span = Span::from_micros(150);
/// It also ends early by at least the wait divided by this, which is 0.8%. That covers the 0.5% by
/// which poll may exceed its timeout.
const MARGIN_DIVISOR: u64 = 128;
/// A longer latency counts as this much, so that one stall barely moves the estimate.
const MAX_LATENCY: Span = Span::from_micros(60);

#[derive(Debug, Default)]
pub struct Alarm {
    /// A low estimate of how long the thread takes to wake.
    latency: Span,
}

impl Alarm {
    /// How long to sleep, with `remaining` to go until the deadline.
    pub fn sleep_duration(&self, remaining: Span) -> Span {
        // This is a little under the latency, since waking too soon costs a second sleep.
        let wake_early_by = self.latency * 7 / 8;
        if remaining >= LONG_WAIT {
            remaining - MIN_MARGIN.max(remaining / MARGIN_DIVISOR)
        } else if remaining > wake_early_by {
            remaining - wake_early_by
        } else {
            remaining
        }
    }

    /// Updates the latency after a sleep that was to last `span`, and `took` this long. Long sleeps
    /// are left out, as are those that a packet cut short.
    pub fn slept(&mut self, span: Span, took: Span) {
        if span >= LONG_WAIT || took < span {
            return;
        }
        let latency = took - span;
        // The estimate falls fast and rises slowly, which keeps it near the lowest latencies.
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
            let span = alarm.sleep_duration(200 * MICROSECOND);
            assert!(span + LATENCY >= 200 * MICROSECOND);
            alarm.slept(span, span + LATENCY);
        }
        alarm.slept(170 * MICROSECOND, 50 * MILLISECOND);
        let awake = alarm.sleep_duration(200 * MICROSECOND) + LATENCY;
        assert!((200 * MICROSECOND..204 * MICROSECOND).contains(&awake));
    }
}
