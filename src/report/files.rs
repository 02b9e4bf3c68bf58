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

/// Removes the files of an earlier report that are not among `kept`. They are told from the user's
/// own by how they begin.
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
        file.persist(path).map_err(|failure| failure.error)?;
        Ok(())
    };
    write().or_failed(format!("cannot write {}", path.display()))
}

pub fn cannot_read(path: &Path) -> String {
    format!("cannot read {}", path.display())
}
