//! One direction of a link, with no clock and no I/O: the policer, the queue, the grant, the
//! slots, the rate and then the delay.
//!
//! The model catches up to the time that it is given before each step, and works out each event at
//! its ideal instant. So a caller that comes late changes no packet's fate.

mod ack;
mod batch;
mod dice;
mod frame;
mod grant;
mod headers;
mod line;
mod losses;
mod occupancy;
mod policer;
mod queue;
mod slots;
mod transmitter;

#[cfg(test)]
mod tests;

pub use batch::Batch;
pub use dice::Dice;
pub use frame::Frame;
pub use headers::Heading;
pub use line::{Delivery, IN_FLIGHT_LIMIT};
pub use queue::{QueueStats, Work};

use std::time::Duration;

use crate::plan::Shape;
use crate::units::{ETHERNET_HEADER, Moment, NANOSECOND, Span};
use grant::Demand;
use line::Line;
use losses::Script;
use occupancy::Occupancy;
use policer::Bucket;
use queue::Queue;
use slots::Gate;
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
    clock: Moment,
    script: Script,
    bucket: Option<Bucket>,
    queue: Queue,
    demand: Option<Demand>,
    gate: Option<Gate>,
    transmitter: Transmitter,
    /// When the last frame taken from the queue has been sent.
    busy_until: Moment,
    occupancy: Occupancy,
    /// The bytes of the frames that have left the queue or passed the policer.
    sent_bytes: u64,
    line: Line,
    /// Frames taken since the run began, with those that were here then.
    entered: u64,
    /// The frames among `entered` that an outage or the script dropped.
    refused: u64,
}

impl Model {
    pub fn new(shape: Shape, mtu: u32, seed: u64, now: Moment) -> Self {
        let transmitter = Transmitter::new(shape.capacity.as_ref(), now);
        // The queue has dice of its own, so that an AQM does not change which packets are lost.
        let mut queue = Queue::new((mtu + ETHERNET_HEADER).into(), !seed);
        queue.configure(&shape, &transmitter, now);
        let script = Script::default();
        let line = Line::new(seed, now);
        Self {
            bucket: shape.policer.map(|policer| Bucket::new(policer, now)),
            demand: shape.grant.map(Demand::new),
            gate: shape.slots.map(|slots| Gate::new(slots, seed_of_slots(seed))),
            shape,
            seed,
            clock: now,
            script,
            queue,
            transmitter,
            busy_until: now,
            occupancy: Occupancy::new(now),
            sent_bytes: 0,
            line,
            entered: 0,
            refused: 0,
        }
    }

    /// Takes over from another engine, whose frames keep their share of the capacity and are not
    /// overtaken.
    pub fn follow(&mut self, earlier: Remainder) {
        self.busy_until = self.clock + Span::from(earlier.sending);
        self.transmitter.idle_until(self.busy_until);
        self.line.blocked_until = self.clock + Span::from(earlier.arriving);
    }

    /// Starts the traces, the script, the policer, the dice and the counters afresh at `origin`.
    pub fn begin(&mut self, now: Moment, origin: Moment) {
        self.advance(now);
        if self.transmitter.follows_trace() {
            self.transmitter = Transmitter::new(self.shape.capacity.as_ref(), origin);
            self.transmitter.idle_until(self.clock);
        }
        self.script = Script::default();
        self.bucket = self.shape.policer.map(|policer| Bucket::new(policer, self.clock));
        if let Some(gate) = &mut self.gate {
            gate.restart(seed_of_slots(self.seed));
        }
        self.occupancy = Occupancy::new(self.clock);
        self.sent_bytes = 0;
        self.line.origin = origin;
        self.queue.restart(!self.seed);
        self.line.restart(self.seed);
        self.entered = self.queue.stats().packets + self.line.frames();
        self.refused = 0;
    }

