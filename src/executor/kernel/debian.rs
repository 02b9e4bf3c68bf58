//! Debian's kernel packages: fetched through apt, which checks them, and never installed.

use std::fs::{self, File};
use std::io::{self, Read};
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use super::{Parts, compression, modules};
use crate::error::{Context, Error, Result};
use crate::executor::announce;

/// In the order of preference.
pub const DEFAULT_VERSIONS: [&str; 2] = ["6.12", "6.1"];
pub const REMEDY: &str = "on Debian, run `sudo apt-get update`; elsewhere, give --kernel a \
                          kernel's .deb, a bzImage, a build tree or URL#sha256=HEX";

/// The name of a version's entry in the cache.
pub fn entry(version: &str) -> String {
    format!("debian-{version}")
}

pub fn offers(version: &str) -> bool {
    package(version).is_some()
}

fn package(version: &str) -> Option<String> {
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

/// Downloads the newest package of `version` into the empty folder `into`.
pub fn download(version: &str, into: &Path) -> Result<PathBuf> {
    let package = package(version).ok_or_else(|| {
        Error::machine(format!("apt offers no package linux-image-{version}*-cloud-amd64"))
            .help(REMEDY)
    })?;
    announce(format_args!("fetching and unpacking {package}, once"));
    let mut apt = Command::new("apt-get");
    apt.args(["download", "-qq", "-o", "Acquire::Retries=2", &package]);
    crate::sys::vm::end_with_this_thread(apt.current_dir(into).stdin(Stdio::null()));
    let output = apt.output().or_machine("cannot run apt-get")?;
    let file = fs::read_dir(into).into_iter().flatten().flatten().next();
    match file {
        Some(file) if output.status.success() => Ok(file.path()),
        _ => {
            let said = String::from_utf8_lossy(&output.stderr);
            Err(Error::machine(format!("cannot download {package}: {}", said.trim())).help(REMEDY))
        }
    }
}

pub fn is_package(path: &Path) -> bool {
    let mut start = [0; 8];
    path.is_file()
        && File::open(path).and_then(|mut file| file.read_exact(&mut start)).is_ok()
        && start == *b"!<arch>\n"
}

/// Reads the image and the modules of a package, using the folder `scratch`.
pub fn unpack(package: &Path, scratch: &Path) -> Result<Parts> {
    let mut files = Vec::new();
    let bz_image = match extract(package, scratch, &mut files) {
        Ok(Some(image)) => image,
        Ok(None) => {
            return Err(Error::input("the package holds no vmlinuz")
                .help("give a linux-image package with a full version in its name"));
        }
        Err(error) if error.kind() == io::ErrorKind::StorageFull => {
            return Err(error).or_machine(format!("cannot write to {}", scratch.display()));
        }
        Err(error) => return Err(error).or_input("the package is damaged"),
    };
    Ok(Parts { bz_image, modules: modules::select(&files)? })
}

/// Returns the image, and writes the modules to `scratch` under their bare file names.
fn extract(
    package: &Path,
    scratch: &Path,
    files: &mut Vec<PathBuf>,
) -> io::Result<Option<Vec<u8>>> {
    let mut image = None;
    let mut archive = ar::Archive::new(File::open(package)?);
    while let Some(member) = archive.next_entry().transpose()? {
        if !member.header().identifier().starts_with(b"data.tar") {
            continue;
        }
        for entry in tar::Archive::new(compression::reader(member)?).entries()? {
            let mut entry = entry?;
            let path = entry.path()?.into_owned();
            let Some(name) = path.file_name().filter(|_| entry.header().entry_type().is_file())
            else {
                continue;
            };
            if name.as_encoded_bytes().starts_with(b"vmlinuz") {
                image = Some(compression::read_bounded(entry)?);
            } else if modules::name_of(&path).is_some() {
                io::copy(&mut entry, &mut File::create(scratch.join(name))?)?;
                files.push(scratch.join(name));
            }
        }
    }
    Ok(image)
}

#[cfg(test)]
mod tests {
    use super::*;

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
