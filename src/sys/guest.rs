//! What the ideal clock's guest offers to testbed's processes in it.
//!
//! That guest is a User-Mode Linux whose time stands still while it computes. Its kernel has a
//! device through which testbed reads the time, sleeps without disturbing a run, and marks where
//! runs begin and end.

use std::fs::File;
use std::num::{NonZeroU64, NonZeroUsize};
use std::os::fd::AsRawFd;
use std::sync::LazyLock;
use std::sync::atomic::{AtomicU64, Ordering};

use nix::errno::Errno;
use nix::sys::mman::{MapFlags, ProtFlags, mmap};

use super::gate;
use crate::units::Moment;

/// The device that controls the clock. Only the ideal clock's kernel has it: see
/// `executor/kernel/build/linux/testbed.c`.
pub const DEVICE: &str = "/dev/testbed";
/// On the ideal clock, the folder with the modules of the start-up algorithms.
pub const ALGORITHMS: &str = "/testbed/algorithms";

// The ioctls that the device takes, which are `_IO('t', 1)` and so on.
const WATCH: libc::Ioctl = 0x7401;
const BEGIN_RUN: libc::Ioctl = 0x7402;
const AWAIT_RUN: libc::Ioctl = 0x7403;
const END_RUN: libc::Ioctl = 0x7404;

/// A process's access to the ideal clock: the open device, and the page of status that it maps.
pub struct IdealClock {
    device: File,
    status: &'static GuestKernelStatus,
}

/// `struct status` of `testbed.c`. The kernel brings it up to date before each return to user
/// space.
#[repr(C)]
struct GuestKernelStatus {
    /// `CLOCK_MONOTONIC`. It stands still while a program runs, so reading it takes no system call.
    time: AtomicU64,
    _for_the_host: [AtomicU64; 4],
    gate: AtomicU64,
}

/// The ideal clock, or `None` if this process runs on any other.
pub fn ideal_clock() -> Option<&'static IdealClock> {
    static CLOCK: LazyLock<Option<IdealClock>> = LazyLock::new(|| {
        let device = File::open(DEVICE).ok()?;
        let length = NonZeroUsize::new(size_of::<GuestKernelStatus>())?;
        // SAFETY: the mapping is new, is aligned to a page and is never unmapped. A relaxed load
        // of this size is allowed from memory that cannot be written.
        let status = unsafe {
            let page = mmap(None, length, ProtFlags::PROT_READ, MapFlags::MAP_SHARED, &device, 0);
            page.ok()?.cast().as_ref()
        };
        Some(IdealClock { device, status })
    });
    CLOCK.as_ref()
}

impl IdealClock {
    pub fn now(&self) -> Moment {
        Moment::from_nanos(self.status.time.load(Ordering::Relaxed))
    }

    /// The address at which this process can make a system call by a jump, if it has one.
    pub(super) fn gate(&self) -> Option<NonZeroU64> {
        NonZeroU64::new(self.status.gate.load(Ordering::Relaxed))
    }

    /// Waits until the host asks for a run. Every run of this guest starts by returning from this
    /// call.
    pub fn await_run(&self) {
        self.ask(AWAIT_RUN, 0);
    }

    /// Restores the whole guest to its state in [`Self::await_run`]. This returns only if the guest
    /// cannot do that.
    pub fn end_run(&self) {
        self.ask(END_RUN, 0);
    }

    /// Sleeps until `deadline` has come and nothing else can run. Unlike a timer, this leaves every
    /// other thread and timer as it would have been.
    pub fn watch_until(&self, deadline: Moment) {
        // The argument 0 would mean `watch_for_change`.
        self.ask(WATCH, deadline.as_nanos().max(1));
    }

    /// Sleeps like [`Self::watch_until`], but with no deadline: it returns whenever something may
    /// have happened.
    pub fn watch_for_change(&self) {
        self.ask(WATCH, 0);
    }

    /// Makes the kernel's timers and process IDs independent of how the lab was set up.
    pub fn begin_run(&self) {
        self.ask(BEGIN_RUN, 0);
    }

    /// Makes a request of the device. A request fails only if a signal interrupts it.
    fn ask(&self, request: libc::Ioctl, argument: u64) {
        let arguments =
            [self.device.as_raw_fd() as usize, request as usize, argument as usize, 0, 0, 0];
        // SAFETY: none of the requests takes a pointer.
        while unsafe { gate::call(self.gate(), libc::SYS_ioctl, arguments) } == Err(Errno::EINTR) {}
    }
}
