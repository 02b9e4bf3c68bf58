//! The policer, slots and ACK thinning.

use etherparse::{PacketBuilderStep, TcpHeader, TcpOptionElement};

use super::*;
use crate::plan::{Policer, Slots};

fn policed(bits_per_second: u64, frames: u64) -> Shape {
    let policer = Policer { rate: Rate(bits_per_second), burst: frames * FULL as u64 };
    Shape { policer: Some(policer), ..Shape::default() }
}

pub fn slots(min: u64, max: u64) -> Slots {
    Slots { min: ms(min), max: ms(max), packets: None, bytes: None, frame_bytes: FULL as u32 }
}

fn slotted(slots: Slots) -> Shape {
    Shape { slots: Some(slots), queue: QueueLimit::Packets(1000), ..Shape::default() }
}

#[test]
fn a_policer_passes_its_burst_and_then_its_rate_and_delays_nothing() {
    let mut rig = Rig::new(policed(FRAME_PER_MS, 3)).stream(12, MILLISECOND / 2, FULL);
    let arrivals = rig.drain();
    assert_eq!(Vec::from_iter(arrivals.iter().map(Arrival::number)), [0, 1, 2, 3, 4, 6, 8, 10]);
    assert!(arrivals.iter().all(|got| got.at == START + u64::from(got.number()) * MILLISECOND / 2));
    assert_eq!((rig.stats().drops, rig.stats().peak_packets), (4, 0));
    // However long the pause, it saves up only its burst.
    (0..5).for_each(|_| rig.send(START + SECOND, FULL));
    assert_eq!(rig.numbers(), [12, 13, 14]);
}

#[test]
fn a_change_gives_a_policer_no_tokens() {
    let mut rig = Rig::new(policed(FRAME_PER_MS, 3)).stream(3, Span::ZERO, FULL);
    rig.model.reshape(at_ms(1), policed(2 * FRAME_PER_MS, 100));
    (0..9).for_each(|_| rig.send(at_ms(2), FULL));
    assert_eq!(rig.drain().len(), 3 + 1 + 2);
}

#[test]
fn frames_wait_for_a_slot_and_leave_together() {
    let mut rig = Rig::new(slotted(slots(4, 4))).stream(6, 3 * MILLISECOND / 2, FULL);
    // The frame at 4.5 ms is the first to miss a slot, and asks for the next.
    assert_eq!(rig.times(), [8, 8, 8, 17, 17, 17].map(|halves| START + halves * MILLISECOND / 2));
}

#[test]
fn a_slot_ends_at_its_limits_and_sends_at_the_rate() {
    let by_packets = Slots { packets: Some(2), ..slots(5, 5) };
    let by_bytes = Slots { bytes: Some(FULL as u64 + 1), ..slots(5, 5) };
    for slots in [by_packets, by_bytes] {
        let shape = Shape { slots: Some(slots), ..limited(FRAME_PER_MS, 5) };
        assert_eq!(shape.rate(), Some(Rate(FRAME_PER_MS * 2 / 5)));
        let mut rig = Rig::new(shape).stream(6, Span::ZERO, FULL);
        assert_eq!(rig.times(), [6, 7, 11, 12, 16].map(at_ms));
        assert_eq!(rig.stats().drops, 1);
    }
}

#[test]
fn slots_cost_a_busy_link_no_capacity_unless_they_are_limited() {
    let shape = Shape { slots: Some(slots(2, 4)), ..limited(FRAME_PER_MS, 50) };
    let times = Rig::new(shape).stream(1000, MILLISECOND / 2, FULL).times();
    assert!(times[20..].windows(2).all(|pair| pair[1] - pair[0] == MILLISECOND));
}

#[test]
fn the_gaps_between_slots_are_uniform_and_follow_the_seed() {
    let shape = slotted(Slots { packets: Some(1), ..slots(2, 10) });
    let times = |seed| Rig::seeded(shape.clone(), seed).stream(1000, Span::ZERO, FULL).times();
    let mut gaps = Vec::from_iter(times(1).windows(2).map(|pair| pair[1] - pair[0]));
    gaps.sort_unstable();
    assert!(gaps[0] >= 2 * MILLISECOND && gaps[998] <= 10 * MILLISECOND);
    for (place, expected) in [(250, 4.0), (500, 6.0), (750, 8.0)] {
        assert_near(gaps[place].as_millis_f64(), expected, 0.4);
    }
    assert!(times(1) == times(1) && times(1) != times(2));
}

#[test]
fn frames_that_wait_outlive_the_coming_and_going_of_slots() {
    let plain = limited(FRAME_PER_MS, 9);
    let mut rig = Rig::new(plain.clone()).stream(3, Span::ZERO, FULL);
    rig.model
        .reshape(START + MILLISECOND / 2, Shape { slots: Some(slots(50, 50)), ..plain.clone() });
    rig.model.reshape(at_ms(20), plain);
    assert_eq!(rig.times(), [1, 21, 22].map(at_ms));
}

type Tcp = PacketBuilderStep<TcpHeader>;

type Edit = fn(Tcp) -> Tcp;

/// Of these segments, given as port, ACK number and a change, the ACK numbers that arrive.
fn thinned(segments: &[(u16, u32, Edit)]) -> Vec<u32> {
    let mut rig = Rig::new(Shape { ack_thinning: true, ..slotted(slots(4, 4)) });
    for &(port, number, change) in segments {
        let ip = PacketBuilder::ethernet2([2; 6], [4; 6]).ipv6([1; 16], [2; 16], 64);
        let mut frame = Vec::new();
        change(ip.tcp(port, 9, 1, 1000).ack(number)).write(&mut frame, &[]).unwrap();
        rig.model.handle_frame(START, Frame::Whole(frame));
    }
    let arrivals = rig.drain();
    let QueueStats { thinned, drops, bytes, .. } = rig.stats();
    assert_eq!((thinned as usize + arrivals.len(), drops, bytes), (segments.len(), 0, 0));
    assert_eq!(rig.model.unaccounted(), 0);
    let number = |got: Arrival| Frame::Whole(got.bytes).tcp().unwrap().acknowledgment_number();
    arrivals.into_iter().map(number).collect()
}

#[test]
fn a_newer_ack_takes_the_place_of_the_last_of_its_flow() {
    let plain: fn(Tcp) -> Tcp = |tcp| tcp;
    let stamped: fn(Tcp) -> Tcp = |tcp| tcp.options(&[TcpOptionElement::Timestamp(1, 2)]).unwrap();
    let segments = [(1, 10, stamped), (2, 500, plain), (1, 20, stamped), (1, 30, plain)];
    assert_eq!(thinned(&segments), [30, 500]);
    assert_eq!(thinned(&[(1, u32::MAX, plain), (1, 5, plain)]), [5]);
}

#[test]
fn an_ack_that_says_more_than_its_number_is_kept() {
    let plain: fn(Tcp) -> Tcp = |tcp| tcp;
    let sack: fn(Tcp) -> Tcp = |tcp| {
        tcp.options(&[TcpOptionElement::SelectiveAcknowledgement((50, 60), [None; 3])]).unwrap()
    };
    assert_eq!(thinned(&[(1, 10, plain), (1, 10, plain), (1, 5, plain)]), [10, 10, 5]);
    for special in [sack, Tcp::ece, Tcp::fin, Tcp::syn] {
        assert_eq!(thinned(&[(1, 10, special), (1, 20, plain)]), [10, 20]);
    }
    assert_eq!(thinned(&[(1, 10, plain), (1, 20, Tcp::ece), (1, 30, Tcp::ece)]), [10, 30]);
}
