//! The files on which a folder's runs depend, so that the folder can tell when it is stale.
//!
//! A run's commands may read any of the user's files. After each run, the watcher records the state
//! of each path that the run used. A state is a short text, such as `missing` or `file` and a hash.
//! Before a folder is resumed, the recorded states are compared with the present ones.
//!
//! A file is unsteady if the folder's runs have seen more than one version of it.

use std::collections::{BTreeMap, HashMap};
use std::fs::{self, File, Metadata};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime};

use serde::{Deserialize, Serialize};

use crate::download::sha256;
use crate::executor::inputs::{Access, Accesses};
use crate::results::SLURM;
use crate::sys::program::{SYSTEM_FOLDERS, is_runnable, search};

/// The name of the [`Record`] among a folder's inputs.
pub const RECORD: &str = "watched.json";
/// A file that a run looked up but did not open is hashed up to this size. A larger one is known by
/// its size alone. Such files matter because Python only looks up a module's source, to see whether
/// its compiled form is still good.
const MOST_SOUGHT_BYTES: u64 = 4 << 20;
/// Any program may add files to these folders, so their listings are not watched.
const SHARED_FOLDERS: [&str; 3] = ["/tmp", "/var/tmp", "/run"];
/// What testbed keeps in a result folder, beside its reports.
const RESULT_ENTRIES: [&str; 5] = [SLURM, "figures", "inputs", "manifest.json", "runs"];
/// The state of a path that does not exist.
const MISSING: &str = "missing";
/// The state of a file of which the runs have seen several versions. It matches no real state.
const UNSTEADY: &str = "unsteady";

/// The states that a result folder stores. A path in the working folder is stored as a relative
/// one, so that the working folder and the results can be moved.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Record {
    files: BTreeMap<String, WatchedFile>,
    /// The hashes of the values of the user's variables that name a file.
    variables: BTreeMap<String, String>,
    /// The states of the programs that were found through `PATH`, by their names.
    programs: BTreeMap<String, String>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
struct WatchedFile {
    access: Access,
    state: String,
}

impl Record {
    /// Adds what the runs on another machine have used. A file that the two machines saw in
    /// different states becomes unsteady.
    pub fn merge(&mut self, other: Self) {
        for (name, theirs) in other.files {
            let ours = self.files.entry(name).or_insert_with(|| theirs.clone());
            // States can be compared only for the same access, since each kind of access describes
            // a file in its own way.
            let differs = ours.access == theirs.access && ours.state != theirs.state;
            if differs || theirs.state == UNSTEADY {
                ours.state = UNSTEADY.to_owned();
            } else if theirs.access > ours.access && ours.state != UNSTEADY {
                *ours = theirs;
            }
        }
        merge_states(&mut self.variables, other.variables);
        merge_states(&mut self.programs, other.programs);
    }
}

fn merge_states(states: &mut BTreeMap<String, String>, others: BTreeMap<String, String>) {
    for (name, theirs) in others {
        let ours = states.entry(name).or_insert_with(|| theirs.clone());
        if *ours != theirs {
            *ours = UNSTEADY.to_owned();
        }
    }
}

/// How it is known that a run used some files.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum KnownBy {
    /// The run's guest has reported the files, and could not write to them.
    Observation,
    /// The run's commands name the files, and may be what writes them.
    Name,
}

/// Keeps a [`Record`] up to date, and compares it with the files as they are now.
pub struct InputWatcher {
    pub record: Record,
    /// The working folder.
    work: PathBuf,
    /// The result folder, whose own files are no inputs.
    results: PathBuf,
    /// The hashes so far, by device, inode, size and time of change.
    hashes: HashMap<(u64, u64, u64, SystemTime), String>,
}

impl InputWatcher {
    /// `work` and `results` must be absolute, and have no symbolic links.
    pub fn new(record: Record, work: PathBuf, results: PathBuf) -> Self {
        Self { record, work, results, hashes: HashMap::new() }
    }

