//! Checks an experiment's `expect` entries against its results.
//!
//! An expectation is checked once for each cell that it selects. A cell is the runs of one
//! alternative at one point of the sweep, and the alternatives are usually the variants. A relative
//! bound, such as `0.5 x baseline`, also needs the cell of a second alternative: the *reference*.

use indexmap::IndexSet;
use serde::Serialize;

use super::change::Side;
use super::sample::{Sample, Sampler};
use crate::metric::{self, Form, Metric};
use crate::plan::{Bound, Expectation, Test};
use crate::report::load::experiment::{Experiment, Group, Subject, cell_name, fell_short};
use crate::report::stats::Moments;
use crate::report::wording::{count, number};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum CheckStatus {
    Failed,
    /// The cell has no run yet.
    NotChecked,
    Passed,
}

/// One expectation in one cell.
#[derive(Debug, Serialize)]
pub struct Check {
    pub status: CheckStatus,
    pub expectation: String,
    pub cell: String,
    /// What the runs showed, in words, or why the expectation could not be checked.
    pub found: String,
}

impl Check {
    pub fn sentence(&self) -> String {
        format!("{}, for {}: {}", self.expectation, self.cell, self.found)
    }
}

/// What to make of an expectation if a cell that it needs has no valid run. A run is valid if it
/// passed the self-check, which tests that it had the network that was asked for.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum InvalidRuns {
    #[default]
    Fail,
    Allow,
}

pub fn check(experiment: &Experiment, invalid: InvalidRuns) -> Vec<Check> {
    // If result folders are compared with each other, only the last one, which is the newest, must
    // meet the expectations.
    let experiment = experiment.compared_folders.last().unwrap_or(experiment);
    experiment.manifest.expect.iter().flat_map(|one| check_one(experiment, one, invalid)).collect()
}

/// Checks one expectation in each cell that it selects.
fn check_one(
    experiment: &Experiment,
    expectation: &Expectation,
    invalid: InvalidRuns,
) -> Vec<Check> {
    let Expectation { flow, point, test, .. } = expectation;
    let Experiment { alternatives, baseline, .. } = experiment;
    let text = describe(experiment, expectation);
    let broken = |found: &str| {
        let cell = "the experiment".to_owned();
        let found = found.to_owned();
        vec![Check { status: CheckStatus::Failed, expectation: text.clone(), cell, found }]
    };
    let Some(metric) = metric::find(&expectation.metric) else { return broken("no such metric") };
    let mut reference = None;
    if let Test::Below(Bound::Relative { variant, .. })
    | Test::Above(Bound::Relative { variant, .. }) = test
    {
        reference = find_reference(experiment, variant.as_deref());
        if reference.is_none() {
            return broken("no such variant");
        }
    }
    let selected = selected_alternatives(experiment, expectation, reference);

    let mut checks = Vec::new();
    for group in &experiment.groups {
        let is_at_point = point.iter().all(|(key, value)| group.point.get(key) == Some(value));
        if !is_at_point || is_left_out(experiment, group, flow) {
            continue;
        }
        // An exploration runs its worst paths again. Those further runs are judged separately.
        let group = &group.only(|run| !experiment.is_rerun(run));
        let sampler = Sampler { group, flow, baseline: *baseline };
        for &alternative in &selected {
            // The alternatives on whose runs the check rests.
            let mut needed = IndexSet::from([alternative]);
            needed.extend(reference);
            if metric.form == Form::ShareOfBaseline {
                needed.insert(*baseline);
            }
            let not_run = needed.iter().copied().find(|&it| group.cells[it].is_empty());
            let mut outcome = match not_run {
                Some(not_run) => CheckOutcome {
                    status: CheckStatus::NotChecked,
                    found: format!("{} has not run", alternatives[not_run]),
                },
                None => judge(sampler, alternative, reference, metric, test),
            };
            outcome.allow_for_self_check(experiment, group, &needed, invalid);
            let CheckOutcome { status, found } = outcome;
            let cell = cell_name(&alternatives[alternative], &group.label());
            checks.push(Check { status, expectation: text.clone(), cell, found });
        }
    }
    if checks.is_empty() { broken("it selects no cell") } else { checks }
}

/// Whether only other points have this `flow`, as happens to its copies in a sweep of `count`.
fn is_left_out(experiment: &Experiment, group: &Group, flow: &str) -> bool {
    group.cells.iter().any(|runs| !runs.is_empty())
        && group.flow_in_each_run(flow).next().is_none()
        && experiment.runs().any(|run| run.flow(flow).is_some())
}

/// The alternative to which a relative bound refers: the variant that it names, or else the
/// baseline. Returns `None` if there is no variant of that name.
fn find_reference(experiment: &Experiment, variant: Option<&str>) -> Option<usize> {
    // If the alternatives are platforms, they all ran one variant, so its name chooses none of
    // them.
    if let Some(name) = variant
        && experiment.subject != Subject::Platforms
    {
        return experiment.alternatives.iter().position(|alternative| alternative == name);
    }
    Some(experiment.baseline)
}

/// The alternatives to check: the variant that the expectation names, or else all but the
/// reference.
fn selected_alternatives(
    experiment: &Experiment,
    expectation: &Expectation,
    reference: Option<usize>,
) -> Vec<usize> {
    let all = 0..experiment.alternatives.len();
    if let Some(name) = &expectation.variant
        && experiment.subject == Subject::Variants
    {
        return all.filter(|&alternative| experiment.alternatives[alternative] == *name).collect();
    }
    all.filter(|&alternative| Some(alternative) != reference).collect()
}

