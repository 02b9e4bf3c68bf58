//! Kernels from any source, unpacked into the cache in the form that boots fastest.
//!
//! A [`Source`] is what `--kernel` names. A [`Kernel`] is an *entry* of the cache: a folder with an
//! image, its modules and a description. [`Kernel::obtain`] makes one for QEMU from a prebuilt
//! kernel, and `build` compiles one for the ideal clock.

mod apt;
pub mod build;
mod compression;
mod debian;
mod image;
mod kernel_org;
pub mod modules;
mod source;
mod version;

use std::fs;
use std::os::unix::fs::{MetadataExt, PermissionsExt};
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};
pub use source::Source;

use super::{announce, seal};
use crate::download::{self, Cache, sha256};
use crate::error::{Context, Error, Result};

/// The part of the cache for QEMU's kernels. Its number changes whenever the contents of an entry
/// do.
pub const CACHE: &str = "kernels-3";
const DESCRIPTION: &str = "kernel.json";
const IMAGE: &str = "image";
const MODULES: &str = "modules";

/// A kernel in the cache.
#[derive(Debug, Serialize, Deserialize)]
pub struct Kernel {
    #[serde(skip)]
    folder: PathBuf,
    /// The folder for notes, if there is one to write to. A note is a small file that remembers the
    /// result of a check on the kernel.
    #[serde(skip)]
    notes: Option<PathBuf>,
    /// What `uname -r` prints.
    pub release: String,
    /// The hash of the image and the modules.
    pub sha256: String,
    pub modules: modules::Index,
}

/// A kernel as it was built.
struct KernelParts {
    bz_image: Vec<u8>,
    modules: modules::Selection,
}

impl Kernel {
    pub fn obtain(source: &Source) -> Result<Self> {
        match source {
            Source::Debian { version } => Self::cached(&debian::entry(version), |scratch| {
                debian::unpack(&debian::download_image(version, scratch)?, scratch)
            }),
            Source::Distribution { .. } | Source::Release { .. } => {
                Err(Error::input(format!("{source} is source code, and QEMU boots a built kernel"))
                    .help("use --clock ideal, which builds it, or the kernel playbook"))
            }
            Source::Url { url, sha256 } => {
                Self::from_file(&download::fetch(url, sha256)?).map_err(|error| error.during(url))
            }
            Source::Path(path) if path.is_dir() => Self::from_parts(KernelParts::from_tree(path)?),
            Source::Path(path) => {
                Self::from_file(path).map_err(|error| error.during(path.display()))
            }
        }
    }

    fn from_file(path: &Path) -> Result<Self> {
        if !debian::is_package(path) {
            return Self::from_parts(KernelParts::from_image(path)?);
        }
        let packages = debian::with_companions(path);
        let hashes = packages.iter().map(|path| fs::File::open(path).and_then(sha256));
        let hashes = hashes.collect::<Result<String, _>>();
        let hash = hashes.and_then(|all| sha256(all.as_bytes())).or_input("cannot read it")?;
        Self::cached(&hash, |scratch| debian::unpack(&packages, scratch))
    }

    fn from_parts(parts: KernelParts) -> Result<Self> {
        Self::cached(&fingerprint(&parts.bz_image, &parts.modules), |_| Ok(parts))
    }

    /// The kernel in the entry `name`. If that is missing or damaged, it is made from what `parts`
    /// returns. `parts` is given a scratch folder.
    fn cached(name: &str, parts: impl FnOnce(&Path) -> Result<KernelParts>) -> Result<Self> {
        let is_whole = |folder: &Path| Self::open(folder).is_ok();
        let folder = seal::entry_if(&Cache::of_user(CACHE)?, name, is_whole, |folder| {
            let unwritable = format!("cannot write to {}", folder.display());
            fs::create_dir_all(folder.join(MODULES)).or_machine(&unwritable)?;
            let scratch = tempfile::tempdir_in(folder).or_machine(&unwritable)?;
            parts(scratch.path())?.store(folder)?;
            Ok(Self::open(folder)?.files())
        })?;
        Self::open(&folder)
    }

