//! TCP segments in IPv4 and IPv6 packets.

use std::net::{IpAddr, SocketAddr};

use etherparse::checksum::Sum16BitWords;
use etherparse::tcp_option::{KIND_END, KIND_NOOP};
use etherparse::{
    IpEcn, IpNumber, IpSlice, Ipv4Header, Ipv6Header, TcpHeader, TcpOptionElement as Element,
    TcpOptions, TcpOptionsIterator, TcpSlice,
};

/// The hop limit of each packet. It is the highest there is, as a lab can have paths of over 63
/// routers.
const HOP_LIMIT: u8 = 255;
/// What the timestamp option takes from every segment, with its padding.
pub const TIMESTAMP_BYTES: u32 = 12;
/// The most SACK blocks that fit a header; one fewer with timestamps.
pub const MAX_SACK_BLOCKS: usize = 4;

/// The two ends of a packet. Both are of one IP version.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct PacketEnds {
    pub from: SocketAddr,
    pub to: SocketAddr,
}

impl PacketEnds {
    pub fn reversed(self) -> Self {
        Self { from: self.to, to: self.from }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Timestamp {
    pub value: u32,
    pub echo: u32,
}

/// What TCP reads from a packet's headers, with sequence numbers as they are on the wire.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct SegmentHeader {
    pub seq: u32,
    pub ack: Option<u32>,
    pub window: u16,
    pub syn: bool,
    pub fin: bool,
    pub rst: bool,
    pub psh: bool,
    pub ece: bool,
    pub cwr: bool,
    /// The ECN field of the IP header.
    pub ecn: IpEcn,
    pub mss: Option<u16>,
    pub window_scale: Option<u8>,
    pub sack_permitted: bool,
    /// The left and right edge of each SACK block.
    pub sack: [Option<(u32, u32)>; MAX_SACK_BLOCKS],
    pub timestamp: Option<Timestamp>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Packet<'a> {
    pub route: PacketEnds,
    pub header: SegmentHeader,
    pub payload: &'a [u8],
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Checksum {
    Verify,
    /// The sender left the TCP checksum to a device, and the packet never met one.
    Offloaded,
}

/// The MSS of a path: its MTU less the fixed headers (RFC 9293, section 3.7.1).
pub fn mss_for(mtu: u32, address: IpAddr) -> u16 {
    let ip = if address.is_ipv4() { Ipv4Header::MIN_LEN } else { Ipv6Header::LEN };
    u16::try_from(mtu).unwrap_or(u16::MAX).saturating_sub((ip + TcpHeader::MIN_LEN) as u16)
}

/// Reads an IP packet. Anything but a whole, undamaged TCP segment gives `None`.
pub fn parse(bytes: &[u8], checksum: Checksum) -> Option<Packet<'_>> {
    let ip = IpSlice::from_slice(bytes).ok()?;
    let ecn = match &ip {
        IpSlice::Ipv4(v4) => {
            let intact = Sum16BitWords::new().add_slice(v4.header().slice()).ones_complement() == 0;
            if !intact {
                return None;
            }
            v4.header().ecn()
        }
        IpSlice::Ipv6(v6) => v6.header().ecn(),
    };
    if ip.payload_ip_number() != IpNumber::TCP || ip.is_fragmenting_payload() {
        return None;
    }
    let start = ip.payload().payload.as_ptr().addr() - bytes.as_ptr().addr();
    let segment = &bytes[start..start + ip.payload().payload.len()];
    let tcp = TcpSlice::from_slice(segment).ok()?;
    let route = PacketEnds {
        from: SocketAddr::new(ip.source_addr(), tcp.source_port()),
        to: SocketAddr::new(ip.destination_addr(), tcp.destination_port()),
    };
    if checksum == Checksum::Verify && tcp_checksum(route, segment) != 0 {
        return None;
    }
    let mut header = SegmentHeader {
        seq: tcp.sequence_number(),
        ack: tcp.ack().then(|| tcp.acknowledgment_number()),
        window: tcp.window_size(),
        syn: tcp.syn(),
        fin: tcp.fin(),
        rst: tcp.rst(),
        psh: tcp.psh(),
        ece: tcp.ece(),
        cwr: tcp.cwr(),
        ecn,
        ..SegmentHeader::default()
    };
    read_options(tcp.options(), &mut header);
    Some(Packet { route, header, payload: tcp.payload() })
}

/// Reads the TCP options into `header`. etherparse stops at an option that it does not know, so it
/// is handed one at a time.
fn read_options(mut options: &[u8], header: &mut SegmentHeader) {
    loop {
        let length = match *options {
            [KIND_NOOP, ..] => 1,
            [kind, length @ 2..=u8::MAX, ..] if kind != KIND_END => usize::from(length),
            _ => return,
        };
        let Some((option, rest)) = options.split_at_checked(length) else { return };
        match TcpOptionsIterator::from_slice(option).next() {
            Some(Ok(Element::MaximumSegmentSize(mss))) => header.mss = Some(mss),
            Some(Ok(Element::WindowScale(shift))) => header.window_scale = Some(shift),
            Some(Ok(Element::SelectiveAcknowledgementPermitted)) => header.sack_permitted = true,
            Some(Ok(Element::SelectiveAcknowledgement(first, [a, b, c]))) => {
                header.sack = [Some(first), a, b, c];
            }
            Some(Ok(Element::Timestamp(value, echo))) => {
                header.timestamp = Some(Timestamp { value, echo });
            }
            _ => {}
        }
        options = rest;
    }
}

fn write_options(header: &SegmentHeader) -> TcpOptions {
    let [first, a, b, c] = header.sack;
    let present = [
        header.mss.map(Element::MaximumSegmentSize),
        header.sack_permitted.then_some(Element::SelectiveAcknowledgementPermitted),
        // Linux's fast path expects the timestamp behind two no-ops.
        header.timestamp.and(Some(Element::Noop)),
        header.timestamp.and(Some(Element::Noop)),
        header.timestamp.map(|stamp| Element::Timestamp(stamp.value, stamp.echo)),
        header.window_scale.map(Element::WindowScale),
        first.map(|first| Element::SelectiveAcknowledgement(first, [a, b, c])),
    ];
    let mut elements = [const { Element::Noop }; 7];
    let mut count = 0;
    for element in present.into_iter().flatten() {
        elements[count] = element;
        count += 1;
    }
    TcpOptions::try_from_elements(&elements[..count]).expect("a connection's options fit")
}

/// Appends an IP packet to `out`. `fill` writes its `length` bytes of payload.
pub fn write(
    out: &mut Vec<u8>,
    route: PacketEnds,
    header: &SegmentHeader,
    length: usize,
    fill: impl FnOnce(&mut [u8]),
) {
    const CHECKSUM_AT: usize = 16;
    let tcp = TcpHeader {
        acknowledgment_number: header.ack.unwrap_or(0),
        ack: header.ack.is_some(),
        syn: header.syn,
        fin: header.fin,
        rst: header.rst,
        psh: header.psh,
        ece: header.ece,
        cwr: header.cwr,
        options: write_options(header),
        ..TcpHeader::new(route.from.port(), route.to.port(), header.seq, header.window)
    };
    let segment_bytes = u16::try_from(tcp.header_len() + length).expect("the MSS fits a packet");
    match (route.from.ip(), route.to.ip()) {
        (IpAddr::V4(from), IpAddr::V4(to)) => {
            let mut ip = Ipv4Header::new(
                segment_bytes,
                HOP_LIMIT,
                IpNumber::TCP,
                from.octets(),
                to.octets(),
            )
            .expect("the MSS fits a packet");
            ip.ecn = header.ecn;
            ip.header_checksum = ip.calc_header_checksum();
            out.extend_from_slice(&ip.to_bytes());
        }
        (IpAddr::V6(from), IpAddr::V6(to)) => {
            let mut ip = Ipv6Header {
                payload_length: segment_bytes,
                next_header: IpNumber::TCP,
                hop_limit: HOP_LIMIT,
                source: from.octets(),
                destination: to.octets(),
                ..Ipv6Header::default()
            };
            ip.set_ecn(header.ecn);
            out.extend_from_slice(&ip.to_bytes());
        }
        _ => unreachable!("both ends of a route are of one IP version"),
    }
    let start = out.len();
    out.extend_from_slice(&tcp.to_bytes());
    out.resize(out.len() + length, 0);
    let segment = &mut out[start..];
    fill(&mut segment[tcp.header_len()..]);
    let checksum = tcp_checksum(route, segment);
    segment[CHECKSUM_AT..][..2].copy_from_slice(&checksum.to_ne_bytes());
}

/// The checksum over the pseudo-header and `segment`, in network order. It is zero for an intact
/// segment whose checksum is filled in.
fn tcp_checksum(route: PacketEnds, segment: &[u8]) -> u16 {
    let add = |sum: Sum16BitWords, address: SocketAddr| match address.ip() {
        IpAddr::V4(address) => sum.add_slice(&address.octets()),
        IpAddr::V6(address) => sum.add_slice(&address.octets()),
    };
    add(add(Sum16BitWords::new(), route.from), route.to)
        .add_2bytes([0, IpNumber::TCP.0])
        .add_2bytes((segment.len() as u16).to_be_bytes())
        .add_slice(segment)
        .ones_complement()
}
