//! Debian's kernel packages: fetched through apt, which checks them, and never installed.

use std::fs::{self, File};
use std::io::{self, Read};
use std::path::{Path, PathBuf};

use super::apt::{self, Apt, Reach};
use super::version::{ReleaseSeries, numbers};
use super::{KernelParts, Source, compression, modules};
use crate::error::{Context, Error, Result};
use crate::executor::announce;

/// The versions to boot when none is named, in the order of preference.
pub const DEFAULT_VERSIONS: [&str; 2] = ["6.12", "6.1"];
/// The prefixes of the packages that hold further parts of a kernel, beside its `linux-image`.
const PARTS: [&str; 2] = ["linux-modules-", "linux-binary-"];
/// The prefix of the packages that hold a kernel's source.
const SOURCE: &str = "linux-source-";
pub const REMEDY: &str = "on Debian, run `sudo apt-get update`; elsewhere, give --kernel a \
                          kernel's .deb, a bzImage, a build tree or URL#sha256=HEX";

/// The name of a version's entry in the cache.
pub fn entry(version: &str) -> String {
    format!("debian-{version}")
}

/// Whether the machine's own lists have an image of this version.
pub fn offers(version: &str) -> bool {
    package(&Apt::own(), version).is_some()
}

/// The running kernel as apt offers it, for a user who may not read its image.
pub fn running_as_package() -> Option<Source> {
    let version = crate::run::environment::kernel_release();
    if offers(&version) { Some(Source::Debian { version }) } else { None }
}

/// The name of the image's package for `version`. A whole release, such as `6.8.0-45-generic`,
/// names its package outright.
fn package(apt: &Apt, version: &str) -> Option<String> {
    if version.contains('-') {
        let names = ["", "-cloud-amd64"].map(|flavour| format!("linux-image-{version}{flavour}"));
        return names.into_iter().find(|name| apt.has(name));
    }
    newest(&apt.ask(&["search", "--names-only", "^linux-image-[0-9].*-cloud-amd64$"]), version)
}

/// The newest real package of `version` in a listing by apt. A metapackage has only two numbers.
fn newest(listing: &str, version: &str) -> Option<String> {
    listing
        .lines()
        .filter_map(|line| line.split(' ').next())
        .filter(|name| name.ends_with("-cloud-amd64") && name.matches('.').count() >= 2)
        .filter(|name| numbers(name).starts_with(&numbers(version)))
        .max_by_key(|name| numbers(name))
        .map(str::to_owned)
}

/// Downloads the newest kernel of `version` into the folder `into`. Newer releases of Debian, and
/// Ubuntu, have its modules or its image in further packages, which come too.
pub fn download_image(version: &str, into: &Path) -> Result<Vec<PathBuf>> {
    let wanted = format!("linux-image-{version}*-cloud-amd64");
    download_with(&wanted, |apt| package(apt, version), &PARTS, into)
        .map_err(|error| error.help(REMEDY))
}

/// Downloads the package that `choose` picks, from the first package lists in which it finds one.
/// Its dependencies come too, if their names begin with one of `parts`. Messages call it `wanted`.
fn download_with(
    wanted: &str,
    choose: impl Fn(&Apt) -> Option<String>,
    parts: &[&str],
    into: &Path,
) -> Result<Vec<PathBuf>> {
    let found = apt::search(wanted, Reach::AllSuites, |apt| {
        let Some(package) = choose(apt) else { return Ok(None) };
        announce(format_args!("fetching and unpacking {package} from {}, once", apt.description));
        let others = companions(&apt.ask(&["depends", &package]), parts);
        let names = [package].into_iter().chain(others);
        let files: Result<Vec<_>> = names.map(|name| apt.download(&name, None, into)).collect();
        Ok(Some(files?))
    });
    found?.ok_or_else(|| Error::machine(format!("apt offers no package {wanted}")))
}

/// The dependencies in a `listing` by `apt-cache depends` whose names begin with one of `parts`.
fn companions(listing: &str, parts: &[&str]) -> Vec<String> {
    let needed = listing.lines().filter_map(|line| line.trim().split_once("Depends: "));
    let is_part = |name: &&str| parts.iter().any(|start| name.starts_with(start));
    needed.map(|(_, name)| name).filter(is_part).map(str::to_owned).collect()
}

