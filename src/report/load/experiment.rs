//! The runs of one experiment, from however many folders, sorted into cells.
//!
//! - An *alternative* is one of the things that are compared. It is usually a variant, but can be a
//!   platform or a result folder; see [`Subject`].
//! - A [`Platform`] is a kernel, a clock and the other conditions that some runs have in common.
//! - A [`Group`] is one point of the sweep, on one platform. Alternatives are compared only within
//!   a group.
//! - A *cell* is the runs of one alternative in one group, and makes one row of a table.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use indexmap::{IndexMap, IndexSet};
use serde::Serialize;

use super::conditions::{self, Conditions, INPUTS, KERNEL, identity};
use super::series::{Curves, Samples};
use crate::error::Result;
use crate::metric::{self, Better, Metric};
use crate::plan::Point;
use crate::report::wording::{short_names, some_of};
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

/// Which run of an experiment is meant. All fields but the repetition are indices, and runs are
/// sorted by the fields in this order.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Slot {
    platform: usize,
    point: usize,
    variant: usize,
    repetition: u32,
}

/// The number of repetitions that the manifests promise, by the hash of a suite's inputs and by
/// kernel. The kernel is `None` if the suite names none, and runs on whichever a machine has.
type Promises = IndexMap<(String, Option<String>), u32>;

