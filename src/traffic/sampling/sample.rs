//! What any stack can say about a connection.

use std::ops::AddAssign;

use crate::units::Moment;

/// The end of a connection that sends the data, at one instant.
#[derive(Clone, Debug, Default)]
pub struct Sample {
    pub at: Moment,
    /// Until the handshake is over, only the counters mean anything.
    pub established: bool,
    /// The congestion window, in segments.
    pub cwnd: Option<u32>,
    /// The smoothed RTT.
    pub rtt_us: Option<u64>,
    pub min_rtt_us: Option<u64>,
    pub has_unacked: bool,
    /// Whether it could have sent, but the application had not handed over the data that it has.
    pub starved: bool,
    /// Whether it could have sent, but the send buffer had no room for the data that the
    /// application has.
    pub send_buffer_full: bool,
    /// The window that the receiver offers, in bytes.
    pub peer_window: Option<u64>,
    /// What it waits for, if the stack shows that.
    pub hold: Option<Hold>,
    pub counters: SenderCounters,
    /// A value for each of the stack's own columns in the series.
    pub cells: Vec<Option<u64>>,
}

/// Why a sender does not send more at this instant.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Hold {
    Handshake,
    /// The sender is reducing its window, or repairing a loss.
    Recovery,
    /// The congestion window or pacing holds it back, while the window is below ssthresh.
    SlowStart,
    /// The congestion window or pacing holds it back, after slow start.
    Window,
    Receiver,
    SendBuffer,
    /// The sender has sent all that the application has written.
    NoData,
}

impl Hold {
    pub fn of_congestion_window(cwnd: u64, ssthresh: Option<u64>) -> Self {
        if ssthresh.is_none_or(|ssthresh| cwnd < ssthresh) { Self::SlowStart } else { Self::Window }
    }

    /// The hold of a sender that has data, if the receiver's window is the tighter one. The sizes are in bytes.
    ///
    /// Linux waits until it can send a whole batch, so it leaves a part of either window unused.
    pub fn or_receiver(self, in_flight: u64, congestion: u64, receivers: u64) -> Self {
        let is_nearly_full = 3 * in_flight >= 2 * receivers;
        if receivers < congestion && is_nearly_full { Self::Receiver } else { self }
    }
}

/// What a sender has counted since its connection's first packet.
#[derive(Clone, Copy, Debug, Default)]
pub struct SenderCounters {
    pub retransmits: u64,
    pub retransmitted_bytes: u64,
    pub timeouts: u64,
    /// The new data that it has sent, and the part of that which has been acknowledged.
    pub sent_bytes: u64,
    pub acked_bytes: u64,
    /// The time for which it had data to send or in flight.
    pub busy_us: u64,
    pub rwnd_limited_us: u64,
    pub sndbuf_limited_us: u64,
}

impl AddAssign for SenderCounters {
    fn add_assign(&mut self, other: Self) {
        self.retransmits += other.retransmits;
        self.retransmitted_bytes += other.retransmitted_bytes;
        self.timeouts += other.timeouts;
        self.sent_bytes += other.sent_bytes;
        self.acked_bytes += other.acked_bytes;
        self.busy_us += other.busy_us;
        self.rwnd_limited_us += other.rwnd_limited_us;
        self.sndbuf_limited_us += other.sndbuf_limited_us;
    }
}

/// The payload that has reached the other end.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Received {
    /// The bytes that have come in order.
    pub bytes: u64,
    /// The bytes that have come at all, even out of order or as a duplicate.
    pub arrived: u64,
}

impl Received {
    /// Adds to a total what one connection has `now` beyond what has been `counted` of it.
    pub fn add_growth(&mut self, counted: &mut Self, now: Self) {
        self.bytes += now.bytes.saturating_sub(counted.bytes);
        self.arrived += now.arrived.saturating_sub(counted.arrived);
        *counted = now;
    }
}
