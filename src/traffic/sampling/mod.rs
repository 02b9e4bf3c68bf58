//! Turns samples into series and metrics. It does not know which stack or program they are from.

mod receiver;
mod rtt;
mod sample;
mod sender;

pub use self::receiver::ReceiverLog;
pub use self::rtt::Rtts;
pub use self::sample::{Counters, Received, Sample};
pub use self::sender::{ConnectionId, SenderLog};
use crate::units::Nanos;

pub fn mbps(bytes: u64, span: Nanos) -> f64 {
    bytes as f64 * 8e3 / span.max(1) as f64
}