    fn open(folder: &Path) -> Result<Self> {
        let damaged = format!("{} is damaged", folder.display());
        let text = fs::read(folder.join(DESCRIPTION)).or_machine(&damaged)?;
        let kernel: Self = serde_json::from_slice(&text).or_machine(&damaged)?;
        let kernel = Self { folder: folder.to_owned(), notes: Some(folder.to_owned()), ..kernel };
        for file in kernel.files() {
            fs::metadata(file).or_machine(&damaged)?;
        }
        Ok(kernel)
    }

    /// The image, and then the modules in the order of their names.
    fn files(&self) -> Vec<PathBuf> {
        let modules = self.modules.names().map(|name| self.module(name));
        [self.image()].into_iter().chain(modules).collect()
    }

    /// Whether the image can be executed, and the files are unchanged. This suits only the ideal
    /// clock's kernels, since QEMU's may be unpacked after they are hashed.
    fn is_as_built(&self) -> bool {
        let may_run =
            fs::metadata(self.image()).is_ok_and(|it| it.permissions().mode() & libc::S_IXUSR != 0);
        may_run && self.has_its_hash().unwrap_or(false)
    }

    /// Whether the files have the recorded hash. Hashing takes a tenth of a short command's time,
    /// so it is skipped if no file has been touched since it last succeeded.
    fn has_its_hash(&self) -> std::io::Result<bool> {
        const MEMO: &str = "hashed";
        let files = self.files();
        let mut state = self.sha256.clone();
        for file in &files {
            let data = fs::metadata(file)?;
            state +=
                &format!(" {} {} {}.{}", data.ino(), data.len(), data.ctime(), data.ctime_nsec());
        }
        if self.read_note(MEMO).is_some_and(|earlier| earlier == state) {
            return Ok(true);
        }
        let hashes = files.iter().map(|path| fs::File::open(path).and_then(sha256));
        let is_right = sha256(hashes.collect::<Result<String, _>>()?.as_bytes())? == self.sha256;
        if is_right {
            self.write_note(MEMO, &state);
        }
        Ok(is_right)
    }

    pub fn read_note(&self, name: &str) -> Option<String> {
        fs::read_to_string(self.notes.as_ref()?.join(name)).ok()
    }

    /// A note only spares a later command some work, so it is no error if it cannot be written.
    pub fn write_note(&self, name: &str, text: &str) {
        if let Some(folder) = &self.notes {
            let _ = fs::create_dir_all(folder).and_then(|()| fs::write(folder.join(name), text));
        }
    }

    /// The kernel's entry in the cache, or in testbed's package.
    pub fn folder(&self) -> &Path {
        &self.folder
    }

    /// The file for QEMU's `-kernel`, or User-Mode Linux's program.
    pub fn image(&self) -> PathBuf {
        self.folder.join(IMAGE)
    }

    pub fn module(&self, name: &str) -> PathBuf {
        self.modules_folder().join(name)
    }

    pub fn modules_folder(&self) -> PathBuf {
        self.folder.join(MODULES)
    }

    /// Writes a kernel into the folder of its entry.
    fn store(
        folder: &Path,
        release: &str,
        sha256: String,
        image: &[u8],
        modules: modules::Selection,
    ) -> Result<()> {
        let write = |path: PathBuf, bytes: &[u8], mode| {
            fs::create_dir_all(path.parent().unwrap_or(folder))
                .and_then(|()| fs::write(&path, bytes))
                .and_then(|()| fs::set_permissions(&path, fs::Permissions::from_mode(mode)))
                .and_then(|()| fs::File::open(&path)?.sync_all())
                .or_machine(format!("cannot write {}", path.display()))
        };
        let kernel = Self {
            folder: folder.to_owned(),
            notes: None,
            release: release.to_owned(),
            sha256,
            modules: modules.index,
        };
        write(kernel.image(), image, 0o755)?;
        for (name, image) in &modules.images {
            write(kernel.module(name), image, 0o644)?;
        }
        let description = serde_json::to_vec(&kernel).expect("it is plain data");
        write(kernel.folder.join(DESCRIPTION), &description, 0o644)
    }
}

