//! Starting a user's program so that it sees one node as its machine.

use std::ffi::{CStr, CString};
use std::fs::File;
use std::io::{self, Write};
use std::os::fd::{AsFd, OwnedFd};
use std::os::unix::process::CommandExt;
use std::process::Command;

use nix::fcntl::{OFlag, open};
use nix::mount::{MntFlags, MsFlags, mount, umount2};
use nix::sched::{CloneFlags, setns, unshare};
use nix::sys::signal::{SigSet, Signal};
use nix::sys::stat::Mode;

use super::user::Switch;

/// Where a tmpfs is mounted for a moment, to hold the files of a [`View`] until they are bound into
/// place. Only the new mount namespace sees it.
const SCRATCH: &CStr = c"/proc";
const NONE: Option<&CStr> = None;

/// What a program in a node sees in place of the machine's own.
#[derive(Debug)]
pub struct View {
    pub network: OwnedFd,
    pub hostname: String,
    /// Paths, with the text that each shows. A path that the machine lacks is left out.
    pub files: Vec<(&'static CStr, String)>,
    /// The user that the program runs as. Without one, it is root.
    pub user: Option<Switch>,
}

/// Makes `command` start with `view`, and die with the thread that spawns it.
pub fn confine(command: &mut Command, mut view: View) -> io::Result<()> {
    const LONGEST_HOSTNAME: usize = 64;
    view.hostname.truncate(view.hostname.floor_char_boundary(LONGEST_HOSTNAME));
    // The files' paths in the scratch folder are made here, since `enter` must not allocate.
    let drafts = (0..view.files.len())
        .map(|n| CString::new(format!("{}/{n}", SCRATCH.to_string_lossy())))
        .collect::<Result<Vec<_>, _>>()?;
    // Without this variable, glibc finds only the first of a name's addresses in /etc/hosts.
    command.env("RESOLV_MULTI", "on");
    // SAFETY: between fork and exec, `enter` only makes system calls on data that is ready, and
    // neither allocates nor locks.
    unsafe { command.pre_exec(move || enter(&view, &drafts)) };
    Ok(())
}

fn enter(view: &View, drafts: &[CString]) -> io::Result<()> {
    setns(view.network.as_fd(), CloneFlags::CLONE_NEWNET)?;
    unshare(CloneFlags::CLONE_NEWNS | CloneFlags::CLONE_NEWUTS)?;
    nix::unistd::sethostname(&view.hostname)?;
    mount(NONE, c"/", NONE, MsFlags::MS_REC | MsFlags::MS_SLAVE, NONE)?;

    mount(Some(c"tmpfs"), SCRATCH, Some(c"tmpfs"), MsFlags::empty(), NONE)?;
    for ((path, text), draft) in view.files.iter().zip(drafts) {
        let flags = OFlag::O_CREAT | OFlag::O_WRONLY | OFlag::O_CLOEXEC;
        File::from(open(draft.as_c_str(), flags, Mode::from_bits_truncate(0o644))?)
            .write_all(text.as_bytes())?;
        match mount(Some(draft.as_c_str()), *path, NONE, MsFlags::MS_BIND, NONE) {
            Ok(()) | Err(nix::Error::ENOENT) => {}
            Err(error) => return Err(error.into()),
        }
    }
    umount2(SCRATCH, MntFlags::MNT_DETACH)?;

    // A new /proc and /sys show the lab's processes and the node's interfaces. A container that
    // masks parts of its own refuses these mounts, but the program is in the node's network all the
    // same.
    let plain = MsFlags::MS_NOSUID | MsFlags::MS_NODEV | MsFlags::MS_NOEXEC;
    let _ = mount(Some(c"proc"), c"/proc", Some(c"proc"), plain, NONE);
    let _ = mount(Some(c"sysfs"), c"/sys", Some(c"sysfs"), plain, NONE);

    // The program must not share the emulator's raised priority.
    // SAFETY: neither call takes a pointer.
    unsafe {
        if libc::getpriority(libc::PRIO_PROCESS, 0) < 0 {
            libc::setpriority(libc::PRIO_PROCESS, 0, 0);
        }
    }
    if let Some(user) = &view.user {
        user.apply()?;
    }
    SigSet::empty().thread_set_mask()?;
    Ok(nix::sys::prctl::set_pdeathsig(Signal::SIGKILL)?)
}
