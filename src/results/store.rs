//! Writing a result folder, so that a run appears whole or not at all.
//!
//! Everything is first written as a draft in the staging folder, and then renamed into place.
//! Beside `runs/`, the folder has `inputs/`, with copies of the files that the runs came from.

use std::fs::{self, File, TryLockError};
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};
use std::sync::Mutex;

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::folder::{read_json, read_manifest};
use super::{
    Folder, MANIFEST, Manifest, RUNS, RunSummary, SLURM, SLURM_JOB, SUMMARY, StoredRun,
    cannot_write,
};
use crate::error::{Error, Result};
use crate::names::slug;
use crate::sys::lock::lock;
use crate::units::Date;

const INPUTS: &str = "inputs";
/// The folder for runs that are under way. Whatever a killed process left here is of no use.
const STAGING: &str = ".staging";

/// What to do with the runs that a folder already has.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Existing {
    Resume,
    Discard,
}

/// The one writer of a folder.
#[derive(Debug)]
pub struct Store {
    path: PathBuf,
    manifest: Mutex<Manifest>,
    /// The lock on the folder, which the kernel releases however the process ends.
    _lock: File,
}

impl Store {
    /// Makes and locks the folder, and writes its manifest. A folder that has runs is resumed or
    /// emptied, as `existing` says. It can be resumed only if the inputs are the same.
    pub fn open(path: &Path, mut manifest: Manifest, existing: Existing) -> Result<Self> {
        let failed = |cause| cannot_write(path, cause);
        fs::create_dir_all(path).map_err(failed)?;
        let lock = File::open(path).map_err(failed)?;
        lock.try_lock().map_err(|cause| match cause {
            TryLockError::Error(cause) => failed(cause),
            TryLockError::WouldBlock => {
                Error::failed(format!("another testbed is writing to {}", path.display()))
                    .help("wait for it, or choose another folder with --out")
            }
        })?;
        let absolute = std::path::absolute(path).map_err(failed)?;
        let store = Self { path: absolute, manifest: Mutex::default(), _lock: lock };

        let has_slurm_job = path.join(SLURM).join(SLURM_JOB).exists();
        if !Folder::is_at(path) {
            if let Some(name) = [RUNS, INPUTS].into_iter().find(|name| path.join(name).exists()) {
                return Err(Error::input(format!(
                    "{} has a `{name}` that testbed did not write",
                    path.display()
                ))
                .help("choose another folder with --out"));
            }
            if has_slurm_job {
                store.discard(SLURM)?;
            }
        } else if existing == Existing::Resume && (has_slurm_job || store.any_run().is_some()) {
            reconcile(path, &read_manifest(path)?, &mut manifest)?;
        } else {
            // Nothing is discarded if the manifest is damaged, or has a newer format.
            read_manifest(path)?;
            store.discard(SLURM)?;
            store.discard(RUNS)?;
            store.discard(INPUTS)?;
        }
        store.clear_staging();
        store.update_manifest(|stored| *stored = manifest)?;
        fs::create_dir_all(path.join(RUNS)).map_err(failed)?;
        Ok(store)
    }

    /// The day on which the guests of this folder's runs start their clocks.
    pub fn date(&self) -> Option<Date> {
        lock(&self.manifest).date
    }

    pub fn update_manifest(&self, change: impl FnOnce(&mut Manifest)) -> Result<()> {
        let manifest = &mut *lock(&self.manifest);
        change(manifest);
        self.publish(Path::new(MANIFEST), |file| write_json(file, manifest))
    }

    /// Removes the subfolder `name` in one step, as a reader sees it. The subfolder is moved into
    /// the staging folder, which is cleared later.
    fn discard(&self, name: &str) -> Result<()> {
        match fs::rename(self.path.join(name), self.stage(name)?) {
            Err(cause) if cause.kind() != io::ErrorKind::NotFound => {
                Err(cannot_write(&self.path, cause))
            }
            _ => Ok(()),
        }
    }

    fn clear_staging(&self) {
        // A worker that is still dying can get in the way, and the next opening tries again.
        let _ = fs::remove_dir_all(self.path.join(STAGING));
    }

