//! The tables and the sentences of real transfers, which have no variants to compare.

use super::document::{Block, Cell, Column, RowGroup, Table};
use super::tables::{estimate_cell, metric_column};
use crate::metric::Metric;
use crate::report::analysis::compare::Estimate;
use crate::report::analysis::sample::Sampler;
use crate::report::load::experiment::Experiment;
use crate::results::FlowSummary;

/// The most transfers that get an explanation. With more, each row also shows its transfer's ends.
const FEW: usize = 4;
const MOST_ROWS: usize = 20;

/// One table with a row for each of the largest transfers.
pub fn tables(experiment: &Experiment, metrics: &[&'static Metric]) -> Vec<Block> {
    let flows = experiment.flows();
    let shown = &flows[..flows.len().min(MOST_ROWS)];
    let estimate = |flow: &FlowSummary, metric: &Metric| {
        Estimate::of(
            Sampler { group: &experiment.groups[0], flow: &flow.flow, baseline: 0 }
                .sample(0, metric),
        )
    };
    let has_values = |metric: &&Metric| {
        let mut estimates = shown.iter().map(|flow| estimate(flow, metric));
        estimates.any(|estimate| estimate.moments.is_some() || !estimate.sample.words.is_empty())
    };
    let metrics = Vec::from_iter(metrics.iter().copied().filter(has_values));
    let row = |flow: &&FlowSummary| {
        let mut name = Cell::new(&flow.flow);
        if flows.len() > FEW {
            name.details = vec![flow.from.clone(), format!("> {}", flow.to)];
        }
        let cells = metrics.iter().map(|metric| estimate_cell(metric, &estimate(flow, metric), 1));
        [name].into_iter().chain(cells).collect()
    };
    let name = Column::text("Flow");
    let mut blocks = vec![Block::Table(Table {
        columns: [name].into_iter().chain(metrics.iter().map(|it| metric_column(it))).collect(),
        groups: vec![RowGroup { values: Vec::new(), rows: shown.iter().map(row).collect() }],
        ..Table::default()
    })];
    if flows.len() > FEW {
        let part = match flows.len() - shown.len() {
            0 => String::new(),
            more => format!("These are the largest, and `testbed export` has the other {more}. "),
        };
        blocks
            .push(Block::Aside(format!("{part}To look at one, give its number to --connection.")));
    }
    blocks
}

/// Why each of the largest transfers took as long as it did.
pub fn explanations(experiment: &Experiment) -> Vec<String> {
    let sentence = |flow: &FlowSummary| {
        Some(format!("{}: {}", flow.flow, flow.explanation.as_ref()?.sentence))
    };
    experiment.flows().into_iter().take(FEW).filter_map(sentence).collect()
}
