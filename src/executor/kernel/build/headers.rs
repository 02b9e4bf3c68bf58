//! What a module is built against, for each kind of kernel.

use std::path::{Path, PathBuf};

use crate::download::Cache;
use crate::error::{Error, Result};
use crate::executor::kernel::{Kernel, Source, debian, source};

/// The folder in a tree that the build writes to. Since it is directly below the source, the build
/// records no absolute paths, and a tree that is moved or copied stays up to date.
pub const OBJECTS: &str = "build";

/// Where to run make, and the variables that lead it to the built kernel.
#[derive(Clone, Debug)]
pub struct Headers {
    pub(super) folder: PathBuf,
    pub(super) variables: Vec<String>,
}

impl Headers {
    pub(super) fn of_tree(tree: &Path) -> Self {
        Self { folder: tree.to_owned(), variables: vec!["ARCH=um".into(), format!("O={OBJECTS}")] }
    }

    /// The headers of a kernel that came ready-built from `source`.
    pub fn of_prebuilt(source: &Source, kernel: &Kernel) -> Result<Self> {
        /// Turns off a module's type information (BTF). It takes pahole to write that, and the
        /// module loads without it.
        const NO_BTF: &str = "CONFIG_DEBUG_INFO_BTF_MODULES=";
        let release = &kernel.release;
        let installed = Path::new("/lib/modules").join(release).join("build");
        let users_tree = match source {
            Source::Path(path) => Some(source::tree_of(path).unwrap_or(path)),
            _ => None,
        };
        let mut trees = users_tree.into_iter().chain([installed.as_path()]);
        if let Some(tree) = trees.find(|tree| tree.join("Module.symvers").is_file()) {
            return Ok(Self { folder: tree.to_owned(), variables: vec![NO_BTF.into()] });
        }
        let cache = Cache::of_user("headers-1")?;
        let root =
            cache.entry(release, Path::is_dir, |root| debian::unpack_headers(release, root))?;
        let objects = root.join(format!("usr/src/linux-headers-{release}"));
        // Debian splits the headers between `objects` and a common folder. The Makefile in
        // `objects` names the common folder by its installed path, so make runs there directly.
        let mut folders = root.join("usr/src").read_dir().into_iter().flatten().flatten();
        let common =
            folders.find(|entry| entry.path() != objects && entry.path().join("include").is_dir());
        let common =
            common.ok_or_else(|| Error::machine(format!("{} is damaged", root.display())))?;
        Ok(Self {
            folder: common.path(),
            variables: vec![format!("O={}", objects.display()), NO_BTF.into()],
        })
    }
}