/// The part of a [`Check`] that the runs decide.
struct CheckOutcome {
    status: CheckStatus,
    found: String,
}

impl CheckOutcome {
    fn new(passed: bool, found: String) -> Self {
        Self { status: if passed { CheckStatus::Passed } else { CheckStatus::Failed }, found }
    }

    fn failed(reason: &str) -> Self {
        Self::new(false, reason.to_owned())
    }

    /// Mentions the runs of the `needed` alternatives that failed the self-check. If one of those
    /// alternatives has no valid run at all, a pass becomes a failure, unless `invalid` allows it.
    fn allow_for_self_check(
        &mut self,
        experiment: &Experiment,
        group: &Group,
        needed: &IndexSet<usize>,
        invalid: InvalidRuns,
    ) {
        let runs = needed.iter().flat_map(|&alternative| &group.cells[alternative]);
        let invalid_runs = runs.filter(|run| !run.summary.valid).count();
        if invalid_runs > 0 {
            self.found += &format!(" ({} failed the self-check)", count(invalid_runs, "run"));
        }
        if self.status != CheckStatus::Passed || invalid == InvalidRuns::Allow {
            return;
        }
        for &alternative in needed {
            let has_valid_run = group.cells[alternative].iter().any(|run| run.summary.valid);
            if !has_valid_run {
                self.status = CheckStatus::Failed;
                self.found += &format!(
                    "; no run of {} is valid, which only --allow-invalid accepts",
                    experiment.alternatives[alternative]
                );
                return;
            }
        }
    }
}

/// Applies the test to the runs of one cell.
fn judge(
    sampler: Sampler,
    alternative: usize,
    reference: Option<usize>,
    metric: &Metric,
    test: &Test,
) -> CheckOutcome {
    let sample = sampler.sample(alternative, metric);
    let bound = match test {
        Test::Below(bound) | Test::Above(bound) => bound,
        Test::Is(word) => return judge_word(&sample, word, sampler.group.cells[alternative].len()),
    };
    let Some(Moments { mean, .. }) = Moments::of(&sample.values) else {
        return CheckOutcome::failed("no run has a value");
    };
    let at_least = |sample: &Sample| if sample.lower_bounds > 0 { "at least " } else { "" };
    let mut found = format!("{}{}", at_least(&sample), number(mean));
    // An absolute limit has no reference. An empty sample of the baseline stands in for one: it
    // has no lower bounds and no gaps, so it casts no doubt on the result.
    let reference = reference.unwrap_or(sampler.baseline);
    let (limit, other) = match bound {
        Bound::Absolute(limit) => (*limit, Sample::default()),
        Bound::Relative { factor, .. } => {
            let other = sampler.sample(reference, metric);
            let Some(Moments { mean: base, .. }) = Moments::of(&other.values) else {
                return CheckOutcome::failed("the other variant has no value");
            };
            found += &format!(" against {}{}", at_least(&other), number(factor * base));
            (factor * base, other)
        }
    };
    // These runs ended before the event that the metric times, such as a flow's completion.
    let cut_short = sample.lower_bounds + other.lower_bounds;
    if cut_short > 0 {
        found += &format!("; {} ended first", count(cut_short, "run"));
    }
    let without_value = sample.gaps + other.gaps;
    if without_value > 0 {
        found += &format!("; {} had no value", count(without_value, "run"));
    }

    let ours = side(sampler, alternative, &sample);
    let theirs = side(sampler, reference, &other);
    let (holds, lower, higher) = match test {
        Test::Below(_) => (mean < limit, ours, theirs),
        _ => (mean > limit, theirs, ours),
    };
    // The side that should be the lower one may look so for two wrong reasons. Its flows may have
    // finished less often, and so have sent less. Or lower bounds and missing values may hide
    // what its mean really is.
    let did_less = matches!(bound, Bound::Relative { .. }) && lower.did_less_than(higher, metric);
    if did_less {
        found += &format!("; {} did not finish, and so sent less", count(lower.unfinished, "run"));
    }
    let is_order_known = lower.sample.can_be_called_below(higher.sample, metric);
    CheckOutcome::new(holds && !did_less && is_order_known, found)
}

/// Tests a metric whose values are words, such as `exit_reason`. The `expected` word must be more
/// common among the runs than any other word, and than having no value.
fn judge_word(sample: &Sample, expected: &str, runs: usize) -> CheckOutcome {
    let Some(&(commonest, its_runs)) = sample.words.first() else {
        return CheckOutcome::failed("no run has a value");
    };
    let is_tied = sample.words.get(1).is_some_and(|&(_, next_runs)| next_runs == its_runs);
    let counts = Vec::from_iter(sample.words.iter().map(|(word, n)| format!("{word} in {n}")));
    let found = format!("{} of {}", counts.join(", "), count(runs, "run"));
    CheckOutcome::new(commonest == expected && !is_tied && its_runs > sample.gaps, found)
}

/// An alternative's sample, with the numbers of its runs and of those that did not finish.
fn side<'a>(sampler: Sampler, alternative: usize, sample: &'a Sample) -> Side<'a> {
    let runs = &sampler.group.cells[alternative];
    let flows = runs.iter().filter_map(|run| run.flow(sampler.flow));
    let unfinished = flows.filter(|flow| fell_short(sampler.group, flow)).count();
    Side { sample, runs: runs.len(), unfinished }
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
