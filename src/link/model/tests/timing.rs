//! Queue, rate, delay and traces, to the nanosecond.

use std::sync::Arc;

use super::*;
use crate::link::model::{Batch, IN_FLIGHT_LIMIT, Remainder};

fn traced(times: &[u32]) -> Shape {
    Shape { capacity: Some(Capacity::Trace(times.to_vec().into())), ..limited(1, 1000) }
}

#[test]
fn a_burst_meets_the_queue_then_the_rate_then_the_delay() {
    let mut rig =
        Rig::new(Shape { delay: ms(50), ..limited(FRAME_PER_MS, 2) }).stream(5, Span::ZERO, FULL);
    let work = crate::link::Work { bytes: 1514, busy: Span::ZERO, policed: Span::ZERO };
    let full = QueueStats {
        packets: 2,
        bytes: 3028,
        peak_packets: 2,
        drops: 2,
        marks: 0,
        thinned: 0,
        work,
    };
    assert_eq!(rig.stats(), full);
    assert_eq!(rig.times(), [51, 52, 53].map(at_ms));
}

#[test]
fn a_limit_in_bytes_counts_bytes_but_always_admits_one_packet() {
    let shape = |bytes| Shape { queue: QueueLimit::Bytes(bytes), ..limited(FRAME_PER_MS, 0) };
    assert_eq!(Rig::new(shape(1000)).stream(20, Span::ZERO, 100).times().len(), 11);
    assert_eq!(Rig::new(shape(1000)).stream(20, Span::ZERO, FULL).times().len(), 2);
}

#[test]
fn packets_in_flight_are_not_a_queue() {
    let shape = Shape { delay: ms(1000), ..Shape::default() };
    let times = Rig::new(shape).stream(4000, MILLISECOND / 2, 100).times();
    assert!(times.into_iter().eq((0..4000).map(|n| START + SECOND + n * MILLISECOND / 2)));
}

#[test]
fn an_idle_link_saves_nothing_up() {
    let mut rig = Rig::new(limited(FRAME_PER_MS, 9));
    [0, 1000, 1000].map(at_ms).into_iter().for_each(|at| rig.send(at, FULL));
    assert_eq!(rig.times(), [1, 1001, 1002].map(at_ms));
}

#[test]
fn a_frame_that_is_handed_in_late_keeps_its_time() {
    let mut rig =
        Rig::new(Shape { delay: ms(10), ..limited(FRAME_PER_MS, 9) }).stream(1, Span::ZERO, FULL);
    assert_eq!(rig.receive_until(at_ms(11)).len(), 1);
    rig.send(at_ms(5), FULL);
    assert_eq!(rig.times(), [at_ms(16)]);
}

#[test]
fn fractions_of_a_nanosecond_add_up() {
    let times = Rig::new(limited(35_000_000_000, 9999)).stream(7000, Span::ZERO, 64).times();
    assert_eq!(times.last(), Some(&Moment::from_nanos(7000 * 64 * 8 / 35)));
}

#[test]
fn a_change_keeps_what_is_queued_and_in_flight_and_in_order() {
    let mut rig =
        Rig::new(Shape { delay: ms(10), ..limited(FRAME_PER_MS, 9) }).stream(6, Span::ZERO, FULL);
    rig.model.reshape(
        START + 3 * MILLISECOND / 2,
        Shape { delay: ms(1), ..limited(FRAME_PER_MS / 4, 1) },
    );
    assert_eq!(rig.times(), [11, 12, 12, 12, 15, 19].map(at_ms));
}

#[test]
fn removing_the_rate_releases_the_queue() {
    let mut rig = Rig::new(limited(FRAME_PER_MS, 9)).stream(3, Span::ZERO, FULL);
    rig.model.reshape(START + MILLISECOND / 2, Shape::default());
    assert_eq!(rig.times(), [at_ms(1); 3]);
    assert_eq!(rig.model.queue_stats(at_ms(1)), None);
}

#[test]
fn a_link_that_is_down_takes_nothing_new() {
    let shape = Shape { delay: ms(5), ..Shape::default() };
    let mut rig = Rig::new(shape.clone()).stream(1, Span::ZERO, 100);
    rig.model.reshape(at_ms(1), Shape { down: true, ..shape.clone() });
    rig.send(at_ms(2), 100);
    rig.model.reshape(at_ms(3), shape);
    rig.send(at_ms(4), 100);
    assert_eq!(rig.numbers(), [0, 2]);
}

#[test]
fn a_trace_loops_with_its_last_value_as_the_period() {
    let times = Rig::new(traced(&[0, 2, 2, 5])).stream(9, Span::ZERO, FULL).times();
    assert_eq!(times, [0, 2, 2, 5, 5, 7, 7, 10, 10].map(at_ms));
}

#[test]
fn a_trace_counts_ip_bytes_and_loses_those_unused() {
    let mut rig = Rig::new(traced(&[1])).stream(4, Span::ZERO, 14 + 600);
    // 600 bytes of the second opportunity are left over, and gone by now.
    [at_ms(5); 2].into_iter().for_each(|at| rig.send(at, 14 + 1000));
    assert_eq!(rig.times(), [1, 1, 2, 2, 5, 6].map(at_ms));
}

#[test]
fn sixty_lines_of_1_carry_720_mbit() {
    let times = Rig::new(traced(&[1; 60])).stream(600, Span::ZERO, FULL).times();
    assert_eq!(times.len() as u64 * 1500 * 8 * SECOND / (times[599] - START), 720_000_000);
}

#[test]
fn a_trace_starts_when_the_run_begins() {
    let mut rig = Rig::new(traced(&[3, 1000]));
    rig.model.begin(at_ms(400), at_ms(500));
    rig.send(at_ms(501), FULL);
    rig.send(START + 3600 * SECOND, FULL);
    assert_eq!(rig.times(), [at_ms(503), START + 3600 * SECOND + 500 * MILLISECOND]);
}

#[test]
fn what_exceeds_the_limit_in_flight_is_counted() {
    let (bytes, offload) = frames::batch(frames::Version::V4, 60_000, 60_000);
    let frame = Frame::Segment { batch: Arc::new(Batch::new(bytes, offload).unwrap()), index: 0 };
    let mut rig = Rig::new(Shape { delay: ms(1), ..Shape::default() });
    (0..10_000).for_each(|_| rig.model.handle_frame(START, frame.clone()));
    let delivered = std::iter::from_fn(|| rig.model.poll_delivery(at_ms(1))).count() as u64;
    assert_near(delivered as f64, IN_FLIGHT_LIMIT as f64 / 60_000.0, 30.0);
    assert_eq!(delivered + rig.model.overflows(), 10_000);
}

#[test]
fn a_model_that_takes_over_waits_for_the_frames_of_the_last_engine() {
    let times = |sending, arriving| {
        let mut rig = Rig::new(Shape { delay: ms(5), ..limited(FRAME_PER_MS, 10) });
        rig.model.follow(Remainder { sending: ms(sending), arriving: ms(arriving) });
        rig.stream(2, Span::ZERO, FULL).times()
    };
    assert_eq!(times(0, 0), [6, 7].map(at_ms));
    assert_eq!(times(20, 25), [26, 27].map(at_ms));
    assert_eq!(times(20, 70), [70, 70].map(at_ms));
}
