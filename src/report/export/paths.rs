//! An experiment file for each of the worst paths of an exploration.

use std::path::Path;

use crate::error::Result;
use crate::report::content::section::Section;
use crate::report::files::{Names, remove_stale, write_atomically};

/// How every such file starts.
const SIGNATURE: &str =
    "# One of the worst paths that testbed found. Edit a copy: a new report replaces this file.\n";

pub fn write_worst_paths(folder: &Path, sections: &[Section]) -> Result<()> {
    let mut names = Names::default();
    for section in sections {
        let manifest = &section.experiment.manifest;
        let Some((explored, recipe)) = section.explored().zip(manifest.recipe.as_ref()) else {
            continue;
        };
        let groups = explored.exploration.confirmed().map(|suspect| suspect.group);
        for group in indexmap::IndexSet::<usize>::from_iter(groups) {
            let prefix = if sections.len() > 1 { manifest.name.as_str() } else { "" };
            let name = names.unique(&[prefix, explored.file_name(group).trim_end_matches(".yaml")]);
            let group = &section.experiment.groups[group];
            let repetitions = group.cells.iter().flatten().map(|run| run.summary.repetition).max();
            let file = recipe.file_at(&group.point, repetitions.unwrap_or(1));
            write_atomically(
                &folder.join(name + ".yaml"),
                format!("{SIGNATURE}{file}").as_bytes(),
            )?;
        }
    }
    remove_stale(folder, ".yaml", SIGNATURE, &names)
}
