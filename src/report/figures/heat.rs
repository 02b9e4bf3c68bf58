//! Heat maps of a sweep over two keys.

use std::fmt::Write;

use super::figure::{Figure, title};
use super::svg::{self, FONT_SIZE, GREY, INK, LINE_HEIGHT, MARGIN, WIDTH};
use crate::metric::{Better, Metric};
use crate::report::analysis::change::{Change, Verdict};
use crate::report::analysis::compare::{Comparison, ComparisonRow, FlowComparison};
use crate::report::analysis::space::Key;
use crate::report::load::experiment::Experiment;
use crate::report::wording::{estimate, fixed, number};

const MOST_MAPS: usize = 24;
const MOST_TILES: usize = 900;
const LABEL_WIDTH: f64 = 110.0;
/// A change of this share of the baseline gets the deepest colour.
const FULL_CHANGE: f64 = 0.5;
/// The least opacity of a tile.
const PALEST: f64 = 0.12;
/// The greatest opacity of a tile, on which dark text can still be read.
const DEEPEST: f64 = 0.65;

struct Tile {
    text: String,
    colour: &'static str,
    /// How deep the colour is, from 0 to 1.
    depth: f64,
}

/// A heat map of each variant's change in each metric that can improve. With only one variant, the
/// maps show its means.
pub fn figures(experiment: &Experiment, comparison: &Comparison) -> Vec<Figure> {
    let mut keys = Key::all(experiment);
    keys.retain(|key| key.levels.len() > 1);
    let [rows, columns] = &keys[..] else { return Vec::new() };
    let tiles = rows.levels.len() * columns.levels.len();
    // Each tile must have exactly one group. With several platforms it would have several.
    if tiles != experiment.groups.len() || tiles > MOST_TILES {
        return Vec::new();
    }
    let alternatives = (0..experiment.alternatives.len()).filter(|&alternative| {
        alternative != comparison.baseline || experiment.alternatives.len() == 1
    });
    let mut wanted = Vec::new();
    for flow in &comparison.flows {
        let judged =
            (0..flow.metrics.len()).filter(|&it| flow.metrics[it].better != Better::Neither);
        wanted.extend(judged.flat_map(|column| {
            alternatives.clone().map(move |alternative| (flow, column, alternative))
        }));
    }
    let map = HeatMap { experiment, baseline: comparison.baseline, rows, columns };
    wanted
        .into_iter()
        .take(MOST_MAPS)
        .map(|(flow, column, alternative)| map.draw(flow, column, alternative))
        .collect()
}

struct HeatMap<'a> {
    experiment: &'a Experiment,
    baseline: usize,
    rows: &'a Key,
    columns: &'a Key,
}