    /// Changes the link's shape, and keeps the packets that wait or are in flight. A new trace or
    /// script starts now.
    pub fn reshape(&mut self, now: Moment, shape: Shape) {
        self.advance(now);
        if shape.capacity != self.shape.capacity {
            let start = self.clock.max(self.busy_until);
            self.transmitter = Transmitter::new(shape.capacity.as_ref(), start);
        }
        if shape.drops != self.shape.drops {
            self.script = Script::default();
        }
        if shape.delay_trace != self.shape.delay_trace {
            self.line.origin = self.clock;
        }
        self.bucket = shape.policer.map(|policer| match self.bucket.take() {
            Some(bucket) => bucket.change(policer, self.clock),
            None => Bucket::new(policer, self.clock),
        });
        // Frames that wait for a slot cannot have left before now.
        self.transmitter.idle_until(self.clock);
        self.gate = shape.slots.map(|slots| match self.gate.take() {
            Some(gate) => gate.change(slots),
            None => Gate::new(slots, seed_of_slots(self.seed)),
        });
        if let Some(gate) = &mut self.gate
            && !self.queue.is_empty()
        {
            gate.ask(self.clock);
        }
        self.demand = shape.grant.map(|grant| match self.demand.take() {
            Some(demand) => demand.change(grant),
            None => Demand::new(grant),
        });
        self.update_demand();
        self.queue.configure(&shape, &self.transmitter, self.clock);
        self.shape = shape;
    }

    pub fn handle_frame(&mut self, now: Moment, frame: Frame) {
        self.advance(now);
        self.entered += 1;
        if self.shape.down || self.script.drops(&self.shape.drops, &frame) {
            self.refused += 1;
            return;
        }
        if let Some(bucket) = &mut self.bucket
            && !bucket.admits(self.clock, frame.len())
        {
            return self.queue.note_drop();
        }
        if !self.shape.has_queue() {
            self.sent_bytes += frame.len() as u64;
            return self.line.push(self.clock, frame, &self.shape);
        }
        if self.queue.is_empty() {
            self.transmitter.idle_until(self.clock);
            self.occupancy.idle_until(self.clock);
        }
        if self.queue.enqueue(self.clock, frame)
            && let Some(gate) = &mut self.gate
        {
            gate.ask(self.clock);
        }
        self.update_demand();
        self.advance(now);
        self.queue.note_peak();
    }

    /// The next frame that has reached the far end by `now`.
    pub fn poll_delivery(&mut self, now: Moment) -> Option<Delivery> {
        // What leaves the queue after this cannot have arrived yet. Going no further leaves room
        // for frames that are handed in late.
        self.advance(now.saturating_sub(Line::least_delay(&self.shape)));
        self.line.pop(now)
    }

    /// No frame reaches the far end before this. `None` if the link is empty.
    pub fn deadline(&self) -> Option<Moment> {
        let in_flight = self.line.next_due();
        if self.queue.is_empty() {
            return in_flight;
        }
        let queued = self.departure() + Line::least_delay(&self.shape);
        Some(in_flight.map_or(queued, |due| due.min(queued)))
    }

    /// The time up to which the queue has been worked out.
    pub fn clock(&self) -> Moment {
        self.clock
    }

    /// The size of the frame that is due at the deadline, or zero if that is not known.
    pub fn next_frame_bytes(&self) -> usize {
        if self.shape.reorder.0 == 0.0 { self.line.first_bytes().unwrap_or(0) } else { 0 }
    }

    /// The least time that a frame of this size can take from one end to the other.
    pub fn least_transit(&self, frame_bytes: usize) -> Span {
        let is_steady = !self.transmitter.follows_trace();
        let sending =
            if is_steady { self.transmitter.mean_time(frame_bytes as u64) } else { Span::ZERO };
        sending + Line::least_delay(&self.shape)
    }

