//! The congestion window of one userspace connection. `bpf/ops.h` does this job in the kernel.

use std::collections::VecDeque;

use super::algorithm::Build;
use super::memory::Memory;
use super::pacer;
use super::parameter::Values;
use super::rules::{Avoidance, Decision, SlowStart, SynLoss};
use super::slow_start::standard::Standard;
use super::window::{
    INFINITE_SSTHRESH, MIN_SSTHRESH, SEGMENT, Sample, SavedPath, Segments, Totals, Window,
    segments, whole,
};
use super::{Choice, ExitReason, Phase, PhaseChange, Role, TcpSettings};
use crate::error::Result;
use crate::units::Nanos;

/// RFC 6928, and Linux.
pub const INITIAL_WINDOW: u32 = 10;

/// One ACK, duplicates included.
#[derive(Clone, Copy, Debug, Default)]
pub struct Ack {
    pub now: Nanos,
    /// Bytes for which the window may grow: as a rule, those that it newly delivered.
    pub acked: u64,
    /// Of the newest segment that it covers, or by its timestamp if that was retransmitted.
    pub rtt: Option<Nanos>,
    /// Offset in the stream, from 0, after this ACK.
    pub snd_una: u64,
    /// Offset in the stream, before anything that this ACK releases.
    pub snd_nxt: u64,
    /// Whether the window held the sender back in the last round. Linux also says yes in slow
    /// start while the window is under twice the most that was in flight.
    pub cwnd_limited: bool,
    pub totals: Totals,
}

impl Ack {
    fn sample(&self) -> Sample {
        Sample {
            now_us: self.now / 1000,
            rtt_us: self.rtt.map(|rtt| (rtt / 1000).max(1)),
            snd_una: self.snd_una,
            snd_nxt: self.snd_nxt,
            totals: self.totals,
        }
    }
}

/// How the network signalled congestion.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Signal {
    Loss,
    Ecn,
}

/// Who sets the window during a recovery.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Steering {
    Prr,
    /// The start-up algorithm is asked at the next ACK. This was the window.
    Offered(Segments),
    Algorithm,
}

type BuildSlowStart = fn(&Values) -> Box<dyn SlowStart>;

/// Who is in charge of the window.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Rule {
    StartUp,
    /// Slow start after idleness, or after a time-out for an algorithm that does not repeat.
    Standard,
    Avoidance,
}

/// What a reduction replaced, in case it proves spurious.
#[derive(Debug)]
struct Undo {
    window: Window,
    rule: Rule,
    rival: Option<Window>,
    growth: Phase,
}

/// `handle_*` feeds it what happened; the rest reads the result. During [`Phase::Recovery`] the
/// window is the reduced one, and it is for the TCP to get there by PRR, unless
/// [`Self::steers_recovery`].
#[derive(Debug)]
pub struct Controller {
    window: Window,
    initial_window: Segments,
    phase: Phase,
    avoidance: Box<dyn Avoidance>,
    syn_loss: SynLoss,
    named_slow_start: Option<(BuildSlowStart, Values)>,
    slow_start: Box<dyn SlowStart>,
    rule: Rule,
    /// The window of congestion avoidance, after [`Decision::RaceAvoidance`].
    rival: Option<Window>,
    /// The rule in force, which `phase` hides while lost data is being repaired.
    growth: Phase,
    undo: Option<Undo>,
    steering: Steering,
    pacing_rate: Option<u64>,
    memory: Memory,
    exited: bool,
    /// `snd_una` has not moved since the last time-out.
    backing_off: bool,
    snd_una: u64,
    last_ack_us: u64,
    changes: VecDeque<PhaseChange>,
}

