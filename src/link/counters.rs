//! What has passed over a link, for those who watch a lab.

use serde::{Deserialize, Serialize};

use super::QueueStats;

/// Of one direction. All but the queue's present length count from the start of the lab.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct Counters {
    /// Delivered to the far end.
    pub packets: u64,
    pub bytes: u64,
    pub queue_packets: u64,
    pub queue_bytes: u64,
    pub drops: u64,
    pub marks: u64,
    /// To the link's `loss`.
    pub lost: u64,
}

impl Counters {
    /// Adds what an engine has counted.
    pub(super) fn add(&mut self, queue: QueueStats, lost: u64) {
        (self.queue_packets, self.queue_bytes) = (queue.packets, queue.bytes);
        self.drops += queue.drops;
        self.marks += queue.marks;
        self.lost += lost;
    }
}
