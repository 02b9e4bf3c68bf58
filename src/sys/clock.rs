//! The clock that every measurement and every eBPF event uses.

use nix::sys::time::TimeSpec;
use nix::time::{ClockId, ClockNanosleepFlags, clock_nanosleep};

use super::guest::ideal_clock;
use crate::units::{Moment, SECOND, Span};

fn read(clock: ClockId) -> Moment {
    let time = clock.now().expect("Linux always has this clock");
    Moment::after_origin(
        Span::from_secs(time.tv_sec() as _) + Span::from_nanos(time.tv_nsec() as _),
    )
}

/// The present time on `CLOCK_MONOTONIC`.
pub fn now() -> Moment {
    match ideal_clock() {
        Some(clock) => clock.now(),
        None => read(ClockId::CLOCK_MONOTONIC),
    }
}

/// How far the wall clock, on which the kernel stamps packets, is ahead of [`now`]'s clock. The
/// nanoseconds wrap around, since it may also be behind.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct WallOffset(u64);

impl WallOffset {
    fn between(wall: Moment, monotonic: Moment) -> Self {
        Self(wall.as_nanos().wrapping_sub(monotonic.as_nanos()))
    }

    /// A moment of the wall clock, on [`now`]'s clock.
    pub fn to_monotonic(self, wall: Moment) -> Moment {
        Moment::from_nanos(wall.as_nanos().wrapping_sub(self.0))
    }

    /// A moment of [`now`]'s clock, on the wall clock.
    pub fn to_wall(self, monotonic: Moment) -> Moment {
        Moment::from_nanos(monotonic.as_nanos().wrapping_add(self.0))
    }
}

/// Measures the offset, which changes when the wall clock is set.
pub fn wall_offset() -> WallOffset {
    if ideal_clock().is_some() {
        return WallOffset::between(read(ClockId::CLOCK_REALTIME), now());
    }
    // The wall clock is read between two readings of the monotonic one. Of three tries the quickest
    // counts, in case the thread is interrupted in one.
    let bracket = |_| {
        let before = now();
        let wall = read(ClockId::CLOCK_REALTIME);
        let after = now();
        (after - before, WallOffset::between(wall, before.midpoint(after)))
    };
    (0..3).map(bracket).min().map_or(WallOffset(0), |(_, offset)| offset)
}

pub fn timespec(span: Span) -> TimeSpec {
    TimeSpec::new((span / SECOND) as _, (span % SECOND).as_nanos() as _)
}

pub fn sleep_until(deadline: Moment) {
    let clock = ClockId::CLOCK_MONOTONIC;
    let flags = ClockNanosleepFlags::TIMER_ABSTIME;
    let deadline = timespec(deadline.since_origin());
    while clock_nanosleep(clock, flags, &deadline) == Err(nix::Error::EINTR) {}
}

/// Sleeps until `deadline`, for a thread that only takes samples. On the ideal clock, waking from
/// this sleep does not change the run.
pub fn watch_until(deadline: Moment) {
    match ideal_clock() {
        Some(clock) => clock.watch_until(deadline),
        None => sleep_until(deadline),
    }
}

/// Stops the kernel from delaying this thread's timers to save power. New threads inherit it.
pub fn wake_on_time() {
    // With the default slack, timers are 50 us late, which the self-check would show.
    let _ = nix::sys::prctl::set_timerslack(1);
}
