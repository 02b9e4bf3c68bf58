//! An experiment file for each of the worst paths of an exploration.

use std::path::{Component, Path};

use crate::error::Result;
use crate::report::content::section::Section;
use crate::report::files::{Names, remove_stale, write_atomically};
use crate::report::load::experiment::Experiment;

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
        for name in recipe.attachments.keys() {
            copy_attachment(&section.experiment, name, folder)?;
        }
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

/// Copies a file that the experiment names into `folder`, unless it is there. A report on several
/// folders is written to one that lacks such files.
fn copy_attachment(experiment: &Experiment, name: &str, folder: &Path) -> Result<()> {
    let is_inside = Path::new(name).components().all(|part| matches!(part, Component::Normal(_)));
    // A run's folder is `runs/ID`, two levels below the result folder that has the file.
    let source = experiment.runs().find_map(|run| Some(run.path.ancestors().nth(2)?.join(name)));
    if let Some(source) = source
        && is_inside
        && !folder.join(name).exists()
        && let Ok(content) = std::fs::read(source)
    {
        write_atomically(&folder.join(name), &content)?;
    }
    Ok(())
}
