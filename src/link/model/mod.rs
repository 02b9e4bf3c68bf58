//! One direction of a link, with no clock and no I/O: the queue, then the rate, then the delay.
//!
//! The model catches up to the time that it is given before each step, and works out each event at
//! its ideal instant. So a caller that comes late changes no packet's fate.

mod batch;
mod dice;
mod frame;
mod headers;
mod line;
mod losses;
mod queue;
mod transmitter;

#[cfg(test)]
mod tests;

pub use batch::Batch;
pub use dice::Dice;
pub use frame::Frame;
pub use headers::Heading;
pub use line::{Delivery, IN_FLIGHT_LIMIT};
pub use queue::QueueStats;

use std::time::Duration;

use crate::plan::Shape;
use crate::units::{ETHERNET_HEADER, Nanos, nanos};
use line::Line;
use losses::Script;
use queue::Queue;
use transmitter::Transmitter;

/// What another engine still has to do for the frames that it took.
#[derive(Clone, Copy, Debug, Default)]
pub struct Remainder {
    /// The time until it has sent the last of them, and until that one has arrived.
    pub sending: Duration,
    pub arriving: Duration,
}

#[derive(Debug)]
pub struct Model {
    shape: Shape,
    seed: u64,
    /// The latest time seen. An earlier one counts as this.
    clock: Nanos,
    script: Script,
    queue: Queue,
    transmitter: Transmitter,
    /// When the last frame taken from the queue has been sent.
    busy_until: Nanos,
    line: Line,
    /// Frames taken since the run began, with those that were here then.
    entered: u64,
    /// Of those, the ones that an outage or the script dropped.
    refused: u64,
}

impl Model {
    pub fn new(shape: Shape, mtu: u32, seed: u64, now: Nanos) -> Self {
        let transmitter = Transmitter::new(shape.capacity.as_ref(), now);
        // The queue has dice of its own, so that an AQM does not change which packets are lost.
        let mut queue = Queue::new((mtu + ETHERNET_HEADER).into(), !seed);
        queue.configure(&shape, &transmitter, now);
        let (script, line) = (Script::default(), Line::new(seed));
        Self {
            shape,
            seed,
            clock: now,
            script,
            queue,
            transmitter,
            busy_until: now,
            line,
            entered: 0,
            refused: 0,
        }
    }

    /// Takes over from another engine, whose frames keep their share of the capacity and are not
    /// overtaken.
    pub fn follow(&mut self, earlier: Remainder) {
        self.busy_until = self.clock + nanos(earlier.sending);
        self.transmitter.idle_until(self.busy_until);
        self.line.blocked_until = self.clock + nanos(earlier.arriving);
    }

    /// Starts the trace, the script, the dice and the counters afresh at `origin`.
    pub fn begin(&mut self, now: Nanos, origin: Nanos) {
        self.advance(now);
        if let Transmitter::Trace(_) = self.transmitter {
            self.transmitter = Transmitter::new(self.shape.capacity.as_ref(), origin);
            self.transmitter.idle_until(self.clock);
        }
        self.script = Script::default();
        self.queue.restart(!self.seed);
        self.line.restart(self.seed);
        (self.entered, self.refused) = (self.queue.stats().packets + self.line.frames(), 0);
    }

    /// Keeps the packets that wait or are in flight. A new trace or script starts now.
    pub fn reshape(&mut self, now: Nanos, shape: Shape) {
        self.advance(now);
        if shape.capacity != self.shape.capacity {
            let start = self.clock.max(self.busy_until);
            self.transmitter = Transmitter::new(shape.capacity.as_ref(), start);
        }
        if shape.drops != self.shape.drops {
            self.script = Script::default();
        }
        self.queue.configure(&shape, &self.transmitter, self.clock);
        self.shape = shape;
    }

