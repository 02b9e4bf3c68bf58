//! Which alternative does best in one column, and whether it is clearly ahead of the next.

use super::change::{self, Change};
use super::compare::{Comparison, FlowComparison, Row};
use crate::metric::Better;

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
            leads.extend(groups.filter_map(|rows| lead(flow, column, rows)));
        }
    }
    change::judge(leads.iter_mut().map(|lead| &mut lead.change), comparison.looks);
    leads
}

fn lead<'a>(flow: &'a FlowComparison, column: usize, rows: &'a [Row]) -> Option<Lead<'a>> {
    let metric = flow.metrics[column];
    let mut ranked = Vec::new();
    let mut left_out = Vec::new();
    for row in rows.iter().filter(|row| row.runs > 0) {
        let entry = &row.entries[column];
        match entry.moments {
            Some(moments) if row.invalid == 0 && !entry.sample.is_incomplete() => {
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
