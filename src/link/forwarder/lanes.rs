//! The lanes, which are the directions that the forwarder serves, in the order of their deadlines.
//! No I/O.
//!
//! A relay is a router or a switch. It passes a frame on within the system call that sends the
//! frame to it. The forwarder recognises the frame when it comes back, and puts it into its next
//! lane at the ideal time at which it left the last. So lateness does not add up along a path.
//!
//! A frame can therefore be held back from a relay until the next lane would deliver it, with no
//! effect on any host. That saves most of the forwarder's wake-ups.

use std::collections::BTreeSet;

use super::lane::Lane;
use super::outbox::{Outbox, Packing};
use crate::link::health::Tally;
use crate::link::ports::WirePort;
use crate::plan::Hop;
use crate::sys::packet::Received;
use crate::units::{Moment, SECOND, Span};

/// The longest that a frame is held back from a relay.
pub const MAX_DEFERRAL: Span = Span::from_micros(500);
/// A lane is fed directly when it takes a frame that came from no other lane. For this long
/// afterwards, frames on their way to it are not held back, as they would enter its queue out of
/// turn.
const DIRECT_MEMORY: Span = SECOND;
/// Frames that are due within this time of each other may always share a round, however short their
/// next lanes are.
const MIN_ROUND: Span = Span::from_micros(20);

#[derive(Debug, Default)]
pub struct Lanes {
    /// Each lane at its [`position`]. A direction that the kernel serves has none.
    lanes: Vec<Option<Lane>>,
    /// The deadline and the position of each lane that holds frames, the earliest first.
    agenda: BTreeSet<(Moment, usize)>,
    /// No frame is held back from a relay.
    pub punctual: bool,
}

fn position(hop: Hop) -> usize {
    2 * hop.link + hop.from
}

impl Lanes {
    pub fn add(&mut self, lane: Lane) {
        let n = position(lane.port.hop());
        self.lanes.resize_with(self.lanes.len().max(n + 1), || None);
        self.lanes[n] = Some(lane);
    }

    /// All the lanes. A change that can bring a deadline forward must go through [`Self::update`].
    pub fn iter_mut(&mut self) -> impl Iterator<Item = &mut Lane> {
        self.lanes.iter_mut().flatten()
    }

    /// Calls `change` on the lane of `hop`, and then brings its deadline in the agenda up to date.
    /// `None` if the forwarder does not serve that direction.
    pub fn update<T>(&mut self, hop: Hop, change: impl FnOnce(&mut Lane) -> T) -> Option<T> {
        let n = position(hop);
        let lane = self.lanes.get_mut(n)?.as_mut()?;
        let outcome = change(lane);
        let deadline = lane.model.deadline();
        if deadline != lane.agenda_deadline {
            if let Some(old) = std::mem::replace(&mut lane.agenda_deadline, deadline) {
                self.agenda.remove(&(old, n));
            }
            if let Some(deadline) = deadline {
                self.agenda.insert((deadline, n));
            }
        }
        Some(outcome)
    }

    /// Puts a frame that arrived `at` into its lane. If it is one of those just `sent`, which a
    /// relay has passed on, it enters at its ideal time instead.
    pub fn accept(&mut self, at: Moment, frame: Received, sent: &mut Outbox, tally: &mut Tally) {
        let hop = WirePort(frame.interface).hop();
        let relayed = self.update(hop, |lane| {
            let parcel = lane.start_relay.and_then(|node| sent.relayed(node, &frame.bytes));
            let (at, origin) = match parcel {
                Some(parcel) => {
                    // The frame is late only by as much as this lane's queue has moved on without
                    // it.
                    parcel.lateness = Some(lane.model.clock().saturating_since(parcel.due));
                    (parcel.due, parcel.origin())
                }
                None => {
                    lane.fed_directly = Some(at);
                    (at, None)
                }
            };
            if !lane.accept(at, frame.offload, frame.bytes) {
                tally.lost(1);
            }
            origin
        });
        if let Some((previous, heading)) = relayed.flatten() {
            self.update(previous, |lane| lane.learn(heading, position(hop)));
        }
    }

    /// Accounts for the frames that had been `sent` by `now`. If a relay has kept one, later frames
    /// with its heading are no longer held back.
    pub fn settle(&mut self, now: Moment, sent: &mut Outbox, tally: &mut Tally) {
        for (hop, heading) in sent.kept() {
            self.update(hop, |lane| lane.forget(heading));
        }
        sent.settle(now, tally);
    }

    /// No frame is due before this.
    pub fn deadline(&self) -> Option<Moment> {
        self.agenda.first().map(|(deadline, _)| *deadline)
    }

    /// When the forwarder must next wake: the earliest deadline, each put off by as long as its
    /// frame may be held back.
    pub fn wake_time(&self) -> Option<Moment> {
        let mut wake = Moment::NEVER;
        for &(deadline, n) in &self.agenda {
            if deadline >= wake {
                break;
            }
            let lane = self.lanes[n].as_ref()?;
            let may_wait = !self.punctual && deadline > lane.urgent_until;
            let slack = if may_wait { self.onward_time(lane, deadline) } else { None };
            wake = wake.min(deadline + slack.unwrap_or(Span::ZERO).min(MAX_DEFERRAL));
        }
        if wake < Moment::NEVER { Some(wake) } else { None }
    }

    /// The least time that the next frame of `lane` can take over any lane that follows. `None` if
    /// no such lane is known. It is zero if one was recently fed directly.
    fn onward_time(&self, lane: &Lane, now: Moment) -> Option<Span> {
        let bytes = lane.model.next_frame_bytes();
        let time = |next: &Lane| match next.fed_directly {
            Some(at) if now < at + DIRECT_MEMORY => Span::ZERO,
            _ => next.model.least_transit(bytes),
        };
        lane.onward.iter().filter_map(|&next| self.lanes[next].as_ref()).map(time).min()
    }

    /// Fills the outbox with frames that are due by `now`, the oldest first. Returns whether any
    /// lane merged segments.
    ///
    /// It stops early if a collected frame could cross its next lane before the next frame here is
    /// due, so that frames are delivered in order of time.
    pub fn collect(&mut self, now: Moment, outbox: &mut Outbox) -> Packing {
        let mut packing = Packing::Single;
        let mut until = now;
        while !outbox.is_full()
            && let Some(&(deadline, n)) = self.agenda.first()
            && deadline <= until
        {
            let onward = self.lanes[n].as_ref().and_then(|lane| self.onward_time(lane, deadline));
            let hop = Hop { link: n / 2, from: n % 2 };
            let lane_packing = self.update(hop, |lane| lane.deliver(deadline, now, outbox));
            if lane_packing == Some(Packing::Merged) {
                packing = Packing::Merged;
            } else if let Some(time) = onward {
                until = until.min(deadline + time.max(MIN_ROUND));
            }
        }
        packing
    }
}
