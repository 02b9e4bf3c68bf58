//! The calls that a virtual machine needs, on the host and in the guest.

use std::io;
use std::os::unix::process::CommandExt;
use std::process::Command;

use nix::sys::prctl::set_pdeathsig;
use nix::sys::signal::Signal;
use nix::unistd::{getpid, getppid};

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

/// Loads a kernel module from its uncompressed image.
pub fn load_module(image: &[u8]) -> io::Result<()> {
    // SAFETY: the kernel reads `image.len()` bytes of the image, and a terminated string.
    let status =
        unsafe { libc::syscall(libc::SYS_init_module, image.as_ptr(), image.len(), c"".as_ptr()) };
    if status == 0 { Ok(()) } else { Err(io::Error::last_os_error()) }
}
