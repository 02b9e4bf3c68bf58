//! The segments of a capture that their receiver throws away.
//!
//! TCP drops a segment whose timestamp is older than that of data which has come in order. This is
//! PAWS, the protection against wrapped sequence numbers (RFC 7323, section 5.3). It strikes the
//! segments that a retransmission has overtaken.

use std::collections::BTreeMap;

use super::capture::{Packet, is_at_most};

/// A timestamp may be too old by this much and still pass: Linux's `TCP_PAWS_WINDOW`. Whichever TCP
/// sends a flow's data, Linux receives it.
const SPARED_TICKS: u32 = 1;

/// What the receiver of one direction of a connection remembers.
#[derive(Default)]
struct Receiver {
    /// The RFC's `TS.Recent`.
    recent_timestamp: u32,
    /// The RFC's `Last.ACK.sent`.
    acknowledged: u32,
}

/// The packets of a capture at a host, without the data that PAWS drops.
pub fn accepted(packets: &[Packet]) -> Vec<&Packet> {
    let mut receivers: BTreeMap<(u16, u16), Receiver> = BTreeMap::new();
    let mut is_accepted = |packet: &Packet| {
        let Some(tcp) = &packet.tcp else { return true };
        let Some(timestamp) = tcp.timestamp else { return true };
        let (source, destination) = packet.ports;
        receivers.entry((destination, source)).or_default().acknowledged = tcp.acknowledgment;

        let receiver = receivers.entry(packet.ports).or_default();
        let is_newer = is_at_most(receiver.recent_timestamp, timestamp);
        let end = tcp.sequence.wrapping_add(packet.payload_bytes + u32::from(tcp.fin));
        let is_next = is_at_most(tcp.sequence, receiver.acknowledged)
            && is_at_most(receiver.acknowledged, end);
        if tcp.syn || (is_newer && is_next) {
            receiver.recent_timestamp = timestamp;
        }
        packet.payload_bytes == 0
            || is_at_most(receiver.recent_timestamp, timestamp.wrapping_add(SPARED_TICKS))
    };
    packets.iter().filter(|packet| is_accepted(packet)).collect()
}
