//! Which alternative or point does best in one column, and whether it is clearly ahead of the next.

use indexmap::IndexMap;

use super::change::{self, Change};
use super::compare::{Comparison, FlowComparison, Row};
use crate::metric::Better;
use crate::report::load::experiment::Experiment;

/// The top of one column in one group.
pub struct Lead<'a> {
    pub flow: &'a FlowComparison,
    pub column: usize,
    pub best: &'a Row,
    pub next: &'a Row,
    /// The best row's change against the next.
    pub change: Change,
    /// The rows that have runs and cannot be ranked, because some of those failed.
    pub left_out: Vec<&'a Row>,
}

/// The leads in the commands' own numbers that get verdicts.
///
/// The best is tested against the next alone, with no allowance for having been picked. A
/// two-sided test has that allowance already (Hung and Fithian, "Rank verification for exponential
/// families", 2019).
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

/// For a sweep over `own_keys`, each alternative's best point in the first column that has a better
/// way. Points are ranked only against those that agree in all other keys.
pub fn best_points<'a>(experiment: &Experiment, comparison: &'a Comparison) -> Vec<Lead<'a>> {
    let own_keys = &experiment.manifest.own_keys;
    if own_keys.is_empty() {
        return Vec::new();
    }
    let Some(flow) = comparison.flows.first() else { return Vec::new() };
    let Some(column) = flow.metrics.iter().position(|it| it.better != Better::Neither) else {
        return Vec::new();
    };
    let mut rivals: IndexMap<_, Vec<&Row>> = IndexMap::new();
    for row in &flow.rows {
        let keys = experiment.groups[row.group].keys();
        let shared = Vec::from_iter(keys.filter(|(key, _)| !own_keys.iter().any(|own| own == key)));
        rivals.entry((row.alternative, shared)).or_default().push(row);
    }
    let mut leads = Vec::new();
    for rows in rivals.into_values() {
        let values = |row: &'a Row| &row.estimates[column].sample.values;
        if rows.iter().any(|row| values(row) != values(rows[0])) {
            leads.extend(lead(flow, column, rows.into_iter()));
        }
    }
    change::judge(leads.iter_mut().map(|lead| &mut lead.change), comparison.looks);
    leads
}

fn lead<'a>(
    flow: &'a FlowComparison,
    column: usize,
    rows: impl Iterator<Item = &'a Row>,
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
