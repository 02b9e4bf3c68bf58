//! The figures of how the TCP flows of one run share their path.

use super::axis::{Axis, Extent};
use super::chart::{Chart, ChartSeries};
use super::figure::Figure;
use super::traces::RepresentativeFlow;
use crate::report::load::pauses::{Unsampled, pauses};
use crate::report::load::series::{Curve, thin, value_at, window};

/// The most layers in a stack of goodputs. If there are more flows, the rest share the top layer.
const LAYERS: usize = 7;
const STEPS: u32 = 300;

/// Draws the congestion windows of a run's flows, with at most `points` in a line.
pub fn windows<'a>(
    alternative: &str,
    group: &str,
    traces: impl Iterator<Item = &'a RepresentativeFlow<'a>>,
    points: usize,
) -> Option<Figure> {
    let line = |(style, trace): (usize, &RepresentativeFlow)| ChartSeries {
        name: trace.flow.flow.clone(),
        style,
        line: thin(&trace.curves.cwnd, points),
        breaks: pauses(&trace.curves.cwnd, Unsampled::Lasts),
        ..ChartSeries::default()
    };
    let x = Axis::new("Time (s)", Extent::FromZero);
    let y = Axis::new("cwnd (segments)", Extent::FromZero);
    let at = if group.is_empty() { "" } else { ", " };
    let title = format!("Congestion windows: {alternative}{at}{group}");
    Some(Figure {
        name: ["windows", alternative, group].map(str::to_owned).into(),
        caption: "The TCP flows of one run.".to_owned(),
        svg: Chart::new(title, x, y, traces.enumerate().map(line).collect()).draw()?,
    })
}

/// Each flow's goodput on top of that of the flows before it.
pub fn goodputs(alternative: &str, group: &str, traces: &[&RepresentativeFlow]) -> Option<Figure> {
    let ends = traces.iter().filter_map(|trace| Some(trace.curves.goodput_mbps.last()?.0));
    let end = ends.reduce(f64::max)?;
    let mut floor: Curve =
        (0..=STEPS).map(|n| (end * f64::from(n) / f64::from(STEPS), 0.0)).collect();
    let (single, others) = traces.split_at(traces.len().min(LAYERS - 1));
    let mut series = Vec::new();
    for (style, layer) in single.chunks(1).chain([others]).filter(|it| !it.is_empty()).enumerate() {
        let at = |t| layer.iter().filter_map(|it| goodput_at(it, t)).sum::<f64>();
        let line: Curve = floor.iter().map(|&(t, below)| (t, below + at(t))).collect();
        let name = match layer {
            [one] => one.flow.flow.clone(),
            many => format!("{} others", many.len()),
        };
        let floor = std::mem::replace(&mut floor, line.clone());
        series.push(ChartSeries { name, style, line, floor, ..ChartSeries::default() });
    }
    let x = Axis::new("Time (s)", Extent::FromZero);
    let y = Axis::new("Goodput (Mbit/s)", Extent::FromZero);
    let at = if group.is_empty() { "" } else { ", " };
    Some(Figure {
        name: ["goodputs", alternative, group].map(str::to_owned).into(),
        caption: "The `tcp` flows of one run, stacked, so the top is their total. Flows of other \
                  kinds are left out."
            .to_owned(),
        svg: Chart::new(format!("Shared goodput: {alternative}{at}{group}"), x, y, series)
            .draw()?,
    })
}

/// A flow's goodput at the time `t`. After the flow's end, it fades to zero over one averaging
/// window. The other flows' means take that long to grow, so ending it at once would show a dip in
/// the total that never happened.
fn goodput_at(trace: &RepresentativeFlow, t: f64) -> Option<f64> {
    let curve = &trace.curves.goodput_mbps;
    let &(end, last) = curve.last()?;
    if t > end {
        Some(last * (1.0 - (t - end) / window(trace.flow)).max(0.0))
    } else {
        value_at(curve, t)
    }
}
