//! Where the source of the ideal clock's kernel comes from.

use std::fs::{self, File};
use std::path::Path;

use super::{digest, make, tree};
use crate::download::{self, Cache, sha256};
use crate::error::{Context, Error, Result};
use crate::executor::announce;
use crate::executor::kernel::version::ReleaseSeries;
use crate::executor::kernel::{Source, debian, kernel_org};

const SOURCE_VARIABLE: &str = "TESTBED_LINUX_SOURCE";
/// The file in the cache that names the source which was last chosen in place of the usual one.
const CHOICE: &str = ".default";
/// Where openSUSE and Gentoo install their source.
const INSTALLED: &str = "/usr/src/linux";

pub fn usual_source() -> Source {
    Source::Debian { version: ReleaseSeries::USUAL.to_string() }
}

/// The source to use when none is named: the usual one, or a substitute if apt lacks that. A
/// substitute is remembered, and is used again for as long as `is_built` finds its kernel.
pub fn default_source(cache: &Cache, is_built: impl Fn(&Source) -> bool) -> Result<Source> {
    if let Ok(text) = std::env::var(SOURCE_VARIABLE) {
        return text.parse().map_err(|error: Error| error.during(SOURCE_VARIABLE));
    }
    let usual = usual_source();
    if is_built(&usual) {
        return Ok(usual);
    }
    let record = cache.folder().join(CHOICE);
    let earlier = fs::read_to_string(&record).ok().and_then(|text| text.parse().ok());
    let earlier = earlier.filter(is_built);
    if earlier.is_none() {
        // Looking for a source takes time, and is of no use without the tools to build it.
        make::check_packages()?;
    }
    let source = match earlier {
        Some(source) => source,
        None if debian::offers_source(&ReleaseSeries::USUAL.to_string()) => return Ok(usual),
        None => substitute()?,
    };
    // An error is ignored, since without the record the choice is just made again.
    let _ = fs::create_dir_all(cache.folder()).and_then(|()| fs::write(record, source.to_string()));
    announce(format_args!(
        "using the kernel {source}, since apt has no {usual}; choose another with --kernel"
    ));
    Ok(source)
}

/// The usual series from kernel.org, or else whichever version this distribution has.
fn substitute() -> Result<Source> {
    let failure = match kernel_org::newest(ReleaseSeries::USUAL) {
        Ok(version) => return Ok(Source::Release { version }),
        Err(error) => error,
    };
    announce(format_args!("note: {}", failure.message()));
    if let Some(version) = debian::newest_own_source() {
        return Ok(Source::Distribution { version });
    }
    let installed = Path::new(INSTALLED);
    let is_supported = |series| series >= ReleaseSeries::OLDEST;
    if tree::is_source(installed) && ReleaseSeries::of_tree(installed).is_some_and(is_supported) {
        return Ok(Source::Path(installed.into()));
    }
    Err(Error::machine("neither apt nor kernel.org supplies the source of Linux").help(format!(
        "give --kernel, or {SOURCE_VARIABLE}, a source tree or a source tarball; or use --vm"
    )))
}

/// A text that says where `source` is. Unlike [`state`], it stays the same when the files change.
pub fn place(source: &Source) -> String {
    match source {
        Source::Path(path) => fs::canonicalize(path).unwrap_or_default().display().to_string(),
        _ => source.to_string(),
    }
}

/// A text that changes whenever the source does. A version such as `debian:6.12` counts as
/// unchanging: it is fetched once, and then kept.
pub fn state(source: &Source, cache: &Cache) -> Result<String> {
    match source {
        Source::Debian { .. } | Source::Distribution { .. } | Source::Release { .. } => {
            Ok(source.to_string())
        }
        Source::Url { sha256, .. } => Ok(sha256.clone()),
        Source::Path(path) if path.is_dir() => {
            let memo = cache.folder().join(format!(".{}.contents", digest(&[&place(source)])));
            tree::Listing::of(path)?.hash(&memo)
        }
        Source::Path(path) => tree::check_tarball(path)
            .and_then(|()| File::open(path).and_then(sha256).or_input("cannot read it"))
            .map_err(|error| error.during(path.display())),
    }
}

/// Puts the source into the new folder `tree`. Its parent serves as a scratch folder.
pub fn unpack(source: &Source, tree: &Path) -> Result<()> {
    let scratch = tree.parent().unwrap_or(tree);
    let from_package = |package: &Path| debian::read_source(package, |it| tree::extract(it, tree));
    let from_tarball = |path: &Path| {
        tree::check_tarball(path)?;
        tree::extract(&mut File::open(path).or_input("cannot read it")?, tree)
    };
    let named = |error: Error| error.during(source);
    match source {
        Source::Debian { version } => from_package(&debian::download_source(version, scratch)?),
        Source::Distribution { version } => {
            from_package(&debian::download_own_source(version, scratch)?)
        }
        Source::Release { version } => from_tarball(&kernel_org::fetch(version)?).map_err(named),
        Source::Url { url, sha256 } => {
            from_tarball(&download::fetch(url, sha256)?).map_err(|error| error.during(url))
        }
        Source::Path(path) if path.is_dir() => tree::Listing::of(path)?.copy_to(tree),
        Source::Path(path) => from_tarball(path).map_err(named),
    }
}
