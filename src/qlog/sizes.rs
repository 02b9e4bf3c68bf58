//! The sizes of the packets that go one way, from which the size of a segment follows.

use super::event::QlogPacket;

#[derive(Debug, Default)]
pub struct PacketSizes {
    /// The bytes of all packets whose size is logged.
    pub bytes: u64,
    /// The number of packets whose size is not logged.
    pub unsized_packets: u64,
    /// The size of the largest packet of data.
    pub largest: u64,
    /// The size of the last packet, if it had stream data.
    last_with_data: Option<u64>,
    /// The size of the last packet with no logged frames.
    streak_size: u64,
    /// The number of such packets in a row that had that size.
    streak_count: u64,
}

impl PacketSizes {
    pub fn add(&mut self, packet: &QlogPacket<'_>) {
        /// A probe for a larger MTU is sent at most three times (RFC 8899, section 5.1.2), so this
        /// many packets of one size are data.
        const STREAK_OF_DATA: u64 = 4;
        let length = packet.length;
        self.bytes = self.bytes.saturating_add(length);
        self.unsized_packets += u64::from(length == 0);
        self.last_with_data = None;
        if packet.is_mtu_probe {
            return;
        }
        if !packet.chunks.is_empty() {
            self.last_with_data = Some(length);
            self.largest = self.largest.max(length);
        } else if packet.is_bare && packet.number.is_some() {
            if self.streak_size != length {
                self.streak_size = length;
                self.streak_count = 0;
            }
            self.streak_count += 1;
            if self.streak_count >= STREAK_OF_DATA {
                self.largest = self.largest.max(length);
            }
        }
    }

    /// Takes a datagram's size as that of the last packet, if it is larger by just an AEAD tag.
    /// picoquic logs a packet before it encrypts it, and then the datagram. The window counts the
    /// encrypted size.
    pub fn add_datagram(&mut self, length: u64) {
        /// The tag of each of QUIC's ciphers (RFC 9001, section 5.3).
        const TAG: u64 = 16;
        if self.last_with_data.take().is_some_and(|packet| packet + TAG == length) {
            self.largest = self.largest.max(length);
        }
    }
}
