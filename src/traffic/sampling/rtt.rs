//! The floor under a flow's round-trip times.

use crate::plan::{Hop, Shape};
use crate::traffic::context::FlowContext;
use crate::units::Span;

/// The least RTT that a flow's path allows at any time of the run, in microseconds.
///
/// TCP times the ACK of a retransmission by its timestamp, in whole milliseconds (RFC 7323, section
/// 4), so a stack's minimum and its smoothed RTT can be up to 1 ms below what any packet took.
#[derive(Clone, Copy, Debug)]
pub struct Floor(u64);

impl Floor {
    pub fn of(context: &FlowContext<'_>) -> Self {
        let least_delay = |shape: &Shape| {
            // A packet that is reordered skips the link's delay.
            if shape.reorder.0 > 0.0 {
                Span::ZERO
            } else {
                Span::from(shape.delay.saturating_sub(shape.jitter))
            }
        };
        let on_hop =
            |&hop: &Hop| context.run.shapes(hop).map(least_delay).min().unwrap_or(Span::ZERO);
        let path = &context.flow.path;
        let least: Span = path.there.iter().chain(&path.back).map(on_hop).sum();
        Self(least.as_nanos().div_ceil(1000))
    }

    /// Raises an RTT to the floor if the rounding of a timestamp can explain the difference. An RTT
    /// that is further below has another cause, and is kept.
    pub fn raise(self, micros: u64) -> u64 {
        const TIMESTAMP_TICK_US: u64 = 1000;
        if micros >= self.0.saturating_sub(TIMESTAMP_TICK_US) { micros.max(self.0) } else { micros }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_rounding_of_a_timestamp_is_raised_to_the_floor() {
        assert_eq!([700, 1000, 1801].map(|micros| Floor(1800).raise(micros)), [700, 1800, 1801]);
    }
}
