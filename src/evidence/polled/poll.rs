//! A sender's counters at one time. Times are in seconds.

/// A connection keeps no more polls than this.
pub const MOST_POLLS: usize = 500;
/// A larger count of bytes is taken for damage, and would overflow sums.
pub const MOST_BYTES: f64 = 1e15;
/// A longer time is taken for damage, and would overflow sums.
pub const MOST_SECONDS: f64 = 1e7;

#[derive(Clone, Copy, Debug, Default)]
pub struct Poll {
    pub at: f64,
    /// The payload so far.
    pub bytes: u64,
    /// The segments that were sent again so far.
    pub retransmits: Option<u64>,
    /// The congestion window, in segments.
    pub cwnd: Option<f64>,
    /// The smoothed RTT.
    pub rtt: Option<f64>,
    /// The receiver's window, in bytes.
    pub peer_window: Option<u64>,
    pub waits: Option<KernelWaits>,
}

/// Linux's own account of a connection's time so far.
#[derive(Clone, Copy, Debug, Default)]
pub struct KernelWaits {
    /// The time in which the connection had data to send. It includes the next two.
    pub busy: f64,
    /// The time spent waiting for the receiver's window.
    pub receiver: f64,
    /// The time spent waiting for the send buffer.
    pub send_buffer: f64,
    /// The segments that are on their way.
    pub unacked: f64,
}

/// The polls of one connection, with what holds for all of them.
#[derive(Clone, Debug, Default)]
pub struct Polls {
    /// The polls in order. The first is the start, from which the counters count.
    pub polls: Vec<Poll>,
    pub mss: u32,
    pub cc: Option<String>,
    /// The least RTT of any packet. Without it, the least of the polls has to stand in.
    pub true_least_rtt: Option<f64>,
    /// The rate to which the application held itself, in bytes a second.
    pub target_rate: Option<f64>,
}

/// The time between two polls.
#[derive(Clone, Copy, Debug)]
pub struct Interval {
    pub before: Poll,
    pub after: Poll,
}

impl Interval {
    pub fn length(&self) -> f64 {
        self.after.at - self.before.at
    }

    pub fn bytes(&self) -> f64 {
        self.after.bytes.saturating_sub(self.before.bytes) as f64
    }

    pub fn retransmits(&self) -> u64 {
        self.after.retransmits.unwrap_or(0).saturating_sub(self.before.retransmits.unwrap_or(0))
    }
}

impl Polls {
    pub fn intervals(&self) -> impl Iterator<Item = Interval> {
        let all = self.polls.windows(2).map(|pair| Interval { before: pair[0], after: pair[1] });
        all.filter(|interval| interval.length() > 0.0)
    }

    pub fn rtts(&self) -> impl Iterator<Item = f64> {
        self.polls.iter().filter_map(|poll| poll.rtt)
    }

    pub fn least_rtt(&self) -> Option<f64> {
        self.rtts().chain(self.true_least_rtt).reduce(f64::min)
    }

    /// Whether a poll's RTT shows a queue, by being over 5% and 2 ms above `least_rtt`.
    pub fn shows_queue(poll: &Poll, least_rtt: f64) -> bool {
        poll.rtt.is_some_and(|rtt| rtt > 1.05 * least_rtt + 0.002)
    }
}
