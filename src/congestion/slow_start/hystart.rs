//! HyStart as Linux's CUBIC has it since January 2025, when it began to track rounds below
//! `low_window` too.
//!
//! Two signals end slow start: a rise in the RTT, and a long train, which is a series of closely
//! spaced ACKs from the start of a round.
//!
//! As in Linux, HyStart runs whenever the window is below ssthresh, until it has fired once. If a
//! loss came first, it can thus fire in a recovery, and lower ssthresh to the window of that
//! moment.

use super::delay_increase::{self, Threshold};
use crate::congestion::ExitReason;
use crate::congestion::algorithm::{Algorithm, Build, Traits};
use crate::congestion::parameter::{Parameter, ParameterKind, Values};
use crate::congestion::rules::{Decision, SlowStart};
use crate::congestion::window::{AckSample, Round, Window, keep_least, whole};

pub const ALGORITHM: Algorithm = Algorithm {
    name: "hystart",
    summary: "Leaves slow start on a long train of ACKs or a rise in the RTT",
    source: "Ha and Rhee, Taming the Elephants, as in Linux's tcp_cubic.c",
    parameters: &[
        delay_increase::MIN_RTT_THRESH,
        delay_increase::MAX_RTT_THRESH,
        delay_increase::MIN_RTT_DIVISOR,
        delay_increase::N_RTT_SAMPLE,
        delay_increase::LOW_WINDOW,
        Parameter {
            name: "detect",
            kind: ParameterKind::Word(&["train", "delay", "both"]),
            default: "both",
            meaning: "signals that end slow start",
        },
        Parameter {
            name: "ack_delta",
            kind: ParameterKind::DELAY,
            default: "2ms",
            meaning: "longest gap within a train of ACKs",
        },
        Parameter {
            name: "max_ack_delay",
            kind: ParameterKind::DELAY,
            default: "1ms",
            meaning: "most that is added to a train for offload batches",
        },
    ],
    ordered_pairs: delay_increase::ORDERED_PAIRS,
    traits: Traits::NONE,
    build: Build::SlowStart {
        rust: |values| Box::new(HyStart::new(values)),
        twin: Some("hystart"),
    },
};

// Values of `detect`: the indexes of its words.
const TRAIN_ONLY: u64 = 0;
const DELAY_ONLY: u64 = 1;

/// Linux allows a train the time that four batches of 64 KiB take at the pacing rate.
const BATCHED_BYTES: u64 = 4 * 65536;

#[derive(Debug, Default)]
struct HyStart {
    threshold: Threshold,
    low_window: u64,
    detect: u64,
    ack_delta_us: u64,
    max_ack_delay_us: u64,

    round: Round,
    round_start_us: u64,
    /// When the latest ACK of this round's train arrived.
    train_end_us: u64,
    min_rtt_us: Option<u64>,
    round_min_rtt_us: Option<u64>,
    samples: u64,
    fired: bool,
}

impl HyStart {
    fn new(values: &Values) -> Self {
        Self {
            threshold: Threshold::new(values),
            low_window: values.get("low_window"),
            detect: values.get("detect"),
            ack_delta_us: values.get("ack_delta"),
            max_ack_delay_us: values.get("max_ack_delay"),
            ..Self::default()
        }
    }

    /// Adds an ACK to the train if it follows closely enough. Returns whether the train then lasts
    /// over half the least RTT, or over all of it for a paced flow.
    fn extend_train(&mut self, now_us: u64, min_rtt_us: u64, window: &Window) -> bool {
        if now_us.saturating_sub(self.train_end_us) > self.ack_delta_us {
            return false;
        }
        self.train_end_us = now_us;
        // In slow start the pacing rate is two windows in an RTT.
        let batch_us = BATCHED_BYTES * min_rtt_us / (2 * whole(window.cwnd) * window.mss);
        let full_us = min_rtt_us + batch_us.min(self.max_ack_delay_us);
        let needed_us = if window.paced { full_us } else { full_us / 2 };
        now_us.saturating_sub(self.round_start_us) > needed_us
    }

    /// Takes in an RTT sample, and returns whether the round's least RTT has risen far enough.
    fn sample_delay(&mut self, rtt_us: u64, min_rtt_us: u64) -> bool {
        let round_min_us = keep_least(&mut self.round_min_rtt_us, rtt_us);
        self.samples += 1;
        self.samples > self.threshold.samples && round_min_us > self.threshold.above(min_rtt_us)
    }
}

impl SlowStart for HyStart {
    fn observe(&mut self, sample: &AckSample, window: &mut Window) -> Decision {
        let Some(rtt_us) = sample.rtt_us else { return Decision::Stay };
        let min_rtt_us = keep_least(&mut self.min_rtt_us, rtt_us);
        if self.fired || window.cwnd >= window.ssthresh {
            return Decision::Stay;
        }
        if self.round.begins(sample) {
            self.round_start_us = sample.now_us;
            self.train_end_us = sample.now_us;
            self.round_min_rtt_us = None;
            self.samples = 0;
        }
        let decision = if whole(window.cwnd) < self.low_window {
            Decision::Stay
        } else if self.detect != DELAY_ONLY && self.extend_train(sample.now_us, min_rtt_us, window)
        {
            Decision::Exit(ExitReason::AckTrain)
        } else if self.detect != TRAIN_ONLY && self.sample_delay(rtt_us, min_rtt_us) {
            Decision::Exit(ExitReason::Delay)
        } else {
            Decision::Stay
        };
        self.fired = decision != Decision::Stay;
        decision
    }

    fn repeats(&self) -> bool {
        true
    }

    fn keeps_watching(&self) -> bool {
        true
    }
}
