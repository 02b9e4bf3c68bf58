//! The state of a userspace connection as a sample.

use crate::sys::tcp_info::{
    CA_STATE_CWR, CA_STATE_LOSS, OPTION_ECN, OPTION_SACK, OPTION_TIMESTAMPS, TcpInfo,
};
use crate::tcp::{Mode, Stats, Terms};
use crate::traffic::sampling::{Hold, SenderCounters, SenderSample};
use crate::traffic::stacks::snapshots::Snapshot;
use crate::units::{Moment, Span};

/// The columns of the series. They are the kernel's, so that one script can read the series of
/// either stack.
pub const COLUMNS: &[&str] = TcpInfo::NAMES;

// Linux's numbers for the `state` and `ca_state` of `tcp_info`.
const ESTABLISHED: u64 = 1;
const CA_STATE_OPEN: u64 = 0;
const CA_STATE_DISORDER: u64 = 1;
const CA_STATE_RECOVERY: u64 = 3;

#[derive(Clone, Copy, Debug, Default)]
pub struct TcpSnapshot {
    /// SYNs or SYN-ACKs sent again, which Linux counts as retransmissions and as time-outs.
    pub syn_repeats: u64,
    pub open: Option<Established>,
}

/// The state of a connection whose handshake is over.
#[derive(Clone, Copy, Debug)]
pub struct Established {
    pub since: Moment,
    pub terms: Terms,
    pub stats: Stats,
    /// Whether the application has data for which the send buffer has no room.
    pub has_backlog: bool,
}

/// The options that the handshake agreed on, as the bits of `tcp_info`.
fn options(terms: &Terms) -> u64 {
    let bit = |bit: u64, used: bool| bit * u64::from(used);
    bit(OPTION_SACK, terms.sack)
        | bit(OPTION_TIMESTAMPS, terms.timestamp.is_some())
        | bit(OPTION_ECN, terms.ecn)
}

impl Snapshot for TcpSnapshot {
    fn sample(&self, at: Moment) -> SenderSample {
        let repeats = self.syn_repeats;
        let mut counters =
            SenderCounters { retransmits: repeats, timeouts: repeats, ..SenderCounters::default() };
        let Some(open @ Established { since, stats, .. }) = self.open else {
            return SenderSample {
                at,
                counters,
                hold: Some(Hold::Handshake),
                ..SenderSample::default()
            };
        };
        counters += SenderCounters {
            retransmits: stats.counters.retransmits,
            retransmitted_bytes: stats.counters.retransmitted_bytes,
            timeouts: stats.counters.timeouts,
            sent_bytes: stats.counters.bytes_sent - stats.counters.retransmitted_bytes,
            acked_bytes: stats.bytes_acked,
            busy_us: at.saturating_since(since).as_micros(),
            rwnd_limited_us: stats.rwnd_limited.as_micros(),
            sndbuf_limited_us: 0,
        };
        SenderSample {
            at,
            established: true,
            cwnd: Some(stats.cwnd),
            ssthresh: stats.ssthresh,
            rtt_us: stats.srtt.map(Span::as_micros),
            min_rtt_us: stats.min_rtt.map(Span::as_micros),
            has_unacked: stats.unacked > 0,
            starved: false,
            send_buffer_full: open.hold() == Hold::SendBuffer,
            peer_window: Some(stats.peer_window),
            hold: Some(open.hold()),
            counters,
            cells: open.cells(&counters),
        }
    }
}

impl Established {
    fn hold(&self) -> Hold {
        let Self { terms, stats, has_backlog, .. } = *self;
        if stats.mode != Mode::Open {
            return Hold::Recovery;
        }
        let [in_flight, window] =
            [stats.unacked, stats.cwnd].map(|it| u64::from(it) * u64::from(terms.mss));
        // A snapshot follows a write at once, so data that both windows have room for counts as
        // sent.
        if stats.unsent <= window.min(stats.peer_window).saturating_sub(in_flight) {
            return if has_backlog { Hold::SendBuffer } else { Hold::NoData };
        }
        Hold::of_congestion_window(stats.cwnd.into(), stats.ssthresh.map(u64::from)).or_receiver(
            in_flight,
            window,
            stats.peer_window,
        )
    }

    /// The values for [`COLUMNS`]. `totals` include the handshake.
    fn cells(&self, totals: &SenderCounters) -> Vec<Option<u64>> {
        let Self { terms, stats: stats @ Stats { counters, .. }, .. } = *self;
        let pacing_rate = |gap: Span| u64::from(terms.mss) * 1_000_000_000 / gap.as_nanos().max(1);
        let row = TcpInfo {
            cwnd: Some(stats.cwnd.into()),
            ssthresh: stats.ssthresh.map(u64::from),
            rtt_us: stats.srtt.map(Span::as_micros),
            rttvar_us: Some(stats.rtt_variance.as_micros()),
            min_rtt_us: stats.min_rtt.map(Span::as_micros),
            rto_us: Some(stats.rto.as_micros()),
            state: Some(ESTABLISHED),
            ca_state: Some(match stats.mode {
                Mode::Open if stats.sacked > 0 => CA_STATE_DISORDER,
                Mode::Open => CA_STATE_OPEN,
                Mode::Marked => CA_STATE_CWR,
                Mode::Sack | Mode::NewReno(_) => CA_STATE_RECOVERY,
                Mode::Timeout => CA_STATE_LOSS,
            }),
            backoff: Some(stats.backoff.into()),
            options: Some(options(&terms)),
            snd_wscale: Some(terms.their_scale.into()),
            rcv_wscale: Some(terms.our_scale.into()),
            mss: Some(terms.mss.into()),
            unacked: Some(stats.unacked.into()),
            sacked: Some(stats.sacked.into()),
            lost: Some(stats.lost.into()),
            total_retrans: Some(totals.retransmits),
            pacing_bytes_per_s: stats.pacing_interval.map(pacing_rate),
            bytes_sent: Some(counters.bytes_sent),
            bytes_retrans: Some(counters.retransmitted_bytes),
            bytes_acked: Some(stats.bytes_acked),
            data_segs_out: Some(counters.segments_sent),
            busy_us: Some(totals.busy_us),
            rwnd_limited_us: Some(totals.rwnd_limited_us),
            delivered: Some(counters.delivered),
            dsack_dups: Some(counters.dsacks),
            snd_wnd: Some(stats.peer_window),
            total_rto: Some(totals.timeouts),
            ..TcpInfo::default()
        };
        row.values().into()
    }
}
