//! Debian's kernel packages: fetched through apt, which checks them, and never installed.

use std::fs::{self, File};
use std::io::{self, Read};
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use super::{Parts, Source, compression, modules};
use crate::error::{Context, Error, Result};
use crate::executor::announce;

/// In the order of preference.
pub const DEFAULT_VERSIONS: [&str; 2] = ["6.12", "6.1"];
/// How the names of packages begin that hold a part of a kernel, beside its `linux-image`.
const PARTS: [&str; 2] = ["linux-modules-", "linux-binary-"];
pub const REMEDY: &str = "on Debian, run `sudo apt-get update`; elsewhere, give --kernel a \
                          kernel's .deb, a bzImage, a build tree or URL#sha256=HEX";

/// The name of a version's entry in the cache.
pub fn entry(version: &str) -> String {
    format!("debian-{version}")
}

pub fn offers(version: &str) -> bool {
    package(version).is_some()
}

/// The running kernel as apt offers it, for a user who may not read its image.
pub fn running_as_package() -> Option<Source> {
    let version = crate::run::environment::kernel_release();
    offers(&version).then_some(Source::Debian { version })
}

/// Whether apt has a package of exactly this name. Its other commands take a name that they do not
/// know for a regular expression, and act on every package that matches.
fn exists(package: &str) -> bool {
    let listing = Command::new("apt-cache").args(["pkgnames", package]).output();
    listing.is_ok_and(|it| String::from_utf8_lossy(&it.stdout).lines().any(|name| name == package))
}

/// A whole release, such as `6.8.0-45-generic`, names its package outright.
fn package(version: &str) -> Option<String> {
    if version.contains('-') {
        let names = ["", "-cloud-amd64"].map(|flavour| format!("linux-image-{version}{flavour}"));
        return names.into_iter().find(|name| exists(name));
    }
    let pattern = "^linux-image-[0-9].*-cloud-amd64$";
    let found =
        Command::new("apt-cache").args(["search", "--names-only", pattern]).output().ok()?;
    newest(&String::from_utf8_lossy(&found.stdout), version)
}

/// The newest real package of `version` in a listing by apt. A metapackage has only two numbers.
fn newest(listing: &str, version: &str) -> Option<String> {
    let numbers = |text: &str| -> Vec<u64> {
        text.split(|c: char| !c.is_ascii_digit()).flat_map(str::parse).collect()
    };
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
    let package = package(version).ok_or_else(|| {
        Error::machine(format!("apt offers no package linux-image-{version}*-cloud-amd64"))
            .help(REMEDY)
    })?;
    announce(format_args!("fetching and unpacking {package}, once"));
    download_with(&package, &PARTS, into, REMEDY)
}

/// Downloads `package`, and those that it depends on whose names begin like one of `parts`.
fn download_with(package: &str, parts: &[&str], into: &Path, remedy: &str) -> Result<Vec<PathBuf>> {
    let listing = Command::new("apt-cache").args(["depends", package]).env("LC_ALL", "C").output();
    let listing = listing.map(|output| output.stdout).unwrap_or_default();
    let others = companions(&String::from_utf8_lossy(&listing), parts);
    let names = [package].into_iter().chain(others.iter().map(String::as_str));
    names.map(|name| download(name, into, remedy)).collect()
}

/// The wanted packages in what `apt-cache depends` lists.
fn companions(listing: &str, parts: &[&str]) -> Vec<String> {
    let needed = listing.lines().filter_map(|line| line.trim().split_once("Depends: "));
    let is_part = |name: &&str| parts.iter().any(|start| name.starts_with(start));
    needed.map(|(_, name)| name).filter(is_part).map(str::to_owned).collect()
}

/// Unpacks what modules for `release` are built against into the new folder `root`.
pub fn unpack_headers(release: &str, root: &Path) -> Result<()> {
    const REMEDY: &str = "a module is built against its kernel's headers; give --kernel a build \
                          tree, give a .ko for this kernel, or use --clock ideal";
    let package = format!("linux-headers-{release}");
    announce(format_args!("fetching and unpacking {package}, once"));
    fs::create_dir_all(root).or_machine("cannot write to the cache")?;
    for path in download_with(&package, &["linux-headers-", "linux-kbuild-"], root, REMEDY)? {
        with_contents(&path, |contents| contents.unpack(root))
            .and_then(|()| fs::remove_file(&path))
            .or_machine(format!("cannot unpack {}", path.display()))?;
    }
    Ok(())
}

/// A package of the user's, and those of the same release that lie beside it with its other parts.
pub fn with_companions(package: &Path) -> Vec<PathBuf> {
    let name = package.file_name().unwrap_or_default().to_string_lossy();
    let release = name.strip_prefix("linux-image-").map(|it| it.trim_start_matches("unsigned-"));
    let extra = ["linux-modules-extra-"];
    let beside = release.into_iter().flat_map(|release| {
        PARTS
            .iter()
            .chain(&extra)
            .map(move |start| package.with_file_name(format!("{start}{release}")))
    });
    [package.to_owned()].into_iter().chain(beside.filter(|path| is_package(path))).collect()
}

pub fn download_source(version: &str, into: &Path) -> Result<PathBuf> {
    const REMEDY: &str = "on Debian, run `sudo apt-get update`, and name a version such as \
                          debian:6.12; elsewhere, give --kernel, or TESTBED_LINUX_SOURCE, a \
                          source tree or a source tarball";
    download(&format!("linux-source-{version}"), into, REMEDY)
}

fn download(package: &str, into: &Path, remedy: &str) -> Result<PathBuf> {
    let failed =
        |why: &str| Error::machine(format!("cannot download {package}: {why}")).help(remedy);
    if !exists(package) {
        return Err(failed("apt offers no package of that name"));
    }
    let mut apt = Command::new("apt-get");
    apt.args(["download", "-qq", "-o", "Acquire::Retries=2", package]);
    crate::sys::vm::end_with_this_thread(apt.current_dir(into).stdin(Stdio::null()));
    let output = apt.output().map_err(|cause| failed(&format!("cannot run apt-get: {cause}")))?;
    let mut files = fs::read_dir(into).into_iter().flatten().flatten();
    let start = format!("{package}_");
    match files.find(|file| file.file_name().to_string_lossy().starts_with(&start)) {
        Some(file) if output.status.success() => Ok(file.path()),
        _ => Err(failed(String::from_utf8_lossy(&output.stderr).trim())),
    }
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

pub fn is_package(path: &Path) -> bool {
    let mut start = [0; 8];
    path.is_file()
        && File::open(path).and_then(|mut file| file.read_exact(&mut start)).is_ok()
        && start == *b"!<arch>\n"
}

/// Reads the image and the modules of a kernel's packages, using the folder `scratch`.
pub fn unpack(packages: &[PathBuf], scratch: &Path) -> Result<Parts> {
    let (mut image, mut files) = (None, Vec::new());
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
    match packages.iter().try_for_each(|package| for_each_file(package, &mut keep)) {
        Err(error) if error.kind() == io::ErrorKind::StorageFull => {
            return Err(error).or_machine(format!("cannot write to {}", scratch.display()));
        }
        read => read.or_input("the package is damaged")?,
    }
    let bz_image = image.ok_or_else(|| {
        Error::input("the package holds no vmlinuz")
            .help("give a linux-image package with a full version in its name")
    })?;
    Ok(Parts { bz_image, modules: modules::select(&files)? })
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
