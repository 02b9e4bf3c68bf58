//! The reasons for which `--fail-on` fails. That option makes a report a gate, such as for CI.
//!
//! A gate that cannot tell must not pass. So it also fails on runs that are missing or invalid, on
//! values that the baseline has and another cell lacks, and if there were too few runs to reach a
//! verdict.

use super::section::Section;
use super::tables::in_sentence;
use super::{changes, leads};
use crate::metric::Better;
use crate::report::analysis::change::Verdict;
use crate::report::analysis::compare::{ComparisonRow, FlowComparison};
use crate::report::analysis::expect::InvalidRuns;
use crate::report::load::conditions;
use crate::report::load::experiment::{Experiment, Subject, cell_name};
use crate::report::wording::{count, series};

pub struct Gate<'a> {
    /// The verdicts that fail the gate.
    pub verdicts: &'a [Verdict],
    pub invalid: InvalidRuns,
    /// The user named several paths. Each experiment must then be in more than one of them, or be
    /// made of shards.
    pub has_several_paths: bool,
}

impl Gate<'_> {
    /// A line for each reason to fail.
    pub fn failures(&self, sections: &[Section]) -> Vec<String> {
        let mut failures = Vec::new();
        for section in sections {
            let Section { title, experiment, .. } = section;
            let mut reasons = self.doubts(experiment);
            match self.obstacle(experiment) {
                Some(reason) => reasons.push(reason),
                None => reasons.extend(self.judge(section)),
            }
            failures.extend(reasons.into_iter().map(|reason| format!("{title}: {reason}")));
        }
        failures
    }

    /// The reasons not to trust the runs: they are missing, invalid or of different experiments.
    fn doubts(&self, experiment: &Experiment) -> Vec<String> {
        let mut reasons = Vec::new();
        for pair in experiment.compared_folders.windows(2) {
            let parts = changed_parts(&pair[0], &pair[1]);
            if !parts.is_empty() {
                reasons
                    .push(format!("the folders differ in {}; store a new result", series(&parts)));
            }
        }
        if !experiment.missing.is_empty() {
            reasons.push(format!("it lacks {}", count(experiment.missing.len(), "run")));
        }
        for (group, alternative, runs) in experiment.cells() {
            let cell = cell_name(alternative, &group.label());
            let flawed = runs.iter().filter(|run| !run.summary.valid);
            let (disturbed, invalid): (Vec<_>, Vec<_>) =
                flawed.partition(|run| run.summary.disturbed);
            if runs.is_empty() {
                if experiment.missing.is_empty() {
                    reasons.push(format!("{cell} has no run"));
                }
            } else if self.invalid == InvalidRuns::Fail
                && (!invalid.is_empty() || disturbed.len() == runs.len())
            {
                let failed = invalid.len() + disturbed.len();
                reasons.push(format!(
                    "{failed} of {} of {cell} failed the self-check, which only --allow-invalid accepts",
                    count(runs.len(), "run")
                ));
            }
        }
        reasons
    }

    /// Why the tables do not hold the comparison that the user must have meant, if they do not.
    fn obstacle(&self, experiment: &Experiment) -> Option<String> {
        if self.has_several_paths
            && experiment.subject != Subject::Folders
            && !experiment.is_sharded()
        {
            return Some(format!("only {} has it", experiment.paths[0].display()));
        }
        if experiment.alternatives.len() < 2 {
            return Some(
                "there is nothing to compare it with; name the old result's folder first".into(),
            );
        }
        if experiment.subject == Subject::Variants && experiment.platforms.len() > 1 {
            return Some(
                "it has several variants, so its kernels or conditions are not compared; give each a \
                 folder, and name those"
                    .into(),
            );
        }
        None
    }

    /// The reasons to fail that the section's tables give.
    fn judge(&self, section: &Section) -> Vec<String> {
        let Section { experiment, comparison, .. } = section;
        let mut reasons = leads::never_written(experiment);
        for name in section.absent_columns() {
            reasons.push(format!("no flow has a value for {name}"));
        }
        for flow in &comparison.flows {
            for rows in flow.rows.chunk_by(|a, b| a.group == b.group) {
                let baseline = &rows[comparison.baseline];
                for row in rows.iter().filter(|row| row.alternative != comparison.baseline) {
                    let in_column = |column| self.in_cell(section, flow, column, [row, baseline]);
                    reasons.extend((0..flow.metrics.len()).filter_map(in_column));
                }
            }
        }
        if section.explored().is_some() {
            reasons.extend(self.on_drawn_paths(section));
            return reasons;
        }
        let fewest =
            experiment.cells().map(|(_, _, runs)| runs.len()).filter(|&runs| runs > 0).min();
        // The verdict `same` takes three runs, however few comparisons there are.
        let needed = comparison.runs_needed().max(3);
        if comparison.changes().all(|change| change.leaning.is_none()) {
            reasons.push("no column has a verdict; choose others, or give a command's numbers under `metrics`".into());
        } else if fewest.is_some_and(|runs| runs < needed) {
            reasons.push(format!(
                "a verdict takes {needed} runs of each, so none could have been reached; use \
                 `--repetitions {needed}`, or fewer columns"
            ));
        }
        reasons
    }

    /// The reason to fail, if there is one, in one column of `row` against the `baseline` row.
    fn in_cell(
        &self,
        section: &Section,
        flow: &FlowComparison,
        column: usize,
        [row, baseline]: [&ComparisonRow; 2],
    ) -> Option<String> {
        let Section { experiment, .. } = section;
        let metric = flow.metrics[column];
        if metric.better == Better::Neither || row.runs == 0 || baseline.runs == 0 {
            return None;
        }
        let cell = cell_name(
            &experiment.alternatives[row.alternative],
            &experiment.groups[row.group].label(),
        );
        let other = &experiment.alternatives[baseline.alternative];
        let what = format!("{} of {}", in_sentence(metric), flow.flows.name);

        if let Some(change) = row.estimates[column].change {
            let size = changes::change(&change);
            if let Some(verdict) = change.verdict.filter(|verdict| self.verdicts.contains(verdict))
            {
                return Some(format!(
                    "{cell} against {other} is {} in {what} ({size})",
                    verdict.word()
                ));
            }
            if let Some(verdict) =
                change.unconfirmed.filter(|verdict| self.verdicts.contains(verdict))
            {
                return Some(format!(
                    "{cell} against {other} looks {} in {what} ({size}), and more runs must settle it",
                    verdict.word()
                ));
            }
        }
        // A run with no full value is taken to have gone badly. So a row is worse if a greater
        // share of its runs lack one.
        let lacking = |row: &ComparisonRow| {
            let sample = &row.estimates[column].sample;
            sample.gaps + sample.partial + sample.lower_bounds
        };
        if self.verdicts.contains(&Verdict::Worse)
            && lacking(row) * baseline.runs > lacking(baseline) * row.runs
        {
            return Some(format!(
                "{cell} has no full value for {what} in {} of {}, which is more often than {other}",
                lacking(row).min(row.runs),
                count(row.runs, "run")
            ));
        }
        if baseline.estimates[column].moments.is_none()
            && row.estimates[column].moments.is_some()
            && metric.is_own()
        {
            return Some(format!("{other} has no value for {what}, with which to compare {cell}"));
        }
        None
    }

    /// The reasons to fail that an exploration gives.
    fn on_drawn_paths(&self, section: &Section) -> Vec<String> {
        let Some(explored) = section.explored() else { return Vec::new() };
        let exploration = explored.exploration;
        let mut reasons = Vec::new();
        if exploration.tallies.is_empty() {
            reasons.push("no column has a verdict; choose others".to_owned());
        }
        for (index, tally) in exploration.tallies.iter().enumerate() {
            let (sender, what) = (explored.sender(tally), in_sentence(explored.measure(tally)));
            if self.verdicts.contains(&tally.verdict) {
                reasons.push(format!(
                    "over all paths, {sender} is {} in {what}",
                    tally.verdict.word()
                ));
            } else if self.verdicts.contains(&Verdict::Worse) {
                let mut suspects = exploration.suspects.iter().filter(|it| it.tally == index);
                if suspects.clone().any(|suspect| suspect.is_confirmed()) {
                    reasons.push(format!(
                        "{sender} is worse in {what} on a path that fresh seeds confirmed"
                    ));
                } else if suspects.any(|suspect| suspect.change().is_none()) {
                    reasons.push(format!(
                        "{sender} looks worse in {what} on a path that no fresh seed has checked"
                    ));
                }
            }
        }
        reasons
    }
}

/// The parts of an experiment that are not the same in two folders, apart from the variants.
fn changed_parts(old: &Experiment, new: &Experiment) -> Vec<String> {
    const KEYS: [&str; 7] =
        ["topology", "flows", "duration", "warm_up", "events", "sweep", "explore"];
    let mut parts = Vec::new();
    match (&old.manifest.recipe, &new.manifest.recipe) {
        (Some(old), Some(new)) => {
            let changed = KEYS.into_iter().filter(|key| old.entry(key) != new.entry(key));
            parts.extend(changed.map(|key| format!("`{key}`")));
        }
        _ => parts.extend(
            conditions::obstacles(&old.manifest, &new.manifest).into_iter().map(String::from),
        ),
    }
    let clock = |side: &Experiment| side.runs().next().map(|run| run.summary.environment.clock);
    if clock(old).zip(clock(new)).is_some_and(|(old, new)| old != new) {
        parts.push("the clock".to_owned());
    }
    parts
}
