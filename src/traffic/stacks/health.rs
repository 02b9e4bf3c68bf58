//! Whether a stack that runs in testbed's own threads kept up with its packets.

use crate::results::Finding;
use crate::units::{MILLISECOND, Span};

#[derive(Debug, Default)]
pub struct Health {
    /// Whether a connection is still in start-up, or none is open yet.
    pub is_starting: bool,
    /// The longest that a packet or a timer has waited for a thread.
    worst_lateness: Span,
    worst_in_startup: Span,
    /// The packets that were lost within a node.
    pub drops: u64,
}

impl Health {
    pub fn note_lateness(&mut self, late: Span) {
        self.worst_lateness = self.worst_lateness.max(late);
        if self.is_starting {
            self.worst_in_startup = self.worst_in_startup.max(late);
        }
    }

    /// Warnings about lateness and drops. The limits are those that the self-check has for links,
    /// because a late answer to an ACK delays packets just as a late link does.
    pub fn findings(&self, base_rtt: Span) -> Vec<Finding> {
        /// HyStart's ACK train breaks at a gap of this length.
        const TRAIN_GAP: Span = Span::from_millis(2);
        let mut findings = Vec::new();
        if !base_rtt.is_zero() && self.worst_in_startup > TRAIN_GAP {
            findings.push(Finding::UserspaceLate { late: self.worst_in_startup, in_startup: true });
        } else if self.worst_lateness > (base_rtt / 5).clamp(10 * MILLISECOND, 50 * MILLISECOND) {
            findings.push(Finding::UserspaceLate { late: self.worst_lateness, in_startup: false });
        }
        if self.drops > 0 {
            findings.push(Finding::UserspaceDrops { packets: self.drops });
        }
        findings
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_short_delay_counts_during_start_up_only() {
        let disturbed = |early: u64, worst: u64| {
            let mut health = Health { is_starting: true, ..Health::default() };
            health.note_lateness(early * MILLISECOND);
            health.is_starting = false;
            health.note_lateness(worst * MILLISECOND);
            !health.findings(100 * MILLISECOND).is_empty()
        };
        assert_eq!([disturbed(1, 3), disturbed(3, 3), disturbed(1, 21)], [false, true, true]);
    }
}
