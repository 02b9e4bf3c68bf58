//! The ideal clock's kernel: User-Mode Linux, built from source into the cache.
//!
//! Start at [`obtain`]. A `recipe` takes one source through these steps: `origin` fetches it into a
//! `tree`, `fit` adds testbed's C files from `linux/`, `configure` sets the `options`, and `make`
//! compiles it. The result is an `entry` of the cache. The user's `changes` are further options,
//! and a `series` of patches. The *usual* kernel is the one for a user who names and changes none.

mod changes;
mod configure;
mod entry;
mod fit;
mod headers;
mod make;
mod module;
mod options;
mod origin;
mod package;
mod patch;
mod recipe;
mod series;
mod tree;
mod wraps;

pub use self::changes::Changes;
use self::entry::{Need, TREE};
pub use self::headers::Headers;
pub use self::make::check_packages;
pub use self::module::ModuleSource;
pub use self::origin::usual_source;
pub use self::package::Package;
use self::recipe::Recipe;
use super::version::ReleaseSeries;
use super::{Kernel, Source};
use crate::download::{Cache, sha256};
use crate::error::{Error, Result};
use crate::executor::announce;

/// The part of the cache for these kernels. Its number changes whenever the layout of an entry
/// does.
pub const CACHE: &str = "ideal-1";

/// A kernel in the cache or in testbed's package, and all that it takes to build it again.
pub struct BuiltKernel {
    pub kernel: Kernel,
    pub is_patched: bool,
    /// Whether the kernel came with testbed's package, and so is not in the cache.
    is_packaged: bool,
    recipe: Recipe,
}

impl BuiltKernel {
    /// Whether the kernel's code can differ from that of a release.
    pub fn is_custom(&self) -> bool {
        self.is_patched || matches!(self.recipe.source(), Source::Path(_) | Source::Url { .. })
    }
}

/// The source to use when none is named.
pub fn default_source(changes: &Changes) -> Result<Source> {
    let cache = Cache::of_user(CACHE)?;
    let is_built = |source: &Source| {
        let recipe = |changes: &Changes| Recipe::new(source, changes, &cache);
        recipe(changes).is_ok_and(|it| it.packaged().is_some() || it.is_built())
            || recipe(&Changes::default()).is_ok_and(|it| it.is_built())
    };
    origin::default_source(&cache, is_built)
}

fn usual_recipe() -> Result<Recipe> {
    Recipe::new(&usual_source(), &Changes::default(), &Cache::of_user(CACHE)?)
}

/// Whether the cache has the usual kernel.
pub fn has_usual_kernel() -> bool {
    usual_recipe().is_ok_and(|recipe| recipe.is_built())
}

/// The usual kernel, if testbed's package carries it.
pub fn packaged_kernel() -> Result<Option<Kernel>> {
    let Some(entry) = usual_recipe()?.packaged() else { return Ok(None) };
    Ok(Some(package::open_kernel(&entry)?))
}

/// For each source, its kernel as it is now, and after it the patched one if there are patches.
/// Each is built unless it has been before, or testbed's package carries it.
pub fn obtain(sources: &[Source], changes: &Changes) -> Result<Vec<Vec<BuiltKernel>>> {
    let cache = Cache::of_user(CACHE)?;
    let recipes = sources.iter().map(|source| Recipe::new(source, changes, &cache));
    let recipes = recipes.collect::<Result<Vec<_>>>()?;
    let has_patches = !changes.patches.is_empty();
    // The kernels that the cache has are patched first. If a patch does not fit one of them, the
    // user then learns it before another kernel's long build.
    if has_patches && !recipes.iter().all(Recipe::is_built) {
        for recipe in recipes.iter().filter(|recipe| recipe.is_built()) {
            recipe.patched(&recipe.unpatched(Need::Image)?, Need::Image)?;
        }
    }
    recipe::build_all(&recipes)?;

    let kernels_of = |recipe: Recipe| {
        if let Some(entry) = recipe.packaged() {
            let kernel = package::open_kernel(&entry)?;
            return Ok(vec![BuiltKernel { kernel, is_patched: false, is_packaged: true, recipe }]);
        }
        let kernel = recipe.unpatched(Need::Image)?;
        note_if_untried(&kernel);
        let mut kernels = vec![BuiltKernel {
            kernel,
            is_patched: false,
            is_packaged: false,
            recipe: recipe.clone(),
        }];
        if has_patches {
            let kernel = recipe.patched(&kernels[0].kernel, Need::Image)?;
            kernels.push(BuiltKernel { kernel, is_patched: true, is_packaged: false, recipe });
        }
        Ok(kernels)
    };
    recipes.into_iter().map(kernels_of).collect()
}

fn note_if_untried(kernel: &Kernel) {
    if ReleaseSeries::of_release(&kernel.release)
        .is_some_and(|series| series > ReleaseSeries::NEWEST_TRIED)
    {
        announce(format_args!(
            "note: Linux {} is newer than any that this testbed was tried with, which is up to {}",
            kernel.release,
            ReleaseSeries::NEWEST_TRIED
        ));
    }
}

impl BuiltKernel {
    /// What a module for this kernel is built against. A damaged tree is first built again.
    pub fn headers(&self) -> Result<Headers> {
        if self.is_packaged {
            return package::headers(&self.kernel);
        }
        let kernel = if self.is_patched {
            self.recipe.patched(&self.recipe.unpatched(Need::Image)?, Need::Tree)?
        } else {
            self.recipe.unpatched(Need::Tree)?
        };
        if kernel.sha256 != self.kernel.sha256 {
            return Err(Error::machine("the kernel has been built again, and differs from before")
                .help("repeat the command"));
        }
        Ok(Headers::of_tree(&kernel.folder().join(TREE)))
    }
}

/// A short name for whatever `parts` describe.
fn digest(parts: &[&str]) -> String {
    sha256(parts.join("\0").as_bytes()).expect("a slice can be read")[..16].to_owned()
}