impl Experiment {
    /// Merges parts with the same variants and points. There must be at least one.
    pub fn merge(parts: Vec<Part>) -> Self {
        let origin = parts[0].origin.clone();
        let mut manifest = parts[0].manifest.clone();
        for part in &parts {
            manifest.repetitions = manifest.repetitions.max(part.manifest.repetitions);
            manifest.spread = manifest.spread.min(part.manifest.spread);
            manifest.looks = manifest.looks.max(part.manifest.looks);
        }
        let paths = parts.iter().flat_map(|part| part.paths.clone()).collect();
        let commands = parts.iter().map(|part| part.manifest.command.clone()).collect();
        let remarks = parts.iter().flat_map(|part| part.remarks.clone());
        let remarks = remarks.chain(inferences(&parts)).collect();
        let promises = promises(&parts);
        let (platforms, platform_of_runs) = platforms(&parts);

        let mut variants: IndexSet<String> = manifest.variants.keys().cloned().collect();
        let mut points: IndexMap<_, _> =
            manifest.points.iter().map(|point| (identity(point), point.clone())).collect();
        let mut runs: BTreeMap<Slot, Run> = BTreeMap::new();
        let mut duplicates = 0;
        for (run, platform) in parts.into_iter().flat_map(|part| part.runs).zip(platform_of_runs) {
            let RunSummary { point, variant, repetition, .. } = &run.summary;
            let (point, _) = points.insert_full(identity(point), point.clone());
            let (variant, _) = variants.insert_full(variant.clone());
            let slot = Slot { platform, point, variant, repetition: *repetition };
            let known = runs.get(&slot);
            duplicates += usize::from(known.is_some());
            // Of several copies of a run, the first valid one counts.
            if known.is_none_or(|known| run.summary.valid && !known.summary.valid) {
                runs.insert(slot, run);
            }
        }
        let points: Vec<Point> = points.into_values().collect();
        let missing = missing_runs(&manifest, &promises, &platforms, &points, &variants, &runs);

        let (subject, alternatives, baseline) = if variants.len() == 1 && platforms.len() > 1 {
            let name = |one: &Platform| {
                one.named_folder().or(one.bare_kernel()).cloned().unwrap_or(one.label())
            };
            (Subject::Platforms, platforms.iter().map(name).collect(), 0)
        } else {
            let baseline = variants.get_index_of(&manifest.baseline).unwrap_or(0);
            (Subject::Variants, Vec::from_iter(variants), baseline)
        };
        // Variants that ran on several platforms are compared on each platform separately.
        let group_platforms = if subject == Subject::Variants && platforms.len() > 1 {
            let each = platforms.iter().enumerate();
            each.map(|(index, one)| Some(GroupPlatform { index, keys: one.keys.clone() })).collect()
        } else {
            vec![None]
        };
        let mut groups = Vec::new();
        for platform in group_platforms {
            groups.extend(points.iter().map(|point| Group {
                platform: platform.clone(),
                point: point.clone(),
                cells: vec![Vec::new(); alternatives.len()],
            }));
        }
        for (Slot { platform, point, variant, .. }, run) in runs {
            let (group, alternative) = match subject {
                Subject::Platforms => (point, platform),
                Subject::Variants | Subject::Folders => (platform * points.len() + point, variant),
            };
            groups[group].cells[alternative].push(run);
        }
        Self {
            origin,
            manifest,
            paths,
            commands,
            subject,
            alternatives,
            baseline,
            platforms,
            groups,
            missing,
            duplicates,
            remarks,
            compared_folders: Vec::new(),
        }
    }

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

/// The remarks on how figures were inferred from qlogs. A remark that does not hold for all
/// variants names those for which it does.
fn inferences(parts: &[Part]) -> Vec<String> {
    const LISTED: usize = 6;
    let mut all_variants = IndexSet::new();
    let mut variants_by_remark = IndexMap::<_, IndexSet<_>>::new();
    for Run { summary, .. } in parts.iter().flat_map(|part| &part.runs) {
        all_variants.insert(&summary.variant);
        for sentence in summary.flows.iter().flat_map(|flow| &flow.inferred) {
            variants_by_remark.entry(sentence).or_default().insert(summary.variant.clone());
        }
    }
    let remark = |(sentence, variants): (&String, IndexSet<String>)| {
        if variants.len() == all_variants.len() {
            sentence.clone()
        } else {
            format!("{}: {sentence}", some_of(Vec::from_iter(variants), LISTED).join(", "))
        }
    };
    variants_by_remark.into_iter().map(remark).collect()
}

fn promises(parts: &[Part]) -> Promises {
    let mut promises = Promises::new();
    for Part { manifest, .. } in parts.iter().filter(|part| part.origin.is_suite()) {
        let mut kernels = Vec::from_iter(manifest.kernels.iter().cloned().map(Some));
        if kernels.is_empty() {
            kernels.push(None);
        }
        for kernel in kernels {
            let repetitions = promises.entry((manifest.inputs_sha256.clone(), kernel)).or_default();
            *repetitions = manifest.repetitions.max(*repetitions);
        }
    }
    promises
}

/// The runs that are promised, and are not among `runs`.
fn missing_runs(
    manifest: &Manifest,
    promises: &Promises,
    platforms: &[Platform],
    points: &[Point],
    variants: &IndexSet<String>,
    runs: &BTreeMap<Slot, Run>,
) -> Vec<Missing> {
    let mut missing = Vec::new();
    let several_suites = promises.keys().any(|(inputs, _)| *inputs != manifest.inputs_sha256);
    for ((inputs, kernel), &repetitions) in promises {
        // Whether the runs of a platform count towards this promise. If its kernel was not
        // promised by name, they count towards the promise that names no kernel.
        let serves = |&platform: &usize| {
            let conditions = &platforms[platform].conditions;
            let its_kernel = conditions.get(KERNEL).cloned();
            let is_named = promises.contains_key(&(inputs.clone(), its_kernel.clone()));
            let served_kernel = if is_named { its_kernel } else { None };
            conditions.get(INPUTS).is_none_or(|theirs| theirs == inputs) && *kernel == served_kernel
        };
        let serving: Vec<usize> = (0..platforms.len()).filter(serves).collect();
        for point in 0..points.len() {
            for variant in 0..variants.len() {
                for repetition in 1..=repetitions {
                    let is_held_by = |&platform: &usize| {
                        runs.contains_key(&Slot { platform, point, variant, repetition })
                    };
                    if !serving.iter().any(is_held_by) {
                        missing.push(Missing {
                            inputs: several_suites.then(|| inputs.clone()),
                            kernel: kernel.clone(),
                            point: points[point].clone(),
                            variant: variants[variant].clone(),
                            repetition,
                        });
                    }
                }
            }
        }
    }
    missing
}

/// The platforms, and the index of each run's platform. The runs are in the order of the parts.
fn platforms(parts: &[Part]) -> (Vec<Platform>, Vec<usize>) {
    let mut all = Vec::new();
    let mut platform_of_runs = Vec::new();
    // For each part, the indices of the platforms that it holds, and its paths.
    let mut holders = Vec::new();
    for Part { origin, paths, manifest, runs, .. } in parts {
        // A part's runs are first merged with each other, and only then with those of other parts.
        // A run alone could agree with another part's platform merely because that has no run in
        // the same cell, and so has none of that cell's facts.
        let promised = manifest.kernels.iter().map(|name| Conditions::promised(manifest, name));
        let mut of_part: Vec<_> = promised.collect();
        // Other programs' files all share one platform. Their readers have given unlike files
        // different variants.
        let conditions = |run: &Run| {
            if origin.is_suite() {
                Conditions::of(manifest, &run.summary)
            } else {
                Conditions::default()
            }
        };
        let in_part: Vec<usize> =
            runs.iter().map(|run| conditions(run).join(&mut of_part)).collect();
        let overall: Vec<usize> = of_part.into_iter().map(|one| one.join(&mut all)).collect();
        platform_of_runs.extend(in_part.into_iter().map(|index| overall[index]));
        holders.push((overall, paths));
    }
    let labels = conditions::labels(&all);
    let platform = |(index, (conditions, keys))| {
        let holders = holders.iter().filter(|(held, _)| held.contains(&index));
        let paths = holders.flat_map(|(_, paths)| paths.iter().cloned()).collect();
        Platform { conditions, keys, paths, folder: None }
    };
    let mut platforms = Vec::from_iter(all.into_iter().zip(labels).enumerate().map(platform));
    let folders: IndexSet<PathBuf> = platforms.iter().flat_map(|it| it.paths.clone()).collect();
    if folders.len() == platforms.len() && platforms.iter().all(|it| it.paths.len() == 1) {
        let names = short_names(&Vec::from_iter(folders));
        for (platform, name) in platforms.iter_mut().zip(names) {
            platform.folder = Some(name);
        }
    }
    (platforms, platform_of_runs)
}
