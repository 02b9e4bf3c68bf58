//! Exports of the runs themselves, and writing files.

use std::collections::HashSet;
use std::fs::{self, Permissions};
use std::io::Write;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use indexmap::IndexSet;
use serde_json::Value;

use super::experiment::{Origin, cell_name};
use super::plot::{Figures, SIGNATURE};
use super::wording::{count, slug};
use super::{flent, input, records, render};
use crate::error::{Context, Error, Result};

/// A record for each flow of each run.
pub fn flows(paths: &[PathBuf]) -> Result<Vec<Value>> {
    Ok(input::load(paths)?.iter().flat_map(records::flows).collect())
}

pub fn to_csv(records: Vec<Value>) -> Result<String> {
    render::csv::render(records)
}

/// Writes a Flent file for each run, and returns what the user should know about them.
pub fn export_flent(paths: &[PathBuf], folder: &Path) -> Result<Vec<String>> {
    let (mut names, mut remarks) = (Names::default(), IndexSet::new());
    for experiment in input::load(paths)? {
        if experiment.origin == Origin::Flent {
            remarks.insert(format!("{} is in Flent's format already", experiment.name()));
            continue;
        }
        for (group, arm, runs) in experiment.cells() {
            let label = group.label();
            for run in runs {
                let Some(packed) = flent::pack(run, &cell_name(arm, &label))? else {
                    remarks.insert(format!("{} has no TCP or ping flow", experiment.name()));
                    continue;
                };
                let repetition = run.summary.repetition.to_string();
                let name = names.unique(&[experiment.name(), arm, &label, &repetition]);
                write_atomically(&folder.join(name + ".flent.gz"), &packed.bytes)?;
                remarks.extend(packed.remarks);
            }
        }
    }
    let mut remarks = Vec::from_iter(remarks);
    if names.0.is_empty() {
        return Err(Error::input(
            format!("no run to export for Flent. {}", remarks.join("; ")).trim(),
        ));
    }
    remarks.push(format!("wrote {} to {}", count(names.0.len(), "file"), folder.display()));
    Ok(remarks)
}

/// Writes each experiment's figures under its prefix, and removes those of an earlier report that
/// are no longer among them.
pub(super) fn write_figures(folder: &Path, all: &[(&str, &Figures)]) -> Result<()> {
    let mut names = Names::default();
    for (prefix, figures) in all {
        for figure in figures.all() {
            let parts = [*prefix].into_iter().chain(figure.name.iter().map(String::as_str));
            let name = names.unique(&parts.collect::<Vec<_>>());
            write_atomically(&folder.join(name + ".svg"), figure.svg.as_bytes())?;
        }
    }
    for path in fs::read_dir(folder).into_iter().flatten().flatten().map(|entry| entry.path()) {
        let name = path.file_name().and_then(|name| name.to_str()?.strip_suffix(".svg"));
        let is_ours = || fs::read(&path).is_ok_and(|svg| svg.starts_with(SIGNATURE.as_bytes()));
        if name.is_some_and(|name| !names.0.contains(name)) && is_ours() {
            fs::remove_file(&path).or_failed(format!("cannot remove {}", path.display()))?;
        }
    }
    Ok(())
}

/// The names given to files so far. Different names of variants can have the same slug.
#[derive(Default)]
struct Names(HashSet<String>);

impl Names {
    fn unique(&mut self, parts: &[&str]) -> String {
        let wanted = slug(parts);
        let (mut name, mut copy) = (wanted.clone(), 1);
        while !self.0.insert(name.clone()) {
            copy += 1;
            name = format!("{wanted}~{copy}");
        }
        name
    }
}

/// Leaves either the old file or the whole new one, making its folder if need be.
pub fn write_atomically(path: &Path, content: &[u8]) -> Result<()> {
    /// What `open` is usually given; the umask takes away from it.
    const MODE: u32 = 0o666;
    let write = || {
        // Renaming would replace a link, a pipe or a device, such as `/dev/stdout`.
        if fs::symlink_metadata(path).is_ok_and(|found| !found.is_file()) {
            return fs::write(path, content);
        }
        let folder = path.parent().unwrap_or(path);
        fs::create_dir_all(folder)?;
        let mut builder = tempfile::Builder::new();
        let mut file = builder.permissions(Permissions::from_mode(MODE)).tempfile_in(folder)?;
        file.as_file_mut().write_all(content)?;
        file.persist(path).map(drop).map_err(|failure| failure.error)
    };
    write().or_failed(format!("cannot write {}", path.display()))
}
