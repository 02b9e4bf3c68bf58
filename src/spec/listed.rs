//! The `files` of an experiment: what its commands need.

use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};
use walkdir::WalkDir;

use super::value::Value;
use super::{Files, limits};
use crate::error::{Context, Result};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Listed {
    /// The experiment file's folder, in which the commands start.
    pub folder: PathBuf,
    /// The files and folders as they were written, relative to `folder`.
    pub names: Vec<String>,
}

impl Listed {
    pub(super) fn decode(value: &Value, files: &Files) -> Result<Self> {
        let folder = Path::new(".").join(&value.source().folder);
        let folder = folder.canonicalize().or_input("cannot find the experiment's folder")?;
        let mut listed = Self { folder, names: Vec::new() };
        let mut count = 0;
        for item in value.one_or_more() {
            let name = item.text()?;
            for file in listed.walk(name) {
                let file = file.map_err(|error| {
                    item.blame(error.help("a path under `files` begins at the experiment's folder"))
                })?;
                count += 1;
                if count > limits::LISTED_FILES {
                    return Err(
                        item.error(format!("over the limit of {} files", limits::LISTED_FILES))
                    );
                }
                files.note(&listed.folder.join(file));
            }
            listed.names.push(name.to_owned());
        }
        Ok(listed)
    }

    /// The files that one of `names` stands for, relative to `folder`. Result folders and `.git`
    /// are left out, so that `.` can be listed.
    pub fn walk(&self, name: &str) -> impl Iterator<Item = Result<PathBuf>> {
        let is_input = |path: &Path| {
            let is_result = path.join("manifest.json").is_file() && path.join("runs").is_dir();
            !is_result && !path.ends_with(".git")
        };
        let entries = WalkDir::new(self.folder.join(name)).follow_links(true).sort_by_file_name();
        let entries = entries.into_iter().filter_entry(move |entry| is_input(entry.path()));
        entries.filter_map(move |entry| match entry {
            Ok(entry) if !entry.file_type().is_file() => None,
            Ok(entry) => {
                let within = entry.path().strip_prefix(&self.folder).unwrap_or(entry.path());
                Some(Ok(within.components().collect()))
            }
            Err(error) => {
                let path = error.path().unwrap_or(Path::new(name)).display().to_string();
                let cause = error.io_error().map_or(error.to_string(), ToString::to_string);
                Some(Err(cause).or_input(format!("cannot read {path}")))
            }
        })
    }

    /// Every listed file that can still be read, relative to `folder`.
    pub fn files(&self) -> impl Iterator<Item = PathBuf> {
        self.names.iter().flat_map(|name| self.walk(name)).flatten()
    }
}
