//! The calls that a virtual machine needs, on the host and in the guest.

use std::io;
use std::os::fd::{AsRawFd, OwnedFd};
use std::os::unix::process::CommandExt;
use std::process::Command;

use nix::sched::{CpuSet, sched_getcpu, sched_setaffinity};
use nix::sys::personality::{self, Persona};
use nix::sys::prctl::{set_no_new_privs, set_pdeathsig};
use nix::sys::resource::{Resource, getrlimit, setrlimit};
use nix::sys::signal::Signal;
use nix::unistd::{Pid, getpid, getppid};

/// Makes the process that `command` starts die with the thread that starts it.
pub fn end_with_this_thread(command: &mut Command) {
    let parent = getpid();
    let hook = move || {
        set_pdeathsig(Signal::SIGKILL)?;
        // The parent may have died before the line above.
        if getppid() == parent { Ok(()) } else { Err(io::ErrorKind::Interrupted.into()) }
    };
    // SAFETY: the hook only makes system calls; it neither allocates nor takes a lock.
    unsafe { command.pre_exec(hook) };
}

/// Stops the threads of the process that `command` starts from preempting another when they wake.
pub fn schedule_as_batch(command: &mut Command) {
    let hook = || {
        // SAFETY: all zeroes is a valid `sched_param`, and the call only reads it. If it is
        // refused, the process is merely slower.
        unsafe { libc::sched_setscheduler(0, libc::SCHED_BATCH, &std::mem::zeroed()) };
        Ok(())
    };
    // SAFETY: the hook only makes a system call.
    unsafe { command.pre_exec(hook) };
}

/// Sets up the process that `command` starts to be User-Mode Linux, under a Landlock `ruleset`.
pub fn prepare_for_uml(command: &mut Command, ruleset: Option<OwnedFd>) {
    /// A limit of 1 byte, unlike one of 0, also stops a dump that is piped to a crash reporter.
    const NO_CORE_DUMP: u64 = 1;
    /// A limit for the stack. With none, the host would map User-Mode Linux's libraries among the
    /// guest's memory.
    const STACK_BYTES: u64 = 8 << 20;
    // The kernel and its programs take turns, which on one core is twice as fast as on two.
    let mut core = CpuSet::new();
    let pinned = sched_getcpu().and_then(|number| core.set(number)).is_ok();
    let hook = move || {
        // A container may refuse any of these, and the guest still works.
        if pinned {
            let _ = sched_setaffinity(Pid::from_raw(0), &core);
        }
        let _ = personality::set(Persona::ADDR_NO_RANDOMIZE);
        let _ = setrlimit(Resource::RLIMIT_CORE, NO_CORE_DUMP, NO_CORE_DUMP);
        if let Ok((_, hard_limit)) = getrlimit(Resource::RLIMIT_STACK) {
            let _ = setrlimit(Resource::RLIMIT_STACK, STACK_BYTES.min(hard_limit), hard_limit);
        }
        let Some(ruleset) = &ruleset else { return Ok(()) };
        set_no_new_privs()?;
        // SAFETY: the call takes no pointer.
        let status =
            unsafe { libc::syscall(libc::SYS_landlock_restrict_self, ruleset.as_raw_fd(), 0) };
        if status == 0 { Ok(()) } else { Err(io::Error::last_os_error()) }
    };
    // SAFETY: the hook only makes system calls; it neither allocates nor takes a lock.
    unsafe { command.pre_exec(hook) };
}

/// Replaces the environment of a guest's init, before it has started any thread.
pub fn replace_environment(variables: &[(String, String)]) {
    assert_eq!(getpid().as_raw(), 1, "only init is known to have one thread");
    // SAFETY: no other thread can be reading the environment.
    unsafe {
        libc::clearenv();
        for (name, value) in variables {
            std::env::set_var(name, value);
        }
    }
}

/// Loads a kernel module from its uncompressed image.
pub fn load_module(image: &[u8], parameters: &str) -> io::Result<()> {
    let parameters = std::ffi::CString::new(parameters)?;
    // SAFETY: the kernel reads `image.len()` bytes of the image, and a terminated string.
    let status = unsafe {
        libc::syscall(libc::SYS_init_module, image.as_ptr(), image.len(), parameters.as_ptr())
    };
    if status == 0 { Ok(()) } else { Err(io::Error::last_os_error()) }
}
