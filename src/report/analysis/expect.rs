//! Checking an experiment's `expect` entries against its cells.

use indexmap::IndexSet;
use serde::Serialize;

use super::change::Side;
use super::sample::{Sample, Sampler};
use crate::metric::{self, Form, Metric};
use crate::plan::{Bound, Expectation, Test};
use crate::report::load::experiment::{Experiment, Subject, cell_name, is_unfinished};
use crate::report::stats::Moments;
use crate::report::wording::{count, number};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum Status {
    Failed,
    /// The cell has no run yet.
    NotChecked,
    Passed,
}

/// One expectation in one cell.
#[derive(Debug, Serialize)]
pub struct Check {
    pub status: Status,
    pub expectation: String,
    pub cell: String,
    pub found: String,
}

impl Check {
    pub fn sentence(&self) -> String {
        format!("{}, for {}: {}", self.expectation, self.cell, self.found)
    }
}

/// What to make of an expectation for which a cell has only runs that failed the self-check.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum InvalidRuns {
    #[default]
    Fail,
    Allow,
}

pub fn check(experiment: &Experiment, invalid: InvalidRuns) -> Vec<Check> {
    // Among folders, the expectations are for the newest to meet.
    let experiment = experiment.sides.last().unwrap_or(experiment);
    experiment.manifest.expect.iter().flat_map(|one| check_one(experiment, one, invalid)).collect()
}

fn check_one(
    experiment: &Experiment,
    expectation: &Expectation,
    invalid: InvalidRuns,
) -> Vec<Check> {
    let Expectation { flow, variant, point, test, .. } = expectation;
    let Experiment { alternatives, baseline, subject, .. } = experiment;
    let text = describe(experiment, expectation);
    let broken = |found: &str| {
        let cell = "the experiment".to_owned();
        let found = found.to_owned();
        vec![Check { status: Status::Failed, expectation: text.clone(), cell, found }]
    };
    let Some(metric) = metric::find(&expectation.metric) else { return broken("no such metric") };
    let reference = match test {
        Test::Below(Bound::Relative { variant, .. })
        | Test::Above(Bound::Relative { variant, .. }) => match (subject, variant) {
            (Subject::Platforms, _) | (_, None) => Some(*baseline),
            (_, Some(name)) => {
                match alternatives.iter().position(|alternative| alternative == name) {
                    None => return broken("no such variant"),
                    found => found,
                }
            }
        },
        _ => None,
    };
    let selects = |alternative: &usize| match (subject, variant) {
        (Subject::Variants, Some(name)) => alternatives[*alternative] == *name,
        _ => Some(*alternative) != reference,
    };

    let mut checks = Vec::new();
    for group in &experiment.groups {
        if !point.iter().all(|(key, value)| group.point.get(key) == Some(value)) {
            continue;
        }
        let group = &group.only(|run| !experiment.is_rerun(run));
        let sampler = Sampler { group, flow, baseline: *baseline };
        let mut also_needed = Vec::from_iter(reference);
        if metric.form == Form::ShareOfBaseline {
            also_needed.push(*baseline);
        }
        for alternative in (0..alternatives.len()).filter(selects) {
            let needed: IndexSet<usize> =
                [alternative].into_iter().chain(also_needed.clone()).collect();
            let idle = needed.iter().find(|&&cell| group.cells[cell].is_empty());
            let (mut status, mut found) = match idle {
                Some(&idle) => (Status::NotChecked, format!("{} has not run", alternatives[idle])),
                None => match judge(sampler, alternative, reference, metric, test) {
                    Ok(found) => (Status::Passed, found),
                    Err(found) => (Status::Failed, found),
                },
            };
            let runs = needed.iter().flat_map(|&cell| &group.cells[cell]);
            let flawed = runs.filter(|run| !run.summary.valid).count();
            if flawed > 0 {
                found += &format!(" ({} failed the self-check)", count(flawed, "run"));
            }
            let lacks_valid_run =
                |&&cell: &&usize| !group.cells[cell].iter().any(|run| run.summary.valid);
            if let Some(&cell) = needed.iter().find(lacks_valid_run)
                && status == Status::Passed
                && invalid == InvalidRuns::Fail
            {
                status = Status::Failed;
                found += &format!(
                    "; no run of {} is valid, which only --allow-invalid accepts",
                    alternatives[cell]
                );
            }
            let cell = cell_name(&alternatives[alternative], &group.label());
            checks.push(Check { status, expectation: text.clone(), cell, found });
        }
    }
    if checks.is_empty() { broken("it selects no cell") } else { checks }
}

