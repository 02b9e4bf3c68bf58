//! CoDel (RFC 8289). The state has the names of the RFC's pseudocode.

use std::time::Duration;

use super::{Discipline, Fifo, Frame, Ledger, Waiting};
use crate::units::{Moment, Span};

/// If dropping begins again within this many intervals, it resumes at the earlier rate (5.5).
const MEMORY_INTERVALS: u64 = 16;

#[derive(Clone, Copy, Debug, Default)]
pub struct Times {
    target: Span,
    interval: Span,
    ce_threshold: Span,
}

impl Times {
    pub fn new(target: Duration, interval: Duration, ce_threshold: Option<Duration>) -> Self {
        let ce_threshold = ce_threshold.map_or(Span::MAX, Span::from);
        Self { target: target.into(), interval: interval.into(), ce_threshold }
    }
}

#[derive(Debug, Default)]
pub struct Codel {
    pub fifo: Fifo,
    times: Times,
    /// How long the frame that was last taken had waited.
    sojourn: Span,
    /// When the sojourn time will have been above the target for an interval.
    first_above: Option<Moment>,
    dropping: bool,
    drop_next: Moment,
    count: u32,
    last_count: u32,
}

impl Codel {
    pub fn new(times: Times) -> Self {
        Self { times, ..Self::default() }
    }

    /// When the drop after one at `from` is due (section 5.6).
    fn control_law(&self, from: Moment) -> Moment {
        let interval = self.times.interval.as_nanos_f64();
        from + Span::from_nanos_f64(interval / f64::from(self.count).sqrt())
    }

    /// Removes the first frame, and says whether it is `ok_to_drop`: the sojourn time has been
    /// above the target for an interval (5.6).
    fn take(&mut self, now: Moment, ledger: &mut Ledger) -> Option<(Frame, bool)> {
        let Some(Waiting { since, frame, .. }) = self.fifo.pop(ledger) else {
            self.first_above = None;
            self.dropping = false;
            return None;
        };
        self.sojourn = now.saturating_since(since);
        if self.sojourn < self.times.target || ledger.stats.bytes <= ledger.full_frame_bytes {
            self.first_above = None;
            return Some((frame, false));
        }
        let first_above = *self.first_above.get_or_insert(now + self.times.interval);
        Some((frame, now >= first_above))
    }

    /// The next frame to send, after the drops that are due (section 5.5). A mark stands for a
    /// drop, and the marked packet is sent.
    fn control(&mut self, now: Moment, ledger: &mut Ledger) -> Option<Frame> {
        let (mut frame, ok_to_drop) = self.take(now, ledger)?;
        if ok_to_drop && !self.dropping {
            let delta = self.count.saturating_sub(self.last_count);
            let recent = now < self.drop_next + MEMORY_INTERVALS * self.times.interval;
            self.count = if delta > 1 && recent { delta } else { 1 };
            self.dropping = true;
            self.last_count = self.count;
            self.drop_next = self.control_law(now);
            if ledger.mark(&mut frame) {
                return Some(frame);
            }
            ledger.stats.drops += 1;
            return self.take(now, ledger).map(|(frame, _)| frame);
        }
        if !ok_to_drop {
            self.dropping = false;
        }
        while self.dropping && now >= self.drop_next {
            self.count = self.count.saturating_add(1);
            if ledger.mark(&mut frame) {
                self.drop_next = self.control_law(self.drop_next);
                break;
            }
            ledger.stats.drops += 1;
            (frame, self.dropping) = self.take(now, ledger)?;
            if self.dropping {
                self.drop_next = self.control_law(self.drop_next);
            }
        }
        Some(frame)
    }
}

impl Discipline for Codel {
    fn fifo(&mut self, _: &Frame) -> &mut Fifo {
        &mut self.fifo
    }

    /// Also marks a frame that has waited longer than `ce_threshold` (RFC 8290, section 5.2.7).
    fn dequeue(&mut self, now: Moment, ledger: &mut Ledger) -> Option<Frame> {
        let marks_before = ledger.stats.marks;
        let mut frame = self.control(now, ledger)?;
        let is_marked = ledger.stats.marks != marks_before;
        if self.sojourn > self.times.ce_threshold && !is_marked {
            ledger.mark_capable(&mut frame);
        }
        Some(frame)
    }

    fn into_waiting(self: Box<Self>) -> Vec<Waiting> {
        self.fifo.packets.into()
    }
}
