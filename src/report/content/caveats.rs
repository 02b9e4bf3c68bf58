//! Notes on how far the numbers in the tables can be trusted.

use super::notes::LISTED;
use crate::plan::KindName;
use crate::report::analysis::compare::{Comparison, FlowComparison};
use crate::report::load::experiment::Experiment;
use crate::report::wording::some_of;
use crate::target::Clock;

pub fn caveats(experiment: &Experiment, comparison: &Comparison) -> Vec<String> {
    let all = [exact_path(experiment, comparison), left_out(comparison), sampled_ramp(comparison)];
    all.into_iter().flatten().collect()
}

/// The note that the verdicts rest on one exact path. On a guest's clock, repetitions of one path
/// can agree to the microsecond, and still say nothing about a path that is a little faster.
pub fn exact_path(experiment: &Experiment, comparison: &Comparison) -> Option<String> {
    let is_exact = experiment.origin.is_suite()
        && !experiment.manifest.varies_path()
        && experiment.runs().any(|run| run.summary.environment.clock != Clock::Real);
    let mut verdicts = comparison.changes().filter_map(|change| change.verdict);
    if !is_exact || !verdicts.any(|verdict| verdict.is_difference()) {
        return None;
    }
    let at_each = if experiment.manifest.points.len() > 1 { " at each point" } else { "" };
    Some(format!(
        "These verdicts rest on one exact path{at_each}. The intervals cover only the seed, and a \
         rate or delay that differs by 1% can turn a verdict around. To test the paths nearby, add \
         `spread: 1%` to the experiment, or use `--spread 1%`."
    ))
}

/// The note that names the columns of aggregates in which some flows have no value.
fn left_out(comparison: &Comparison) -> Option<String> {
    let mut columns = Vec::new();
    for FlowComparison { flows, metrics, rows } in &comparison.flows {
        for (column, measure) in metrics.iter().enumerate() {
            if rows.iter().any(|row| row.estimates[column].sample.partial > 0) {
                columns.push(format!("{} of {}", measure.qualify(measure.name), flows.name));
            }
        }
    }
    if columns.is_empty() {
        return None;
    }
    Some(format!(
        "Some flows have no value, and are left out of {}. A figure marked \"not all flows\" is \
         never called the better one.",
        some_of(columns, LISTED).join(", ")
    ))
}

/// The note that a program's `time_to_90_ms` is only as exact as its samples.
fn sampled_ramp(comparison: &Comparison) -> Option<String> {
    let mut programs = comparison.flows.iter().filter(|it| it.flows.kind == KindName::Command);
    if !programs.any(|it| it.metrics.iter().any(|measure| measure.name == "time_to_90_ms")) {
        return None;
    }
    Some(
        "A program's time to 90% comes from its samples, so it can be late by twice the \
         `sample_interval`, and a path that was full for less than that can be missed."
            .to_owned(),
    )
}
