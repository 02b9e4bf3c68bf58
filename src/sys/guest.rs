//! What the ideal clock's guest offers to testbed's processes in it.

use std::fs::File;
use std::num::NonZeroUsize;
use std::os::fd::AsRawFd;
use std::sync::LazyLock;
use std::sync::atomic::{AtomicU64, Ordering};

use nix::errno::Errno;
use nix::sys::mman::{MapFlags, ProtFlags, mmap};

use crate::units::Nanos;

/// Only the ideal clock's kernel has it: see `executor/kernel/build/linux/testbed.c`.
pub const DEVICE: &str = "/dev/testbed";
/// On the ideal clock, the modules of the start-up algorithms.
pub const ALGORITHMS: &str = "/testbed/algorithms";

/// The requests that the device takes, as `_IO('t', 1)` and `_IO('t', 2)`.
const WATCH: libc::Ioctl = 0x7401;
const BEGIN_RUN: libc::Ioctl = 0x7402;

/// The ideal clock, as a process in its guest has it.
pub struct IdealClock {
    device: File,
    /// `CLOCK_MONOTONIC`. It stands still while a program runs, so the kernel can leave it in
    /// memory, where reading it takes no system call.
    time: &'static AtomicU64,
}

/// `None` on any other clock.
pub fn ideal_clock() -> Option<&'static IdealClock> {
    static CLOCK: LazyLock<Option<IdealClock>> = LazyLock::new(|| {
        let device = File::open(DEVICE).ok()?;
        let length = NonZeroUsize::new(size_of::<u64>())?;
        // SAFETY: the mapping is new, is aligned to a page and is never unmapped. A relaxed load
        // of this size is allowed from memory that cannot be written.
        let time = unsafe {
            let page = mmap(None, length, ProtFlags::PROT_READ, MapFlags::MAP_SHARED, &device, 0);
            page.ok()?.cast().as_ref()
        };
        Some(IdealClock { device, time })
    });
    CLOCK.as_ref()
}

impl IdealClock {
    pub fn now(&self) -> Nanos {
        self.time.load(Ordering::Relaxed)
    }

    /// Sleeps until `deadline` has come and nothing else can run. Unlike a timer, this leaves every
    /// other thread and timer as it would have been.
    pub fn watch_until(&self, deadline: Nanos) {
        self.ask(WATCH, deadline.max(1));
    }

    /// Sleeps in the same way, until anything may have happened.
    pub fn watch_for_change(&self) {
        self.ask(WATCH, 0);
    }

    /// Makes the kernel's timers and process IDs independent of how the lab was set up.
    pub fn begin_run(&self) {
        self.ask(BEGIN_RUN, 0);
    }

    /// A request fails only if a signal interrupts it.
    fn ask(&self, request: libc::Ioctl, argument: u64) {
        // SAFETY: neither request takes a pointer.
        let call = || unsafe { libc::ioctl(self.device.as_raw_fd(), request, argument) };
        while Errno::result(call()) == Err(Errno::EINTR) {}
    }
}
