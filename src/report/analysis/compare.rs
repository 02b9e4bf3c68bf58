//! Each cell's estimates, and its change against the baseline with a verdict.
//!
//! A [`Comparison`] has a table for each flow, or for each aggregate of many flows. A table has a
//! [`ComparisonRow`] for each cell, which is one alternative in one group, and a column for each
//! metric. `load/experiment.rs` explains those words.

use super::change::{self, Change, Side};
use super::columns::{add_return_path_columns, usual_columns, with_directions};
use super::flows::{Flows, Measure};
use super::sample::Sample;
use crate::metric::{Better, Metric};
use crate::report::load::experiment::{DISTURBED, Experiment, Group, INVALID};
use crate::report::stats::Moments;

#[derive(Debug)]
pub struct Comparison {
    /// The baseline's index among the experiment's alternatives.
    pub baseline: usize,
    /// The tables. Those with declared columns come first.
    pub flows: Vec<FlowComparison>,
    /// The number of tests that the verdicts allow for.
    pub tests: usize,
    /// How often `--until-clear` may look at the verdicts, and at least 1. Each look is another
    /// chance of a false verdict, so the verdicts allow for this number too.
    pub looks: u32,
}

/// The table of one flow, or of one aggregate.
#[derive(Debug)]
pub struct FlowComparison {
    pub flows: Flows,
    pub metrics: Vec<Measure>,
    /// Group by group, a row for each alternative.
    pub rows: Vec<ComparisonRow>,
}

/// One cell in a table: how many runs it has of each kind, and its estimates.
#[derive(Debug)]
pub struct ComparisonRow {
    /// The group's index in the experiment.
    pub group: usize,
    pub alternative: usize,
    pub runs: usize,
    pub disturbed: usize,
    pub invalid: usize,
    pub unfinished: usize,
    /// An estimate for each metric.
    pub estimates: Vec<Estimate>,
}

impl ComparisonRow {
    /// One column of this row, to be compared with the same column of another row.
    pub fn side(&self, column: usize) -> Side<'_> {
        Side {
            sample: &self.estimates[column].sample,
            runs: self.runs,
            unfinished: self.unfinished,
        }
    }
}

#[derive(Clone, Debug)]
pub struct Estimate {
    /// The values of one metric in the runs of one cell.
    pub sample: Sample,
    pub moments: Option<Moments>,
    /// Half the width of the mean's interval.
    pub margin: Option<f64>,
    pub change: Option<Change>,
}

impl Estimate {
    /// The estimate from a sample, with no change yet.
    pub fn of(sample: Sample) -> Self {
        let moments = Moments::of(&sample.values);
        Self { sample, moments, margin: moments.and_then(Moments::margin), change: None }
    }
}

