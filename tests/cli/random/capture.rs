//! The packets of a run, as its captures show them.

use std::fs::File;
use std::path::Path;

use etherparse::{LaxNetSlice, LaxSlicedPacket, TcpOptionElement, TcpSlice, TransportSlice};
use pcap_file::pcap::PcapReader;

#[derive(Debug, Default, PartialEq)]
pub struct Packet {
    pub at_ns: u64,
    pub frame_bytes: usize,
    pub ecn: u8,
    /// The source and the destination, for TCP and UDP.
    pub ports: (u16, u16),
    pub payload_bytes: u32,
    pub tcp: Option<Segment>,
}

#[derive(Debug, Default, PartialEq)]
pub struct Segment {
    pub sequence: u32,
    pub acknowledgment: u32,
    /// The sender's clock, from the timestamp option.
    pub timestamp: Option<u32>,
    pub syn: bool,
    pub fin: bool,
    pub window: u16,
    pub first_sack: Option<(u32, u32)>,
    /// Its first SACK block is of data that had arrived before (RFC 2883).
    pub reports_duplicate: bool,
}

impl Packet {
    /// All of it that does not depend on addresses, or on the numbers that follow from them.
    pub fn outline(&self) -> impl PartialEq + std::fmt::Debug {
        let tcp = self.tcp.as_ref().map(|tcp| (tcp.syn, tcp.fin, tcp.window));
        (self.at_ns, self.frame_bytes, self.ecn, tcp)
    }
}

pub fn read(file: &Path) -> Vec<Packet> {
    let mut reader = PcapReader::new(File::open(file).unwrap()).unwrap();
    let mut packets = Vec::new();
    while let Some(record) = reader.next_packet() {
        let record = record.unwrap();
        let mut packet = Packet {
            at_ns: record.timestamp().as_nanos() as u64,
            frame_bytes: record.data().len(),
            ..Packet::default()
        };
        if let Ok(parsed) = LaxSlicedPacket::from_ethernet(record.data()) {
            describe(&parsed, &mut packet);
        }
        packets.push(packet);
    }
    packets
}

fn describe(parsed: &LaxSlicedPacket, packet: &mut Packet) {
    packet.ecn = match &parsed.net {
        Some(LaxNetSlice::Ipv4(ip)) => ip.header().ecn().value(),
        Some(LaxNetSlice::Ipv6(ip)) => ip.header().traffic_class() & 0b11,
        _ => 0,
    };
    match &parsed.transport {
        Some(TransportSlice::Tcp(tcp)) => {
            packet.ports = (tcp.source_port(), tcp.destination_port());
            packet.payload_bytes = tcp.payload().len() as u32;
            packet.tcp = Some(Segment {
                sequence: tcp.sequence_number(),
                acknowledgment: tcp.acknowledgment_number(),
                timestamp: timestamp(tcp),
                syn: tcp.syn(),
                fin: tcp.fin(),
                window: tcp.window_size(),
                first_sack: first_sack(tcp),
                reports_duplicate: reports_duplicate(tcp),
            });
        }
        Some(TransportSlice::Udp(udp)) => {
            packet.ports = (udp.source_port(), udp.destination_port());
            packet.payload_bytes = udp.payload().len() as u32;
        }
        _ => {}
    }
}

/// Compares sequence numbers or timestamps, which wrap around.
pub fn is_at_most(a: u32, b: u32) -> bool {
    b.wrapping_sub(a) as i32 >= 0
}

fn timestamp(tcp: &TcpSlice) -> Option<u32> {
    tcp.options_iterator().flatten().find_map(|option| match option {
        TcpOptionElement::Timestamp(value, _) => Some(value),
        _ => None,
    })
}

fn first_sack(tcp: &TcpSlice) -> Option<(u32, u32)> {
    tcp.options_iterator().flatten().find_map(|option| match option {
        TcpOptionElement::SelectiveAcknowledgement(first, _) => Some(first),
        _ => None,
    })
}

fn reports_duplicate(tcp: &TcpSlice) -> bool {
    tcp.options_iterator().flatten().any(|option| match option {
        TcpOptionElement::SelectiveAcknowledgement((start, end), [next, ..]) => {
            let is_within = |(low, high)| is_at_most(low, start) && is_at_most(end, high);
            is_at_most(end, tcp.acknowledgment_number()) || next.is_some_and(is_within)
        }
        _ => false,
    })
}
