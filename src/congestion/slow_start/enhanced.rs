//! Enhanced Start: section IV and algorithm 1 of Lu et al., "A Sender-Side TCP Enhancement for
//! Startup Performance".
//!
//! The backlog is the number of the flow's segments that are queued on the path. While it is at or
//! above `beta`, the window grows by one segment a round (the paper's linear phase). Below `beta`,
//! slow start goes on, but its growth is halved for each time that the backlog has reached `beta`
//! (the adjustive phase).

use crate::congestion::Phase;
use crate::congestion::algorithm::{Algorithm, Build, Traits};
use crate::congestion::parameter::{Parameter, ParameterKind};
use crate::congestion::rules::{Decision, SlowStart};
use crate::congestion::window::{
    AckSample, MAX_WINDOW, Round, Segments, Window, keep_least, whole,
};

pub const ALGORITHM: Algorithm = Algorithm {
    name: "enhanced",
    summary: "Grows linearly while there is a queue; each queue halves its later growth",
    source: "Lu, Zhang, Fu and Foh, A Sender-Side TCP Enhancement for Startup Performance",
    parameters: &[
        Parameter {
            name: "beta",
            kind: ParameterKind::Count { min: 1, max: MAX_WINDOW },
            default: "3",
            meaning: "backlog that counts as a queue, in segments",
        },
        Parameter {
            name: "once_per_round",
            kind: ParameterKind::FLAG,
            default: "false",
            meaning: "count at most one crossing of beta in a round",
        },
    ],
    ordered_pairs: &[],
    traits: Traits { reads_fine_delays: true, estimates_backlog: true, ..Traits::NONE },
    build: Build::SlowStart {
        rust: |values| {
            Box::new(Enhanced {
                beta: values.get("beta"),
                once_per_round: values.flag("once_per_round"),
                ..Enhanced::default()
            })
        },
        twin: Some("enhanced"),
    },
};

/// More halvings than this leave nothing of any increase.
const MAX_HALVINGS: u32 = 63;

#[derive(Debug, Default)]
struct Enhanced {
    beta: u64,
    once_per_round: bool,

    round: Round,
    counted_in_round: bool,
    base_rtt_us: Option<u64>,
    backlogged: bool,
    /// How often the backlog has risen to `beta`. Each time halves the growth of slow start.
    halvings: u32,
}

impl SlowStart for Enhanced {
    fn observe(&mut self, sample: &AckSample, window: &mut Window) -> Decision {
        if self.round.begins(sample) {
            self.counted_in_round = false;
        }
        let Some(rtt_us) = sample.rtt_us else { return Decision::Stay };
        let base_rtt_us = keep_least(&mut self.base_rtt_us, rtt_us);
        // Equation 1: N = cwnd * (1 - BaseRTT / RTT).
        let backlogged = whole(window.cwnd) * (rtt_us - base_rtt_us) >= self.beta * rtt_us;
        if backlogged == self.backlogged {
            return Decision::Stay;
        }
        self.backlogged = backlogged;
        if backlogged && !(self.once_per_round && self.counted_in_round) {
            self.halvings = MAX_HALVINGS.min(self.halvings + 1);
            self.counted_in_round = true;
        }
        Decision::Enter(if backlogged { Phase::Linear } else { Phase::Adjustive })
    }

    /// An acknowledged segment adds 1/cwnd while there is a backlog, and otherwise max(1/cwnd,
    /// 1/2^halvings).
    fn increase(&self, acked: Segments, window: &Window) -> Segments {
        let linear = acked / whole(window.cwnd);
        if self.backlogged { linear } else { linear.max(acked >> self.halvings) }
    }
}
