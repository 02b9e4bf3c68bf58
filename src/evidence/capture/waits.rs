//! Divides a captured transfer's time among the limits that held it back, for `limited_by`.
//!
//! It follows the rules for runs, in `traffic/sampling/limits.rs`. But a capture shows neither the
//! link's load nor the send buffer, so both are inferred here once the whole transfer is known.
//!
//! The time is cut into *slices* of about a round trip. While the capture is read, each slice adds
//! up what the sender waited for, as a [`Wait`]. At the end, [`Slices::limits`] turns each wait
//! into a [`Limit`], by the state of the link in that slice. A *ceiling* is a level at which the
//! unacknowledged data stayed, as it does when a buffer is the limit. Times are in seconds.

use crate::evidence::path::Path;
use crate::metric::{Limit, Waits};
use crate::units::Span;

const SHORTEST_SLICE: f64 = 0.02;
/// A link that delivers this share of its rate is full.
const FULL: f64 = 0.9;
/// The unacknowledged data counts as at its peak from this share of the peak on.
const NEAR_PEAK: f64 = 0.97;
/// The peak is a ceiling only if the unacknowledged data is there for this many RTTs.
const RTTS_AT_PEAK: f64 = 6.0;
/// Once the ceiling has been reached, it counts as the limit in each slice with this share of it.
const STILL_CAPPED: f64 = 0.6;

/// What the sender waits for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Wait {
    Handshake,
    /// Room in a congestion window that no loss or ECN mark has reduced.
    EarlyWindow,
    /// The repair of a loss.
    Repair,
    /// Room in a congestion window that has been reduced.
    ReducedWindow,
    /// Room in the receiver's window.
    Receiver,
    /// Data from the application, which came with no ACK to prompt it.
    Application,
    /// Data from the application, which came just after an ACK had made room in the send buffer.
    Prompted,
    /// Nothing: all has been sent.
    LastFlight,
}

const WAITS: [Wait; 8] = [
    Wait::Handshake,
    Wait::EarlyWindow,
    Wait::Repair,
    Wait::ReducedWindow,
    Wait::Receiver,
    Wait::Application,
    Wait::Prompted,
    Wait::LastFlight,
];

/// About a round trip of the transfer.
#[derive(Clone, Copy, Debug, Default)]
pub struct Slice {
    /// The time spent on each of [`WAITS`].
    times: [f64; WAITS.len()],
    /// The payload that was acknowledged.
    pub delivered: u64,
    pub has_resent: bool,
    pub least_rtt: Option<f64>,
    /// The most that was unacknowledged, outside of any repair.
    pub most_outstanding: u64,
}

#[derive(Debug)]
pub struct Slices {
    start: f64,
    /// The length of each slice.
    length: f64,
    most_slices: usize,
    slices: Vec<Slice>,
    /// How often new data was sent, and how often that was just after an ACK.
    pub sends: u64,
    pub sends_after_ack: u64,
}

impl Slices {
    /// The slices for a transfer from `start` to about `end`, at most `most_slices` of them.
    pub fn new(start: f64, end: f64, rtt: f64, most_slices: usize) -> Self {
        let length = rtt.max(SHORTEST_SLICE).max((end - start) / (most_slices - 1) as f64);
        Self { start, length, most_slices, slices: Vec::new(), sends: 0, sends_after_ack: 0 }
    }

    fn index_of(&self, time: f64) -> usize {
        (((time - self.start) / self.length) as usize).min(self.most_slices - 1)
    }

    fn grow_to(&mut self, index: usize) {
        self.slices.resize(self.slices.len().max(index + 1), Slice::default());
    }

    /// The slice that holds `time`. It is added if it is new.
    pub fn at(&mut self, time: f64) -> &mut Slice {
        let index = self.index_of(time);
        self.grow_to(index);
        &mut self.slices[index]
    }

    /// Counts the time between `from` and `to` as spent on `wait`.
    pub fn count(&mut self, mut from: f64, to: f64, wait: Wait) {
        if to <= from {
            return;
        }
        let last = self.index_of(to);
        self.grow_to(last);
        for index in self.index_of(from)..=last {
            let end =
                if index == last { to } else { self.start + (index + 1) as f64 * self.length };
            self.slices[index].times[wait as usize] += (end - from).max(0.0);
            from = end;
        }
    }

    fn total(&self, wait: Wait) -> f64 {
        self.slices.iter().map(|slice| slice.times[wait as usize]).sum()
    }