/// Unpacks the headers and build scripts of `release` into the new folder `root`.
pub fn unpack_headers(release: &str, root: &Path) -> Result<()> {
    const REMEDY: &str = "a module is built against its kernel's headers; give --kernel a build \
                          tree, give a .ko for this kernel, or use --clock ideal";
    let package = format!("linux-headers-{release}");
    fs::create_dir_all(root).or_machine("cannot write to the cache")?;
    let choose = |apt: &Apt| if apt.has(&package) { Some(package.clone()) } else { None };
    let packages = download_with(&package, choose, &["linux-headers-", "linux-kbuild-"], root);
    for path in packages.map_err(|error| error.help(REMEDY))? {
        with_contents(&path, |contents| contents.unpack(root))
            .and_then(|()| fs::remove_file(&path))
            .or_machine(format!("cannot unpack {}", path.display()))?;
    }
    Ok(())
}

/// The user's `package`, and the packages in the same folder that hold other parts of its kernel.
pub fn with_companions(package: &Path) -> Vec<PathBuf> {
    let name = package.file_name().unwrap_or_default().to_string_lossy();
    let release = name.strip_prefix("linux-image-").map(|it| it.trim_start_matches("unsigned-"));
    let mut packages = vec![package.to_owned()];
    let Some(release) = release else { return packages };
    for start in PARTS.into_iter().chain(["linux-modules-extra-"]) {
        let beside = package.with_file_name(format!("{start}{release}"));
        if is_package(&beside) {
            packages.push(beside);
        }
    }
    packages
}

/// The name and the newest version of the package that holds the source of `version`. Debian names
/// it after the series, and Ubuntu after the series' first release.
fn source_package(apt: &Apt, version: &str) -> Option<(String, String)> {
    let names = [version.to_owned(), ReleaseSeries::of_release(version)?.to_string()];
    names.map(|name| format!("{SOURCE}{name}")).into_iter().find_map(|name| {
        let mut versions = apt.versions(&name).into_iter();
        // What follows the release, as in 7.4~rc3-1, is no part of it.
        let release = |exact: &str| numbers(exact.split(['~', '-']).next().unwrap_or_default());
        let found = versions.find(|exact| release(exact).starts_with(&numbers(version)))?;
        Some((name, found))
    })
}

/// Whether any suite of the machine's mirror has the source of this version.
pub fn offers_source(version: &str) -> bool {
    let find = |apt: &Apt| Ok(source_package(apt, version));
    matches!(apt::search(&format!("{SOURCE}{version}"), Reach::AllSuites, find), Ok(Some(_)))
}

/// The newest version whose source the machine's own distribution has, if that is recent enough.
pub fn newest_own_source() -> Option<String> {
    let find = |apt: &Apt| {
        let names = apt.ask(&["pkgnames", SOURCE]);
        let versions = names.lines().filter_map(|name| name.strip_prefix(SOURCE));
        let is_supported = |series| series >= ReleaseSeries::OLDEST;
        let usable = versions.filter(|it| ReleaseSeries::of_release(it).is_some_and(is_supported));
        let plain =
            usable.filter(|it| it.bytes().all(|byte| byte.is_ascii_digit() || byte == b'.'));
        Ok(plain.max_by_key(|version| numbers(version)).map(str::to_owned))
    };
    apt::search("linux-source", Reach::OwnSources, find).ok().flatten()
}

/// Downloads Debian's source of `version`, from whichever of its suites has it.
pub fn download_source(version: &str, into: &Path) -> Result<PathBuf> {
    download_source_within(Reach::AllSuites, version, into)
}

pub fn download_own_source(version: &str, into: &Path) -> Result<PathBuf> {
    download_source_within(Reach::OwnSources, version, into)
}

fn download_source_within(reach: Reach, version: &str, into: &Path) -> Result<PathBuf> {
    let wanted = format!("{SOURCE}{version}");
    let found = apt::search(&wanted, reach, |apt| {
        let Some((name, exact)) = source_package(apt, version) else { return Ok(None) };
        announce(format_args!("fetching {name} {exact} from {}", apt.description));
        apt.download(&name, Some(&exact), into).map(Some)
    });
    let absent = || Error::machine(format!("apt offers no package {wanted}"));
    found.and_then(|package| package.ok_or_else(absent)).map_err(|error| {
        error.help(format!(
            "take it from kernel.org with --kernel linux:{version}, or give a source tree or tarball"
        ))
    })
}

