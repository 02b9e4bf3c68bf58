//! Hoe's change: the first ssthresh is the BDP, estimated from the spacing of the first ACKs.

use crate::congestion::algorithm::{Algorithm, Build, Traits};
use crate::congestion::parameter::{Parameter, ParameterKind};
use crate::congestion::rules::{Decision, SlowStart};
use crate::congestion::window::{AckSample, Round, SEGMENT, Window, keep_least, whole};

pub const ALGORITHM: Algorithm = Algorithm {
    name: "hoe",
    summary: "Sets ssthresh to the BDP that the spacing of the first ACKs implies",
    source: "Hoe, SIGCOMM 1996, as Lu et al. describe it",
    parameters: &[Parameter {
        name: "acks",
        kind: ParameterKind::Count { min: 2, max: 1000 },
        default: "3",
        meaning: "ACKs of one round from which the rate is estimated",
    }],
    ordered_pairs: &[],
    traits: Traits { reads_fine_delays: true, ..Traits::NONE },
    build: Build::SlowStart {
        rust: |values| Box::new(Hoe { acks_needed: values.get("acks"), ..Hoe::default() }),
        twin: Some("hoe"),
    },
};

#[derive(Debug, Default)]
struct Hoe {
    acks_needed: u64,

    round: Round,
    min_rtt_us: Option<u64>,
    /// When this round's first ACK arrived.
    first_ack_us: u64,
    first_snd_una: u64,
    last_snd_una: u64,
    /// The ACKs of this round so far.
    acks: u64,
    estimated: bool,
}

impl SlowStart for Hoe {
    fn observe(&mut self, sample: &AckSample, window: &mut Window) -> Decision {
        let Some(rtt_us) = sample.rtt_us else { return Decision::Stay };
        // A duplicate ACK does not count, even as the first.
        if self.estimated || sample.snd_una <= self.last_snd_una {
            return Decision::Stay;
        }
        self.last_snd_una = sample.snd_una;
        let min_rtt_us = keep_least(&mut self.min_rtt_us, rtt_us);
        // The gap between two rounds says nothing about the bottleneck.
        if self.round.begins(sample) {
            self.first_ack_us = sample.now_us;
            self.first_snd_una = sample.snd_una;
            self.acks = 0;
        }
        self.acks += 1;
        let span_us = sample.now_us.saturating_sub(self.first_ack_us);
        if self.acks >= self.acks_needed && span_us > 0 {
            // The rate of delivery since the round's first ACK, times the least RTT, in segments.
            let bdp = (sample.snd_una - self.first_snd_una) * min_rtt_us / span_us / window.mss;
            window.ssthresh = bdp.max(2).min(whole(window.ssthresh)) * SEGMENT;
            self.estimated = true;
        }
        Decision::Stay
    }
}
