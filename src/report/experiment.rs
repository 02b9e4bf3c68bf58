//! The runs of one experiment, from however many folders, sorted into cells.

use std::collections::HashMap;
use std::path::PathBuf;

use indexmap::{IndexMap, IndexSet};
use serde::Serialize;

use crate::plan::Point;
use crate::results::{FlowSummary, Manifest, RunSummary};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Origin {
    Testbed,
    Flent,
}

#[derive(Clone, Debug)]
pub struct Run {
    pub summary: RunSummary,
    /// The run's folder, or its Flent file.
    pub path: PathBuf,
}

/// The machine was busy or stalled.
pub const DISTURBED: &str = "disturbed";
/// The self-check found something that another attempt would meet again.
pub const INVALID: &str = "invalid";

impl Run {
    /// How the run failed its self-check, if it did.
    pub fn flaw(&self) -> Option<&'static str> {
        (!self.summary.valid).then_some(if self.summary.disturbed { DISTURBED } else { INVALID })
    }

    pub fn flow(&self, name: &str) -> Option<&FlowSummary> {
        self.summary.flows.iter().find(|flow| flow.flow == name)
    }
}

/// What was read from one folder, or from the Flent files of one test.
#[derive(Debug)]
pub struct Part {
    pub origin: Origin,
    pub paths: Vec<PathBuf>,
    pub manifest: Manifest,
    pub runs: Vec<Run>,
}

/// What an experiment compares.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Subject {
    Variants,
    /// There is one variant, and several kernels ran it.
    Kernels,
}

/// The conditions under which the arms are compared with each other.
#[derive(Debug)]
pub struct Group {
    /// Set if the experiment compares variants on each of several kernels.
    pub kernel: Option<String>,
    pub point: Point,
    /// For each arm, its runs in the order of their repetitions.
    pub cells: Vec<Vec<Run>>,
}

impl Group {
    /// The kernel and the sweep's keys, with their values.
    pub fn keys(&self) -> impl Iterator<Item = (&str, &str)> {
        let point = self.point.iter().map(|(key, value)| (key.as_str(), value.as_str()));
        self.kernel.iter().map(|kernel| ("kernel", kernel.as_str())).chain(point)
    }

    /// Empty if it is the only group.
    pub fn label(&self) -> String {
        label(self.keys())
    }
}

pub fn label<K: AsRef<str>>(keys: impl IntoIterator<Item = (K, K)>) -> String {
    let pair = |(key, value): (K, K)| format!("{}={}", key.as_ref(), value.as_ref());
    keys.into_iter().map(pair).collect::<Vec<_>>().join(", ")
}

/// A run that the manifests promise and no folder holds.
#[derive(Debug, Serialize)]
pub struct Missing {
    pub kernel: Option<String>,
    pub point: Point,
    pub variant: String,
    pub repetition: u32,
}

#[derive(Debug)]
pub struct Experiment {
    pub origin: Origin,
    /// That of the first folder.
    pub manifest: Manifest,
    pub paths: Vec<PathBuf>,
    /// The different command lines that wrote the folders.
    pub commands: IndexSet<Vec<String>>,
    pub subject: Subject,
    /// The names of the variants or kernels that are compared.
    pub arms: Vec<String>,
    /// The arm that the experiment itself names as its baseline.
    pub baseline: usize,
    pub groups: Vec<Group>,
    pub missing: Vec<Missing>,
    /// Further copies of runs, which were left out.
    pub duplicates: usize,
}

/// A run's point (by its place in the sweep), variant and repetition.
type Slot = (usize, usize, u32);

