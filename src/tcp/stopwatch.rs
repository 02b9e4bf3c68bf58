//! Adds up the time for which a condition held.

use crate::units::{Moment, Span};

#[derive(Debug, Default)]
pub struct Stopwatch {
    total: Span,
    since: Option<Moment>,
}

impl Stopwatch {
    pub fn start(&mut self, now: Moment) {
        self.since.get_or_insert(now);
    }

    pub fn stop(&mut self, now: Moment) {
        self.total = self.read(now);
        self.since = None;
    }

    pub fn read(&self, now: Moment) -> Span {
        self.total + self.since.map_or(Span::ZERO, |since| now.saturating_since(since))
    }
}
