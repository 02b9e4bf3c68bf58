//! Finds when a flow first filled its path, for `time_to_90_ms`. That is the end of the first
//! *window*, a sliding span of time of about a base RTT, in which the flow used 90% of the path's
//! rate.
//!
//! A receiver of testbed's own reports each arrival. A kernel socket cannot, so its counters are
//! polled, on a schedule that has nothing to do with `sample_interval`.

use std::collections::VecDeque;

use crate::units::{ETHERNET_HEADER, MILLISECOND, Moment, Rate, Span};

/// The share of the path's rate that counts as filling it.
const FULL: f64 = 0.9;
/// In a window of fewer packets, one packet more or less would decide whether the path is full.
const LEAST_PACKETS: f64 = 20.0;

/// The search for when one flow filled its path. Times are on the run's clock.
pub struct Ramp {
    /// The payload that the path can carry in a nanosecond.
    bytes_per_ns: f64,
    /// The payload of a full packet.
    payload: u64,
    /// The time for which the path has to be full.
    window: Span,
    /// Times with the bytes that had arrived by then, from the start of the latest window on.
    recent: VecDeque<(Moment, u64)>,
    /// The least pause between polls of a flow with a small share.
    least_pause: Span,
    first_poll: Option<Moment>,
    /// A poll before this time would add little, and is left out.
    next_poll_from: Moment,
    /// The time by which the next poll must be made.
    next_poll_by: Option<Moment>,
    reached: Option<Moment>,
}

impl Ramp {
    /// A full packet carries `payload` bytes in `packet` bytes of IP.
    pub fn new(rate: Rate, base_rtt: Span, payload: u32, packet: u32) -> Self {
        let packet_time = f64::from(packet + ETHERNET_HEADER) * 8e9 / rate.0.max(1) as f64;
        Self {
            bytes_per_ns: f64::from(payload) / packet_time,
            payload: payload.into(),
            window: base_rtt.max(Span::from_nanos_f64((LEAST_PACKETS * packet_time).ceil())),
            recent: VecDeque::new(),
            least_pause: Span::ZERO,
            first_poll: None,
            next_poll_from: Moment::ORIGIN,
            next_poll_by: None,
            reached: None,
        }
    }

    /// Spaces the polls out for a run with this number of `flows`. Together the flows then poll no
    /// more often than a single one may, except for the few that can have a large share.
    pub fn among(self, flows: usize) -> Self {
        let others = flows.saturating_sub(1) as u64;
        Self { least_pause: others * MILLISECOND / 4, ..self }
    }

    /// The end of the first window in which the path was full.
    pub fn reached(&self) -> Option<Moment> {
        self.reached
    }

    /// A packet arrived at `t`, and brought the flow's total to `arrived`.
    pub fn handle_arrival(&mut self, t: Moment, arrived: u64) {
        self.observe(t, arrived, 0);
    }

    /// The flow's total was `arrived` at `t`, which is somewhere between two arrivals. The first
    /// packet of a window may then have crossed the link before the window began, so it does not
    /// count.
    pub fn handle_reading(&mut self, t: Moment, arrived: u64) {
        self.observe(t, arrived, self.payload);
    }

    /// Whether a receiver that is awake at `t` should read its sockets' counters.
    pub fn wants_poll(&self, t: Moment) -> bool {
        self.reached.is_none() && t >= self.next_poll_from
    }

    /// When a receiver should wake for the next poll, if nothing wakes it before.
    pub fn next_poll(&self) -> Option<Moment> {
        if self.reached.is_some() { None } else { self.next_poll_by }
    }

