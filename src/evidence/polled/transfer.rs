//! Makes a transfer of a connection's polls.

use super::limits::limits;
use super::path::{self, HEADERS};
use super::poll::{Poll, Polls};
use crate::evidence::transfer::{Burst, Transfer, Windows};
use crate::metric::{Curve, Metrics, Timeline};
use crate::units::ETHERNET_HEADER;

/// The transfer, which still lacks its names. `None` if the polls show no data.
pub fn transfer(polls: &Polls) -> Option<Transfer> {
    let (first, last) = (polls.polls.first()?, polls.polls.last()?);
    let bytes = last.bytes.checked_sub(first.bytes).filter(|&bytes| bytes > 0)?;
    let curve = |pick: &dyn Fn(&Poll) -> Option<f64>| -> Curve {
        polls.polls.iter().filter_map(|poll| Some((poll.at, pick(poll)?))).collect()
    };
    let resent_since =
        |poll: &Poll| Some(poll.retransmits?.saturating_sub(first.retransmits.unwrap_or(0)));
    let timeline = Timeline {
        cwnd: curve(&|poll| poll.cwnd),
        rtt_ms: curve(&|poll| Some(1e3 * poll.rtt?)),
        bytes: curve(&|poll| Some(poll.bytes.saturating_sub(first.bytes) as f64)),
    };
    let length = last.at - first.at;
    let mut metrics = Metrics {
        bytes: Some(bytes),
        goodput_mbps: (length > 0.0).then(|| bytes as f64 * 8e-6 / length),
        retransmits: resent_since(last),
        peak_cwnd: timeline.cwnd.iter().map(|&(_, segments)| segments.round() as u32).max(),
        ..Metrics::default()
    };
    let mut rtts = timeline.rtts();
    if let Some(least) = polls.true_least_rtt {
        rtts.lower_minimum((1e6 * least).round() as u64);
    }
    rtts.summarise(None, &mut metrics);
    if let Some(waits) = limits(polls) {
        metrics.set_limits(&waits);
    }
    let widest = polls.polls.iter().filter_map(|poll| poll.peer_window).max();
    let most_rtt = polls.rtts().fold(0.0, f64::max);
    let windows = Windows {
        widest,
        when_limiting: widest.map(|bytes| bytes as f64),
        closed_for: 0.0,
        scale: None,
        // The mean rate times the longest RTT.
        most_outstanding: (bytes as f64 / length.max(most_rtt) * most_rtt) as u64,
    };
    let span = first.at..last.at;
    let first_flight = (first.bytes == 0).then_some(USUAL_FIRST_FLIGHT);
    Some(Transfer {
        bursts: vec![Burst { span: span.clone(), bytes: 0..bytes, first_flight }],
        span,
        metrics,
        mss: polls.mss,
        mtu: polls.mss + HEADERS - ETHERNET_HEADER,
        cc: polls.cc.clone(),
        resent: curve(&|poll| Some(resent_since(poll)? as f64)),
        timeline,
        path: path::estimate(polls),
        windows,
        ..Transfer::default()
    })
}

/// Polls do not show the first window, so it is taken to be that of RFC 6928.
const USUAL_FIRST_FLIGHT: u32 = 10;

/// A size of segment that a file states, or the usual one if that is absent or absurd.
pub fn plausible_mss(stated: Option<f64>) -> u32 {
    stated.filter(|mss| (64.0..=65_535.0).contains(mss)).map_or(1448, |mss| mss as u32)
}
