//! What a reader must know before trusting a table: missing runs, disturbances and unlike
//! conditions.

use std::collections::BTreeSet;

use indexmap::{IndexMap, IndexSet};

use crate::congestion::Stack;
use crate::report::load::conditions::{
    self, Conditions, Difference, IMAGE, INPUTS, KERNEL, RELEASE,
};
use crate::report::load::experiment::{
    Experiment, Platform, Run, Subject, cell_name, is_unfinished, label,
};
use crate::report::wording::{count, ranges, series, some_of, the_flows};
use crate::results::RunSummary;
use crate::target::Clock;

/// How many items a note lists. The details of a report have more.
pub const LISTED: usize = 6;

pub fn notes(experiment: &Experiment) -> Vec<String> {
    let mut notes = Vec::from_iter(unlike_platforms(experiment));
    notes.extend(experiment.remarks.iter().cloned());
    let runs = experiment.runs().count();
    if !experiment.missing.is_empty() {
        notes.push(format!(
            "Missing {} of {}: {}.",
            experiment.missing.len(),
            count(runs + experiment.missing.len(), "run"),
            some_of(missing(experiment), LISTED).join("; ")
        ));
    }
    if experiment.duplicates > 0 {
        let copies = count(experiment.duplicates, "duplicate run");
        notes.push(format!("Left out {copies}: a run that several inputs hold counts once."));
    }
    notes.extend(warnings(experiment));
    let unfinished = experiment.runs().flat_map(|run| &run.summary.flows);
    let unfinished = unfinished.filter(|flow| is_unfinished(flow)).count();
    if unfinished > 0 {
        notes.push(format!(
            "{} did not finish. Each counts with the time that it had, so a completion time \
             marked ≥ is a lower bound and is never called the shorter one. Raise `duration`, \
             or the flow's `stop`.",
            count(unfinished, "flow")
        ));
    }
    if experiment
        .runs()
        .flat_map(|run| &run.summary.flows)
        .any(|flow| !flow.metrics.at_least.is_empty())
    {
        notes.push(
            "Some requests were cut off by the end of their flow. Where they decide a mean or a \
             percentile, it is marked ≥ as a lower bound, and is never called the shorter one."
                .to_owned(),
        );
    }
    notes.extend(return_drops(experiment));
    notes.extend(unlike_defaults(experiment));
    notes.extend(hosts(experiment));
    notes.extend(unlike_aspects(experiment));
    notes.extend(clocks(experiment));
    notes
}

/// Notes on the aspects in which the runs differ, where the tables do not already show that.
fn unlike_aspects(experiment: &Experiment) -> Vec<String> {
    let by_alternative = experiment
        .cells()
        .flat_map(|(_, alternative, runs)| runs.iter().map(move |run| (alternative, run)));
    let is_unplanned = experiment.origin.is_unplanned;
    let mixes = mixes(experiment);
    let mut notes = differences(by_alternative, |aspect| match aspect {
        // The user chose the kernels of guests, and the table shows them. Other kernels are
        // whichever the machines had.
        Aspect::Kernel => is_unplanned || !experiment.runs().all(|run| run.summary.environment.vm),
        Aspect::CongestionControl if mixes.is_some() => false,
        // Only a difference within a group counts. A sweep may change the algorithm from point to
        // point, but rows of different points are not compared.
        Aspect::CongestionControl => experiment.groups.iter().any(|group| {
            let runs = group.cells.iter().flatten();
            runs.map(|run| aspect.of(run)).collect::<BTreeSet<_>>().len() > 1
        }),
        Aspect::Processor => {
            experiment.runs().any(|run| run.summary.environment.clock == Clock::Real)
        }
        Aspect::Clock | Aspect::Version => is_unplanned,
    });
    notes.extend(mixes);
    notes
}

/// Notes on what the ideal and the virtual clock leave out, if the runs used them.
fn clocks(experiment: &Experiment) -> Vec<String> {
    let mut notes = Vec::new();
    let uses = |clock| experiment.runs().any(|run| run.summary.environment.clock == clock);
    let causes = if !experiment.manifest.drawn_links.is_empty() {
        "their seed (loss, jitter, start offsets) and the path that each draws"
    } else if experiment.manifest.spread > 0.0 {
        "their seed (loss, jitter, start offsets) and the spread"
    } else {
        "their seed (loss, jitter, start offsets)"
    };
    if uses(Clock::Ideal) {
        notes.push(format!(
            "The ideal clock leaves out CPU limits and the noise of a real machine. Repetitions \
             differ only through {causes}."
        ));
    }
    if uses(Clock::Virtual) {
        notes.push(format!(
            "On the virtual clock, repetitions differ only through {causes}. The intervals cover \
             that, and not the noise of a real machine."
        ));
    }
    notes
}

