//! Watches a node's TCP handshakes, resets and UDP datagrams go by, with no system call for each.
//!
//! A [`Tap`] is a packet socket with a receive ring, and has nothing to do with a TAP device. It
//! reports each such packet as a [`Sighting`]. That is how testbed finds the connections of a
//! user's program.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::io;
use std::net::{IpAddr, SocketAddr};

use etherparse::{IpNumber, LaxIpSlice};
use socket2::{Domain, SockFilter, Socket, Type};

use super::clock::{self, WallOffset};
use super::ring::{Slots, arrival, take_overruns};
use super::socket::bind_link;
use crate::units::Moment;

const SLOT_BYTES: usize = 256;
/// The bytes kept of each packet: the longest IPv4 header, and then the start of TCP's or QUIC's.
const KEPT_BYTES: u32 = 96;
const UDP_HEADER: u64 = 8;
const SYN: u8 = 0x02;
const RST: u8 = 0x04;
const ACK: u8 = 0x10;

#[derive(Clone, Copy, Debug)]
pub struct Sighting {
    pub at: Moment,
    pub interface: u32,
    pub outgoing: bool,
    pub from: SocketAddr,
    pub to: SocketAddr,
    pub packet: TappedPacket,
    /// A hash that identifies a SYN or a datagram, even after a NAT has changed its addresses and
    /// ports.
    pub fingerprint: u64,
    /// The destination's connection ID, if the packet is a datagram that begins with a long header
    /// of QUIC.
    pub quic_id: Option<QuicId>,
}

/// A connection ID.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct QuicId {
    bytes: [u8; 20],
    length: u8,
}

impl QuicId {
    pub fn bytes(&self) -> &[u8] {
        &self.bytes[..self.length.into()]
    }

