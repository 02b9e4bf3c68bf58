//! The course of one connection, as a qlog, a capture or a log of samples shows it.

use super::Rtts;

/// Values against seconds, in the order of time.
pub type Curve = Vec<(f64, f64)>;

#[derive(Clone, Debug, Default)]
pub struct Timeline {
    /// The window, in segments.
    pub cwnd: Curve,
    /// The smoothed RTT. Like a run's, it is sampled evenly in time while data is in flight.
    pub rtt_ms: Curve,
    /// The bytes that have been delivered so far.
    pub bytes: Curve,
}

impl Timeline {
    /// The distribution of the RTT's samples.
    pub fn rtts(&self) -> Rtts {
        let mut rtts = Rtts::default();
        for &(_, ms) in &self.rtt_ms {
            rtts.record((ms * 1e3).round() as u64);
        }
        rtts
    }
}
