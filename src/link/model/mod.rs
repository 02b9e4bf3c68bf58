//! One direction of a link, with no clock and no I/O: the policer, the queue, the grant, the
//! slots, the rate and then the delay.
//!
//! The model catches up to the time that it is given before each step, and works out each event at
//! its ideal instant. So a caller that comes late changes no packet's fate.
//!
//! A [`Shape`] is the settings of one direction, and `docs/reference/links.md` defines each step.
//! The caller gives frames to [`Model::handle_frame`], waits until [`Model::deadline`], and takes
//! them from [`Model::poll_delivery`].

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

/// The work that the kernel engine has left when a link moves to userspace, for the frames that its
/// qdiscs still hold.
#[derive(Clone, Copy, Debug, Default)]
pub struct Remainder {
    /// The time until the last of those frames has been sent.
    pub sending: Duration,
    /// The time until the last of those frames has reached the far end.
    pub arriving: Duration,
}

/// What an engine has counted for one direction of a link.
#[derive(Clone, Copy, Debug)]
pub struct Counts {
    pub queue: QueueStats,
    /// The frames that the link's `loss` took.
    pub lost: u64,
}

#[derive(Debug)]
pub struct Model {
    shape: Shape,
    seed: u64,
    /// The latest time that a caller has given. A call with an earlier time acts at this one.
    clock: Moment,
    script: Script,
    policer: Option<Bucket>,
    queue: Queue,
    grants: Option<Demand>,
    slot_gate: Option<Gate>,
    transmitter: Transmitter,
    /// When the last frame taken from the queue has been sent.
    busy_until: Moment,
    occupancy: Occupancy,
    /// The bytes of the frames that have left the queue or passed the policer.
    sent_bytes: u64,
    line: Line,
    /// The frames handed in since the run began, plus those that were in the link at its start.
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
            policer: shape.policer.map(|policer| Bucket::new(policer, now)),
            grants: shape.grant.map(Demand::new),
            slot_gate: shape.slots.map(|slots| Gate::new(slots, seed_of_slots(seed))),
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

    /// Takes over from the kernel engine. New frames wait until the `earlier` ones have been sent,
    /// and do not overtake them.
    pub fn follow(&mut self, earlier: Remainder) {
        self.busy_until = self.clock + Span::from(earlier.sending);
        self.transmitter.idle_until(self.busy_until);
        self.line.blocked_until = self.clock + Span::from(earlier.arriving);
    }

