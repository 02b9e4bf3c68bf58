//! Finds the IP packet in a frame. The link types are those of tcpdump.org/linktypes.html.

const LINKTYPE_NULL: u32 = 0;
const LINKTYPE_ETHERNET: u32 = 1;
const LINKTYPE_PPP: u32 = 9;
/// The number that most systems use for raw IP.
const DLT_RAW: u32 = 12;
const DLT_RAW_OPENBSD: u32 = 14;
const LINKTYPE_RAW: u32 = 101;
const LINKTYPE_LOOP: u32 = 108;
const LINKTYPE_LINUX_SLL: u32 = 113;
const LINKTYPE_IPV4: u32 = 228;
const LINKTYPE_IPV6: u32 = 229;
const LINKTYPE_LINUX_SLL2: u32 = 276;

const ETHERTYPE_IPV4: u16 = 0x0800;
const ETHERTYPE_IPV6: u16 = 0x86dd;
const ETHERTYPES_VLAN: [u16; 3] = [0x8100, 0x88a8, 0x9100];
const ETHERTYPE_PPPOE: u16 = 0x8864;
const PPPOE_HEADER_BYTES: usize = 6;

const PPP_ADDRESS_AND_CONTROL: [u8; 2] = [0xff, 0x03];
const PPP_IPV4: u8 = 0x21;
const PPP_IPV6: u8 = 0x57;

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

pub struct LinkPayload<'a> {
    pub packet: &'a [u8],
    /// Identifies the tap, the point at which the frame was captured, as far as the link header
    /// shows it. The low 48 bits hold the source address or the interface, the next 12 the VLAN,
    /// and the top 4 the direction.
    pub tap: u64,
}

pub fn find_packet(link_type: u32, frame: &[u8]) -> Result<LinkPayload<'_>, Skipped> {
    let after = |length: usize| frame.get(length..).ok_or(Skipped::Unreadable);
    let (packet, tap) = match link_type {
        // BSD's loopback names the protocol with numbers that differ between systems.
        LINKTYPE_NULL | LINKTYPE_LOOP => (after(4)?, 0),
        DLT_RAW | DLT_RAW_OPENBSD | LINKTYPE_RAW | LINKTYPE_IPV4 | LINKTYPE_IPV6 => (frame, 0),
        LINKTYPE_PPP => (in_ppp(frame.strip_prefix(&PPP_ADDRESS_AND_CONTROL).unwrap_or(frame))?, 0),
        LINKTYPE_ETHERNET => {
            let (packet, vlan) = by_ethertype(be_u16(frame, 12)?, after(14)?)?;
            let source = be_uint(&frame[6..12]);
            (packet, source ^ (vlan << 48))
        }
        // `tcpdump -i any` writes Linux's cooked header, in one of these two versions.
        LINKTYPE_LINUX_SLL => {
            let (packet, vlan) = by_ethertype(be_u16(frame, 14)?, after(16)?)?;
            let source = be_uint(&frame[6..12]);
            let direction = be_uint(&frame[1..2]);
            (packet, source ^ (vlan << 48) ^ (direction << 60))
        }
        LINKTYPE_LINUX_SLL2 => {
            let (packet, vlan) = by_ethertype(be_u16(frame, 0)?, after(20)?)?;
            let interface = be_uint(&frame[4..8]);
            let direction = be_uint(&frame[10..11]);
            (packet, interface ^ (vlan << 48) ^ (direction << 60))
        }
        other => return Err(Skipped::LinkType(other)),
    };
    Ok(LinkPayload { packet, tap })
}

/// The packet, and the number of its innermost VLAN or else zero.
fn by_ethertype(mut ethertype: u16, mut rest: &[u8]) -> Result<(&[u8], u64), Skipped> {
    let mut vlan = 0;
    while ETHERTYPES_VLAN.contains(&ethertype) {
        vlan = u64::from(be_u16(rest, 0)? & 0xfff);
        ethertype = be_u16(rest, 2)?;
        rest = &rest[4..];
    }
    match ethertype {
        ETHERTYPE_IPV4 | ETHERTYPE_IPV6 => Ok((rest, vlan)),
        ETHERTYPE_PPPOE => {
            let ppp = rest.get(PPPOE_HEADER_BYTES..).ok_or(Skipped::Unreadable)?;
            Ok((in_ppp(ppp)?, vlan))
        }
        _ => Err(Skipped::OtherProtocol),
    }
}

/// The IP packet in a PPP frame. The protocol field has two bytes, or one if it is compressed.
fn in_ppp(frame: &[u8]) -> Result<&[u8], Skipped> {
    match frame {
        [0, PPP_IPV4 | PPP_IPV6, packet @ ..] | [PPP_IPV4 | PPP_IPV6, packet @ ..] => Ok(packet),
        _ => Err(Skipped::OtherProtocol),
    }
}

/// The 16 bits at `offset`, in the network's byte order.
pub fn be_u16(bytes: &[u8], offset: usize) -> Result<u16, Skipped> {
    match bytes.get(offset..) {
        Some(&[high, low, ..]) => Ok(u16::from_be_bytes([high, low])),
        _ => Err(Skipped::Unreadable),
    }
}

/// The number in up to eight bytes, in the network's byte order.
pub fn be_uint(bytes: &[u8]) -> u64 {
    bytes.iter().fold(0, |number, &byte| number << 8 | u64::from(byte))
}
