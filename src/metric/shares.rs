//! The metrics that say how a transfer's time is shared among its limits.

use super::limit::{Limit, Waits};
use super::table::Metrics;

impl Metrics {
    /// Sets `limited_by` and each limit's share of the time. All are `None` if `waits` is empty.
    pub fn set_limits(&mut self, waits: &Waits) {
        self.limited_by = waits.longest();
        let has_waits = self.limited_by.is_some();
        let share = |limit| has_waits.then(|| waits[limit].ratio_to(waits.total()));
        [
            self.network_limited,
            self.start_up_limited,
            self.loss_limited,
            self.receiver_limited,
            self.send_buffer_limited,
            self.application_limited,
        ] = Limit::ALL.map(share);
    }

    /// The share of the flow's time under one limit.
    pub fn share_under(&self, limit: Limit) -> Option<f64> {
        match limit {
            Limit::Network => self.network_limited,
            Limit::StartUp => self.start_up_limited,
            Limit::Loss => self.loss_limited,
            Limit::Receiver => self.receiver_limited,
            Limit::SendBuffer => self.send_buffer_limited,
            Limit::Application => self.application_limited,
        }
    }
}
