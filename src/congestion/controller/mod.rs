//! The congestion window of one userspace connection. `bpf/hooks.h` does this job in the kernel.
//!
//! This file sets a [`Controller`] up, and reads its window and its pace. `growth` raises the
//! window, `reduction` lowers it, and `phases` records the changes of phase. A [`Rule`] says which
//! algorithm grows the window, whereas a [`Phase`] is what the results show.

mod ack;
mod growth;
mod phases;
mod reduction;

use std::collections::VecDeque;

pub use self::ack::Ack;
pub use self::reduction::Signal;
use self::reduction::{BeforeReduction, Steering};
use super::algorithm::Build;
use super::memory::Memory;
use super::pacer;
use super::parameter::Values;
use super::rules::{Avoidance, SlowStart, SynLoss};
use super::slow_start::standard::Standard;
use super::window::{INFINITE_SSTHRESH, SEGMENT, SavedPath, Segments, Window, segments};
use super::{Phase, PhaseChange, Role, TcpSettings};
use crate::error::Result;
use crate::units::{Moment, SECOND, Span};

/// The first window in segments, as in RFC 6928 and Linux.
pub const INITIAL_WINDOW: u32 = 10;

type BuildSlowStart = fn(&Values) -> Box<dyn SlowStart>;

/// Which algorithm grows the window.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Rule {
    /// The flow's start-up algorithm.
    StartUp,
    /// Standard slow start: after idleness, or after a time-out if the start-up algorithm does not
    /// start afresh.
    Standard,
    Avoidance,
}

/// One connection's congestion control. The `handle_*` methods tell it what happened, and the
/// others read the result. During [`Phase::Recovery`] the window is already the reduced one. The
/// TCP must get there by Proportional Rate Reduction (PRR), unless [`Self::steers_recovery`].
#[derive(Debug)]
pub struct Controller {
    window: Window,
    initial_window: Segments,
    phase: Phase,
    avoidance: Box<dyn Avoidance>,
    syn_loss: SynLoss,
    /// How to make the flow's `slow_start`, which a time-out may start afresh.
    named_slow_start: Option<(BuildSlowStart, Values)>,
    slow_start: Box<dyn SlowStart>,
    rule: Rule,
    /// The window of congestion avoidance, after [`Decision::RaceAvoidance`].
    rival: Option<Window>,
    /// The phase outside recoveries and time-outs. `phase` returns to it when they end.
    growth_phase: Phase,
    undo: Option<BeforeReduction>,
    steering: Steering,
    /// The bytes a second that the start-up algorithm last asked for.
    pacing_rate: Option<u64>,
    memory: Memory,
    /// Whether the end of start-up has been reported.
    exited: bool,
    /// `snd_una` has not moved since the last time-out.
    backing_off: bool,
    snd_una: u64,
    last_ack_us: u64,
    changes: VecDeque<PhaseChange>,
}

impl Controller {
    /// A controller for a connection that is about to open. `mss` is the payload of a full segment;
    /// [`Self::handle_established`] can correct it.
    pub fn new(settings: &TcpSettings, mss: u32) -> Result<Self> {
        let (cc, cc_values) = settings.named_cc()?.resolve(Role::Cc)?;
        let Build::Cc(build_cc) = cc.build else {
            unreachable!("an algorithm's role follows from how it is built")
        };
        let syn_loss = settings.syn_loss_rule()?;
        let mut named_slow_start = None;
        if let Some(choice) = &settings.slow_start {
            let (algorithm, values) = choice.resolve(Role::SlowStart)?;
            if let Build::SlowStart { rust, .. } = algorithm.build {
                named_slow_start = Some((rust, values));
            }
        }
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
            avoidance: build_cc(&cc_values),
            syn_loss,
            named_slow_start,
            slow_start: Box::new(Standard),
            rule: Rule::StartUp,
            rival: None,
            growth_phase: Phase::SlowStart,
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

    /// Makes the connection share saved path values with the others that have this `memory`.
    pub fn remembering(self, memory: Memory) -> Self {
        Self { memory, ..self }
    }

    /// The handshake is complete and took `rtt`, after `syn_losses` of our SYNs or SYN-ACKs went
    /// unanswered. Call it once, before any other `handle_*`.
    pub fn handle_established(
        &mut self,
        now: Moment,
        mss: u32,
        syn_losses: u32,
        rtt: Option<Span>,
    ) {
        self.window.mss = mss.max(1).into();
        self.syn_loss.apply(syn_losses, &mut self.window);
        self.window.initial = self.window.cwnd;
        self.slow_start = self.fresh_slow_start();
        let rtt = if syn_losses == 0 { rtt } else { None };
        let mut sample = Ack { now, rtt, ..Ack::default() }.sample();
        sample.totals.srtt_us = sample.rtt_us.unwrap_or(0);
        self.slow_start.begin(&sample, &mut self.window);
        self.pacing_rate = self.slow_start.pacing_rate(&sample, &self.window);
        self.report(now, self.window.cwnd, None);
        self.stop_at_ssthresh(now);
    }

    /// The congestion window, in bytes.
    pub fn cwnd(&self) -> u64 {
        self.bytes(self.window.cwnd)
    }

    /// The slow-start threshold, in bytes. It is `None` until something sets it.
    pub fn ssthresh(&self) -> Option<u64> {
        if self.window.ssthresh < INFINITE_SSTHRESH {
            Some(self.bytes(self.window.ssthresh))
        } else {
            None
        }
    }

    /// The bytes a second at which the start-up algorithm wants to send, if it sets a rate.
    pub fn pacing_rate(&self) -> Option<u64> {
        if self.rule == Rule::StartUp { self.pacing_rate } else { None }
    }

    /// The time between segments. It follows the start-up algorithm's rate if there is one, and
    /// otherwise Linux's rate for a window of `segments`. `srtt` is `None` for a flow that is not
    /// paced.
    pub fn pacing_interval(&self, srtt: Option<Span>, segments: u32) -> Option<Span> {
        if let Some(rate) = self.pacing_rate() {
            return Some(self.window.mss * SECOND / rate.max(1));
        }
        let ssthresh = self.ssthresh().map(|bytes| (bytes / self.window.mss).max(1));
        let ssthresh = ssthresh.and_then(|it| it.try_into().ok()).unwrap_or(u32::MAX);
        Some(pacer::interval(srtt?, segments, ssthresh))
    }

    /// Converts to the nearest whole byte.
    fn bytes(&self, amount: Segments) -> u64 {
        let scaled = u128::from(amount) * u128::from(self.window.mss) + u128::from(SEGMENT / 2);
        (scaled / u128::from(SEGMENT)) as u64
    }

    fn fresh_slow_start(&self) -> Box<dyn SlowStart> {
        match &self.named_slow_start {
            Some((build, values)) => build(values),
            None => self.avoidance.slow_start().unwrap_or_else(|| Box::new(Standard)),
        }
    }
}
