//! Copies of a kernel's source, less what User-Mode Linux is never built from.
//!
//! Such a copy is a *tree*. It comes from a tarball, from a [`Listing`] of the user's own folder,
//! or from another tree, with which it then shares its files through hard links. A build writes its
//! *objects* to one folder within the tree.

use std::fs::{self, File};
use std::io::{self, Read};
use std::os::unix::fs::{MetadataExt, symlink};
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use walkdir::WalkDir;

use super::digest;
use super::headers::OBJECTS;
use crate::download::sha256;
use crate::error::{Context, Error, Result};
use crate::executor::kernel::compression;

const REMEDY: &str = "the ideal clock builds its kernel, so give a version such as debian:6.12, a \
                      source tree or a source tarball; to boot a prebuilt kernel, use --vm";
/// The folders of the source that are kept with all their files.
const WHOLE: [&str; 34] = [
    "arch/um",
    "arch/x86",
    "block",
    "certs",
    "crypto",
    "drivers/base",
    "drivers/char",
    "drivers/net/bonding",
    "drivers/net/ipvlan",
    "drivers/net/netdevsim",
    "drivers/net/ovpn",
    "drivers/net/team",
    "drivers/net/vxlan",
    "drivers/net/wireguard",
    "drivers/tty",
    "fs",
    "include",
    "init",
    "io_uring",
    "ipc",
    "kernel",
    "lib",
    "mm",
    "net",
    "rust",
    "scripts",
    "security",
    "tools/arch/x86",
    "tools/include",
    "tools/lib",
    "tools/scripts",
    "ubuntu",
    "usr",
    "virt",
];
/// The folders of which only the Kconfig, Kbuild and Makefile files are kept. Configuring reads
/// every Kconfig file, and building enters folders in which it compiles nothing.
const RULES_ONLY: [&str; 5] = ["arch", "Documentation", "drivers", "samples", "sound"];

/// Whether a build can need the file at this path within the source.
pub fn is_needed(path: &Path) -> bool {
    let name = path.file_name().unwrap_or_default().to_string_lossy();
    let is_rule = ["Kconfig", "Kbuild", "Makefile"].iter().any(|start| name.starts_with(start));
    let under = |folders: &[&str]| folders.iter().any(|folder| path.starts_with(folder));
    let folder = path.parent().unwrap_or(path);
    under(&WHOLE)
        || folder == Path::new("drivers/net")
        || (is_rule && (under(&RULES_ONLY) || folder == Path::new("")))
}

/// Whether the code in this folder of the source is there to be built.
pub fn has_code_of(folder: &Path) -> bool {
    // Asks whether a C file in the folder would be kept, whatever its name.
    folder == Path::new("arch") || is_needed(&folder.join("any.c"))
}

/// Refuses a file that is no tar archive, compressed or not.
pub fn check_tarball(path: &Path) -> Result<()> {
    const MAGIC: std::ops::Range<usize> = 257..262;
    let mut header = [0; MAGIC.end];
    let file = File::open(path).or_input("cannot read it")?;
    let read = compression::reader(file).and_then(|mut bytes| bytes.read_exact(&mut header));
    if read.is_err() || header[MAGIC] != *b"ustar" {
        return Err(Error::input("it is no tarball, plain or packed with gzip, bzip2, xz or zstd")
            .help(REMEDY));
    }
    Ok(())
}

/// Unpacks a tarball that has the source in one folder, which becomes `tree`.
pub fn extract(tarball: &mut dyn Read, tree: &Path) -> Result<()> {
    let scratch = tree.with_extension("unpacked");
    match unpack_needed(tarball, &scratch) {
        Ok(Some(top)) if is_source(&top.path()) => fs::rename(top.path(), tree)
            .and_then(|()| fs::remove_dir_all(&scratch))
            .or_machine("cannot write to the cache"),
        Ok(_) => Err(Error::input("it does not hold the source of Linux").help(REMEDY)),
        Err(error) if error.kind() == io::ErrorKind::StorageFull => {
            Err(error).or_machine("cannot write to the cache")
        }
        Err(error) => Err(error).or_input("the tarball is damaged"),
    }
}

/// Unpacks the needed files into `scratch`. Returns the tarball's top folder, if any file was kept.
fn unpack_needed(tarball: &mut dyn Read, scratch: &Path) -> io::Result<Option<fs::DirEntry>> {
    fs::create_dir_all(scratch)?;
    for entry in tar::Archive::new(compression::reader(tarball)?).entries()? {
        let mut entry = entry?;
        let path = entry.path()?;
        let below_top: PathBuf = path.iter().filter(|part| *part != ".").skip(1).collect();
        if !entry.header().entry_type().is_dir() && is_needed(&below_top) {
            entry.unpack_in(scratch)?;
        }
    }
    fs::read_dir(scratch)?.next().transpose()
}

pub fn is_source(folder: &Path) -> bool {
    ["Makefile", "arch/um/Kconfig", "net/ipv4/tcp.c"].iter().all(|it| folder.join(it).is_file())
}

