//! Connections that sent side by side, as one transfer.

use crate::evidence::{Burst, Transfer};
use crate::metric::Curve;

/// So many evenly spaced times stand for the sum of several curves.
const POINTS: u32 = 4000;

/// Whether `other` is between the same hosts as `main`, and sent a fair part beside it.
pub fn runs_beside(other: &Transfer, main: &Transfer) -> bool {
    fn hosts(transfer: &Transfer) -> [Option<&str>; 2] {
        [&transfer.from, &transfer.to].map(|end| Some(end.rsplit_once(':')?.0))
    }
    let overlap = other.span.end.min(main.span.end) - other.span.start.max(main.span.start);
    hosts(other) == hosts(main)
        && overlap > 0.5 * (main.span.end - main.span.start)
        && other.metrics.bytes.map(|bytes| 20 * bytes) > main.metrics.bytes
}

/// Adds the bytes and the retransmits of `others` to those of `main`, which becomes one burst.
pub fn join(main: &mut Transfer, others: &[&Transfer]) {
    let all = Vec::from_iter(others.iter().copied().chain([&*main]));
    let bursts = || all.iter().flat_map(|transfer| &transfer.bursts);
    let Some(first) = bursts().min_by(|a, b| a.span.start.total_cmp(&b.span.start)) else { return };
    let span =
        first.span.start..bursts().map(|burst| burst.span.end).fold(first.span.end, f64::max);
    let bytes = all.iter().filter_map(|transfer| transfer.metrics.bytes).sum();
    let sum = |pick: fn(&Transfer) -> &Curve| -> Curve {
        let point = |step: u32| {
            let at = span.start + (span.end - span.start) * f64::from(step) / f64::from(POINTS);
            (at, all.iter().map(|transfer| total_at(pick(transfer), at)).sum())
        };
        (0..=POINTS).map(point).collect()
    };
    let delivered = sum(|it| &it.timeline.bytes);
    let resent = sum(|it| &it.resent);
    main.bursts = vec![Burst { span, bytes: 0..bytes, first_flight: first.first_flight }];
    main.timeline.bytes = delivered;
    main.resent = resent;
    main.metrics.bytes = Some(bytes);
}

/// A running total, on the straight line between its samples.
fn total_at(curve: &Curve, at: f64) -> f64 {
    let next = curve.partition_point(|point| point.0 <= at);
    match (next.checked_sub(1).map(|place| curve[place]), curve.get(next)) {
        (None, _) => 0.0,
        (Some(last), None) => last.1,
        (Some(before), Some(after)) => {
            before.1 + (after.1 - before.1) * (at - before.0) / (after.0 - before.0)
        }
    }
}
