//! Whether a stack that runs in testbed's own threads kept up with its packets.

use crate::results::Finding;
use crate::units::Nanos;

const MS: Nanos = 1_000_000;

#[derive(Debug, Default)]
pub struct Health {
    /// Whether a connection has yet to end its start-up, or is awaited.
    pub is_starting: bool,
    /// The longest that a packet or a timer has waited for a thread.
    worst: Nanos,
    worst_in_startup: Nanos,
    /// The packets that were lost within a node.
    pub drops: u64,
}

impl Health {
    pub fn note_lateness(&mut self, late: Nanos) {
        self.worst = self.worst.max(late);
        if self.is_starting {
            self.worst_in_startup = self.worst_in_startup.max(late);
        }
    }

    /// Warnings about lateness and drops. The limits are those for a link engine: a late answer to
    /// an ACK delays packets just as it does.
    pub fn findings(&self, base_rtt: Nanos) -> Vec<Finding> {
        /// HyStart's ACK train breaks at a gap of this length.
        const TRAIN_GAP: Nanos = 2 * MS;
        let mut findings = Vec::new();
        if base_rtt > 0 && self.worst_in_startup > TRAIN_GAP {
            findings.push(Finding::UserspaceLate { late: self.worst_in_startup, in_startup: true });
        } else if self.worst > (base_rtt / 5).clamp(10 * MS, 50 * MS) {
            findings.push(Finding::UserspaceLate { late: self.worst, in_startup: false });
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
        let disturbed = |early: Nanos, worst: Nanos| {
            let mut health = Health { is_starting: true, ..Health::default() };
            health.note_lateness(early * MS);
            health.is_starting = false;
            health.note_lateness(worst * MS);
            !health.findings(100 * MS).is_empty()
        };
        assert_eq!([disturbed(1, 3), disturbed(3, 3), disturbed(1, 21)], [false, true, true]);
    }
}
