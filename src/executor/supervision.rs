//! What passes between a run that is under way and whoever waits for it.

use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use crate::sys::lock::lock;

pub struct Supervision<'a> {
    cancel: &'a AtomicBool,
    clock: Mutex<Option<GuestClock>>,
}

/// How far a guest has got.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct GuestClock {
    /// The guest's own time since it booted.
    pub uptime: Duration,
    /// The name of the program that ran last, if the guest can tell.
    pub program: Option<String>,
}

impl<'a> Supervision<'a> {
    /// Setting `cancel` ends the run.
    pub fn new(cancel: &'a AtomicBool) -> Self {
        Self { cancel, clock: Mutex::default() }
    }

    pub fn is_cancelled(&self) -> bool {
        self.cancel.load(Ordering::Relaxed)
    }

    pub fn guest_clock(&self) -> Option<GuestClock> {
        lock(&self.clock).clone()
    }

    pub(super) fn set_guest_clock(&self, clock: GuestClock) {
        *lock(&self.clock) = Some(clock);
    }
}
