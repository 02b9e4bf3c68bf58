//! Queue, rate, delay and traces, to the nanosecond.

use std::sync::Arc;

use super::*;
use crate::link::model::{Batch, IN_FLIGHT_LIMIT, Remainder};

fn traced(times: &[u32]) -> Shape {
    Shape { capacity: Some(Capacity::Trace(times.to_vec().into())), ..limited(1, 1000) }
}

#[test]
fn a_burst_meets_the_queue_then_the_rate_then_the_delay() {
    let mut rig = Rig::new(Shape { delay: ms(50), ..limited(FRAME_PER_MS, 2) }).stream(5, 0, FULL);
    let work = crate::link::Work { bytes: 1514, busy: 0, policed: 0 };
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
    assert_eq!(rig.times(), [51 * MS, 52 * MS, 53 * MS]);
}

#[test]
fn a_limit_in_bytes_counts_bytes_but_always_admits_one_packet() {
    let shape = |bytes| Shape { queue: QueueLimit::Bytes(bytes), ..limited(FRAME_PER_MS, 0) };
    assert_eq!(Rig::new(shape(1000)).stream(20, 0, 100).times().len(), 11);
    assert_eq!(Rig::new(shape(1000)).stream(20, 0, FULL).times().len(), 2);
}

#[test]
fn packets_in_flight_are_not_a_queue() {
    let shape = Shape { delay: ms(1000), ..Shape::default() };
    let times = Rig::new(shape).stream(4000, MS / 2, 100).times();
    assert!(times.into_iter().eq((0..4000).map(|n| SECOND + n * MS / 2)));
}

#[test]
fn an_idle_link_saves_nothing_up() {
    let mut rig = Rig::new(limited(FRAME_PER_MS, 9));
    [0, SECOND, SECOND].into_iter().for_each(|at| rig.send(at, FULL));
    assert_eq!(rig.times(), [MS, SECOND + MS, SECOND + 2 * MS]);
}

#[test]
fn a_frame_that_is_handed_in_late_keeps_its_time() {
    let mut rig = Rig::new(Shape { delay: ms(10), ..limited(FRAME_PER_MS, 9) }).stream(1, 0, FULL);
    assert_eq!(rig.receive_until(11 * MS).len(), 1);
    rig.send(5 * MS, FULL);
    assert_eq!(rig.times(), [16 * MS]);
}

#[test]
fn fractions_of_a_nanosecond_add_up() {
    let times = Rig::new(limited(35_000_000_000, 9999)).stream(7000, 0, 64).times();
    assert_eq!(times.last(), Some(&(7000 * 64 * 8 / 35)));
}

#[test]
fn a_change_keeps_what_is_queued_and_in_flight_and_in_order() {
    let mut rig = Rig::new(Shape { delay: ms(10), ..limited(FRAME_PER_MS, 9) }).stream(6, 0, FULL);
    rig.model.reshape(3 * MS / 2, Shape { delay: ms(1), ..limited(FRAME_PER_MS / 4, 1) });
    assert_eq!(rig.times(), [11, 12, 12, 12, 15, 19].map(|at| at * MS));
}

#[test]
fn removing_the_rate_releases_the_queue() {
    let mut rig = Rig::new(limited(FRAME_PER_MS, 9)).stream(3, 0, FULL);
    rig.model.reshape(MS / 2, Shape::default());
    assert_eq!(rig.times(), [MS; 3]);
    assert_eq!(rig.model.queue_stats(MS), None);
}

#[test]
fn a_link_that_is_down_takes_nothing_new() {
    let shape = Shape { delay: ms(5), ..Shape::default() };
    let mut rig = Rig::new(shape.clone()).stream(1, 0, 100);
    rig.model.reshape(MS, Shape { down: true, ..shape.clone() });
    rig.send(2 * MS, 100);
    rig.model.reshape(3 * MS, shape);
    rig.send(4 * MS, 100);
    assert_eq!(rig.numbers(), [0, 2]);
}

#[test]
fn a_trace_loops_with_its_last_value_as_the_period() {
    let times = Rig::new(traced(&[0, 2, 2, 5])).stream(9, 0, FULL).times();
    assert_eq!(times, [0, 2, 2, 5, 5, 7, 7, 10, 10].map(|at| at * MS));
}

#[test]
fn a_trace_counts_ip_bytes_and_loses_those_unused() {
    let mut rig = Rig::new(traced(&[1])).stream(4, 0, 14 + 600);
    // 600 bytes of the second opportunity are left over, and gone by now.
    [5 * MS; 2].into_iter().for_each(|at| rig.send(at, 14 + 1000));
    assert_eq!(rig.times(), [1, 1, 2, 2, 5, 6].map(|at| at * MS));
}

#[test]
fn sixty_lines_of_1_carry_720_mbit() {
    let times = Rig::new(traced(&[1; 60])).stream(600, 0, FULL).times();
    assert_eq!(times.len() as u64 * 1500 * 8 * SECOND / times[599], 720_000_000);
}

#[test]
fn a_trace_starts_when_the_run_begins() {
    let mut rig = Rig::new(traced(&[3, 1000]));
    rig.model.begin(400 * MS, 500 * MS);
    rig.send(501 * MS, FULL);
    rig.send(3600 * SECOND, FULL);
    assert_eq!(rig.times(), [503 * MS, 3600 * SECOND + 500 * MS]);
}

#[test]
fn what_exceeds_the_limit_in_flight_is_counted() {
    let (bytes, offload) = frames::batch(frames::Version::V4, 60_000, 60_000);
    let frame = Frame::Segment { batch: Arc::new(Batch::new(bytes, offload).unwrap()), index: 0 };
    let mut rig = Rig::new(Shape { delay: ms(1), ..Shape::default() });
    (0..10_000).for_each(|_| rig.model.handle_frame(0, frame.clone()));
    let delivered = std::iter::from_fn(|| rig.model.poll_delivery(MS)).count() as u64;
    assert_near(delivered as f64, IN_FLIGHT_LIMIT as f64 / 60_000.0, 30.0);
    assert_eq!(delivered + rig.model.overflows(), 10_000);
}

#[test]
fn a_model_that_takes_over_waits_for_the_frames_of_the_last_engine() {
    let times = |sending, arriving| {
        let mut rig = Rig::new(Shape { delay: ms(5), ..limited(FRAME_PER_MS, 10) });
        rig.model.follow(Remainder { sending: ms(sending), arriving: ms(arriving) });
        rig.stream(2, 0, FULL).times()
    };
    assert_eq!(times(0, 0), [6 * MS, 7 * MS]);
    assert_eq!(times(20, 25), [26 * MS, 27 * MS]);
    assert_eq!(times(20, 70), [70 * MS, 70 * MS]);
}
