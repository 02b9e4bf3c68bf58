//! How the window shrinks at congestion or a time-out, and how a needless reduction is taken back.

use super::{Controller, Rule};
use crate::congestion::window::{
    AckSample, MIN_SSTHRESH, SEGMENT, Segments, Window, segments, whole,
};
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
    /// The transport does, as usual. TCP uses Proportional Rate Reduction.
    Prr,
    /// At the next ACK, the start-up algorithm is asked whether it takes over. This holds the
    /// window before the reduction.
    Offered(Segments),
    /// The start-up algorithm has taken over.
    Algorithm,
}

/// What a reduction replaced, in case it proves spurious.
#[derive(Debug)]
pub(super) struct BeforeReduction {
    window: Window,
    rule: Rule,
    rival: Option<Window>,
    growth_phase: Phase,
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
        self.growth_phase = Phase::Avoidance;
        self.phase = Phase::Recovery;
        let reason = if signal == Signal::Ecn { ExitReason::Ecn } else { ExitReason::Loss };
        self.report(now, before, Some(reason));
    }

    /// Ends a recovery or a time-out: all that was outstanding when it began is acknowledged.
    pub fn handle_recovered(&mut self, now: Moment) {
        // The start-up algorithm may leave the window below ssthresh. Slow start closes the gap.
        if self.steers_recovery() && self.window.cwnd < self.window.ssthresh {
            self.rule = Rule::Standard;
            self.growth_phase = Phase::SlowStart;
        }
        if self.is_repairing() {
            self.phase = self.growth_phase;
            self.report(now, self.window.cwnd, None);
        }
    }

    /// The retransmission timer fired: RFC 5681, section 3.1.
    pub fn handle_timeout(&mut self, now: Moment) {
        let before = self.window.cwnd;
        if self.phase != Phase::Recovery && !self.backing_off {
            self.reduce();
        } else if self.phase == Phase::Recovery && self.avoidance.reduces_again() {
            // An undo must take back both reductions, so keep the state from before the first.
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
        self.growth_phase = Phase::SlowStart;
        self.phase = Phase::Timeout;
        self.backing_off = true;
        self.report(now, before, Some(ExitReason::Loss));
    }

    /// Raises the window to `least` segments, for a transport whose smallest window is more than
    /// TCP's one segment.
    pub fn raise_to(&mut self, least: u32) {
        self.window.cwnd = self.window.cwnd.max(segments(least));
    }

    /// Takes back the last reduction, which answered no real loss. Start-up carries on from where
    /// it was, but its exit stays on record.
    pub fn handle_spurious(&mut self, now: Moment) {
        let Some(BeforeReduction { window, rule, rival, growth_phase }) = self.undo.take() else {
            return;
        };
        self.window.cwnd = self.window.cwnd.max(window.cwnd);
        self.window.ssthresh = self.window.ssthresh.max(window.ssthresh);
        self.rule = rule;
        self.rival = rival;
        self.growth_phase = growth_phase;
        if self.phase != growth_phase {
            self.phase = growth_phase;
            self.report(now, self.window.cwnd, None);
        }
    }

    /// Whether the start-up algorithm sets the window in this recovery. [`Self::cwnd`] then applies
    /// at once, with no PRR.
    pub fn steers_recovery(&self) -> bool {
        self.phase == Phase::Recovery && self.steering == Steering::Algorithm
    }

    /// Whether a time-out now would repeat the last one, with no progress in between.
    pub fn is_backing_off(&self) -> bool {
        self.backing_off
    }

    /// Offers the recovery to the start-up algorithm, and lets it set the window if it accepts.
    pub(super) fn steer(&mut self, sample: &AckSample) {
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
        let growth_phase = self.growth_phase;
        self.undo = Some(BeforeReduction { window: self.window, rule, rival, growth_phase });
        let reduced = self.avoidance.reduce(self.window.cwnd);
        self.window.ssthresh = MIN_SSTHRESH.max(whole(reduced) * SEGMENT);
    }
}
