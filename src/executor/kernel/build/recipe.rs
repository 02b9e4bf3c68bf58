//! The steps from a source to its kernels in the cache.
//!
//! A recipe is one source with the user's changes. It gives an unpatched kernel, and a patched one
//! if there are patches. Each is an entry of the cache. A new entry borrows the object files of an
//! earlier one of the same series, so that make compiles only what differs.

use std::fs;
use std::path::{Path, PathBuf};

use super::changes::Changes;
use super::configure::configure;
use super::entry::{self, Need, TREE};
use super::headers::{Headers, OBJECTS};
use super::make::{self, Make};
use super::options::Setting;
use super::{CACHE, Package, digest, fit, origin, tree};
use crate::download::Cache;
use crate::error::{Context, Error, Result};
use crate::executor::announce;
use crate::executor::kernel::{self, Kernel, Source, modules};

#[derive(Clone, Debug)]
pub struct Recipe {
    source: Source,
    changes: Changes,
    cache: Cache,
    /// The name of the unpatched kernel's entry.
    name: String,
}

/// Builds those of the unpatched kernels that the cache lacks. Every one of them is checked before
/// the first long build begins.
pub fn build_all(recipes: &[Recipe]) -> Result<()> {
    let mut missing: Vec<&Recipe> = recipes.iter().collect();
    missing.retain(|recipe| !recipe.is_built() && recipe.packaged().is_none());
    // Each entry stays locked while the later ones are built. Sorting makes all processes take the
    // locks in the same order, so that they cannot deadlock.
    missing.sort_by_key(|recipe| &recipe.name);
    missing.dedup_by_key(|recipe| recipe.name.clone());
    build_in_turn(&missing)
}

fn build_in_turn(recipes: &[&Recipe]) -> Result<()> {
    let Some((first, later)) = recipes.split_first() else { return Ok(()) };
    first.unpatched_after(later, Need::Image)?;
    build_in_turn(later)
}

impl Recipe {
    pub fn new(source: &Source, changes: &Changes, cache: &Cache) -> Result<Self> {
        let name = changes.entry_name(&origin::state(source, cache)?);
        Ok(Self { source: source.clone(), changes: changes.clone(), cache: cache.clone(), name })
    }

    pub fn source(&self) -> &Source {
        &self.source
    }

    pub fn is_built(&self) -> bool {
        self.cache.folder().join(&self.name).is_dir()
    }

    /// The folder in which testbed's package has this kernel. With patches the package does not
    /// count, since the two kernels must come from one source and one compiler.
    pub fn packaged(&self) -> Option<PathBuf> {
        if !self.changes.patches.is_empty() {
            return None;
        }
        Package::find()?.entry(CACHE, &self.name)
    }

    pub fn unpatched(&self, need: Need) -> Result<Kernel> {
        self.unpatched_after(&[], need)
    }

    /// The unpatched kernel. If it has to be built, the `others` are built between its checks and
    /// its long build.
    fn unpatched_after(&self, others: &[&Recipe], need: Need) -> Result<Kernel> {
        let Self { source, changes, cache, name } = self;
        let named = |error: Error| error.during(source);
        entry::obtain(cache, name, need, |folder| {
            make::check_tools(folder)?;
            let tree = folder.join(TREE);
            self.lay_out(&tree)?;
            self.try_patches(&tree).map_err(named)?;
            let pointer = self.pointer_to_latest(&tree)?;
            let latest = fs::read_to_string(&pointer).ok().map(|name| cache.folder().join(name));
            let mut has_objects = self.borrow_objects(&tree, latest.as_deref())?;
            if !others.is_empty() {
                announce(format_args!("checking that {source} fits the ideal clock"));
                check(&tree, &changes.options).map_err(named)?;
                build_in_turn(others)?;
                has_objects = has_objects || self.borrow_objects(&tree, None)?;
            }
            announce(if has_objects {
                format!("building what differs in {source} for the ideal clock")
            } else {
                format!("building {source} for the ideal clock, once: {}", make::estimate())
            });
            compile(folder, &changes.options).map_err(named)?;
            // Only the earlier build's objects are dropped, since its kernel may be in use.
            if let Some(latest) = latest {
                tree::drop_objects(&latest.join(TREE));
            }
            fs::write(&pointer, name).or_machine(format!("cannot write {}", pointer.display()))
        })
    }

