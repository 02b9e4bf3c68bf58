//! The reasons for which `--fail-on` fails.
//!
//! A gate that cannot tell must not pass. So it also fails on runs that are missing or invalid, on
//! values that have gone, and where there were too few runs for the verdict that it waits for.

use super::changes;
use super::section::Section;
use super::tables::in_sentence;
use crate::metric::Better;
use crate::report::analysis::change::Verdict;
use crate::report::analysis::compare::{FlowComparison, Row};
use crate::report::analysis::expect::InvalidRuns;
use crate::report::load::conditions;
use crate::report::load::experiment::{Experiment, Subject, cell_name};
use crate::report::wording::{count, series};

pub struct Gate<'a> {
    /// The verdicts that fail it.
    pub verdicts: &'a [Verdict],
    pub invalid: InvalidRuns,
}

impl Gate<'_> {
    /// A line for each reason to fail.
    pub fn failures(&self, sections: &[Section]) -> Vec<String> {
        let compares_folders = sections.iter().any(|it| it.experiment.subject == Subject::Folders);
        let mut failures = Vec::new();
        for section in sections {
            let Section { title, experiment, .. } = section;
            let mut reasons = self.doubts(experiment);
            if compares_folders && experiment.subject != Subject::Folders {
                reasons.push(format!("only {} has it", experiment.paths[0].display()));
            } else if section.explored().is_some() {
                reasons.extend(self.on_drawn_paths(section));
            } else {
                reasons.extend(self.in_tables(section));
            }
            failures.extend(reasons.into_iter().map(|reason| format!("{title}: {reason}")));
        }
        failures
    }

    /// What keeps the runs from showing anything.
    fn doubts(&self, experiment: &Experiment) -> Vec<String> {
        let mut reasons = Vec::new();
        if let [oldest, .., newest] = &experiment.sides[..] {
            let mut parts = conditions::obstacles(&oldest.manifest, &newest.manifest);
            parts.retain(|part| ["flows", "network"].contains(part));
            if !parts.is_empty() {
                let parts = series(&Vec::from_iter(parts.into_iter().map(String::from)));
                reasons
                    .push(format!("the folders do not have the same {parts}; store a new result"));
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

    fn in_tables(&self, section: &Section) -> Vec<String> {
        let Section { experiment, comparison, .. } = section;
        if experiment.alternatives.len() < 2 {
            return vec![
                "there is nothing to compare it with; name the old result's folder first".into(),
            ];
        }
        let mut reasons = Vec::new();
        for flow in &comparison.flows {
            for rows in flow.rows.chunk_by(|a, b| a.group == b.group) {
                let baseline = &rows[comparison.baseline];
                for row in rows.iter().filter(|row| row.alternative != comparison.baseline) {
                    let in_column = |column| self.in_cell(section, flow, column, [row, baseline]);
                    reasons.extend((0..flow.metrics.len()).filter_map(in_column));
                }
            }
        }
        let fewest =
            experiment.cells().map(|(_, _, runs)| runs.len()).filter(|&runs| runs > 0).min();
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

    fn in_cell(
        &self,
        section: &Section,
        flow: &FlowComparison,
        column: usize,
        [row, baseline]: [&Row; 2],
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

        if let Some(change) = row.entries[column].change {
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
        let lacking = |row: &Row| {
            let sample = &row.entries[column].sample;
            sample.gaps + sample.partial + sample.bounds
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
        if baseline.entries[column].moments.is_none()
            && row.entries[column].moments.is_some()
            && metric.is_own()
        {
            return Some(format!("{other} has no value for {what}, with which to compare {cell}"));
        }
        None
    }

    fn on_drawn_paths(&self, section: &Section) -> Vec<String> {
        let Some(explored) = section.explored() else { return Vec::new() };
        let exploration = explored.exploration;
        let mut reasons = Vec::new();
        if exploration.tallies.is_empty() {
            reasons.push("no column has a verdict; choose others".to_owned());
        }
        for (place, tally) in exploration.tallies.iter().enumerate() {
            let (sender, what) = (explored.sender(tally), in_sentence(explored.measure(tally)));
            if self.verdicts.contains(&tally.verdict) {
                reasons.push(format!(
                    "over all paths, {sender} is {} in {what}",
                    tally.verdict.word()
                ));
            } else if self.verdicts.contains(&Verdict::Worse) {
                let mut suspects = exploration.suspects.iter().filter(|it| it.tally == place);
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
