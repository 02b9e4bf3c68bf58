//! Whether the congestion window is in use and so may grow, as in Linux's `tcp_is_cwnd_limited`.

#[derive(Debug, Default)]
pub struct WindowUse {
    /// Whether the sender filled its window.
    filled: bool,
    most_outstanding: u32,
    /// The observation holds until SND.UNA gets here.
    until: u64,
}

/// The sender's state when it had nothing more that it could send.
#[derive(Clone, Copy, Debug)]
pub struct Pause {
    pub filled: bool,
    pub outstanding: u32,
    pub una: u64,
    pub next: u64,
}

impl WindowUse {
    pub fn handle_pause(&mut self, Pause { filled, outstanding, una, next }: Pause) {
        if filled || una >= self.until || (!self.filled && outstanding > self.most_outstanding) {
            *self = Self { filled, most_outstanding: outstanding, until: next };
        }
    }

    pub fn is_limiting(&self, cwnd: u32, ssthresh: Option<u32>) -> bool {
        let slow_start = ssthresh.is_none_or(|ssthresh| cwnd < ssthresh);
        self.filled || (slow_start && cwnd / 2 < self.most_outstanding)
    }
}
