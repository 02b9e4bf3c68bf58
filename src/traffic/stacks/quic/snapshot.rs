//! The state of a QUIC sender as a sample.

use crate::quic::{Stats, Supply};
use crate::traffic::sampling::{Hold, SenderCounters, SenderSample};
use crate::traffic::stacks::snapshots::Snapshot;
use crate::units::{Moment, Span};

/// The columns of the series. Each has the name of TCP's nearest counterpart, so that one script
/// can read either.
pub const COLUMNS: &[&str] = &[
    "cwnd",
    "ssthresh",
    "rtt_us",
    "min_rtt_us",
    "unacked",
    "total_retrans",
    "pacing_bytes_per_s",
    "bytes_sent",
    "bytes_retrans",
    "bytes_acked",
    "data_segs_out",
    "delivered",
    "total_rto",
];

#[derive(Clone, Copy, Debug)]
pub struct QuicSnapshot {
    /// The end of the handshake.
    pub since: Moment,
    pub stats: Stats,
    pub supply: Supply,
}

impl Snapshot for QuicSnapshot {
    fn sample(&self, at: Moment) -> SenderSample {
        let Stats { cwnd, ssthresh, in_flight, srtt, min_rtt, pacing_rate, counters, has_reduced } =
            self.stats;
        let [rtt_us, min_rtt_us] = [srtt, min_rtt].map(|rtt| rtt.map(Span::as_micros));
        SenderSample {
            at,
            established: true,
            cwnd: Some(cwnd),
            ssthresh,
            rtt_us,
            min_rtt_us,
            has_unacked: in_flight > 0,
            starved: false,
            send_buffer_full: false,
            peer_window: None,
            hold: Some(match self.supply {
                Supply::Ample if has_reduced => Hold::Recovery,
                Supply::Ample => Hold::of_congestion_window(cwnd.into(), ssthresh.map(u64::from)),
                Supply::WindowFull => Hold::Receiver,
                Supply::BufferFull => Hold::SendBuffer,
                Supply::Exhausted => Hold::NoData,
            }),
            counters: SenderCounters {
                retransmits: counters.lost,
                retransmitted_bytes: counters.lost_bytes,
                timeouts: counters.persistent_congestions,
                sent_bytes: counters.sent_bytes.saturating_sub(counters.lost_bytes),
                acked_bytes: counters.acked_bytes,
                busy_us: at.saturating_since(self.since).as_micros(),
                ..SenderCounters::default()
            },
            cells: vec![
                Some(cwnd.into()),
                ssthresh.map(u64::from),
                rtt_us,
                min_rtt_us,
                Some(in_flight.into()),
                Some(counters.lost),
                pacing_rate,
                Some(counters.sent_bytes),
                Some(counters.lost_bytes),
                Some(counters.acked_bytes),
                Some(counters.sent),
                Some(counters.acked),
                Some(counters.persistent_congestions),
            ],
        }
    }
}
