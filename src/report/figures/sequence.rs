//! The time-sequence figure: which bytes were sent, acknowledged and sent again, and when.

use super::axis::{Axis, Extent};
use super::chart::{Chart, ChartSeries};
use super::figure::{Figure, title};
use super::svg::Marker;
use crate::evidence::Sequence;
use crate::report::load::experiment::cell_name;
use crate::report::load::series::Curve;

/// With fewer points than this, a line is drawn with every step.
const FEW_POINTS: usize = 1500;
/// The receiver's window is cut off at this multiple of the data sent. A higher line would flatten
/// the others.
const HEADROOM: f64 = 1.3;

pub fn figure(flow: &str, alternative: &str, group: &str, sequence: &Sequence) -> Option<Figure> {
    let &(start, _) = sequence.sent.first()?;
    let total = sequence.sent.last()?.1;
    let (unit, label) = if total < 2e6 { (1e3, "Sequence (kB)") } else { (1e6, "Sequence (MB)") };
    let place = |&(at, bytes): &(f64, f64)| ((at - start).max(0.0), bytes / unit);
    let line = |name: &str, style: usize, curve: &[(f64, f64)]| {
        let points = Vec::from_iter(curve.iter().map(place));
        ChartSeries {
            name: name.to_owned(),
            style,
            line: staircase(&points),
            ..ChartSeries::default()
        }
    };
    let visible = sequence.window.partition_point(|&(_, edge)| edge <= HEADROOM * total);
    let block = |&(at, from, to): &(f64, f64, f64)| (place(&(at, from)).0, from / unit, to / unit);
    let sacked = ChartSeries {
        name: "SACK".to_owned(),
        style: 4,
        spans: sequence.sacked.iter().map(block).collect(),
        ..ChartSeries::default()
    };
    let resent = ChartSeries {
        name: "sent again".to_owned(),
        style: 1,
        marks: sequence.resent.iter().map(place).map(|(x, y)| (x, y, Marker::Speck)).collect(),
        ..ChartSeries::default()
    };
    let series = vec![
        sacked,
        line("receiver's window", 2, &sequence.window[..visible]),
        line("sent", 0, &sequence.sent),
        line("acknowledged", 6, &sequence.acked),
        resent,
    ];
    let chart = Chart::new(
        title("Time and sequence", flow, &cell_name(alternative, group)),
        Axis::new("Time since the first data (s)", Extent::FromZero),
        Axis::new(label, Extent::FromZero),
        series,
    );
    let cut_off =
        if visible < sequence.window.len() { " The window goes on above the figure." } else { "" };
    Some(Figure {
        name: [flow, "sequence", alternative, group].map(str::to_owned).into(),
        caption: format!(
            "As the sender saw it. Of many SACKs and resends, an even sample is drawn.{cut_off}"
        ),
        svg: chart.draw()?,
    })
}

/// A line on which each value lasts until the next. Among many points only the long steps are
/// drawn, as no others would show.
fn staircase(points: &[(f64, f64)]) -> Curve {
    let length = points.last().map_or(0.0, |last| last.0);
    let shortest_step = if points.len() < FEW_POINTS { 0.0 } else { length / 200.0 };
    let mut line = Vec::from_iter(points.first().copied());
    for pair in points.windows(2) {
        if pair[1].0 - pair[0].0 > shortest_step {
            line.push((pair[1].0, pair[0].1));
        }
        line.push(pair[1]);
    }
    line
}
