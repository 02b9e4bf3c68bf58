//! Exports of the runs themselves.

use std::path::{Path, PathBuf};

use indexmap::IndexSet;
use serde_json::Value;

use super::{flent, qlog, records};
use crate::error::{Error, Result};
use crate::evidence::Choice;
use crate::report::files::{Names, write_atomically};
use crate::report::load::experiment::{Run, cell_name};
use crate::report::load::flent::Flent;
use crate::report::load::load;
use crate::report::wording::count;

/// A record for each flow of each run.
pub fn flows(paths: &[PathBuf], choice: &Choice) -> Result<Vec<Value>> {
    Ok(load(paths, choice)?.iter().flat_map(records::flows).collect())
}

/// Writes a Flent file for each run, and returns what the user should know about them.
pub fn export_flent(paths: &[PathBuf], choice: &Choice, folder: &Path) -> Result<Vec<String>> {
    let mut files = Files::new(folder, "Flent", ".flent.gz");
    for experiment in load(paths, choice)? {
        if experiment.origin.format == Some(Flent::FORMAT) {
            files.remarks.insert(format!("{} is in Flent's format already", experiment.name()));
            continue;
        }
        for (group, alternative, runs) in experiment.cells() {
            for run in runs {
                let Some(packed) = flent::pack(run, &cell_name(alternative, &group.label()))?
                else {
                    files.remarks.insert(format!("{} has no TCP or ping flow", experiment.name()));
                    continue;
                };
                files.write(
                    [experiment.name(), alternative, &group.label()],
                    run,
                    &packed.bytes,
                )?;
                files.remarks.extend(packed.remarks);
            }
        }
    }
    files.finish()
}

/// Writes a qlog for each run, and returns what the user should know about them.
pub fn export_qlog(paths: &[PathBuf], choice: &Choice, folder: &Path) -> Result<Vec<String>> {
    let mut files = Files::new(folder, "qlog", ".qlog");
    for experiment in load(paths, choice)? {
        if !experiment.origin.is_suite() {
            files.remarks.insert(format!("{} is not a result folder", experiment.name()));
            continue;
        }
        for (place, (group, alternative, runs)) in experiment.cells().enumerate() {
            let label = group.label();
            for run in runs {
                let header = qlog::header(&experiment, place, (group, alternative), run);
                let bytes = qlog::pack(run, &cell_name(alternative, &label), &header)?;
                files.write([experiment.name(), alternative, &label], run, &bytes)?;
            }
        }
    }
    files.finish()
}

/// A folder that gets a file for each run.
struct Files<'a> {
    folder: &'a Path,
    format: &'static str,
    ending: &'static str,
    names: Names,
    remarks: IndexSet<String>,
}

impl<'a> Files<'a> {
    fn new(folder: &'a Path, format: &'static str, ending: &'static str) -> Self {
        Self { folder, format, ending, names: Names::default(), remarks: IndexSet::new() }
    }

    fn write(&mut self, cell: [&str; 3], run: &Run, bytes: &[u8]) -> Result<()> {
        let repetition = run.summary.repetition.to_string();
        let name = self.names.unique(&[&cell[..], &[&repetition]].concat());
        write_atomically(&self.folder.join(name + self.ending), bytes)
    }

    fn finish(self) -> Result<Vec<String>> {
        let mut remarks = Vec::from_iter(self.remarks);
        let written = self.names.0.len();
        if written == 0 {
            let message = format!("no run to export for {}. {}", self.format, remarks.join("; "));
            return Err(Error::input(message.trim()));
        }
        remarks.push(format!("wrote {} to {}", count(written, "file"), self.folder.display()));
        Ok(remarks)
    }
}
