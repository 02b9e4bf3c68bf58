//! Start-up algorithms. Beside each file is its eBPF twin, which a test holds to the same
//! decisions.

mod delay_increase;
pub mod enhanced;
pub mod hoe;
pub mod hystart;
pub mod hystart_pp;
pub mod hystart_pp_lss;
pub mod limited;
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