    /// The files in `folder` that the runs have read, by their paths from it.
    pub fn read_within(&self, folder: &Path) -> Vec<PathBuf> {
        let folder = self.work.join(folder);
        // If the folder is `/`, every system library lies within it, so nothing is listed.
        if folder.parent().is_none() {
            return Vec::new();
        }
        let read = self.record.files.iter().filter(|(_, file)| file.access == Access::Read);
        let paths = read.map(|(name, _)| self.work.join(name)).filter(|path| path.is_file());
        paths.filter_map(|path| Some(path.strip_prefix(&folder).ok()?.to_owned())).collect()
    }

    /// Describes the files, variables and programs that differ from the record, if any do.
    pub fn change(&mut self) -> Option<String> {
        const SHOWN: usize = 3;
        let mut changes = Vec::new();
        for (name, WatchedFile { access, state }) in self.record.files.clone() {
            let now = self.state(&self.work.join(&name), access);
            if now == state {
                continue;
            }
            changes.push(match (state.as_str(), now.as_str()) {
                (UNSTEADY, _) => format!("{name} changed while they were under way"),
                (MISSING, _) => format!("{name} was missing and now exists"),
                (_, MISSING) => format!("{name} is gone"),
                _ => format!("{name} has changed"),
            });
        }
        for (name, hash) in &self.record.variables {
            if *hash != hash_of_variable(name) {
                changes.push(format!("${name} has changed"));
            }
        }
        for (name, state) in self.record.programs.clone() {
            if changes.is_empty() && self.state_on_path(&name) != state {
                changes.push(format!("$PATH now leads to another `{name}`"));
            }
        }
        // Changes to absolute paths go last. The user's own files, whose paths are relative, are
        // the likeliest to explain the rest.
        changes.sort_by_key(|change| change.starts_with('/'));
        if changes.len() > SHOWN {
            let more = changes.split_off(SHOWN).len();
            changes.push(format!("and {more} more"));
        }
        if changes.is_empty() { None } else { Some(changes.join(", ")) }
    }

    pub fn add_variables(&mut self, names: &[String]) {
        for name in names {
            self.record.variables.insert(name.clone(), hash_of_variable(name));
        }
    }

    /// Records the files of a run that began at `started` and has just ended. Returns the names of
    /// those that have become unsteady.
    pub fn add(
        &mut self,
        accesses: Accesses,
        known_by: KnownBy,
        started: SystemTime,
    ) -> Vec<String> {
        let mut unsteady = Vec::new();
        for (path, access) in accesses {
            let path: PathBuf = self.work.join(path).components().collect();
            let Some(name) = self.recorded_name(&path, access) else { continue };
            self.add_if_on_path(&path);
            let known = self.record.files.get(&name).cloned();
            let has_changed = match &known {
                Some(known) if known.state == UNSTEADY => continue,
                Some(known) => known.state != self.state(&path, known.access),
                None => changed_since(&path, access, started),
            };
            // A file that a command names, and that changed during the run, may be its output.
            if has_changed && known.is_none() && known_by == KnownBy::Name {
                continue;
            }
            let access = known.map_or(access, |known| known.access.max(access));
            let mut state = self.state(&path, access);
            if has_changed {
                state = UNSTEADY.to_owned();
                unsteady.push(name.clone());
            }
            self.record.files.insert(name, WatchedFile { access, state });
        }
        unsteady
    }

    /// Records a program by its name too, if `PATH` leads to it. With another `PATH`, that name may
    /// lead to another program although no file has changed.
    fn add_if_on_path(&mut self, path: &Path) {
        let Some(name) = path.file_name().and_then(|name| name.to_str()) else { return };
        if self.record.programs.contains_key(name) || !is_runnable(path) {
            return;
        }
        let real = |path: &Path| fs::canonicalize(path).ok();
        if search(name, &SYSTEM_FOLDERS).is_some_and(|found| real(&found) == real(path)) {
            let state = self.state_on_path(name);
            self.record.programs.insert(name.to_owned(), state);
        }
    }