    /// Keeps copies of the files that the runs came from, and the runs as they were resolved.
    pub fn keep_inputs(
        &self,
        files: &[PathBuf],
        resolved: impl Iterator<Item = impl Serialize>,
    ) -> Result<()> {
        if self.path.join(INPUTS).exists() {
            return Ok(());
        }
        let draft = self.stage(INPUTS)?;
        write_inputs(&draft, files, resolved)
            .and_then(|()| sync_and_rename(&draft, &self.path.join(INPUTS)))
            .map_err(|cause| cannot_write(&self.path, cause))
    }

    /// Adds a file of JSON to the inputs that have been kept, or replaces it.
    pub fn write_input(&self, name: &str, value: &impl Serialize) -> Result<()> {
        self.publish(&Path::new(INPUTS).join(name), |file| write_json(file, value))
    }

    pub fn read_input<T: DeserializeOwned>(&self, name: &str) -> Result<Option<T>> {
        read_input(&self.path, name)
    }

    /// Whether the folder has the finished run with this ID.
    pub fn has(&self, id: &str) -> bool {
        self.path.join(RUNS).join(id).is_dir()
    }

    /// One of the finished runs, if there are any.
    pub fn any_run(&self) -> Option<Result<StoredRun>> {
        let mut entries =
            fs::read_dir(self.path.join(RUNS)).ok()?.flatten().map(|entry| entry.path());
        entries.find(|path| path.is_dir()).map(StoredRun::open)
    }

    /// A new, empty folder in which to make a run.
    pub fn stage(&self, id: &str) -> Result<PathBuf> {
        let staging = self.path.join(STAGING);
        fs::create_dir_all(&staging)
            .and_then(|()| {
                tempfile::Builder::new().prefix(id).permissions(default_mode()).tempdir_in(&staging)
            })
            .map(tempfile::TempDir::keep)
            .map_err(|cause| cannot_write(&self.path, cause))
    }

    /// Writes the summary of a staged run, and moves the run into `runs/`.
    pub fn commit(&self, id: &str, run: &StoredRun) -> Result<()> {
        write_summary(&run.path, &run.summary)?;
        sync_and_rename(&run.path, &self.path.join(RUNS).join(id))
            .map_err(|cause| cannot_write(&self.path, cause))
    }

    /// Copies a finished run from another result folder into this one.
    pub fn adopt(&self, id: &str, run: &Path) -> Result<StoredRun> {
        let draft = self.stage(id)?;
        let target = self.path.join(RUNS).join(id);
        // A link takes no room, but not every file system has links between folders.
        let link_or_copy = |from: &Path, to: &Path| {
            if fs::hard_link(from, to).is_err() {
                fs::copy(from, to)?;
            }
            Ok(())
        };
        copy_run(run, &draft, link_or_copy)
            .and_then(|()| sync_and_rename(&draft, &target))
            .map_err(|cause| cannot_write(&self.path, cause))?;
        StoredRun::open(target)
    }

    /// Writes the file `name` in one step, as a reader sees it.
    fn publish(&self, name: &Path, write: impl FnOnce(&File) -> io::Result<()>) -> Result<()> {
        let draft = self.stage("file")?.join("draft");
        let target = self.path.join(name);
        File::create(&draft)
            .and_then(|file| write(&file).and_then(|()| file.sync_all()))
            .and_then(|()| fs::rename(&draft, &target))
            .map_err(|cause| cannot_write(&target, cause))
    }
}

impl Drop for Store {
    fn drop(&mut self) {
        self.clear_staging();
    }
}

/// Fills `folder` with numbered copies of `files`, and writes a line of JSON for each resolved run.
fn write_inputs(
    folder: &Path,
    files: &[PathBuf],
    resolved: impl Iterator<Item = impl Serialize>,
) -> io::Result<()> {
    for (n, file) in files.iter().enumerate().filter(|(_, file)| file.is_file()) {
        let name = slug(&file.file_name().unwrap_or_default().to_string_lossy());
        io::copy(&mut File::open(file)?, &mut File::create(folder.join(format!("{n}-{name}")))?)?;
    }
    let mut lines = BufWriter::new(File::create(folder.join("resolved.jsonl"))?);
    for run in resolved {
        serde_json::to_writer(&mut lines, &run)?;
        writeln!(lines)?;
    }
    lines.flush()
}

