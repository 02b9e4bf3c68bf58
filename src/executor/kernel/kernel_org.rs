//! The releases of Linux on kernel.org, each checked against the list of hashes beside it.

use std::path::PathBuf;

use super::version::{ReleaseSeries, numbers};
use crate::download;
use crate::error::{Error, Result};
use crate::executor::announce;

const MIRROR_VARIABLE: &str = "TESTBED_KERNEL_MIRROR";
const USUAL_MIRROR: &str = "https://cdn.kernel.org/pub/linux/kernel";
const HASHES: &str = "sha256sums.asc";

/// The mirror's folder for one major version, such as `v6.x`.
struct ReleaseFolder {
    url: String,
    /// Each version, with the SHA-256 of its tarball.
    releases: Vec<(String, String)>,
}

impl ReleaseFolder {
    fn read(major: u64) -> Result<Self> {
        let mirror = std::env::var(MIRROR_VARIABLE).unwrap_or(USUAL_MIRROR.to_owned());
        let url = format!("{}/v{major}.x", mirror.trim_end_matches('/'));
        let list = download::text(&format!("{url}/{HASHES}")).map_err(|error| {
            error.help(format!("check the version, or name another mirror in {MIRROR_VARIABLE}"))
        })?;
        Ok(Self { url, releases: releases(&list) })
    }

    fn newest(&self, series: ReleaseSeries) -> Option<&str> {
        let versions = self.releases.iter().map(|(version, _)| version.as_str());
        let of_series =
            versions.filter(|version| ReleaseSeries::of_release(version) == Some(series));
        of_series.max_by_key(|version| numbers(version))
    }
}

/// Each version in `list`, with its hash. The list has the lines of `sha256sum`, between those of a
/// signature.
fn releases(list: &str) -> Vec<(String, String)> {
    let release = |line: &str| {
        let (hash, file) = line.split_once(' ')?;
        let version = file.trim().strip_prefix("linux-")?.strip_suffix(".tar.xz")?;
        Some((version.to_owned(), hash.to_owned()))
    };
    list.lines().filter_map(release).collect()
}

/// The version of the latest release in `series`.
pub fn newest(series: ReleaseSeries) -> Result<String> {
    let folder = ReleaseFolder::read(series.0)?;
    let newest = folder.newest(series).map(str::to_owned);
    newest.ok_or_else(|| Error::machine(format!("kernel.org has no release of Linux {series}")))
}

/// The cached tarball of exactly this `version`.
pub fn fetch(version: &str) -> Result<PathBuf> {
    let series = ReleaseSeries::of_release(version).expect("a version has two numbers");
    let folder = ReleaseFolder::read(series.0)?;
    let Some((_, hash)) = folder.releases.iter().find(|(listed, _)| listed == version) else {
        let error = Error::input(format!("kernel.org has no release {version}"));
        return Err(match folder.newest(series) {
            Some(newest) => error.help(format!("the newest of that series is linux:{newest}")),
            None => error.help("for a release candidate, give --kernel its tree or its tarball"),
        });
    };
    announce(format_args!("fetching Linux {version} from kernel.org, with the SHA-256 {hash}"));
    download::fetch(&format!("{}/linux-{version}.tar.xz", folder.url), hash)
}
