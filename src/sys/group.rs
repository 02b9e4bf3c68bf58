//! A program and all that it starts, which end together and never outlive testbed.
//!
//! The group inherits the reading end of a pipe, and testbed keeps the writing end. With `O_ASYNC`,
//! the kernel signals a pipe's owner when the last writer closes it. Here the owner is the process
//! group, and the signal is SIGKILL.

use std::io::{self, PipeWriter};
use std::os::fd::{AsRawFd, BorrowedFd, RawFd};
use std::os::unix::process::CommandExt;
use std::process::{Child, Command};

use nix::errno::Errno;
use nix::sys::signal::{Signal, killpg};
use nix::unistd::{Pid, getpid};

/// A running program and its descendants. Dropping it kills the whole process group.
#[derive(Debug)]
pub struct Group {
    pub leader: Child,
    /// When this closes, as it does however testbed ends, the kernel kills the group.
    _lifeline: PipeWriter,
}

impl Group {
    /// Starts `command` in a process group of its own, with `files` as its descriptors from 3 on.
    pub fn spawn(mut command: Command, files: &[BorrowedFd<'_>]) -> io::Result<Self> {
        /// The command of `<fcntl.h>` that chooses the signal for `O_ASYNC`.
        const F_SETSIG: i32 = 10;
        const FIRST: RawFd = 3;
        log::debug!("running {command:?}");
        let (reader, writer) = io::pipe()?;
        let watched = reader.as_raw_fd();
        let mut fds: Vec<RawFd> = files.iter().map(AsRawFd::as_raw_fd).collect();
        let first_free = FIRST + fds.len() as RawFd;
        // Spawning opens a pipe to report a failure. These copies fill any gap among the numbers
        // that `files` will get, so that the pipe cannot have one of them.
        let _taken =
            (FIRST..first_free).map(|_| reader.try_clone()).collect::<io::Result<Vec<_>>>()?;
        let hook = move || {
            // SAFETY: these calls take no pointers.
            let control =
                |fd, what, value: i32| Errno::result(unsafe { libc::fcntl(fd, what, value) });
            let watched = control(watched, libc::F_DUPFD, first_free)?;
            control(watched, libc::F_SETOWN, -getpid().as_raw())?;
            control(watched, F_SETSIG, libc::SIGKILL)?;
            control(watched, libc::F_SETFL, libc::O_ASYNC)?;
            // The files first move out of the way, so that putting one in place cannot close
            // another.
            for fd in &mut fds {
                *fd = control(*fd, libc::F_DUPFD_CLOEXEC, first_free)?;
            }
            for (&fd, to) in fds.iter().zip(FIRST..) {
                // SAFETY: the descriptors that this replaces would have closed with the exec.
                Errno::result(unsafe { libc::dup2(fd, to) })?;
            }
            Ok(())
        };
        // SAFETY: the hook only makes system calls; it neither allocates nor takes a lock.
        unsafe { command.process_group(0).pre_exec(hook) };
        Ok(Self { leader: command.spawn()?, _lifeline: writer })
    }
}

impl Drop for Group {
    fn drop(&mut self) {
        // Once the leader has been waited for, its number may be another's. The lifeline then
        // ends whatever is left.
        if matches!(self.leader.try_wait(), Ok(None)) {
            let _ = killpg(Pid::from_raw(self.leader.id() as i32), Signal::SIGKILL);
            let _ = self.leader.wait();
        }
    }
}
