//! Keeps a transfer's course for its figures, in a fixed number of points.

use std::ops::Range;

use super::view::Ack;
use crate::evidence::thinned::Thinned;
use crate::evidence::transfer::{Burst, Sequence};
use crate::metric::{Curve, Timeline};

const MOST_BURSTS: usize = 64;

/// The state of a transfer between two events.
#[derive(Clone, Copy, Debug)]
pub struct TransferState {
    /// The data in flight, in segments.
    pub in_flight: f64,
    pub smoothed_rtt: Option<f64>,
    pub delivered: u64,
    pub retransmits: u64,
}

/// Samples a transfer evenly in time, as a run does.
#[derive(Debug)]
pub struct TimelineSampler {
    step: f64,
    next: f64,
    /// The samples that may still be taken.
    room: usize,
    pub timeline: Timeline,
    pub resent: Curve,
}

impl TimelineSampler {
    pub fn new(span: Range<f64>, points: usize) -> Self {
        const SHORTEST_STEP: f64 = 1e-5;
        let step = ((span.end - span.start) / points as f64).max(SHORTEST_STEP);
        Self {
            step,
            next: span.start,
            room: 2 * points,
            timeline: Timeline::default(),
            resent: Vec::new(),
        }
    }

    /// Takes the samples up to `now`, until which the transfer was in `state`.
    pub fn advance(&mut self, now: f64, state: TransferState) {
        while self.next < now && self.room > 0 {
            self.record(self.next, state);
            self.next += self.step;
            self.room -= 1;
        }
    }

    pub fn record(&mut self, at: f64, state: TransferState) {
        self.timeline.bytes.push((at, state.delivered as f64));
        self.resent.push((at, state.retransmits as f64));
        if state.in_flight > 0.0 {
            self.timeline.cwnd.push((at, state.in_flight));
            if let Some(rtt) = state.smoothed_rtt {
                self.timeline.rtt_ms.push((at, 1e3 * rtt));
            }
        }
    }
}

/// Gathers what the time-sequence figure shows.
#[derive(Debug)]
pub struct Plot {
    sent: Thinned<(f64, f64)>,
    acked: Thinned<(f64, f64)>,
    window: Thinned<(f64, f64)>,
    resent: Thinned<(f64, f64)>,
    sacked: Thinned<(f64, f64, f64)>,
}

impl Plot {
    pub fn new() -> Self {
        /// The most points in each of the figure's lines.
        const LINE_POINTS: usize = 3000;
        /// The most resends, and the most SACK blocks, that the figure marks.
        const MARKS: usize = 600;
        Self {
            sent: Thinned::new(LINE_POINTS),
            acked: Thinned::new(LINE_POINTS),
            window: Thinned::new(LINE_POINTS),
            resent: Thinned::new(MARKS),
            sacked: Thinned::new(MARKS),
        }
    }

    pub fn sent(&mut self, at: f64, bytes: &Range<u64>) {
        self.sent.push((at, bytes.end as f64));
    }

    pub fn resent(&mut self, at: f64, bytes: &Range<u64>) {
        self.resent.push((at, bytes.start as f64));
    }

    pub fn acked(&mut self, ack: &Ack) {
        self.acked.push((ack.at, ack.up_to as f64));
        if let Some(window) = ack.window {
            self.window.push((ack.at, (ack.up_to + window) as f64));
        }
        for block in ack.sacks.iter().filter(|block| block.end > block.start.max(ack.up_to)) {
            self.sacked.push((ack.at, block.start as f64, block.end as f64));
        }
    }

    pub fn finish(self) -> Sequence {
        Sequence {
            sent: self.sent.into_vec(),
            acked: self.acked.into_vec(),
            window: self.window.into_vec(),
            resent: self.resent.into_vec(),
            sacked: self.sacked.into_vec(),
        }
    }
}

/// Finds the stretches in which the application had data to send.
#[derive(Debug, Default)]
pub struct Bursts {
    pub all: Vec<Burst>,
    /// Whether the last burst is still going on.
    is_open: bool,
    /// Whether the last burst has had an ACK, which ends its first flight.
    has_had_ack: bool,
}

impl Bursts {
    /// Takes new data. `follows_pause` says that the application had paused, so a burst begins.
    pub fn sent(&mut self, at: f64, bytes: &Range<u64>, segments: u32, follows_pause: bool) {
        if follows_pause || self.all.is_empty() {
            self.is_open = self.all.len() < MOST_BURSTS;
            self.has_had_ack = false;
            if self.is_open {
                let bytes = bytes.start..bytes.start;
                self.all.push(Burst { span: at..at, bytes, first_flight: Some(0) });
            }
        }
        if self.is_open
            && !self.has_had_ack
            && let Some(Burst { first_flight: Some(flight), .. }) = self.all.last_mut()
        {
            *flight = flight.saturating_add(segments);
        }
    }

    /// Takes an ACK of new data.
    pub fn acked(&mut self, at: f64, up_to: u64) {
        if self.is_open
            && let Some(burst) = self.all.last_mut()
        {
            burst.span.end = at;
            burst.bytes.end = up_to.max(burst.bytes.start);
            self.has_had_ack = true;
        }
    }
}
