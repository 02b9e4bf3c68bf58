//! A rough estimate of the path from polls. It cannot see a policer, bunched ACKs or a varying
//! rate.

use super::poll::{Interval, Polls};
use crate::evidence::path::{Found, Path};
use crate::evidence::words::{amount, counted, time};
use crate::metric::measures_path;

/// The bytes of a frame that are not payload, with IPv4 and timestamps.
pub const HEADERS: u32 = 66;

pub fn estimate(polls: &Polls) -> Option<Path> {
    let least_rtt = polls.least_rtt()?;
    let frame_per_byte = f64::from(polls.mss + HEADERS) / f64::from(polls.mss);
    let all = Vec::from_iter(polls.intervals());
    let has_queue = |interval: &Interval| Polls::shows_queue(&interval.after, least_rtt);
    // The first interval is left out. It holds the start-up, in which the link is not yet full and
    // the queue then overflows.
    let later = if all.len() > 1 { &all[1..] } else { &all[..] };
    let (queued, clear): (Vec<Interval>, Vec<Interval>) =
        later.iter().copied().partition(has_queue);
    let bytes = |intervals: &[Interval]| intervals.iter().map(Interval::bytes).sum::<f64>();
    let length = |intervals: &[Interval]| intervals.iter().map(Interval::length).sum::<f64>();

    let mean_rate = bytes(&all) / length(&all);
    let is_paced = polls.target_rate.is_some_and(|target| mean_rate >= 0.9 * target);
    let rate = if is_paced {
        Found::at_least(frame_per_byte * mean_rate, "It carried all that the application offered.")
    } else if polls.cc.as_deref().is_some_and(measures_path) {
        Found::measured(
            frame_per_byte * mean_rate,
            "The sender's algorithm sends what it finds the path to carry.",
        )
    } else if 3 * queued.len() >= later.len() && bytes(&queued) > 0.0 {
        let evidence = format!(
            "It carried {} in the {} in which the RTT showed a queue.",
            amount(bytes(&queued)),
            time(length(&queued))
        );
        Found::measured(frame_per_byte * bytes(&queued) / length(&queued), evidence)
    } else {
        let best = mean_rate.max(bytes(later) / length(later));
        Found::at_least(
            frame_per_byte * best,
            "It carried this much, and the RTT seldom showed a queue.",
        )
    };
    if rate.value.is_nan() || rate.value <= 0.0 {
        return None;
    }
    let most_rtt = polls.rtts().fold(least_rtt, f64::max);
    let backlog = (most_rtt - least_rtt) * rate.value;
    let resent = |intervals: &[Interval]| intervals.iter().map(Interval::retransmits).sum::<u64>();
    let queue = if !rate.is_bound && resent(&all) > 0 {
        Found::measured(
            backlog,
            format!("The RTT rose to {}, and packets were lost.", time(most_rtt)),
        )
    } else {
        Found::at_least(backlog, format!("The RTT rose to {}.", time(most_rtt)))
    };
    let loss = if rate.is_bound {
        let segments =
            (bytes(&clear) / f64::from(polls.mss)).ceil().max(1.0) + resent(&clear) as f64;
        let evidence = format!(
            "It resent {} of {} with no sign of a queue.",
            resent(&clear),
            counted(segments as u64, "segment")
        );
        Found::measured(resent(&clear) as f64 / segments, evidence)
    } else {
        Found::measured(0.0, "A full queue can explain all that was resent.")
    };
    let rtt = match polls.true_least_rtt {
        Some(_) => Found::measured(least_rtt, "It is the least that the socket saw."),
        None => Found::measured(
            least_rtt,
            "It is the least of the reports, and too high if each of them met a queue.",
        ),
    };
    Some(Path { rtt, rate, rates: None, queue, loss, policer: None, bunching: None })
}
