//! The end of a report: the environment, the self-check, and how to get the results again.

use indexmap::{IndexMap, IndexSet};

use super::document::{Block, Table};
use super::notes::{self, Aspect};
use super::recipe;
use crate::names::shell_word;
use crate::report::load::experiment::{Experiment, cell_name};
use crate::report::wording::{count, number, some_of};
use crate::results::RunSummary;

/// The most items in a list. `export` and `report --format json` have them all.
const LISTED: usize = 200;

pub fn details(experiment: &Experiment) -> Vec<Block> {
    let mut blocks = vec![Block::Heading("Environment".into())];
    let variants = experiment.manifest.variants.iter();
    let variants = variants.map(|(name, settings)| vec![name.clone(), settings.clone()]).collect();
    blocks.push(Block::Table(Table::plain("", &["Variant", "Settings"], variants)));
    if experiment.origin.scenario.is_none() && experiment.runs().next().is_some() {
        blocks.push(Block::Table(machines(experiment)));
    }
    let hosts = notes::runs_by_host(experiment);
    if hosts.len() > 1 {
        let ran = |(host, runs)| format!("{host} ran {}.", some_of(runs, LISTED).join("; "));
        blocks.push(Block::List(hosts.into_iter().map(ran).collect()));
    }
    let paths = experiment.paths.iter().map(|path| path.display().to_string()).collect();
    blocks.push(Block::Text(format!("Read from {}.", some_of(paths, LISTED).join(", "))));
    if !experiment.origin.is_suite() {
        return blocks;
    }

    blocks.extend(self_check(experiment));
    if !experiment.missing.is_empty() {
        blocks.push(Block::Heading("Missing runs".into()));
        blocks.push(Block::List(some_of(notes::missing(experiment), LISTED)));
    }
    blocks.push(Block::Heading("Reproduce".into()));
    for command in experiment.commands.iter().filter(|command| !command.is_empty()) {
        let words: Vec<String> = command.iter().map(|word| shell_word(word)).collect();
        blocks.push(Block::Command(words.join(" ")));
    }
    let manifest = &experiment.manifest;
    if let Some(recipe) = &manifest.recipe {
        blocks.extend(recipe::blocks(manifest, recipe));
    }
    blocks.push(Block::Aside(format!(
        "Seed {}; SHA-256 of the inputs {}.",
        manifest.seed, manifest.inputs_sha256
    )));
    blocks
}

fn machines(experiment: &Experiment) -> Table {
    let mut machines: IndexMap<Vec<String>, usize> = IndexMap::new();
    for run in experiment.runs() {
        let environment = &run.summary.environment;
        let engines = environment.engines.values().map(|engine| format!("{engine:?}"));
        let engines: IndexSet<String> = engines.map(|engine| engine.to_lowercase()).collect();
        let cpu = match environment.cpus {
            0 => environment.cpu.clone(),
            cpus => format!("{cpus} × {}", environment.cpu),
        };
        let row = vec![
            environment.host.clone(),
            Aspect::Kernel.of(run) + if environment.vm { " in a VM" } else { "" },
            cpu,
            Aspect::Clock.of(run),
            Vec::from_iter(engines).join(", "),
            environment.version.clone(),
        ];
        *machines.entry(row).or_default() += 1;
    }
    let rows = machines.into_iter().map(|(row, runs)| [row, vec![runs.to_string()]].concat());
    let labels = ["Host", "Kernel", "CPU", "Clock", "Link engine", "Version", "Runs"];
    Table::plain("", &labels, rows.collect())
}

/// Every value that each sysctl had.
pub fn sysctls(experiment: &Experiment) -> Vec<Vec<String>> {
    const VALUES: usize = 4;
    let mut sysctls: IndexMap<&String, IndexSet<&String>> = IndexMap::new();
    for (name, value) in experiment.runs().flat_map(|run| run.summary.environment.sysctls.iter()) {
        sysctls.entry(name).or_default().insert(value);
    }
    let row = |(name, values): (&String, IndexSet<&String>)| {
        vec![name.clone(), some_of(values.into_iter().cloned().collect(), VALUES).join("; ")]
    };
    sysctls.into_iter().map(row).collect()
}

fn self_check(experiment: &Experiment) -> Vec<Block> {
    let summaries: Vec<&RunSummary> = experiment.runs().map(|run| &run.summary).collect();
    let passed = summaries.iter().filter(|summary| summary.valid).count();
    let mut text = format!("{passed} of {} passed.", count(summaries.len(), "run"));
    let repeated = summaries.iter().filter(|summary| summary.attempts > 1).count();
    if repeated > 0 {
        text += &format!(" {} had to be started more than once.", count(repeated, "run"));
    }
    let mut blocks = vec![Block::Heading("Self-check".into()), Block::Text(text)];

    let mut health: IndexMap<&String, Vec<f64>> = IndexMap::new();
    for (name, value) in summaries.iter().flat_map(|summary| &summary.health) {
        health.entry(name).or_default().push(*value);
    }
    let row = |(name, mut values): (&String, Vec<f64>)| {
        values.sort_by(f64::total_cmp);
        vec![name.clone(), number(values[values.len() / 2]), number(values[values.len() - 1])]
    };
    if !health.is_empty() {
        let rows = health.into_iter().map(row).collect();
        blocks.push(Block::Table(Table::plain("", &["Measure", "Median", "Highest"], rows)));
    }

    // For each kind of warning: an example, and the cell and repetition of each run that had one.
    type Runs = IndexSet<(String, u32)>;
    let mut kinds: IndexMap<String, (&String, Runs)> = IndexMap::new();
    for (group, alternative, runs) in experiment.cells() {
        for run in runs {
            for (kind, warning) in notes::kinds_of_warning(&run.summary) {
                let flaw = run.flaw().map_or(String::new(), |flaw| format!(", {flaw}"));
                let cell = cell_name(alternative, &group.label()) + &flaw;
                let (_, warned_runs) = kinds.entry(kind).or_insert((warning, IndexSet::new()));
                warned_runs.insert((cell, run.summary.repetition));
            }
        }
    }
    let line = |(example, runs): (&String, IndexSet<(String, u32)>)| {
        const CELLS: usize = 12;
        let like = if runs.len() > 1 { ", or the like," } else { "" };
        let cells = some_of(notes::name_runs(runs.into_iter()), CELLS).join("; ");
        format!("\"{example}\"{like} in {cells}.")
    };
    let warnings: Vec<String> = kinds.into_values().map(line).collect();
    if !warnings.is_empty() {
        blocks.push(Block::List(some_of(warnings, LISTED)));
    }
    blocks
}
