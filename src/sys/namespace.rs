//! Network namespaces that exist only as long as a file descriptor holds them.

use std::fs::File;
use std::io;
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};

use nix::sched::{CloneFlags, setns, unshare};

#[derive(Debug)]
pub struct Namespace(OwnedFd);

impl Namespace {
    /// The namespace of the calling thread.
    pub fn current() -> io::Result<Self> {
        Ok(Self(File::open("/proc/thread-self/ns/net")?.into()))
    }

    /// A new, empty namespace. The calling thread stays where it is.
    pub fn create() -> io::Result<Self> {
        let _home = Home(Self::current()?);
        unshare(CloneFlags::CLONE_NEWNET)?;
        Self::current()
    }

    /// Runs `work` in this namespace. Sockets that it opens stay there.
    pub fn inside<T>(&self, work: impl FnOnce() -> io::Result<T>) -> io::Result<T> {
        let _home = Home(Self::current()?);
        self.join()?;
        work()
    }

    /// Moves the calling thread here for good.
    pub fn join(&self) -> io::Result<()> {
        Ok(setns(&self.0, CloneFlags::CLONE_NEWNET)?)
    }
}

impl From<OwnedFd> for Namespace {
    fn from(fd: OwnedFd) -> Self {
        Self(fd)
    }
}

impl AsFd for Namespace {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.0.as_fd()
    }
}

/// Returns the thread to this namespace when it is dropped.
struct Home(Namespace);

impl Drop for Home {
    fn drop(&mut self) {
        // Carrying on in the wrong namespace would configure the wrong node.
        self.0.join().expect("a thread can return to the lab's own namespace");
    }
}
