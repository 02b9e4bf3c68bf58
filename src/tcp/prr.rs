//! Proportional Rate Reduction (RFC 6937), with Linux's choice between its two bounds.

/// The state of one reduction, in segments.
#[derive(Clone, Copy, Debug)]
pub struct Prr {
    /// The window before the reduction, which is the RFC's RecoverFS.
    prior_cwnd: u32,
    ssthresh: u32,
    delivered: u32,
    sent: u32,
}

/// What an ACK shows of the recovery's progress.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum RecoveryProgress {
    /// The ACK advanced SND.UNA and showed no new loss, so slow start back to ssthresh is safe.
    Safe,
    Doubtful,
}

impl Prr {
    pub fn new(prior_cwnd: u32, ssthresh: u32) -> Self {
        Self { prior_cwnd: prior_cwnd.max(1), ssthresh, delivered: 0, sent: 0 }
    }

    pub fn aim_at(&mut self, ssthresh: u32) {
        self.ssthresh = ssthresh;
    }

    pub fn handle_sent(&mut self) {
        self.sent += 1;
    }

    /// The window after an ACK that delivered `delivered` segments and left `pipe` in flight.
    pub fn window(&mut self, delivered: u32, pipe: u32, progress: RecoveryProgress) -> u32 {
        self.delivered += delivered;
        let allowed = if pipe > self.ssthresh {
            // Send in proportion to deliveries, so that the flight ends at ssthresh.
            let share = u64::from(self.ssthresh) * u64::from(self.delivered);
            (share.div_ceil(self.prior_cwnd.into()) as u32).saturating_sub(self.sent)
        } else {
            // The flight is at or below ssthresh. Replace what has left, plus one if that is safe.
            let conserving = self.delivered.saturating_sub(self.sent).max(delivered);
            (conserving + u32::from(progress == RecoveryProgress::Safe)).min(self.ssthresh - pipe)
        };
        // The fast retransmission itself always goes.
        pipe + allowed.max(u32::from(self.sent == 0))
    }
}
