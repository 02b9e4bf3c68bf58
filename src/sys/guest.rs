//! What a process can tell of the testbed guest that it runs in, if it does.

use std::fs::File;
use std::num::NonZeroUsize;
use std::sync::LazyLock;
use std::sync::atomic::AtomicU64;

use nix::sys::mman::{MapFlags, ProtFlags, mmap};

/// Holds the name of the guest's clock, as JSON.
pub const CLOCK: &str = "/testbed/clock.json";
/// Only the ideal clock's kernel has it: see `executor/kernel/build/linux/testbed.c`.
pub const DEVICE: &str = "/dev/testbed";
/// On the ideal clock, the modules of the start-up algorithms.
pub const ALGORITHMS: &str = "/testbed/algorithms";

/// On the ideal clock, `CLOCK_MONOTONIC` in nanoseconds. It stands still while a program runs, so
/// the kernel can leave it in memory, where reading it takes no system call.
pub fn ideal_time() -> Option<&'static AtomicU64> {
    static TIME: LazyLock<Option<&AtomicU64>> = LazyLock::new(|| {
        let (device, length) = (File::open(DEVICE).ok()?, NonZeroUsize::new(size_of::<u64>())?);
        // SAFETY: the mapping is new, is aligned to a page and is never unmapped. A relaxed load
        // of this size is allowed from memory that cannot be written.
        unsafe {
            let page = mmap(None, length, ProtFlags::PROT_READ, MapFlags::MAP_SHARED, device, 0);
            Some(page.ok()?.cast().as_ref())
        }
    });
    *TIME
}