/// The note that says which flow ran which congestion control. It is given if the variants differ
/// in that, and the flows of some variant ran more than one.
fn mixes(experiment: &Experiment) -> Option<String> {
    fn flows_by_algorithm(run: &Run) -> IndexMap<&str, Vec<String>> {
        let mut flows: IndexMap<&str, Vec<String>> = IndexMap::new();
        for flow in &run.summary.flows {
            if let Some(algorithm) = &flow.cc {
                flows.entry(algorithm).or_default().push(flow.flow.clone());
            }
        }
        flows
    }
    let phrase = |(algorithm, flows): (&&str, &Vec<String>)| {
        format!("{} ran {algorithm}", the_flows(flows.clone(), LISTED))
    };
    experiment.groups.iter().find_map(|group| {
        let cells = experiment.alternatives.iter().zip(&group.cells);
        let cells = Vec::from_iter(
            cells.filter_map(|(name, runs)| Some((name, flows_by_algorithm(runs.first()?)))),
        );
        let differ = cells.windows(2).any(|pair| pair[0].1 != pair[1].1);
        if !differ || cells.iter().all(|(_, flows)| flows.len() < 2) {
            return None;
        }
        let sentences = cells.iter().filter(|(_, flows)| !flows.is_empty()).map(|(name, flows)| {
            let phrases = series(&Vec::from_iter(flows.iter().map(phrase)));
            format!("In the variant {}, {phrases}.", cell_name(name, &group.label()))
        });
        let sentences = some_of(sentences.collect(), LISTED).join(" ");
        Some(format!("The congestion control differs. {sentences}"))
    })
}

/// The note that the compared stacks also differ in their default start-up.
fn unlike_defaults(experiment: &Experiment) -> Option<String> {
    let plain_cubic_on = |stacks: &[Stack]| {
        let flows = experiment.runs().flat_map(|run| &run.summary.flows).filter(|flow| {
            let is_plain = flow.slow_start.as_deref().is_none_or(|name| name == "none");
            let is_on = stacks.iter().any(|stack| flow.stack == Some(stack.to_string()));
            is_plain && is_on && flow.cc.as_deref() == Some("cubic")
        });
        flows.map(|flow| &flow.flow).collect::<BTreeSet<_>>()
    };
    let ours = plain_cubic_on(&[Stack::Userspace, Stack::Quic]);
    if plain_cubic_on(&[Stack::Kernel]).is_disjoint(&ours) {
        return None;
    }
    Some(
        "With no `slow_start`, Linux's CUBIC starts with HyStart, and the other stacks with standard \
         slow start. To compare the stacks alone, give them the same `slow_start`."
            .to_owned(),
    )
}

/// A note on all that differs between the experiment's platforms. The tables name only enough to
/// tell them apart.
fn unlike_platforms(experiment: &Experiment) -> Option<String> {
    if experiment.subject == Subject::Folders {
        return unlike_folders(experiment);
    }
    let platforms = &experiment.platforms;
    let all: Vec<Conditions> = platforms.iter().map(|one| one.conditions.clone()).collect();
    let mut differences = conditions::differences(&all);
    if platforms.first()?.bare_kernel().is_some() {
        // The tables name the kernels already.
        differences.retain(|one| ![KERNEL, RELEASE, IMAGE].contains(&one.name.as_str()));
    }
    // With no difference there is no note. The hash of the inputs is always the last difference.
    let last = differences.last()?;
    let hash = if last.name == INPUTS {
        " `inputs` is a hash of the experiment's files and of how they were run."
    } else {
        ""
    };
    let place = |platform: &Platform| {
        if let Some(kernel) = platform.bare_kernel() {
            return kernel.to_owned();
        }
        let paths = platform.paths.iter().map(|path| path.display().to_string()).collect();
        some_of(paths, LISTED).join(", ")
    };
    let places: Vec<String> = platforms.iter().map(place).collect();
    let opening = match platforms.first()?.bare_kernel() {
        Some(_) => "The runs of the kernels had other settings.",
        None => "Unlike runs are shown apart.",
    };
    Some(format!("{opening} {}{hash}", contrast(&differences, &places)))
}

