//! Naming and writing files.

use std::collections::HashSet;
use std::fs::{self, Permissions};
use std::io::Write;
use std::os::unix::fs::PermissionsExt;
use std::path::Path;

use super::wording::slug;
use crate::error::{Context, Result};

/// The names given to files so far. Different names of variants can have the same slug.
#[derive(Default)]
pub struct Names(pub HashSet<String>);

impl Names {
    /// A file name made of `parts`. If that name is taken, it gets a suffix such as `~2`.
    pub fn unique(&mut self, parts: &[&str]) -> String {
        let wanted = slug(parts);
        let mut name = wanted.clone();
        let mut copy = 1;
        while !self.0.insert(name.clone()) {
            copy += 1;
            name = format!("{wanted}~{copy}");
        }
        name
    }
}

/// Removes the files of an earlier report that are not among `kept`. Only files that begin with
/// `signature` are removed, so the user's own files are safe.
pub fn remove_stale(folder: &Path, ending: &str, signature: &str, kept: &Names) -> Result<()> {
    for path in fs::read_dir(folder).into_iter().flatten().flatten().map(|entry| entry.path()) {
        let name = path.file_name().and_then(|name| name.to_str()?.strip_suffix(ending));
        let is_ours = || fs::read(&path).is_ok_and(|bytes| bytes.starts_with(signature.as_bytes()));
        if name.is_some_and(|name| !kept.0.contains(name)) && is_ours() {
            fs::remove_file(&path).or_failed(format!("cannot remove {}", path.display()))?;
        }
    }
    Ok(())
}

/// Writes a file, making its folder if need be. A failure leaves the old file as it was, unless
/// `path` is a symbolic link.
pub fn write_atomically(path: &Path, content: &[u8]) -> Result<()> {
    write_and_rename(path, content).or_failed(format!("cannot write {}", path.display()))
}

fn write_and_rename(path: &Path, content: &[u8]) -> std::io::Result<()> {
    /// The usual mode of a new file, before the umask is applied.
    const MODE: u32 = 0o666;
    // Links, pipes and devices such as `/dev/stdout` are written in place, since renaming would
    // replace them.
    if fs::symlink_metadata(path).is_ok_and(|found| !found.is_file()) {
        return fs::write(path, content);
    }
    let folder = path.parent().unwrap_or(path);
    fs::create_dir_all(folder)?;
    let mut builder = tempfile::Builder::new();
    let mut file = builder.permissions(Permissions::from_mode(MODE)).tempfile_in(folder)?;
    file.as_file_mut().write_all(content)?;
    file.persist(path).map_err(|failure| failure.error)?;
    Ok(())
}

pub fn cannot_read(path: &Path) -> String {
    format!("cannot read {}", path.display())
}
