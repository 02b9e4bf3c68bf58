//! The ideal clock's kernel: User-Mode Linux, built from source into the cache.
//!
//! An entry holds what boots, as for any kernel, and beside it the tree with its objects, from
//! which modules and patched kernels are built.

mod headers;
mod make;
mod module;
mod patch;
mod tree;

use std::fs;
use std::path::{Path, PathBuf};

pub use self::headers::Headers;
use self::headers::OBJECTS;
use self::make::Make;
pub use self::make::check_packages;
pub use self::module::ModuleSource;
pub use self::patch::Patch;
use super::{Kernel, Source, debian, modules};
use crate::download::{self, Cache, sha256};
use crate::error::{Context, Error, Result};
use crate::executor::{announce, seal};

/// The number changes whenever the layout of an entry does.
pub const CACHE: &str = "ideal-1";
const SOURCE_VARIABLE: &str = "TESTBED_LINUX_SOURCE";
const TREE: &str = "tree";
const CONFIG: &str = include_str!("linux/config");
const OUR_PATCH: &str = include_str!("linux/ideal.patch");
/// For `arch/um/`, by name.
const OUR_SOURCES: [(&str, &str); 6] = [
    ("testbed.h", include_str!("linux/testbed.h")),
    ("testbed.c", include_str!("linux/testbed.c")),
    ("clock.c", include_str!("linux/clock.c")),
    ("direct.c", include_str!("linux/direct.c")),
    ("order.c", include_str!("linux/order.c")),
    ("random.c", include_str!("linux/random.c")),
];
/// An older kernel lacks some of the options in [`CONFIG`], but none can do without these.
const ESSENTIAL: [&str; 5] =
    ["UML_TIME_TRAVEL_SUPPORT", "HOSTFS", "OVERLAY_FS", "NET_SCH_NETEM", "MODULES"];

/// The variable is for machines whose apt has no Debian source.
pub fn default_source() -> Result<Source> {
    match std::env::var(SOURCE_VARIABLE) {
        Ok(text) => text.parse().map_err(|error: Error| error.during(SOURCE_VARIABLE)),
        Err(_) => Ok(Source::Debian { version: debian::DEFAULT_VERSIONS[0].to_owned() }),
    }
}

/// The kernel of `source` as it is now, which is built unless it has been before.
pub fn obtain(source: &Source) -> Result<Kernel> {
    match source {
        Source::Debian { version } => build(source, &debian::entry(version), |scratch| {
            let (package, into) = (debian::download_source(version, scratch)?, scratch.join(TREE));
            debian::read_source(&package, |tarball| tree::extract(tarball, &into))
        }),
        Source::Url { url, sha256 } => build(source, sha256, |scratch| {
            extract_file(&download::fetch(url, sha256)?, scratch).map_err(|error| error.during(url))
        }),
        Source::Path(path) if path.is_dir() => {
            let listing = tree::Listing::of(path)?;
            build(source, &listing.state(), |scratch| listing.copy_to(&scratch.join(TREE)))
        }
        Source::Path(path) => {
            let named = |error: Error| error.during(path.display());
            tree::check_tarball(path).map_err(named)?;
            let hash = fs::File::open(path).and_then(sha256).or_input("cannot read it");
            build(source, &hash.map_err(named)?, |to| extract_file(path, to).map_err(named))
        }
    }
}

fn extract_file(tarball: &Path, scratch: &Path) -> Result<()> {
    tree::check_tarball(tarball)?;
    tree::extract(&mut fs::File::open(tarball).or_input("cannot read it")?, &scratch.join(TREE))
}

/// A short name for whatever `parts` describe.
fn digest(parts: &[&str]) -> String {
    sha256(parts.join("\0").as_bytes()).expect("a slice can be read")[..16].to_owned()
}

/// `state` changes whenever the source does, and `unpack` puts it in a scratch folder's [`TREE`].
fn build(source: &Source, state: &str, unpack: impl FnOnce(&Path) -> Result<()>) -> Result<Kernel> {
    let cache = Cache::of_user(CACHE)?;
    let place = match source {
        Source::Path(path) => fs::canonicalize(path).unwrap_or_default().display().to_string(),
        _ => source.to_string(),
    };
    // Points to the last build from the same place, whose objects spare most of the work.
    let latest = cache.folder().join(format!(".{}.latest", digest(&[&place])));
    let name = digest(&[state, CONFIG, OUR_PATCH, &OUR_SOURCES.map(|(_, text)| text).concat()]);
    entry(&cache, &name, |folder| {
        make::check_tools(folder)?;
        let earlier = fs::read_to_string(&latest).ok().map(|it| cache.folder().join(it).join(TREE));
        let earlier = earlier.filter(|tree| tree.join(OBJECTS).join("vmlinux").is_file());
        announce(match earlier {
            Some(_) => format!("building what has changed in {source} for the ideal clock"),
            None => format!("building {source} for the ideal clock, once: {}", make::estimate()),
        });
        unpack(folder)?;
        let tree = folder.join(TREE);
        adapt(&tree).map_err(|error| error.during(source))?;
        if let Some(earlier) = &earlier {
            tree::reuse(earlier, &tree).or_machine("cannot reuse the last build")?;
        }
        compile(folder, &[]).map_err(|error| error.during(source))?;
        // The earlier kernel may be in use, so it stays.
        earlier.inspect(|tree| tree::drop_objects(tree));
        fs::write(&latest, &name).or_machine(format!("cannot write {}", latest.display()))
    })
}