/// Describes what the cell's runs show. The text is in `Ok` if they pass the test, and else in
/// `Err`.
fn judge(
    sampler: Sampler,
    alternative: usize,
    reference: Option<usize>,
    metric: &Metric,
    test: &Test,
) -> Result<String, String> {
    let decide = |passed: bool, found: String| if passed { Ok(found) } else { Err(found) };
    let sample = sampler.sample(alternative, metric);
    let bound = match test {
        Test::Below(bound) | Test::Above(bound) => bound,
        Test::Is(word) => {
            let &(commonest, most) = sample.words.first().ok_or("no run has a value")?;
            let tied = sample.words.get(1).is_some_and(|&(_, next)| next == most);
            let words = sample.words.iter().map(|(word, n)| format!("{word} in {n}"));
            let is_usual = !tied && most > sample.gaps;
            let runs = count(sampler.group.cells[alternative].len(), "run");
            let found = format!("{} of {runs}", words.collect::<Vec<_>>().join(", "));
            return decide(commonest == word && is_usual, found);
        }
    };
    let mean = Moments::of(&sample.values).ok_or("no run has a value")?.mean;
    let at_least = |bounds: usize| if bounds > 0 { "at least " } else { "" };
    let mut found = format!("{}{}", at_least(sample.bounds), number(mean));
    let reference = reference.unwrap_or(sampler.baseline);
    let (limit, other) = match bound {
        Bound::Absolute(limit) => (*limit, Sample::default()),
        Bound::Relative { factor, .. } => {
            let other = sampler.sample(reference, metric);
            let base = Moments::of(&other.values).ok_or("the other variant has no value")?.mean;
            found += &format!(" against {}{}", at_least(other.bounds), number(factor * base));
            (factor * base, other)
        }
    };
    let doubts =
        [(sample.bounds + other.bounds, "ended first"), (sample.gaps + other.gaps, "had no value")];
    for (runs, what) in doubts.into_iter().filter(|&(runs, _)| runs > 0) {
        found += &format!("; {} {what}", count(runs, "run"));
    }
    let ours = side(sampler, alternative, &sample);
    let theirs = side(sampler, reference, &other);
    let (holds, lower, higher) = match test {
        Test::Below(_) => (mean < limit, ours, theirs),
        _ => (mean > limit, theirs, ours),
    };
    let did_less = matches!(bound, Bound::Relative { .. }) && lower.did_less_than(higher, metric);
    if did_less {
        found += &format!("; {} did not finish, and so sent less", count(lower.unfinished, "run"));
    }
    decide(holds && !did_less && lower.sample.can_be_called_below(higher.sample, metric), found)
}

fn side<'a>(sampler: Sampler, alternative: usize, sample: &'a Sample) -> Side<'a> {
    let runs = &sampler.group.cells[alternative];
    let flows = runs.iter().filter_map(|run| run.flow(sampler.flow));
    Side { sample, runs: runs.len(), unfinished: flows.filter(|flow| is_unfinished(flow)).count() }
}

fn describe(experiment: &Experiment, expectation: &Expectation) -> String {
    let bound = |bound: &Bound| match bound {
        Bound::Absolute(limit) => limit.to_string(),
        Bound::Relative { factor, variant } => {
            let other = variant.as_ref().or(experiment.alternatives.get(experiment.baseline));
            format!("{factor} times that of {}", other.map_or("the baseline", String::as_str))
        }
    };
    let test = match &expectation.test {
        Test::Below(limit) => format!("below {}", bound(limit)),
        Test::Above(limit) => format!("above {}", bound(limit)),
        Test::Is(word) => format!("is {word}"),
    };
    format!("{} of {} {test}", expectation.metric, expectation.flow)
}

#[cfg(test)]
mod tests;
