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

/// Moves the bytes of `delivered` back to the times at which they arrived.
///
/// The bytes delivered in order jump when a loss is repaired, faster than any link could carry
/// them. So this goes backwards through the samples, and raises each until the step to the next is
/// no more than what arrived in that time.
pub fn useful_bytes(mut delivered: Curve, arrived: &Curve) -> Curve {
    if arrived.len() == delivered.len() {
        for i in (1..delivered.len()).rev() {
            let earlier = delivered[i].1 - (arrived[i].1 - arrived[i - 1].1);
            delivered[i - 1].1 = delivered[i - 1].1.max(earlier);
        }
    }
    delivered
}