impl Controller {
    /// `mss` is the payload of a full segment; [`Self::handle_established`] can correct it.
    pub fn new(settings: &TcpSettings, mss: u32) -> Result<Self> {
        let resolve = |choice: Option<&Choice>, role| {
            let resolved = choice.map(|choice| choice.resolve(role)).transpose();
            resolved.map(|found| found.map(|(algorithm, values)| (algorithm.build, values)))
        };
        let Some((Build::Cc(build), values)) = resolve(Some(settings.named_cc()?), Role::Cc)?
        else {
            unreachable!("an algorithm's role follows from how it is built")
        };
        let initial_window = segments(settings.initial_window.unwrap_or(INITIAL_WINDOW).max(1));
        Ok(Self {
            initial_window,
            window: Window {
                cwnd: initial_window,
                ssthresh: settings.ssthresh.map_or(INFINITE_SSTHRESH, segments),
                mss: mss.max(1).into(),
                paced: settings.pacing,
                initial: 0,
                saved: SavedPath::default(),
            },
            phase: Phase::SlowStart,
            avoidance: build(&values),
            syn_loss: settings.syn_loss_rule()?,
            named_slow_start: match resolve(settings.slow_start.as_ref(), Role::SlowStart)? {
                Some((Build::SlowStart { rust, .. }, values)) => Some((rust, values)),
                _ => None,
            },
            slow_start: Box::new(Standard),
            rule: Rule::StartUp,
            rival: None,
            growth: Phase::SlowStart,
            undo: None,
            steering: Steering::Prr,
            pacing_rate: None,
            memory: Memory::default(),
            exited: false,
            backing_off: false,
            snd_una: 0,
            last_ack_us: 0,
            changes: VecDeque::new(),
        })
    }

    /// Shares what it saves with the other connections that have this `memory`.
    pub fn remembering(self, memory: Memory) -> Self {
        Self { memory, ..self }
    }

    /// The handshake is complete and took `rtt`, after `syn_losses` of our SYNs or SYN-ACKs went
    /// unanswered. Call it once, before any other `handle_*`.
    pub fn handle_established(
        &mut self,
        now: Nanos,
        mss: u32,
        syn_losses: u32,
        rtt: Option<Nanos>,
    ) {
        self.window.mss = mss.max(1).into();
        self.syn_loss.apply(syn_losses, &mut self.window);
        self.window.initial = self.window.cwnd;
        self.slow_start = self.fresh_slow_start();
        let mut sample =
            Ack { now, rtt: rtt.filter(|_| syn_losses == 0), ..Ack::default() }.sample();
        sample.totals.srtt_us = sample.rtt_us.unwrap_or(0);
        self.slow_start.begin(&sample, &mut self.window);
        self.pacing_rate = self.slow_start.pacing_rate(&sample, &self.window);
        self.report(now, self.window.cwnd, None);
        self.stop_at_ssthresh(now);
    }

    /// Shows an ACK to an algorithm that [keeps watching](SlowStart::keeps_watching) after
    /// start-up. `cwnd` is the window in segments that the ACK found, which in recovery is PRR's.
    pub fn watch(&mut self, ack: &Ack, cwnd: u32) {
        if self.rule == Rule::StartUp || !self.slow_start.keeps_watching() {
            return;
        }
        let mut window = Window { cwnd: segments(cwnd), ..self.window };
        let decision = self.memory.show(&mut *self.slow_start, &ack.sample(), &mut window);
        if let Decision::Exit(_) = decision {
            (self.window.cwnd, self.window.ssthresh) = (window.cwnd, window.cwnd);
        }
    }

