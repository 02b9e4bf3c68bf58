//! What holds for any traffic.

use proptest::collection::vec;
use proptest::option;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::aqm::{CODEL, FQ_CODEL, PIE, RED};
use super::*;
use crate::link::model::Batch;
use crate::link::model::headers::finish_checksum;
use crate::plan::{Aqm, Grant, Loss, PacketKind, Policer, Slots, Threshold};
use crate::sys::packet::Offload;
use crate::units::Probability;

/// The time since the last frame, the size and the flow.
type Traffic = Vec<(Span, usize, u16)>;

fn traffic() -> impl Strategy<Value = Traffic> {
    let gap = prop_oneof![Just(0), 0..(3 * MILLISECOND).as_nanos()].prop_map(Span::from_nanos);
    vec((gap, 60..=FULL, 0..4u16), 1..400)
}

fn shapes() -> impl Strategy<Value = Shape> {
    let (step, dualpi2) = (Aqm::Step(Threshold::Wait(ms(1))), Aqm::DualPi2(DUALPI2));
    let aqm =
        proptest::sample::select(vec![Aqm::Droptail, CODEL, FQ_CODEL, PIE, RED, step, dualpi2]);
    let limits = (option::of(1..9u32), option::of(1..9000u64));
    let slots = (0..5u64, 1..9u64, limits).prop_map(|(min, more, (packets, bytes))| Slots {
        packets,
        bytes,
        ..access::slots(min, min + more)
    });
    let policer = (1..20u64, 2000..50_000u64)
        .prop_map(|(mbit, burst)| Policer { rate: Rate(mbit * 1_000_000), burst });
    let grant = (1..100u64, 1..30u64)
        .prop_map(|(kbit, delay)| Grant { rate: Rate(kbit * 1000), delay: ms(delay) });
    let (policer, grant) = (option::weighted(0.3, policer), option::weighted(0.3, grant));
    let access = (option::of(slots), policer, grant, any::<bool>());
    let queue = prop_oneof![
        (1..200u32).prop_map(QueueLimit::Packets),
        (1..200_000u64).prop_map(QueueLimit::Bytes)
    ];
    (100_000..20_000_000u64, queue, aqm, 0..30u64, access).prop_map(
        |(rate, queue, aqm, delay, (slots, policer, grant, ack_thinning))| Shape {
            slots,
            policer,
            grant,
            ack_thinning,
            queue,
            aqm,
            delay: ms(delay),
            ..limited(rate, 0)
        },
    )
}

/// `look` may poll before each frame is sent.
fn play(
    rig: &mut Rig,
    traffic: &Traffic,
    look: fn(&mut Rig, Moment) -> Vec<Arrival>,
) -> Vec<Arrival> {
    let (mut now, mut arrivals) = (START, Vec::new());
    for &(gap, bytes, port) in traffic {
        arrivals.extend(look(rig, now + gap / 2));
        now += gap;
        rig.send_from(port, now, bytes);
    }
    arrivals.extend(rig.drain());
    arrivals
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 256,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn each_packet_is_delivered_once_or_counted_as_a_drop(shape in shapes(), traffic in traffic()) {
        let mut rig = Rig::new(shape);
        let arrivals = play(&mut rig, &traffic, Rig::receive_until);
        let distinct: std::collections::HashSet<u32> = arrivals.iter().map(Arrival::number).collect();
        prop_assert_eq!(distinct.len(), arrivals.len());
        prop_assert_eq!(arrivals.len() as u64 + rig.stats().drops, traffic.len() as u64);
        prop_assert_eq!((rig.stats().packets, rig.stats().bytes), (0, 0));
    }

    #[test]
    fn the_counters_balance_at_every_instant(shape in shapes(), traffic in traffic()) {
        let chance = Probability(0.1);
        let shape = Shape { loss: Loss::Random(chance), duplicate: chance, reorder: chance, ..shape };
        let mut rig = Rig::new(shape.clone());
        let mut now = START;
        for (n, &(gap, bytes, port)) in traffic.iter().enumerate() {
            now += gap;
            rig.receive_until(now);
            rig.send_from(port, now, bytes);
            match n % 50 {
                20 => rig.model.reshape(now, Shape { down: true, aqm: CODEL, slots: None, ..shape.clone() }),
                30 => rig.model.reshape(now, shape.clone()),
                45 => rig.model.begin(now, now),
                _ => {}
            }
            prop_assert_eq!(rig.model.unaccounted(), 0);
        }
        // A frame that vanishes from the queue is missed.
        (0..3).for_each(|_| rig.send_from(0, now, FULL));
        let vanished = rig.model.queue.dequeue(now).is_some();
        prop_assert_eq!(rig.model.unaccounted(), i64::from(vanished));
    }

    #[test]
    fn no_packet_follows_another_faster_than_the_rate(shape in shapes(), traffic in traffic()) {
        let Some(Capacity::Rate(rate)) = shape.capacity else { unreachable!() };
        for pair in play(&mut Rig::new(shape), &traffic, Rig::receive_until).windows(2) {
            prop_assert!(pair[1].at - pair[0].at >= pair[1].bytes.len() as u64 * 8 * SECOND / rate.0);
        }
    }

    #[test]
    fn when_the_caller_looks_changes_nothing(shape in shapes(), traffic in traffic()) {
        let shape = Shape { jitter: shape.delay / 2, ..shape };
        let punctual = play(&mut Rig::new(shape.clone()), &traffic, Rig::receive_until);
        prop_assert_eq!(punctual, play(&mut Rig::new(shape), &traffic, |_, _| Vec::new()));
    }

    #[test]
    fn mangled_frames_never_panic(
        length in 0..200usize,
        changes in vec((0..80usize, any::<u8>()), 0..6),
        (checksum_start, segment_bytes) in (prop_oneof![Just(34), 0..220u16], 0..99u16),
    ) {
        let (mut bytes, offload) = frames::batch(frames::Version::V4, 146, 50);
        changes.into_iter().for_each(|(at, byte)| bytes[at] = byte);
        bytes.truncate(length);
        if let Some(batch) = Batch::new(bytes.clone(), Offload { checksum_start, segment_bytes, ..offload }) {
            for index in 0..batch.segments() {
                prop_assert_eq!(batch.segment(index).len(), batch.frame_len(index));
            }
        }
        finish_checksum(&mut bytes, checksum_start.into(), 16);
        let mut frame = Frame::Whole(bytes);
        let _ = (frame.is(PacketKind::Data), frame.flow_hash(0), frame.ecn(), frame.mark());
        frame.corrupt(u64::MAX);
        prop_assert_eq!(frame.len(), length);
    }
}
