//! The time for which a link has had no capacity to spare.

use crate::units::Nanos;

#[derive(Debug)]
pub struct Occupancy {
    busy: Nanos,
    /// The time that has been accounted for. It lies ahead while a frame is being sent.
    until: Nanos,
}

impl Occupancy {
    pub fn new(now: Nanos) -> Self {
        Self { busy: 0, until: now }
    }

    pub fn idle_until(&mut self, time: Nanos) {
        self.until = self.until.max(time);
    }

    pub fn busy_until(&mut self, time: Nanos) {
        self.busy += time.saturating_sub(self.until);
        self.idle_until(time);
    }

    /// The busy time up to `now`. With `is_held`, frames wait for capacity, as in a trace's outage.
    pub fn read(&self, now: Nanos, is_held: bool) -> Nanos {
        let still_ahead = self.until.saturating_sub(now);
        let held = if is_held { now.saturating_sub(self.until) } else { 0 };
        self.busy.saturating_sub(still_ahead) + held
    }
}