    pub fn handle_ack(&mut self, ack: &Ack) {
        let sample = ack.sample();
        let since_last_us = sample.now_us.saturating_sub(self.last_ack_us);
        self.last_ack_us = sample.now_us;
        self.backing_off &= ack.snd_una == self.snd_una;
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

    fn steer(&mut self, sample: &Sample) {
        if let Steering::Offered(cwnd) = self.steering {
            let accepted = self.slow_start.take_over(sample, &Window { cwnd, ..self.window });
            self.steering = if accepted { Steering::Algorithm } else { Steering::Prr };
        }
        if self.steering == Steering::Algorithm {
            self.slow_start.recover(sample, &mut self.window);
        }
    }

    /// Sending resumes with nothing in flight. The window is halved so many times, down to the
    /// initial one, and ssthresh remembers three quarters of it (RFC 2861).
    pub fn handle_idle(&mut self, now: Nanos, halvings: u64) {
        let now_us = (now / 1000).max(self.last_ack_us);
        self.avoidance.pause(now_us - std::mem::replace(&mut self.last_ack_us, now_us));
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

    /// Starts a reduction, unless one is under way.
    pub fn handle_congestion(&mut self, now: Nanos, signal: Signal) {
        if self.phase == Phase::Recovery {
            return;
        }
        let before = self.window.cwnd;
        self.steering =
            if self.rule == Rule::StartUp { Steering::Offered(before) } else { Steering::Prr };
        self.reduce();
        self.window.cwnd = before.min(self.window.ssthresh);
        (self.growth, self.phase) = (Phase::Avoidance, Phase::Recovery);
        let reason = if signal == Signal::Ecn { ExitReason::Ecn } else { ExitReason::Loss };
        self.report(now, before, Some(reason));
    }

    /// All that was outstanding at the congestion or the time-out is acknowledged.
    pub fn handle_recovered(&mut self, now: Nanos) {
        if self.steers_recovery() && self.window.cwnd < self.window.ssthresh {
            (self.rule, self.growth) = (Rule::Standard, Phase::SlowStart);
        }
        if self.is_repairing() {
            self.phase = self.growth;
            self.report(now, self.window.cwnd, None);
        }
    }

    /// The retransmission timer fired: RFC 5681, section 3.1.
    pub fn handle_timeout(&mut self, now: Nanos) {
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
            (self.slow_start, self.rule) = (self.fresh_slow_start(), Rule::StartUp);
        }
        (self.growth, self.phase, self.backing_off) = (Phase::SlowStart, Phase::Timeout, true);
        self.report(now, before, Some(ExitReason::Loss));
    }

    /// For a transport whose smallest window is more than TCP's one segment.
    pub fn raise_to(&mut self, least: u32) {
        self.window.cwnd = self.window.cwnd.max(segments(least));
    }

    /// The last reduction answered no real loss, so start-up carries on from where it was. Its
    /// exit has been reported all the same.
    pub fn handle_spurious(&mut self, now: Nanos) {
        let Some(Undo { window, rule, rival, growth }) = self.undo.take() else { return };
        self.window.cwnd = self.window.cwnd.max(window.cwnd);
        self.window.ssthresh = self.window.ssthresh.max(window.ssthresh);
        (self.rule, self.rival, self.growth) = (rule, rival, growth);
        if self.phase != growth {
            self.phase = growth;
            self.report(now, self.window.cwnd, None);
        }
    }

    /// In bytes.
    pub fn cwnd(&self) -> u64 {
        self.bytes(self.window.cwnd)
    }

    /// In bytes; `None` until something sets it.
    pub fn ssthresh(&self) -> Option<u64> {
        (self.window.ssthresh < INFINITE_SSTHRESH).then(|| self.bytes(self.window.ssthresh))
    }

    /// Whether [`Self::cwnd`] holds at once in this recovery, with no PRR.
    pub fn steers_recovery(&self) -> bool {
        self.phase == Phase::Recovery && self.steering == Steering::Algorithm
    }

    /// The bytes a second at which the start-up algorithm wants to send, if it cares.
    pub fn pacing_rate(&self) -> Option<u64> {
        self.pacing_rate.filter(|_| self.rule == Rule::StartUp)
    }

    /// The time between segments: the start-up algorithm's, or else Linux's for a flight of so many
    /// `segments`. `srtt` is `None` for a flow that is not paced.
    pub fn pacing_interval(&self, srtt: Option<Nanos>, segments: u32) -> Option<Nanos> {
        if let Some(rate) = self.pacing_rate() {
            return Some(self.window.mss * 1_000_000_000 / rate.max(1));
        }
        let ssthresh = self.ssthresh().map(|bytes| (bytes / self.window.mss).max(1));
        let ssthresh = ssthresh.and_then(|it| it.try_into().ok()).unwrap_or(u32::MAX);
        Some(pacer::interval(srtt?, segments, ssthresh))
    }

    pub fn phase(&self) -> Phase {
        self.phase
    }

    /// Whether a time-out now would repeat the last one, with no progress in between.
    pub fn is_backing_off(&self) -> bool {
        self.backing_off
    }

    /// The oldest change of phase that has not been taken.
    pub fn poll_change(&mut self) -> Option<PhaseChange> {
        self.changes.pop_front()
    }

    fn bytes(&self, amount: Segments) -> u64 {
        let scaled = u128::from(amount) * u128::from(self.window.mss) + u128::from(SEGMENT / 2);
        (scaled / u128::from(SEGMENT)) as u64
    }

    fn is_repairing(&self) -> bool {
        matches!(self.phase, Phase::Recovery | Phase::Timeout)
    }

    fn fresh_slow_start(&self) -> Box<dyn SlowStart> {
        match &self.named_slow_start {
            Some((build, values)) => build(values),
            None => self.avoidance.slow_start().unwrap_or_else(|| Box::new(Standard)),
        }
    }

    fn observe(&mut self, now: Nanos, sample: &Sample) {
        let before = self.window.cwnd;
        let decision = match self.rule {
            Rule::StartUp => self.memory.show(&mut *self.slow_start, sample, &mut self.window),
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
                (self.rule, self.rival) = (Rule::Avoidance, None);
                self.enter(now, Phase::Avoidance, before, Some(reason));
            }
        }
        self.stop_at_ssthresh(now);
    }

