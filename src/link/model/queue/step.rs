//! Marking above a threshold, as DCTCP expects of a switch (RFC 8257, 3.1). A packet that cannot
//! be marked passes as it is.

use super::{Discipline, Fifo, Frame, Ledger, Waiting};
use crate::plan::{QueueLimit, Threshold};
use crate::units::{Moment, Span};

#[derive(Debug)]
pub struct Step {
    fifo: Fifo,
    threshold: Threshold,
}

impl Step {
    pub fn new(threshold: Threshold) -> Self {
        Self { fifo: Fifo::default(), threshold }
    }
}

impl Discipline for Step {
    fn fifo(&mut self, _: &Frame) -> &mut Fifo {
        &mut self.fifo
    }

    fn admits(&mut self, _: Moment, frame: &mut Frame, ledger: &mut Ledger) -> bool {
        let is_above = match self.threshold {
            Threshold::Backlog(QueueLimit::Packets(most)) => ledger.stats.packets > most.into(),
            Threshold::Backlog(QueueLimit::Bytes(most)) => ledger.stats.bytes > most,
            Threshold::Wait(_) => false,
        };
        let has_room = ledger.has_room(frame);
        if has_room && is_above {
            ledger.mark_capable(frame);
        }
        has_room
    }

    fn dequeue(&mut self, now: Moment, ledger: &mut Ledger) -> Option<Frame> {
        let Waiting { since, mut frame, .. } = self.fifo.pop(ledger)?;
        let wait = now.saturating_since(since);
        if matches!(self.threshold, Threshold::Wait(most) if wait > Span::from(most)) {
            ledger.mark_capable(&mut frame);
        }
        Some(frame)
    }

    fn into_waiting(self: Box<Self>) -> Vec<Waiting> {
        self.fifo.packets.into()
    }
}
