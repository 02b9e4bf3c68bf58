//! Frames that are due, on their way to the socket.

use std::ops::Range;
use std::sync::Arc;

use crate::link::health::Tally;
use crate::link::model::{Batch, Delivery, Frame, Heading};
use crate::link::ports::WirePort;
use crate::plan::Hop;
use crate::sys::packet::{Offload, Outgoing, PacketSocket};
use crate::units::{Moment, Span};

/// The most segments sent in one round. It bounds how long the ring goes unread.
const SEGMENT_LIMIT: usize = 256;
/// The bytes of a frame by which it is recognised when a router or a switch has passed it on.
/// Forwarding leaves them alone, and they cover the start of the transport header over both IPv4
/// and IPv6.
const IDENTITY: Range<usize> = 34..66;

/// One frame to send, or consecutive segments of a batch that are sent together.
#[derive(Debug)]
pub struct Parcel {
    exit: WirePort,
    /// When the parcel's first segment should ideally be delivered.
    pub due: Moment,
    /// A whole frame, or else the headers for `batch_part`, which [`Self::seal`] fills in.
    head: Vec<u8>,
    offload: Offload,
    /// The batch and the range of its segments, unless `head` is a whole frame.
    batch_part: Option<(Arc<Batch>, Range<usize>)>,
    /// The node that the parcel goes to, if that is a relay: a router or a switch.
    relay: Option<usize>,
    /// Once the relay has passed the parcel on, how late it entered its next lane. That then counts
    /// as its lateness, in place of how late it was sent.
    pub lateness: Option<Span>,
}

impl Parcel {
    /// The direction that the parcel has come over, and its heading. `None` unless it is unicast
    /// IP.
    pub fn origin(&self) -> Option<(Hop, Heading)> {
        Some((self.exit.opposite().hop(), Heading::of(&self.head)?))
    }

    /// The payload that follows `head`. It is empty if `head` is a whole frame.
    fn tail(&self) -> &[u8] {
        self.batch_part.as_ref().map_or(&[], |(batch, segments)| batch.payload(segments))
    }

    /// Builds `head` for a part of a batch, once no more segments can join. A single segment
    /// becomes a whole frame.
    fn seal(&mut self) {
        match self.batch_part.take() {
            Some((batch, segments)) if segments.len() == 1 => {
                self.head = batch.segment(segments.start);
            }
            Some((batch, segments)) => {
                (self.offload, self.head) = batch.headers(&segments);
                self.batch_part = Some((batch, segments));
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
    /// The index from which [`Self::relayed`] goes on searching.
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
        let (head, batch_part) = match delivery.frame {
            Frame::Whole(bytes) => (bytes, None),
            Frame::Segment { batch, index } => {
                if packing == Packing::Merged
                    && let Some(Parcel { batch_part: Some((last, segments)), .. }) =
                        self.parcels.last_mut()
                    && Arc::ptr_eq(last, &batch)
                    && segments.end == index
                {
                    segments.end += 1;
                    return;
                }
                (Vec::new(), Some((batch, index..index + 1)))
            }
        };
        let due = delivery.due;
        let offload = Offload::default();
        self.parcels.push(Parcel { exit, due, head, offload, batch_part, relay, lateness: None });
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

    /// Finds the parcel that was sent to the relay `node` and has come back from it as `frame`. The
    /// search begins after the parcel that was last found.
    pub fn relayed(&mut self, node: usize, frame: &[u8]) -> Option<&mut Parcel> {
        let is_match = |parcel: &Parcel| {
            let end = IDENTITY.end.min(parcel.head.len());
            parcel.relay == Some(node)
                && parcel.head.len() + parcel.tail().len() == frame.len()
                && parcel.head.get(IDENTITY.start..end) == frame.get(IDENTITY.start..end)
        };
        let skipped = self.parcels[self.next_relayed..].iter().position(is_match)?;
        let index = self.next_relayed + skipped;
        self.next_relayed = index + 1;
        Some(&mut self.parcels[index])
    }

    /// The origins of the parcels that a relay has not passed on.
    pub fn kept(&self) -> impl Iterator<Item = (Hop, Heading)> {
        let kept = |parcel: &&Parcel| parcel.relay.is_some() && parcel.lateness.is_none();
        self.parcels.iter().filter(kept).filter_map(Parcel::origin)
    }

    /// Adds the parcels, which had all been sent by `now`, to the tally, and empties the outbox.
    pub fn settle(&mut self, now: Moment, tally: &mut Tally) {
        for parcel in self.parcels.drain(..) {
            let packets = parcel.batch_part.map_or(1, |(_, segments)| segments.len());
            tally.sent(packets as u64, parcel.lateness.unwrap_or(now.saturating_since(parcel.due)));
        }
        self.segments = 0;
        self.next_relayed = 0;
    }
}
