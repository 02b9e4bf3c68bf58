//! Figures of the tables' estimates: curves over a sweep, or else the alternatives side by side.

use indexmap::IndexMap;

use super::axis::{Axis, Extent};
use super::chart::{Chart, ChartSeries};
use super::figure::{Figure, title};
use super::svg::{Marker, STYLES};
use crate::metric::Form;
use crate::report::analysis::compare::{Estimate, FlowComparison};
use crate::report::analysis::space::sizes;
use crate::report::load::experiment::{Experiment, label};
use crate::report::wording::estimate;

/// The groups that one curve runs through.
pub struct Panel {
    /// The key that varies, unless nothing is swept.
    key: Option<String>,
    /// The values of the other keys.
    fixed: String,
    groups: Vec<usize>,
}

/// A panel for each swept key at each combination of the others.
pub fn panels(experiment: &Experiment) -> Vec<Panel> {
    let mut panels = Vec::new();
    for key in experiment.groups.iter().take(1).flat_map(|group| group.point.keys()) {
        let mut curves: IndexMap<String, Vec<usize>> = IndexMap::new();
        for (index, group) in experiment.groups.iter().enumerate() {
            let others = group.keys().filter(|(other, _)| other != key);
            if group.point.contains_key(key) {
                curves.entry(label(others)).or_default().push(index);
            }
        }
        let curves = curves.into_iter().filter(|(_, groups)| groups.len() > 1);
        panels.extend(curves.map(|(fixed, groups)| Panel {
            key: Some(key.clone()),
            fixed,
            groups,
        }));
    }
    if panels.is_empty() && experiment.alternatives.len() > 1 {
        panels.extend(experiment.groups.iter().enumerate().map(|(index, group)| Panel {
            key: None,
            fixed: group.label(),
            groups: vec![index],
        }));
    }
    panels
}

/// The horizontal axis of a panel.
struct XLayout {
    axis: Axis,
    /// The position on the axis and the index of each group, from left to right.
    stops: Vec<(f64, usize)>,
    /// For each alternative, how far beside a group's position it is drawn.
    shifts: Vec<f64>,
}

impl Panel {
    fn x_layout(&self, experiment: &Experiment, alternatives: &[String]) -> XLayout {
        /// The alternatives spread over this share of a step, so that no interval hides another.
        const SPREAD: f64 = 0.16;
        let numbers = (0..alternatives.len()).map(|alternative| alternative as f64);
        let Some(key) = &self.key else {
            let ticks = numbers.clone().zip(alternatives.iter().cloned()).collect();
            let axis = Axis::new("", Extent::Labelled(ticks));
            return XLayout { axis, stops: vec![(0.0, self.groups[0])], shifts: numbers.collect() };
        };
        let value = |group: usize| experiment.groups[group].point[key].as_str();
        let values: Vec<&str> = self.groups.iter().map(|&group| value(group)).collect();
        let mut positions = sizes(&values);
        let mut label = key.clone();
        let least = positions.iter().copied().fold(f64::INFINITY, f64::min);
        if least > 0.0 && positions.iter().any(|&size| size > 10.0 * least) {
            positions = positions.into_iter().map(f64::log10).collect();
            label += " (log scale)";
        }
        let mut stops: Vec<_> = positions.into_iter().zip(self.groups.iter().copied()).collect();
        stops.sort_by(|a, b| a.0.total_cmp(&b.0));
        let ticks = stops.iter().map(|&(x, group)| (x, value(group).to_owned())).collect();
        let step = stops.windows(2).map(|pair| pair[1].0 - pair[0].0).reduce(f64::min);
        let shift = |alternative: f64| {
            step.unwrap_or(0.0) * SPREAD * ((alternative + 0.5) / alternatives.len() as f64 - 0.5)
        };
        let axis = Axis::new(label, Extent::Labelled(ticks));
        XLayout { axis, stops, shifts: numbers.map(shift).collect() }
    }
}

/// A figure for each numeric column of the flow's table.
pub fn figures(experiment: &Experiment, flow: &FlowComparison, panel: &Panel) -> Vec<Figure> {
    let alternatives = &experiment.alternatives[..experiment.alternatives.len().min(STYLES)];
    let XLayout { axis: x, stops, shifts } = panel.x_layout(experiment, alternatives);
    let figure = |column: usize| {
        let metric = flow.metrics[column];
        let (mut has_lower_bounds, mut incomplete, mut flawed) = (false, false, false);
        let mut all = Vec::new();
        for (alternative, name) in alternatives.iter().enumerate() {
            let mut series =
                ChartSeries { name: name.clone(), style: alternative, ..ChartSeries::default() };
            let mut rings = Vec::new();
            for &(x, group) in &stops {
                let row = &flow.rows[group * experiment.alternatives.len() + alternative];
                let Estimate { moments: Some(moments), margin, sample, .. } =
                    &row.estimates[column]
                else {
                    continue;
                };
                let (x, y) = (x + shifts[alternative], moments.mean);
                if panel.key.is_some() {
                    series.line.push((x, y));
                } else {
                    series.bars.push((x, y));
                }
                if row.invalid + row.disturbed > 0 {
                    rings.push((x, y, Marker::Ring));
                }
                let at_least = if sample.lower_bounds > 0 { "≥" } else { "" };
                series.tips.push(format!("{name}: {at_least}{}", estimate(&metric, y, *margin)));
                if sample.lower_bounds > 0 {
                    has_lower_bounds = true;
                    series.marks.push((x, y, Marker::Hollow(alternative)));
                    continue;
                }
                incomplete |= sample.is_incomplete();
                let marker = if sample.is_incomplete() { Marker::Hollow } else { Marker::Filled };
                series.marks.push((x, y, marker(alternative)));
                let floor =
                    if metric.form == Form::ShareOfBaseline { f64::NEG_INFINITY } else { 0.0 };
                if let Some(margin) = margin {
                    series.intervals.push((x, (y - margin).max(floor), y + margin));
                }
            }
            flawed |= !rings.is_empty();
            series.marks.extend(rings);
            all.push(series);
        }
        let title = title(&metric.qualify(metric.label), &flow.flows.name, &panel.fixed);
        let mut chart =
            Chart::new(title, x.clone(), Axis::new(metric.title(), Extent::FromZero), all);
        let hollow = match (has_lower_bounds, incomplete) {
            (true, true) => Some("lower bound, or values missing"),
            (true, false) => Some("lower bound"),
            (false, true) => Some("values missing"),
            (false, false) => None,
        };
        if let Some(meaning) = hollow {
            chart.markers.push((Marker::Hollow(0), meaning));
        }
        if flawed {
            chart.markers.push((Marker::Ring, "failed the self-check"));
        }
        let by = panel.key.as_ref().map_or("means".to_owned(), |key| format!("by {key}"));
        Some(Figure {
            name: vec![
                flow.flows.name.clone(),
                metric.qualify(metric.name),
                by,
                panel.fixed.clone(),
            ],
            caption: String::new(),
            svg: chart.draw()?,
        })
    };
    (0..flow.metrics.len()).filter_map(figure).collect()
}
