//! One experiment's part of a report.

use super::document::Block;
use super::exploring::Explored;
use super::scenario::scenario;
use super::{caveats, connections, drift, leads, notes, observed, tables};
use crate::metric::Metric;
use crate::report::analysis::compare::Comparison;
use crate::report::analysis::expect::{self, Check, CheckStatus, InvalidRuns};
use crate::report::analysis::exploration::Exploration;
use crate::report::load::experiment::Experiment;
use crate::report::wording::{count, some_of};

#[derive(Debug)]
pub struct Section {
    /// The experiment's name, made unique in its report.
    pub title: String,
    pub experiment: Experiment,
    pub scenario: String,
    /// The metrics that were chosen, if any were.
    pub columns: Vec<&'static Metric>,
    pub comparison: Comparison,
    pub exploration: Option<Exploration>,
    pub checks: Vec<Check>,
    pub notes: Vec<String>,
}

impl Section {
    pub fn new(
        title: String,
        experiment: Experiment,
        baseline: usize,
        columns: &[&'static Metric],
        invalid: InvalidRuns,
    ) -> Self {
        let comparison = Comparison::new(&experiment, baseline, columns);
        let mut notes = notes::notes(&experiment);
        notes.splice(..0, observed::notes(&experiment, &comparison));
        notes.extend(caveats::caveats(&experiment, &comparison));
        notes.extend(leads::never_written(&experiment));
        notes.extend(drift::note(&experiment));
        notes.extend(tables::advice(&experiment, &comparison));
        let absent = absent_columns(columns, &comparison);
        // The default columns of a capture or a log need no such note, since its reader has remarks
        // on what it lacks.
        let has_own_remarks = experiment.origin.has_connections
            && columns.iter().map(|metric| metric.name).eq(&experiment.manifest.columns);
        if !absent.is_empty() && !has_own_remarks && experiment.runs().next().is_some() {
            notes.push(format!("No flow has a value for {}.", absent.join(", ")));
        }
        let exploration = Exploration::new(&experiment, &comparison);
        if let Some(exploration) = &exploration {
            notes.extend(
                Explored { experiment: &experiment, comparison: &comparison, exploration }.notes(),
            );
        }
        let scenario = scenario(&experiment);
        let checks = expect::check(&experiment, invalid);
        let columns = columns.to_vec();
        Self { title, experiment, scenario, columns, comparison, exploration, checks, notes }
    }

    /// The chosen metrics for which no flow has a value.
    pub fn absent_columns(&self) -> Vec<&'static str> {
        absent_columns(&self.columns, &self.comparison)
    }

    pub fn explored(&self) -> Option<Explored<'_>> {
        let Self { experiment, comparison, exploration, .. } = self;
        Some(Explored { experiment, comparison, exploration: exploration.as_ref()? })
    }

    /// The verdicts in words.
    pub fn sentences(&self) -> Vec<String> {
        if self.experiment.origin.has_connections {
            return connections::explanations(&self.experiment);
        }
        if let Some(explored) = self.explored() {
            return explored.findings();
        }
        let mut sentences = leads::sentences(&self.experiment, &self.comparison);
        sentences.extend(tables::findings(&self.experiment, &self.comparison));
        sentences
    }

    /// All that a terminal shows.
    pub fn brief(&self) -> Vec<Block> {
        [self.opening(), self.tables(), self.findings()].into_iter().flatten().collect()
    }

    /// The title, and what the experiment is.
    pub fn opening(&self) -> Vec<Block> {
        let mut blocks = vec![Block::Title(self.title.clone())];
        if let Some(description) = &self.experiment.manifest.description {
            blocks.push(Block::Text(description.trim().to_owned()));
        }
        if !self.scenario.is_empty() {
            blocks.push(Block::Text(self.scenario.trim().to_owned()));
        }
        blocks
    }

    pub fn tables(&self) -> Vec<Block> {
        let Self { experiment, comparison, .. } = self;
        if comparison.flows.is_empty() {
            let runs = count(experiment.runs().count(), "run");
            return vec![Block::Text(format!("{runs}, and nothing measured to compare."))];
        }
        if experiment.origin.has_connections {
            return connections::tables(experiment, &self.columns);
        }
        if let Some(explored) = self.explored() {
            return explored.tables();
        }
        let table = |flow| Block::Table(tables::flow_table(experiment, comparison.baseline, flow));
        let legend = Block::Aside(tables::legend(experiment, comparison));
        let real = experiment.manifest.observed.as_ref().map(observed::table);
        real.into_iter().chain(comparison.flows.iter().map(table)).chain([legend]).collect()
    }

    /// The verdicts in words, the notes and the expectations.
    pub fn findings(&self) -> Vec<Block> {
        /// The most checks of one status that are spelled out.
        const LISTED: usize = 12;
        let findings = self.sentences();
        let mut blocks = Vec::new();
        if !findings.is_empty() {
            blocks.push(Block::List(findings));
        }
        if !self.notes.is_empty() {
            blocks.push(Block::Notes(self.notes.clone()));
        }
        let (mut counts, mut lines) = (Vec::new(), Vec::new());
        for (status, word) in [
            (CheckStatus::Failed, "FAILED"),
            (CheckStatus::NotChecked, "not checked"),
            (CheckStatus::Passed, "passed"),
        ] {
            let checks = self.checks.iter().filter(|check| check.status == status);
            let checks: Vec<_> = checks.map(|c| format!("{word}: {}", c.sentence())).collect();
            if !checks.is_empty() {
                counts.push(format!("{} {word}", checks.len()));
            }
            lines.extend(some_of(checks, LISTED));
        }
        if !lines.is_empty() {
            blocks.push(Block::Text(format!("Expectations: {}.", counts.join(", "))));
            blocks.push(Block::List(lines));
        }
        blocks
    }
}

fn absent_columns(columns: &[&'static Metric], comparison: &Comparison) -> Vec<&'static str> {
    let shown = comparison.flows.iter().flat_map(|flow| &flow.metrics);
    let names = columns.iter().map(|metric| metric.name);
    names.filter(|&name| shown.clone().all(|measure| measure.name != name)).collect()
}
