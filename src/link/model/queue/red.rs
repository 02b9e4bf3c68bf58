//! Random Early Detection (Floyd and Jacobson, 1993, figure 2), with the queue measured in bytes.

use std::ops::Range;

use super::{Discipline, Fifo, Frame, Ledger, Waiting};
use crate::units::{Moment, NANOSECOND, Probability};

#[derive(Debug, Default)]
pub struct Red {
    fifo: Fifo,
    threshold_bytes: Range<f64>,
    max_probability: f64,
    weight: f64,
    average_bytes: f64,
    /// The packets that have arrived, with the average between the thresholds, since the last drop
    /// or mark.
    count: u64,
    idle_since: Moment,
}

impl Red {
    pub fn new(threshold_bytes: Range<u64>, probability: Probability, weight_log: u8) -> Self {
        Self {
            threshold_bytes: threshold_bytes.start as f64..threshold_bytes.end as f64,
            max_probability: probability.0,
            weight: 0.5f64.powi(weight_log.into()),
            ..Self::default()
        }
    }

    fn update_average(&mut self, now: Moment, ledger: &Ledger) {
        if self.fifo.packets.is_empty() {
            // The average decays as if packets had kept finding the queue empty, at the link's
            // rate.
            let idle = now.saturating_since(self.idle_since);
            let packets = idle.ratio_to(ledger.full_frame_time.max(NANOSECOND)).max(1.0);
            self.average_bytes *= (1.0 - self.weight).powf(packets);
            self.idle_since = now;
        } else {
            self.average_bytes += self.weight * (self.fifo.bytes as f64 - self.average_bytes);
        }
    }
}

impl Discipline for Red {
    fn fifo(&mut self, _: &Frame) -> &mut Fifo {
        &mut self.fifo
    }

    fn admits(&mut self, now: Moment, frame: &mut Frame, ledger: &mut Ledger) -> bool {
        self.update_average(now, ledger);
        let Range { start: min, end: max } = self.threshold_bytes;
        if !self.threshold_bytes.contains(&self.average_bytes) || !ledger.has_room(frame) {
            self.count = 0;
            // Above the upper threshold even ECN-capable packets are dropped (RFC 3168, 7).
            return self.average_bytes < min && ledger.has_room(frame);
        }
        let base = self.max_probability * (self.average_bytes - min) / (max - min);
        // The paper's p_a = p_b / (1 - count * p_b), which spreads drops and marks evenly.
        let divisor = 1.0 - self.count as f64 * base;
        let signals = divisor <= base || ledger.dice.chance(base / divisor);
        self.count = if signals { 0 } else { self.count + 1 };
        !signals || ledger.mark(frame)
    }

    fn dequeue(&mut self, now: Moment, ledger: &mut Ledger) -> Option<Frame> {
        self.idle_since = now;
        self.fifo.dequeue(now, ledger)
    }

    fn into_waiting(self: Box<Self>) -> Vec<Waiting> {
        self.fifo.packets.into()
    }
}
