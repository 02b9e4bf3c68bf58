//! What a sender reports about its start-up.

use serde::{Deserialize, Serialize};

use crate::units::{Moment, Span};

// build.rs generates `Phase` and `ExitReason` from `bpf/phases.h`. It also generates `PHASES` and
// `EXITS`, which list them by their numbers in C.
include!(concat!(env!("OUT_DIR"), "/phases.rs"));

/// The exact moment at which a sender changed phase.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct PhaseChange {
    /// The time of the change, on the caller's clock. That is `CLOCK_MONOTONIC` for a real
    /// connection.
    pub at: Moment,
    pub phase: Phase,
    /// The window in segments, just before any reduction.
    pub cwnd: u32,
    /// Why start-up ended. Only the one change that ends it has a reason.
    pub exit: Option<ExitReason>,
}

/// The sender just after an ACK, before it sent anything in return. Windows are in segments.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct AckRecord {
    pub at: Moment,
    pub cwnd: u32,
    pub ssthresh: Option<u32>,
    /// The ACK's RTT sample. It is `None` if the ACK delivered nothing, or covered a retransmission
    /// that it cannot time.
    pub rtt: Option<Span>,
    pub phase: Phase,
    pub in_flight: u32,
    pub bytes_acked: u64,
}
