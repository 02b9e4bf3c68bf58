//! How faithfully the links have run.

use crate::units::{MILLISECOND, Span};

/// A packet that leaves more than this after its ideal time counts as late.
const LATE: Span = MILLISECOND;

/// How late the links have delivered packets, and how many they have lost by accident.
///
/// Lateness is a packet's real departure less its ideal one. Only the forwarder measures it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Health {
    /// The packets delivered, counting each link that a packet crossed.
    pub packets: u64,
    pub late_max: Span,
    /// The packets that were over 1 ms late.
    pub late_packets: u64,
    pub late_mean: Span,
    /// The packets lost anywhere but in a configured queue or to configured loss.
    pub stray_drops: u64,
}

/// The forwarder's running totals, from which its [`Health`] is worked out.
#[derive(Debug, Default)]
pub struct Tally {
    health: Health,
    late_sum: u128,
}

impl Tally {
    pub fn sent(&mut self, packets: u64, lateness: Span) {
        self.health.packets += packets;
        self.health.late_max = self.health.late_max.max(lateness);
        if lateness > LATE {
            self.health.late_packets += packets;
        }
        self.late_sum += u128::from(lateness.as_nanos()) * u128::from(packets);
    }

    pub fn lost(&mut self, packets: u64) {
        self.health.stray_drops += packets;
    }

    /// The health so far. `overdue` is how long the oldest packet that should have left has been
    /// waiting.
    pub fn health(&self, overdue: Span) -> Health {
        let late_mean = self.late_sum.checked_div(self.health.packets.into()).unwrap_or(0);
        Health {
            late_max: self.health.late_max.max(overdue),
            late_packets: self.health.late_packets + u64::from(overdue > LATE),
            late_mean: Span::from_nanos(late_mean as u64),
            ..self.health
        }
    }
}
