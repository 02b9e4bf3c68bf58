//! Turns samples into series and metrics. It does not know which stack or program they are from.
//!
//! A [`SenderSample`] is the state of one sending connection at one instant, and a *series* is a
//! CSV file with a row for each. [`SenderLog`] and [`ReceiverLog`] take the samples of a flow's two
//! ends. Each of the other files works out one result for them.

mod limits;
mod ramp;
mod receiver;
mod reduction;
mod restraints;
mod rtt;
mod sample;
mod sender;
mod warm_up;

pub use self::ramp::Ramp;
pub use self::receiver::ReceiverLog;
pub use self::sample::{Hold, Received, SenderCounters, SenderSample};
pub use self::sender::{ConnectionId, SenderLog};
use crate::units::Span;

pub fn mbps(bytes: u64, span: Span) -> f64 {
    bytes as f64 * 8e3 / span.as_nanos().max(1) as f64
}

/// The time that a handshake spent waiting for a retransmission timer. `excess` is its time beyond
/// the base RTT, and `repeats` the SYNs sent again. Either all of the excess counts, or none.
pub fn handshake_wait(excess: Span, repeats: u64) -> Span {
    /// An excess of this length counts even if no SYN was repeated. A server can repeat its SYN-ACK
    /// just before the client's own timer of 1 s runs out.
    const SHORTEST_TIMEOUT: Span = Span::from_millis(900);
    if repeats > 0 || excess >= SHORTEST_TIMEOUT { excess } else { Span::ZERO }
}
