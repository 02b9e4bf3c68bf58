//! Turns samples into series and metrics. It does not know which stack or program they are from.

mod limits;
mod ramp;
mod receiver;
mod restraints;
mod rtt;
mod sample;
mod sender;
mod warm_up;

pub use self::ramp::Ramp;
pub use self::receiver::ReceiverLog;
pub use self::sample::{Hold, Received, Sample, SenderCounters};
pub use self::sender::{ConnectionId, SenderLog};
use crate::units::Span;

pub fn mbps(bytes: u64, span: Span) -> f64 {
    bytes as f64 * 8e3 / span.as_nanos().max(1) as f64
}

/// The part of a handshake's `excess` over the base RTT that was spent waiting for a timer.
pub fn handshake_wait(excess: Span, repeats: u64) -> Span {
    /// A server can repeat its SYN-ACK just before the client's own timer of 1 s runs out.
    const SHORTEST_TIMEOUT: Span = Span::from_millis(900);
    if repeats > 0 || excess >= SHORTEST_TIMEOUT { excess } else { Span::ZERO }
}
