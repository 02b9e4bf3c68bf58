//! Divides a polled transfer's time among its limits. One poll has to stand for a whole interval.

use super::poll::{Interval, MOST_SECONDS, Polls};
use crate::metric::{Limit, Waits, measures_path};
use crate::units::Span;

/// The time under each limit, or `None` if the polls do not show the limit for most of the time.
pub fn limits(polls: &Polls) -> Option<Waits> {
    let least_rtt = polls.least_rtt()?;
    // Only a damaged file is this long, and its sum of nanoseconds could overflow.
    if polls.intervals().map(|interval| interval.length()).sum::<f64>() > 100.0 * MOST_SECONDS {
        return None;
    }
    let mut waits = Waits::default();
    let mut unknown = 0.0;
    for interval in polls.intervals() {
        let mut rest = interval.length();
        // Puts up to `time` of what is left of the interval down to `limit`.
        let mut count = |limit: Limit, time: f64| {
            let time = time.clamp(0.0, rest);
            waits[limit] += Span::from_nanos_f64(1e9 * time);
            rest -= time;
        };
        if let Some(after) = interval.after.waits {
            let before = interval.before.waits.unwrap_or_default();
            count(Limit::Application, interval.length() - (after.busy - before.busy));
            // Waits for a buffer count only if no queue stands, since the link is full otherwise.
            // With few segments in flight, a long RTT comes from delayed ACKs and not from a queue.
            if after.unacked < 10.0 || !Polls::shows_queue(&interval.after, 1.1 * least_rtt) {
                count(Limit::Receiver, after.receiver - before.receiver);
                count(Limit::SendBuffer, after.send_buffer - before.send_buffer);
            }
        }
        match limit_of(polls, &interval, least_rtt) {
            Some(limit) => count(limit, f64::MAX),
            None => unknown += rest,
        }
    }
    if waits.total().as_nanos_f64() > 1e9 * unknown { Some(waits) } else { None }
}

/// The limit for the part of an interval that Linux does not account for itself.
fn limit_of(polls: &Polls, interval: &Interval, least_rtt: f64) -> Option<Limit> {
    let poll = &interval.after;
    let rate = interval.bytes() / interval.length();
    let on_the_way = rate * poll.rtt?;
    let cwnd = poll.cwnd?;
    let is_window_idle = cwnd * f64::from(polls.mss) > 2.0 * on_the_way;
    let has_lost = poll.retransmits? > 0;
    let has_grown = interval.before.cwnd.is_none_or(|before| cwnd > 1.2 * before);
    if polls.target_rate.is_some_and(|target| rate >= 0.9 * target) {
        Some(Limit::Application)
    } else if Polls::shows_queue(poll, least_rtt) {
        Some(Limit::Network)
    } else if poll.waits.is_none()
        && poll.peer_window.is_some_and(|it| on_the_way >= 0.8 * it as f64)
    {
        Some(Limit::Receiver)
    } else if polls.cc.as_deref().is_some_and(measures_path) {
        Some(Limit::Network)
    } else if is_window_idle && !has_grown {
        // The limit is the application or a buffer, and nothing tells which.
        None
    } else if has_lost {
        Some(Limit::Loss)
    } else {
        Some(Limit::StartUp)
    }
}
