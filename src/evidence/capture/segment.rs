//! The headers of a TCP segment. Nothing of the payload is read but its length.
//!
//! The parser is our own, because a library's refuses two things that captures hold: frames that
//! the snap length has cut within their options, and offload batches (TSO or GSO) whose IP header
//! gives no length.

use std::net::{IpAddr, SocketAddr};

use super::container::Frame;
use super::link::{self, Skipped, be_u16, be_uint};
use crate::units::{Moment, Span};

const TCP: u8 = 6;
const UDP: u8 = 17;
const IPV6_HOP_BY_HOP: u8 = 0;
const IPV6_ROUTING: u8 = 43;
const IPV6_FRAGMENT: u8 = 44;
const IPV6_DESTINATION_OPTIONS: u8 = 60;
/// The flag More Fragments and the fragment offset. Both are zero in a whole packet.
const IPV4_FRAGMENT_BITS: u16 = 0x3fff;

const FIN: u8 = 0x01;
const SYN: u8 = 0x02;
const RST: u8 = 0x04;
const ACK: u8 = 0x10;
const ECE: u8 = 0x40;

const OPTION_NOP: u8 = 1;
const OPTION_MSS: u8 = 2;
const OPTION_WINDOW_SCALE: u8 = 3;
const OPTION_SACK: u8 = 5;
const OPTION_TIMESTAMPS: u8 = 8;

/// The bytes of a TCP header without options.
const FIXED_TCP_HEADER: usize = 20;
/// The bytes of a TCP header up to the end of its window field. A frame must have kept these.
const NEEDED_TCP_HEADER: usize = 16;
/// A longer payload is taken for a damaged header.
const LARGEST_BATCH: usize = 1 << 20;
/// About three years. A later time is clamped to this, so that a damaged one cannot overflow sums.
const LONGEST_CAPTURE: Span = Span::from_secs(100_000_000);

