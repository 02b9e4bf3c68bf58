//! Series of rates and of delays.

use super::*;
use crate::plan::{Steps, Trace};
use crate::units::MICROSECOND;

fn series(ends: Vec<Span>, rates: Vec<u64>) -> Shape {
    let capacity = Some(Capacity::Trace(Trace::Rates(Steps::new(ends, rates))));
    Shape { capacity, ..limited(1, 10_000) }
}

fn delays(each_10_ms: &[u64]) -> Shape {
    let ends = (1..=each_10_ms.len() as u64).map(|n| n * 10 * MILLISECOND).collect();
    let nanos = each_10_ms.iter().map(|&delay| (delay * MILLISECOND).as_nanos());
    let trace = Steps::new(ends, nanos.collect());
    Shape { delay: Duration::from_nanos(trace.least), delay_trace: Some(trace), ..Shape::default() }
}

#[test]
fn a_frame_is_sent_across_the_steps_of_a_series_which_then_loops() {
    let shape = series(
        vec![3 * MILLISECOND / 2, 5 * MILLISECOND, 6 * MILLISECOND],
        vec![FRAME_PER_MS, 0, FRAME_PER_MS * 2],
    );
    let quarters = [4, 21, 23, 26, 30, 46].map(|time| START + time * MILLISECOND / 4);
    assert_eq!(Rig::new(shape.clone()).stream(6, Span::ZERO, FULL).times(), quarters);
    // An idle link saves nothing up.
    let mut rig = Rig::new(shape);
    rig.send(at_ms(602), FULL);
    assert_eq!(rig.times(), [at_ms(605) + MILLISECOND / 2]);
}

#[test]
fn a_series_loses_nothing_to_rounding_however_short_or_slow() {
    let times = Rig::new(series(vec![MILLISECOND], vec![7 * FRAME_PER_MS]))
        .stream(7000, Span::ZERO, FULL)
        .times();
    assert_eq!(times.last(), Some(&(START + SECOND)));
    let times = Rig::new(series(vec![MICROSECOND, 2 * MICROSECOND], vec![0, 2]))
        .stream(1, Span::ZERO, FULL)
        .times();
    assert_eq!(times, [START + 8 * FULL as u64 * SECOND]);
}

#[test]
fn a_frame_has_the_delay_of_its_time_and_overtakes_none() {
    let times = Rig::new(delays(&[5, 30, 5])).stream(7, 10 * MILLISECOND, FULL).times();
    assert_eq!(times, [5, 40, 40, 40, 70, 70, 70].map(at_ms));
}

#[test]
fn a_delay_trace_starts_with_the_run_or_with_its_change() {
    let mut rig = Rig::new(delays(&[1, 2, 3]));
    rig.model.begin(START, at_ms(10));
    rig.send(at_ms(10), FULL);
    rig.model.reshape(at_ms(20), Shape { queue: QueueLimit::Packets(1), ..delays(&[1, 2, 3]) });
    rig.send(at_ms(20), FULL);
    rig.model.reshape(at_ms(30), delays(&[7, 8, 9]));
    rig.send(at_ms(30), FULL);
    assert_eq!(rig.times(), [11, 22, 37].map(at_ms));
}
