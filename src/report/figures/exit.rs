//! The figure that explains why start-up ended: the window, the RTT and the queue on one time axis.

use super::axis::{Axis, Extent};
use super::chart::{Band, Chart, ChartSeries};
use super::figure::{Figure, title};
use super::svg::Marker;
use super::traces::RepresentativeFlow;
use crate::congestion::ExitReason;
use crate::report::load::conditions::word;
use crate::report::load::experiment::{Run, cell_name};
use crate::report::load::pauses::{Unsampled, pauses};
use crate::report::load::series::{Curve, thin, value_at};
use crate::report::wording::number;
use crate::results::FlowSummary;

const MOST_POINTS: usize = 600;
const MOST_DROPS: usize = 80;
const MOST_BANDS: usize = 60;
/// The figure goes on after the exit for as long as start-up took, and at least this many base
/// RTTs.
const RTTS_AFTER: f64 = 6.0;

pub fn figure(
    alternative: &str,
    group: &str,
    run: &Run,
    trace: &RepresentativeFlow,
) -> Option<Figure> {
    let RepresentativeFlow { flow, curves, .. } = trace;
    // Times count from the flow's start, so that a late flow fills the figure too.
    let start = flow.start_ms / 1e3;
    let last = curves.cwnd.last()?.0 - start;
    let ended = flow.metrics.exit_reason? != ExitReason::None;
    let exit = if ended { flow.metrics.exit_ms.map(|ms| ms / 1e3) } else { None };
    let end = match exit {
        Some(exit) => {
            let after = exit.max(RTTS_AFTER * flow.base_rtt_ms / 1e3);
            (exit + after).min(last).max(exit)
        }
        None => last,
    };
    if end <= 0.0 || end.is_nan() {
        return None;
    }

    let bands = phases(flow, end, ended);
    let panel = |name: &str, label: &str, curve: &Curve, guide: Option<(&str, f64)>| {
        let line = thin(&excerpt(curve, start, end), MOST_POINTS);
        let series = ChartSeries { name: name.to_owned(), line, ..ChartSeries::default() };
        let x = Axis::new("Time since the flow began (s)", Extent::Until(end));
        let mut chart =
            Chart::new(String::new(), x, Axis::new(label, Extent::FromZero), vec![series]);
        if let Some((name, y)) = guide {
            chart.guides.push((y, format!("{name} ({})", number(y).trim_end_matches(".0"))));
        }
        chart.bands =
            bands.iter().map(|band| Band { name: String::new(), ..band.clone() }).collect();
        chart.moment = exit.map(|exit| (exit, String::new()));
        chart
    };
    let mut window =
        panel("window", "Segments", &curves.cwnd, flow.bdp_segments.map(|bdp| ("BDP", bdp)));
    break_at_pauses(&mut window, &curves.cwnd, Unsampled::Lasts, start);
    window.bands.clone_from(&bands);
    let at = flow.metrics.exit_cwnd.map_or(String::new(), |cwnd| format!(" at {cwnd} segments"));
    window.moment =
        exit.zip(flow.metrics.exit_word()).map(|(exit, why)| (exit, format!("exit: {why}{at}")));
    let base_rtt = (flow.base_rtt_ms > 0.0).then_some(("base RTT", flow.base_rtt_ms));
    let mut rtt = panel("RTT", "ms", &curves.rtt_ms, base_rtt);
    break_at_pauses(&mut rtt, &curves.rtt_ms, Unsampled::Unknown, start);
    let summary = run.summary.queues.iter().find(|it| Some(&it.name) == flow.bottleneck.as_ref());
    let limit = summary.and_then(|queue| queue.limit_packets).map(|limit| ("limit", limit));
    let mut queue = panel("queue", "Packets", &curves.queue_packets, limit);
    let drops = drops(trace, start, end);
    if !drops.marks.is_empty() {
        queue.series.push(drops);
    }

    let caption = if ended { "" } else { "The flow ended before its start-up did. " };
    Some(Figure {
        name: [&flow.flow, "exit", alternative, group].map(str::to_owned).into(),
        caption: format!(
            "{caption}Shading shows the phases of start-up. The queue and its drops are those of all flows."
        ),
        svg: Chart::draw_stacked(
            &title("Start-up", &flow.flow, &cell_name(alternative, group)),
            &[window, rtt, queue],
        )?,
    })
}

/// Leaves a gap in the line of `samples` wherever they pause. The chart's times count from `start`.
fn break_at_pauses(chart: &mut Chart, samples: &Curve, unsampled: Unsampled, start: f64) {
    if let Some(series) = chart.series.first_mut() {
        series.breaks = pauses(samples, unsampled).into_iter().map(|at| at - start).collect();
    }
}

/// The `length` seconds from `start`, with times that count from there.
fn excerpt(curve: &Curve, start: f64, length: f64) -> Curve {
    let edge = |t: f64| value_at(curve, start + t).map(|value| (t, value));
    let within =
        curve.iter().map(|&(t, value)| (t - start, value)).filter(|it| 0.0 < it.0 && it.0 < length);
    edge(0.0).into_iter().chain(within).chain(edge(length)).collect()
}

/// A band for each phase of start-up. Phases are recorded only until start-up has `ended`, so the
/// phase that follows it has no known length, and gets no band.
fn phases(flow: &FlowSummary, end: f64, ended: bool) -> Vec<Band> {
    let seconds = |t_ms: f64| ((t_ms - flow.start_ms) / 1e3).clamp(0.0, end);
    let mut edges = Vec::from_iter(flow.phases.iter().map(|mark| seconds(mark.t_ms)));
    if !ended {
        edges.push(end);
    }
    let mut bands = Vec::new();
    for (pair, mark) in edges.windows(2).zip(&flow.phases) {
        let (from, to) = (pair[0], pair[1]);
        if from < to && bands.len() < MOST_BANDS {
            let name = word(&mark.phase).replace('-', " ");
            bands.push(Band { from, to, style: mark.phase as usize, name });
        }
    }
    bands
}

/// A marker on the queue's line for each sample that shows new drops. If there are more than
/// `MOST_DROPS`, neighbours share a marker.
fn drops(trace: &RepresentativeFlow, start: f64, end: f64) -> ChartSeries {
    let (queue, counts) = (&trace.curves.queue_packets, &trace.curves.queue_drops);
    let steps = counts.windows(2).map(|pair| (pair[1].0, pair[1].1 - pair[0].1));
    let steps: Curve =
        steps.filter(|&(t, more)| more > 0.0 && (start..=start + end).contains(&t)).collect();
    let total: f64 = steps.iter().map(|step| step.1).sum();
    let mut series =
        ChartSeries { name: format!("drops ({total})"), style: 1, ..ChartSeries::default() };
    for some in steps.chunks(steps.len().div_ceil(MOST_DROPS).max(1)) {
        let t = some[0].0;
        let dropped: f64 = some.iter().map(|step| step.1).sum();
        series.marks.push((t - start, value_at(queue, t).unwrap_or(0.0), Marker::Filled(1)));
        series.tips.push(format!("{dropped} dropped"));
    }
    series
}
