//! SEARCH, which leaves slow start when deliveries stop keeping up with what is sent.
//!
//! While the path has room, what is delivered now equals what was sent an RTT ago. SEARCH divides
//! time into short bins, and keeps both totals as they stood at the end of each. It compares their
//! growth over a window of ten bins. Version 3 does not count what was sent: slow start sends twice
//! what is acknowledged, so it expects that much.

use crate::congestion::algorithm::{Algorithm, Build, Traits};
use crate::congestion::parameter::{MILLION, Parameter, ParameterKind, Values};
use crate::congestion::rules::{Decision, SlowStart};
use crate::congestion::window::{AckSample, SEGMENT, Segments, Window, whole};
use crate::congestion::{ExitReason, Phase};

pub const ALGORITHM: Algorithm = Algorithm {
    name: "search",
    summary: "Leaves slow start when deliveries fall behind what was sent an RTT earlier",
    source: "draft-chung-ccwg-search, as in its authors' Linux modules",
    parameters: &[
        Parameter {
            name: "version",
            kind: ParameterKind::Count { min: 3, max: 4 },
            default: "4",
            meaning: "3 goes by ACKs, and 4 by bytes sent",
        },
        Parameter {
            name: "window_rtts",
            kind: ParameterKind::Number { min: 2.0, max: 10.0 },
            default: "3.5",
            meaning: "length of ten bins, in first RTTs",
        },
        Parameter {
            name: "threshold",
            kind: ParameterKind::Count { min: 0, max: 99 },
            default: "0",
            meaning: "percent short; 0 is the version's own",
        },
        Parameter {
            name: "exit",
            kind: ParameterKind::Word(&["usual", "at-once", "rollback", "drain"]),
            default: "usual",
            meaning: "usual is at-once in 3, and drain in 4",
        },
        Parameter {
            name: "drain_rate",
            kind: ParameterKind::Count { min: 2, max: 1000 },
            default: "3",
            meaning: "segments delivered for each one sent",
        },
        Parameter {
            name: "max_missed_bins",
            kind: ParameterKind::Count { min: 1, max: 30 },
            default: "10",
            meaning: "a longer gap in the ACKs restarts it",
        },
    ],
    ordered_pairs: &[],
    traits: Traits::NONE,
    build: Build::SlowStart { rust: |values| Box::new(Search::new(values)), twin: Some("search") },
};

// Values of `exit`: the indexes of its words.
const USUAL: u64 = 0;
const AT_ONCE: u64 = 1;
const ROLLBACK: u64 = 2;
const DRAIN: u64 = 3;

const WINDOW_BINS: u64 = 10;

/// A total at the end of each of the last `N` bins.
#[derive(Debug)]
struct Ring<const N: usize>([u64; N]);

impl<const N: usize> Default for Ring<N> {
    fn default() -> Self {
        Self([0; N])
    }
}

impl<const N: usize> Ring<N> {
    fn slot(bin: u64) -> usize {
        (bin % N as u64) as usize
    }

    /// How much the total grew in the `count` bins that end with bin `last`.
    fn over(&self, count: u64, last: u64) -> u64 {
        self.0[Self::slot(last)] - self.0[Self::slot(last.wrapping_sub(count))]
    }

    /// Moves on by `passed` bins, of which the last gets `total`. Bins in which no ACK came repeat
    /// the old total.
    fn advance(&mut self, from: u64, passed: u64, total: u64) {
        let old = self.0[Self::slot(from)];
        for step in 1..passed {
            self.0[Self::slot(from + step)] = old;
        }
        self.0[Self::slot(from + passed)] = total;
    }
}

#[derive(Debug, Default)]
struct Search {
    version_3: bool,
    /// The length of ten bins, in millionths of the first RTT.
    window_rtts: u64,
    /// The shortfall in deliveries that ends slow start, in percent.
    threshold: u64,
    exit: u64,
    drain_rate: u64,
    max_missed_bins: u64,

    /// The length of a bin, or 0 before the first sample.
    bin_us: u64,
    bin_end_us: u64,
    /// The number of the latest bin.
    bin: u64,
    acked: Ring<16>,
    /// The bytes that should be acknowledged an RTT later.
    expected: Ring<64>,
    drain: Option<Drain>,
}

/// After a shortfall, the sender sends one segment for each `drain_rate` that are delivered, until
/// the window is down to `target`.
#[derive(Debug)]
struct Drain {
    /// The window at which draining ends, in whole segments.
    target: u64,
    /// The total of delivered segments for which new ones have already been released.
    delivered: u64,
}

impl Search {
    fn new(values: &Values) -> Self {
        let version_3 = values.get("version") == 3;
        let threshold = match values.get("threshold") {
            0 if version_3 => 35,
            0 => 26,
            threshold => threshold,
        };
        let exit = match values.get("exit") {
            USUAL if version_3 => AT_ONCE,
            USUAL => DRAIN,
            exit => exit,
        };
        Self {
            version_3,
            window_rtts: values.get("window_rtts"),
            threshold,
            exit,
            drain_rate: values.get("drain_rate"),
            max_missed_bins: values.get("max_missed_bins"),
            ..Self::default()
        }
    }

