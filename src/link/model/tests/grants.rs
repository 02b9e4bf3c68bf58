//! Capacity on demand, and the time for which a link counts as full.

use super::*;
use crate::plan::{Grant, Policer};

/// A frame passes in a millisecond, and without asking in ten.
fn granted() -> Shape {
    let grant = Grant { rate: Rate(FRAME_PER_MS / 10), delay: ms(25) };
    Shape { grant: Some(grant), ..limited(FRAME_PER_MS, 100) }
}

fn busy_ms(rig: &mut Rig, now: Moment) -> (u64, u64) {
    let work = rig.model.queue_stats(now).unwrap().work;
    (work.busy / MILLISECOND, work.policed / MILLISECOND)
}

#[test]
fn a_burst_trickles_out_until_its_grant_comes() {
    let times = Rig::new(granted()).stream(6, Span::ZERO, FULL).times();
    assert_eq!(times, [1, 11, 21, 26, 27, 28].map(at_ms));
}

#[test]
fn frames_below_the_standing_rate_never_wait() {
    let times = Rig::new(granted()).stream(5, 10 * MILLISECOND, FULL).times();
    assert_eq!(times, [1, 11, 21, 31, 41].map(at_ms));
}

#[test]
fn a_grant_delays_a_steady_stream_and_costs_it_no_capacity() {
    let times = Rig::new(granted()).stream(200, MILLISECOND, FULL).times();
    assert_eq!(times.len(), 200);
    assert!(times[10..].windows(2).all(|pair| pair[1] - pair[0] == MILLISECOND));
    assert!(times[199] <= at_ms(199 + 25 + 1));
}

#[test]
fn frames_that_wait_leave_when_the_grant_is_removed() {
    let mut rig = Rig::new(granted()).stream(3, Span::ZERO, FULL);
    rig.model.reshape(at_ms(5), limited(FRAME_PER_MS, 100));
    assert_eq!(rig.times(), [1, 6, 7].map(at_ms));
}

#[test]
fn a_link_is_busy_while_it_sends_and_not_while_frames_wait_for_a_grant() {
    let mut plain = Rig::new(limited(FRAME_PER_MS, 100)).stream(6, Span::ZERO, FULL);
    assert_eq!([3, 50].map(|time| busy_ms(&mut plain, at_ms(time)).0), [3, 6]);
    let mut rig = Rig::new(granted()).stream(6, Span::ZERO, FULL);
    assert_eq!([20, 50].map(|time| busy_ms(&mut rig, at_ms(time)).0), [2, 6]);
}

#[test]
fn a_policer_limits_from_its_first_drop_until_its_bucket_is_full() {
    let policer = Policer { rate: Rate(FRAME_PER_MS), burst: 3 * FULL as u64 };
    let shape = Shape { policer: Some(policer), ..Shape::default() };
    assert_eq!(busy_ms(&mut Rig::new(shape.clone()).stream(3, Span::ZERO, FULL), at_ms(1000)).1, 0);
    assert_eq!(busy_ms(&mut Rig::new(shape).stream(4, Span::ZERO, FULL), at_ms(1000)).1, 3);
}