fn unlike_folders(experiment: &Experiment) -> Option<String> {
    let conditions = |side: &Experiment| Some(side.platforms.first()?.conditions.clone());
    let all = experiment.compared_folders.iter().map(conditions).collect::<Option<Vec<_>>>()?;
    let differences = conditions::differences(&all);
    let opening = "Each variant is compared with itself in the other folder.";
    if differences.is_empty() {
        return Some(format!("{opening} Nothing that testbed records differs between them."));
    }
    Some(format!("{opening} {}", contrast(&differences, &experiment.alternatives)))
}

/// The differences as a sentence, such as `They differ in clock (real in a; virtual in b).`
/// `places` has a name, such as `a`, for each of the conditions that were compared.
pub fn contrast(differences: &[Difference], places: &[String]) -> String {
    let phrase = |difference: &Difference| {
        let known = (0..places.len()).filter(|&index| difference.values[index].is_some());
        let values: IndexSet<String> = known
            .map(|index| format!("{} in {}", difference.shown(index), places[index]))
            .collect();
        format!("{} ({})", difference.name, some_of(Vec::from_iter(values), LISTED).join("; "))
    };
    // A node's setting may differ anew at each point, and one example will do.
    let mut names = IndexSet::new();
    let phrases = differences.iter().filter(|one| names.insert(&one.name)).map(phrase).collect();
    format!("They differ in {}.", some_of(phrases, 2 * LISTED).join(", "))
}

/// The missing runs, a cell at a time.
pub fn missing(experiment: &Experiment) -> Vec<String> {
    name_runs(experiment.missing.iter().map(|run| {
        let inputs = run.inputs.iter().map(|hash| (INPUTS, conditions::short(hash)));
        let kernel = inputs.chain(run.kernel.iter().map(|kernel| (KERNEL, kernel.as_str())));
        let point = run.point.iter().map(|(key, value)| (key.as_str(), value.as_str()));
        (cell_name(&run.variant, &label(kernel.chain(point))), run.repetition)
    }))
}

/// Each host with the runs that it made, a cell at a time.
pub fn runs_by_host(experiment: &Experiment) -> IndexMap<&str, Vec<String>> {
    let mut hosts: IndexMap<&str, Vec<(String, u32)>> = IndexMap::new();
    for (group, alternative, runs) in experiment.cells() {
        let cell = cell_name(alternative, &group.label());
        for Run { summary, .. } in runs {
            let runs = hosts.entry(&summary.environment.host).or_default();
            runs.push((cell.clone(), summary.repetition));
        }
    }
    hosts.into_iter().map(|(host, runs)| (host, name_runs(runs.into_iter()))).collect()
}

/// Names runs that are given by their cell and repetition, as in `cubic (repetitions 1-3, 5)`.
pub fn name_runs(runs: impl Iterator<Item = (String, u32)>) -> Vec<String> {
    let mut cells: IndexMap<String, Vec<u32>> = IndexMap::new();
    for (cell, repetition) in runs {
        cells.entry(cell).or_default().push(repetition);
    }
    let name = |(cell, repetitions): (String, Vec<u32>)| {
        let plural = if repetitions.len() > 1 { "s" } else { "" };
        format!("{cell} (repetition{plural} {})", ranges(&repetitions))
    };
    cells.into_iter().map(name).collect()
}

/// Each warning with its kind. If no kind was stored, the text without its numbers stands for it.
pub fn kinds_of_warning(summary: &RunSummary) -> impl Iterator<Item = (String, &String)> {
    summary.warnings.iter().enumerate().map(|(n, warning)| {
        let words = || warning.replace(|c: char| c.is_ascii_digit() || c == '.', "");
        (summary.warning_kinds.get(n).cloned().unwrap_or_else(words), warning)
    })
}

fn warnings(experiment: &Experiment) -> Vec<String> {
    const QUOTED: usize = 3;
    let (clean, flawed): (Vec<&Run>, Vec<&Run>) =
        experiment.runs().partition(|run| run.summary.valid);
    let warned: Vec<&Run> = clean.into_iter().filter(|r| !r.summary.warnings.is_empty()).collect();
    let quote = |runs: &[&Run]| {
        // One example stands for each kind.
        let mut kinds: IndexMap<String, String> = IndexMap::new();
        for (kind, warning) in runs.iter().flat_map(|run| kinds_of_warning(&run.summary)) {
            kinds.entry(kind).or_insert_with(|| format!("\"{warning}\""));
        }
        let example = if runs.len() > 1 { ", such as" } else { ":" };
        format!("{example} {}", some_of(kinds.into_values().collect(), QUOTED).join(", "))
    };
    let mut notes = Vec::new();
    if !flawed.is_empty() {
        let runs = count(flawed.len(), "run");
        let reasons = quote(&flawed);
        notes.push(format!("The estimates include {runs} that failed the self-check{reasons}."));
    }
    if !warned.is_empty() {
        notes.push(format!(
            "{} passed with warnings{}.",
            count(warned.len(), "run"),
            quote(&warned)
        ));
    }
    notes
}

