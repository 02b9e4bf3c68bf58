//! The runs of one experiment, from however many folders, sorted into cells.
//!
//! - An *alternative* is one of the things that are compared. It is usually a variant, but can be a
//!   platform or a result folder; see [`Subject`].
//! - A [`Platform`] is a kernel, a clock and the other conditions that some runs have in common.
//! - A [`Group`] is one point of the sweep, on one platform. Alternatives are compared only within
//!   a group.
//! - A *cell* is the runs of one alternative in one group, and makes one row of a table.

use std::path::{Path, PathBuf};

use indexmap::{IndexMap, IndexSet};
use serde::Serialize;

use super::conditions::{self, Conditions, KERNEL};
use super::series::{Curves, Samples};
use crate::error::Result;
use crate::metric::{self, Better, Metric};
use crate::plan::{KindName, Point};
use crate::results::{FlowSummary, Manifest, RunSummary};

/// What a report must know about the kind of input that an experiment was read from.
#[derive(Clone, Debug, Default)]
pub struct Origin {
    /// The name of the files' format. A result folder has none.
    pub format: Option<&'static str>,
    /// What was measured, if the input does not know its path and its machine.
    pub scenario: Option<String>,
    /// The runs were not planned together, so the report points out every difference between their
    /// machines.
    pub is_unplanned: bool,
    /// The flows are the connections that a capture or a log happened to hold. They are never
    /// summed up as an aggregate.
    pub has_connections: bool,
}

impl Origin {
    /// Whether testbed planned and made the runs.
    pub fn is_suite(&self) -> bool {
        self.format.is_none()
    }
}

#[derive(Clone, Debug)]
pub struct Run {
    pub summary: RunSummary,
    /// The run's folder, or the file that it was read from.
    pub path: PathBuf,
    pub samples: Samples,
}

/// The flaw of a run during which the machine was busy or stalled.
pub const DISTURBED: &str = "disturbed";
/// The flaw of a run whose self-check found something that another attempt would meet again.
pub const INVALID: &str = "invalid";

impl Run {
    /// How the run failed its self-check, if it did.
    pub fn flaw(&self) -> Option<&'static str> {
        if self.summary.valid {
            None
        } else if self.summary.disturbed {
            Some(DISTURBED)
        } else {
            Some(INVALID)
        }
    }

    pub fn curves(&self, flow: &FlowSummary) -> Result<Curves> {
        self.samples.curves(&self.path, &self.summary, flow)
    }

    pub fn flow(&self, name: &str) -> Option<&FlowSummary> {
        self.summary.flows.iter().find(|flow| flow.flow == name)
    }
}

/// Whether a flow is a transfer on any stack, or a program with a sender's samples or an MSS.
pub fn is_tcp(flow: &FlowSummary) -> bool {
    flow.kind.is_transfer() || flow.files.sender.is_some() || flow.mss.is_some()
}

pub fn is_unfinished(flow: &FlowSummary) -> bool {
    is_tcp(flow) && flow.size.is_some() && flow.metrics.fct_ms.is_none()
}

/// Whether a flow is unfinished, or is a program with data that was cut off although it ends by
/// itself in another run of its `group`.
pub fn fell_short(group: &Group, flow: &FlowSummary) -> bool {
    let FlowSummary { kind, metrics, .. } = flow;
    let is_cut_off =
        *kind == KindName::Command && metrics.bytes.is_some() && metrics.fct_ms.is_none();
    let mut in_each_run = group.flow_in_each_run(&flow.flow);
    is_unfinished(flow) || (is_cut_off && in_each_run.any(|it| it.metrics.fct_ms.is_some()))
}

/// What was read from one folder, or from files that belong together.
#[derive(Clone, Debug)]
pub struct Part {
    pub origin: Origin,
    pub paths: Vec<PathBuf>,
    pub manifest: Manifest,
    pub runs: Vec<Run>,
    /// What the reader should know about how it was read.
    pub remarks: IndexSet<String>,
}

/// What an experiment compares.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Subject {
    Variants,
    /// There is one variant, and it ran on several platforms.
    Platforms,
    /// Each variant is compared with itself in another folder.
    Folders,
}