    /// The destination's ID in a long header: RFC 9000, section 17.2.
    fn of(payload: &[u8]) -> Option<Self> {
        const VERSION_1: [u8; 4] = [0, 0, 0, 1];
        const VERSION_2: [u8; 4] = [0x6b, 0x33, 0x43, 0xcf];
        // A long header has the top bit of its first byte set.
        let ([0x80..=0xff, version @ .., length], rest) = payload.split_first_chunk::<6>()? else {
            return None;
        };
        let mut id = Self { bytes: [0; 20], length: *length };
        let length = usize::from(*length);
        id.bytes.get_mut(..length)?.copy_from_slice(rest.get(..length)?);
        // A version that begins with 0xff is a draft.
        match *version {
            VERSION_1 | VERSION_2 | [0xff, 0, 0, _] => Some(id),
            _ => None,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum TappedPacket {
    Syn {
        sequence: u32,
    },
    SynAck {
        sequence: u32,
    },
    /// A reset, which acknowledges all that its sender had received.
    Reset {
        acknowledged: u32,
    },
    /// A whole UDP datagram, with the length of its payload.
    Datagram(u64),
    Fragment(Fragment),
}

/// A part of a datagram. Only the first has its ports.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Fragment {
    pub id: u32,
    /// Where the fragment begins in the datagram, in units of 8 bytes.
    pub offset: u16,
    /// The bytes of the datagram's payload that this fragment carries.
    pub bytes: u64,
    /// The bytes of the whole datagram's payload. Only the first fragment says.
    pub whole: Option<u64>,
}

/// A packet socket that sees SYNs, resets and UDP. It stays in the namespace of the thread that
/// opened it.
#[derive(Debug)]
pub struct Tap {
    socket: Socket,
    slots: Slots,
    wall_offset: WallOffset,
}

impl Tap {
    /// Opens a tap whose ring holds at least this number of unread `packets`.
    pub fn open(packets: usize) -> io::Result<Self> {
        let socket = Socket::new(Domain::PACKET, Type::DGRAM.nonblocking(), None)?;
        socket.attach_filter(&filter())?;
        let slots = Slots::map(&socket, SLOT_BYTES, packets)?;
        bind_link(&socket, 0, libc::ETH_P_ALL as u16)?;
        Ok(Self { socket, slots, wall_offset: clock::wall_offset() })
    }

    /// The next packet, if one is waiting.
    pub fn take(&mut self) -> Option<Sighting> {
        loop {
            let (header, slot) = self.slots.peek()?;
            // A `struct sockaddr_ll` follows the header. It has the interface's index at byte 4,
            // and the packet's type at byte 10.
            let link = &slot[size_of_val(&header)..];
            let bytes = &slot[header.tp_net.into()..][..header.tp_snaplen as usize];
            let sighting = parse(bytes, header.tp_len.into()).map(|(from, to, packet)| Sighting {
                at: self.wall_offset.to_monotonic(arrival(&header)),
                interface: u32::from_ne_bytes([link[4], link[5], link[6], link[7]]),
                outgoing: link[10] == libc::PACKET_OUTGOING,
                from,
                to,
                packet,
                fingerprint: fingerprint(bytes, packet),
                quic_id: quic_id(bytes),
            });
            self.slots.release();
            if sighting.is_some() {
                return sighting;
            }
        }
    }

    /// The packets that have found no room since the last call.
    pub fn take_overruns(&self) -> io::Result<u64> {
        take_overruns(&self.socket)
    }
}

fn fingerprint(bytes: &[u8], packet: TappedPacket) -> u64 {
    /// The bytes of a datagram's payload that are hashed. They are within [`KEPT_BYTES`] behind any
    /// headers that a program is likely to cause.
    const PAYLOAD_BYTES: usize = 32;
    let mut hasher = DefaultHasher::new();
    if let TappedPacket::Syn { sequence } = packet {
        sequence.hash(&mut hasher);
    } else if let Ok((ip, _)) = LaxIpSlice::from_slice(bytes) {
        match &ip {
            LaxIpSlice::Ipv4(ip) => ip.header().identification().hash(&mut hasher),
            LaxIpSlice::Ipv6(ip) => ip.header().flow_label().hash(&mut hasher),
        }
        let payload = ip.payload().payload.get(UDP_HEADER as usize..).unwrap_or_default();
        payload[..payload.len().min(PAYLOAD_BYTES)].hash(&mut hasher);
    }
    hasher.finish()
}

fn quic_id(packet: &[u8]) -> Option<QuicId> {
    let (ip, _) = LaxIpSlice::from_slice(packet).ok()?;
    let is_whole_udp = ip.payload().ip_number == IpNumber::UDP && !ip.payload().fragmented;
    if !is_whole_udp {
        return None;
    }
    QuicId::of(ip.payload().payload.get(UDP_HEADER as usize..)?)
}

/// The source, the destination and the kind of a packet. `bytes` begin an IP packet of this
/// `length`.
fn parse(bytes: &[u8], length: u64) -> Option<(SocketAddr, SocketAddr, TappedPacket)> {
    // Offsets in an IPv6 packet that has a fragment header first.
    const FRAGMENT_OFFSET_AT: usize = 42;
    const FRAGMENT_ID_AT: usize = 44;
    // Offsets in the transport header.
    const SOURCE_PORT_AT: usize = 0;
    const DESTINATION_PORT_AT: usize = 2;
    const UDP_LENGTH_AT: usize = 4;
    const TCP_SEQUENCE_AT: usize = 4;
    const TCP_ACKNOWLEDGED_AT: usize = 8;
    const TCP_FLAGS_AT: usize = 13;
    let (ip, _) = LaxIpSlice::from_slice(bytes).ok()?;
    let protocol = ip.payload().ip_number;
    let transport = ip.payload().payload;
    let ip_header_bytes = (transport.as_ptr().addr() - bytes.as_ptr().addr()) as u64;
    let (id, offset) = match &ip {
        LaxIpSlice::Ipv4(ip) => {
            (ip.header().identification().into(), ip.header().fragments_offset().value())
        }
        LaxIpSlice::Ipv6(ip)
            if ip.header().next_header() == IpNumber::IPV6_FRAGMENTATION_HEADER =>
        {
            // The offset is the upper 13 bits of the fragment header's second word.
            let offset = be_u16(bytes, FRAGMENT_OFFSET_AT)? >> 3;
            (be_u32(bytes, FRAGMENT_ID_AT)?, offset)
        }
        LaxIpSlice::Ipv6(_) => (0, 0),
    };
    let address = |ip: IpAddr, port_at| Some(SocketAddr::new(ip, be_u16(transport, port_at)?));
    let from = ip.source_addr();
    let to = ip.destination_addr();
    let packet = match protocol {
        IpNumber::UDP if offset > 0 => {
            let fragment = Fragment { id, offset, bytes: length - ip_header_bytes, whole: None };
            return Some(((from, 0).into(), (to, 0).into(), TappedPacket::Fragment(fragment)));
        }
        IpNumber::UDP if ip.payload().fragmented => {
            let whole = u64::from(be_u16(transport, UDP_LENGTH_AT)?);
            let bytes = length.checked_sub(ip_header_bytes + UDP_HEADER)?;
            TappedPacket::Fragment(Fragment {
                id,
                offset,
                bytes,
                whole: whole.checked_sub(UDP_HEADER),
            })
        }
        IpNumber::UDP => TappedPacket::Datagram(length.checked_sub(ip_header_bytes + UDP_HEADER)?),
        IpNumber::TCP if offset == 0 => match transport.get(TCP_FLAGS_AT)? & (SYN | RST | ACK) {
            SYN => TappedPacket::Syn { sequence: be_u32(transport, TCP_SEQUENCE_AT)? },
            flags if flags == SYN | ACK => {
                TappedPacket::SynAck { sequence: be_u32(transport, TCP_SEQUENCE_AT)? }
            }
            flags if flags == RST | ACK => {
                TappedPacket::Reset { acknowledged: be_u32(transport, TCP_ACKNOWLEDGED_AT)? }
            }
            _ => return None,
        },
        _ => return None,
    };
    Some((address(from, SOURCE_PORT_AT)?, address(to, DESTINATION_PORT_AT)?, packet))
}

fn be_u16(bytes: &[u8], at: usize) -> Option<u16> {
    Some(u16::from_be_bytes(*bytes.get(at..)?.first_chunk()?))
}

fn be_u32(bytes: &[u8], at: usize) -> Option<u32> {
    Some(u32::from_be_bytes(*bytes.get(at..)?.first_chunk()?))
}

/// Classic BPF that passes UDP, IPv6's fragments, and TCP with SYN or RST. Its offsets count from
/// the IP header.
fn filter() -> Vec<SockFilter> {
    use libc::{BPF_ABS, BPF_B, BPF_H, BPF_IMM, BPF_IND, BPF_JEQ, BPF_JMP, BPF_JSET, BPF_LD};
    use libc::{BPF_LDX, BPF_MSH, BPF_RET};
    const ETHERTYPE: u32 = (libc::SKF_AD_OFF + libc::SKF_AD_PROTOCOL) as u32;
    // The indexes of the instructions that are jumped to.
    const IPV6: u8 = 5;
    const PROTOCOL: u8 = 9;
    const PASS: u8 = 13;
    const DROP: u8 = 14;
    const NEXT: u8 = 0;
    let equal = BPF_JMP | BPF_JEQ;
    // Each instruction is a code, an operand, and where to go if its test holds and if not.
    let program = [
        (BPF_LD | BPF_H | BPF_ABS, ETHERTYPE, NEXT, NEXT),
        (equal, libc::ETH_P_IP as u32, NEXT, IPV6),
        // IPv4: load the header's length into X and the protocol into A, and jump on.
        (BPF_LDX | BPF_B | BPF_MSH, 0, NEXT, NEXT),
        (BPF_LD | BPF_B | BPF_ABS, 9, NEXT, NEXT),
        (equal, 0, PROTOCOL, PROTOCOL),
        // IPV6: load the same two.
        (equal, libc::ETH_P_IPV6 as u32, NEXT, DROP),
        (BPF_LDX | BPF_IMM, 40, NEXT, NEXT),
        (BPF_LD | BPF_B | BPF_ABS, 6, NEXT, NEXT),
        (equal, libc::IPPROTO_FRAGMENT as u32, PASS, NEXT),
        // PROTOCOL: pass UDP, and test the flags of TCP.
        (equal, libc::IPPROTO_UDP as u32, PASS, NEXT),
        (equal, libc::IPPROTO_TCP as u32, NEXT, DROP),
        (BPF_LD | BPF_B | BPF_IND, 13, NEXT, NEXT),
        (BPF_JMP | BPF_JSET, (SYN | RST).into(), PASS, DROP),
        // PASS, and then DROP.
        (BPF_RET, KEPT_BYTES, NEXT, NEXT),
        (BPF_RET, 0, NEXT, NEXT),
    ];
    // BPF counts a jump from the next instruction.
    let encode = |((code, operand, yes, no), next): ((u32, u32, u8, u8), u8)| {
        SockFilter::new(code as u16, yes.saturating_sub(next), no.saturating_sub(next), operand)
    };
    program.into_iter().zip(1..).map(encode).collect()
}
