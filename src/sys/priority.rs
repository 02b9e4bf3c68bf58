//! Scheduling for a thread that sleeps most of the time and must wake on time.

/// `struct sched_attr`, in its first version.
#[derive(Default)]
#[repr(C)]
struct Attributes {
    size: u32,
    policy: u32,
    flags: u64,
    nice: i32,
    priority: u32,
    runtime: u64,
    deadline: u64,
    period: u64,
}

fn apply(attributes: Attributes) -> bool {
    let attributes = Attributes { size: size_of::<Attributes>() as u32, ..attributes };
    // SAFETY: the kernel reads `size` bytes, which is all of `attributes`.
    unsafe { libc::syscall(libc::SYS_sched_setattr, 0, &raw const attributes, 0) == 0 }
}

/// Lets the calling thread take the CPU from ordinary ones when it wakes, as far as the user's
/// privileges allow. Whatever lateness remains is for the caller to measure.
pub fn preempt_others() {
    /// From Linux 6.12 on, the thread with the shorter slice goes first. This is the shortest.
    const SLICE_NANOS: u64 = 100_000;
    if !apply(Attributes { policy: libc::SCHED_FIFO as u32, priority: 1, ..Default::default() }) {
        // SAFETY: the call takes no pointer.
        let nice = unsafe { libc::getpriority(libc::PRIO_PROCESS, 0) };
        apply(Attributes { nice, runtime: SLICE_NANOS, ..Default::default() });
    }
}
