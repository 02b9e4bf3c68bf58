//! Reading and patching headers in place, for the paths that every packet takes.

use crate::units::ETHERNET_HEADER;

/// The version of a frame's IP header, with the offset at which it starts. The frame is long enough
/// to hold the header's fixed part.
#[derive(Clone, Copy, Debug)]
pub enum Ip {
    V4(usize),
    V6(usize),
}

pub const IPV6_HEADER: usize = 40;
pub const IPV4_HEADER: usize = 20;

// The offsets of fields in the IP headers.
const IPV4_TTL: usize = 8;
const IPV6_HOP_LIMIT: usize = 7;
const IPV4_CHECKSUM: usize = 10;

impl Ip {
    pub fn find(frame: &[u8]) -> Option<Self> {
        const VLAN_TAG: usize = 4;
        // EtherTypes.
        const IPV4: &[u8] = &[0x08, 0x00];
        const IPV6: &[u8] = &[0x86, 0xdd];
        const VLAN: &[u8] = &[0x81, 0x00];
        const OUTER_VLAN: &[u8] = &[0x88, 0xa8];
        let mut start = ETHERNET_HEADER as usize;
        loop {
            match frame.get(start - 2..start)? {
                IPV4 if frame.len() >= start + IPV4_HEADER => return Some(Self::V4(start)),
                IPV6 if frame.len() >= start + IPV6_HEADER => return Some(Self::V6(start)),
                VLAN | OUTER_VLAN => start += VLAN_TAG,
                _ => return None,
            }
        }
    }
}

/// What decides where a router sends a packet: its destination, and the hops that it has left.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Heading {
    destination: u128,
    hops_left: u8,
}

impl Heading {
    /// A frame's heading, or `None` unless the frame is unicast IP.
    pub fn of(frame: &[u8]) -> Option<Self> {
        const MULTICAST: u8 = 1;
        let ip = Ip::find(frame)?;
        if frame[0] & MULTICAST != 0 {
            return None;
        }
        // In both versions, the destination is the last field of the fixed header.
        Some(match ip {
            Ip::V4(start) => {
                let address = u32::from_ne_bytes(*frame[..start + IPV4_HEADER].last_chunk()?);
                Self { destination: address.into(), hops_left: frame[start + IPV4_TTL] }
            }
            Ip::V6(start) => {
                let address = u128::from_ne_bytes(*frame[..start + IPV6_HEADER].last_chunk()?);
                Self { destination: address, hops_left: frame[start + IPV6_HOP_LIMIT] }
            }
        })
    }
}

/// Reads the 16-bit field at an offset.
pub fn get(bytes: &[u8], at: usize) -> u16 {
    u16::from_be_bytes([bytes[at], bytes[at + 1]])
}

/// Writes the 16-bit field at an offset, and returns what it held.
pub fn put(bytes: &mut [u8], at: usize, value: u16) -> u16 {
    let old = get(bytes, at);
    bytes[at..at + 2].copy_from_slice(&value.to_be_bytes());
    old
}

/// Reduces a sum to 16 bits with end-around carry. That is its remainder modulo 0xffff, except that
/// a sum other than zero never becomes zero.
fn fold(sum: u128) -> u16 {
    let (sum, carry) = (sum as u64).overflowing_add((sum >> 64) as u64);
    match sum + u64::from(carry) {
        0 => 0,
        sum => ((sum - 1) % 0xffff + 1) as u16,
    }
}

/// A one's complement sum after one of its words has changed (RFC 1624, 3).
pub fn replace_in_sum(sum: u16, old: u16, new: u16) -> u16 {
    fold(u128::from(sum) + u128::from(!old) + u128::from(new))
}

pub fn patch_ipv4_checksum(frame: &mut [u8], start: usize, old: u16, new: u16) {
    let sum = !get(frame, start + IPV4_CHECKSUM);
    put(frame, start + IPV4_CHECKSUM, !replace_in_sum(sum, old, new));
}

/// Completes a transport checksum, as a network card does for a sender (RFC 1071). The sum runs
/// from `start` to the frame's end. The field, at `start + offset`, already holds the sum of the
/// pseudo-header.
pub fn finish_checksum(frame: &mut [u8], start: usize, offset: usize) {
    if start + offset + 2 > frame.len() {
        return;
    }
    // Words of any width and byte order give the same sum, but for a swap of its bytes at the end.
    let add = |block: &[u8; 32]| {
        let word = |n: usize| u128::from(u64::from_ne_bytes(block.as_chunks().0[n]));
        word(0) + word(1) + word(2) + word(3)
    };
    let (blocks, rest) = frame[start..].as_chunks();
    let mut last = [0; 32];
    last[..rest.len()].copy_from_slice(rest);
    let sum = fold(blocks.iter().map(add).sum::<u128>() + add(&last));
    // To UDP, zero means that there is no checksum.
    let checksum = if sum == 0xffff { sum } else { !sum };
    put(frame, start + offset, u16::from_be(checksum));
}
