//! What a transport tells the controller about an ACK.

use crate::congestion::window::{AckSample, SenderTotals};
use crate::units::{Moment, Span};

/// One ACK, duplicates included.
#[derive(Clone, Copy, Debug, Default)]
pub struct Ack {
    pub now: Moment,
    /// The bytes for which the window may grow. As a rule, they are those that the ACK newly
    /// delivered.
    pub acked: u64,
    /// The RTT of the newest segment that the ACK covers. If that segment was retransmitted, the
    /// RTT comes from the echoed timestamp.
    pub rtt: Option<Span>,
    /// The first byte that is unacknowledged after this ACK, as an offset from 0.
    pub snd_una: u64,
    /// The offset of the next new byte, before anything that this ACK releases is sent.
    pub snd_nxt: u64,
    /// Whether the window held the sender back in the last round. Linux also says yes in slow
    /// start while the window is under twice the most that was in flight.
    pub cwnd_limited: bool,
    pub totals: SenderTotals,
}

impl Ack {
    /// The ACK as an algorithm sees it.
    pub(super) fn sample(&self) -> AckSample {
        AckSample {
            now_us: self.now.since_origin().as_micros(),
            rtt_us: self.rtt.map(|rtt| rtt.as_micros().max(1)),
            snd_una: self.snd_una,
            snd_nxt: self.snd_nxt,
            totals: self.totals,
        }
    }
}
