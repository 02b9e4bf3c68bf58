//! What a sender reports about its start-up.

use serde::{Deserialize, Serialize};

use crate::units::Nanos;

// `Phase`, `ExitReason`, and `PHASES` and `EXITS` in C's order: all from `bpf/phases.h`.
include!(concat!(env!("OUT_DIR"), "/phases.rs"));

/// The exact moment at which a sender changed phase.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct PhaseChange {
    /// On the clock of the caller; `CLOCK_MONOTONIC` for a real connection.
    pub at: Nanos,
    pub phase: Phase,
    /// In segments, just before any reduction.
    pub cwnd: u32,
    /// Set on the one change that ends start-up.
    pub exit: Option<ExitReason>,
}
