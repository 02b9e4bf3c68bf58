//! What a sender reports about its start-up.

use serde::{Deserialize, Serialize};

use crate::units::Nanos;

/// The rule by which the window is changing.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Phase {
    SlowStart,
    /// HyStart++'s Conservative Slow Start.
    Conservative,
    /// Limited Slow Start, of RFC 3742 or of HyStart++ draft-02.
    Limited,
    /// Enhanced Start while the backlog is at or above beta.
    Linear,
    /// Enhanced Start once the backlog has drained.
    Adjustive,
    Avoidance,
    /// Reducing the window after a loss or an ECN mark.
    Recovery,
    /// After a retransmission time-out.
    Timeout,
}

/// Why start-up ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum ExitReason {
    Loss,
    Ecn,
    Delay,
    AckTrain,
    Ssthresh,
    /// The flow ended first.
    None,
}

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
