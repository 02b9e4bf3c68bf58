//! Exports of the runs themselves, and writing files.

use std::fs::{self, Permissions};
use std::io::Write;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use serde_json::Value;

use super::{input, records, render};
use crate::error::{Context, Result};

/// A record for each flow of each run.
pub fn flows(paths: &[PathBuf]) -> Result<Vec<Value>> {
    Ok(input::load(paths)?.iter().flat_map(records::flows).collect())
}

pub fn to_csv(records: Vec<Value>) -> Result<String> {
    render::csv::render(records)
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
