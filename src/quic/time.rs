//! Converts between testbed's [`Moment`] and the [`Instant`] that noq wants. The epoch is
//! arbitrary, so only differences between instants mean anything.

use std::sync::LazyLock;
use std::time::{Duration, Instant};

use crate::units::{Moment, Span};

static EPOCH: LazyLock<Instant> = LazyLock::new(Instant::now);

pub fn to_instant(time: Moment) -> Instant {
    *EPOCH + Duration::from(time.since_origin())
}

pub fn from_instant(instant: Instant) -> Moment {
    Moment::after_origin(Span::from(instant.saturating_duration_since(*EPOCH)))
}