    /// When all that is here now will have arrived; for a trace, at its mean rate.
    pub fn empty_by(&self) -> Moment {
        let sent = self.clock.max(self.departure()).max(self.busy_until);
        let bytes = self.queue.stats().bytes;
        let of_slots = self.shape.slots.and_then(|slots| slots.rate());
        let in_slots = of_slots
            .map_or(Span::ZERO, |rate| Span::from_nanos_f64(bytes as f64 * 8e9 / rate.0 as f64));
        let waiting = self.transmitter.mean_time(bytes).max(in_slots);
        let flight = Span::from(self.shape.longest_delay()) + NANOSECOND;
        let unblocked = self.line.blocked_until + NANOSECOND;
        sent.saturating_add(waiting).saturating_add(flight).max(unblocked)
    }

    /// The queue's state and counts at `now`, or `None` without a queue or a policer.
    pub fn queue_stats(&mut self, now: Moment) -> Option<QueueStats> {
        self.advance(now);
        if !self.shape.has_queue() && self.bucket.is_none() {
            return None;
        }
        let lacks_a_turn = self.allowed_from() > self.clock
            || self.gate.as_ref().is_some_and(Gate::awaits_first_turn);
        let is_held = !self.queue.is_empty() && !lacks_a_turn;
        let policed = self.bucket.as_mut().map(|bucket| bucket.time_exhausted(self.clock));
        let work = Work {
            bytes: self.sent_bytes,
            busy: self.occupancy.read(self.clock, is_held),
            policed: policed.unwrap_or(Span::ZERO),
        };
        Some(QueueStats { work, ..self.queue.stats() })
    }

    /// The queue's counts, even if it has since been removed, and the frames that `loss` took.
    pub fn counts(&mut self, now: Moment) -> (QueueStats, u64) {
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
        let queue = self.queue.stats();
        let line = &self.line;
        let dropped = self.refused + queue.drops + queue.thinned + line.lost + line.overflows;
        let accounted = line.delivered + dropped + queue.packets + line.frames();
        (self.entered + line.duplicated) as i64 - accounted as i64
    }

    /// When the next frame can leave the queue.
    fn departure(&self) -> Moment {
        let slot = self.gate.as_ref().and_then(Gate::closed_until);
        self.transmitter.ready().max(slot.unwrap_or(Moment::ORIGIN)).max(self.allowed_from())
    }

    /// When the next frame has its grant, if it needs one.
    fn allowed_from(&self) -> Moment {
        self.demand.as_ref().map_or(Moment::ORIGIN, Demand::allowed_from)
    }

    fn update_demand(&mut self) {
        if let Some(demand) = &mut self.demand {
            demand.follow_queue(self.clock, self.queue.stats().packets);
        }
    }

    fn advance(&mut self, now: Moment) {
        self.clock = self.clock.max(now);
        while !self.queue.is_empty() && self.departure() <= self.clock {
            let at = self.departure();
            let waiting = self.queue.stats().packets;
            let allowed = self.allowed_from();
            self.transmitter.idle_until(allowed);
            self.occupancy.idle_until(allowed);
            if let Some(gate) = &mut self.gate
                && gate.closed_until().is_some()
            {
                if gate.awaits_first_turn() {
                    self.occupancy.idle_until(at);
                }
                gate.open(at, waiting);
                self.transmitter.idle_until(at);
                continue;
            }
            let frame = self.queue.dequeue(at);
            if let Some(gate) = &mut self.gate {
                let left = self.queue.stats().packets;
                gate.pass(frame.as_ref().map_or(0, Frame::len), waiting - left, left);
            }
            self.update_demand();
            if let Some(frame) = frame {
                if let Some(demand) = &mut self.demand {
                    demand.pass(at, frame.len());
                }
                self.busy_until = self.transmitter.send(frame.len());
                self.occupancy.busy_until(self.busy_until);
                self.sent_bytes += frame.len() as u64;
                self.line.push(self.busy_until, frame, &self.shape);
            }
        }
    }
}

/// The seed for the slots, which like the queue have dice of their own.
fn seed_of_slots(seed: u64) -> u64 {
    Dice::new(seed ^ u64::from_be_bytes(*b"the slot")).draw()
}
