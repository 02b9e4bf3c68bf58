//! Maps of an exploration: each path's outcome over the two keys that matter most.

use super::axis::{Axis, Extent};
use super::chart::{Chart, ChartSeries};
use super::figure::{Figure, title};
use super::svg::Marker;
use crate::report::analysis::change::{Change, Verdict};
use crate::report::analysis::compare::Comparison;
use crate::report::analysis::exploration::{Exploration, Tally};
use crate::report::analysis::space::Key;
use crate::report::load::experiment::Experiment;
use crate::report::wording::number;

const MOST_MAPS: usize = 16;
/// The most paths on a map, which shows the first ones. Paths are drawn so that any first part of
/// them covers the ranges.
const MOST_PATHS: usize = 2000;
const TICKS: usize = 6;
/// The outcomes in the order in which they are drawn, each with its name and its style.
const OUTCOMES: [(Verdict, &str, usize); 4] = [
    (Verdict::Same, "same", 6),
    (Verdict::Unclear, "undecided", 3),
    (Verdict::Better, "better", 0),
    (Verdict::Worse, "worse", 1),
];

pub fn figures(
    experiment: &Experiment,
    comparison: &Comparison,
    exploration: &Exploration,
) -> Vec<Figure> {
    let map = |(tally_index, tally): (usize, &Tally)| {
        let flow = &comparison.flows[tally.flow];
        let alternatives = &experiment.alternatives;
        let measure = flow.metrics[tally.column];
        let key = |n: usize| Some(&exploration.keys[*tally.telling.get(n)?]);
        let across = Dimension::of(key(0)?);
        let up = key(1).map(Dimension::of);
        let is_flawed = |group: usize| {
            experiment.groups[group].cells.iter().flatten().any(|it| !it.summary.valid)
        };
        let is_confirmed = |group: usize| {
            exploration.confirmed().any(|it| (it.tally, it.group) == (tally_index, group))
        };
        let changes = &tally.changes[..tally.changes.len().min(MOST_PATHS)];
        let series = OUTCOMES.map(|(outcome, name, style)| {
            let name = format!("{name} ({})", tally.count(outcome));
            let mut series = ChartSeries { name, style, ..ChartSeries::default() };
            let mut rings = Vec::new();
            for &(group, change) in changes.iter().filter(|it| it.1.leaning == Some(outcome)) {
                if change.lacks_value && up.is_none() {
                    continue;
                }
                let x = across.place(group);
                let y = up.as_ref().map_or(change.difference, |up| up.place(group));
                let marker = match outcome {
                    _ if is_flawed(group) => Marker::Hollow(style),
                    Verdict::Same => Marker::Dot,
                    _ => Marker::Filled(style),
                };
                series.marks.push((x, y, marker));
                series.tips.push(format!(
                    "{}: {}",
                    experiment.groups[group].label(),
                    both_means(&change)
                ));
                if is_confirmed(group) {
                    rings.push((x, y, Marker::Ring));
                }
            }
            series.marks.extend(rings);
            series
        });
        let mut whose = format!(
            "{} against {}",
            alternatives[tally.alternative], alternatives[comparison.baseline]
        );
        if let Some(platform) = tally.platform {
            whose += &format!(", {}", experiment.platforms[platform].label());
        }
        let change = || Axis::new(format!("Change in {}", measure.title()), Extent::FromZero);
        let x = across.axis();
        let y = up.as_ref().map_or_else(change, Dimension::axis);
        let mut chart = Chart::new(
            title(&measure.qualify(measure.label), &flow.flows.name, &whose),
            x,
            y,
            series.into(),
        );
        if changes.iter().any(|&(group, _)| is_confirmed(group)) {
            chart.markers.push((Marker::Ring, "confirmed worst"));
        }
        if changes.iter().any(|&(group, _)| is_flawed(group)) {
            chart.markers.push((Marker::Hollow(0), "failed the self-check"));
        }
        let caption = match tally.changes.len() {
            ..=MOST_PATHS => "A marker for each path.".to_owned(),
            _ => format!("A marker for each of the first {MOST_PATHS} paths."),
        };
        let name = vec![
            flow.flows.name.clone(),
            measure.qualify(measure.name),
            "map".into(),
            alternatives[tally.alternative].clone(),
        ];
        Some(Figure { name, caption, svg: chart.draw()? })
    };
    exploration.tallies.iter().enumerate().filter_map(map).take(MOST_MAPS).collect()
}

fn both_means(change: &Change) -> String {
    if change.lacks_value {
        return "no value".to_owned();
    }
    format!("{} against {}", number(change.baseline + change.difference), number(change.baseline))
}

/// A key as an axis.
struct Dimension<'a> {
    key: &'a Key,
    is_log: bool,
}

impl<'a> Dimension<'a> {
    /// Chooses a linear or a log scale: the one on which the middle path lies nearer the middle.
    fn of(key: &'a Key) -> Self {
        let size = |level: usize| key.levels[level].0;
        let [low, middle, high] = [0, key.levels.len() / 2, key.levels.len() - 1].map(size);
        let is_nearer = (middle - (low * high).sqrt()).abs() < (middle - low.midpoint(high)).abs();
        Self { key, is_log: key.is_amount && low > 0.0 && high > 3.0 * low && is_nearer }
    }

    fn at(&self, level: usize) -> f64 {
        let size = self.key.levels[level].0;
        if self.is_log { size.log10() } else { size }
    }

    fn place(&self, group: usize) -> f64 {
        self.at(self.key.level(group))
    }

    fn axis(&self) -> Axis {
        let last = self.key.levels.len() - 1;
        let steps = TICKS.min(self.key.levels.len()) - 1;
        let levels = (0..=steps).map(|step| step * last / steps.max(1));
        let ticks =
            levels.map(|level| (self.at(level), self.key.levels[level].1.clone())).collect();
        let scale = if self.is_log { " (log scale)" } else { "" };
        Axis::new(format!("{}{scale}", self.key.name), Extent::Labelled(ticks))
    }
}