/// A kernel, a clock, settings and so on, which some of an experiment's runs have in common.
#[derive(Debug)]
pub struct Platform {
    pub conditions: Conditions,
    /// What tells this platform from the experiment's others. It is empty if there are no others.
    pub keys: Vec<(String, String)>,
    /// The folders that hold its runs.
    pub paths: IndexSet<PathBuf>,
    /// A short name for the platform's folder. It is set only if each of the experiment's platforms
    /// has exactly one folder, which it shares with no other.
    pub folder: Option<String>,
}

impl Platform {
    /// The name of the platform's folder, if its keys include a hash. The folder then makes the
    /// better name for it.
    pub fn named_folder(&self) -> Option<&String> {
        let has_hash = self.keys.iter().any(|(key, _)| conditions::is_hash(key));
        if has_hash { self.folder.as_ref() } else { None }
    }

    /// The kernel's name, if nothing else is needed to tell it from the others.
    pub fn bare_kernel(&self) -> Option<&String> {
        match &self.keys[..] {
            [(key, kernel)] if key == KERNEL => Some(kernel),
            _ => None,
        }
    }

    pub fn label(&self) -> String {
        label(self.keys.iter().map(|(key, value)| (key, value)))
    }
}

/// The platform on which a group ran.
#[derive(Clone, Debug)]
pub struct GroupPlatform {
    /// The index in [`Experiment::platforms`].
    pub index: usize,
    /// A copy of [`Platform::keys`].
    pub keys: Vec<(String, String)>,
}

/// The conditions under which the alternatives are compared with each other.
#[derive(Debug)]
pub struct Group {
    /// The group's platform, if the experiment compares its alternatives on each of several.
    pub platform: Option<GroupPlatform>,
    pub point: Point,
    /// For each alternative, its runs in the order of their repetitions.
    pub cells: Vec<Vec<Run>>,
}

impl Group {
    /// The platform's and the sweep's keys, with their values.
    pub fn keys(&self) -> impl Iterator<Item = (&str, &str)> {
        let point = self.point.iter().map(|(key, value)| (key.as_str(), value.as_str()));
        let platform = self.platform.iter().flat_map(|platform| &platform.keys);
        platform.map(|(key, value)| (key.as_str(), value.as_str())).chain(point)
    }

    /// The flow of this name in each of the group's runs that has it.
    pub fn flow_in_each_run<'a>(&'a self, name: &'a str) -> impl Iterator<Item = &'a FlowSummary> {
        self.cells.iter().flatten().filter_map(move |run| run.flow(name))
    }

    /// A copy of the group with only the runs that `keep` accepts.
    pub fn only(&self, keep: impl Fn(&Run) -> bool) -> Self {
        let cells =
            self.cells.iter().map(|runs| runs.iter().filter(|run| keep(run)).cloned().collect());
        Self { platform: self.platform.clone(), point: self.point.clone(), cells: cells.collect() }
    }

    /// The group's keys and values as text, which is empty if it is the only group.
    pub fn label(&self) -> String {
        label(self.keys())
    }
}

/// Keys and their values as text, such as `bottleneck.rate=10mbit, kernel=6.12`.
pub fn label<K: AsRef<str>>(keys: impl IntoIterator<Item = (K, K)>) -> String {
    let pair = |(key, value): (K, K)| format!("{}={}", key.as_ref(), value.as_ref());
    keys.into_iter().map(pair).collect::<Vec<_>>().join(", ")
}

/// A run that the manifests promise and no folder holds.
#[derive(Clone, Debug, Serialize)]
pub struct Missing {
    /// The hash of its suite's inputs, if the experiment's folders have several.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub inputs: Option<String>,
    pub kernel: Option<String>,
    pub point: Point,
    pub variant: String,
    pub repetition: u32,
}

