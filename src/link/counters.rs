//! What has passed over a link, for those who watch a lab.

use serde::{Deserialize, Serialize};

use super::model::Counts;

/// The counters of one direction of a link. All but the queue's present length count from the start
/// of the lab.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct LinkCounters {
    /// The packets delivered to the far end.
    pub packets: u64,
    pub bytes: u64,
    pub queue_packets: u64,
    pub queue_bytes: u64,
    pub drops: u64,
    pub marks: u64,
    /// The packets that the link's `loss` took.
    pub lost: u64,
}

impl LinkCounters {
    /// Adds what an engine has counted.
    pub(super) fn add(&mut self, Counts { queue, lost }: Counts) {
        self.queue_packets = queue.packets;
        self.queue_bytes = queue.bytes;
        self.drops += queue.drops;
        self.marks += queue.marks;
        self.lost += lost;
    }
}
