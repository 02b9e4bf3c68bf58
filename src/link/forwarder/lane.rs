//! One direction of a link in the forwarder: its model, and what is known of its traffic.
//!
//! A relay is a router or a switch. A lane learns which headings (destination and TTL) the relay at
//! its end passes on, since only such frames may be held back: see [`super::lanes`].

use std::collections::BTreeSet;

use super::meter::Meter;
use super::outbox::{Outbox, Packing};
use crate::link::model::{Frame, Heading, Model};
use crate::link::ports::WirePort;
use crate::sys::packet::Offload;
use crate::units::{Moment, Span};

/// A lane is dense if it delivers more than this many bytes in a [`WINDOW`], which is 1.1 Gbit/s.
/// It then merges segments as a receiving card's GRO would. Otherwise each frame arrives alone.
const DENSE_BYTES: usize = 1_375_000;
const WINDOW: Span = Span::from_millis(10);
/// The most headings that a lane remembers, so that a scan of addresses cannot fill the memory.
const MAX_HEADINGS: usize = 4096;

#[derive(Debug)]
pub struct Lane {
    pub port: WirePort,
    pub model: Model,
    /// The node at the lane's start, if that is a relay.
    pub start_relay: Option<usize>,
    /// The node at the lane's end, if that is a relay.
    end_relay: Option<usize>,
    meter: Meter,
    /// The deadline under which the agenda lists this lane.
    pub agenda_deadline: Option<Moment>,
    /// The headings that the relay at the end has been seen to pass on at once.
    passed_on: BTreeSet<Heading>,
    /// The positions of the lanes to which that relay has passed this lane's frames.
    pub onward: Vec<usize>,
    /// Until this time, the lane may hold a frame that the relay will keep or answer. No frame that
    /// is due by then is held back.
    pub urgent_until: Moment,
    /// When this lane last took a frame that came from no other lane.
    pub fed_directly: Option<Moment>,
}

impl Lane {
    pub fn new(port: WirePort, model: Model, relays: [Option<usize>; 2]) -> Self {
        let [start_relay, end_relay] = relays;
        Self {
            port,
            model,
            start_relay,
            end_relay,
            meter: Meter::new(WINDOW),
            agenda_deadline: None,
            passed_on: BTreeSet::new(),
            onward: Vec::new(),
            urgent_until: Moment::ORIGIN,
            fed_directly: None,
        }
    }

    /// Hands a frame or a batch to the model. Returns false if it is a malformed batch.
    pub fn accept(&mut self, at: Moment, offload: Offload, bytes: Vec<u8>) -> bool {
        let is_new =
            |heading: Option<Heading>| heading.is_none_or(|h| !self.passed_on.contains(&h));
        let urgent = self.end_relay.is_some() && is_new(Heading::of(&bytes));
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

    /// Moves the frames that are due at `deadline` into the outbox. A dense lane moves all that are
    /// due by `now`, so that they can be merged.
    pub fn deliver(&mut self, deadline: Moment, now: Moment, outbox: &mut Outbox) -> Packing {
        let mut until = deadline;
        let mut packing = Packing::Single;
        while !outbox.is_full()
            && let Some(delivery) = self.model.poll_delivery(until)
        {
            let dense = self.meter.add(delivery.due, delivery.frame.len()) > DENSE_BYTES;
            packing = if dense { Packing::Merged } else { Packing::Single };
            outbox.push(self.port.opposite(), self.end_relay, delivery, packing);
            until = if packing == Packing::Merged { now } else { deadline };
        }
        packing
    }
}