/// The needed files of a tree that belongs to the user, which is only ever read.
pub struct Listing {
    root: PathBuf,
    files: Vec<(PathBuf, fs::Metadata)>,
}

impl Listing {
    pub fn of(root: &Path) -> Result<Self> {
        if !is_source(root) {
            return Err(
                Error::input(format!("{} is not the source of Linux", root.display())).help(REMEDY)
            );
        }
        let files = walk(root, |path| !is_product(path))
            .or_input(format!("cannot read {}", root.display()))?;
        let files = files.into_iter().filter(|(path, data)| !data.is_dir() && is_needed(path));
        // Generated files are left out. Kbuild writes `.NAME.cmd` beside each file that it makes.
        let was_made = |path: &Path| {
            let name = path.file_name().unwrap_or_default().to_string_lossy();
            root.join(path).with_file_name(format!(".{name}.cmd")).exists()
        };
        let files = files.filter(|(path, _)| !was_made(path)).collect();
        Ok(Self { root: root.to_owned(), files })
    }

    /// A hash of the files' names and contents. Reading them all takes seconds, so the file `memo`
    /// keeps the hash for as long as none of them is touched.
    pub fn hash(&self, memo: &Path) -> Result<String> {
        let state = digest(&[&self.state()]);
        let remembered = fs::read_to_string(memo).unwrap_or_default();
        if let Some((earlier_state, hash)) = remembered.split_once(' ')
            && earlier_state == state
        {
            return Ok(hash.to_owned());
        }
        let mut lines = String::new();
        for (path, data) in &self.files {
            let file = self.root.join(path);
            let hash = if data.is_symlink() {
                fs::read_link(&file).map(|target| target.display().to_string())
            } else {
                File::open(&file).and_then(sha256)
            };
            let hash = hash.or_input(format!("cannot read {}", file.display()))?;
            lines += &format!("{} {hash}\n", path.display());
        }
        let hash = digest(&[&lines]);
        // An error is ignored, since without the memo the files are just read again.
        let _ = fs::create_dir_all(memo.parent().unwrap_or(memo))
            .and_then(|()| fs::write(memo, format!("{state} {hash}")));
        Ok(hash)
    }

    /// A text that changes whenever a file is touched.
    fn state(&self) -> String {
        let line = |(path, data): &(PathBuf, fs::Metadata)| {
            format!("{} {} {}.{}\n", path.display(), data.len(), data.ctime(), data.ctime_nsec())
        };
        self.files.iter().map(line).collect()
    }

    pub fn copy_to(&self, tree: &Path) -> Result<()> {
        for (path, data) in &self.files {
            let (from, to) = (self.root.join(path), tree.join(path));
            fs::create_dir_all(to.parent().unwrap_or(tree))
                .and_then(|()| copy(&from, &to, data))
                .or_machine(format!("cannot copy {} into the cache", from.display()))?;
        }
        Ok(())
    }
}

/// Whether the user's own build, or their git, left this file or folder in the source.
fn is_product(path: &Path) -> bool {
    let name = path.file_name().unwrap_or_default().to_string_lossy();
    let endings = [".o", ".a", ".ko", ".mod", ".mod.c", ".order", "devicetable-offsets.h"];
    name.starts_with('.')
        || endings.iter().any(|ending| name.ends_with(ending))
        || ["include/generated", "include/config", "usr/include"]
            .iter()
            .any(|it| path.ends_with(it))
}

/// Everything below `root` that `enters` allows, by relative path, each folder before its contents.
fn walk(root: &Path, enters: impl Fn(&Path) -> bool) -> io::Result<Vec<(PathBuf, fs::Metadata)>> {
    let relative = |path: &Path| path.strip_prefix(root).unwrap_or(path).to_owned();
    let entries = WalkDir::new(root).min_depth(1).sort_by_file_name().into_iter();
    let mut found = Vec::new();
    for entry in entries.filter_entry(|entry| enters(&relative(entry.path()))) {
        let entry = entry?;
        found.push((relative(entry.path()), entry.metadata()?));
    }
    Ok(found)
}

/// Copies a file, a link or an empty folder. A file keeps its time, by which make tells what is up
/// to date.
fn copy(from: &Path, to: &Path, data: &fs::Metadata) -> io::Result<()> {
    if data.is_dir() {
        fs::create_dir_all(to)
    } else if data.is_symlink() {
        symlink(fs::read_link(from)?, to)
    } else {
        fs::copy(from, to).and_then(|_| File::open(to)?.set_modified(data.modified()?))
    }
}

fn copy_objects(from: &Path, to: &Path) -> io::Result<()> {
    let (from, to) = (from.join(OBJECTS), to.join(OBJECTS));
    fs::create_dir_all(&to)?;
    // `source` is the link that Kbuild makes from the objects to their source.
    for (path, data) in walk(&from, |path| path != Path::new("source"))? {
        copy(&from.join(&path), &to.join(&path), &data)?;
    }
    Ok(())
}

