//! Finds a program as a shell does.

use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

/// The folders that a guest searches after `$PATH`. An ordinary user's `$PATH` lacks the folders of
/// tc and its like.
pub const SYSTEM_FOLDERS: [&str; 5] = ["/usr/local/sbin", "/usr/sbin", "/sbin", "/usr/bin", "/bin"];

pub fn is_runnable(path: &Path) -> bool {
    path.metadata().is_ok_and(|data| data.is_file() && data.permissions().mode() & 0o111 != 0)
}

/// The first program of this name in `$PATH`, or else in `folders`. `None` if the name has a slash.
pub fn search(name: &str, folders: &[&str]) -> Option<PathBuf> {
    if name.contains('/') {
        return None;
    }
    let path = std::env::var_os("PATH").unwrap_or_default();
    let folders = std::env::split_paths(&path).chain(folders.iter().map(PathBuf::from));
    folders.map(|folder| folder.join(name)).find(|candidate| is_runnable(candidate))
}
