//! What a connection tells about itself. Windows are in segments.

use super::recovery::{Mode, Recovery};
use crate::units::Span;

/// Totals since the handshake.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct TcpCounters {
    /// The segments that were sent. This and `bytes_sent` include retransmissions.
    pub segments_sent: u64,
    pub bytes_sent: u64,
    pub delivered: u64,
    pub retransmits: u64,
    pub retransmitted_bytes: u64,
    pub timeouts: u64,
    pub tail_probes: u64,
    pub dsacks: u64,
}

/// The counterpart of the kernel's `tcp_info`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Stats {
    pub cwnd: u32,
    pub ssthresh: Option<u32>,
    pub mode: Mode,
    pub srtt: Option<Span>,
    pub rtt_variance: Span,
    pub min_rtt: Option<Span>,
    pub rto: Span,
    pub backoff: u32,
    pub unacked: u32,
    pub sacked: u32,
    pub lost: u32,
    pub bytes_acked: u64,
    /// The bytes that the application has written and that have yet to be sent.
    pub unsent: u64,
    /// The window that the peer last offered, in bytes.
    pub peer_window: u64,
    pub pacing_interval: Option<Span>,
    /// The time for which only the peer's window held data back.
    pub rwnd_limited: Span,
    /// Reductions that proved spurious and were taken back.
    pub undos: u64,
    pub counters: TcpCounters,
}

impl Stats {
    /// The statistics that `recovery` knows, with defaults for the rest.
    pub(super) fn of(recovery: &Recovery, counters: TcpCounters) -> Self {
        let Recovery { board, rtt, .. } = recovery;
        Self {
            mode: recovery.mode(),
            cwnd: recovery.cwnd(),
            ssthresh: recovery.ssthresh(),
            srtt: rtt.smoothed(),
            rtt_variance: rtt.variance(),
            min_rtt: rtt.min(),
            unacked: board.outstanding(),
            sacked: board.sacked(),
            lost: board.lost(),
            undos: recovery.undos(),
            counters,
            ..Self::default()
        }
    }
}
