//! How long a run is likely to take. Good enough for a progress bar, and used for nothing else.

use std::time::Duration;

use super::{Flow, FlowKind, Requests, Timing};

/// The time for building the lab and storing the results.
const OVERHEAD: Duration = Duration::from_millis(200);
/// The bits a second that a path with no limit is taken to carry.
const UNLIMITED_RATE: f64 = 1e9;
const INITIAL_WINDOW: f64 = 10.0;

pub fn likely_time(flows: &[Flow], duration: Duration) -> Duration {
    let senders =
        flows.iter().filter(|flow| flow.tcp().is_some() && flow.command().is_none()).count();
    // A run of background flows alone lasts for its duration.
    let awaits_all = flows.iter().all(|flow| flow.background);
    let ends = flows.iter().filter(|flow| awaits_all || !flow.background).map(|flow| {
        let end = flow.start.as_secs_f64() + likely_seconds(flow, senders as f64);
        end.min(flow.stop.unwrap_or(duration).min(duration).as_secs_f64())
    });
    Duration::from_secs_f64(ends.fold(0.0, f64::max)) + OVERHEAD
}

/// The time that a flow is likely to take, which is infinite if it has no end of its own. TCP flows
/// are taken to share one bottleneck.
fn likely_seconds(flow: &Flow, senders: f64) -> f64 {
    let rtt = flow.path.rtt.as_secs_f64();
    let transfer = |bytes: u64| {
        let rate = flow.path.rate.map_or(UNLIMITED_RATE, |rate| rate.0 as f64) / senders;
        let segments = bytes as f64 / f64::from(flow.mss());
        let window = segments.min(flow.bdp_segments().unwrap_or(segments));
        // One round for the handshake, half a round for the last flight, and the rounds in which
        // the window doubles.
        let rounds = 1.5 + (window / INITIAL_WINDOW).max(1.0).log2();
        rounds * rtt + segments * f64::from(flow.path.mtu) * 8.0 / rate
    };
    match flow.kind {
        FlowKind::Tcp { size: Some(size), rate, .. } => {
            transfer(size.0).max(rate.map_or(0.0, |rate| size.0 as f64 * 8.0 / rate.0 as f64))
        }
        FlowKind::Request {
            requests: Requests { ref sizes, count: Some(count), timing }, ..
        } => {
            let each = transfer(sizes.median().0) + rtt / 2.0;
            let count = f64::from(count);
            match timing {
                Timing::InTurn { gap, .. } => count * each + (count - 1.0) * gap.as_secs_f64(),
                Timing::Arrivals { per_second } => count / per_second + each,
            }
        }
        FlowKind::Udp { rate, size: Some(size), .. } => rtt + size.0 as f64 * 8.0 / rate.0 as f64,
        FlowKind::Ping { interval, count: Some(count), .. } => {
            rtt + interval.as_secs_f64() * f64::from(count)
        }
        _ => f64::INFINITY,
    }
}
