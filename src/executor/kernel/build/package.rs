//! The kernel that the Debian package and the wheel carry, ready to boot.
//!
//! `scripts/stage-package.sh` puts it into `lib/testbed`, beside the `bin` that holds testbed. Its
//! folders have the names that they had in the cache. Those are hashes of all that they were built
//! from, so the package serves only a request for exactly what it holds.

use std::fs::{self, File};
use std::io;
use std::path::{Path, PathBuf};

use super::headers::Headers;
use crate::download::Cache;
use crate::error::{Context, Error, Result};
use crate::executor::kernel::{Kernel, compression};
use crate::executor::seal;

/// The archive, beside the kernel's image, of what a module is built against.
const HEADERS: &str = "headers.tar.gz";
/// The part of the user's cache for a packaged kernel's notes and unpacked headers.
const CACHE: &str = "packaged-1";

#[derive(Clone, Debug)]
pub struct Package {
    folder: PathBuf,
}

impl Package {
    /// The package that this binary belongs to. A binary that cargo has built has none.
    pub fn find() -> Option<Self> {
        let binary = std::env::current_exe().ok()?;
        let folder = binary.parent()?.parent()?.join("lib/testbed");
        if folder.is_dir() { Some(Self { folder }) } else { None }
    }

    pub fn folder(&self) -> &Path {
        &self.folder
    }

    /// The folder that stands for the entry `name` in this `part` of the cache, if there is one.
    pub(super) fn entry(&self, part: &str, name: &str) -> Option<PathBuf> {
        let folder = self.folder.join(part).join(name);
        if folder.is_dir() { Some(folder) } else { None }
    }
}

/// The kernel in a package's `entry`.
pub(super) fn open_kernel(entry: &Path) -> Result<Kernel> {
    let mut kernel = Kernel::open(entry).map_err(|_| damaged(entry))?;
    // A user with no cache can still run. The checks that the notes would spare are then repeated.
    let notes = Cache::of_user(CACHE).map(|cache| cache.folder().join(&kernel.sha256[..16]));
    kernel.notes = notes.ok();
    if !kernel.is_as_built() {
        return Err(damaged(entry));
    }
    Ok(kernel)
}

/// Refuses a package's `entry` of modules unless they are as they were built.
pub(super) fn check_modules(entry: &Path) -> Result<()> {
    if seal::is_intact(entry) { Ok(()) } else { Err(damaged(entry)) }
}

/// Unpacks the headers of a packaged kernel into the cache, unless they are there.
pub(super) fn headers(kernel: &Kernel) -> Result<Headers> {
    let name = format!("{}-headers", &kernel.sha256[..16]);
    let tree = seal::entry(&Cache::of_user(CACHE)?, &name, |tree| {
        let archive = kernel.folder().join(HEADERS);
        let files = unpack(&archive, tree);
        files.or_machine(format!("cannot unpack {} into the cache", archive.display()))
    })?;
    Ok(Headers::of_tree(&tree))
}

/// Unpacks `archive` into the new folder `tree`, and returns the files.
fn unpack(archive: &Path, tree: &Path) -> io::Result<Vec<PathBuf>> {
    fs::create_dir_all(tree)?;
    tar::Archive::new(compression::reader(File::open(archive)?)?).unpack(tree)?;
    super::tree::files(tree)
}

fn damaged(entry: &Path) -> Error {
    Error::machine(format!("{} is damaged", entry.display())).help("install testbed again")
}
