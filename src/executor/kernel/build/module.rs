//! Modules that are built against a guest's kernel, and kept in the cache.

use std::collections::BTreeMap;
use std::fs;
use std::path::{Path, PathBuf};

use super::make::{self, Alias, Make};
use super::{Headers, Package, digest, package};
use crate::download::Cache;
use crate::error::{Context, Result};
use crate::executor::kernel::{Kernel, modules};
use crate::executor::{announce, seal};

const CACHE: &str = "modules-1";

/// What `make M=FOLDER` needs.
#[derive(Clone, Debug)]
pub struct ModuleSource<'a> {
    /// What messages call the module.
    pub name: String,
    /// The folder that the files came from. The compiler's errors are made to name it.
    pub home: &'a Path,
    /// The contents of its files, by relative path. One is a `Kbuild` or a `Makefile`.
    pub files: &'a BTreeMap<PathBuf, Vec<u8>>,
}

impl ModuleSource<'_> {
    /// Builds the module for `kernel`, unless testbed's package or the cache has it. Returns the
    /// folder with the `.ko` files.
    pub fn build(&self, kernel: &Kernel, headers: impl Fn() -> Result<Headers>) -> Result<PathBuf> {
        let texts: Vec<String> = (self.files.iter())
            .map(|(path, bytes)| format!("{} {}", path.display(), bytes.escape_ascii()))
            .collect();
        let name = digest(&[&kernel.sha256, &texts.join("\0")]);
        if let Some(folder) = Package::find().and_then(|package| package.entry(CACHE, &name)) {
            package::check_modules(&folder)?;
            return Ok(folder);
        }
        seal::entry(&Cache::of_user(CACHE)?, &name, |folder| {
            make::check_module_tools(folder, &self.name)?;
            announce(format_args!("compiling {} for Linux {}", self.name, kernel.release));
            for (path, bytes) in self.files {
                let path = folder.join(path);
                fs::create_dir_all(path.parent().unwrap_or(folder))
                    .and_then(|()| fs::write(&path, bytes))
                    .or_machine(format!("cannot write {}", path.display()))?;
            }
            let target = format!("M={}", folder.display());
            let mut make = Make::new(headers()?);
            let with_slash = |folder: &Path| folder.join("").display().to_string();
            make.alias =
                Some(Alias { build_folder: with_slash(folder), shown_as: with_slash(self.home) });
            make.run(&[&target, "modules"]).map_err(|error| error.during(&self.name))?;
            Ok(modules::built_in(folder))
        })
    }
}
