//! The order of things in a report that has figures.

use super::details;
use super::document::{Block, Table};
use super::section::Section;
use crate::report::figures::Figures;
use crate::results::DiagramLink;

const WHICH_RUNS: &str = "Each line is one run. Of the repetitions that did best in the \
    self-check, the figures show the one whose goodputs are nearest to the variants' medians.";
const OF_CONNECTIONS: &str =
    "A capture does not hold the congestion window, so the data in flight stands for it.";
const HOW_TO_POINT: &str = "Point at a figure to read it. Drag to zoom, double-click to go back, \
    and click a name to hide it.";

/// A section as a browser shows it, where the figures stand among the tables.
pub fn interactive(section: &Section, figures: &Figures) -> Vec<Block> {
    let experiment = &section.experiment;
    let mut blocks = section.opening();
    blocks.extend(section.findings());
    blocks.extend(figures.topology.clone().map(Block::Figure));
    if !experiment.manifest.topology.links.is_empty() {
        let row = |link: &DiagramLink| {
            vec![link.name.clone(), link.between.join(", "), link.label.clone()]
        };
        let rows = experiment.manifest.topology.links.iter().map(row).collect();
        let swept = experiment.manifest.points.len() > 1;
        let summary = if swept { "The links, at the sweep's first point" } else { "The links" };
        blocks.push(folded_table(summary, &["Link", "Between", "Settings"], rows));
    }
    blocks.extend(section.tables());
    let which = if experiment.origin.has_connections { OF_CONNECTIONS } else { WHICH_RUNS };
    blocks.extend(plots(figures, &format!("{which} {HOW_TO_POINT}")));
    blocks.extend(details::details(experiment));
    let sysctls = details::sysctls(experiment);
    if !sysctls.is_empty() {
        blocks.push(folded_table("The kernel's settings", &["Name", "Value"], sysctls));
    }
    blocks
}

/// All figures as one closed block, which can follow a text that stands without it.
pub fn appendix(figures: &Figures) -> Option<Block> {
    let topology = figures.topology.clone().map(Block::Figure);
    let blocks = Vec::from_iter(topology.into_iter().chain(plots(figures, WHICH_RUNS)));
    if blocks.is_empty() {
        return None;
    }
    Some(Block::Folded { summary: "Figures".into(), open: false, blocks })
}

fn plots(figures: &Figures, how_to_read: &str) -> Vec<Block> {
    let mut blocks = Vec::new();
    if !figures.maps.is_empty() {
        blocks.extend([Block::Heading("Maps".into()), Block::Figures(figures.maps.clone())]);
    }
    if !figures.groups.is_empty() {
        blocks.extend([Block::Heading("Runs".into()), Block::Aside(how_to_read.into())]);
    }
    if !figures.notes.is_empty() {
        blocks.push(Block::Notes(figures.notes.clone()));
    }
    for (index, group) in figures.groups.iter().enumerate() {
        let of_group =
            vec![Block::Aside(group.shown.clone()), Block::Figures(group.figures.clone())];
        if group.label.is_empty() {
            blocks.extend(of_group);
        } else {
            blocks.push(Block::Folded {
                summary: group.label.clone(),
                open: index == 0,
                blocks: of_group,
            });
        }
    }
    if !figures.estimates.is_empty() {
        blocks.extend([
            Block::Heading("Estimates".into()),
            Block::Aside("Means with their 95% intervals, as in the tables.".into()),
            Block::Figures(figures.estimates.clone()),
        ]);
    }
    blocks
}

fn folded_table(summary: &str, labels: &[&str], rows: Vec<Vec<String>>) -> Block {
    let blocks = vec![Block::Table(Table::plain("", labels, rows))];
    Block::Folded { summary: summary.into(), open: false, blocks }
}
