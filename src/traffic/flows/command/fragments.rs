//! Tells when a datagram that travelled in fragments has arrived whole.

use std::collections::{BTreeMap, HashMap, VecDeque};
use std::net::IpAddr;

use crate::sys::tap::{Fragment, Sighting, TappedPacket};

/// The most incomplete datagrams that are kept for one sender. Linux too gives up on a datagram
/// once this many others have come.
const MOST_PENDING: usize = 64;

/// The incomplete datagrams by their source and destination, the most recently seen first.
#[derive(Default)]
pub struct Reassembly(HashMap<(IpAddr, IpAddr), VecDeque<Pending>>);

#[derive(Default)]
struct Pending {
    id: u32,
    /// The length of each fragment, by its offset.
    parts: BTreeMap<u16, u64>,
    /// The first fragment has the ports, and the length of the whole.
    first: Option<(Sighting, u64)>,
}

impl Reassembly {
    /// Turns fragments into whole datagrams, and passes other packets through. A datagram counts as
    /// sent with its first fragment, and as arrived once all have come. Any other fragment gives
    /// `None`.
    pub fn reassemble(&mut self, sighting: Sighting) -> Option<Sighting> {
        let TappedPacket::Fragment(Fragment { id, offset, bytes, whole }) = sighting.packet else {
            return Some(sighting);
        };
        if sighting.outgoing {
            return Some(Sighting { packet: TappedPacket::Datagram(whole?), ..sighting });
        }
        let queue = self.0.entry((sighting.from.ip(), sighting.to.ip())).or_default();
        let index = queue.iter().position(|it| it.id == id);
        let earlier = index.and_then(|index| queue.remove(index));
        let mut pending = earlier.unwrap_or(Pending { id, ..Pending::default() });
        pending.parts.insert(offset, bytes);
        if pending.first.is_none()
            && let Some(whole) = whole
        {
            pending.first = Some((sighting, whole));
        }
        match pending.first {
            Some((first, whole)) if pending.parts.values().sum::<u64>() >= whole => {
                Some(Sighting { at: sighting.at, packet: TappedPacket::Datagram(whole), ..first })
            }
            _ => {
                queue.truncate(MOST_PENDING - 1);
                queue.push_front(pending);
                None
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::units::Moment;

    #[test]
    fn a_datagram_counts_once_all_its_parts_have_come_in_any_order() {
        let mut reassembly = Reassembly::default();
        let mut arrive = |id, offset| {
            let (whole, port) = if offset == 0 { (Some(300), 7) } else { (None, 0) };
            let packet = TappedPacket::Fragment(Fragment { id, offset, bytes: 100, whole });
            let (from, to) = (([10, 0, 0, 1], port).into(), ([10, 0, 0, 2], port).into());
            let sighting = Sighting {
                at: Moment::ORIGIN,
                interface: 1,
                outgoing: false,
                from,
                to,
                packet,
                fingerprint: 0,
                quic_id: None,
            };
            reassembly.reassemble(sighting).map(|it| (it.from.port(), it.packet))
        };
        for (id, offset) in [(1, 0), (1, 1), (1, 1), (2, 2), (2, 0)] {
            assert_eq!(arrive(id, offset), None);
        }
        assert_eq!(arrive(2, 1), Some((7, TappedPacket::Datagram(300))));
        assert_eq!(arrive(2, 1), None);
    }
}
