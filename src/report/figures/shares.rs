//! The figure of each flow's share of its bottleneck over time.

use indexmap::IndexMap;

use super::axis::{Axis, Extent};
use super::chart::{Chart, ChartSeries};
use super::figure::Figure;
use super::svg::STYLES;
use crate::report::analysis::flows::Flows;
use crate::report::load::experiment::Run;
use crate::report::load::series::{Curve, delivered, value_at, window};

/// The number of points in a line.
const STEPS: u32 = 240;
/// A share is a mean over at least this many steps, and this many of the goodput's windows.
const SMOOTHING: f64 = 8.0;

/// Draws the shares at the bottleneck that the most flows cross. The flows of each of the `tables`
/// share a line. If one table holds all of those flows, each flow gets a line.
pub fn figure(run: &Run, tables: &[&Flows], [alternative, group]: [&str; 2]) -> Option<Figure> {
    let mut by_bottleneck: IndexMap<&str, Vec<_>> = IndexMap::new();
    for flow in run.summary.flows.iter().filter(|flow| flow.metrics.share.is_some()) {
        by_bottleneck.entry(flow.bottleneck.as_deref()?).or_default().push(flow);
    }
    let (bottleneck, flows) = by_bottleneck.into_iter().max_by_key(|(_, flows)| flows.len())?;
    let end = run.summary.duration_ms / 1e3;
    let step = end / f64::from(STEPS);
    let span = SMOOTHING * flows.iter().map(|flow| window(flow)).fold(step, f64::max);
    let times = Vec::from_iter((1..=STEPS).map(|n| f64::from(n) * step));

    // The bytes of each line, and of all flows, in the span around each time.
    let mut lines: IndexMap<&str, Vec<f64>> = IndexMap::new();
    let mut totals = vec![0.0; times.len()];
    for flow in &flows {
        let bytes = delivered(&run.path, flow).ok()?;
        let table = tables.iter().find(|table| table.members.contains(&flow.flow));
        let name = match table {
            Some(table) if table.members.len() != flows.len() => &table.name,
            _ => &flow.flow,
        };
        let line = lines.entry(name).or_insert_with(|| vec![0.0; times.len()]);
        for (index, t) in times.iter().enumerate() {
            let gained = bytes_by(&bytes, t + span / 2.0) - bytes_by(&bytes, t - span / 2.0);
            line[index] += gained;
            totals[index] += gained;
        }
    }
    if lines.len() < 2 {
        return None;
    }

    let mut series = Vec::new();
    for (style, (name, bytes)) in lines.iter().take(STYLES).enumerate() {
        let busy = (0..times.len()).filter(|&index| totals[index] > 0.0);
        let line = busy.map(|index| (times[index], bytes[index] / totals[index])).collect();
        series.push(ChartSeries {
            name: (*name).to_owned(),
            style,
            line,
            ..ChartSeries::default()
        });
    }
    let mut caption = format!(
        "Each line is a part of the goodput at {bottleneck}, over the {span:.1} s around each time."
    );
    if lines.len() > STYLES {
        caption += &format!(" It shows {STYLES} of {} flows.", lines.len());
    }
    let at = if group.is_empty() { "" } else { ", " };
    let x = Axis::new("Time (s)", Extent::FromZero);
    let y = Axis::new("Share", Extent::FromZero);
    let mut chart = Chart::new(format!("Shares: {alternative}{at}{group}"), x, y, series);
    if let Some(after) = flows[0].after_warm_up {
        chart.moment = Some((after.from_ms / 1e3, "end of the warm-up".to_owned()));
    }
    let name = ["shares", alternative, group].map(str::to_owned).into();
    Some(Figure { name, caption, svg: chart.draw()? })
}

/// The bytes that had been delivered by the time `t`.
fn bytes_by(bytes: &Curve, t: f64) -> f64 {
    match bytes.last() {
        Some(&(end, total)) if t >= end => total,
        _ => value_at(bytes, t).unwrap_or(0.0),
    }
}
