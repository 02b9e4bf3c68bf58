//! What is said across the experiments of a report.

use super::document::{Block, Cell, Column, RowGroup, Table};
use super::notes::{self, Aspect};
use super::section::Section;
use super::tables;
use crate::congestion::Stack;
use crate::metric;
use crate::plan::KindName;
use crate::report::analysis::compare::Estimate;
use crate::report::analysis::sample::Sampler;
use crate::report::load::conditions;
use crate::report::load::experiment::{Run, cell_name};
use crate::report::wording;

/// The most transfers of a capture, the largest first, that are shown beside the other inputs.
const MOST_CONNECTIONS: usize = 4;

pub fn overview(sections: &[Section]) -> Vec<Block> {
    if sections.len() < 2 {
        return Vec::new();
    }
    let mut blocks = Vec::new();
    if sections.iter().any(|section| !section.experiment.origin.is_suite()) {
        blocks.push(Block::Table(side_by_side(sections)));
        blocks.push(Block::Aside(
            "No verdicts here: nothing shows that these inputs met the same network.".into(),
        ));
    }
    let runs = sections
        .iter()
        .flat_map(|section| section.experiment.runs().map(|run| (section.title.as_str(), run)));
    let mut notes = notes::differences(runs, |aspect| aspect != Aspect::Version);
    notes.extend(namesakes(sections));
    if !notes.is_empty() {
        blocks.push(Block::Notes(notes));
    }
    if !blocks.is_empty() {
        blocks.insert(0, Block::Title("Across the inputs".into()));
    }
    blocks
}

/// Notes on why experiments with the same name were not merged into one section.
fn namesakes(sections: &[Section]) -> impl Iterator<Item = String> {
    sections.iter().filter_map(|section| {
        let first = sections.iter().find(|s| s.experiment.name() == section.experiment.name())?;
        let both = [first, section];
        let [a, b] = both.map(|section| &section.experiment.manifest);
        let obstacles = Vec::from_iter(conditions::obstacles(a, b).into_iter().map(String::from));
        if obstacles.is_empty() {
            return None;
        }
        let (mut all, mut places) = (Vec::new(), Vec::new());
        for Section { experiment, .. } in both {
            for platform in &experiment.platforms {
                all.push(platform.conditions.clone());
                places.extend(platform.paths.first().map(|path| path.display().to_string()));
            }
        }
        let mut differences = conditions::differences(&all);
        differences.retain(|difference| difference.name != conditions::INPUTS);
        let obstacles = wording::series(&obstacles);
        let mut note =
            format!("{} and {} do not have the same {obstacles}.", first.title, section.title);
        if !differences.is_empty() {
            note += &format!(" {}", notes::contrast(&differences, &places));
        }
        Some(note)
    })
}

/// A table of every TCP or QUIC flow of all inputs, in metrics that both Flent and testbed measure.
fn side_by_side(sections: &[Section]) -> Table {
    let metrics =
        ["goodput_mbps", "retransmits", "rtt_p50_ms"].into_iter().filter_map(metric::find);
    let mut columns = Vec::from(["Variant", "Flow", "Ran with", "n"].map(Column::text));
    columns.extend(metrics.clone().map(tables::metric_column));
    let mut groups = Vec::new();
    for Section { title, experiment, .. } in sections {
        let mut rows = Vec::new();
        for flow in experiment
            .flows()
            .into_iter()
            .filter(|flow| flow.kind == KindName::Tcp || !flow.inferred.is_empty())
            .take(if experiment.origin.has_connections { MOST_CONNECTIONS } else { usize::MAX })
        {
            for group in &experiment.groups {
                let sampler = Sampler { group, flow: &flow.flow, baseline: experiment.baseline };
                for (alternative, runs) in group.cells.iter().enumerate() {
                    let Some(run) = runs.first() else { continue };
                    let mut row = vec![
                        Cell::new(cell_name(&experiment.alternatives[alternative], &group.label())),
                        Cell::new(&flow.flow),
                        ran_with(run, &flow.flow),
                        Cell::new(runs.len()),
                    ];
                    row.extend(metrics.clone().map(|metric| {
                        let estimate = Estimate::of(sampler.sample(alternative, metric));
                        tables::estimate_cell(metric, &estimate, runs.len())
                    }));
                    rows.push(row);
                }
            }
        }
        if !rows.is_empty() {
            groups.push(RowGroup { values: vec![title.clone()], rows });
        }
    }
    let mut flows = sections.iter().flat_map(|section| section.experiment.flows());
    let has_quic = flows
        .any(|flow| !flow.inferred.is_empty() && flow.stack != Some(Stack::Kernel.to_string()));
    let caption =
        if has_quic { "TCP and QUIC flows side by side" } else { "TCP flows side by side" };
    Table { caption: caption.into(), keys: vec!["input".into()], columns, groups }
}

fn ran_with(run: &Run, flow: &str) -> Cell {
    let cc = run.flow(flow).and_then(|flow| flow.cc.as_deref());
    let mut details = vec![Aspect::Kernel.of(run)];
    details.retain(|kernel| !kernel.is_empty());
    Cell { details, ..Cell::new(cc.unwrap_or("-")) }
}