    fn state_on_path(&mut self, name: &str) -> String {
        match search(name, &SYSTEM_FOLDERS) {
            Some(program) => self.state(&program, Access::Read),
            None => MISSING.to_owned(),
        }
    }

    /// Whether testbed writes this path itself. The result folder may hold the user's files too.
    fn is_result(&self, path: &Path) -> bool {
        let Ok(within) = path.strip_prefix(&self.results) else { return false };
        let Some(first) = within.iter().next().and_then(|it| it.to_str()) else { return true };
        RESULT_ENTRIES.contains(&first) || first.starts_with("report.")
    }

    /// The name under which a path is recorded, or `None` if it is not to be watched.
    fn recorded_name(&self, path: &Path, access: Access) -> Option<String> {
        let within = path.strip_prefix(&self.work).ok();
        let is_folder = fs::symlink_metadata(path).is_ok_and(|data| data.is_dir());
        // Files come and go in the shared folders, and in those that hold the results or the work.
        let gathers_files = self.results.starts_with(path)
            || self.work.starts_with(path)
            || SHARED_FOLDERS.iter().any(|shared| path == Path::new(shared));
        // A folder outside the working folder that was not listed only leads to other paths, and
        // those are watched themselves.
        let only_leads = is_folder && access != Access::Listed && within.is_none();
        if self.is_result(path) || gathers_files || only_leads {
            return None;
        }
        Some(within.unwrap_or(path).to_str()?.to_owned())
    }

    /// The path's state: in short, all that a run can learn of it by this kind of access. Times are
    /// left out, since a fresh checkout changes them.
    fn state(&mut self, path: &Path, access: Access) -> String {
        // A read follows symbolic links, so its state is that of the target. A guest also reports
        // each link as a path of its own.
        let data = match access {
            Access::Read => fs::metadata(path),
            Access::Sought | Access::Listed => fs::symlink_metadata(path),
        };
        let Ok(data) = data else { return MISSING.to_owned() };
        if data.is_symlink() {
            return format!("link to {}", fs::read_link(path).unwrap_or_default().display());
        }
        if data.is_dir() && access == Access::Listed {
            let entries = fs::read_dir(path).into_iter().flatten().flatten();
            let mut names: Vec<_> = entries.map(|it| it.file_name().into_encoded_bytes()).collect();
            names.sort();
            return format!("folder {}", short_hash(&names.join(&0)[..]));
        }
        if !data.is_file() {
            return if data.is_dir() { "folder" } else { "special" }.to_owned();
        }
        let is_executable = data.mode() & 0o111 != 0;
        let kind = if is_executable { "program" } else { "file" };
        if access == Access::Sought && data.len() > MOST_SOUGHT_BYTES {
            return format!("{kind} of {} bytes", data.len());
        }
        let version = (data.dev(), data.ino(), data.len(), time_of_change(&data));
        let hash = || File::open(path).map_or("unreadable".to_owned(), short_hash);
        format!("{kind} {}", self.hashes.entry(version).or_insert_with(hash))
    }
}

fn short_hash(source: impl std::io::Read) -> String {
    sha256(source).map_or("unreadable".to_owned(), |hash| hash[..16].to_owned())
}

fn hash_of_variable(name: &str) -> String {
    short_hash(std::env::var_os(name).unwrap_or_default().as_encoded_bytes())
}

fn time_of_change(data: &Metadata) -> SystemTime {
    SystemTime::UNIX_EPOCH + Duration::new(data.ctime().max(0) as u64, data.ctime_nsec() as u32)
}

/// Whether the path has changed since `started`. A time in the future comes from another machine's
/// clock, and says nothing.
fn changed_since(path: &Path, access: Access, started: SystemTime) -> bool {
    fs::metadata(path).is_ok_and(|data| {
        let matters = data.is_file() || access == Access::Listed;
        matters && (started..SystemTime::now()).contains(&time_of_change(&data))
    })
}