impl Comparison {
    /// Compares `columns`, or with none those that suit each flow.
    pub fn new(experiment: &Experiment, baseline: usize, columns: &[&'static Metric]) -> Self {
        Self::of(Flows::of(experiment), experiment, baseline, columns)
    }

    /// A comparison of the single flows that this one shows only as part of an aggregate.
    pub fn of_members(&self, experiment: &Experiment, columns: &[&'static Metric]) -> Self {
        let aggregates =
            Vec::from_iter(self.flows.iter().map(|it| &it.flows).filter(|it| it.is_aggregate()));
        let mut members = experiment.flows();
        members.retain(|flow| {
            aggregates.iter().any(|aggregate| aggregate.members.contains(&flow.flow))
        });
        Self::of(members.into_iter().map(Flows::one).collect(), experiment, self.baseline, columns)
    }

    fn of(
        all: Vec<Flows>,
        experiment: &Experiment,
        baseline: usize,
        columns: &[&'static Metric],
    ) -> Self {
        let table = |flows| FlowComparison::new(flows, experiment, baseline, columns);
        let mut flows: Vec<_> =
            all.into_iter().map(table).filter(|it| !it.metrics.is_empty()).collect();
        flows.sort_by_key(|flow| flow.declared_columns().next().is_none());
        let looks = experiment.manifest.looks.max(1);
        let tests = if experiment.explores() {
            // An exploration judges its paths together.
            0
        } else {
            let rows = flows.iter_mut().flat_map(|flow| &mut flow.rows);
            let estimates = rows.flat_map(|row| &mut row.estimates);
            change::judge(estimates.filter_map(|estimate| estimate.change.as_mut()), looks)
        };
        Self { baseline, flows, tests, looks }
    }

    /// The fewest runs in a cell with which any of the comparisons can find a difference.
    pub fn runs_needed(&self) -> usize {
        change::runs_needed(self.tests * self.looks as usize) as usize
    }

    /// Whether further runs would settle nothing.
    pub fn is_clear(&self) -> bool {
        !self.changes().any(|change| change.is_open())
    }

    pub fn changes(&self) -> impl Iterator<Item = Change> {
        let rows = self.flows.iter().flat_map(|flow| &flow.rows);
        rows.flat_map(|row| &row.estimates).filter_map(|estimate| estimate.change)
    }
}

impl FlowComparison {
    /// The table of `flows`, with no verdicts yet. It leaves out the reruns of an exploration.
    fn new(
        flows: Flows,
        experiment: &Experiment,
        baseline: usize,
        columns: &[&'static Metric],
    ) -> Self {
        let mut wanted = match columns {
            [] => usual_columns(experiment, &flows),
            chosen => with_directions(chosen, &experiment.declared_metrics(&flows.members[0])),
        };
        if flows.members.iter().any(|flow| experiment.most_return_drops(flow) > 0) {
            add_return_path_columns(&mut wanted);
        }
        let metrics: Vec<_> = wanted.into_iter().flat_map(|it| flows.measures(it)).collect();
        let rows = experiment.groups.iter().enumerate().flat_map(|(index, group)| {
            let was_rerun = group.cells.iter().flatten().any(|run| experiment.is_rerun(run));
            if was_rerun {
                let first_runs = group.only(|run| !experiment.is_rerun(run));
                rows(index, &first_runs, &flows, baseline, &metrics)
            } else {
                rows(index, group, &flows, baseline, &metrics)
            }
        });
        let mut table = Self { rows: rows.collect(), flows, metrics };
        table.drop_empty_columns();
        table
    }

    /// The indices of the declared columns: the numbers that a `command` flow hands back, and for
    /// which the experiment says which direction is better.
    pub fn declared_columns(&self) -> impl Iterator<Item = usize> {
        let is_declared = |metric: Measure| metric.is_own() && metric.better != Better::Neither;
        (0..self.metrics.len()).filter(move |&column| is_declared(self.metrics[column]))
    }

    fn drop_empty_columns(&mut self) {
        for column in (0..self.metrics.len()).rev() {
            let mut estimates = self.rows.iter().map(|row| &row.estimates[column]);
            if estimates
                .all(|estimate| estimate.moments.is_none() && estimate.sample.words.is_empty())
            {
                self.metrics.remove(column);
                for row in &mut self.rows {
                    row.estimates.remove(column);
                }
            }
        }
    }
}

/// A row for each alternative of the group at `index`. Their changes have no verdicts yet.
pub fn rows(
    index: usize,
    group: &Group,
    flows: &Flows,
    baseline: usize,
    metrics: &[Measure],
) -> Vec<ComparisonRow> {
    let mut rows = Vec::new();
    for (alternative, runs) in group.cells.iter().enumerate() {
        let estimate =
            |&measure: &Measure| Estimate::of(flows.sample(group, alternative, baseline, measure));
        let flawed = |flaw| runs.iter().filter(|run| run.flaw() == Some(flaw)).count();
        rows.push(ComparisonRow {
            group: index,
            alternative,
            runs: runs.len(),
            disturbed: flawed(DISTURBED),
            invalid: flawed(INVALID),
            unfinished: flows.unfinished(group, runs),
            estimates: metrics.iter().map(estimate).collect(),
        });
    }
    for alternative in (0..rows.len()).filter(|&alternative| alternative != baseline) {
        for (column, metric) in metrics.iter().enumerate() {
            let (ours, theirs) = (rows[alternative].side(column), rows[baseline].side(column));
            rows[alternative].estimates[column].change = Change::between(metric, ours, theirs);
        }
    }
    rows
}

#[cfg(test)]
mod tests;
