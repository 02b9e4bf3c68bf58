//! Batches, checksums and marks, against frames that etherparse builds from scratch.

use std::ops::Range;
use std::sync::Arc;

use etherparse::{IpHeaders, Ipv6Header, PacketBuilderStep, TcpHeader};

use super::*;
use crate::link::model::Batch;
use crate::link::model::headers::finish_checksum;
use crate::plan::PacketKind;
use crate::sys::packet::Offload;

#[derive(Clone, Copy)]
pub enum Version {
    V4,
    V6,
}

/// Near the top, so that both wrap within a batch.
const FIRST_SEQUENCE: u32 = u32::MAX - 1500;
const FIRST_ID: u16 = u16::MAX - 1;

pub fn tcp(version: Version, id: u16, ecn: IpEcn, sequence: u32) -> PacketBuilderStep<TcpHeader> {
    let ip = match version {
        Version::V4 => {
            let ip = Ipv4Header::new(0, 64, IpNumber::TCP, [198, 18, 0, 1], [198, 18, 0, 2]);
            let ip = Ipv4Header { identification: id, ecn, ..ip.unwrap() };
            IpHeaders::Ipv4(ip, Default::default())
        }
        Version::V6 => {
            let (source, destination, traffic_class) = ([0xfd; 16], [0xfc; 16], ecn.value());
            let ip = Ipv6Header { source, destination, traffic_class, ..Ipv6Header::default() };
            IpHeaders::Ipv6(ip, Default::default())
        }
    };
    PacketBuilder::ethernet2([2; 6], [4; 6]).ip(ip).tcp(1, 2, sequence, 100)
}

pub fn build(headers: PacketBuilderStep<TcpHeader>, payload: Range<usize>) -> Vec<u8> {
    let mut frame = Vec::new();
    headers.write(&mut frame, &payload.map(|n| (n % 251) as u8).collect::<Vec<_>>()).unwrap();
    frame
}

/// A batch that ends the stream, as Linux hands it over.
pub fn batch(version: Version, payload: usize, segment_bytes: u16) -> (Vec<u8>, Offload) {
    let headers = tcp(version, FIRST_ID, IpEcn::Ect0, FIRST_SEQUENCE).ack(7).psh().fin();
    let mut bytes = build(headers, 0..payload);
    let (batch_kind, addresses) = match version {
        Version::V4 => (1, 26..34),
        Version::V6 => (4, 22..54),
    };
    let words = bytes[addresses.clone()].chunks(2).map(|w| usize::from(w[0]) << 8 | w[1] as usize);
    let pseudo_header = (words.sum::<usize>() + 6 + 20 + payload) % 0xffff;
    bytes[addresses.end + 16..][..2].copy_from_slice(&(pseudo_header as u16).to_be_bytes());
    let offload = Offload {
        flags: Offload::NEEDS_CHECKSUM,
        batch_kind,
        header_bytes: 0,
        segment_bytes,
        checksum_start: addresses.end as u16,
        checksum_offset: 16,
    };
    (bytes, offload)
}

/// What a sender without offloads would make of part of a batch of 3,333 bytes in thousands.
fn expected(version: Version, segments: Range<usize>, ecn: IpEcn) -> Vec<u8> {
    let payload = 1000 * segments.start..3333.min(1000 * segments.end);
    let sequence = FIRST_SEQUENCE.wrapping_add(payload.start as u32);
    let headers = tcp(version, FIRST_ID.wrapping_add(segments.start as u16), ecn, sequence).ack(7);
    build(if segments.end == 4 { headers.psh().fin() } else { headers }, payload)
}

fn segments(version: Version) -> Vec<Frame> {
    let (bytes, offload) = batch(version, 3333, 1000);
    let batch = Arc::new(Batch::new(bytes, offload).unwrap());
    (0..batch.segments()).map(|index| Frame::Segment { batch: batch.clone(), index }).collect()
}

#[test]
fn the_segments_of_a_batch_are_those_that_a_card_would_send() {
    for version in [Version::V4, Version::V6] {
        let expected: Vec<_> = (0..4).map(|n| expected(version, n..n + 1, IpEcn::Ect0)).collect();
        assert!(segments(version).iter().map(Frame::len).eq(expected.iter().map(Vec::len)));
        assert!(segments(version).into_iter().map(Frame::into_bytes).eq(expected));
    }
}

#[test]
fn any_run_of_segments_makes_a_sound_batch() {
    for (version, run) in [(Version::V4, 1..3), (Version::V6, 0..2), (Version::V4, 2..4)] {
        let (bytes, offload) = batch(version, 3333, 1000);
        let batch = Batch::new(bytes, offload).unwrap();
        let (offload, mut bytes) = batch.headers(&run);
        bytes.extend(batch.payload(&run));
        finish_checksum(&mut bytes, offload.checksum_start.into(), offload.checksum_offset.into());
        assert_eq!(bytes, expected(version, run, IpEcn::Ect0));
    }
}

#[test]
fn a_batch_never_counts_as_one_packet() {
    let mut rig = Rig::new(limited(8_000_000, 2));
    segments(Version::V4).into_iter().for_each(|frame| rig.model.handle_frame(START, frame));
    assert_eq!(rig.times(), [1_054_000, 2_108_000, 3_162_000].map(Moment::from_nanos));
}

#[test]
fn only_the_last_segment_of_a_batch_is_a_fin() {
    let fins = segments(Version::V6).into_iter().map(|frame| frame.is(PacketKind::Fin));
    assert!(fins.eq([false, false, false, true]));
}

#[test]
fn a_mark_changes_the_ecn_field_and_its_checksum_alone() {
    for version in [Version::V4, Version::V6] {
        let mut frame = segments(version).remove(1);
        assert!(frame.mark());
        assert_eq!(frame.into_bytes(), expected(version, 1..2, IpEcn::CongestionExperienced));
        assert!(!Frame::Whole(expected(version, 1..2, IpEcn::NotEct)).mark());
    }
}