/// `base`, which must come from [`obtain`], with `patches` applied in order.
pub fn patched(base: &Kernel, patches: &[Patch]) -> Result<Kernel> {
    let mut parts = vec![base.sha256.as_str()];
    parts.extend(patches.iter().map(Patch::text));
    let kernel = entry(&Cache::of_user(CACHE)?, &digest(&parts), |folder| {
        make::check_tools(folder)?;
        announce("building what the patch touches");
        let tree = folder.join(TREE);
        tree::branch(&tree_of(base), &tree).or_machine("cannot copy the kernel's tree")?;
        patches.iter().try_for_each(|patch| patch.apply(&tree))?;
        let options: Vec<&str> = patches.iter().flat_map(Patch::new_options).collect();
        compile(folder, &options).map_err(|error| error.during("the patched kernel"))?;
        tree::drop_objects(&tree);
        Ok(())
    })?;
    if kernel.sha256 == base.sha256 {
        return Err(Error::input("the patched kernel is the same as the unpatched one")
            .help("the patch changes no code that the ideal clock's kernel is built from"));
    }
    Ok(kernel)
}

fn tree_of(kernel: &Kernel) -> PathBuf {
    kernel.folder.join(TREE)
}

fn entry(cache: &Cache, name: &str, make: impl FnOnce(&Path) -> Result<()>) -> Result<Kernel> {
    if cache.is_being_made(name) {
        announce("waiting for another testbed, which is building the same kernel");
    }
    let sound = |folder: &Path| Kernel::open(folder).is_ok();
    let kernel = Kernel::open(&cache.entry(name, sound, |folder| {
        seal::announce_damage(cache, name);
        fs::create_dir_all(folder).or_machine(format!("cannot write to {}", folder.display()))?;
        make(folder)
    })?)?;
    kernel.check_contents()?;
    Ok(kernel)
}

/// Makes testbed's own changes to a tree.
fn adapt(tree: &Path) -> Result<()> {
    patch::apply(OUR_PATCH, tree).map_err(|error| {
        error
            .during("testbed cannot fit it for the ideal clock")
            .help("it is tested with Linux 6.1 and 6.12; to run any kernel, build it and use --vm")
    })?;
    let write = |(name, text): &(&str, &str)| fs::write(tree.join("arch/um").join(name), text);
    OUR_SOURCES.iter().try_for_each(write).or_machine("cannot write to the cache")
}

/// Builds the entry's tree, with these further `options` on, and puts the kernel beside it.
fn compile(folder: &Path, options: &[&str]) -> Result<()> {
    let tree = folder.join(TREE);
    let objects = tree.join(OBJECTS);
    let read = |path: PathBuf| fs::read(&path).or_failed(format!("cannot read {}", path.display()));
    let text = |path| read(path).map(|bytes| String::from_utf8_lossy(&bytes).into_owned());
    let added: String = options.iter().map(|name| format!("CONFIG_{name}=y\n")).collect();
    let wanted =
        CONFIG.to_owned() + &added + &congestion_controls(&text(tree.join("net/ipv4/Kconfig"))?);
    fs::create_dir_all(&objects)
        .and_then(|()| fs::write(objects.join("testbed.config"), wanted))
        .or_machine("cannot write to the cache")?;

    let make = Make::new(Headers::of_tree(&tree));
    make.run(&["KCONFIG_ALLCONFIG=testbed.config", "allnoconfig"])?;
    let config = text(objects.join(".config"))?;
    if let Some(option) = ESSENTIAL.iter().find(|it| !config.contains(&format!("CONFIG_{it}=y"))) {
        return Err(Error::input(format!("it cannot be built with CONFIG_{option}"))
            .help("the ideal clock needs Linux 6.1 or later"));
    }
    if let Some(option) = options.iter().find(|it| !config.contains(&format!("CONFIG_{it}="))) {
        return Err(Error::input(format!("CONFIG_{option} depends on something that it lacks"))
            .help("let the option `select` that, or build the kernels with the kernel playbook"));
    }
    make.run_with_progress(&["vmlinux", "modules"])?;

    let release = text(objects.join("include/config/kernel.release"))?;
    let modules = modules::select_all(&modules::listed_in(&objects))?;
    let image = read(objects.join("vmlinux"))?;
    let sha256 = super::fingerprint(&image, &modules);
    Kernel::store(folder, release.trim(), sha256, &image, modules)
}

/// Configuration lines that make a module of each congestion control in `net/ipv4/Kconfig`.
fn congestion_controls(kconfig: &str) -> String {
    let options = kconfig.lines().filter_map(|line| line.strip_prefix("config ")).map(str::trim);
    options
        .filter(|name| name.starts_with("TCP_CONG_") && !CONFIG.contains(&format!("{name}=")))
        .map(|name| format!("CONFIG_{name}=m\n"))
        .collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_congestion_control_that_a_patch_adds_is_built() {
        let kconfig = "config TCP_CONG_CUBIC\n\ttristate\nconfig TCP_CONG_NEW\nconfig TCP_AO\n";
        assert_eq!(congestion_controls(kconfig), "CONFIG_TCP_CONG_NEW=m\n");
    }

    #[test]
    fn our_own_patch_changes_nothing_but_user_mode_linux() {
        let files: Vec<&str> = OUR_PATCH.lines().filter(|line| line.starts_with("+++ ")).collect();
        assert!(!files.is_empty() && files.iter().all(|line| line.starts_with("+++ b/arch/um/")));
    }
}
