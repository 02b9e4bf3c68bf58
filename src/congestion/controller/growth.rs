//! How the window follows ACKs outside a recovery, and what is left of it after a pause.

use super::{Ack, Controller, Rule};
use crate::congestion::rules::Decision;
use crate::congestion::slow_start::standard::Standard;
use crate::congestion::window::{
    AckSample, INFINITE_SSTHRESH, SEGMENT, Segments, Window, segments, whole,
};
use crate::congestion::{ExitReason, Phase};
use crate::units::Moment;

impl Controller {
    pub fn handle_ack(&mut self, ack: &Ack) {
        let sample = ack.sample();
        let since_last_us = sample.now_us.saturating_sub(self.last_ack_us);
        self.last_ack_us = sample.now_us;
        if ack.snd_una != self.snd_una {
            self.backing_off = false;
        }
        self.snd_una = ack.snd_una;
        self.avoidance.observe(&sample);
        if self.phase == Phase::Recovery {
            return self.steer(&sample);
        }
        self.observe(ack.now, &sample);
        if !ack.cwnd_limited {
            self.avoidance.pause(since_last_us);
        } else if ack.acked > 0 {
            let acked = u128::from(ack.acked) * u128::from(SEGMENT) / u128::from(self.window.mss);
            self.grow(ack.now, &sample, acked.min(INFINITE_SSTHRESH.into()) as Segments);
        }
        self.pacing_rate = self.slow_start.pacing_rate(&sample, &self.window);
    }

    /// Shows an ACK to an algorithm that [keeps watching](SlowStart::keeps_watching) after
    /// start-up. `cwnd` is the window in segments when the ACK arrived. In a recovery, that is the
    /// window which PRR allows.
    pub fn watch(&mut self, ack: &Ack, cwnd: u32) {
        if self.rule == Rule::StartUp || !self.slow_start.keeps_watching() {
            return;
        }
        let mut window = Window { cwnd: segments(cwnd), ..self.window };
        let decision = self.memory.observe(&mut *self.slow_start, &ack.sample(), &mut window);
        if let Decision::Exit(_) = decision {
            self.window.cwnd = window.cwnd;
            self.window.ssthresh = window.cwnd;
        }
    }

    /// Sending resumes with nothing in flight. The window is halved `halvings` times, but not below
    /// the initial window. ssthresh rises to at least three quarters of the old window (RFC 2861).
    pub fn handle_idle(&mut self, now: Moment, halvings: u64) {
        let now_us = now.since_origin().as_micros().max(self.last_ack_us);
        self.avoidance.pause(now_us - self.last_ack_us);
        self.last_ack_us = now_us;
        let before = self.window.cwnd;
        if halvings == 0 || before <= self.initial_window {
            return;
        }
        self.window.ssthresh = self.window.ssthresh.max(whole(before / 4 * 3) * SEGMENT);
        self.window.cwnd = self.initial_window.max((whole(before) >> halvings.min(63)) * SEGMENT);
        if let Some(rival) = &mut self.rival {
            rival.cwnd = rival.cwnd.min(self.window.cwnd);
        }
        if self.rule == Rule::Avoidance && self.window.cwnd < self.window.ssthresh {
            self.rule = Rule::Standard;
            self.enter(now, Phase::SlowStart, self.window.cwnd, None);
        }
    }

    /// Shows the start-up algorithm an ACK, if it is in charge, and carries out its decision.
    fn observe(&mut self, now: Moment, sample: &AckSample) {
        let before = self.window.cwnd;
        let decision = match self.rule {
            Rule::StartUp => self.memory.observe(&mut *self.slow_start, sample, &mut self.window),
            Rule::Standard | Rule::Avoidance => Decision::Stay,
        };
        match decision {
            Decision::Stay => {}
            Decision::Enter(phase) => self.enter(now, phase, before, None),
            Decision::RaceAvoidance => {
                self.window.ssthresh = whole(self.window.cwnd) * SEGMENT;
                self.rival = Some(self.window);
                self.enter(now, Phase::Limited, before, None);
            }
            Decision::Exit(reason) => {
                self.window.ssthresh = whole(self.window.cwnd) * SEGMENT;
                self.rule = Rule::Avoidance;
                self.rival = None;
                self.enter(now, Phase::Avoidance, before, Some(reason));
            }
        }
        self.stop_at_ssthresh(now);
    }

    /// Raises the window for `acked`. What slow start would add beyond ssthresh goes to congestion
    /// avoidance.
    fn grow(&mut self, now: Moment, sample: &AckSample, acked: Segments) {
        let slow_start = match self.rule {
            Rule::StartUp => &*self.slow_start,
            Rule::Standard => &Standard,
            Rule::Avoidance => return self.avoidance.grow(sample, acked, &mut self.window),
        };
        let grown = self.window.cwnd + slow_start.increase(acked, &self.window);
        // After `Decision::RaceAvoidance`, both algorithms grow a window and the larger one counts.
        if let Some(rival) = &mut self.rival {
            self.avoidance.grow(sample, acked, rival);
            self.window.cwnd = grown.max(rival.cwnd).min(INFINITE_SSTHRESH);
            return;
        }
        self.window.cwnd = grown.min(self.window.ssthresh.max(self.window.cwnd));
        self.stop_at_ssthresh(now);
        if grown > self.window.cwnd {
            self.avoidance.grow(sample, grown - self.window.cwnd, &mut self.window);
        }
    }

    /// Changes to congestion avoidance if the window has reached ssthresh.
    pub(super) fn stop_at_ssthresh(&mut self, now: Moment) {
        if self.rule == Rule::StartUp && self.slow_start.outlasts_ssthresh() {
            return;
        }
        let reached = self.rival.is_none() && self.window.cwnd >= self.window.ssthresh;
        if reached && self.rule != Rule::Avoidance {
            self.rule = Rule::Avoidance;
            self.enter(now, Phase::Avoidance, self.window.cwnd, Some(ExitReason::Ssthresh));
        }
    }
}
