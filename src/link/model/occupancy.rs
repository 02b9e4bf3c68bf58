//! The time for which a link has had no capacity to spare.

use crate::units::{Moment, Span};

#[derive(Debug)]
pub struct Occupancy {
    busy: Span,
    /// All time before this has been counted as busy or idle. It is in the future while a frame is
    /// being sent.
    until: Moment,
}

impl Occupancy {
    pub fn new(now: Moment) -> Self {
        Self { busy: Span::ZERO, until: now }
    }

    pub fn idle_until(&mut self, time: Moment) {
        self.until = self.until.max(time);
    }

    pub fn busy_until(&mut self, time: Moment) {
        self.busy += time.saturating_since(self.until);
        self.idle_until(time);
    }

    /// The busy time up to `now`. If a frame `awaits_capacity`, as in a trace's outage, the time
    /// since the last transmission counts as busy too.
    pub fn read(&self, now: Moment, awaits_capacity: bool) -> Span {
        let still_ahead = self.until.saturating_since(now);
        let held = if awaits_capacity { now.saturating_since(self.until) } else { Span::ZERO };
        self.busy.saturating_sub(still_ahead) + held
    }
}
