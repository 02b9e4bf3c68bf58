//! The models of all the directions that the forwarder serves, in the order of their deadlines.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::sync::Arc;

use super::outbox::{Outbox, Packing};
use crate::link::model::{Batch, Frame, Model, finish_checksum};
use crate::link::ports::Port;
use crate::plan::Hop;
use crate::sys::packet::Offload;
use crate::units::Nanos;

/// A direction that delivers more than this many bytes in a window, which is 1.1 Gbit/s, merges
/// segments as a receiving card's GRO would. Below it, each frame arrives alone.
const DENSE_BYTES: usize = 1_375_000;
const WINDOW: Nanos = 10_000_000;

#[derive(Debug, Default)]
struct Meter {
    window: u64,
    bytes: usize,
    bytes_before: usize,
}

impl Meter {
    fn add(&mut self, at: Nanos, bytes: usize) -> Packing {
        if at / WINDOW != self.window {
            let bytes_before = if at / WINDOW == self.window + 1 { self.bytes } else { 0 };
            *self = Self { window: at / WINDOW, bytes: 0, bytes_before };
        }
        self.bytes += bytes;
        if self.bytes.max(self.bytes_before) > DENSE_BYTES {
            Packing::Merged
        } else {
            Packing::Single
        }
    }
}

#[derive(Debug)]
pub struct Lane {
    pub port: Port,
    pub model: Model,
    /// The nodes at its start and at its end, if they are routers or switches.
    relays: [Option<usize>; 2],
    meter: Meter,
    /// Its entry in the agenda. Any other is stale.
    booked: Option<Nanos>,
}

#[derive(Debug, Default)]
pub struct Lanes {
    lanes: Vec<Option<Lane>>,
    agenda: BinaryHeap<Reverse<(Nanos, usize)>>,
}

fn position(hop: Hop) -> usize {
    2 * hop.link + hop.from
}

impl Lanes {
    pub fn add(&mut self, port: Port, model: Model, relays: [Option<usize>; 2]) {
        let n = position(port.hop());
        self.lanes.resize_with(self.lanes.len().max(n + 1), || None);
        self.lanes[n] = Some(Lane { port, model, relays, meter: Meter::default(), booked: None });
    }

    /// For whatever cannot bring a deadline forward.
    pub fn iter_mut(&mut self) -> impl Iterator<Item = &mut Lane> {
        self.lanes.iter_mut().flatten()
    }

    /// Lets `change` do anything to a lane, if there is one.
    pub fn with(&mut self, hop: Hop, change: impl FnOnce(&mut Lane)) {
        let n = position(hop);
        let Some(Some(lane)) = self.lanes.get_mut(n) else { return };
        change(lane);
        if let Some(deadline) = lane.model.deadline()
            && lane.booked.is_none_or(|booked| deadline < booked)
        {
            lane.booked = Some(deadline);
            self.agenda.push(Reverse((deadline, n)));
        }
    }

    /// No frame is due before this.
    pub fn deadline(&self) -> Option<Nanos> {
        self.agenda.peek().map(|Reverse((deadline, _))| *deadline)
    }

    /// Fills the outbox with frames that are due by `now`, the oldest first.
    pub fn collect(&mut self, now: Nanos, outbox: &mut Outbox) -> Packing {
        let mut packing = Packing::Single;
        while !outbox.is_full()
            && let Some(&Reverse((deadline, n))) = self.agenda.peek()
            && deadline <= now
        {
            self.agenda.pop();
            self.with(Hop { link: n / 2, from: n % 2 }, |lane| {
                if lane.booked.take_if(|booked| *booked == deadline).is_some()
                    && lane.deliver(deadline, now, outbox) == Packing::Merged
                {
                    packing = Packing::Merged;
                }
            });
        }
        packing
    }
}

impl Lane {
    /// Takes in what the kernel stamped `at`. Returns whether it made sense.
    pub fn accept(
        &mut self,
        at: Nanos,
        offload: Offload,
        mut bytes: Vec<u8>,
        sent: &mut Outbox,
    ) -> bool {
        // Across a router, a packet keeps its ideal time, so lateness does not add up along a path.
        let at = self.relays[0].and_then(|node| sent.relayed(node, &bytes)).unwrap_or(at);
        if offload.segment_bytes == 0 {
            if offload.flags & Offload::NEEDS_CHECKSUM != 0 {
                let (start, offset) = (offload.checksum_start, offload.checksum_offset);
                finish_checksum(&mut bytes, start.into(), offset.into());
            }
            self.model.handle_frame(at, Frame::Whole(bytes));
            return true;
        }
        let Some(batch) = Batch::new(bytes, offload).map(Arc::new) else { return false };
        for index in 0..batch.segments() {
            self.model.handle_frame(at, Frame::Segment { batch: batch.clone(), index });
        }
        true
    }

    /// The model moves on only to its deadline, since a router may yet hand it a packet whose ideal
    /// time has passed. A dense lane gives all that it has, so that it can be merged.
    fn deliver(&mut self, deadline: Nanos, now: Nanos, outbox: &mut Outbox) -> Packing {
        let (mut until, mut packing) = (deadline, Packing::Single);
        while !outbox.is_full()
            && let Some(delivery) = self.model.poll_delivery(until)
        {
            packing = self.meter.add(delivery.due, delivery.frame.len());
            outbox.push(self.port.opposite(), self.relays[1], delivery, packing);
            until = if packing == Packing::Merged { now } else { deadline };
        }
        packing
    }
}
