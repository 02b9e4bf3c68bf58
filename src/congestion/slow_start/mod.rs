//! Start-up algorithms. Beside each file is its eBPF twin, which a test holds to the same
//! decisions.

pub mod careful_resume;
mod delay_increase;
pub mod enhanced;
pub mod hoe;
pub mod hystart;
pub mod hystart_pp;
pub mod hystart_pp_lss;
pub mod limited;
pub mod rapid_start;
pub mod search;
pub mod standard;

use std::fmt::Debug;

use super::window::{Sample, Segments, Window};
use super::{ExitReason, Phase};

/// Grows the window until it decides to stop, the window reaches ssthresh, or the network signals
/// congestion. The caller handles the last two.
pub trait SlowStart: Debug + Send {
    /// Sees every ACK, before [`Self::increase`].
    fn observe(&mut self, _sample: &Sample, _window: &mut Window) -> Decision {
        Decision::Stay
    }

    /// What an ACK of `acked` adds to the window. Asked only while the window limits the sender.
    fn increase(&self, acked: Segments, _window: &Window) -> Segments {
        acked
    }

    /// Whether it starts afresh after a time-out. If not, standard slow start follows one.
    fn repeats(&self) -> bool {
        false
    }

    /// Whether [`Self::observe`] also sees the ACKs after start-up, those of a recovery included.
    /// Of its decisions there, only an exit counts: it sets ssthresh to the window.
    fn keeps_watching(&self) -> bool {
        false
    }

    /// Whether [`Self::observe`] reads and writes `window.saved`.
    fn remembers(&self) -> bool {
        false
    }

    /// Sees the end of the handshake, whose RTT the sample has unless a SYN was lost.
    fn begin(&mut self, _sample: &Sample, _window: &mut Window) {}

    /// The bytes a second at which to send, even if the flow is not paced. Asked after
    /// [`Self::begin`] and after each ACK of start-up. `None` leaves it to the flow's `pacing`.
    fn pacing_rate(&self, _sample: &Sample, _window: &Window) -> Option<u64> {
        None
    }

    /// Whether [`Self::recover`] takes the place of PRR in the recovery that ends start-up.
    /// `window` has the cwnd before it, and the ssthresh that congestion avoidance asks for.
    fn take_over(&mut self, _sample: &Sample, _window: &Window) -> bool {
        false
    }

    /// Sets both cwnd and ssthresh, for that ACK and each later one of the recovery. The last
    /// values stay in force.
    fn recover(&mut self, _sample: &Sample, _window: &mut Window) {}
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Decision {
    Stay,
    /// Start-up goes on under another rule.
    Enter(Phase),
    /// Sets ssthresh to the window and starts congestion avoidance, but goes on as well, in
    /// [`Phase::Limited`]. The larger of the two windows counts.
    RaceAvoidance,
    /// Sets ssthresh to the window.
    Exit(ExitReason),
}
