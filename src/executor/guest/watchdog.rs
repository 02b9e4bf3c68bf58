//! Tells a hung guest from one that a busy host is starving, and keeps it on one core.
//!
//! The watchdog reads the guest's CPU time from `/proc`. A guest's silence grows only by the time
//! in which it ran or chose to sleep, and not while it waited for a core.

use std::fs;
use std::time::{Duration, Instant};

use nix::sched::{CpuSet, sched_getcpu, sched_setaffinity};
use nix::unistd::Pid;

use crate::target::Target;

/// The time between two readings of `/proc`.
const PERIOD: Duration = Duration::from_millis(250);
/// The unit of CPU time in `/proc`: `USER_HZ` is 100 on x86.
const TICK: Duration = Duration::from_millis(10);
/// A guest that gets less than this share of its core's time is taken to share the core.
const UNSHARED: f64 = 0.8;

/// What a guest's threads and processes have done so far.
#[derive(Clone, Debug, Default)]
struct Usage {
    threads: Vec<Pid>,
    cpu: Duration,
    /// Whether no thread is running, waiting for a core or the disk, or stopped.
    asleep: bool,
}

impl Usage {
    fn of(process: u32) -> Self {
        let mut usage = Self { asleep: true, ..Self::default() };
        let children = fs::read_to_string(format!("/proc/{process}/task/{process}/children"));
        let family = format!("{process} {}", children.unwrap_or_default());
        let threads = |id| fs::read_dir(format!("/proc/{id}/task")).into_iter().flatten().flatten();
        for thread in family.split_whitespace().flat_map(threads) {
            // proc_pid_stat(5): the id, the name in brackets, then the state as the third field,
            // and user and system time as the 14th and 15th.
            let stat = fs::read_to_string(thread.path().join("stat")).unwrap_or_default();
            let Some((_, rest)) = stat.rsplit_once(") ") else { continue };
            if let Ok(id) = thread.file_name().to_string_lossy().parse() {
                usage.threads.push(Pid::from_raw(id));
            }
            usage.cpu += TICK * rest.split(' ').skip(11).take(2).flat_map(str::parse::<u32>).sum();
            // A program of User-Mode Linux is stopped by its tracer while it waits.
            usage.asleep &= rest.starts_with(['S', 't']);
        }
        usage
    }

    /// The time since `before` in which the guest could have shown a sign of life: its CPU time, or
    /// the whole period if it chose to sleep.
    fn chance_since(&self, before: &Self) -> Duration {
        let used = self.cpu.saturating_sub(before.cpu);
        if self.asleep && before.asleep { used.max(PERIOD) } else { used }
    }
}

pub struct Watchdog {
    process: u32,
    target: Target,
    /// When `usage` was read.
    sampled_at: Instant,
    usage: Usage,
    silence: Duration,
}

impl Watchdog {
    pub fn new(process: u32, target: Target) -> Self {
        let sampled_at = Instant::now();
        let mut usage = Usage::default();
        if target.is_ideal() {
            // The guest may have done other runs, on a core that another guest has taken since.
            usage = Usage::of(process);
            move_to_one_core(&usage.threads);
        }
        Self { process, target, sampled_at, usage, silence: Duration::ZERO }
    }

    pub fn handle_sign_of_life(&mut self) {
        self.silence = Duration::ZERO;
    }

    /// Whether the guest's first process, which in User-Mode Linux is the kernel, is sleeping.
    pub fn leader_is_asleep(&self) -> bool {
        let stat = fs::read_to_string(format!("/proc/{}/stat", self.process)).unwrap_or_default();
        stat.rsplit_once(") ").is_some_and(|(_, rest)| rest.starts_with('S'))
    }

    /// How long the guest has been silent. Time in which it could not run does not count.
    pub fn poll_silence(&mut self) -> Duration {
        let elapsed = self.sampled_at.elapsed();
        if elapsed >= PERIOD {
            let usage = Usage::of(self.process);
            let chance = usage.chance_since(&self.usage);
            self.silence += chance;
            // Only QEMU's new threads need moving. User-Mode Linux starts on one core, and its new
            // processes stay with it.
            let has_new_threads =
                self.target.counts_instructions() && usage.threads != self.usage.threads;
            let shares_core = chance < elapsed.mul_f64(UNSHARED);
            if !self.target.has_real_clock() && (has_new_threads || shares_core) {
                move_to_one_core(&usage.threads);
            }
            self.sampled_at = Instant::now();
            self.usage = usage;
        }
        self.silence
    }
}

/// Moves `threads` to the core on which the caller woke, which is an idle one if there is any.
///
/// Whenever the guest idles, two of QEMU's threads take turns to move its clock on. On one core
/// that is about three times as fast as on two. It has no effect on what the guest sees.
fn move_to_one_core(threads: &[Pid]) {
    let mut cores = CpuSet::new();
    if sched_getcpu().and_then(|core| cores.set(core)).is_ok() {
        for thread in threads {
            let _ = sched_setaffinity(*thread, &cores);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_time_that_qemu_could_use_counts_as_silence() {
        let awake = |ticks| Usage { cpu: TICK * ticks, ..Usage::default() };
        let asleep = |ticks| Usage { asleep: true, ..awake(ticks) };
        assert_eq!(awake(30).chance_since(&awake(5)), TICK * 25, "spinning");
        assert_eq!(asleep(5).chance_since(&asleep(5)), PERIOD, "halted");
        assert_eq!(awake(5).chance_since(&awake(5)), Duration::ZERO, "starved or stopped");
    }

    #[test]
    fn the_time_of_a_guests_earlier_runs_is_no_silence() {
        let script = "while :; do :; done";
        let mut guest = std::process::Command::new("sh").args(["-c", script]).spawn().unwrap();
        while Usage::of(guest.id()).cpu < PERIOD {
            std::thread::sleep(TICK);
        }
        let watchdog = Watchdog::new(guest.id(), Target::Uml);
        guest.kill().and_then(|()| guest.wait()).unwrap();
        assert!(watchdog.usage.cpu >= PERIOD);
    }

    #[test]
    fn a_working_process_is_seen_to_work() {
        let look = || Usage::of(std::process::id());
        assert!(!look().asleep && look().threads.contains(&nix::unistd::gettid()));
        assert!((0..1_000_000).any(|_| look().cpu > Duration::ZERO));
    }
}
