//! Flent's data files: gzipped JSON of version 4, as Flent 2 writes and plots it.

mod data;
mod flows;
mod read;
mod write;

pub use flows::curves;
#[cfg(test)]
pub use read::manifest;
pub use read::{is_named_like_data, read_all};
pub use write::pack;

const FILE_VERSION: u32 = 4;

// Metadata of our own, which Flent passes over.
const VALID: &str = "TESTBED_VALID";
const WARNINGS: &str = "TESTBED_WARNINGS";
/// Marks a series that stands in for one that was not measured.
const STAND_IN: &str = "TESTBED_STAND_IN";
