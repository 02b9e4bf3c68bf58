//! Frames that are due, on their way to the socket.

use std::ops::Range;
use std::sync::Arc;

use crate::link::health::Tally;
use crate::link::model::{Batch, Delivery, Frame, Heading};
use crate::link::ports::WirePort;
use crate::plan::Hop;
use crate::sys::packet::{Offload, Outgoing, PacketSocket};
use crate::units::{Moment, Span};

/// Segments in one round, which bounds how long the ring goes unread.
const SEGMENT_LIMIT: usize = 256;
/// Bytes that forwarding leaves alone and that tell packets apart: the start of the transport
/// header, over IPv4 and over IPv6.
const IDENTITY: Range<usize> = 34..66;

/// One frame to send, or consecutive segments of a batch that are sent together.
#[derive(Debug)]
pub struct Parcel {
    exit: WirePort,
    /// The ideal time of its first segment.
    pub due: Moment,
    /// A whole frame, or the headers for `run`. Empty until a run is sent.
    head: Vec<u8>,
    offload: Offload,
    run: Option<(Arc<Batch>, Range<usize>)>,
    /// The router or switch that it goes to.
    relay: Option<usize>,
    /// How late the parcel entered its next lane, if the relay has passed it on. The time at which
    /// it was sent then does not matter.
    pub lateness: Option<Span>,
}

impl Parcel {
    /// The direction that it has come over, and where it is going.
    pub fn origin(&self) -> Option<(Hop, Heading)> {
        Some((self.exit.opposite().hop(), Heading::of(&self.head)?))
    }

    fn tail(&self) -> &[u8] {
        self.run.as_ref().map_or(&[], |(batch, segments)| batch.payload(segments))
    }

    fn seal(&mut self) {
        match self.run.take() {
            Some((batch, segments)) if segments.len() == 1 => {
                self.head = batch.segment(segments.start);
            }
            Some((batch, segments)) => {
                (self.offload, self.head) = batch.headers(&segments);
                self.run = Some((batch, segments));
            }
            None => {}
        }
    }
}

/// Whether segments of one batch that are due together may arrive together.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Packing {
    Single,
    Merged,
}

#[derive(Debug, Default)]
pub struct Outbox {
    parcels: Vec<Parcel>,
    segments: usize,
    /// Where to go on looking for a parcel that has come back.
    next_relayed: usize,
}

impl Outbox {
    pub fn is_empty(&self) -> bool {
        self.parcels.is_empty()
    }

    pub fn segments(&self) -> usize {
        self.segments
    }

    pub fn is_full(&self) -> bool {
        self.parcels.len() == PacketSocket::SEND_LIMIT || self.segments == SEGMENT_LIMIT
    }

    pub fn push(
        &mut self,
        exit: WirePort,
        relay: Option<usize>,
        delivery: Delivery,
        packing: Packing,
    ) {
        self.segments += 1;
        let (head, run) = match delivery.frame {
            Frame::Whole(bytes) => (bytes, None),
            Frame::Segment { batch, index } => {
                if packing == Packing::Merged
                    && let Some(Parcel { run: Some((last, run)), .. }) = self.parcels.last_mut()
                    && Arc::ptr_eq(last, &batch)
                    && run.end == index
                {
                    run.end += 1;
                    return;
                }
                (Vec::new(), Some((batch, index..index + 1)))
            }
        };
        let due = delivery.due;
        let offload = Offload::default();
        self.parcels.push(Parcel { exit, due, head, offload, run, relay, lateness: None });
    }

    pub fn frames(&mut self) -> Vec<Outgoing<'_>> {
        for parcel in &mut self.parcels {
            parcel.seal();
        }
        let frames = self.parcels.iter().map(|parcel| Outgoing {
            interface: parcel.exit.0,
            offload: parcel.offload,
            parts: [&parcel.head, parcel.tail()],
        });
        frames.collect()
    }

    /// The parcel of which `frame` is what `node` has passed on.
    pub fn relayed(&mut self, node: usize, frame: &[u8]) -> Option<&mut Parcel> {
        let is_it = |parcel: &Parcel| {
            let end = IDENTITY.end.min(parcel.head.len());
            parcel.relay == Some(node)
                && parcel.head.len() + parcel.tail().len() == frame.len()
                && parcel.head.get(IDENTITY.start..end) == frame.get(IDENTITY.start..end)
        };
        self.next_relayed += self.parcels[self.next_relayed..].iter().position(is_it)? + 1;
        Some(&mut self.parcels[self.next_relayed - 1])
    }

    /// The origins of the parcels that a relay has not passed on.
    pub fn kept(&self) -> impl Iterator<Item = (Hop, Heading)> {
        let kept = |parcel: &&Parcel| parcel.relay.is_some() && parcel.lateness.is_none();
        self.parcels.iter().filter(kept).filter_map(Parcel::origin)
    }

    /// Accounts for what had been sent by `now`, and forgets it.
    pub fn settle(&mut self, now: Moment, tally: &mut Tally) {
        for parcel in self.parcels.drain(..) {
            let packets = parcel.run.map_or(1, |(_, segments)| segments.len());
            tally.sent(packets as u64, parcel.lateness.unwrap_or(now.saturating_since(parcel.due)));
        }
        self.segments = 0;
        self.next_relayed = 0;
    }
}
