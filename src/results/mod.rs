//! The result folder. `docs/reference/result-folder.md` describes it for users.
//!
//! Whatever a release has written must open in every later one: a new field needs a default, and
//! any other change needs a new [`FORMAT`], a migration and a fixture.

mod finding;
mod folder;
mod manifest;
mod recipe;
mod series;
mod spool;
mod store;
mod summary;

#[cfg(test)]
pub use finding::Severity;
pub use finding::{Finding, Findings};
pub use folder::{Folder, StoredRun, read_json, read_manifest};
pub use manifest::*;
pub use recipe::Recipe;
pub use series::Series;
pub use spool::Spool;
pub use store::{Existing, Store, changed_inputs, copy_run, read_input, write_summary};
pub use summary::*;

/// The version of the format that this release writes.
pub const FORMAT: u32 = 1;

const MANIFEST: &str = "manifest.json";
pub const RUNS: &str = "runs";
pub const SUMMARY: &str = "summary.json";
/// The folder in which the tasks of a Slurm job work.
pub const SLURM: &str = ".slurm";
/// The file in [`SLURM`] that exists for as long as a job may have runs that the folder lacks.
pub const SLURM_JOB: &str = "job.json";

pub fn cannot_write(path: &std::path::Path, cause: std::io::Error) -> crate::error::Error {
    use std::io::ErrorKind::{QuotaExceeded, StorageFull};
    let error = crate::error::Error::machine(format!("cannot write {}: {cause}", path.display()));
    match cause.kind() {
        StorageFull | QuotaExceeded => error.help("free some space; the same command then resumes"),
        _ => error.help("choose another folder with --out"),
    }
}