    fn grow(&mut self, now: Nanos, sample: &Sample, acked: Segments) {
        let slow_start = match self.rule {
            Rule::StartUp => &*self.slow_start,
            Rule::Standard => &Standard,
            Rule::Avoidance => return self.avoidance.grow(sample, acked, &mut self.window),
        };
        let grown = self.window.cwnd + slow_start.increase(acked, &self.window);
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

    fn stop_at_ssthresh(&mut self, now: Nanos) {
        if self.rule == Rule::StartUp && self.slow_start.outlasts_ssthresh() {
            return;
        }
        let reached = self.rival.is_none() && self.window.cwnd >= self.window.ssthresh;
        if reached && self.rule != Rule::Avoidance {
            self.rule = Rule::Avoidance;
            self.enter(now, Phase::Avoidance, self.window.cwnd, Some(ExitReason::Ssthresh));
        }
    }

    fn reduce(&mut self) {
        let (rule, rival) = (std::mem::replace(&mut self.rule, Rule::Avoidance), self.rival.take());
        self.undo = Some(Undo { window: self.window, rule, rival, growth: self.growth });
        let reduced = self.avoidance.reduce(self.window.cwnd);
        self.window.ssthresh = MIN_SSTHRESH.max(whole(reduced) * SEGMENT);
    }

    fn enter(&mut self, now: Nanos, phase: Phase, cwnd: Segments, exit: Option<ExitReason>) {
        self.growth = phase;
        if !self.is_repairing() && self.phase != phase {
            self.phase = phase;
            self.report(now, cwnd, exit);
        }
    }

    /// Only the first `exit` ends start-up.
    fn report(&mut self, at: Nanos, cwnd: Segments, exit: Option<ExitReason>) {
        let exit = exit.filter(|_| !self.exited);
        self.exited |= exit.is_some();
        self.changes.push_back(PhaseChange {
            at,
            phase: self.phase,
            cwnd: whole(cwnd) as u32,
            exit,
        });
    }
}
