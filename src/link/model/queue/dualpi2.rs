//! DualPI2, the coupled queues of L4S (RFC 9332), with the choices of Linux's qdisc where the RFC
//! leaves one: a step and no ramp, a weighted round robin, and drops in overload.

use super::{Discipline, Fifo, Frame, Ledger, Waiting};
use crate::plan::DualPi2;
use crate::units::{Moment, NANOSECOND, Span};

/// The bit that ECT(1) and CE have in common, and that tells L4S from classic packets.
const L4S_BIT: u8 = 0b01;

#[derive(Debug)]
pub struct DualQueue {
    settings: DualPi2,
    l4s: Fifo,
    classic: Fifo,
    /// The RFC's p'. A classic packet is marked or dropped with its square as the chance, and an
    /// L4S packet is marked with p' times the coupling.
    probability: f64,
    old_delay: Span,
    next_update: Moment,
    /// The bytes that the classic queue is owed for what L4S has sent while both were busy.
    credit: f64,
}

impl DualQueue {
    pub fn new(settings: DualPi2, now: Moment) -> Self {
        Self {
            settings,
            l4s: Fifo::default(),
            classic: Fifo::default(),
            probability: 0.0,
            old_delay: Span::ZERO,
            next_update: now + Span::from(settings.update),
            credit: 0.0,
        }
    }

    /// Makes the updates of the probability that are due by `now`. The queues have not changed
    /// since the last call, so their past delays are known.
    fn catch_up(&mut self, now: Moment) {
        let DualPi2 { target, update, alpha, beta, .. } = self.settings;
        let period = Span::from(update).max(NANOSECOND);
        while self.next_update <= now {
            let heads = [&self.l4s, &self.classic].map(|fifo| fifo.packets.front());
            let oldest = heads.into_iter().flatten().map(|head| head.since).min();
            let delay = oldest.map_or(Span::ZERO, |since| self.next_update.saturating_since(since));
            let seconds_above = |other: Span| (delay.as_nanos_f64() - other.as_nanos_f64()) / 1e9;
            let step = alpha * seconds_above(target.into()) + beta * seconds_above(self.old_delay);
            let before = (self.probability, self.old_delay);
            self.probability = (self.probability + step).clamp(0.0, 1.0);
            self.old_delay = delay;
            // With empty queues, an update that changes nothing is followed only by more of the
            // same, so those are skipped.
            if oldest.is_none() && before == (self.probability, self.old_delay) {
                self.next_update += (now - self.next_update) / period * period;
            }
            self.next_update += period;
        }
    }

    /// Decides whether a packet that has left its queue is sent or dropped. This may mark the
    /// packet.
    fn passes(&self, is_l4s: bool, wait: Span, frame: &mut Frame, ledger: &mut Ledger) -> bool {
        // With under two full frames still waiting, a mark or a drop could only leave the link
        // idle.
        let base =
            if ledger.stats.bytes < 2 * ledger.full_frame_bytes { 0.0 } else { self.probability };
        let coupled = base * self.settings.coupling;
        let is_overloaded = coupled > 1.0;
        if (is_overloaded || !is_l4s) && ledger.dice.chance(base * base) {
            return !is_overloaded && ledger.mark_capable(frame);
        }
        if is_l4s && (wait > Span::from(self.settings.threshold) || ledger.dice.chance(coupled)) {
            ledger.mark_capable(frame);
        }
        true
    }
}

impl Discipline for DualQueue {
    fn fifo(&mut self, frame: &Frame) -> &mut Fifo {
        let mask = if self.settings.any_ect { u8::MAX } else { L4S_BIT };
        if frame.ecn() & mask == 0 { &mut self.classic } else { &mut self.l4s }
    }

    fn admits(&mut self, now: Moment, frame: &mut Frame, ledger: &mut Ledger) -> bool {
        self.catch_up(now);
        ledger.has_room(frame)
    }

    fn dequeue(&mut self, now: Moment, ledger: &mut Ledger) -> Option<Frame> {
        self.catch_up(now);
        loop {
            let share = self.settings.classic_share.0;
            let contended = !self.l4s.packets.is_empty() && !self.classic.packets.is_empty();
            let is_owed = self.credit > (1.0 - share) * ledger.full_frame_bytes as f64;
            let is_classic_turn = contended && is_owed;
            let is_l4s = !self.l4s.packets.is_empty() && !is_classic_turn;
            let fifo = if is_l4s { &mut self.l4s } else { &mut self.classic };
            let Waiting { since, mut frame, .. } = fifo.pop(ledger)?;
            if !self.passes(is_l4s, now.saturating_since(since), &mut frame, ledger) {
                ledger.stats.drops += 1;
                continue;
            }
            if ledger.stats.packets == 0 {
                self.credit = 0.0;
            } else if contended {
                let credit_per_byte = if is_l4s { share } else { share - 1.0 };
                self.credit += frame.len() as f64 * credit_per_byte;
            }
            return Some(frame);
        }
    }

    fn into_waiting(self: Box<Self>) -> Vec<Waiting> {
        self.l4s.packets.into_iter().chain(self.classic.packets).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::link::model::tests::DUALPI2;
    use crate::units::MILLISECOND;

    #[test]
    fn an_update_adds_the_weighted_error_and_trend() {
        let start = Moment::after_origin(9 * MILLISECOND);
        let mut queue = DualQueue { old_delay: 20 * MILLISECOND, ..DualQueue::new(DUALPI2, start) };
        let packet = Waiting { since: Moment::ORIGIN, flow: 0, frame: Frame::Whole(vec![]) };
        queue.classic.packets.push_back(packet);
        queue.catch_up(Moment::after_origin(25 * MILLISECOND));
        // 0.16 Hz times 10 ms above the target, and 3.2 Hz times a rise of 5 ms.
        assert!((queue.probability - 0.0176).abs() < 1e-12, "{}", queue.probability);
    }
}
