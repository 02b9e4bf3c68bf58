//! What any stack can say about a connection.

use std::ops::AddAssign;

use crate::units::Moment;

/// The end of a connection that sends the data, at one instant.
#[derive(Clone, Debug, Default)]
pub struct SenderSample {
    pub at: Moment,
    /// Until the handshake is over, only the counters mean anything.
    pub established: bool,
    /// The congestion window, in segments.
    pub cwnd: Option<u32>,
    /// The slow-start threshold in segments, if there is one.
    pub ssthresh: Option<u32>,
    /// The smoothed RTT.
    pub rtt_us: Option<u64>,
    pub min_rtt_us: Option<u64>,
    pub has_unacked: bool,
    /// Whether the sender could have sent, but the application was late in handing over its data.
    pub starved: bool,
    /// Whether the sender could have sent, but the send buffer had no room for the application's
    /// data.
    pub send_buffer_full: bool,
    /// The window that the receiver offers, in bytes.
    pub peer_window: Option<u64>,
    /// What the sender waits for, if the stack shows that.
    pub hold: Option<Hold>,
    pub counters: SenderCounters,
    /// The cells of this sample's row in the series: a value for each of the stack's own columns.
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

    /// Returns `Receiver` if the receiver's window is smaller than the congestion window and nearly
    /// full, and otherwise `self`. The sizes are in bytes.
    ///
    /// Two thirds count as nearly full, because Linux waits until it can send a whole offload
    /// batch, and so leaves a part of either window unused.
    pub fn or_receiver(self, in_flight: u64, cwnd: u64, rwnd: u64) -> Self {
        let is_nearly_full = 3 * in_flight >= 2 * rwnd;
        if rwnd < cwnd && is_nearly_full { Self::Receiver } else { self }
    }
}

/// What a sender has counted since its connection's first packet.
#[derive(Clone, Copy, Debug, Default)]
pub struct SenderCounters {
    pub retransmits: u64,
    pub retransmitted_bytes: u64,
    pub timeouts: u64,
    /// The data that has been sent, without retransmissions.
    pub sent_bytes: u64,
    /// The part of `sent_bytes` that has been acknowledged.
    pub acked_bytes: u64,
    /// The time for which the sender had data to send or in flight.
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
    /// Adds one connection's growth to this total. `counted` is what the total already has of that
    /// connection, and is set to `now`.
    pub fn add_growth(&mut self, counted: &mut Self, now: Self) {
        self.bytes += now.bytes.saturating_sub(counted.bytes);
        self.arrived += now.arrived.saturating_sub(counted.arrived);
        *counted = now;
    }
}
