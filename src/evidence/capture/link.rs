//! Finds the IP packet in a frame. The link types are those of tcpdump.org/linktypes.html.

const ETHERTYPE_IPV4: u16 = 0x0800;
const ETHERTYPE_IPV6: u16 = 0x86dd;
const ETHERTYPES_VLAN: [u16; 3] = [0x8100, 0x88a8, 0x9100];
const ETHERTYPE_PPPOE: u16 = 0x8864;

/// Why a frame gave no TCP segment.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Skipped {
    /// The frame's link type has this number, and is not known.
    LinkType(u32),
    /// Too little of the frame was kept, or its headers make no sense.
    Unreadable,
    Fragment,
    Udp,
    OtherProtocol,
}

pub struct Unwrapped<'a> {
    pub packet: &'a [u8],
    /// Tells apart the places at which one capture can see the same packet.
    pub place: u64,
}

pub fn unwrap(link_type: u32, frame: &[u8]) -> Result<Unwrapped<'_>, Skipped> {
    let after = |length: usize| frame.get(length..).ok_or(Skipped::Unreadable);
    let (packet, place) = match link_type {
        // BSD's loopback names the protocol with numbers that differ between systems.
        0 | 108 => (after(4)?, 0),
        12 | 14 | 101 | 228 | 229 => (frame, 0),
        9 => (in_ppp(frame.strip_prefix(&[0xff, 0x03]).unwrap_or(frame))?, 0),
        1 => {
            let (packet, vlan) = by_ethertype(word(frame, 12)?, after(14)?)?;
            (packet, number(&frame[6..12]) ^ (vlan << 48))
        }
        // Linux's cooked header has the direction and the sender's address, and in version 2 the
        // interface.
        113 => {
            let (packet, vlan) = by_ethertype(word(frame, 14)?, after(16)?)?;
            (packet, number(&frame[6..12]) ^ (vlan << 48) ^ (number(&frame[1..2]) << 60))
        }
        276 => {
            let (packet, vlan) = by_ethertype(word(frame, 0)?, after(20)?)?;
            (packet, number(&frame[4..8]) ^ (vlan << 48) ^ (number(&frame[10..11]) << 60))
        }
        other => return Err(Skipped::LinkType(other)),
    };
    Ok(Unwrapped { packet, place })
}

/// The packet, and the number of its innermost VLAN or else zero.
fn by_ethertype(mut ethertype: u16, mut rest: &[u8]) -> Result<(&[u8], u64), Skipped> {
    let mut vlan = 0;
    while ETHERTYPES_VLAN.contains(&ethertype) {
        vlan = u64::from(word(rest, 0)? & 0xfff);
        ethertype = word(rest, 2)?;
        rest = &rest[4..];
    }
    match ethertype {
        ETHERTYPE_IPV4 | ETHERTYPE_IPV6 => Ok((rest, vlan)),
        ETHERTYPE_PPPOE => Ok((in_ppp(rest.get(6..).ok_or(Skipped::Unreadable)?)?, vlan)),
        _ => Err(Skipped::OtherProtocol),
    }
}

fn in_ppp(frame: &[u8]) -> Result<&[u8], Skipped> {
    match frame {
        [0, 0x21 | 0x57, packet @ ..] | [0x21 | 0x57, packet @ ..] => Ok(packet),
        _ => Err(Skipped::OtherProtocol),
    }
}

/// The 16 bits at `place`, in the network's byte order.
pub fn word(bytes: &[u8], place: usize) -> Result<u16, Skipped> {
    match bytes.get(place..) {
        Some(&[high, low, ..]) => Ok(u16::from_be_bytes([high, low])),
        _ => Err(Skipped::Unreadable),
    }
}

/// The number in up to eight bytes, in the network's byte order.
pub fn number(bytes: &[u8]) -> u64 {
    bytes.iter().fold(0, |number, &byte| number << 8 | u64::from(byte))
}
