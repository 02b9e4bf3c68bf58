//! How the window shrinks at congestion or a time-out, and how a needless reduction is taken back.

use super::{Controller, Rule};
use crate::congestion::window::{MIN_SSTHRESH, SEGMENT, Sample, Segments, Window, segments, whole};
use crate::congestion::{ExitReason, Phase};
use crate::units::Moment;

/// How the network signalled congestion.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Signal {
    Loss,
    Ecn,
}

/// Who sets the window during a recovery.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Steering {
    Prr,
    /// The start-up algorithm is asked at the next ACK. This was the window.
    Offered(Segments),
    Algorithm,
}

/// What a reduction replaced, in case it proves spurious.
#[derive(Debug)]
pub(super) struct BeforeReduction {
    window: Window,
    rule: Rule,
    rival: Option<Window>,
    growth: Phase,
}

impl Controller {
    /// Starts a reduction, unless one is under way.
    pub fn handle_congestion(&mut self, now: Moment, signal: Signal) {
        if self.phase == Phase::Recovery {
            return;
        }
        let before = self.window.cwnd;
        self.steering =
            if self.rule == Rule::StartUp { Steering::Offered(before) } else { Steering::Prr };
        self.reduce();
        self.window.cwnd = before.min(self.window.ssthresh);
        self.growth = Phase::Avoidance;
        self.phase = Phase::Recovery;
        let reason = if signal == Signal::Ecn { ExitReason::Ecn } else { ExitReason::Loss };
        self.report(now, before, Some(reason));
    }

    /// All that was outstanding at the congestion or the time-out is acknowledged.
    pub fn handle_recovered(&mut self, now: Moment) {
        if self.steers_recovery() && self.window.cwnd < self.window.ssthresh {
            self.rule = Rule::Standard;
            self.growth = Phase::SlowStart;
        }
        if self.is_repairing() {
            self.phase = self.growth;
            self.report(now, self.window.cwnd, None);
        }
    }

    /// The retransmission timer fired: RFC 5681, section 3.1.
    pub fn handle_timeout(&mut self, now: Moment) {
        let before = self.window.cwnd;
        if self.phase != Phase::Recovery && !self.backing_off {
            self.reduce();
        } else if self.phase == Phase::Recovery && self.avoidance.reduces_again() {
            // Both reductions stand or fall together.
            let first = self.undo.take();
            self.reduce();
            self.undo = first;
        }
        self.avoidance.timed_out();
        self.window.cwnd = SEGMENT;
        self.rule = Rule::Standard;
        if self.slow_start.repeats() {
            self.slow_start = self.fresh_slow_start();
            self.rule = Rule::StartUp;
        }
        self.growth = Phase::SlowStart;
        self.phase = Phase::Timeout;
        self.backing_off = true;
        self.report(now, before, Some(ExitReason::Loss));
    }

    /// Raises the window to `least` segments, for a transport whose smallest window is more than
    /// TCP's one segment.
    pub fn raise_to(&mut self, least: u32) {
        self.window.cwnd = self.window.cwnd.max(segments(least));
    }

    /// The last reduction answered no real loss, so start-up carries on from where it was. Its
    /// exit has been reported all the same.
    pub fn handle_spurious(&mut self, now: Moment) {
        let Some(BeforeReduction { window, rule, rival, growth }) = self.undo.take() else {
            return;
        };
        self.window.cwnd = self.window.cwnd.max(window.cwnd);
        self.window.ssthresh = self.window.ssthresh.max(window.ssthresh);
        self.rule = rule;
        self.rival = rival;
        self.growth = growth;
        if self.phase != growth {
            self.phase = growth;
            self.report(now, self.window.cwnd, None);
        }
    }

    /// Whether [`Self::cwnd`] holds at once in this recovery, with no PRR.
    pub fn steers_recovery(&self) -> bool {
        self.phase == Phase::Recovery && self.steering == Steering::Algorithm
    }

    /// Whether a time-out now would repeat the last one, with no progress in between.
    pub fn is_backing_off(&self) -> bool {
        self.backing_off
    }

    /// Offers the recovery to the start-up algorithm, and lets it set the window if it accepts.
    pub(super) fn steer(&mut self, sample: &Sample) {
        if let Steering::Offered(cwnd) = self.steering {
            let accepted = self.slow_start.take_over(sample, &Window { cwnd, ..self.window });
            self.steering = if accepted { Steering::Algorithm } else { Steering::Prr };
        }
        if self.steering == Steering::Algorithm {
            self.slow_start.recover(sample, &mut self.window);
        }
    }

    /// Ends slow start and lowers ssthresh, remembering what was there before.
    fn reduce(&mut self) {
        let rule = std::mem::replace(&mut self.rule, Rule::Avoidance);
        let rival = self.rival.take();
        self.undo = Some(BeforeReduction { window: self.window, rule, rival, growth: self.growth });
        let reduced = self.avoidance.reduce(self.window.cwnd);
        self.window.ssthresh = MIN_SSTHRESH.max(whole(reduced) * SEGMENT);
    }
}
