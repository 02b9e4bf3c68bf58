//! Tells whether a sender's resends say which packets were lost.
//!
//! After a time-out, a sender without SACK goes back and sends everything again, whether or not it
//! has arrived. Taken for losses, those packets would look like the work of a policer.

use std::ops::Range;

use crate::evidence::capture::view::Ack;

#[derive(Debug, Default)]
pub struct Blindness {
    has_seen_sack: bool,
    duplicate_acks: u64,
    /// The end of the data that was outstanding at the latest time-out.
    timed_out_until: u64,
    /// The bytes that were sent again because of a time-out.
    blind_bytes: u64,
}

impl Blindness {
    /// Takes an ACK. `is_duplicate` says that data is outstanding, and the ACK covers none of it.
    pub fn acked(&mut self, ack: &Ack, is_duplicate: bool) {
        self.has_seen_sack |= ack.sacks.iter().any(|block| !block.is_empty());
        self.duplicate_acks += u64::from(is_duplicate && !ack.has_payload);
    }

    pub fn timed_out(&mut self, highest: u64) {
        self.timed_out_until = highest;
    }

    pub fn resent(&mut self, bytes: &Range<u64>) {
        if bytes.start < self.timed_out_until {
            self.blind_bytes += bytes.end - bytes.start;
        }
    }

    /// Whether most of the `resent_bytes` were sent blindly, and are enough to mislead a fit.
    pub fn hides_losses(&self, resent_bytes: u64, mss: u64) -> bool {
        const LEAST_DUPLICATES: u64 = 3;
        const LEAST_SEGMENTS: u64 = 10;
        // A receiver that uses SACK puts blocks into its duplicate ACKs.
        let lacks_sack = !self.has_seen_sack && self.duplicate_acks >= LEAST_DUPLICATES;
        lacks_sack && self.blind_bytes >= (LEAST_SEGMENTS * mss).max(resent_bytes / 2)
    }
}