    /// Takes the total that a poll has read from a number of `sockets`, and plans the next poll.
    /// Only a flow with a large share of the path is polled often, so the cost does not grow much
    /// with the number of flows.
    pub fn handle_poll(&mut self, t: Moment, arrived: u64, sockets: usize) {
        const LARGE_SHARE: f64 = 0.25;
        const SOCKETS_PER_STEP: usize = 4;
        self.handle_reading(t, arrived);
        let age = t.saturating_since(*self.first_poll.get_or_insert(t));
        let steps = sockets.div_ceil(SOCKETS_PER_STEP).max(1) as u64;
        // The pause after a poll grows with the sockets that it has to read. For a flow with a
        // small share, it also grows with the flow's age.
        let shortest = (self.window / 16).clamp(MILLISECOND / 4, 5 * MILLISECOND) * steps;
        let longest = (age / 16).clamp(self.window / 4, (self.window / 2).max(20 * MILLISECOND));
        let longest = longest.max(self.least_pause);
        let pause = if self.share(0) >= LARGE_SHARE { shortest } else { longest.max(shortest) };
        self.next_poll_from = t + shortest;
        self.next_poll_by = Some(t + pause);
    }

    fn observe(&mut self, t: Moment, arrived: u64, doubtful_bytes: u64) {
        if self.reached.is_some() {
            return;
        }
        self.recent.push_back((t, arrived));
        while self.recent.get(1).is_some_and(|&(then, _)| then + self.window <= t) {
            self.recent.pop_front();
        }
        if self.recent[0].0 + self.window <= t && self.share(doubtful_bytes) >= FULL {
            self.reached = Some(t);
        }
    }

    /// The share of the path that the flow used in the latest window, less `doubtful_bytes` bytes.
    fn share(&self, doubtful_bytes: u64) -> f64 {
        let (Some(&(start, before)), Some(&(end, after))) =
            (self.recent.front(), self.recent.back())
        else {
            return 0.0;
        };
        let span = end.saturating_since(start).max(self.window);
        after.saturating_sub(before + doubtful_bytes) as f64
            / (self.bytes_per_ns * span.as_nanos_f64())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::units::SECOND;

    /// A path on which a packet of 1000 bytes of payload takes 1 ms.
    fn ramp(base_rtt_ms: u64) -> Ramp {
        Ramp::new(Rate(8_800_000), base_rtt_ms * MILLISECOND, 1000, 1100 - ETHERNET_HEADER)
    }

    /// Polls for 10 s, and returns the time in ms at which the path was full, and the polls made.
    fn poll(base_rtt_ms: u64, packets_by: impl Fn(Span) -> u64) -> (Option<u64>, usize) {
        let mut ramp = ramp(base_rtt_ms);
        let mut next = Some(Moment::ORIGIN);
        let mut polls = 0;
        while let Some(t) = next.filter(|&t| t < Moment::after_origin(10 * SECOND)) {
            ramp.handle_poll(t, 1000 * packets_by(t.since_origin()), 1);
            next = ramp.next_poll();
            polls += 1;
        }
        (ramp.reached().map(|t| t.since_origin().as_millis()), polls)
    }

    #[test]
    fn a_burst_shorter_than_the_window_does_not_count() {
        let mut ramp = ramp(100);
        for (packets, ms) in (1..).zip((100..150).chain(300..1000)) {
            ramp.handle_arrival(Moment::after_origin(Span::from_millis(ms)), packets * 1000);
        }
        // The latest arrival that is a whole window old is the burst's last, until 400 ms.
        assert_eq!(ramp.reached(), Some(Moment::after_origin(400 * MILLISECOND)));
    }

    #[test]
    fn a_flow_just_below_the_mark_never_fills_a_path_whose_rtt_is_less_than_a_packet() {
        for percent in [10, 50, 80, 89] {
            assert_eq!(poll(0, |t| t * percent / 100 / MILLISECOND).0, None, "{percent}%");
        }
        assert_eq!(poll(0, |t| t / MILLISECOND).0, Some(20));
        assert!(poll(0, |t| t * 93 / 100 / MILLISECOND).0.is_some());
    }

    #[test]
    fn a_late_rise_is_found_although_a_small_flow_is_rarely_polled() {
        let rises = |t: Span| {
            t.min(5 * SECOND) / 10 / MILLISECOND + t.saturating_sub(5 * SECOND) / MILLISECOND
        };
        let (reached, polls) = poll(40, rises);
        assert!((5036..=5060).contains(&reached.unwrap()), "{reached:?}");
        assert!(polls < 300, "{polls}");
    }
}