    /// Enters an ACK's totals in the bins, and returns whether a bin has ended.
    fn record(&mut self, sample: &AckSample, rtt_us: u64) -> bool {
        if sample.now_us <= self.bin_end_us {
            return false;
        }
        let expected = if self.version_3 { 2 * sample.snd_una } else { sample.totals.sent_bytes };
        if self.bin_us == 0 {
            self.start_bins(sample, rtt_us, expected);
            return false;
        }
        let passed = (sample.now_us - self.bin_end_us) / self.bin_us + 1;
        if passed > self.max_missed_bins {
            self.start_bins(sample, rtt_us, expected);
            return false;
        }
        self.acked.advance(self.bin, passed, sample.snd_una);
        self.expected.advance(self.bin, passed, expected);
        self.bin += passed;
        self.bin_end_us += passed * self.bin_us;
        true
    }

    /// Starts the bins afresh, with a length that follows from `rtt_us`.
    fn start_bins(&mut self, sample: &AckSample, rtt_us: u64, expected: u64) {
        self.bin_us = (rtt_us * self.window_rtts / (WINDOW_BINS * MILLION)).max(1);
        self.bin = 0;
        self.bin_end_us = sample.now_us + self.bin_us;
        self.acked.0.fill(sample.snd_una);
        self.expected.0.fill(expected);
    }

    /// Whether the last ten bins delivered `threshold` percent less than was expected of them.
    fn falls_short(&self, rtt_us: u64) -> bool {
        let rtt_bins = rtt_us / self.bin_us;
        let rest_us = rtt_us % self.bin_us;
        // The test needs ten full bins from an RTT ago. Version 4 waits for one more, as neqo does.
        let bins_needed = if self.version_3 { 10 } else { 11 };
        // As in the authors' Linux modules, the test stops while the RTT is longer than this.
        let max_rtt_bins = if self.version_3 { 13 } else { 38 };
        if rtt_bins > max_rtt_bins || self.bin < bins_needed + rtt_bins {
            return false;
        }
        // The moment one RTT ago lies between the ends of two bins, so interpolate between them. To
        // stay in integers, `expected` and `delivered` are both multiplied by `bin_us`.
        let window = |last| self.expected.over(WINDOW_BINS, last);
        let earlier = self.bin - rtt_bins;
        let expected = (self.bin_us - rest_us) * window(earlier) + rest_us * window(earlier - 1);
        let delivered = self.bin_us * self.acked.over(WINDOW_BINS, self.bin);
        expected > 0 && 100 * delivered <= (100 - self.threshold) * expected
    }

    /// Ends slow start as `exit` says. A drain aims at what the last RTT delivered, and a rollback
    /// takes what the last two RTTs delivered off the window.
    fn leave(&mut self, sample: &AckSample, window: &mut Window) -> Decision {
        let delivered_in = |bins| self.acked.over(bins, self.bin) / window.mss;
        // The first RTT is `scaled_rtt / self.window_rtts` bins long.
        let scaled_rtt = WINDOW_BINS * MILLION;
        if self.exit == DRAIN {
            let target =
                delivered_in(scaled_rtt.div_ceil(self.window_rtts)).max(whole(window.initial));
            self.drain = Some(Drain { target, delivered: sample.totals.delivered });
            return Decision::Enter(Phase::Draining);
        }
        if self.exit == ROLLBACK {
            let overshoot = delivered_in(2 * scaled_rtt / self.window_rtts) * SEGMENT;
            window.cwnd = window.cwnd.saturating_sub(overshoot).max(window.initial);
        }
        Decision::Exit(ExitReason::Delivery)
    }
}

impl SlowStart for Search {
    fn observe(&mut self, sample: &AckSample, window: &mut Window) -> Decision {
        if let Some(Drain { target, delivered }) = &mut self.drain {
            let released = (sample.totals.delivered - *delivered) / self.drain_rate;
            *delivered += released * self.drain_rate;
            let cwnd = (sample.totals.in_flight + released).max(*target);
            window.cwnd = cwnd * SEGMENT;
            let done = cwnd == *target;
            return if done { Decision::Exit(ExitReason::Delivery) } else { Decision::Stay };
        }
        let Some(rtt_us) = sample.rtt_us else { return Decision::Stay };
        let bin_has_ended = self.record(sample, rtt_us);
        if bin_has_ended && self.falls_short(rtt_us) {
            return self.leave(sample, window);
        }
        Decision::Stay
    }

    fn increase(&self, acked: Segments, _: &Window) -> Segments {
        if self.drain.is_some() { 0 } else { acked }
    }

    fn repeats(&self) -> bool {
        true
    }
}
