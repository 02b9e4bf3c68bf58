//! A sender on a scripted path, which the tests of the algorithms share.

mod avoidance;
mod careful_resume;
mod rapid_start;
mod registry;
mod search;
mod slow_start;
mod twins;

use super::*;
use crate::units::{MILLISECOND, Moment, Span};

const MSS: u64 = 1000;

/// An algorithm and its parameters, from text such as `hystart detect=train`.
fn choose(role: Role, text: &str) -> Choice {
    let mut words = text.split_whitespace();
    let mut choice = Choice::new(role, Stack::Userspace, words.next().unwrap()).unwrap();
    for (key, value) in words.map(|pair| pair.split_once('=').unwrap()) {
        choice.set(role, key, value).unwrap();
    }
    choice
}

/// An empty `slow_start` names none.
fn settings(cc: &str, slow_start: &str) -> TcpSettings {
    TcpSettings {
        stack: Stack::Userspace,
        cc: Cc::Named(choose(Role::Cc, cc)),
        slow_start: (!slow_start.is_empty()).then(|| choose(Role::SlowStart, slow_start)),
        ..TcpSettings::default()
    }
}

struct Sender {
    controller: Controller,
    ack: Ack,
    /// The time between two ACKs of a round.
    spacing: Span,
}

impl Sender {
    fn new(settings: &TcpSettings) -> Self {
        Self::after_syn_losses(settings, 0)
    }

    fn after_syn_losses(settings: &TcpSettings, losses: u32) -> Self {
        Self::connect(settings, &Memory::default(), losses, None)
    }

    fn connect(settings: &TcpSettings, memory: &Memory, losses: u32, rtt: Option<Span>) -> Self {
        let controller = Controller::new(settings, MSS as u32).unwrap();
        let mut controller = controller.remembering(memory.clone());
        controller.handle_established(Moment::ORIGIN, MSS as u32, losses, rtt);
        Self { controller, ack: Ack { cwnd_limited: true, ..Ack::default() }, spacing: Span::ZERO }
    }

    /// An ACK that settles the fate of so many segments, and earns no growth. Returns the window.
    fn settle(&mut self, delivered: u64, lost: u64, in_flight: u64) -> u64 {
        let totals = &mut self.ack.totals;
        (totals.delivered, totals.lost) = (totals.delivered + delivered, totals.lost + lost);
        totals.in_flight = in_flight;
        self.ack(0, self.ack.rtt);
        self.cwnd()
    }

    /// One ACK of the current round. Returns the bytes by which the window grew.
    fn ack(&mut self, acked: u64, rtt: Option<Span>) -> u64 {
        let before = self.controller.cwnd();
        self.ack.now += self.spacing;
        (self.ack.acked, self.ack.rtt) = (acked, rtt);
        self.ack.snd_una += acked;
        self.ack.snd_nxt = self.ack.snd_nxt.max(self.ack.snd_una);
        self.controller.handle_ack(&self.ack);
        self.controller.cwnd().saturating_sub(before)
    }

    /// Begins a round with this many ACKs of one segment, and leaves room in it for more.
    fn round_of(&mut self, acks: u64, rtt_ms: u64) -> &mut Self {
        self.ack.now += rtt_ms * MILLISECOND;
        self.ack.snd_una = self.ack.snd_nxt;
        self.ack.snd_nxt += (acks + 1000) * MSS;
        for _ in 0..acks {
            self.ack(MSS, Some(rtt_ms * MILLISECOND));
        }
        self
    }

    /// A whole window of ACKs.
    fn round(&mut self, rtt_ms: u64) -> &mut Self {
        self.round_of(self.cwnd(), rtt_ms)
    }

    /// The windows after each of so many rounds.
    fn windows(&mut self, rounds: usize, rtt_ms: u64) -> Vec<u64> {
        (0..rounds).map(|_| self.round(rtt_ms).cwnd()).collect()
    }

    fn lose_and_recover(&mut self) {
        self.controller.handle_congestion(self.ack.now, Signal::Loss);
        self.controller.handle_recovered(self.ack.now);
    }

    /// The window, in whole segments.
    fn cwnd(&self) -> u64 {
        self.controller.cwnd() / MSS
    }

    fn ssthresh(&self) -> Option<u64> {
        self.controller.ssthresh().map(|bytes| bytes / MSS)
    }

    fn phase(&self) -> Phase {
        self.controller.phase()
    }

    /// The reason and the window of each exit since the last call.
    fn exits(&mut self) -> Vec<(ExitReason, u32)> {
        let changes = std::iter::from_fn(|| self.controller.poll_change());
        changes.filter_map(|change| Some((change.exit?, change.cwnd))).collect()
    }
}
