//! The process that holds a lab. It is the first process of a PID namespace, so the kernel ends
//! everything in the lab when it dies, however it dies.

use std::fs;
use std::io;
use std::os::fd::{AsFd, AsRawFd, FromRawFd, OwnedFd};
use std::time::Duration;

use nix::errno::Errno;
use nix::poll::{PollFd, PollFlags, ppoll};
use nix::sched::{CloneFlags, unshare};
use nix::sys::resource::{Resource, getrlimit, setrlimit};
use nix::sys::signal::{SigHandler, Signal, kill, signal};
use nix::sys::wait::waitpid;
use nix::unistd::{ForkResult, Pid, fork, getegid, geteuid, getpid, setsid};

/// What becomes of the process that called [`isolate`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Parent {
    /// The caller exits, and the isolated process lives on in a session of its own.
    Leaves,
    /// The caller exits when the isolated process has, and killing it kills both.
    Waits,
}

/// Forks, and returns only in the child, which has PID and network namespaces of its own. A process
/// without the privilege for those gets a user namespace too. The caller must have no other thread.
pub fn isolate(parent: Parent) -> io::Result<()> {
    if fs::read_dir("/proc/self/task")?.count() != 1 {
        return Err(io::Error::other("only a process with one thread can be isolated"));
    }
    // Descriptors above 2 are inherited pipes and locks, which a lab must not hold open.
    // SAFETY: no object owns such a descriptor this early.
    unsafe { libc::syscall(libc::SYS_close_range, 3, u32::MAX, 0) };
    let (_, hard_limit) = getrlimit(Resource::RLIMIT_NOFILE)?;
    setrlimit(Resource::RLIMIT_NOFILE, hard_limit, hard_limit)?;

    match unshare(CloneFlags::CLONE_NEWPID) {
        Err(Errno::EPERM) => become_root_of_a_user_namespace()?,
        other => other?,
    }
    // SAFETY: the process has one thread, as checked above.
    if let ForkResult::Parent { child } = unsafe { fork() }? {
        if parent == Parent::Waits {
            while waitpid(child, None) == Err(Errno::EINTR) {}
        }
        std::process::exit(0);
    }
    match parent {
        Parent::Leaves => {
            setsid()?;
        }
        Parent::Waits => nix::sys::prctl::set_pdeathsig(Signal::SIGKILL)?,
    }
    Ok(unshare(CloneFlags::CLONE_NEWNET)?)
}

fn become_root_of_a_user_namespace() -> io::Result<()> {
    let user = geteuid();
    let group = getegid();
    unshare(CloneFlags::CLONE_NEWUSER | CloneFlags::CLONE_NEWPID)?;
    fs::write("/proc/self/setgroups", "deny")?;
    fs::write("/proc/self/uid_map", format!("0 {user} 1"))?;
    fs::write("/proc/self/gid_map", format!("0 {group} 1"))
}

/// A path by which other processes can open the entry `name` of our folder in `/proc`.
pub fn own_proc_path(name: &str) -> io::Result<std::path::PathBuf> {
    Ok(fs::canonicalize("/proc/self")?.join(name))
}

/// Lets the kernel reap the orphans that the first process of a namespace inherits.
pub fn reap_orphans() -> io::Result<()> {
    // SAFETY: ignoring a signal installs no handler.
    unsafe { signal(Signal::SIGCHLD, SigHandler::SigIgn) }?;
    Ok(())
}

/// Asks all other processes in an isolated process's PID namespace to end, and waits up to `grace`
/// for them to do so.
pub fn dismiss_others(grace: Duration) {
    const EVERYONE: Pid = Pid::from_raw(-1);
    const STEP: Duration = Duration::from_millis(2);
    // Only in the namespace's first process is "everyone" sure to mean just the lab.
    if getpid().as_raw() != 1 || kill(EVERYONE, Signal::SIGTERM).is_err() {
        return;
    }
    let _ = kill(EVERYONE, Signal::SIGHUP);
    let started = std::time::Instant::now();
    while started.elapsed() < grace && kill(EVERYONE, None).is_ok() {
        std::thread::sleep(STEP);
    }
}

/// A handle on one process, which stays right even if its number is used again.
#[derive(Debug)]
pub struct Process(OwnedFd);

impl Process {
    pub fn open(pid: i32) -> io::Result<Self> {
        // SAFETY: pidfd_open takes no pointers.
        let fd = Errno::result(unsafe { libc::syscall(libc::SYS_pidfd_open, pid, 0) })?;
        // SAFETY: the descriptor is new, and nothing else owns it.
        Ok(Self(unsafe { OwnedFd::from_raw_fd(fd as i32) }))
    }

    pub fn kill(&self) -> io::Result<()> {
        let fd = self.0.as_raw_fd();
        let no_info = std::ptr::null::<libc::siginfo_t>();
        // SAFETY: the kernel accepts a null siginfo.
        let sent =
            unsafe { libc::syscall(libc::SYS_pidfd_send_signal, fd, libc::SIGKILL, no_info, 0) };
        match Errno::result(sent) {
            Ok(_) | Err(Errno::ESRCH) => Ok(()),
            Err(error) => Err(error.into()),
        }
    }

    /// Whether the process ended within `limit`.
    pub fn ends_within(&self, limit: Duration) -> bool {
        let mut fds = [PollFd::new(self.0.as_fd(), PollFlags::POLLIN)];
        ppoll(&mut fds, Some(limit.into()), None).is_ok_and(|ready| ready > 0)
    }
}

/// The descriptor is readable once the process has ended.
impl AsFd for Process {
    fn as_fd(&self) -> std::os::fd::BorrowedFd<'_> {
        self.0.as_fd()
    }
}