    /// The time under each limit. A byte of payload takes `frame_per_byte` bytes of the link.
    pub fn limits(&self, path: &Path, frame_per_byte: f64, widest_window: Option<u64>) -> Waits {
        let ceiling = self.ceiling(path.rtt.value);
        let ceiling_limit =
            ceiling.map_or(Limit::SendBuffer, |peak| self.owner_of_ceiling(peak, widest_window));
        // If most waits for data ended just after an ACK, they were waits for the send buffer.
        let is_prompted = self.total(Wait::Prompted) > 2.0 * self.total(Wait::Application);
        let least_rtt = self.slices.iter().filter_map(|it| it.least_rtt).fold(f64::MAX, f64::min);
        let bunching = path.bunching.as_ref().map_or(0.0, |it| it.value.longest_wait);
        // An RTT shows a queue if it is over 10% and 2 ms above the least, beyond what bunched ACKs
        // explain.
        let queued_rtt = 1.1 * least_rtt + bunching + 0.002;
        let is_policed = self.policed_slices(path, frame_per_byte);

        let mut total = Waits::default();
        let mut last_flights = 0.0;
        let mut has_reached_ceiling = false;
        for (index, slice) in self.slices.iter().enumerate() {
            // A slice counts ACKs, and `rate_at` wants the time at which their data was sent.
            let middle = self.start + (index as f64 + 0.5) * self.length - path.rtt.value;
            let capacity = path.rate_at(middle) * slice.times.iter().sum::<f64>();
            let is_full = is_policed[index]
                || (!path.rate.is_bound
                    && slice.delivered as f64 * frame_per_byte >= FULL * capacity);
            let is_queued = slice.least_rtt.is_some_and(|rtt| rtt > queued_rtt);
            let outstanding = slice.most_outstanding as f64;
            has_reached_ceiling |= ceiling.is_some_and(|peak| outstanding >= NEAR_PEAK * peak);
            let is_capped = has_reached_ceiling
                && ceiling.is_some_and(|peak| outstanding >= STILL_CAPPED * peak);
            for (wait, time) in WAITS.into_iter().zip(slice.times) {
                // The order of the arms matters: a full link outranks all but the handshake, and a
                // standing queue outranks the waits for the window and for repairs.
                let limit = match wait {
                    Wait::Handshake => Limit::StartUp,
                    _ if is_full => Limit::Network,
                    Wait::Receiver => Limit::Receiver,
                    Wait::Application | Wait::Prompted if is_prompted => Limit::SendBuffer,
                    Wait::Application | Wait::Prompted => Limit::Application,
                    _ if is_queued => Limit::Network,
                    Wait::EarlyWindow | Wait::ReducedWindow if is_capped => ceiling_limit,
                    Wait::EarlyWindow => Limit::StartUp,
                    Wait::Repair | Wait::ReducedWindow => Limit::Loss,
                    Wait::LastFlight => {
                        last_flights += time;
                        continue;
                    }
                };
                total[limit] += Span::from_nanos_f64(time * 1e9);
            }
        }
        // The last flight belongs to whatever made the rest so slow.
        let longest = total.longest().unwrap_or(Limit::StartUp);
        total[longest] += Span::from_nanos_f64(last_flights * 1e9);
        total
    }

    /// What keeps the unacknowledged data at `peak`.
    fn owner_of_ceiling(&self, peak: f64, widest_window: Option<u64>) -> Limit {
        /// Data that seldom follows an ACK comes at the application's own pace. But a paced sender
        /// does not follow its ACKs either, so from this many bytes on the send buffer is blamed.
        const LARGE: f64 = 1e6;
        if widest_window.is_some_and(|window| peak >= 0.9 * window as f64) {
            Limit::Receiver
        } else if peak < LARGE && self.sends_after_ack < self.sends / 2 {
            Limit::Application
        } else {
            Limit::SendBuffer
        }
    }

    /// The peak of the unacknowledged data, if the data stayed there for several RTTs and for a
    /// quarter of the transfer. Such a level is not a congestion window, which would have grown.
    fn ceiling(&self, rtt: f64) -> Option<f64> {
        let peak = self.slices.iter().map(|slice| slice.most_outstanding).max()? as f64;
        let is_near = |slice: &&Slice| slice.most_outstanding as f64 >= NEAR_PEAK * peak;
        // Only the slices between two losses count together, because a window that losses keep
        // cutting comes back to the same peak too.
        let between_losses = self.slices.split(|slice| slice.has_resent);
        let longest = between_losses.map(|slices| slices.iter().filter(is_near).count()).max()?;
        let is_lasting = longest as f64 >= RTTS_AT_PEAK.max(RTTS_AT_PEAK * rtt / self.length);
        if is_lasting && 4 * longest >= self.slices.len() { Some(peak) } else { None }
    }

    /// For each slice, whether the policer has dropped since its bucket was last full.
    fn policed_slices(&self, path: &Path, frame_per_byte: f64) -> Vec<bool> {
        let Some(policer) = path.policer.as_ref().map(|it| it.value) else {
            return vec![false; self.slices.len()];
        };
        // The tokens that the bucket lacks, in bytes. They are followed only after a drop.
        let mut deficit = 0.0_f64;
        let mut is_policed = Vec::new();
        for slice in &self.slices {
            // The tokens that the slice used, less those that the bucket gained meanwhile.
            let spent = slice.delivered as f64 * frame_per_byte - policer.rate * self.length;
            // A resend shows an empty bucket, unless the slice was idle enough to refill all of it.
            deficit = if slice.has_resent && spent > -policer.burst {
                policer.burst
            } else if deficit > 0.0 {
                deficit + spent
            } else {
                0.0
            };
            deficit = deficit.min(policer.burst);
            is_policed.push(deficit > 0.0);
        }
        is_policed
    }
}
