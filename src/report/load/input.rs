//! What a reader of other programs' files offers. `search.rs` lists the readers.

use std::path::{Path, PathBuf};

use super::experiment::Part;
use crate::error::Result;
use crate::evidence::Choice;
use crate::input::Kind;

pub trait Input {
    /// Whether a file whose first bytes show this kind is for this reader.
    fn reads(&self, kind: Kind) -> bool;

    /// Whether a file's name alone makes it one for this reader.
    fn is_named_like_data(&self, path: &Path) -> bool;

    /// Reads all of the files together, since several may make up one experiment. `choice` is for
    /// files with many connections.
    fn read_all(&self, files: &[PathBuf], choice: &Choice) -> Result<Vec<Part>>;
}
