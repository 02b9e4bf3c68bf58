//! Figures of one flow in one group: time series, distributions, and delay against goodput.

use super::axis::{Axis, Extent};
use super::chart::{Chart, ChartSeries};
use super::figure::{Figure, title};
use super::svg::Marker;
use crate::congestion::{ExitReason, Phase, Traits};
use crate::plan::KindName;
use crate::report::load::experiment::{Group, Run};
use crate::report::load::pauses::{Unsampled, pauses};
use crate::report::load::series::{Curve, Curves, thin, value_at};
use crate::report::wording::number;
use crate::results::FlowSummary;

/// The most phases of a flow that get a marker. Start-up has few, and the saw-tooth after it would
/// bury them in markers.
const MOST_PHASES: usize = 10;
const MOST_CDF_POINTS: usize = 400;

/// The flow in an alternative's representative run.
pub struct RepresentativeFlow<'a> {
    pub alternative: usize,
    pub flow: &'a FlowSummary,
    pub curves: Curves,
}

/// Draws the figures of one flow in one group. A line's style is the index of its alternative.
pub struct Plotter<'a> {
    pub alternatives: &'a [String],
    pub group: &'a Group,
    pub flow: &'a str,
    pub traces: Vec<RepresentativeFlow<'a>>,
    /// The most points in a line.
    pub points: usize,
    /// Events change links during the run, so the guides hold only at its start.
    pub links_change: bool,
}

