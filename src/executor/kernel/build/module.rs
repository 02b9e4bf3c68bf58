//! Modules that are built against one of the ideal clock's kernels, and kept in the cache.

use std::collections::BTreeMap;
use std::fs;
use std::path::{Path, PathBuf};

use super::make::{self, Make};
use super::{digest, tree_of};
use crate::download::Cache;
use crate::error::{Context, Result};
use crate::executor::announce;
use crate::executor::kernel::Kernel;

const CACHE: &str = "modules-1";

/// What `make M=FOLDER` needs.
#[derive(Clone, Debug)]
pub struct ModuleSource {
    /// What messages call it.
    pub name: String,
    /// By relative path. One is a `Kbuild` or a `Makefile`.
    pub files: BTreeMap<PathBuf, Vec<u8>>,
}

impl ModuleSource {
    /// The folder that has the `.ko` files for `kernel`.
    pub fn build(&self, kernel: &Kernel) -> Result<PathBuf> {
        let texts: Vec<String> = (self.files.iter())
            .map(|(path, bytes)| format!("{} {}", path.display(), bytes.escape_ascii()))
            .collect();
        let name = digest(&[&kernel.sha256, &texts.join("\0")]);
        Cache::of_user(CACHE)?.entry(&name, Path::is_dir, |folder| {
            make::check_tools(folder)?;
            announce(format_args!("compiling {} for Linux {}", self.name, kernel.release));
            for (path, bytes) in &self.files {
                let path = folder.join(path);
                fs::create_dir_all(path.parent().unwrap_or(folder))
                    .and_then(|()| fs::write(&path, bytes))
                    .or_machine(format!("cannot write {}", path.display()))?;
            }
            let target = format!("M={}", folder.display());
            let made = Make::new(&tree_of(kernel)).run(&[&target, "modules"]);
            made.map_err(|error| error.during(&self.name))
        })
    }
}
