//! The round-trip estimate and the retransmission time-out (RFC 6298), as Linux computes them.

use crate::units::Nanos;

pub const MILLISECOND: Nanos = 1_000_000;
pub const SECOND: Nanos = 1000 * MILLISECOND;
/// The floor is on the variance term, so the time-out always exceeds the RTT by this much.
pub const MIN_RTO: Nanos = 200 * MILLISECOND;
pub const INITIAL_RTO: Nanos = SECOND;
/// The time-out if the handshake timed out and gave no sample: RFC 6298, section 5.7.
pub const FALLBACK_RTO: Nanos = 3 * SECOND;
const MAX_RTO: Nanos = 120 * SECOND;

/// `timeout`, doubled `times` times (RFC 6298, section 5.5).
pub fn backed_off(timeout: Nanos, times: u32) -> Nanos {
    timeout.saturating_mul(1 << times.min(32)).min(MAX_RTO)
}

#[derive(Clone, Copy, Debug, Default)]
pub struct Rtt {
    smoothed: Option<Nanos>,
    min: Option<Nanos>,
    /// Four times the mean deviation.
    deviation: Nanos,
    /// The greatest `deviation` of this round.
    round_peak: Nanos,
    /// The time-out's variance term. With a sample for every ACK it would decay within a round,
    /// so it follows the peak of each round instead.
    margin: Nanos,
}

impl Rtt {
    pub fn update(&mut self, sample: Nanos) {
        self.min = Some(self.min.map_or(sample, |min| min.min(sample)));
        let Some(smoothed) = self.smoothed else {
            self.smoothed = Some(sample);
            self.deviation = 2 * sample;
            self.margin = self.deviation.max(MIN_RTO);
            self.round_peak = self.margin;
            return;
        };
        let mut change = sample.abs_diff(smoothed) as i64 - (self.deviation / 4) as i64;
        if sample < smoothed && change > 0 {
            // A falling RTT is no reason to wait longer.
            change /= 8;
        }
        self.deviation = self.deviation.saturating_add_signed(change);
        self.smoothed = Some((7 * smoothed + sample) / 8);
        self.round_peak = self.round_peak.max(self.deviation);
        self.margin = self.margin.max(self.round_peak);
    }

    pub fn end_round(&mut self) {
        self.margin -= self.margin.saturating_sub(self.round_peak) / 4;
        self.round_peak = MIN_RTO;
    }

    pub fn smoothed(&self) -> Option<Nanos> {
        self.smoothed
    }

    pub fn min(&self) -> Option<Nanos> {
        self.min
    }

    /// RFC 6298's RTTVAR: the mean deviation of the samples.
    pub fn variance(&self) -> Nanos {
        self.deviation / 4
    }

    pub fn rto(&self) -> Nanos {
        self.smoothed.map_or(FALLBACK_RTO, |smoothed| (smoothed + self.margin).min(MAX_RTO))
    }
}