impl Plotter<'_> {
    pub fn figures(&self) -> Vec<Figure> {
        let mut cwnd = self.over_time("Congestion window", "cwnd (segments)", |c| &c.cwnd);
        self.break_lines(&mut cwnd, |c| &c.cwnd, Unsampled::Lasts);
        self.mark_phases(&mut cwnd);
        cwnd.guides = self.guide("BDP", |flow| flow.bdp_segments);
        let mut rtt = self.over_time("Round-trip time", "RTT (ms)", |c| &c.rtt_ms);
        self.break_lines(&mut rtt, |c| &c.rtt_ms, Unsampled::Unknown);
        rtt.guides = self.guide("base RTT", |flow| Some(flow.base_rtt_ms));
        let mut goodput = self.over_time("Goodput", "Goodput (Mbit/s)", |c| &c.goodput_mbps);
        goodput.guides = self.guide("link rate", |flow| flow.rate_mbps);
        let mut queue = self.over_time("Bottleneck queue", "Queue (packets)", |c| &c.queue_packets);
        // A probe shares its queue with a transfer, whose figures show it.
        if self.traces.iter().all(|trace| trace.flow.kind == KindName::Ping) {
            queue.series.clear();
        }
        let charts = [
            ("cwnd", cwnd, "A marker is the start of a phase."),
            ("rtt", rtt, ""),
            ("goodput", goodput, "Data counts when it arrived, even if out of order."),
            ("queue", queue, "It holds the packets of all flows."),
            ("backlog", self.backlog(), "The estimate is worked out again from the samples."),
            ("rtt-cdf", self.rtt_distribution(), "The samples of the run that is plotted above."),
            ("fct-cdf", self.completions(), "All runs. Unfinished flows keep a line below 1."),
            (
                "delay-goodput",
                self.trade_off(),
                "A marker for each run that has both. Up and left is better.",
            ),
        ];
        let figure = |(name, chart, caption): (&str, Chart, &str)| {
            let name = vec![self.flow.to_owned(), name.to_owned(), self.group.label()];
            Some(Figure { name, caption: caption.to_owned(), svg: chart.draw()? })
        };
        charts.into_iter().filter_map(figure).collect()
    }

    fn chart(&self, what: &str, x: Axis, y: Axis, series: Vec<ChartSeries>) -> Chart {
        Chart::new(title(what, self.flow, &self.group.label()), x, y, series)
    }

    fn line(&self, alternative: usize, line: Curve) -> ChartSeries {
        ChartSeries {
            name: self.alternatives[alternative].clone(),
            style: alternative,
            line,
            ..ChartSeries::default()
        }
    }

    fn over_time(&self, what: &str, label: &str, pick: fn(&Curves) -> &Curve) -> Chart {
        let line = |trace: &RepresentativeFlow| {
            self.line(trace.alternative, thin(pick(&trace.curves), self.points))
        };
        let x = Axis::new("Time (s)", Extent::FromZero);
        let y = Axis::new(label, Extent::FromZero);
        self.chart(what, x, y, self.traces.iter().map(line).collect())
    }

    /// Leaves a gap in each line wherever its samples pause.
    fn break_lines(&self, chart: &mut Chart, pick: fn(&Curves) -> &Curve, unsampled: Unsampled) {
        for series in &mut chart.series {
            if let Some(trace) = self.traces.iter().find(|it| it.alternative == series.style) {
                series.breaks = pauses(pick(&trace.curves), unsampled);
            }
        }
    }

    /// A dashed line at a value of the flow's path, such as its BDP. There is none if it is
    /// unknown.
    fn guide(&self, name: &str, pick: fn(&FlowSummary) -> Option<f64>) -> Vec<(f64, String)> {
        let value = self.traces.iter().find_map(|trace| pick(trace.flow).filter(|&y| y > 0.0));
        let when = if self.links_change { " at the start" } else { "" };
        Vec::from_iter(value.map(|value| (value, format!("{name}{when} ({})", number(value)))))
    }

    fn mark_phases(&self, chart: &mut Chart) {
        let mut used = Vec::new();
        for series in &mut chart.series {
            let traces = self.traces.iter().filter(|trace| trace.alternative == series.style);
            for &RepresentativeFlow { flow, .. } in traces {
                let mut marks = Vec::new();
                let ended = flow.metrics.exit_reason.is_some_and(|why| why != ExitReason::None);
                if ended
                    && let (Some(after_ms), Some(cwnd)) =
                        (flow.metrics.exit_ms, flow.metrics.exit_cwnd)
                {
                    marks.push((flow.start_ms + after_ms, cwnd, (Marker::Ring, "end of start-up")));
                }
                let phases = flow.phases.iter().skip_while(|mark| mark.phase == Phase::SlowStart);
                for mark in phases.take(MOST_PHASES) {
                    marks.push((mark.t_ms, mark.cwnd, phase_key(mark.phase)));
                }
                for (t_ms, cwnd, (marker, meaning)) in marks {
                    series.marks.push((t_ms / 1e3, f64::from(cwnd), marker));
                    if !used.contains(&(marker, meaning)) {
                        used.push((marker, meaning));
                    }
                }
            }
        }
        chart.markers = used;
    }

    /// The chart that compares the real queue with Enhanced Start's estimate of its own packets in
    /// it. The chart is empty unless a flow ran such an algorithm.
    fn backlog(&self) -> Chart {
        let estimates = |trace: &&RepresentativeFlow| {
            trace.flow.slow_start.as_deref().is_some_and(|it| Traits::of(it).estimates_backlog)
        };
        let (mut what, mut series) = (String::new(), Vec::new());
        if let Some(RepresentativeFlow { alternative, curves, .. }) =
            self.traces.iter().find(estimates)
        {
            let mut least_rtt = f64::INFINITY;
            let estimate = curves.rtt_ms.iter().filter_map(|&(t, rtt)| {
                least_rtt = least_rtt.min(rtt);
                Some((t, value_at(&curves.cwnd, t)? * (1.0 - least_rtt / rtt)))
            });
            let estimate: Curve = estimate.collect();
            let lines =
                [("queue", &curves.queue_packets), ("cwnd × (1 - least RTT / RTT)", &estimate)];
            series.extend(lines.into_iter().enumerate().map(|(style, (name, curve))| {
                ChartSeries {
                    name: name.to_owned(),
                    style,
                    line: thin(curve, self.points),
                    ..ChartSeries::default()
                }
            }));
            what = format!("Backlog of {}", self.alternatives[*alternative]);
        }
        let x = Axis::new("Time (s)", Extent::FromZero);
        let y = Axis::new("Packets", Extent::FromZero);
        self.chart(&what, x, y, series)
    }

    fn rtt_distribution(&self) -> Chart {
        let line = |trace: &RepresentativeFlow| {
            let samples: Vec<f64> = trace.curves.rtt_ms.iter().map(|point| point.1).collect();
            self.line(trace.alternative, cdf(samples.len(), samples))
        };
        let x = Axis::new("RTT (ms)", Extent::Around);
        let y = Axis::new("Share of samples", Extent::FromZero);
        self.chart("Distribution of RTT", x, y, self.traces.iter().map(line).collect())
    }

    /// The flow in every run of each alternative.
    fn flows(&self) -> impl Iterator<Item = (usize, Vec<(&Run, &FlowSummary)>)> {
        self.group.cells.iter().take(self.alternatives.len()).enumerate().map(
            |(alternative, runs)| {
                (
                    alternative,
                    runs.iter().filter_map(|run| Some((run, run.flow(self.flow)?))).collect(),
                )
            },
        )
    }

    fn completions(&self) -> Chart {
        let repeated = self.group.cells.iter().any(|runs| runs.len() > 1);
        let mut lines = Vec::new();
        if repeated {
            for (alternative, flows) in self.flows() {
                let times = flows.iter().filter_map(|(_, flow)| flow.metrics.fct_ms).collect();
                lines.push(self.line(alternative, cdf(flows.len(), times)));
            }
        }
        let x = Axis::new("Completion (ms)", Extent::Around);
        let y = Axis::new("Share of runs", Extent::FromZero);
        let mut chart = self.chart("Distribution of completion time", x, y, lines);
        chart.guides.push((1.0, "all runs".to_owned()));
        chart
    }

    fn trade_off(&self) -> Chart {
        let mut flawed = false;
        let series = self.flows().map(|(alternative, flows)| {
            let mark = |(run, flow): (&Run, &FlowSummary)| {
                let (delay, goodput) = flow.metrics.rtt_p95_ms.zip(flow.metrics.goodput_mbps)?;
                flawed |= !run.summary.valid;
                let marker = if run.summary.valid { Marker::Filled } else { Marker::Hollow };
                Some((delay, goodput, marker(alternative)))
            };
            let marks = flows.into_iter().filter_map(mark).collect();
            ChartSeries { marks, ..self.line(alternative, Vec::new()) }
        });
        let x = Axis::new("RTT p95 (ms)", Extent::Around);
        let y = Axis::new("Goodput (Mbit/s)", Extent::Around);
        let mut chart = self.chart("Delay against goodput", x, y, series.collect());
        if chart.series.iter().map(|series| series.marks.len()).sum::<usize>() < 2 {
            chart.series.clear();
        }
        if flawed {
            chart.markers.push((Marker::Hollow(0), "failed the self-check"));
        }
        chart
    }
}

