//! Rates, sizes, durations and probabilities as types.

mod date;
mod format;
mod parse;
#[cfg(test)]
mod tests;
mod time;

use std::time::Duration;

use serde::{Deserialize, Serialize};

pub use date::Date;
pub use format::format_duration;
pub use parse::{parse_duration, parse_integer, parse_number};
pub use time::{MICROSECOND, MILLISECOND, Moment, NANOSECOND, SECOND, Span};

/// Bytes of Ethernet header, which a [`Rate`] counts and an MTU does not.
pub const ETHERNET_HEADER: u32 = 14;
pub const UDP_HEADER: u32 = 8;

/// Bits per second of Ethernet frames without preamble or FCS, as tc counts them. Never zero.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Rate(pub u64);

impl Rate {
    pub fn mbps(self) -> f64 {
        self.0 as f64 / 1e6
    }

    /// The bytes that pass in `span`.
    pub fn bytes_in(self, span: Duration) -> u64 {
        u64::try_from(u128::from(self.0) * span.as_nanos() / 8_000_000_000).unwrap_or(u64::MAX)
    }
}

/// A number of bytes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Size(pub u64);

/// A chance from 0 to 1.
#[derive(Clone, Copy, Debug, Default, PartialEq, PartialOrd, Serialize, Deserialize)]
pub struct Probability(pub f64);

/// The size of a queue as a file gives it.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum QueueSize {
    Packets(u32),
    Bytes(Size),
    /// What the link sends in this time.
    Time(Duration),
    /// A multiple of the bandwidth-delay product.
    Bdp(f64),
}