    /// The patched kernel, which is built if need be. `base` must be the unpatched one.
    pub fn patched(&self, base: &Kernel, need: Need) -> Result<Kernel> {
        let name = self.changes.patched_entry_name(&self.name, &base.sha256);
        let kernel = entry::obtain(&self.cache, &name, need, |folder| {
            make::check_tools(folder)?;
            let base = self.unpatched(Need::Tree)?;
            let tree = folder.join(TREE);
            self.patch_copy(&base.folder().join(TREE), &tree)
                .map_err(|it| it.during(&self.source))?;
            announce("building what the patch touches");
            self.borrow_objects(&tree, Some(base.folder()))?;
            compile(folder, &self.changes.patched_options())
                .map_err(|error| error.during("the patched kernel"))?;
            tree::drop_objects(&tree);
            Ok(())
        })?;
        if kernel.sha256 == base.sha256 {
            return Err(Error::input("the patched kernel is the same as the unpatched one")
                .help("the patch changes no code that the ideal clock's kernel is built from"));
        }
        Ok(kernel)
    }

    /// Puts the source into `tree`, fitted for the ideal clock.
    fn lay_out(&self, tree: &Path) -> Result<()> {
        let Self { source, changes, cache, name } = self;
        // The cache may have the fitted source already: in this kernel's entry, if only its image
        // is damaged, or in the entry that was built without the user's options.
        let plain = Self::new(source, &Changes::default(), cache)?.name;
        let mut holders = [name, &plain].map(|name| cache.folder().join(name)).into_iter();
        if let Some(holder) = holders.find(|entry| entry::has_sound_tree(entry)) {
            return tree::branch(&holder.join(TREE), tree).or_machine("cannot copy the tree");
        }
        origin::unpack(source, tree)?;
        if Self::new(source, changes, cache)?.name != *name {
            return Err(Error::input(format!("{source} has changed since the command began"))
                .help("repeat the command"));
        }
        fit::adapt(tree).map_err(|error| error.during(source))
    }

    fn patch_copy(&self, tree: &Path, copy: &Path) -> Result<()> {
        tree::branch(tree, copy).or_machine("cannot copy the tree")?;
        for patch in &self.changes.patches {
            patch.apply(copy)?;
        }
        Ok(())
    }

    /// Checks on a copy of `tree` that the patches apply, and that their options can be set.
    fn try_patches(&self, tree: &Path) -> Result<()> {
        if self.changes.patches.is_empty() {
            return Ok(());
        }
        let copy = tree.with_extension("patched");
        self.patch_copy(tree, &copy)?;
        if !self.changes.new_options.is_empty() {
            configure(&copy, &self.changes.patched_options(), &Make::new(Headers::of_tree(&copy)))?;
        }
        fs::remove_dir_all(copy).or_machine("cannot write to the cache")
    }

    /// The file that names the last build of this series from the same place with the same options.
    fn pointer_to_latest(&self, tree: &Path) -> Result<PathBuf> {
        let series = fit::series_of(tree)?.to_string();
        let key = digest(&[&origin::place(&self.source), &series, &self.changes.option_lines()]);
        Ok(self.cache.folder().join(format!(".{key}.latest")))
    }

    /// Gives `tree` the objects of a cached kernel of its series. Returns whether there was one.
    fn borrow_objects(&self, tree: &Path, preferred: Option<&Path>) -> Result<bool> {
        let Some(donor) = entry::donor(&self.cache, fit::series_of(tree)?, preferred) else {
            return Ok(false);
        };
        let _ = fs::remove_dir_all(tree.join(OBJECTS));
        tree::reuse(&donor, tree).or_machine("cannot reuse an earlier build")?;
        Ok(true)
    }
}

/// Configures `tree` with these further `options`, and refuses it unless it fits the ideal clock.
fn check(tree: &Path, options: &[Setting]) -> Result<Make> {
    let make = Make::new(Headers::of_tree(tree));
    configure(tree, options, &make)?;
    fit::check(tree, &make)?;
    Ok(make)
}

/// Builds the entry's tree with these further `options`, and puts the kernel beside it.
fn compile(folder: &Path, options: &[Setting]) -> Result<()> {
    let tree = folder.join(TREE);
    check(&tree, options)?.run_with_progress(&["vmlinux", "modules"])?;

    let objects = tree.join(OBJECTS);
    let read = |path: PathBuf| fs::read(&path).or_failed(format!("cannot read {}", path.display()));
    let release = read(objects.join("include/config/kernel.release"))?;
    let modules = modules::select_all(&modules::listed_in(&objects))?;
    let image = read(objects.join("vmlinux"))?;
    let sha256 = kernel::fingerprint(&image, &modules);
    Kernel::store(folder, String::from_utf8_lossy(&release).trim(), sha256, &image, modules)
}