#[derive(Debug)]
pub struct Experiment {
    pub origin: Origin,
    /// The first folder's manifest, but with the most repetitions and looks of any folder, and the
    /// least spread.
    pub manifest: Manifest,
    pub paths: Vec<PathBuf>,
    /// The different command lines that wrote the folders.
    pub commands: IndexSet<Vec<String>>,
    pub subject: Subject,
    /// The names of what is compared: the variants, the platforms or the folders.
    pub alternatives: Vec<String>,
    /// The alternative that the experiment itself names as its baseline.
    pub baseline: usize,
    pub platforms: Vec<Platform>,
    pub groups: Vec<Group>,
    pub missing: Vec<Missing>,
    /// How many runs were left out as further copies of another.
    pub duplicates: usize,
    pub remarks: IndexSet<String>,
    /// If the experiment compares result folders, what each of them holds by itself, the oldest
    /// first. Otherwise it is empty.
    pub compared_folders: Vec<Experiment>,
}

impl Experiment {
    /// The index of the alternative that has this name. A platform also goes by its label and by
    /// its folder.
    pub fn find_alternative(&self, name: &str) -> Option<usize> {
        let found = self.alternatives.iter().position(|alternative| alternative == name);
        if found.is_some() || self.subject != Subject::Platforms {
            return found;
        }
        self.platforms.iter().position(|platform| {
            platform.label() == name
                || platform.folder.as_ref().is_some_and(|folder| {
                    folder == name || platform.paths.contains(Path::new(name))
                })
        })
    }

    /// The flow's declared metrics: the numbers that its command hands back, and for which the
    /// experiment says which direction is better. A copy of a flow, named `NAME-NUMBER`, has those
    /// of `NAME`.
    pub fn declared_metrics(&self, flow: &str) -> Vec<&'static Metric> {
        let all = &self.manifest.own_metrics;
        let original = flow.rsplit_once('-').filter(|(_, copy)| copy.parse::<u32>().is_ok());
        let declared = all.get(flow).or_else(|| all.get(original?.0));
        let metric = |(name, better): (&String, &Better)| metric::own(name, *better);
        declared.into_iter().flatten().filter_map(metric).collect()
    }

    /// The platform of a cell, if the experiment has several.
    pub fn platform(&self, group: &Group, alternative: usize) -> Option<&Platform> {
        match self.subject {
            Subject::Platforms => self.platforms.get(alternative),
            Subject::Variants | Subject::Folders => {
                self.platforms.get(group.platform.as_ref()?.index)
            }
        }
    }

    /// Whether each of the experiment's folders was made as a shard.
    pub fn is_sharded(&self) -> bool {
        self.commands.iter().all(|words| words.iter().any(|word| word.starts_with("--shard")))
    }

    /// Whether the experiment draws its paths at random, and has something to compare on them.
    pub fn explores(&self) -> bool {
        self.manifest.explores && self.alternatives.len() > 1
    }

    /// Whether a run was added, with a fresh seed, to check one of an exploration's worst paths.
    pub fn is_rerun(&self, run: &Run) -> bool {
        self.manifest.explores && run.summary.repetition > self.manifest.repetitions
    }

    pub fn name(&self) -> &str {
        &self.manifest.name
    }

    pub fn runs(&self) -> impl Iterator<Item = &Run> {
        self.groups.iter().flat_map(|group| &group.cells).flatten()
    }

    /// Each cell's group, the name of its alternative, and its runs.
    pub fn cells(&self) -> impl Iterator<Item = (&Group, &str, &[Run])> {
        self.groups.iter().flat_map(|group| {
            let cells = self.alternatives.iter().zip(&group.cells);
            cells.map(move |(alternative, runs)| (group, alternative.as_str(), runs.as_slice()))
        })
    }

    /// The most packets that the queues on a flow's way back dropped in one run.
    pub fn most_return_drops(&self, flow: &str) -> u64 {
        self.runs().filter_map(|run| run.flow(flow)?.metrics.return_drops).max().unwrap_or(0)
    }

    /// The first record of each flow, in the order of the experiment.
    pub fn flows(&self) -> Vec<&FlowSummary> {
        let mut flows = IndexMap::new();
        for flow in self.runs().flat_map(|run| &run.summary.flows) {
            flows.entry(&flow.flow).or_insert(flow);
        }
        flows.into_values().collect()
    }
}

/// An alternative and the label of a group as a phrase, such as `linux at bottleneck.rate=10mbit`.
pub fn cell_name(alternative: &str, group: &str) -> String {
    if group.is_empty() { alternative.to_owned() } else { format!("{alternative} at {group}") }
}
