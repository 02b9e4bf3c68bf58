//! Adds up the time for which a condition held.

use crate::units::Nanos;

#[derive(Debug, Default)]
pub struct Stopwatch {
    total: Nanos,
    since: Option<Nanos>,
}

impl Stopwatch {
    pub fn start(&mut self, now: Nanos) {
        self.since.get_or_insert(now);
    }

    pub fn stop(&mut self, now: Nanos) {
        self.total = self.read(now);
        self.since = None;
    }

    pub fn read(&self, now: Nanos) -> Nanos {
        self.total + self.since.map_or(0, |since| now.saturating_sub(since))
    }
}