/// The steps of the values' distribution, as shares of `total`.
fn cdf(total: usize, mut values: Vec<f64>) -> Curve {
    values.sort_by(f64::total_cmp);
    let step = |(rank, value)| [rank, rank + 1].map(|rank| (value, rank as f64 / total as f64));
    thin(&values.into_iter().enumerate().flat_map(step).collect::<Curve>(), MOST_CDF_POINTS)
}

fn phase_key(phase: Phase) -> (Marker, &'static str) {
    match phase {
        Phase::Avoidance => (Marker::Filled(0), "avoidance"),
        Phase::SlowStart => (Marker::Filled(1), "slow start"),
        Phase::Conservative => (Marker::Filled(2), "conservative"),
        Phase::Limited => (Marker::Filled(3), "limited"),
        Phase::Recovery => (Marker::Filled(4), "recovery"),
        Phase::Timeout => (Marker::Filled(5), "time-out"),
        Phase::Linear => (Marker::Hollow(1), "linear"),
        Phase::Adjustive => (Marker::Hollow(3), "adjustive"),
        Phase::Draining => (Marker::Hollow(4), "draining"),
        Phase::Tripling => (Marker::Hollow(2), "tripling"),
        Phase::Unvalidated => (Marker::Hollow(5), "unvalidated"),
        Phase::Validating => (Marker::Hollow(6), "validating"),
    }
}