#[cfg(test)]
mod tests {
    use std::os::unix::fs::symlink;

    use super::*;

    struct Work(tempfile::TempDir);

    impl Work {
        /// It has the files `conf` and `site/page`, and the link `current`.
        fn new() -> Self {
            let work = Self(tempfile::tempdir().unwrap());
            fs::create_dir(work.path("site")).unwrap();
            work.write("conf", "1");
            work.write("site/page", "1");
            symlink("conf", work.path("current")).unwrap();
            work
        }

        fn path(&self, name: &str) -> PathBuf {
            self.0.path().join(name)
        }

        fn write(&self, name: &str, text: &str) {
            fs::write(self.path(name), text).unwrap();
        }

        fn watch(&self, record: Record) -> InputWatcher {
            InputWatcher::new(record, self.0.path().into(), self.path("out"))
        }

        /// The record of a run that used a little of everything.
        fn record(&self) -> Record {
            let accesses = [
                ("", Access::Listed),
                ("conf", Access::Read),
                ("current", Access::Sought),
                ("site", Access::Listed),
                ("absent", Access::Sought),
                ("out/report.md", Access::Sought),
            ];
            let accesses = accesses.map(|(name, access)| (self.path(name), access)).into();
            let mut watched = self.watch(Record::default());
            assert!(watched.add(accesses, KnownBy::Observation, SystemTime::now()).is_empty());
            watched.record
        }
    }

    fn change_after(edit: impl FnOnce(&Work)) -> String {
        let work = Work::new();
        let record = work.record();
        edit(&work);
        work.watch(record).change().unwrap_or_default()
    }

    #[test]
    fn each_kind_of_change_is_named() {
        assert_eq!(change_after(|work| work.write("conf", "2")), "conf has changed");
        assert_eq!(change_after(|it| fs::remove_file(it.path("conf")).unwrap()), "conf is gone");
        assert_eq!(change_after(|work| work.write("site/new", "")), "site has changed");
        assert_eq!(change_after(|it| it.write("absent", "")), "absent was missing and now exists");
        let relink = |work: &Work| {
            fs::remove_file(work.path("current")).unwrap();
            symlink("site/page", work.path("current")).unwrap();
        };
        assert_eq!(change_after(relink), "current has changed");
    }

    #[test]
    fn a_file_that_two_machines_saw_differently_stays_unsteady() {
        let work = Work::new();
        let mut merged = Record::default();
        merged.merge(work.record());
        merged.merge(work.record());
        assert_eq!(merged, work.record());

        work.write("conf", "2");
        for _ in 0..2 {
            merged.merge(work.record());
            let change = work.watch(merged.clone()).change();
            assert_eq!(change.unwrap(), "conf changed while they were under way");
        }
    }

    #[test]
    fn results_notes_unread_files_and_a_fresh_checkout_change_nothing() {
        let harmless = |work: &Work| {
            fs::create_dir(work.path("out")).unwrap();
            for name in ["out/report.md", "notes", "site/page"] {
                work.write(name, "2");
            }
        };
        assert_eq!(change_after(harmless), "");
        assert_eq!(Work::new().watch(Work::new().record()).change(), None);
    }

    #[test]
    fn a_file_that_changes_under_a_run_is_its_output_only_if_it_could_have_written_it() {
        let work = Work::new();
        let conf = || Accesses::from([("conf".into(), Access::Read)]);
        let mut watched = work.watch(Record::default());
        assert!(watched.add(conf(), KnownBy::Name, SystemTime::UNIX_EPOCH).is_empty());
        assert_eq!(watched.record, Record::default());
        assert_eq!(watched.add(conf(), KnownBy::Observation, SystemTime::UNIX_EPOCH), ["conf"]);
        assert_eq!(watched.change().unwrap(), "conf changed while they were under way");

        let mut watched = work.watch(work.record());
        work.write("conf", "longer");
        assert_eq!(watched.add(conf(), KnownBy::Name, SystemTime::now()), ["conf"]);
    }
}
