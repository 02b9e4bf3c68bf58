//! PIE (RFC 8033), with timestamps for the latency, and the optional ECN (5.1), derandomisation
//! (5.4) and cap on adjustments (5.5).

use super::{Discipline, Fifo, Frame, Ledger, Waiting};
use crate::units::{Moment, NANOSECOND, Span};

/// How long a burst may pass with no drop (section 4.4).
const MAX_BURST: Span = Span::from_millis(150);
/// Section 4.2: below each probability, the adjustment is divided by this much.
const AUTO_TUNING: [(f64, f64); 6] =
    [(1e-6, 2048.0), (1e-5, 512.0), (1e-4, 128.0), (1e-3, 32.0), (1e-2, 8.0), (1e-1, 2.0)];
/// Section 4.2: each update multiplies the probability by this while the queue has no delay.
const IDLE_DECAY: f64 = 0.98;
/// Section 4.1: below this probability, a short queue drops nothing.
const LIGHT_LOAD: f64 = 0.2;
/// Section 5.1: above this probability, packets are dropped even if they could be marked.
const MARK_LIMIT: f64 = 0.1;
/// Section 5.4: below this accumulated probability, no packet is dropped.
const NEVER_DROP_BELOW: f64 = 0.85;
/// Section 5.4: from this accumulated probability on, a drop is certain.
const ALWAYS_DROP_FROM: f64 = 8.5;
/// Section 5.5: from this probability on, one update adds at most [`STEP_CAP`].
const CAPPED_FROM: f64 = 0.1;
const STEP_CAP: f64 = 0.02;

#[derive(Debug, Default)]
pub struct Pie {
    fifo: Fifo,
    target: Span,
    period: Span,
    alpha_hertz: f64,
    beta_hertz: f64,
    next_update: Moment,
    probability: f64,
    /// The sum of the probability over the arrivals since the last drop or mark (section 5.4).
    accumulated: f64,
    /// The sojourn time of the last packet, or zero once the queue is empty.
    delay: Span,
    old_delay: Span,
    burst_allowance: Span,
}

impl Pie {
    /// `alpha` and `beta` are in sixteenths of a hertz.
    pub fn new(target: Span, period: Span, alpha: u32, beta: u32, now: Moment) -> Self {
        Self {
            target,
            period: period.max(NANOSECOND),
            alpha_hertz: f64::from(alpha) / 16.0,
            beta_hertz: f64::from(beta) / 16.0,
            next_update: now + period,
            burst_allowance: MAX_BURST,
            ..Self::default()
        }
    }

    /// Makes the updates that are due by `now`.
    fn catch_up(&mut self, now: Moment) {
        while self.next_update <= now {
            let before = (self.probability, self.old_delay, self.burst_allowance);
            self.update();
            // An update that changes nothing is followed only by more of the same, so those are
            // skipped.
            if before == (self.probability, self.old_delay, self.burst_allowance) {
                self.next_update += (now - self.next_update) / self.period * self.period;
            }
            self.next_update += self.period;
        }
    }

    /// Adjusts the probability, once in each period (section 4.2).
    fn update(&mut self) {
        let seconds_above = |other: Span| (self.delay.as_nanos_f64() - other.as_nanos_f64()) / 1e9;
        let mut step = self.alpha_hertz * seconds_above(self.target)
            + self.beta_hertz * seconds_above(self.old_delay);
        match AUTO_TUNING.iter().find(|(below, _)| self.probability < *below) {
            Some((_, divisor)) => step /= divisor,
            None if self.probability >= CAPPED_FROM => step = step.min(STEP_CAP),
            None => {}
        }
        self.probability += step;
        if self.delay.is_zero() && self.old_delay.is_zero() {
            self.probability *= IDLE_DECAY;
        }
        self.probability = self.probability.clamp(0.0, 1.0);
        self.old_delay = self.delay;
        self.burst_allowance = self.burst_allowance.saturating_sub(self.period);
    }

    /// Decides whether an arriving packet is to be dropped or marked (sections 4.1, 4.4 and 5.4).
    fn decide_signal(&mut self, ledger: &mut Ledger) -> bool {
        let was_short = self.old_delay < self.target / 2;
        if self.probability == 0.0 {
            self.accumulated = 0.0;
            if was_short && self.delay < self.target / 2 {
                self.burst_allowance = MAX_BURST;
            }
        }
        if self.burst_allowance > Span::ZERO
            || (was_short && self.probability < LIGHT_LOAD)
            || ledger.stats.bytes <= 2 * ledger.full_frame_bytes
        {
            return false;
        }
        self.accumulated += self.probability;
        self.accumulated >= ALWAYS_DROP_FROM
            || (self.accumulated >= NEVER_DROP_BELOW && ledger.dice.chance(self.probability))
    }
}

impl Discipline for Pie {
    fn fifo(&mut self, _: &Frame) -> &mut Fifo {
        &mut self.fifo
    }

    fn admits(&mut self, now: Moment, frame: &mut Frame, ledger: &mut Ledger) -> bool {
        self.catch_up(now);
        let has_room = ledger.has_room(frame);
        if has_room && !self.decide_signal(ledger) {
            return true;
        }
        self.accumulated = 0.0;
        has_room && self.probability <= MARK_LIMIT && ledger.mark(frame)
    }

    fn dequeue(&mut self, now: Moment, ledger: &mut Ledger) -> Option<Frame> {
        self.catch_up(now);
        let Waiting { since, frame, .. } = self.fifo.pop(ledger)?;
        self.delay =
            if self.fifo.packets.is_empty() { Span::ZERO } else { now.saturating_since(since) };
        Some(frame)
    }

    fn into_waiting(self: Box<Self>) -> Vec<Waiting> {
        self.fifo.packets.into()
    }
}
