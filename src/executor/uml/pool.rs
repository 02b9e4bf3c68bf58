//! The guests that wait for another run.

use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};

use super::instance::{BootOptions, Instance};
use crate::run::environment;
use crate::sys::cgroup;
use crate::sys::lock::lock;

#[derive(Default)]
pub struct Pool {
    /// The guest that has waited longest comes first.
    idle: Mutex<Vec<Instance>>,
    /// How many runs have been checked, and so are to come.
    announced_runs: AtomicUsize,
    /// Whether any run has begun.
    has_begun: AtomicBool,
}

impl Pool {
    pub fn announce_run(&self) {
        self.announced_runs.fetch_add(1, Ordering::Relaxed);
    }

    /// Notes that a run begins, and returns whether others may follow. If it is the only one
    /// announced, its guest need not prepare for another.
    pub fn begin_run_and_expect_more(&self) -> bool {
        let had_begun = self.has_begun.swap(true, Ordering::Relaxed);
        had_begun || self.announced_runs.load(Ordering::Relaxed) != 1
    }

    /// Takes the guest that was booted with `options` and has waited least, if one is still alive.
    pub fn take(&self, options: &BootOptions) -> Option<Instance> {
        let idle = &mut *lock(&self.idle);
        idle.retain_mut(|instance| matches!(instance.group.leader.try_wait(), Ok(None)));
        let index = idle.iter().rposition(|instance| instance.options == *options)?;
        Some(idle.remove(index))
    }

    /// Keeps a guest that has finished its run, if it can take another.
    pub fn put(&self, instance: Instance) {
        /// How many guests are kept for each processor. A suite may need a few sizes in turn.
        const FOR_EACH_PROCESSOR: usize = 3;
        if instance.offers_another() {
            let by_memory = cgroup::room_for(instance.options.memory_mib);
            let idle = &mut *lock(&self.idle);
            idle.push(instance);
            if idle.len() > by_memory.min(FOR_EACH_PROCESSOR * environment::cpus()) {
                idle.remove(0);
            }
        }
    }
}