    pub fn handle_frame(&mut self, now: Nanos, frame: Frame) {
        self.advance(now);
        self.entered += 1;
        if self.shape.down || self.script.drops(&self.shape.drops, &frame) {
            self.refused += 1;
            return;
        }
        if self.shape.capacity.is_none() {
            return self.line.push(self.clock, frame, &self.shape);
        }
        if self.queue.is_empty() {
            self.transmitter.idle_until(self.clock);
        }
        self.queue.enqueue(self.clock, frame);
        self.advance(now);
        self.queue.note_peak();
    }

    /// The next frame that has reached the far end by `now`.
    pub fn poll_delivery(&mut self, now: Nanos) -> Option<Delivery> {
        // What leaves the queue after this cannot have arrived yet. Going no further leaves room
        // for frames that are handed in late.
        self.advance(now.saturating_sub(Line::least_delay(&self.shape)));
        self.line.pop(now)
    }

    /// No frame reaches the far end before this. `None` if the link is empty.
    pub fn deadline(&self) -> Option<Nanos> {
        let in_flight = self.line.next_due();
        if self.queue.is_empty() {
            return in_flight;
        }
        let queued = self.transmitter.ready() + Line::least_delay(&self.shape);
        Some(in_flight.map_or(queued, |due| due.min(queued)))
    }

    /// The time up to which the queue has been worked out.
    pub fn clock(&self) -> Nanos {
        self.clock
    }

    /// The size of the frame that is due at the deadline, or zero if that is not known.
    pub fn next_frame_bytes(&self) -> usize {
        self.line.first_bytes().filter(|_| self.shape.reorder.0 == 0.0).unwrap_or(0)
    }

    /// The least time that a frame of this size can take from one end to the other.
    pub fn least_transit(&self, frame_bytes: usize) -> Nanos {
        let sending = match self.transmitter {
            Transmitter::Trace(_) => 0,
            _ => self.transmitter.mean_time(frame_bytes as u64),
        };
        sending + Line::least_delay(&self.shape)
    }

    /// When all that is here now will have arrived; for a trace, at its mean rate.
    pub fn empty_by(&self) -> Nanos {
        let sent = self.clock.max(self.transmitter.ready()).max(self.busy_until);
        let waiting = self.transmitter.mean_time(self.queue.stats().bytes);
        let flight = nanos(self.shape.delay + self.shape.jitter) + 1;
        sent.saturating_add(waiting).saturating_add(flight).max(self.line.blocked_until + 1)
    }

    /// `None` without a capacity, as there is no queue then.
    pub fn queue_stats(&mut self, now: Nanos) -> Option<QueueStats> {
        self.advance(now);
        self.shape.capacity.is_some().then(|| self.queue.stats())
    }

    /// The queue's counts, even if it has since been removed, and the frames that `loss` took.
    pub fn counts(&mut self, now: Nanos) -> (QueueStats, u64) {
        self.advance(now);
        (self.queue.stats(), self.line.lost)
    }

    /// Frames lost because more than [`IN_FLIGHT_LIMIT`] was in flight.
    pub fn overflows(&self) -> u64 {
        self.line.overflows
    }

    /// Frames that came in and are not delivered, dropped or still here. It is negative if more
    /// went out than came in.
    pub fn unaccounted(&self) -> i64 {
        let (queue, line) = (self.queue.stats(), &self.line);
        let dropped = self.refused + queue.drops + line.lost + line.overflows;
        let accounted = line.delivered + dropped + queue.packets + line.frames();
        (self.entered + line.duplicated) as i64 - accounted as i64
    }

    fn advance(&mut self, now: Nanos) {
        self.clock = self.clock.max(now);
        while !self.queue.is_empty() && self.transmitter.ready() <= self.clock {
            if let Some(frame) = self.queue.dequeue(self.transmitter.ready()) {
                self.busy_until = self.transmitter.send(frame.len());
                self.line.push(self.busy_until, frame, &self.shape);
            }
        }
    }
}
