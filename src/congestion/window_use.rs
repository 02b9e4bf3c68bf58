//! Whether the congestion window is in use and so may grow, as in Linux's `tcp_is_cwnd_limited`.

#[derive(Debug, Default)]
pub struct WindowUse {
    /// Whether the sender filled its window.
    filled: bool,
    /// The most segments that the sender had outstanding.
    most_outstanding: u32,
    /// The two fields above hold until SND.UNA reaches this offset, which takes one round trip.
    until: u64,
}

/// The sender's state when it had nothing more that it could send.
#[derive(Clone, Copy, Debug)]
pub struct Pause {
    /// The congestion window was full.
    pub filled: bool,
    pub outstanding: u32,
    /// SND.UNA.
    pub una: u64,
    /// SND.NXT.
    pub next: u64,
}

impl WindowUse {
    /// Keeps the fullest use of the window in a round trip, as Linux's `tcp_cwnd_validate` does.
    pub fn handle_pause(&mut self, Pause { filled, outstanding, una, next }: Pause) {
        let has_expired = una >= self.until;
        let is_fuller = !self.filled && outstanding > self.most_outstanding;
        if filled || has_expired || is_fuller {
            *self = Self { filled, most_outstanding: outstanding, until: next };
        }
    }

    /// Whether the window was full or, in slow start, over half full.
    pub fn is_limiting(&self, cwnd: u32, ssthresh: Option<u32>) -> bool {
        let slow_start = ssthresh.is_none_or(|ssthresh| cwnd < ssthresh);
        self.filled || (slow_start && cwnd / 2 < self.most_outstanding)
    }
}
