//! All the directions that the forwarder serves, in the order of their deadlines. No I/O.
//!
//! A router or a switch passes a frame on while it is being sent there. The frame is recognised
//! when it comes back, and enters its next lane at the ideal time at which it left the last. So
//! lateness does not add up along a path, and a relay can be given a frame as late as the next lane
//! would deliver it, with no effect on any host. That saves most of the forwarder's wake-ups.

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
/// Frames are not held back from a lane for this long after it was fed directly, as they would
/// then enter its queue out of turn.
const DIRECT_MEMORY: Span = SECOND;
/// One round takes frames that are due this close together, whatever the delays behind them.
const MIN_ROUND: Span = Span::from_micros(20);

#[derive(Debug, Default)]
pub struct Lanes {
    lanes: Vec<Option<Lane>>,
    agenda: BTreeSet<(Moment, usize)>,
    /// Relays get their frames on time too.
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

    /// All the lanes. A change that can bring a deadline forward must go through [`Self::with`].
    pub fn iter_mut(&mut self) -> impl Iterator<Item = &mut Lane> {
        self.lanes.iter_mut().flatten()
    }

    /// Lets `change` do anything to a lane, if there is one.
    pub fn with<T>(&mut self, hop: Hop, change: impl FnOnce(&mut Lane) -> T) -> Option<T> {
        let n = position(hop);
        let lane = self.lanes.get_mut(n)?.as_mut()?;
        let outcome = change(lane);
        let deadline = lane.model.deadline();
        if deadline != lane.booked {
            if let Some(old) = std::mem::replace(&mut lane.booked, deadline) {
                self.agenda.remove(&(old, n));
            }
            if let Some(deadline) = deadline {
                self.agenda.insert((deadline, n));
            }
        }
        Some(outcome)
    }

    /// Takes a frame that arrived `at`, and that may be one of those just `sent`.
    pub fn accept(&mut self, at: Moment, frame: Received, sent: &mut Outbox, tally: &mut Tally) {
        let hop = WirePort(frame.interface).hop();
        let relayed = self.with(hop, |lane| {
            let parcel = lane.relays[0].and_then(|node| sent.relayed(node, &frame.bytes));
            let (at, origin) = match parcel {
                Some(parcel) => {
                    // All that is lost is by how much the next queue has moved on without it.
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
            self.with(previous, |lane| lane.learn(heading, position(hop)));
        }
    }

    /// Accounts for what had been sent by `now`.
    pub fn settle(&mut self, now: Moment, sent: &mut Outbox, tally: &mut Tally) {
        for (hop, heading) in sent.kept() {
            self.with(hop, |lane| lane.forget(heading));
        }
        sent.settle(now, tally);
    }

    /// No frame is due before this.
    pub fn deadline(&self) -> Option<Moment> {
        self.agenda.first().map(|(deadline, _)| *deadline)
    }

    /// When there is next something to do that cannot wait.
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

    /// The least time that the next frame of `lane` can take over the lane after it.
    fn onward_time(&self, lane: &Lane, now: Moment) -> Option<Span> {
        let bytes = lane.model.next_frame_bytes();
        let time = |next: &Lane| match next.fed_directly {
            Some(at) if now < at + DIRECT_MEMORY => Span::ZERO,
            _ => next.model.least_transit(bytes),
        };
        lane.onward.iter().filter_map(|&next| self.lanes[next].as_ref()).map(time).min()
    }

    /// Fills the outbox with frames that are due by `now`, the oldest first. It stops where one of
    /// them could, past its relay, be due before the next.
    pub fn collect(&mut self, now: Moment, outbox: &mut Outbox) -> Packing {
        let mut packing = Packing::Single;
        let mut until = now;
        while !outbox.is_full()
            && let Some(&(deadline, n)) = self.agenda.first()
            && deadline <= until
        {
            let onward = self.lanes[n].as_ref().and_then(|lane| self.onward_time(lane, deadline));
            let hop = Hop { link: n / 2, from: n % 2 };
            if self.with(hop, |lane| lane.deliver(deadline, now, outbox)) == Some(Packing::Merged) {
                packing = Packing::Merged;
            } else if let Some(time) = onward {
                until = until.min(deadline + time.max(MIN_ROUND));
            }
        }
        packing
    }
}