/// Reads a file of JSON among the inputs of the result folder `folder`, if it is there.
pub fn read_input<T: DeserializeOwned>(folder: &Path, name: &str) -> Result<Option<T>> {
    let path = folder.join(INPUTS).join(name);
    if !path.exists() {
        return Ok(None);
    }
    read_json(&path).map_err(|error| error.help("discard the folder's runs with --fresh"))
}

/// Fills the empty folder `to` with what the run in `from` has.
pub fn copy_run(
    from: &Path,
    to: &Path,
    copy_file: impl Fn(&Path, &Path) -> io::Result<()>,
) -> io::Result<()> {
    for entry in walkdir::WalkDir::new(from).min_depth(1) {
        let entry = entry?;
        let copy = to.join(entry.path().strip_prefix(from).map_err(io::Error::other)?);
        if entry.file_type().is_dir() {
            fs::create_dir(copy)?;
        } else if entry.file_type().is_symlink() {
            std::os::unix::fs::symlink(fs::read_link(entry.path())?, copy)?;
        } else {
            copy_file(entry.path(), &copy)?;
        }
    }
    Ok(())
}

/// The mode that `mkdir` asks for. The umask then narrows it, as for any new folder.
fn default_mode() -> fs::Permissions {
    std::os::unix::fs::PermissionsExt::from_mode(0o777)
}

/// Refuses to resume if the inputs or a kernel's build have changed. Otherwise it widens the `new`
/// manifest to cover the runs that `old` planned.
fn reconcile(path: &Path, old: &Manifest, new: &mut Manifest) -> Result<()> {
    for (kernel, hash) in &new.kernel_sha256 {
        if old.kernel_sha256.get(kernel).is_some_and(|old_hash| old_hash != hash) {
            return Err(changed_inputs(path, &format!("another build of the kernel {kernel}")));
        }
    }
    if old.inputs_sha256 != new.inputs_sha256 {
        return Err(changed_inputs(path, &describe_change(old, new)));
    }
    // A report names the command as the way to reproduce all of the folder's runs.
    if old.repetitions > new.repetitions {
        new.repetitions = old.repetitions;
        new.command = old.command.clone();
    }
    new.date = old.date.or(new.date);
    new.looks = new.looks.max(old.looks);
    // The folder's earlier kernels come first, and any new ones follow.
    let added = std::mem::replace(&mut new.kernel_sha256, old.kernel_sha256.clone());
    new.kernel_sha256.extend(added);
    new.kernels = new.kernel_sha256.keys().cloned().collect();
    Ok(())
}

/// Says why two manifests have different hashes, as far as their recipes show it.
fn describe_change(old: &Manifest, new: &Manifest) -> String {
    if let (Some(old), Some(new)) = (&old.recipe, &new.recipe) {
        let changes = new.changes_from(old);
        if !changes.is_empty() {
            return changes.join("; ");
        }
    }
    "another experiment, topology, spread, engine, clock, version, memory size, --pcap or --with"
        .to_owned()
}

pub fn changed_inputs(path: &Path, change: &str) -> Error {
    Error::input(format!("{} holds runs from changed inputs: {change}", path.display()))
        .help("choose another folder with --out, or discard those runs with --fresh")
}

/// Moves a folder into place once its files are on the disk, so that a crash cannot empty them.
fn sync_and_rename(draft: &Path, target: &Path) -> io::Result<()> {
    for entry in walkdir::WalkDir::new(draft) {
        let entry = entry?;
        if entry.file_type().is_file() {
            File::open(entry.path())?.sync_all()?;
        }
    }
    fs::rename(draft, target)
}

pub fn write_summary(folder: &Path, summary: &RunSummary) -> Result<()> {
    let path = folder.join(SUMMARY);
    File::create(&path)
        .and_then(|file| write_json(&file, summary))
        .map_err(|cause| cannot_write(&path, cause))
}

fn write_json(mut file: &File, value: &impl Serialize) -> io::Result<()> {
    file.write_all((serde_json::to_string_pretty(value)? + "\n").as_bytes())
}