/// Makes a second tree with the source of the first. The two share their files through hard links,
/// which is safe since `patch` replaces a file and never writes to it.
pub fn branch(from: &Path, to: &Path) -> io::Result<()> {
    fs::create_dir_all(to)?;
    for (path, data) in walk(from, |path| path != Path::new(OBJECTS))? {
        let (from, to) = (from.join(&path), to.join(&path));
        if !data.is_file() || fs::hard_link(&from, &to).is_err() {
            copy(&from, &to, &data)?;
        }
    }
    Ok(())
}

/// Gives a new tree the objects of an `earlier` one, and dates its files so that make rebuilds
/// just what differs.
pub fn reuse(earlier: &Path, tree: &Path) -> io::Result<()> {
    for (path, data) in walk(tree, |_| true)?.into_iter().filter(|(_, data)| data.is_file()) {
        let (old, new) = (earlier.join(&path), tree.join(&path));
        let is_same_file =
            old.metadata().is_ok_and(|old| (old.dev(), old.ino()) == (data.dev(), data.ino()));
        if is_same_file {
            continue;
        }
        if fs::read(&old).ok() != Some(fs::read(&new)?) {
            // A new or changed file must be newer than the objects.
            File::open(&new)?.set_modified(SystemTime::now())?;
        } else {
            // An unchanged file is replaced by the earlier tree's, which has the earlier time.
            fs::remove_file(&new)?;
            fs::hard_link(&old, &new).or_else(|_| copy(&old, &new, &old.metadata()?))?;
        }
    }
    copy_objects(earlier, tree)
}

/// Every regular file in a tree.
pub fn files(tree: &Path) -> io::Result<Vec<PathBuf>> {
    let files = walk(tree, |_| true)?.into_iter().filter(|(_, data)| data.is_file());
    Ok(files.map(|(path, _)| tree.join(path)).collect())
}

/// Whether a file in a tree's build folder is compiled output, which building a module never needs.
pub fn is_object(path: &Path) -> bool {
    let name = path.file_name().unwrap_or_default().to_string_lossy();
    let has_ending = [".o", ".o.cmd", ".ko"].iter().any(|ending| name.ends_with(ending));
    has_ending || name.contains("vmlinux")
}

/// Frees most of a built tree's space. Modules can still be built against it.
pub fn drop_objects(tree: &Path) {
    let objects = tree.join(OBJECTS);
    for (path, data) in walk(&objects, |path| path != Path::new("scripts")).unwrap_or_default() {
        if data.is_file() && is_object(&path) {
            let _ = fs::remove_file(objects.join(path));
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn lay_out(root: &Path, files: &[(&str, &str)]) {
        for (path, text) in files {
            fs::create_dir_all(root.join(path).parent().unwrap()).unwrap();
            fs::write(root.join(path), text).unwrap();
        }
    }

    const SOURCE: [(&str, &str); 3] =
        [("Makefile", ""), ("arch/um/Kconfig", ""), ("net/ipv4/tcp.c", "tcp")];

    #[test]
    fn a_users_tree_is_copied_without_its_build_and_an_edit_changes_its_state() {
        let (theirs, ours) = (tempfile::tempdir().unwrap(), tempfile::tempdir().unwrap());
        let left_out = [
            ".config",
            "net/ipv4/tcp.o",
            "lib/table.h",
            "lib/.table.h.cmd",
            "drivers/gpu/big.c",
            "include/generated/autoconf.h",
            "build/Makefile",
        ];
        lay_out(theirs.path(), &SOURCE);
        lay_out(theirs.path(), &left_out.map(|path| (path, "")));
        lay_out(theirs.path(), &[("drivers/gpu/Kconfig", "")]);
        let listing = Listing::of(theirs.path()).unwrap();
        listing.copy_to(ours.path()).unwrap();
        assert!(is_source(ours.path()) && ours.path().join("drivers/gpu/Kconfig").exists());
        assert_eq!(left_out.map(|path| ours.path().join(path).exists()), [false; 7]);

        let state = |text| {
            lay_out(theirs.path(), &[("net/ipv4/tcp.c", text)]);
            Listing::of(theirs.path()).unwrap().hash(&ours.path().join("memo")).unwrap()
        };
        let [first, edited, restored] = ["tcp", "edited", "tcp"].map(state);
        assert!(first != edited && first == restored);
    }

    #[test]
    fn only_a_file_that_differs_is_newer_than_the_reused_objects() {
        let (old, new) = (tempfile::tempdir().unwrap(), tempfile::tempdir().unwrap());
        lay_out(old.path(), &[("same.c", "a"), ("edited.c", "a"), ("build/x.o", "")]);
        lay_out(new.path(), &[("same.c", "a"), ("edited.c", "b")]);
        let date = |path: PathBuf, seconds| {
            let time = SystemTime::UNIX_EPOCH + std::time::Duration::from_secs(seconds);
            File::open(path).unwrap().set_modified(time).unwrap();
        };
        date(old.path().join("same.c"), 1);
        date(new.path().join("edited.c"), 1);
        date(old.path().join("build/x.o"), 2);
        reuse(old.path(), new.path()).unwrap();
        let time = |path| new.path().join(path).metadata().unwrap().mtime();
        assert!(time("same.c") == 1 && time("build/x.o") == 2 && time("edited.c") > 2);
    }
}
