//! The headers of a TCP segment. Nothing of the payload is read but its length.
//!
//! Captures hold what no wire does: frames that are cut within their options, and batches of segments
//! whose IP header has no length. A library's parser refuses both.

use std::net::{IpAddr, SocketAddr};

use super::container::Frame;
use super::link::{self, Skipped, number, word};
use crate::units::{Moment, Span};

const TCP: u8 = 6;
const UDP: u8 = 17;
/// A longer payload is taken for a damaged header.
const LARGEST_BATCH: usize = 1 << 20;
/// A later time than these three years is taken for a damaged one, and would overflow sums.
const LONGEST_CAPTURE: Span = Span::from_secs(100_000_000);

#[derive(Clone, Copy, Debug)]
pub struct Segment {
    /// When the segment was seen, on a clock that starts at the capture's first frame.
    pub at: Moment,
    pub from: SocketAddr,
    pub to: SocketAddr,
    /// Tells apart the places at which one capture can see the same packet.
    pub tap: u64,
    /// The identification of IPv4, or else zero.
    pub ip_id: u16,
    /// The bytes of its IP and TCP headers.
    pub headers: u32,
    pub payload: u32,
    pub seq: u32,
    /// The acknowledgement number, if the flag ACK is set.
    pub ack: Option<u32>,
    pub is_syn: bool,
    pub is_fin: bool,
    pub is_reset: bool,
    /// Whether the segment has the flag ECE, and is no SYN.
    pub echoes_mark: bool,
    /// The advertised window, before scaling.
    pub window: u16,
    pub options: Options,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Options {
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

/// How far `a` is ahead of `b`, for numbers that wrap around.
pub fn lead(a: u32, b: u32) -> i64 {
    (a.wrapping_sub(b) as i32).into()
}

struct Ip {
    from: IpAddr,
    to: IpAddr,
    id: u16,
    /// The bytes before the TCP header.
    header: usize,
    /// The length of the whole packet, or zero if the header leaves it open.
    length: usize,
}

impl Segment {
    /// Reads the headers in a frame. `origin` is the time of the capture's first frame.
    pub fn parse(frame: &Frame<'_>, origin: Moment) -> Result<Self, Skipped> {
        let link::Unwrapped { packet, place } = link::unwrap(frame.link_type, frame.bytes)?;
        let ip = match packet.first().ok_or(Skipped::Unreadable)? >> 4 {
            4 => ipv4(packet)?,
            6 => ipv6(packet)?,
            _ => return Err(Skipped::OtherProtocol),
        };
        let tcp =
            packet.get(ip.header..).filter(|tcp| tcp.len() >= 16).ok_or(Skipped::Unreadable)?;
        let tcp_header = 4 * usize::from(tcp[12] >> 4);
        let on_wire = (frame.length as usize).saturating_sub(frame.bytes.len() - packet.len());
        let length = if ip.length == 0 { on_wire } else { ip.length };
        let payload = length.checked_sub(ip.header + tcp_header);
        let payload = payload.filter(|&bytes| tcp_header >= 20 && bytes <= LARGEST_BATCH);
        let has = |flag: u8| tcp[13] & flag != 0;
        let mut options = options(tcp.get(20..tcp_header.min(tcp.len())).unwrap_or_default());
        options.is_cut = tcp_header > 20 && tcp.len() < tcp_header;
        Ok(Self {
            at: Moment::after_origin(frame.at.saturating_since(origin).min(LONGEST_CAPTURE)),
            from: (ip.from, word(tcp, 0)?).into(),
            to: (ip.to, word(tcp, 2)?).into(),
            tap: place ^ u64::from(frame.interface).rotate_left(36),
            ip_id: ip.id,
            headers: (ip.header + tcp_header) as u32,
            payload: payload.ok_or(Skipped::Unreadable)? as u32,
            seq: number(&tcp[4..8]) as u32,
            ack: has(0x10).then(|| number(&tcp[8..12]) as u32),
            is_syn: has(0x02),
            is_fin: has(0x01),
            is_reset: has(0x04),
            echoes_mark: has(0x40) && !has(0x02),
            window: word(tcp, 14)?,
            options,
        })
    }

    /// The sequence number of its first byte of payload.
    pub fn first_byte(&self) -> u32 {
        self.seq.wrapping_add(self.is_syn.into())
    }
}

fn ipv4(packet: &[u8]) -> Result<Ip, Skipped> {
    let head = packet.first_chunk::<20>().ok_or(Skipped::Unreadable)?;
    check_protocol(head[9])?;
    if word(head, 6)? & 0x3fff != 0 {
        return Err(Skipped::Fragment);
    }
    let header = 4 * usize::from(head[0] & 0xf);
    if header < head.len() {
        return Err(Skipped::Unreadable);
    }
    let address = |place: usize| IpAddr::from([0, 1, 2, 3].map(|byte| head[place + byte]));
    let length = word(head, 2)?.into();
    Ok(Ip { from: address(12), to: address(16), id: word(head, 4)?, header, length })
}

fn ipv6(packet: &[u8]) -> Result<Ip, Skipped> {
    let head = packet.first_chunk::<40>().ok_or(Skipped::Unreadable)?;
    let mut protocol = head[6];
    let mut header = head.len();
    // Hop-by-hop options, a route, and options for the destination.
    while [0, 43, 60].contains(&protocol) {
        let [next, length] = word(packet, header)?.to_be_bytes();
        protocol = next;
        header += 8 * (usize::from(length) + 1);
    }
    if protocol == 44 && packet.get(header) == Some(&TCP) {
        return Err(Skipped::Fragment);
    }
    check_protocol(protocol)?;
    let address =
        |place: usize| IpAddr::from(std::array::from_fn::<u8, 16, _>(|byte| head[place + byte]));
    let length = match word(head, 4)? {
        0 => 0,
        payload => head.len() + usize::from(payload),
    };
    Ok(Ip { from: address(8), to: address(24), id: 0, header, length })
}

fn check_protocol(protocol: u8) -> Result<(), Skipped> {
    match protocol {
        TCP => Ok(()),
        UDP => Err(Skipped::Udp),
        _ => Err(Skipped::OtherProtocol),
    }
}

/// Reads as many of the options as are there (RFC 9293, RFC 7323 and RFC 2018).
fn options(mut bytes: &[u8]) -> Options {
    const LARGEST_SCALE: u8 = 14;
    let mut options = Options::default();
    loop {
        let (kind, length) = match *bytes {
            [1, ..] => (1, 1),
            [kind @ 2..=255, length @ 2..=255, ..] => (kind, usize::from(length)),
            _ => return options,
        };
        let value = bytes.get(2..length.min(bytes.len())).unwrap_or_default();
        let pair = |bytes: &[u8]| (number(&bytes[..4]) as u32, number(&bytes[4..]) as u32);
        match (kind, value.len()) {
            (2, 2) => options.mss = Some(number(value) as u16),
            (3, 1) => options.scale = Some(value[0].min(LARGEST_SCALE)),
            (5, _) => {
                for (slot, block) in options.sacks.iter_mut().zip(value.chunks_exact(8)) {
                    *slot = Some(pair(block));
                }
            }
            (8, 8) => {
                let (value, echo) = pair(value);
                options.timestamp = Some(Timestamp { value, echo });
            }
            _ => {}
        }
        bytes = bytes.get(length..).unwrap_or_default();
    }
}