#[derive(Clone, Copy, Debug)]
pub struct CapturedSegment {
    /// When the segment was seen, on a clock that starts at the capture's first frame.
    pub at: Moment,
    pub from: SocketAddr,
    pub to: SocketAddr,
    /// Identifies the point at which the segment was captured. One file can show a packet at
    /// several such taps, as when it enters by one interface and leaves by another.
    pub tap: u64,
    /// IPv4's Identification field. It is zero with IPv6.
    pub ip_id: u16,
    /// The length of the IP and TCP headers together.
    pub header_bytes: u32,
    pub payload_bytes: u32,
    pub seq: u32,
    /// The acknowledgement number, if the flag ACK is set.
    pub ack: Option<u32>,
    pub is_syn: bool,
    pub is_fin: bool,
    pub is_reset: bool,
    /// Whether the segment echoes an ECN mark. The flag ECE on a SYN does not count.
    pub has_ece: bool,
    /// The advertised window, before scaling.
    pub window: u16,
    pub options: CapturedOptions,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct CapturedOptions {
    pub mss: Option<u16>,
    pub scale: Option<u8>,
    pub timestamp: Option<Timestamp>,
    /// The start and the end of each block of a SACK.
    pub sacks: [Option<(u32, u32)>; 4],
    /// Whether the capture kept only a part of the options.
    pub is_cut: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Timestamp {
    pub value: u32,
    pub echo: u32,
}

/// How far `a` is ahead of `b`, for sequence numbers and timestamps, which wrap around. The result
/// is negative if `a` is behind.
pub fn ahead_by(a: u32, b: u32) -> i64 {
    (a.wrapping_sub(b) as i32).into()
}

struct Ip {
    from: IpAddr,
    to: IpAddr,
    id: u16,
    /// The bytes before the TCP header.
    header_bytes: usize,
    /// The length of the whole packet. The header of an offload batch may not give it.
    packet_bytes: Option<usize>,
}

impl CapturedSegment {
    /// Reads the headers in a frame. `origin` is the time of the capture's first frame.
    pub fn parse(frame: &Frame<'_>, origin: Moment) -> Result<Self, Skipped> {
        let link::LinkPayload { packet, tap } = link::find_packet(frame.link_type, frame.bytes)?;
        let ip = match packet.first().ok_or(Skipped::Unreadable)? >> 4 {
            4 => ipv4(packet)?,
            6 => ipv6(packet)?,
            _ => return Err(Skipped::OtherProtocol),
        };
        let tcp = packet.get(ip.header_bytes..).ok_or(Skipped::Unreadable)?;
        if tcp.len() < NEEDED_TCP_HEADER {
            return Err(Skipped::Unreadable);
        }
        let tcp_header = 4 * usize::from(tcp[12] >> 4);
        let link_header = frame.bytes.len() - packet.len();
        let on_wire = (frame.length as usize).saturating_sub(link_header);
        let packet_bytes = ip.packet_bytes.unwrap_or(on_wire);
        let header_bytes = ip.header_bytes + tcp_header;
        let payload_bytes = packet_bytes.checked_sub(header_bytes).ok_or(Skipped::Unreadable)?;
        if tcp_header < FIXED_TCP_HEADER || payload_bytes > LARGEST_BATCH {
            return Err(Skipped::Unreadable);
        }
        let has = |flag: u8| tcp[13] & flag != 0;
        let kept_options = tcp.get(FIXED_TCP_HEADER..tcp_header.min(tcp.len())).unwrap_or_default();
        let mut options = options(kept_options);
        options.is_cut = tcp_header > FIXED_TCP_HEADER && tcp.len() < tcp_header;
        Ok(Self {
            at: Moment::after_origin(frame.at.saturating_since(origin).min(LONGEST_CAPTURE)),
            from: (ip.from, be_u16(tcp, 0)?).into(),
            to: (ip.to, be_u16(tcp, 2)?).into(),
            // The rotation moves the file's number for the interface away from the low bits, where
            // it could cancel the interface's number from a cooked header.
            tap: tap ^ u64::from(frame.interface).rotate_left(36),
            ip_id: ip.id,
            header_bytes: header_bytes as u32,
            payload_bytes: payload_bytes as u32,
            seq: be_uint(&tcp[4..8]) as u32,
            ack: has(ACK).then(|| be_uint(&tcp[8..12]) as u32),
            is_syn: has(SYN),
            is_fin: has(FIN),
            is_reset: has(RST),
            has_ece: has(ECE) && !has(SYN),
            window: be_u16(tcp, 14)?,
            options,
        })
    }

    /// The sequence number of the first byte of the payload. A SYN takes up the number before it.
    pub fn first_byte(&self) -> u32 {
        self.seq.wrapping_add(self.is_syn.into())
    }
}

fn ipv4(packet: &[u8]) -> Result<Ip, Skipped> {
    let head = packet.first_chunk::<20>().ok_or(Skipped::Unreadable)?;
    check_protocol(head[9])?;
    if be_u16(head, 6)? & IPV4_FRAGMENT_BITS != 0 {
        return Err(Skipped::Fragment);
    }
    let header_bytes = 4 * usize::from(head[0] & 0xf);
    if header_bytes < head.len() {
        return Err(Skipped::Unreadable);
    }
    let address = |offset: usize| IpAddr::from([0, 1, 2, 3].map(|byte| head[offset + byte]));
    let packet_bytes = match be_u16(head, 2)? {
        0 => None,
        total => Some(usize::from(total)),
    };
    Ok(Ip { from: address(12), to: address(16), id: be_u16(head, 4)?, header_bytes, packet_bytes })
}

fn ipv6(packet: &[u8]) -> Result<Ip, Skipped> {
    let head = packet.first_chunk::<40>().ok_or(Skipped::Unreadable)?;
    let mut protocol = head[6];
    let mut header_bytes = head.len();
    while [IPV6_HOP_BY_HOP, IPV6_ROUTING, IPV6_DESTINATION_OPTIONS].contains(&protocol) {
        let [next, length] = be_u16(packet, header_bytes)?.to_be_bytes();
        protocol = next;
        header_bytes += 8 * (usize::from(length) + 1);
    }
    if protocol == IPV6_FRAGMENT && packet.get(header_bytes) == Some(&TCP) {
        return Err(Skipped::Fragment);
    }
    check_protocol(protocol)?;
    let address =
        |offset: usize| IpAddr::from(std::array::from_fn::<u8, 16, _>(|byte| head[offset + byte]));
    let packet_bytes = match be_u16(head, 4)? {
        0 => None,
        payload => Some(head.len() + usize::from(payload)),
    };
    Ok(Ip { from: address(8), to: address(24), id: 0, header_bytes, packet_bytes })
}

fn check_protocol(protocol: u8) -> Result<(), Skipped> {
    match protocol {
        TCP => Ok(()),
        UDP => Err(Skipped::Udp),
        _ => Err(Skipped::OtherProtocol),
    }
}

/// Reads as many of the options as are there (RFC 9293, RFC 7323 and RFC 2018).
fn options(mut bytes: &[u8]) -> CapturedOptions {
    const LARGEST_SCALE: u8 = 14;
    let mut options = CapturedOptions::default();
    loop {
        // An option's length includes the bytes of its kind and its length.
        let (kind, length) = match *bytes {
            [OPTION_NOP, ..] => (OPTION_NOP, 1),
            [kind @ 2..=255, length @ 2..=255, ..] => (kind, usize::from(length)),
            // End of Option List, a length that is impossible, or the end of the bytes.
            _ => return options,
        };
        let value = bytes.get(2..length.min(bytes.len())).unwrap_or_default();
        let pair = |bytes: &[u8]| (be_uint(&bytes[..4]) as u32, be_uint(&bytes[4..]) as u32);
        match kind {
            OPTION_MSS if value.len() == 2 => options.mss = Some(be_uint(value) as u16),
            OPTION_WINDOW_SCALE if value.len() == 1 => {
                options.scale = Some(value[0].min(LARGEST_SCALE));
            }
            OPTION_SACK => {
                for (slot, block) in options.sacks.iter_mut().zip(value.chunks_exact(8)) {
                    *slot = Some(pair(block));
                }
            }
            OPTION_TIMESTAMPS if value.len() == 8 => {
                let (value, echo) = pair(value);
                options.timestamp = Some(Timestamp { value, echo });
            }
            _ => {}
        }
        bytes = bytes.get(length..).unwrap_or_default();
    }
}
