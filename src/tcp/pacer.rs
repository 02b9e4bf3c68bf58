//! Spreads a window over its round trip, at Linux's rates.

use crate::units::Nanos;

/// Of cwnd/SRTT, while the window is below half of ssthresh, and above.
const SLOW_START_GAIN: f64 = 2.0;
const AVOIDANCE_GAIN: f64 = 1.2;
/// Linux sends this many segments before it starts to pace.
const UNPACED_SEGMENTS: u32 = 10;
/// A wake-up that is this late costs no rate.
const CATCH_UP: Nanos = 250_000;

#[derive(Debug, Default)]
pub struct Pacer {
    sent: u32,
    next: Nanos,
}

/// The time between segments, for a window of `segments`.
pub fn interval(srtt: Nanos, segments: u32, ssthresh: u32) -> Nanos {
    let gain = if segments < ssthresh / 2 { SLOW_START_GAIN } else { AVOIDANCE_GAIN };
    (srtt as f64 / (gain * f64::from(segments.max(1)))) as Nanos
}

impl Pacer {
    /// When the next segment may leave.
    pub fn next(&self) -> Nanos {
        self.next
    }

    pub fn handle_sent(&mut self, now: Nanos, interval: Nanos) {
        self.sent = self.sent.saturating_add(1);
        if self.sent >= UNPACED_SEGMENTS {
            self.next = self.next.max(now.saturating_sub(CATCH_UP)) + interval;
        }
    }
}
