//! What the algorithms see and change. `bpf/startup.h` has the same in C.

/// A number of segments with 32 fractional bits, so that an increase of 1/K is never rounded
/// away, and Rust and eBPF, which has no floating point, get the same result.
pub type Segments = u64;

/// One segment.
pub const SEGMENT: Segments = 1 << 32;

/// The largest window that a setting may ask for, in whole segments.
pub const MAX_WINDOW: u32 = 1_000_000;

/// The threshold before anything has set it. It is Linux's value.
pub const INFINITE_SSTHRESH: Segments = 0x7fff_ffff * SEGMENT;

/// No reduction goes below this: RFC 5681, equation 4.
pub const MIN_SSTHRESH: Segments = 2 * SEGMENT;

pub fn segments(count: u32) -> Segments {
    Segments::from(count) * SEGMENT
}

/// Rounds down to whole segments.
pub fn whole(amount: Segments) -> u64 {
    amount / SEGMENT
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Window {
    pub cwnd: Segments,
    pub ssthresh: Segments,
    /// Bytes in a segment.
    pub mss: u64,
    pub paced: bool,
    /// The window with which the connection began.
    pub initial: Segments,
    /// What earlier connections saved, for an algorithm that
    /// [remembers](super::rules::SlowStart::remembers).
    pub saved: SavedPath,
}

/// What connections from one address to another leave for later ones. All fields are zero if
/// nothing is saved.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct SavedPath {
    /// The saved window, in whole segments.
    pub cwnd: u64,
    pub rtt_us: u64,
    pub at_us: u64,
    /// Until this time a connection is using these values, and no other may.
    pub busy_until_us: u64,
}

/// The sender's counters after an ACK. The first three only grow, and need not start at zero.
#[derive(Clone, Copy, Debug, Default)]
pub struct SenderTotals {
    /// The bytes that were sent, retransmissions included.
    pub sent_bytes: u64,
    /// Segments that were acknowledged or SACKed.
    pub delivered: u64,
    /// Transmissions that were marked as lost.
    pub lost: u64,
    /// Segments that are neither delivered nor marked as lost.
    pub in_flight: u64,
    /// The smoothed RTT, or 0 before the first sample.
    pub srtt_us: u64,
}

/// What one ACK says about the path.
#[derive(Clone, Copy, Debug, Default)]
pub struct AckSample {
    pub now_us: u64,
    /// The RTT that the ACK measured, which is at least 1. Without timestamps, an ACK of
    /// retransmitted data has none.
    pub rtt_us: Option<u64>,
    /// Bytes acknowledged so far, this ACK included.
    pub snd_una: u64,
    /// Bytes sent before this ACK came.
    pub snd_nxt: u64,
    pub totals: SenderTotals,
}

/// Divides the ACKs into round trips: RFC 9406, section 4.2.
#[derive(Clone, Copy, Debug, Default)]
pub struct Round {
    /// The first byte that was sent in this round.
    end: u64,
}

impl Round {
    /// Takes in an ACK, and starts a new round if it is due. Returns whether it did.
    pub fn begins(&mut self, sample: &AckSample) -> bool {
        let begins = sample.snd_una > self.end;
        if begins {
            self.end = sample.snd_nxt;
        }
        begins
    }
}

/// Keeps a running minimum in `least`, and returns the minimum with `value` included.
pub fn keep_least(least: &mut Option<u64>, value: u64) -> u64 {
    let lower = least.map_or(value, |least| least.min(value));
    *least = Some(lower);
    lower
}

/// The bytes a second at which `count` segments take `span_us`, or `None` if `span_us` is 0.
pub fn rate_of(count: u64, window: &Window, span_us: u64) -> Option<u64> {
    (count * window.mss * 1_000_000).checked_div(span_us)
}
