//! Merges the parts of an experiment, such as its shards, and finds the runs that none of them has.

use std::collections::BTreeMap;
use std::path::PathBuf;

use indexmap::{IndexMap, IndexSet};

use super::conditions::{self, Conditions, INPUTS, KERNEL, identity};
use super::experiment::{Experiment, Group, GroupPlatform, Missing, Part, Platform, Run, Subject};
use crate::plan::Point;
use crate::report::wording::{short_names, some_of};
use crate::results::{Manifest, RunSummary};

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
        for (point, settings) in points.iter().enumerate() {
            for variant in 0..variants.len() {
                for repetition in 1..=repetitions {
                    let is_held_by = |&platform: &usize| {
                        runs.contains_key(&Slot { platform, point, variant, repetition })
                    };
                    if !serving.iter().any(is_held_by) {
                        missing.push(Missing {
                            inputs: several_suites.then(|| inputs.clone()),
                            kernel: kernel.clone(),
                            point: settings.clone(),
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
