//! The folder in which running labs are found: one socket each, and nothing else.

use std::fs::{self, DirBuilder, File};
use std::io::{self, ErrorKind};
use std::os::fd::AsRawFd;
use std::os::unix::fs::{DirBuilderExt, MetadataExt};
use std::os::unix::net::{UnixListener, UnixStream};
use std::path::{Path, PathBuf};

use nix::sys::stat::{Mode, umask};
use nix::unistd::geteuid;

use crate::error::{Context, Error, Result};
use crate::names::slug;

const SUFFIX: &str = ".sock";

#[derive(Debug)]
pub struct StateDir {
    path: PathBuf,
    /// The open folder. Sockets are reached through this, because their paths are limited to 108
    /// bytes.
    folder: File,
}

impl StateDir {
    /// `$TESTBED_STATE_DIR`, or else a folder that only this user can enter.
    pub fn locate() -> Result<Self> {
        let variable = |name| std::env::var_os(name).filter(|v| !v.is_empty()).map(PathBuf::from);
        if let Some(path) = variable("TESTBED_STATE_DIR") {
            return Self::open(&path);
        }
        let user = geteuid().as_raw();
        let is_ours =
            |path: &PathBuf| fs::symlink_metadata(path).is_ok_and(|data| data.uid() == user);
        // Root ignores the variable, because under sudo it can name the calling user's folder.
        let xdg_folder = if user == 0 { None } else { variable("XDG_RUNTIME_DIR") };
        let runtime = [xdg_folder, Some("/run".into())];
        let path = match runtime.into_iter().flatten().find(is_ours) {
            Some(runtime) => runtime.join("testbed"),
            None => PathBuf::from(format!("/tmp/testbed-{user}")),
        };
        let state = Self::open(&path)?;
        if !is_ours(&path) {
            return Err(Error::machine(format!("{} belongs to another user", path.display()))
                .help("set TESTBED_STATE_DIR to a folder of your own"));
        }
        Ok(state)
    }

    pub fn open(path: &Path) -> Result<Self> {
        Self::create_and_open(path)
            .or_machine(format!("cannot use the state folder {}", path.display()))
            .map_err(|error| error.help("set TESTBED_STATE_DIR to a folder of your own"))
    }

    fn create_and_open(path: &Path) -> io::Result<Self> {
        DirBuilder::new().recursive(true).mode(0o700).create(path)?;
        Ok(Self { path: std::path::absolute(path)?, folder: File::open(path)? })
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    fn socket(&self, lab: &str) -> PathBuf {
        format!("/proc/self/fd/{}/{}{SUFFIX}", self.folder.as_raw_fd(), slug(lab)).into()
    }

    /// The labs that have a socket, running or not.
    pub fn names(&self) -> Result<Vec<String>> {
        let entries = fs::read_dir(&self.path).or_machine("cannot read the state folder")?;
        let name = |entry: fs::DirEntry| {
            Some(entry.file_name().to_str()?.strip_suffix(SUFFIX)?.to_owned())
        };
        let mut names: Vec<String> = entries.flatten().filter_map(name).collect();
        names.sort();
        Ok(names)
    }

    /// A connection to the lab, or `None` if it is not running. A socket that a killed lab left is
    /// removed.
    pub fn connect(&self, lab: &str) -> io::Result<Option<UnixStream>> {
        self.locked(|| self.connect_or_clear(lab))
    }

    fn connect_or_clear(&self, lab: &str) -> io::Result<Option<UnixStream>> {
        match UnixStream::connect(self.socket(lab)) {
            Ok(stream) => Ok(Some(stream)),
            Err(error) if error.kind() == ErrorKind::NotFound => Ok(None),
            Err(error) if error.kind() == ErrorKind::ConnectionRefused => {
                fs::remove_file(self.socket(lab)).map(|()| None)
            }
            Err(error) => Err(error),
        }
    }

    /// Takes the name, unless a running lab has it. Only this user and root can connect.
    pub fn claim(&self, lab: &str) -> io::Result<Option<UnixListener>> {
        self.locked(|| {
            if self.connect_or_clear(lab)?.is_some() {
                return Ok(None);
            }
            let usual = umask(Mode::from_bits_truncate(0o177));
            let listener = UnixListener::bind(self.socket(lab));
            umask(usual);
            listener.map(Some)
        })
    }

    /// Gives up a name that this process claimed.
    pub fn release(&self, lab: &str) {
        // If it fails, the next command to look clears the socket.
        let _ = fs::remove_file(self.socket(lab));
    }

    /// Does `work` with the folder locked, so that no other process takes a socket that is being
    /// bound for a stale one.
    fn locked<T>(&self, work: impl FnOnce() -> io::Result<T>) -> io::Result<T> {
        self.folder.lock()?;
        let result = work();
        self.folder.unlock()?;
        result
    }
}