impl Experiment {
    /// Merges parts with the same inputs. There must be at least one.
    pub fn merge(parts: Vec<Part>) -> Self {
        let (origin, manifest) = (parts[0].origin, parts[0].manifest.clone());
        let paths = parts.iter().flat_map(|part| part.paths.clone()).collect();
        let commands = parts.iter().map(|part| part.manifest.command.clone()).collect();
        // The repetitions promised for each kernel, `None` being whichever a machine has.
        let mut promised: IndexMap<Option<String>, u32> = IndexMap::new();
        for Part { manifest, .. } in parts.iter().filter(|part| part.origin == Origin::Testbed) {
            let own = manifest.kernels.is_empty().then_some(None);
            for kernel in manifest.kernels.iter().cloned().map(Some).chain(own) {
                let repetitions = promised.entry(kernel).or_default();
                *repetitions = manifest.repetitions.max(*repetitions);
            }
        }

        let mut kernels: IndexSet<String> = IndexSet::new();
        let mut variants: IndexSet<String> = manifest.variants.keys().cloned().collect();
        let mut points: IndexMap<_, _> =
            manifest.points.iter().map(|point| (identity(point), point.clone())).collect();
        let mut runs: HashMap<(usize, Slot), Run> = HashMap::new();
        let mut duplicates = 0;
        for part in parts {
            kernels.extend(part.manifest.kernels);
            for run in part.runs {
                let RunSummary { kernel, point, variant, repetition, .. } = &run.summary;
                // A Flent file's kernel is part of what its title stands for.
                let kernel = if origin == Origin::Flent { "" } else { kernel };
                let kernel = kernels.insert_full(kernel.to_owned()).0;
                let point = points.insert_full(identity(point), point.clone()).0;
                let key = (kernel, (point, variants.insert_full(variant.clone()).0, *repetition));
                let known = runs.get(&key);
                duplicates += usize::from(known.is_some());
                if known.is_none_or(|known| run.summary.valid && !known.summary.valid) {
                    runs.insert(key, run);
                }
            }
        }
        let points: Vec<Point> = points.into_values().collect();

        let mut missing = Vec::new();
        for (kernel, &repetitions) in &promised {
            let serves = |name: &String| match kernel {
                Some(kernel) => kernel == name,
                None => !promised.contains_key(&Some(name.clone())),
            };
            let serving: Vec<usize> = (0..kernels.len()).filter(|&k| serves(&kernels[k])).collect();
            for (p, point) in points.iter().enumerate() {
                for (v, variant) in variants.iter().enumerate() {
                    let held = |r: u32| serving.iter().any(|&k| runs.contains_key(&(k, (p, v, r))));
                    missing.extend((1..=repetitions).filter(|&r| !held(r)).map(|repetition| {
                        let (kernel, point) = (kernel.clone(), point.clone());
                        Missing { kernel, point, variant: variant.clone(), repetition }
                    }));
                }
            }
        }

        let (subject, arms, baseline, group_kernels) = match (variants.len(), kernels.len()) {
            (1, 2..) => (Subject::Kernels, kernels, 0, vec![None]),
            (_, count) => {
                let baseline = variants.get_index_of(&manifest.baseline).unwrap_or(0);
                let named = kernels.into_iter().map(Some).collect();
                (Subject::Variants, variants, baseline, if count > 1 { named } else { vec![None] })
            }
        };
        let mut groups = Vec::new();
        for kernel in group_kernels {
            groups.extend(points.iter().map(|point| Group {
                kernel: kernel.clone(),
                point: point.clone(),
                cells: vec![Vec::new(); arms.len()],
            }));
        }
        let mut runs: Vec<_> = runs.into_iter().collect();
        runs.sort_unstable_by_key(|(key, _)| *key);
        for ((kernel, (point, variant, _)), run) in runs {
            match subject {
                Subject::Kernels => groups[point].cells[kernel].push(run),
                Subject::Variants => groups[kernel * points.len() + point].cells[variant].push(run),
            }
        }
        let arms = arms.into_iter().collect();
        Self {
            origin,
            manifest,
            paths,
            commands,
            subject,
            arms,
            baseline,
            groups,
            missing,
            duplicates,
        }
    }

    pub fn name(&self) -> &str {
        &self.manifest.name
    }

    pub fn runs(&self) -> impl Iterator<Item = &Run> {
        self.groups.iter().flat_map(|group| &group.cells).flatten()
    }

    /// Each cell's group, the name of its arm, and its runs.
    pub fn cells(&self) -> impl Iterator<Item = (&Group, &str, &[Run])> {
        self.groups.iter().flat_map(|group| {
            let cells = self.arms.iter().zip(&group.cells);
            cells.map(move |(arm, runs)| (group, arm.as_str(), runs.as_slice()))
        })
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

/// An arm and the label of a group as a phrase, such as `linux at bottleneck.rate=10mbit`.
pub fn cell_name(arm: &str, group: &str) -> String {
    if group.is_empty() { arm.to_owned() } else { format!("{arm} at {group}") }
}

fn identity(point: &Point) -> Vec<(String, String)> {
    let mut pairs: Vec<_> = point.clone().into_iter().collect();
    pairs.sort();
    pairs
}
