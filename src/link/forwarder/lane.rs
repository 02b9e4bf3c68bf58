//! One direction of a link in the forwarder: its model, and what is known of its traffic.

use std::collections::BTreeSet;

use super::meter::Meter;
use super::outbox::{Outbox, Packing};
use crate::link::model::{Frame, Heading, Model};
use crate::link::ports::WirePort;
use crate::sys::packet::Offload;
use crate::units::{Moment, Span};

/// A direction that delivers more than this many bytes in a window, which is 1.1 Gbit/s, merges
/// segments as a receiving card's GRO would. Below it, each frame arrives alone.
const DENSE_BYTES: usize = 1_375_000;
const WINDOW: Span = Span::from_millis(10);
/// Bounds what a scan of addresses can make a lane remember.
const MAX_HEADINGS: usize = 4096;

#[derive(Debug)]
pub struct Lane {
    pub port: WirePort,
    pub model: Model,
    /// The nodes at its start and at its end, if they are routers or switches.
    pub relays: [Option<usize>; 2],
    meter: Meter,
    /// The deadline under which the agenda lists this lane.
    pub booked: Option<Moment>,
    /// What the relay at its end has been seen to pass on at once, and to which lanes.
    passed_on: BTreeSet<Heading>,
    pub onward: Vec<usize>,
    /// Until this time the lane may hold a frame that the relay keeps or answers.
    pub urgent_until: Moment,
    /// When it last took a frame that came from no other lane.
    pub fed_directly: Option<Moment>,
}

impl Lane {
    pub fn new(port: WirePort, model: Model, relays: [Option<usize>; 2]) -> Self {
        Self {
            port,
            model,
            relays,
            meter: Meter::new(WINDOW),
            booked: None,
            passed_on: BTreeSet::new(),
            onward: Vec::new(),
            urgent_until: Moment::ORIGIN,
            fed_directly: None,
        }
    }

    /// Hands a frame or a batch to the model, and returns whether its bytes made sense.
    pub fn accept(&mut self, at: Moment, offload: Offload, bytes: Vec<u8>) -> bool {
        let is_new =
            |heading: Option<Heading>| heading.is_none_or(|h| !self.passed_on.contains(&h));
        let urgent = self.relays[1].is_some() && is_new(Heading::of(&bytes));
        if !Frame::split(offload, bytes, |frame| self.model.handle_frame(at, frame)) {
            return false;
        }
        if urgent {
            self.urgent_until = self.urgent_until.max(self.model.empty_by());
        }
        true
    }

    /// Notes that the relay has passed a frame with this heading on to the lane `next`.
    pub fn learn(&mut self, heading: Heading, next: usize) {
        if self.passed_on.len() == MAX_HEADINGS {
            self.passed_on.clear();
        }
        self.passed_on.insert(heading);
        if !self.onward.contains(&next) {
            self.onward.push(next);
        }
    }

    pub fn forget(&mut self, heading: Heading) {
        self.passed_on.remove(&heading);
    }

    /// Gives what is due at `deadline`. A dense lane gives all that is due by `now`, to be merged.
    pub fn deliver(&mut self, deadline: Moment, now: Moment, outbox: &mut Outbox) -> Packing {
        let mut until = deadline;
        let mut packing = Packing::Single;
        while !outbox.is_full()
            && let Some(delivery) = self.model.poll_delivery(until)
        {
            let dense = self.meter.add(delivery.due, delivery.frame.len()) > DENSE_BYTES;
            packing = if dense { Packing::Merged } else { Packing::Single };
            outbox.push(self.port.opposite(), self.relays[1], delivery, packing);
            until = if packing == Packing::Merged { now } else { deadline };
        }
        packing
    }
}
