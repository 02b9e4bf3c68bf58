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

/// The shortest time slice that Linux allows. From 6.12 on, the thread with the shorter slice goes
/// first.
const SLICE_NANOS: u64 = 100_000;

/// Lets the calling thread take the CPU from ordinary ones when it wakes, as far as the user's
/// privileges allow. Whatever lateness remains is for the caller to measure.
pub fn preempt_others() {
    if !apply(Attributes { policy: libc::SCHED_FIFO as u32, priority: 1, ..Default::default() }) {
        be_punctual();
    }
}

/// A milder form of [`preempt_others`], for a thread that may be busy for long. The threads that it
/// starts inherit the setting.
pub fn be_punctual() {
    const URGENT_NICE: i32 = -15;
    super::clock::wake_on_time();
    let request = |nice| apply(Attributes { nice, runtime: SLICE_NANOS, ..Default::default() });
    if request(URGENT_NICE) {
        return;
    }
    // Without the privilege for that, the thread keeps its nice value and gets only the slice.
    // SAFETY: the call takes no pointer.
    request(unsafe { libc::getpriority(libc::PRIO_PROCESS, 0) });
}
