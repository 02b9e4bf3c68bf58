//! Makes samples of what the kernel says about a socket.

use crate::congestion::TcpSettings;
use crate::sys::tcp_info::{
    CA_STATE_CWR, CA_STATE_LOSS, OPTION_ECN, OPTION_SACK, OPTION_TIMESTAMPS, TcpInfo, cc_fields,
};
use crate::traffic::sampling::{Hold, Received, SenderCounters, SenderSample};
use crate::units::{Moment, Span};

/// The names of the values in a sample's `cells`, for a socket that runs `algorithm`.
pub fn columns(algorithm: &str) -> Vec<&'static str> {
    let extras = cc_fields(algorithm).iter().map(|field| field.0);
    TcpInfo::NAMES.iter().copied().chain(extras).collect()
}

/// Makes the samples of one sending socket.
#[derive(Debug, Default)]
pub struct Sampler {
    /// The kernel's count of consecutive time-outs, at the previous sample.
    timeouts_in_a_row: u64,
    /// Whether the previous sample was in the Loss state, which follows a time-out.
    timed_out: bool,
    /// The time-outs as the samples show them, for a kernel before 6.7, which has no counter.
    timeouts: u64,
    /// The time for which the send buffer has limited the socket.
    buffer_limited_us: u64,
    /// The last sample in which `buffer_limited_us` had grown.
    buffer_full_at: Option<Moment>,
}

impl Sampler {
    /// `extras` are the algorithm's own statistics.
    pub fn sample(&mut self, at: Moment, info: &TcpInfo, extras: Vec<Option<u64>>) -> SenderSample {
        let in_a_row = info.timeouts_in_a_row.unwrap_or(0);
        let timed_out = info.ca_state == Some(CA_STATE_LOSS);
        let began = u64::from(timed_out && !self.timed_out);
        self.timeouts += in_a_row.saturating_sub(self.timeouts_in_a_row).max(began);
        self.timeouts_in_a_row = in_a_row;
        self.timed_out = timed_out;
        SenderSample {
            at,
            established: info.is_established(),
            cwnd: info.cwnd.map(|segments| segments as u32),
            ssthresh: info.ssthresh.map(|segments| segments as u32),
            rtt_us: info.rtt_us,
            min_rtt_us: info.min_rtt_us,
            has_unacked: info.unacked.is_some_and(|segments| segments > 0),
            starved: false,
            send_buffer_full: false,
            peer_window: info.snd_wnd,
            hold: Some(self.hold(at, info)),
            counters: SenderCounters {
                retransmits: info.total_retrans.unwrap_or(0),
                retransmitted_bytes: info.bytes_retrans.unwrap_or(0),
                timeouts: info.total_rto.unwrap_or(self.timeouts),
                sent_bytes: info
                    .bytes_sent
                    .unwrap_or(0)
                    .saturating_sub(info.bytes_retrans.unwrap_or(0)),
                acked_bytes: info.bytes_acked.unwrap_or(0),
                busy_us: info.busy_us.unwrap_or(0),
                rwnd_limited_us: info.rwnd_limited_us.unwrap_or(0),
                sndbuf_limited_us: info.sndbuf_limited_us.unwrap_or(0),
            },
            cells: info.values().into_iter().chain(extras).collect(),
        }
    }

    fn hold(&mut self, at: Moment, info: &TcpInfo) -> Hold {
        /// Linux counts a limit's time in ticks, which are at most this long.
        const TICK: Span = Span::from_millis(10);
        let limited_us = info.sndbuf_limited_us.unwrap_or(0);
        if limited_us > self.buffer_limited_us {
            self.buffer_full_at = Some(at);
        }
        self.buffer_limited_us = limited_us;
        if !info.is_established() {
            return Hold::Handshake;
        }
        if info.ca_state.is_some_and(|state| state >= CA_STATE_CWR) {
            return Hold::Recovery;
        }
        if info.notsent_bytes.unwrap_or(0) == 0 {
            let is_full = self.buffer_full_at.is_some_and(|then| at.saturating_since(then) <= TICK);
            return if is_full { Hold::SendBuffer } else { Hold::NoData };
        }
        let [in_flight, window] =
            [info.unacked, info.cwnd].map(|it| it.unwrap_or(0) * info.mss.unwrap_or(0));
        // An unknown window never limits. It is halved because `or_receiver` doubles it.
        let peer_window = info.snd_wnd.unwrap_or(u64::MAX / 2);
        let hold = Hold::of_congestion_window(info.cwnd.unwrap_or(0), info.ssthresh);
        hold.or_receiver(in_flight, window, peer_window)
    }
}

/// What a socket has received. The kernel counts a FIN as a byte, so `size` must say how many bytes
/// the stream has at most. What has arrived out of order is estimated as `mss` for each segment.
pub fn received(info: &TcpInfo, size: u64, mss: u64) -> Received {
    let bytes = info.bytes_received.unwrap_or(0).min(size);
    Received { bytes, arrived: bytes.max(info.data_segs_in.unwrap_or(0) * mss) }
}

/// The first key of `settings`, with its value, that the connection's options do not match.
pub fn differing_option(settings: &TcpSettings, info: &TcpInfo) -> Option<(&'static str, bool)> {
    let options = info.options.unwrap_or(0);
    let wanted = [
        ("sack", OPTION_SACK, settings.sack),
        ("timestamps", OPTION_TIMESTAMPS, settings.timestamps),
        ("ecn", OPTION_ECN, settings.ecn),
    ];
    let found = wanted.into_iter().find(|&(_, bit, wanted)| (options & bit != 0) != wanted);
    found.map(|(key, _, wanted)| (key, wanted))
}
