//! The host's files on which a run depended, from the records of `kernel/build/linux/testbed.c`.

use std::ffi::OsStr;
use std::io::{self, BufRead};
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use crate::executor::inputs::{Access, Accesses};

/// The paths that are left out. The guest has its own in their place, or they only lead to files
/// that are recorded too.
const HIDDEN: [&str; 10] = [
    "/dev",
    "/proc",
    "/sys",
    "/out",
    "/testbed",
    "/etc/hosts",
    "/etc/resolv.conf",
    "/etc/nsswitch.conf",
    "/etc/gai.conf",
    "/etc/ld.so.cache",
];

/// Each path in `records`, with the greatest [`Access`] to it. Paths under `testbed_paths` are left
/// out. Paths under the working folder `work` count even if that lies in a [`HIDDEN`] folder.
pub fn read(records: impl BufRead, testbed_paths: &[PathBuf], work: &Path) -> io::Result<Accesses> {
    let mut accesses = Accesses::new();
    for record in records.split(0) {
        let record = record?;
        let (access, path) = match record.split_first() {
            Some((b's', path)) => (Access::Sought, path),
            Some((b'l', path)) => (Access::Listed, path),
            Some((b'o', path)) => (Access::Read, path),
            _ => continue,
        };
        let path: PathBuf = Path::new(OsStr::from_bytes(path)).components().collect();
        let hides = |hidden: &&str| {
            path.starts_with(hidden) && !(work.starts_with(hidden) && path.starts_with(work))
        };
        if HIDDEN.iter().any(hides) || testbed_paths.iter().any(|it| path.starts_with(it)) {
            continue;
        }
        let greatest = accesses.entry(path).or_insert(access);
        *greatest = access.max(*greatest);
    }
    Ok(accesses)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_path_has_its_deepest_access_and_testbeds_own_are_left_out() {
        let records =
            b"s//a/conf\0o/a/conf\0s/a/conf\0l/a\0o/a\0s/proc/self\0o/cache/image\0o/dev/shm/w/x\0s/dev/y\0";
        let accesses = read(&records[..], &["/cache".into()], Path::new("/dev/shm/w")).unwrap();
        let expected =
            [("/a", Access::Listed), ("/a/conf", Access::Read), ("/dev/shm/w/x", Access::Read)];
        assert_eq!(accesses, expected.map(|(path, access)| (path.into(), access)).into());
    }
}
