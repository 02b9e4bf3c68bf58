//! Which row of a table does best in one metric, and whether it is clearly ahead of the next.
//!
//! [`leads`] ranks the alternatives, which are usually the variants, at each point of the sweep.
//! [`best_points`] ranks the points for each alternative.
//!
//! The best row is tested against the second alone. Picking the best of many needs no further
//! correction for selection bias, because the test is two-sided (Hung and Fithian, "Rank
//! verification for exponential families", 2019).

use indexmap::IndexMap;

use super::change::{self, Change};
use super::compare::{Comparison, ComparisonRow, FlowComparison};
use crate::metric::Better;
use crate::report::load::experiment::Experiment;

/// The best and the second-best of some rows, in one metric.
pub struct Lead<'a> {
    pub flow: &'a FlowComparison,
    /// The metric's index in `flow.metrics`.
    pub column: usize,
    pub best: &'a ComparisonRow,
    pub next: &'a ComparisonRow,
    /// The best row's change against the next.
    pub change: Change,
    /// The rows that have runs but cannot be ranked, because a run is invalid or a value is
    /// missing.
    pub left_out: Vec<&'a ComparisonRow>,
}

/// The best alternative at each point, in each declared column. Those columns hold the numbers that
/// a `command` flow hands back, and for which the experiment says which direction is better.
pub fn leads(comparison: &Comparison) -> Vec<Lead<'_>> {
    let mut leads = Vec::new();
    for flow in &comparison.flows {
        for column in flow.declared_columns() {
            let groups = flow.rows.chunk_by(|a, b| a.group == b.group);
            leads.extend(groups.filter_map(|rows| lead(flow, column, rows.iter())));
        }
    }
    change::judge(leads.iter_mut().map(|lead| &mut lead.change), comparison.looks);
    leads
}

/// Each alternative's best point in a sweep over the parameters of a sender's own algorithm or
/// module, which the manifest lists as `own_keys`.
///
/// Points are ranked only against those that agree in all other keys. One metric decides: in the
/// first table, the first metric for which higher or lower is better.
pub fn best_points<'a>(experiment: &Experiment, comparison: &'a Comparison) -> Vec<Lead<'a>> {
    let own_keys = &experiment.manifest.own_keys;
    if own_keys.is_empty() {
        return Vec::new();
    }
    let Some(flow) = comparison.flows.first() else { return Vec::new() };
    let Some(column) = flow.metrics.iter().position(|it| it.better != Better::Neither) else {
        return Vec::new();
    };
    let mut rivals: IndexMap<_, Vec<&ComparisonRow>> = IndexMap::new();
    for row in &flow.rows {
        let keys = experiment.groups[row.group].keys();
        let shared = Vec::from_iter(keys.filter(|(key, _)| !own_keys.iter().any(|own| own == key)));
        rivals.entry((row.alternative, shared)).or_default().push(row);
    }
    let mut leads = Vec::new();
    for rows in rivals.into_values() {
        let values = |row: &'a ComparisonRow| &row.estimates[column].sample.values;
        // An alternative that the swept parameters do not affect has the same values at every
        // point, and so has no best point.
        if rows.iter().any(|row| values(row) != values(rows[0])) {
            leads.extend(lead(flow, column, rows.into_iter()));
        }
    }
    change::judge(leads.iter_mut().map(|lead| &mut lead.change), comparison.looks);
    leads
}

/// Ranks `rows` by their means in `column`. Returns `None` unless two of them can be ranked.
fn lead<'a>(
    flow: &'a FlowComparison,
    column: usize,
    rows: impl Iterator<Item = &'a ComparisonRow>,
) -> Option<Lead<'a>> {
    let metric = flow.metrics[column];
    let mut ranked = Vec::new();
    let mut left_out = Vec::new();
    for row in rows.filter(|row| row.runs > 0) {
        let estimate = &row.estimates[column];
        match estimate.moments {
            Some(moments) if row.invalid == 0 && !estimate.sample.is_incomplete() => {
                let cost =
                    if metric.better == Better::Lower { moments.mean } else { -moments.mean };
                ranked.push((cost, row));
            }
            _ => left_out.push(row),
        }
    }
    ranked.sort_by(|a, b| a.0.total_cmp(&b.0));
    let [(_, best), (_, next), ..] = ranked[..] else { return None };
    let change = Change::between(&metric, best.side(column), next.side(column))?;
    Some(Lead { flow, column, best, next, change, left_out })
}
