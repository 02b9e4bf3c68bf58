//! An Ethernet frame on its way through a link.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::sync::Arc;

use etherparse::{LaxNetSlice, LaxSlicedPacket, TcpSlice, TransportSlice};

use super::batch::Batch;
use super::headers::{self, Ip};
use crate::plan::PacketKind;
use crate::sys::packet::Offload;
use crate::units::ETHERNET_HEADER;

#[derive(Clone, Debug)]
pub enum Frame {
    Whole(Vec<u8>),
    /// One segment of an offload batch. Its bytes are built only when they are needed.
    Segment {
        batch: Arc<Batch>,
        index: usize,
    },
}

impl Frame {
    /// Calls `take` with each frame that a network card would make of these bytes. Returns false,
    /// with no call, if they are a malformed batch.
    pub fn split(offload: Offload, mut bytes: Vec<u8>, mut take: impl FnMut(Self)) -> bool {
        if offload.segment_bytes == 0 {
            if offload.flags & Offload::NEEDS_CHECKSUM != 0 {
                let start = offload.checksum_start;
                let offset = offload.checksum_offset;
                headers::finish_checksum(&mut bytes, start.into(), offset.into());
            }
            take(Self::Whole(bytes));
        } else {
            let Some(batch) = Batch::new(bytes, offload).map(Arc::new) else { return false };
            for index in 0..batch.segments() {
                take(Self::Segment { batch: batch.clone(), index });
            }
        }
        true
    }

    /// The bytes on the wire.
    pub fn len(&self) -> usize {
        match self {
            Self::Whole(bytes) => bytes.len(),
            Self::Segment { batch, index } => batch.frame_len(*index),
        }
    }

    pub fn into_bytes(self) -> Vec<u8> {
        match self {
            Self::Whole(bytes) => bytes,
            Self::Segment { batch, index } => batch.segment(index),
        }
    }

    fn bytes_mut(&mut self) -> &mut [u8] {
        if let Self::Segment { batch, index } = self {
            *self = Self::Whole(batch.segment(*index));
        }
        match self {
            Self::Whole(bytes) => bytes,
            Self::Segment { .. } => unreachable!("it has just been built"),
        }
    }

    /// The frame, or the batch that it is part of.
    fn headers(&self) -> &[u8] {
        match self {
            Self::Whole(bytes) => bytes,
            Self::Segment { batch, .. } => batch.bytes(),
        }
    }

    fn parsed(&self) -> Option<LaxSlicedPacket<'_>> {
        LaxSlicedPacket::from_ethernet(self.headers()).ok()
    }

    pub(super) fn tcp(&self) -> Option<TcpSlice<'_>> {
        match self.parsed()?.transport? {
            TransportSlice::Tcp(tcp) => Some(tcp),
            _ => None,
        }
    }

    /// The two bits of the IP header's ECN field, or zero.
    pub(super) fn ecn(&self) -> u8 {
        let bytes = self.headers();
        match Ip::find(bytes) {
            Some(Ip::V4(start)) => bytes[start + 1] & 0b11,
            Some(Ip::V6(start)) => (bytes[start + 1] >> 4) & 0b11,
            None => 0,
        }
    }

    /// Whether a scripted drop of this `kind` counts the frame.
    pub(super) fn is(&self, kind: PacketKind) -> bool {
        let Some(tcp) = self.tcp() else { return kind == PacketKind::Any };
        // A batch has one TCP header, whose FIN belongs to the last segment alone.
        let is_last = match self {
            Self::Whole(_) => true,
            Self::Segment { batch, index } => index + 1 == batch.segments(),
        };
        match kind {
            PacketKind::Syn => tcp.syn() && !tcp.ack(),
            PacketKind::SynAck => tcp.syn() && tcp.ack(),
            PacketKind::Data => !tcp.payload().is_empty(),
            PacketKind::Ack => tcp.payload().is_empty() && !(tcp.syn() || tcp.fin() || tcp.rst()),
            PacketKind::Fin => tcp.fin() && is_last,
            PacketKind::Any => true,
        }
    }

    /// A hash of the addresses, the protocol and the ports (RFC 8290, 4.1.1).
    pub(super) fn flow_hash(&self, salt: u64) -> u64 {
        let mut hasher = DefaultHasher::new();
        salt.hash(&mut hasher);
        let Some(packet) = self.parsed() else { return hasher.finish() };
        match &packet.net {
            Some(LaxNetSlice::Ipv4(ip)) => {
                let header = ip.header();
                (header.source(), header.destination(), header.protocol()).hash(&mut hasher);
            }
            Some(LaxNetSlice::Ipv6(ip)) => {
                let header = ip.header();
                (header.source(), header.destination(), header.next_header()).hash(&mut hasher);
            }
            _ => {}
        }
        let ports = match &packet.transport {
            Some(TransportSlice::Tcp(tcp)) => (tcp.source_port(), tcp.destination_port()),
            Some(TransportSlice::Udp(udp)) => (udp.source_port(), udp.destination_port()),
            _ => (0, 0),
        };
        ports.hash(&mut hasher);
        hasher.finish()
    }

    /// Sets Congestion Experienced if the packet is ECN-capable (RFC 3168, 5), and returns whether
    /// it is.
    pub(super) fn mark(&mut self) -> bool {
        let bytes = self.bytes_mut();
        let Some(ip) = Ip::find(bytes) else { return false };
        let (field, mask) = match ip {
            Ip::V4(start) => (&mut bytes[start + 1], 0b11),
            Ip::V6(start) => (&mut bytes[start + 1], 0b11 << 4),
        };
        if *field & mask == 0 {
            return false;
        }
        let old = std::mem::replace(field, *field | mask);
        if let Ip::V4(start) = ip {
            headers::patch_ipv4_checksum(bytes, start, old.into(), (old | mask).into());
        }
        true
    }

    /// Flips one bit after the Ethernet header. The random number `draw` chooses which.
    pub(super) fn corrupt(&mut self, draw: u64) {
        let packet = self.bytes_mut().get_mut(ETHERNET_HEADER as usize..).unwrap_or_default();
        if let Some(bit) = draw.checked_rem(8 * packet.len() as u64) {
            packet[bit as usize / 8] ^= 1 << (bit % 8);
        }
    }
}