/// Lets `read` have the tarball in a `linux-source` package, and then removes the package.
pub fn read_source(package: &Path, read: impl Fn(&mut dyn Read) -> Result<()>) -> Result<()> {
    let mut outcome = Err(Error::machine("it holds no tarball"));
    let visited = for_each_file(package, |path, file| {
        let name = path.file_name().unwrap_or_default().to_string_lossy();
        if name.starts_with("linux-source") && name.contains(".tar") {
            outcome = read(file);
        }
        Ok(())
    });
    let _ = fs::remove_file(package);
    visited.or_machine("the source package is damaged").and(outcome)
}

/// Whether the file begins as an `ar` archive, which is what a `.deb` is.
pub fn is_package(path: &Path) -> bool {
    let mut start = [0; 8];
    path.is_file()
        && File::open(path).and_then(|mut file| file.read_exact(&mut start)).is_ok()
        && start == *b"!<arch>\n"
}

/// Reads the image and the modules of a kernel's packages, using the folder `scratch`.
pub fn unpack(packages: &[PathBuf], scratch: &Path) -> Result<KernelParts> {
    let mut image = None;
    let mut files = Vec::new();
    let mut keep = |path: &Path, file: &mut dyn Read| {
        let name = path.file_name().unwrap_or_default();
        if name.as_encoded_bytes().starts_with(b"vmlinuz") {
            image = Some(compression::read_bounded(file)?);
        } else if modules::name_of(path).is_some() {
            io::copy(file, &mut File::create(scratch.join(name))?)?;
            files.push(scratch.join(name));
        }
        Ok(())
    };
    for package in packages {
        match for_each_file(package, &mut keep) {
            Err(error) if error.kind() == io::ErrorKind::StorageFull => {
                return Err(error).or_machine(format!("cannot write to {}", scratch.display()));
            }
            read => read.or_input("the package is damaged")?,
        }
    }
    let bz_image = image.ok_or_else(|| {
        Error::input("the package holds no vmlinuz")
            .help("give a linux-image package with a full version in its name")
    })?;
    Ok(KernelParts { bz_image, modules: modules::select(&files)? })
}

fn for_each_file(
    package: &Path,
    mut visit: impl FnMut(&Path, &mut dyn Read) -> io::Result<()>,
) -> io::Result<()> {
    with_contents(package, |contents| {
        for entry in contents.entries()? {
            let mut entry = entry?;
            if entry.header().entry_type().is_file() {
                let path = entry.path()?.into_owned();
                visit(&path, &mut entry)?;
            }
        }
        Ok(())
    })
}

/// Lets `read` have the tar archive of the files that `package` would install.
fn with_contents(
    package: &Path,
    mut read: impl FnMut(&mut tar::Archive<Box<dyn Read + '_>>) -> io::Result<()>,
) -> io::Result<()> {
    let mut archive = ar::Archive::new(File::open(package)?);
    while let Some(member) = archive.next_entry().transpose()? {
        if member.header().identifier().starts_with(b"data.tar") {
            read(&mut tar::Archive::new(compression::reader(member)?))?;
        }
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_split_kernel_brings_the_packages_of_its_parts_and_no_others() {
        let listing = "linux-image-7.0.4-cloud-amd64\n  PreDepends: linux-base\n  Depends: kmod\n  \
                       Depends: linux-binary-7.0.4-cloud-amd64\n  \
                       Depends: linux-modules-7.0.4-cloud-amd64\n  Suggests: linux-modules-doc\n";
        assert_eq!(
            companions(listing, &PARTS),
            ["linux-binary-7.0.4-cloud-amd64", "linux-modules-7.0.4-cloud-amd64"]
        );
    }

    #[test]
    fn the_newest_package_is_chosen_by_number_and_6_1_is_not_6_12() {
        let listing = "linux-image-6.1.0-9-cloud-amd64 - Linux\n\
                       linux-image-6.1.0-50-cloud-amd64 - Linux\n\
                       linux-image-6.12-cloud-amd64 - meta-package\n\
                       linux-image-6.12.95+deb12-cloud-amd64 - Linux\n\
                       linux-image-6.12.111+deb12-cloud-amd64 - Linux\n\
                       linux-image-6.12.113+deb12-cloud-amd64-dbg - symbols\n";
        let chosen = |version| newest(listing, version);
        assert_eq!(chosen("6.1").unwrap(), "linux-image-6.1.0-50-cloud-amd64");
        assert_eq!(chosen("6.12").unwrap(), "linux-image-6.12.111+deb12-cloud-amd64");
        assert_eq!(chosen("6.12.95").unwrap(), "linux-image-6.12.95+deb12-cloud-amd64");
        assert_eq!(chosen("6.2"), None);
    }
}
