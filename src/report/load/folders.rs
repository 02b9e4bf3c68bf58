//! One experiment as several folders hold it, such as a stored result and a new one, arranged so
//! that the folders are compared with each other.
//!
//! A *side* is what one folder holds, loaded as an experiment by itself. The sides become the
//! alternatives. Each side's variants and platforms become *settings*, which get groups of their
//! own, so that a variant is compared only with itself.

use indexmap::{IndexMap, IndexSet};

use super::conditions::{Conditions, KERNEL, identity};
use super::experiment::{Experiment, Group, GroupPlatform, Platform, Run, Subject};

const VARIANT: &str = "variant";

/// A setting: the keys that name a cell's variant and its platform, where a folder has several.
type CellKeys = Vec<(String, String)>;

/// Whether the `sides` are the shards of one suite: they were made as shards of the same inputs and
/// under the same conditions, and no two hold the same run. `merged` is all of them merged.
pub fn are_shards(merged: &Experiment, sides: &[Experiment]) -> bool {
    let own_duplicates: usize = sides.iter().map(|side| side.duplicates).sum();
    merged.is_sharded()
        && merged.duplicates == own_duplicates
        && sides.iter().all(|side| side.manifest.inputs_sha256 == merged.manifest.inputs_sha256)
        && sides.iter().any(|side| side.platforms.len() == merged.platforms.len())
}

/// Makes one experiment that compares the `sides`. The first is the baseline, and the last gives
/// the manifest.
pub fn side_by_side(names: Vec<String>, sides: Vec<Experiment>) -> Experiment {
    let has_variants = sides.iter().any(|side| side.manifest.variants.len() > 1);
    let mut settings = IndexSet::new();
    let mut points = IndexMap::new();
    // The runs, by the indices of their setting, their point and their side.
    let mut cells: IndexMap<(usize, usize, usize), &[Run]> = IndexMap::new();
    for (side_index, side) in sides.iter().enumerate() {
        for group in &side.groups {
            let point = points.insert_full(identity(&group.point), group.point.clone()).0;
            for (alternative, runs) in group.cells.iter().enumerate() {
                let setting =
                    settings.insert_full(setting(side, group, alternative, has_variants)).0;
                cells.insert((setting, point, side_index), runs);
            }
        }
    }

    let mut groups = Vec::new();
    for (setting, keys) in settings.iter().enumerate() {
        for (point, values) in points.values().enumerate() {
            let runs =
                |side| cells.get(&(setting, point, side)).map_or(Vec::new(), |it| it.to_vec());
            groups.push(Group {
                platform: (settings.len() > 1)
                    .then(|| GroupPlatform { index: setting, keys: keys.clone() }),
                point: values.clone(),
                cells: (0..sides.len()).map(runs).collect(),
            });
        }
    }

    let newest = sides.last().expect("there are several sides");
    let mut manifest = newest.manifest.clone();
    for side in &sides {
        manifest.spread = manifest.spread.min(side.manifest.spread);
        manifest.looks = manifest.looks.max(side.manifest.looks);
    }
    Experiment {
        origin: newest.origin.clone(),
        manifest,
        paths: sides.iter().flat_map(|side| side.paths.clone()).collect(),
        commands: sides.iter().flat_map(|side| side.commands.clone()).collect(),
        subject: Subject::Folders,
        alternatives: names,
        baseline: 0,
        platforms: settings.into_iter().map(platform).collect(),
        groups,
        missing: sides.iter().flat_map(|side| side.missing.clone()).collect(),
        duplicates: sides.iter().map(|side| side.duplicates).sum(),
        remarks: sides.iter().flat_map(|side| side.remarks.clone()).collect(),
        compared_folders: sides,
    }
}

fn setting(side: &Experiment, group: &Group, alternative: usize, has_variants: bool) -> CellKeys {
    let mut keys = side.platform(group, alternative).map_or(Vec::new(), |it| it.keys.clone());
    if has_variants {
        let variant = match side.subject {
            Subject::Variants => &side.alternatives[alternative],
            Subject::Platforms | Subject::Folders => &side.manifest.baseline,
        };
        keys.push((VARIANT.to_owned(), variant.clone()));
    }
    keys
}

fn platform(keys: CellKeys) -> Platform {
    let mut conditions = Conditions::default();
    if let Some((_, kernel)) = keys.iter().find(|(key, _)| key == KERNEL) {
        conditions.set(KERNEL, kernel);
    }
    Platform { conditions, keys, paths: IndexSet::new(), folder: None }
}