fn return_drops(experiment: &Experiment) -> Option<String> {
    let mut phrases = Vec::new();
    for flow in experiment.flows() {
        let most = experiment.most_return_drops(&flow.flow);
        if most > 0 {
            let packets = count(most as usize, "packet");
            phrases.push(format!("up to {packets} in a run for {}", flow.flow));
        }
    }
    if phrases.is_empty() {
        return None;
    }
    Some(format!(
        "Queues on the way back, which ACKs and replies take, dropped {}. The column \
         `return_drops` counts them.",
        some_of(phrases, LISTED).join(", ")
    ))
}

fn hosts(experiment: &Experiment) -> Vec<String> {
    let hosts = runs_by_host(experiment);
    if hosts.len() < 2 {
        return Vec::new();
    }
    let ran = |(host, runs)| format!("Host {host} ran {}.", some_of(runs, LISTED).join("; "));
    let mut notes = some_of(hosts.into_iter().map(ran).collect(), LISTED);
    let confounded = experiment.groups.iter().any(|group| {
        let cells = group.cells.iter().filter(|runs| !runs.is_empty());
        let hosts: BTreeSet<BTreeSet<&String>> = cells
            .map(|runs| runs.iter().map(|run| &run.summary.environment.host).collect())
            .collect();
        hosts.len() > 1
    });
    if confounded {
        notes.push(
            "Rows that are compared ran on different hosts, so a change may be the host's.".into(),
        );
    }
    notes
}

/// A way in which runs can be unlike each other.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Aspect {
    Kernel,
    CongestionControl,
    Processor,
    Clock,
    Version,
}

impl Aspect {
    pub fn of(self, run: &Run) -> String {
        let environment = &run.summary.environment;
        match self {
            Self::Kernel if environment.kernel_release.is_empty() => run.summary.kernel.clone(),
            Self::Kernel => environment.kernel_release.clone(),
            Self::CongestionControl => {
                let flows = run.summary.flows.iter();
                let names: BTreeSet<&str> = flows.filter_map(|flow| flow.cc.as_deref()).collect();
                Vec::from_iter(names).join(" with ")
            }
            Self::Processor => environment.cpu.clone(),
            Self::Clock => conditions::word(&environment.clock),
            Self::Version => environment.version.clone(),
        }
    }
}

/// A note for each wanted aspect in which the runs differ. Each run comes with the name of its
/// owner, such as its variant, and the note says which owners had which value.
pub fn differences<'a>(
    runs: impl Iterator<Item = (&'a str, &'a Run)>,
    wanted: impl Fn(Aspect) -> bool,
) -> Vec<String> {
    let runs: Vec<_> = runs.collect();
    let aspects = [
        (Aspect::Kernel, "kernel"),
        (Aspect::CongestionControl, "congestion control"),
        (Aspect::Processor, "processor"),
        (Aspect::Clock, "clock"),
        (Aspect::Version, "program's version"),
    ];
    let mut notes = Vec::new();
    for (aspect, name) in aspects.into_iter().filter(|(aspect, _)| wanted(*aspect)) {
        let mut owners: IndexMap<String, IndexSet<&str>> = IndexMap::new();
        for (owner, run) in &runs {
            owners.entry(aspect.of(run)).or_default().insert(owner);
        }
        owners.shift_remove("");
        // Rows that are named `cubic` and `bbr` already say in what they differ.
        let names_say_it = aspect == Aspect::CongestionControl
            && owners.iter().all(|(value, owners)| owners.iter().all(|owner| owner == value));
        if owners.len() < 2 || names_say_it {
            continue;
        }
        let mut phrases = Vec::new();
        for (value, owners) in owners {
            let quoted = owners.into_iter().map(|owner| format!("`{owner}`")).collect();
            phrases.push(format!("{} had {value}", some_of(quoted, LISTED).join(", ")));
        }
        notes.push(format!("The {name} differs: {}.", some_of(phrases, LISTED).join("; ")));
    }
    notes
}
