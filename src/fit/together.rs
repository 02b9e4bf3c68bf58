//! Connections that sent side by side, as one transfer.

use crate::evidence::{Burst, Transfer};
use crate::metric::Curve;

/// The number of even steps in time at which several curves are summed.
const POINTS: u32 = 4000;

/// Whether `other` is between the same hosts as `main`, ran for over half of `main`'s time, and
/// sent over a twentieth as much.
pub fn runs_beside(other: &Transfer, main: &Transfer) -> bool {
    fn hosts(transfer: &Transfer) -> [Option<&str>; 2] {
        [&transfer.from, &transfer.to].map(|end| Some(end.rsplit_once(':')?.0))
    }
    let overlap = other.span.end.min(main.span.end) - other.span.start.max(main.span.start);
    hosts(other) == hosts(main)
        && overlap > 0.5 * (main.span.end - main.span.start)
        && is_over_one_in(20, other, main)
}

/// Whether `other` has over one in `parts` as many bytes as `main`.
pub fn is_over_one_in(parts: u64, other: &Transfer, main: &Transfer) -> bool {
    let Some(bytes) = other.metrics.bytes else { return false };
    main.metrics.bytes.is_none_or(|main_bytes| parts * bytes > main_bytes)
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

/// The value of a running total at a time, by linear interpolation between its samples.
fn total_at(curve: &Curve, at: f64) -> f64 {
    let next = curve.partition_point(|point| point.0 <= at);
    match (next.checked_sub(1).map(|index| curve[index]), curve.get(next)) {
        (None, _) => 0.0,
        (Some((_, last)), None) => last,
        (Some((before_at, before)), Some(&(after_at, after))) => {
            before + (after - before) * (at - before_at) / (after_at - before_at)
        }
    }
}
