//! Reading a result folder.

use std::fs;
use std::path::{Path, PathBuf};

use serde::de::DeserializeOwned;

use super::{FORMAT, MANIFEST, Manifest, RUNS, RunSummary, SUMMARY};
use crate::error::{Context, Error, Result};

#[derive(Clone, Debug)]
pub struct Folder {
    pub path: PathBuf,
    pub manifest: Manifest,
    /// The runs, in the order of their folders' names.
    pub runs: Vec<StoredRun>,
}

#[derive(Clone, Debug)]
pub struct StoredRun {
    /// The folder that holds the summary and the series.
    pub path: PathBuf,
    pub summary: RunSummary,
}

impl Folder {
    /// Whether `path` is a result folder.
    pub fn is_at(path: &Path) -> bool {
        path.join(MANIFEST).is_file()
    }

    pub fn open(path: &Path) -> Result<Self> {
        let manifest = read_manifest(path)?;
        let mut folders: Vec<PathBuf> = match fs::read_dir(path.join(RUNS)) {
            Ok(entries) => entries.flatten().map(|entry| entry.path()).collect(),
            Err(error) if error.kind() == std::io::ErrorKind::NotFound => Vec::new(),
            Err(error) => return Err(error).or_input(format!("cannot read {}", path.display())),
        };
        folders.retain(|folder| folder.is_dir());
        folders.sort();
        log::debug!("reading {} runs in {}", folders.len(), path.display());
        let mut runs: Vec<StoredRun> = Vec::with_capacity(folders.len());
        for folder in folders {
            let mut run = StoredRun::open(folder)?;
            run.summary.shrink(runs.last().map(|earlier| &earlier.summary));
            runs.push(run);
        }
        Ok(Self { path: path.to_owned(), manifest, runs })
    }
}

impl StoredRun {
    pub fn open(path: PathBuf) -> Result<Self> {
        let summary = read_json(&path.join(SUMMARY)).map_err(|error| {
            error.help(format!("remove {}, and `testbed run` repeats that run", path.display()))
        })?;
        Ok(Self { path, summary })
    }
}

pub fn read_manifest(folder: &Path) -> Result<Manifest> {
    #[derive(serde::Deserialize)]
    struct Version {
        format: u32,
    }

    if !Folder::is_at(folder) {
        return Err(Error::input(format!("{} is not a result folder", folder.display()))
            .help(format!("a folder that `testbed run` wrote has a {MANIFEST}")));
    }
    let path = folder.join(MANIFEST);
    let Version { format } = read_json(&path)?;
    if format > FORMAT {
        return Err(Error::input(format!(
            "{} has result format {format}, and this testbed reads up to {FORMAT}",
            folder.display()
        ))
        .help("upgrade testbed"));
    }
    read_json(&path)
}

pub fn read_json<T: DeserializeOwned>(path: &Path) -> Result<T> {
    let bytes = fs::read(path).or_input(format!("cannot read {}", path.display()))?;
    serde_json::from_slice(&bytes).or_input(format!("{} is damaged", path.display()))
}
