//! The cache folder, whose entries appear whole or not at all.

use std::env;
use std::fs::{self, File};
use std::io::{self, Read};
use std::path::{Path, PathBuf};

use sha2::{Digest, Sha256};

use crate::error::{Context, Error, Result};

const REMEDY: &str = "set TESTBED_CACHE_DIR to a folder that you can write to";

/// One kind of cached thing, such as downloads or kernels.
#[derive(Clone, Debug)]
pub struct Cache {
    folder: PathBuf,
}

impl Cache {
    /// The subfolder `kind` of `$TESTBED_CACHE_DIR`, or else of the user's cache folder.
    pub fn of_user(kind: &str) -> Result<Self> {
        let variable = |name| env::var_os(name).filter(|it| !it.is_empty()).map(PathBuf::from);
        let root = variable("TESTBED_CACHE_DIR")
            .or_else(|| Some(variable("XDG_CACHE_HOME")?.join("testbed")))
            .or_else(|| Some(env::home_dir()?.join(".cache/testbed")))
            .ok_or_else(|| Error::machine("there is no cache folder").help(REMEDY))?;
        Ok(Self::at(std::path::absolute(root).or_machine("no cache folder")?.join(kind)))
    }

    pub fn at(folder: PathBuf) -> Self {
        Self { folder }
    }

    pub fn folder(&self) -> &Path {
        &self.folder
    }

    /// Whether another process is making the entry `name` right now.
    pub fn is_being_made(&self, name: &str) -> bool {
        File::open(self.folder.join(format!(".{name}.lock"))).is_ok_and(|it| it.try_lock().is_err())
    }

    /// The path of the file or folder called `name`. If `is_sound` refuses what is there, `make`
    /// first writes the entry to a scratch path, which is then renamed. If several processes want
    /// the entry, one makes it and the others wait.
    pub fn entry(
        &self,
        name: &str,
        is_sound: impl Fn(&Path) -> bool,
        make: impl FnOnce(&Path) -> Result<()>,
    ) -> Result<PathBuf> {
        let path = self.folder.join(name);
        if is_sound(&path) {
            return Ok(path);
        }
        let unwritable = |cause: io::Error| {
            Error::machine(format!("cannot write to {}: {cause}", self.folder.display()))
                .help(REMEDY)
        };
        fs::create_dir_all(&self.folder).map_err(unwritable)?;
        let lock = File::create(self.folder.join(format!(".{name}.lock"))).map_err(unwritable)?;
        lock.lock().map_err(unwritable)?;
        if is_sound(&path) {
            return Ok(path);
        }
        log::debug!("making {}", path.display());
        // The lock makes a fixed name safe, so what a killed process left does not pile up.
        let scratch = self.folder.join(format!(".{name}.partial"));
        remove(&scratch);
        let made = make(&scratch).and_then(|()| {
            remove(&path);
            fs::rename(&scratch, &path).map_err(unwritable)
        });
        remove(&scratch);
        made.map(|()| path)
    }
}

/// Removes a file or a folder. An error is ignored, since the next write to `path` will fail too.
fn remove(path: &Path) {
    let _ = fs::remove_file(path).or_else(|_| fs::remove_dir_all(path));
}

/// The SHA-256 of all that `source` gives, in lower-case hexadecimal.
pub fn sha256(mut source: impl Read) -> io::Result<String> {
    let mut hasher = Sha256::new();
    let mut buffer = vec![0; 1 << 16];
    loop {
        match source.read(&mut buffer)? {
            0 => return Ok(hasher.finalize().iter().map(|byte| format!("{byte:02x}")).collect()),
            read => hasher.update(&buffer[..read]),
        }
    }
}
