//! Letting a program in a node run as an ordinary user.

use std::ffi::CStr;
use std::fs::{self, File};
use std::io::{self, Write};
use std::path::Path;

use nix::errno::Errno;
use nix::fcntl::{OFlag, open};
use nix::sched::{CloneFlags, unshare};
use nix::sys::stat::Mode;
use nix::unistd::{Gid, Uid, User, setgid, setgroups, setuid};

/// What a program keeps of root's rights over files. The values are the numbers of
/// `CAP_DAC_OVERRIDE` and `CAP_DAC_READ_SEARCH`.
#[derive(Clone, Copy, Debug)]
pub enum FileRights {
    /// The program can read and write every file.
    All = 1,
    /// The program can read every file.
    Reading = 2,
}

/// How a process becomes another user.
#[derive(Clone, Debug)]
pub enum Switch {
    /// The process takes the user's IDs.
    Real { uid: Uid, gid: Gid, rights: FileRights },
    /// The process only appears to be the user. A lab without root has no IDs but its owner's, so a
    /// further user namespace maps those to the user's numbers. That namespace has no rights over
    /// the lab.
    Mapped { uid_map: String, gid_map: String },
}

impl Switch {
    pub fn to(user: &User, rights: FileRights) -> Self {
        let uid = user.uid;
        let gid = user.gid;
        if is_mapped("uid_map", uid.as_raw()) && is_mapped("gid_map", gid.as_raw()) {
            return Self::Real { uid, gid, rights };
        }
        Self::Mapped { uid_map: format!("{uid} 0 1"), gid_map: format!("{gid} 0 1") }
    }

    /// Makes the calling process the user's. It may be called between fork and exec, since it
    /// neither allocates nor locks.
    pub(super) fn apply(&self) -> io::Result<()> {
        match self {
            Self::Real { uid, gid, rights } => take_ids(*uid, *gid, *rights as u32),
            Self::Mapped { uid_map, gid_map } => {
                unshare(CloneFlags::CLONE_NEWUSER)?;
                write(c"/proc/self/setgroups", "deny")?;
                write(c"/proc/self/uid_map", uid_map)?;
                write(c"/proc/self/gid_map", gid_map)
            }
        }
    }
}

/// Whether this process's user namespace has an ID. A kernel without such namespaces has them all.
fn is_mapped(file: &str, id: u32) -> bool {
    let Ok(map) = fs::read_to_string(Path::new("/proc/self").join(file)) else { return true };
    map.lines().any(|line| {
        let numbers: Vec<u64> = line.split_whitespace().flat_map(str::parse).collect();
        matches!(numbers[..], [first, _, count] if (first..first + count).contains(&id.into()))
    })
}

fn write(path: &CStr, text: &str) -> io::Result<()> {
    let file = open(path, OFlag::O_WRONLY | OFlag::O_CLOEXEC, Mode::empty())?;
    File::from(file).write_all(text.as_bytes())
}

/// Takes the user's IDs but keeps one capability, also through `exec`: see capabilities(7).
fn take_ids(uid: Uid, gid: Gid, capability: u32) -> io::Result<()> {
    const VERSION_3: u32 = 0x2008_0522;
    let header = [VERSION_3, 0];
    // The effective, the permitted and the inheritable set: their low words, then their high ones.
    let sets = [1 << capability, 1 << capability, 1 << capability, 0, 0, 0_u32];
    let secure_bits = libc::SECBIT_NO_SETUID_FIXUP as libc::c_ulong;
    // SAFETY: the call takes no pointer.
    Errno::result(unsafe { libc::prctl(libc::PR_SET_SECUREBITS, secure_bits) })?;
    setgroups(&[gid])?;
    setgid(gid)?;
    setuid(uid)?;
    let raise = libc::PR_CAP_AMBIENT_RAISE as libc::c_ulong;
    // SAFETY: both arrays have the size that this version of capset reads, and prctl takes no
    // pointer.
    unsafe {
        Errno::result(libc::syscall(libc::SYS_capset, header.as_ptr(), sets.as_ptr()))?;
        Errno::result(libc::prctl(
            libc::PR_CAP_AMBIENT,
            raise,
            u64::from(capability),
            0_u64,
            0_u64,
        ))?;
    }
    Ok(())
}