    /// Starts a run: resets the scripted drops, the policer, the dice and the counters. Traces
    /// start again at `origin`.
    pub fn begin(&mut self, now: Moment, origin: Moment) {
        self.advance(now);
        if self.transmitter.follows_trace() {
            self.transmitter = Transmitter::new(self.shape.capacity.as_ref(), origin);
            self.transmitter.idle_until(self.clock);
        }
        self.script = Script::default();
        self.policer = self.shape.policer.map(|policer| Bucket::new(policer, self.clock));
        if let Some(gate) = &mut self.slot_gate {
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
        self.policer = shape.policer.map(|policer| match self.policer.take() {
            Some(bucket) => bucket.change(policer, self.clock),
            None => Bucket::new(policer, self.clock),
        });
        // Frames that wait for a slot cannot have left before now.
        self.transmitter.idle_until(self.clock);
        self.slot_gate = shape.slots.map(|slots| match self.slot_gate.take() {
            Some(gate) => gate.change(slots),
            None => Gate::new(slots, seed_of_slots(self.seed)),
        });
        if let Some(gate) = &mut self.slot_gate
            && !self.queue.is_empty()
        {
            gate.ask(self.clock);
        }
        self.grants = shape.grant.map(|grant| match self.grants.take() {
            Some(demand) => demand.change(grant),
            None => Demand::new(grant),
        });
        self.update_grant_requests();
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
        if let Some(bucket) = &mut self.policer
            && !bucket.admits(self.clock, frame.len())
        {
            self.queue.note_drop();
            return;
        }
        if !self.shape.has_queue() {
            self.sent_bytes += frame.len() as u64;
            self.line.push(self.clock, frame, &self.shape);
            return;
        }
        if self.queue.is_empty() {
            self.transmitter.idle_until(self.clock);
            self.occupancy.idle_until(self.clock);
        }
        let has_joined = self.queue.enqueue(self.clock, frame);
        if has_joined && let Some(gate) = &mut self.slot_gate {
            gate.ask(self.clock);
        }
        self.update_grant_requests();
        self.advance(now);
        self.queue.note_peak();
    }

    /// The next frame that has reached the far end by `now`.
    pub fn poll_delivery(&mut self, now: Moment) -> Option<Delivery> {
        // The queue advances only to the least delay before `now`, since a frame that leaves it
        // later cannot have arrived yet. A frame that is handed in late can then still enter at its
        // true time.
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

    /// The time by which every frame now in the link will have arrived. A trace is taken at its
    /// mean rate.
    pub fn empty_by(&self) -> Moment {
        let sent = self.clock.max(self.departure()).max(self.busy_until);
        let bytes = self.queue.stats().bytes;
        let slot_rate = self.shape.slots.and_then(|slots| slots.rate());
        let time_in_slots = slot_rate
            .map_or(Span::ZERO, |rate| Span::from_nanos_f64(bytes as f64 * 8e9 / rate.0 as f64));
        let waiting = self.transmitter.mean_time(bytes).max(time_in_slots);
        let flight = Span::from(self.shape.longest_delay()) + NANOSECOND;
        let unblocked = self.line.blocked_until + NANOSECOND;
        sent.saturating_add(waiting).saturating_add(flight).max(unblocked)
    }

    /// The queue's state and counts at `now`, or `None` without a queue or a policer.
    pub fn queue_stats(&mut self, now: Moment) -> Option<QueueStats> {
        self.advance(now);
        if !self.shape.has_queue() && self.policer.is_none() {
            return None;
        }
        // Frames that wait for a grant or for their first slot do not show a lack of capacity.
        let lacks_a_turn = self.granted_from() > self.clock
            || self.slot_gate.as_ref().is_some_and(Gate::awaits_first_turn);
        let awaits_capacity = !self.queue.is_empty() && !lacks_a_turn;
        let policed = self.policer.as_mut().map(|bucket| bucket.time_exhausted(self.clock));
        let work = Work {
            bytes: self.sent_bytes,
            busy: self.occupancy.read(self.clock, awaits_capacity),
            policed: policed.unwrap_or(Span::ZERO),
        };
        Some(QueueStats { work, ..self.queue.stats() })
    }

    /// The counts so far. They include those of a queue that has since been removed.
    pub fn counts(&mut self, now: Moment) -> Counts {
        self.advance(now);
        Counts { queue: self.queue.stats(), lost: self.line.lost }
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
        let slot = self.slot_gate.as_ref().and_then(Gate::closed_until);
        self.transmitter.ready().max(slot.unwrap_or(Moment::ORIGIN)).max(self.granted_from())
    }

    /// When the next frame has its grant, if it needs one.
    fn granted_from(&self) -> Moment {
        self.grants.as_ref().map_or(Moment::ORIGIN, Demand::allowed_from)
    }

    fn update_grant_requests(&mut self) {
        if let Some(demand) = &mut self.grants {
            demand.follow_queue(self.clock, self.queue.stats().packets);
        }
    }

    /// Moves the clock on to `now`. Each frame that can leave the queue by then goes into the delay
    /// line, at the instant at which it would have left.
    fn advance(&mut self, now: Moment) {
        self.clock = self.clock.max(now);
        while !self.queue.is_empty() && self.departure() <= self.clock {
            let at = self.departure();
            let waiting = self.queue.stats().packets;
            let allowed = self.granted_from();
            self.transmitter.idle_until(allowed);
            self.occupancy.idle_until(allowed);
            // If no slot is open, then `at` is the opening of the next, and no frame leaves yet.
            if let Some(gate) = &mut self.slot_gate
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
            if let Some(gate) = &mut self.slot_gate {
                // An AQM may have dropped further frames on the way to this one.
                let still_waiting = self.queue.stats().packets;
                let gone = waiting - still_waiting;
                gate.pass(frame.as_ref().map_or(0, Frame::len), gone, still_waiting);
            }
            self.update_grant_requests();
            if let Some(frame) = frame {
                if let Some(demand) = &mut self.grants {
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
