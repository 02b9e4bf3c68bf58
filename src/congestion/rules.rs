//! The traits that algorithms implement, and that the controller calls.
//!
//! Start-up is the first phase of a connection, which a [`SlowStart`] runs. An [`Avoidance`] runs
//! congestion avoidance, and decides how far congestion reduces the window.

use std::fmt::Debug;

use super::phase::{ExitReason, Phase};
use super::window::{AckSample, INFINITE_SSTHRESH, MIN_SSTHRESH, SEGMENT, Segments, Window, whole};

/// A start-up algorithm. It grows the window until it decides to stop, the window reaches ssthresh,
/// or the network signals congestion. The controller handles the last two.
pub trait SlowStart: Debug + Send {
    /// Sees every ACK, before [`Self::increase`].
    fn observe(&mut self, _sample: &AckSample, _window: &mut Window) -> Decision {
        Decision::Stay
    }

    /// What an ACK of `acked` adds to the window. Asked only while the window limits the sender.
    fn increase(&self, acked: Segments, _window: &Window) -> Segments {
        acked
    }

    /// Whether the algorithm starts afresh after a time-out. If not, standard slow start follows.
    fn repeats(&self) -> bool {
        false
    }

    /// Whether start-up must go on for now, even at or above ssthresh. Congestion avoidance then
    /// decides what an increase adds.
    fn outlasts_ssthresh(&self) -> bool {
        false
    }

    /// Whether [`Self::observe`] also sees the ACKs after start-up, even during a recovery. Only
    /// [`Decision::Exit`] has an effect then: it sets ssthresh to the window.
    fn keeps_watching(&self) -> bool {
        false
    }

    /// Whether [`Self::observe`] reads and writes `window.saved`, which outlives the connection.
    fn remembers(&self) -> bool {
        false
    }

    /// Called at the end of the handshake. `sample` has the handshake's RTT, unless a SYN was lost.
    fn begin(&mut self, _sample: &AckSample, _window: &mut Window) {}

    /// The bytes a second at which to send, even if the flow is not paced. Asked after
    /// [`Self::begin`] and after each ACK of start-up. `None` leaves it to the flow's `pacing`.
    fn pacing_rate(&self, _sample: &AckSample, _window: &Window) -> Option<u64> {
        None
    }

    /// Called when congestion ends start-up. Returns whether [`Self::recover`] sets the window in
    /// this recovery, in place of Proportional Rate Reduction (PRR). `window` has the cwnd before
    /// the reduction, and the ssthresh that congestion avoidance asks for.
    fn take_over(&mut self, _sample: &AckSample, _window: &Window) -> bool {
        false
    }

    /// Sets both cwnd and ssthresh at each ACK of a recovery that [`Self::take_over`] accepted. The
    /// last values stay in force.
    fn recover(&mut self, _sample: &AckSample, _window: &mut Window) {}
}

/// What a start-up algorithm makes of an ACK.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Decision {
    /// Start-up goes on under the same rule.
    Stay,
    /// Start-up goes on under another rule.
    Enter(Phase),
    /// Sets ssthresh to the window and starts congestion avoidance. Start-up goes on beside it, in
    /// [`Phase::Limited`], and the sender uses the larger of their two windows.
    RaceAvoidance,
    /// Ends start-up, and sets ssthresh to the window.
    Exit(ExitReason),
}

/// A congestion-avoidance algorithm, which a flow names under `cc`.
pub trait Avoidance: Debug + Send {
    /// Sees every ACK, in every phase.
    fn observe(&mut self, _sample: &AckSample) {}

    /// Changes the window for an ACK of `acked`, outside slow start and recovery, while the window
    /// limits the sender.
    fn grow(&mut self, sample: &AckSample, acked: Segments, window: &mut Window);

    /// The sender did not fill its window for this long.
    fn pause(&mut self, _span_us: u64) {}

    /// The ssthresh after congestion at a window of `cwnd`.
    fn reduce(&mut self, cwnd: Segments) -> Segments {
        cwnd / 2
    }

    /// Whether a time-out during fast recovery is a further sign of congestion.
    fn reduces_again(&self) -> bool {
        false
    }

    /// The retransmission timer fired. Comes after [`Self::reduce`].
    fn timed_out(&mut self) {}

    /// The algorithm's own start-up, for a flow that names none. `None` means standard slow start.
    fn slow_start(&self) -> Option<Box<dyn SlowStart>> {
        None
    }
}

/// How a lost SYN or SYN-ACK changes the first window.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SynLoss {
    /// What Linux does, and the default: a window of 1 after more than one loss.
    Linux,
    /// Any loss sets the window to 1 and ssthresh to 2.
    Collapse,
    /// One loss halves the window and ssthresh, down to these numbers of whole segments.
    Halve { min_window: u64, min_ssthresh: u64 },
}

impl SynLoss {
    pub fn apply(self, losses: u32, window: &mut Window) {
        match (self, losses) {
            (_, 0) | (Self::Linux, 1) => {}
            (Self::Linux, _) => window.cwnd = SEGMENT,
            (Self::Halve { min_window, min_ssthresh }, 1) => {
                window.cwnd = min_window.max(whole(window.cwnd) / 2) * SEGMENT;
                if window.ssthresh < INFINITE_SSTHRESH {
                    window.ssthresh = min_ssthresh.max(whole(window.ssthresh) / 2) * SEGMENT;
                }
            }
            _ => {
                window.cwnd = SEGMENT;
                window.ssthresh = MIN_SSTHRESH;
            }
        }
    }
}