impl KernelParts {
    fn from_tree(tree: &Path) -> Result<Self> {
        let path = tree.join(source::IMAGE_IN_TREE);
        if !path.is_file() {
            return Err(Error::input(format!("there is no {}", path.display()))
                .help("a folder must be a kernel build tree; run `make bzImage modules` in it"));
        }
        Self::from_image(&path).map_err(|error| error.during(path.display()))
    }

    /// Takes the modules from the build tree that the image is in, or from where they are
    /// installed: `lib/modules/RELEASE` beside the image's folder, or else under the root.
    fn from_image(path: &Path) -> Result<Self> {
        let bz_image = image::read(path)?;
        let release = image::release(&bz_image)?;
        let path = std::path::absolute(path).or_input("cannot find it")?;
        let installed = |root: &Path| root.join("lib/modules").join(&release);
        let folder = match source::tree_of(&path) {
            Some(tree) => Some(tree.to_owned()),
            None => {
                // For an image at `ROOT/boot/vmlinuz`, this is `ROOT`.
                let images_root = path.ancestors().nth(2);
                let roots = images_root.into_iter().chain([Path::new("/")]);
                roots.map(installed).find(|folder| folder.is_dir())
            }
        };
        let files = folder.as_deref().map(modules::listed_in).unwrap_or_default();
        Ok(Self { bz_image, modules: modules::select(&files)? })
    }

    fn store(self, folder: &Path) -> Result<()> {
        let release = image::release(&self.bz_image)?;
        let sha256 = fingerprint(&self.bz_image, &self.modules);
        let image = image::quickest_to_boot(self.bz_image)?;
        Kernel::store(folder, &release, sha256, &image, self.modules)
    }
}

/// The hash of the hashes of the image and of each module.
fn fingerprint(image: &[u8], modules: &modules::Selection) -> String {
    let hash = |bytes: &[u8]| sha256(bytes).expect("a slice can be read");
    let images = [image].into_iter().chain(modules.images.values().map(Vec::as_slice));
    hash(images.map(hash).collect::<String>().as_bytes())
}

/// The kernel to use when none is named: a long-term one of Debian's, or else the running one.
pub fn default_source() -> Result<Source> {
    let cache = Cache::of_user(CACHE)?;
    let cached = |version| cache.folder().join(debian::entry(version)).is_dir();
    let mut versions = debian::DEFAULT_VERSIONS.into_iter();
    let source = match versions.find(|&version| cached(version) || debian::offers(version)) {
        Some(version) => Source::Debian { version: version.to_owned() },
        None => Source::running().or_else(debian::running_as_package).ok_or_else(|| {
            Error::machine("apt offers no Debian kernel, and the running one cannot be read")
                .help(debian::REMEDY)
        })?,
    };
    announce(format_args!("using the kernel {source}; choose another with --kernel"));
    Ok(source)
}

/// A line that lists the kernels' releases in one `part` of the cache, and names its folder.
pub fn describe_cache(part: &str) -> Result<String> {
    let cache = Cache::of_user(part)?;
    let entries = fs::read_dir(cache.folder()).into_iter().flatten().flatten();
    let mut releases: Vec<String> =
        entries.filter_map(|entry| Some(Kernel::open(&entry.path()).ok()?.release)).collect();
    releases.sort();
    releases.dedup();
    let list = if releases.is_empty() { "none yet".to_owned() } else { releases.join(", ") };
    Ok(format!("{list} in {}", cache.folder().display()))
}
