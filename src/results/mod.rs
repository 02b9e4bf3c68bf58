//! The result folder. `docs/results.md` describes it for users.
//!
//! Whatever a release has written must open in every later one: a new field needs a default, and
//! any other change needs a new [`FORMAT`], a migration and a fixture.

mod folder;
mod manifest;
mod summary;

pub use folder::{Folder, StoredRun};
pub use manifest::*;
pub use summary::*;

/// The version of the format that this release writes.
pub const FORMAT: u32 = 1;

const MANIFEST: &str = "manifest.json";
const RUNS: &str = "runs";
pub const SUMMARY: &str = "summary.json";
