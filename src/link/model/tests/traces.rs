//! Series of rates and of delays.

use super::*;
use crate::plan::{Steps, Trace};

fn series(ends: Vec<Nanos>, rates: Vec<u64>) -> Shape {
    let capacity = Some(Capacity::Trace(Trace::Rates(Steps::new(ends, rates))));
    Shape { capacity, ..limited(1, 10_000) }
}

fn delays(each_10_ms: &[u64]) -> Shape {
    let ends = (1..=each_10_ms.len() as u64).map(|n| n * 10 * MS).collect();
    let trace = Steps::new(ends, each_10_ms.iter().map(|delay| delay * MS).collect());
    Shape { delay: Duration::from_nanos(trace.least), delay_trace: Some(trace), ..Shape::default() }
}

#[test]
fn a_frame_is_sent_across_the_steps_of_a_series_which_then_loops() {
    let shape = series(vec![3 * MS / 2, 5 * MS, 6 * MS], vec![FRAME_PER_MS, 0, FRAME_PER_MS * 2]);
    let quarters = [4, 21, 23, 26, 30, 46].map(|time| time * MS / 4);
    assert_eq!(Rig::new(shape.clone()).stream(6, 0, FULL).times(), quarters);
    // An idle link saves nothing up.
    let mut rig = Rig::new(shape);
    rig.send(602 * MS, FULL);
    assert_eq!(rig.times(), [605 * MS + MS / 2]);
}

#[test]
fn a_series_loses_nothing_to_rounding_however_short_or_slow() {
    let times = Rig::new(series(vec![MS], vec![7 * FRAME_PER_MS])).stream(7000, 0, FULL).times();
    assert_eq!(times.last(), Some(&SECOND));
    let times = Rig::new(series(vec![1000, 2000], vec![0, 2])).stream(1, 0, FULL).times();
    assert_eq!(times, [8 * FULL as u64 * SECOND]);
}

#[test]
fn a_frame_has_the_delay_of_its_time_and_overtakes_none() {
    let times = Rig::new(delays(&[5, 30, 5])).stream(7, 10 * MS, FULL).times();
    assert_eq!(times, [5, 40, 40, 40, 70, 70, 70].map(|time| time * MS));
}

#[test]
fn a_delay_trace_starts_with_the_run_or_with_its_change() {
    let mut rig = Rig::new(delays(&[1, 2, 3]));
    rig.model.begin(0, 10 * MS);
    rig.send(10 * MS, FULL);
    rig.model.reshape(20 * MS, Shape { queue: QueueLimit::Packets(1), ..delays(&[1, 2, 3]) });
    rig.send(20 * MS, FULL);
    rig.model.reshape(30 * MS, delays(&[7, 8, 9]));
    rig.send(30 * MS, FULL);
    assert_eq!(rig.times(), [11 * MS, 22 * MS, 37 * MS]);
}
