//! The phase that the controller is in, and the record of its changes.

use super::Controller;
use crate::congestion::window::{Segments, whole};
use crate::congestion::{ExitReason, Phase, PhaseChange};
use crate::units::Moment;

impl Controller {
    pub fn phase(&self) -> Phase {
        self.phase
    }

    /// The oldest change of phase that has not been taken.
    pub fn poll_change(&mut self) -> Option<PhaseChange> {
        self.changes.pop_front()
    }

    pub(super) fn is_repairing(&self) -> bool {
        matches!(self.phase, Phase::Recovery | Phase::Timeout)
    }

    /// Changes to a phase of growth. During a recovery or a time-out, the change is reported only
    /// once that ends.
    pub(super) fn enter(
        &mut self,
        now: Moment,
        phase: Phase,
        cwnd: Segments,
        exit: Option<ExitReason>,
    ) {
        self.growth_phase = phase;
        if !self.is_repairing() && self.phase != phase {
            self.phase = phase;
            self.report(now, cwnd, exit);
        }
    }

    /// Records a change to the present phase. Only the first `exit` ends start-up.
    pub(super) fn report(&mut self, at: Moment, cwnd: Segments, exit: Option<ExitReason>) {
        let exit = if self.exited { None } else { exit };
        self.exited |= exit.is_some();
        self.changes.push_back(PhaseChange {
            at,
            phase: self.phase,
            cwnd: whole(cwnd) as u32,
            exit,
        });
    }
}
