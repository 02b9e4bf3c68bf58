//! Sentences that name the best variant or point, as `analysis/ranking.rs` finds them. A *lead* is
//! the best row of a table and the runner-up.
//!
//! The notes on numbers that a command was to hand back, and never did, are here too.

use super::changes;
use super::notes::LISTED;
use super::tables::in_sentence;
use crate::metric::Better;
use crate::report::analysis::change::Verdict;
use crate::report::analysis::compare::{Comparison, ComparisonRow};
use crate::report::analysis::ranking::{self, Lead};
use crate::report::load::experiment::Experiment;
use crate::report::wording::{estimate, series, some_of};

/// A sentence for each lead. Alternatives are ranked only if there are three or more, since with
/// two the verdict already says which is better.
pub fn sentences(experiment: &Experiment, comparison: &Comparison) -> Vec<String> {
    let mut sentences = Vec::new();
    for lead in ranking::best_points(experiment, comparison) {
        let alternative = &experiment.alternatives[lead.best.alternative];
        let label = |row: &ComparisonRow| experiment.groups[row.group].label();
        sentences.push(sentence(&lead, &format!(" of {alternative} is at"), label));
    }
    if experiment.alternatives.len() >= 3 {
        let leads = ranking::leads(comparison);
        let has_several_flows = leads.iter().any(|lead| !std::ptr::eq(lead.flow, leads[0].flow));
        for lead in &leads {
            let mut middle = String::new();
            if has_several_flows {
                middle += &format!(" of flow {}", lead.flow.flows.name);
            }
            let group = experiment.groups[lead.best.group].label();
            if !group.is_empty() {
                middle += &format!(" at {group}");
            }
            let name = |row: &ComparisonRow| experiment.alternatives[row.alternative].clone();
            sentences.push(sentence(lead, &(middle + " is that of"), name));
        }
    }
    some_of(sentences, 2 * LISTED)
}

/// The sentence on one lead. `middle` stands between the metric and the `name` of the best row.
fn sentence(lead: &Lead<'_>, middle: &str, name: impl Fn(&ComparisonRow) -> String) -> String {
    let Lead { flow, column, best, next, change, left_out } = lead;
    let metric = flow.metrics[*column];
    let mean = |row: &ComparisonRow| {
        let mean = row.estimates[*column].moments.map_or(0.0, |moments| moments.mean);
        estimate(&metric, mean, None)
    };
    let extreme = if metric.better == Better::Lower { "lowest" } else { "highest" };
    let mut text =
        format!("The {extreme} {}{middle} {} ({})", in_sentence(metric), name(best), mean(best));
    let runner_up = format!("{} ({})", name(next), mean(next));
    text += &match change.verdict {
        Some(Verdict::Better) => {
            format!(", clearly ahead of {runner_up}: {}.", changes::change(change))
        }
        Some(Verdict::Same) => format!(", and {runner_up} is as good."),
        _ => format!(", but it is not clearly ahead of {runner_up}."),
    };
    if !left_out.is_empty() {
        let names = series(&Vec::from_iter(left_out.iter().map(|row| name(row))));
        text += &format!(" This leaves out {names}, where runs failed or gave no value.");
    }
    text
}

/// A note for each number under a flow's `metrics` that no run has.
pub fn never_written(experiment: &Experiment) -> Vec<String> {
    let mut notes = Vec::new();
    for flow in experiment.flows() {
        let summaries = || experiment.runs().filter_map(|run| run.flow(&flow.flow));
        for metric in experiment.declared_metrics(&flow.flow) {
            if summaries().all(|summary| summary.metrics.number(metric).is_none()) {
                notes.push(format!(
                    "The flow {} has {} under `metrics`, but wrote no such number to $TESTBED_METRICS.",
                    flow.flow, metric.label
                ));
            }
        }
    }
    some_of(notes, LISTED)
}
