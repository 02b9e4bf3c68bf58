//! The round-trip estimate and the retransmission time-out (RFC 6298), as Linux computes them.

use crate::units::{SECOND, Span};

/// The least variance term of the time-out. The time-out thus always exceeds the smoothed RTT by at
/// least this much.
pub const MIN_RTO: Span = Span::from_millis(200);
pub const INITIAL_RTO: Span = SECOND;
/// The time-out if the handshake timed out and gave no sample: RFC 6298, section 5.7.
pub const FALLBACK_RTO: Span = Span::from_secs(3);
const MAX_RTO: Span = Span::from_secs(120);

/// `timeout`, doubled `times` times (RFC 6298, section 5.5).
pub fn backed_off(timeout: Span, times: u32) -> Span {
    timeout.saturating_mul(1 << times.min(32)).min(MAX_RTO)
}

#[derive(Clone, Copy, Debug, Default)]
pub struct Rtt {
    smoothed: Option<Span>,
    min: Option<Span>,
    /// Four times the mean deviation.
    deviation: Span,
    /// The greatest `deviation` of this round.
    round_peak: Span,
    /// The time-out's variance term. It follows the peak of `deviation` in each round, because
    /// `deviation` itself gets a sample from every ACK and would decay within one round.
    margin: Span,
}

impl Rtt {
    pub fn update(&mut self, sample: Span) {
        self.min = Some(self.min.map_or(sample, |min| min.min(sample)));
        let Some(smoothed) = self.smoothed else {
            self.smoothed = Some(sample);
            self.deviation = 2 * sample;
            self.margin = self.deviation.max(MIN_RTO);
            self.round_peak = self.margin;
            return;
        };
        let error = sample.abs_diff(smoothed);
        // RFC 6298's RTTVAR += (error - RTTVAR) / 4, for a `deviation` of four times RTTVAR.
        let mut change = error.as_nanos() as i64 - (self.deviation / 4).as_nanos() as i64;
        if sample < smoothed && change > 0 {
            // A falling RTT is no reason to wait longer, so as in Linux it counts for an eighth.
            change /= 8;
        }
        self.deviation = Span::from_nanos(self.deviation.as_nanos().saturating_add_signed(change));
        self.smoothed = Some((7 * smoothed + sample) / 8);
        self.round_peak = self.round_peak.max(self.deviation);
        self.margin = self.margin.max(self.round_peak);
    }

    /// Lowers the variance term a quarter of the way to the peak of the round that has ended.
    pub fn end_round(&mut self) {
        self.margin -= self.margin.saturating_sub(self.round_peak) / 4;
        self.round_peak = MIN_RTO;
    }

    pub fn smoothed(&self) -> Option<Span> {
        self.smoothed
    }

    pub fn min(&self) -> Option<Span> {
        self.min
    }

    /// RFC 6298's RTTVAR: the mean deviation of the samples.
    pub fn variance(&self) -> Span {
        self.deviation / 4
    }

    pub fn rto(&self) -> Span {
        self.smoothed.map_or(FALLBACK_RTO, |smoothed| (smoothed + self.margin).min(MAX_RTO))
    }
}
