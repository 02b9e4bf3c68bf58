//! Estimates the path that a transfer met, from when its packets were sent and acknowledged.
//! Times are in seconds, sizes in bytes of Ethernet frames, and rates in bytes a second.
//!
//! [`estimate()`] takes a [`PacketLog`] and gives a [`Path`]. The files `rate`, `bunches`,
//! `policer` and `queue` each find a part of that path.

// A module imports only from those above it.
mod model;

mod packets;

mod bunches;

mod rate;

mod policer;

mod queue;

mod estimate;

pub use self::estimate::estimate;
pub use self::model::{Found, Path, Rates};
pub use self::packets::{Fate, PacketLog, SentSegment};
