//! Reading and patching headers in place, for the paths that every packet takes.

use crate::units::ETHERNET_HEADER;

/// The version of a frame's IP header, and where it starts. Its fixed part is inside the frame.
#[derive(Clone, Copy, Debug)]
pub enum Ip {
    V4(usize),
    V6(usize),
}

pub const IPV6_HEADER: usize = 40;
pub const IPV4_HEADER: usize = 20;
const IPV4_TTL: usize = 8;
const IPV6_HOP_LIMIT: usize = 7;
const IPV4_CHECKSUM: usize = 10;

impl Ip {
    pub fn find(frame: &[u8]) -> Option<Self> {
        const VLAN_TAG: usize = 4;
        let mut start = ETHERNET_HEADER as usize;
        loop {
            match frame.get(start - 2..start)? {
                [0x08, 0x00] if frame.len() >= start + IPV4_HEADER => return Some(Self::V4(start)),
                [0x86, 0xdd] if frame.len() >= start + IPV6_HEADER => return Some(Self::V6(start)),
                [0x81, 0x00] | [0x88, 0xa8] => start += VLAN_TAG,
                _ => return None,
            }
        }
    }
}

/// What decides where a router sends a packet: its destination, and the hops that it has left.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Heading(u128, u8);

impl Heading {
    /// A frame's heading, or `None` unless the frame is unicast IP.
    pub fn of(frame: &[u8]) -> Option<Self> {
        const MULTICAST: u8 = 1;
        let ip = Ip::find(frame)?;
        if frame[0] & MULTICAST != 0 {
            return None;
        }
        Some(match ip {
            Ip::V4(start) => {
                let address = u32::from_ne_bytes(*frame[..start + IPV4_HEADER].last_chunk()?);
                Self(address.into(), frame[start + IPV4_TTL])
            }
            Ip::V6(start) => {
                let address = u128::from_ne_bytes(*frame[..start + IPV6_HEADER].last_chunk()?);
                Self(address, frame[start + IPV6_HOP_LIMIT])
            }
        })
    }
}

pub fn get(bytes: &[u8], at: usize) -> u16 {
    u16::from_be_bytes([bytes[at], bytes[at + 1]])
}

/// Writes a field and returns what it held.
pub fn put(bytes: &mut [u8], at: usize, value: u16) -> u16 {
    let old = get(bytes, at);
    bytes[at..at + 2].copy_from_slice(&value.to_be_bytes());
    old
}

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

/// Does what a network card does for a sender: sums from `start` to the end, over a field at
/// `start + offset` that holds the sum of the pseudo-header (RFC 1071).
pub fn finish_checksum(frame: &mut [u8], start: usize, offset: usize) {
    if start + offset + 2 > frame.len() {
        return;
    }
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
