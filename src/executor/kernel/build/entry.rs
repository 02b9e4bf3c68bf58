//! An entry of the cache of built kernels.
//!
//! An entry holds the kernel's image and modules. Beside them is the source tree with its object
//! files, from which modules and other kernels are built.

use std::cmp::Reverse;
use std::fs;
use std::path::{Path, PathBuf};

use super::headers::OBJECTS;
use super::tree;
use crate::download::Cache;
use crate::error::{Context, Result};
use crate::executor::kernel::Kernel;
use crate::executor::kernel::version::ReleaseSeries;
use crate::executor::{announce, seal};

pub const TREE: &str = "tree";
/// The file with the hashes of all files in the tree.
const TREE_SEAL: &str = "tree.sha256";

/// Which part of an entry must be undamaged. Checking the tree takes a second, so a plain run asks
/// only for the image.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Need {
    Image,
    Tree,
}

/// The kernel in the entry `name`. If that is missing or damaged, `make` fills a new folder.
pub fn obtain(
    cache: &Cache,
    name: &str,
    need: Need,
    make: impl FnOnce(&Path) -> Result<()>,
) -> Result<Kernel> {
    if cache.is_being_made(name) {
        announce("waiting for another testbed, which is building the same kernel");
    }
    let is_sound = |folder: &Path| {
        let boots = Kernel::open(folder).is_ok_and(|kernel| kernel.is_as_built());
        boots && (need == Need::Image || has_sound_tree(folder))
    };
    Kernel::open(&cache.entry(name, is_sound, |folder| {
        seal::announce_damage(cache, name);
        fs::create_dir_all(folder).or_machine(format!("cannot write to {}", folder.display()))?;
        make(folder)?;
        let files = tree::files(&folder.join(TREE)).or_machine("cannot read the cache")?;
        seal::write(folder, TREE_SEAL, &files).or_machine("cannot write to the cache")
    })?)
}

/// Whether the entry's tree is as it was built. Objects may be gone, since make can bring them
/// back.
pub fn has_sound_tree(entry: &Path) -> bool {
    let objects = Path::new(TREE).join(OBJECTS);
    let may_be_gone = |path: &Path| path.starts_with(&objects) && tree::is_object(path);
    seal::holds(entry, TREE_SEAL, may_be_gone).unwrap_or(false)
}

/// A built tree of `series`, whose objects can spare a new build most of its work. The entry
/// `preferred` comes first, and then the newest.
pub fn donor(cache: &Cache, series: ReleaseSeries, preferred: Option<&Path>) -> Option<PathBuf> {
    let built_at = |entry: &Path| {
        entry.join(TREE).join(OBJECTS).join("vmlinux").metadata().ok()?.modified().ok()
    };
    let listing = fs::read_dir(cache.folder()).ok()?.flatten();
    // The name of an entry that is still being made begins with a dot.
    let finished = listing.filter(|it| !it.file_name().as_encoded_bytes().starts_with(b"."));
    let mut entries: Vec<PathBuf> = finished.map(|entry| entry.path()).collect();
    entries.retain(|it| {
        built_at(it).is_some() && ReleaseSeries::of_tree(&it.join(TREE)) == Some(series)
    });
    entries.sort_by_key(|entry| (Some(entry.as_path()) != preferred, Reverse(built_at(entry))));
    entries.into_iter().find(|entry| has_sound_tree(entry)).map(|entry| entry.join(TREE))
}