impl HeatMap<'_> {
    fn draw(&self, flow: &FlowComparison, column: usize, alternative: usize) -> Figure {
        let alternatives = &self.experiment.alternatives;
        let measure = flow.metrics[column];
        let (what, whose) = if alternative == self.baseline {
            (measure.title(), alternatives[alternative].clone())
        } else {
            let whose =
                format!("{} against {}", alternatives[alternative], alternatives[self.baseline]);
            (measure.label.to_owned(), whose)
        };
        let heading = title(&measure.qualify(&what), &flow.flows.name, &whose);
        let widest =
            self.rows.levels.iter().map(|(_, text)| svg::text_width(text)).fold(0.0, f64::max);
        let left = MARGIN + LINE_HEIGHT + widest.min(LABEL_WIDTH) + 8.0;
        let mut out = String::new();
        let top = svg::title(&heading, left, &mut out) + MARGIN;
        let [across, down] = [self.columns, self.rows].map(|key| key.levels.len() as f64);
        let width = (WIDTH - left - MARGIN) / across;
        let height = (240.0 / down).max(LINE_HEIGHT);
        let foot = top + height * down;

        let means = flow.rows.iter().filter_map(|row| Some(row.estimates[column].moments?.mean));
        let highest = means.fold(f64::MIN_POSITIVE, f64::max);
        for cells in flow.rows.chunks(alternatives.len()) {
            let row = &cells[alternative];
            let Some(mean) = row.estimates[column].moments.map(|it| it.mean) else { continue };
            let Tile { text, colour, depth } = match &row.estimates[column].change {
                Some(change) => change_tile(&measure, change),
                None if alternative != self.baseline => continue,
                None => {
                    let sample = &row.estimates[column].sample;
                    let at_least = if sample.lower_bounds > 0 { "≥" } else { "" };
                    let doubt = if sample.is_incomplete() { "?" } else { "" };
                    let text = format!("{at_least}{}{doubt}", estimate(&measure, mean, None));
                    Tile { text, colour: svg::colour(2), depth: mean / highest }
                }
            };
            let x = left + width * self.columns.level(row.group) as f64;
            let y = foot - height * (self.rows.level(row.group) + 1) as f64;
            let opacity = PALEST + (DEEPEST - PALEST) * depth.clamp(0.0, 1.0);
            let frame = format!(
                r#"x="{:.1}" y="{:.1}" width="{:.1}" height="{:.1}""#,
                x + 1.0,
                y + 1.0,
                width - 2.0,
                height - 2.0
            );
            let mut shape =
                format!(r#"<rect {frame} fill="{colour}" fill-opacity="{opacity:.2}"/>"#);
            let is_flawed = |row: &ComparisonRow| row.invalid + row.disturbed > 0;
            let flawed = is_flawed(row) || is_flawed(&cells[self.baseline]);
            if flawed {
                let _ = write!(
                    shape,
                    r#"<rect {frame} fill="none" stroke="{INK}" stroke-width="1.5" stroke-dasharray="4 3"/>"#
                );
            }
            if svg::text_width(&text) < width {
                shape += &svg::text(
                    x + width / 2.0,
                    y + height / 2.0 + FONT_SIZE / 3.0,
                    "middle",
                    "",
                    &text,
                );
            }
            let flaw = if flawed { ", failed the self-check" } else { "" };
            out += &svg::with_tip(
                &shape,
                &format!("{}: {text}{flaw}", self.experiment.groups[row.group].label()),
            );
        }

        for (level, (_, value)) in self.rows.levels.iter().enumerate() {
            let y = foot - height * (level as f64 + 0.5) + FONT_SIZE / 3.0;
            out += &svg::text(left - 6.0, y, "end", "", &svg::shorten(value, LABEL_WIDTH));
        }
        let longest = self
            .columns
            .levels
            .iter()
            .map(|(_, text)| svg::text_width(text) + 4.0)
            .fold(0.0, f64::max);
        let label_step = (longest.min(LABEL_WIDTH) / width).ceil().max(1.0);
        for (level, (_, value)) in
            self.columns.levels.iter().enumerate().step_by(label_step as usize)
        {
            let x = left + width * (level as f64 + 0.5);
            out +=
                &svg::text(x, foot + 17.0, "middle", "", &svg::shorten(value, width * label_step));
        }
        let bottom = foot + 2.0 * LINE_HEIGHT;
        out += &svg::text(left + width * across / 2.0, bottom, "middle", "", &self.columns.name);
        let turned = r#"transform="rotate(-90)""#;
        let name = svg::shorten(&self.rows.name, foot - top);
        out += &svg::text(-(top + foot) / 2.0, MARGIN + FONT_SIZE / 2.0, "middle", turned, &name);
        let colours = if alternative == self.baseline {
            "A mean with ? lacks some runs or flows. "
        } else {
            "Blue is better, orange worse and grey the same or unclear (?). With no %, a change is in the metric's unit. "
        };
        Figure {
            name: vec![
                flow.flows.name.clone(),
                measure.qualify(measure.name),
                "heat".into(),
                alternatives[alternative].clone(),
            ],
            caption: format!("{colours}A dashed frame marks runs that failed the self-check."),
            svg: svg::frame(WIDTH, bottom + MARGIN, &heading, "", &out),
        }
    }
}

fn change_tile(metric: &Metric, change: &Change) -> Tile {
    let share = change.whole.map(|whole| change.difference / whole);
    let size = match share.filter(|share| share.abs() < 10.0) {
        Some(share) => fixed(share * 100.0, usize::from(share.abs() < 0.1)) + "%",
        None if metric.is_count() => fixed(change.difference, 0),
        None => number(change.difference),
    };
    let sign = if change.difference > 0.0 { "+" } else { "" };
    let doubt = if change.verdict.or(change.leaning) == Some(Verdict::Unclear) { "?" } else { "" };
    let depth = share.map_or(1.0, |share| share.abs() / FULL_CHANGE);
    // With one run there are no verdicts, and the colour follows the change alone.
    let (colour, depth) = match change.verdict.or(change.leaning) {
        Some(Verdict::Better) => (svg::colour(0), depth),
        Some(Verdict::Worse) => (svg::colour(1), depth),
        _ => (GREY, 0.0),
    };
    Tile { text: format!("{sign}{size}{doubt}"), colour, depth }
}
