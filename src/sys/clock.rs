//! The clock that every measurement and every eBPF event uses.

use nix::sys::time::TimeSpec;
use nix::time::{ClockId, ClockNanosleepFlags, clock_nanosleep};

use super::guest::ideal_clock;
use crate::units::Nanos;

const SECOND: Nanos = 1_000_000_000;

fn read(clock: ClockId) -> Nanos {
    let time = clock.now().expect("Linux always has this clock");
    time.tv_sec() as Nanos * SECOND + time.tv_nsec() as Nanos
}

/// The present time on `CLOCK_MONOTONIC`.
pub fn now() -> Nanos {
    match ideal_clock() {
        Some(clock) => clock.now(),
        None => read(ClockId::CLOCK_MONOTONIC),
    }
}

/// What to subtract from a kernel packet timestamp, which is wall time, to get [`now`]'s clock.
pub fn wall_offset() -> Nanos {
    if ideal_clock().is_some() {
        return read(ClockId::CLOCK_REALTIME).wrapping_sub(now());
    }
    // The narrowest of a few brackets, in case the thread is interrupted in one.
    let bracket = |_| {
        let before = now();
        let wall = read(ClockId::CLOCK_REALTIME);
        let after = now();
        (after - before, wall.wrapping_sub(before.midpoint(after)))
    };
    (0..3).map(bracket).min().map_or(0, |(_, offset)| offset)
}

pub fn timespec(nanos: Nanos) -> TimeSpec {
    TimeSpec::new((nanos / SECOND) as _, (nanos % SECOND) as _)
}

pub fn sleep_until(deadline: Nanos) {
    let clock = ClockId::CLOCK_MONOTONIC;
    let flags = ClockNanosleepFlags::TIMER_ABSTIME;
    while clock_nanosleep(clock, flags, &timespec(deadline)) == Err(nix::Error::EINTR) {}
}

/// Sleeps until `deadline`, for a thread that samples. On the ideal clock its waking then changes
/// nothing that it watches.
pub fn watch_until(deadline: Nanos) {
    match ideal_clock() {
        Some(clock) => clock.watch_until(deadline),
        None => sleep_until(deadline),
    }
}

/// Stops the kernel from delaying this thread's timers to save power. New threads inherit it.
pub fn wake_on_time() {
    // Without it timers are 50 us late, which the self-check would show.
    let _ = nix::sys::prctl::set_timerslack(1);
}
