//! Rapid Start: draft-kazuho-ccwg-rapid-start-02, section 3.
//!
//! It paces out an enlarged first flight, and triples the window in each round for as long as the
//! RTT shows no queue. With a queue it doubles. At the first congestion it runs the recovery
//! itself, and lowers the window with each segment that is delivered or lost.

use crate::congestion::Phase;
use crate::congestion::algorithm::{Algorithm, Build, Traits};
use crate::congestion::parameter::{MILLION, Parameter, ParameterKind, Values};
use crate::congestion::rules::{Decision, SlowStart};
use crate::congestion::window::{
    AckSample, MIN_SSTHRESH, Round, SEGMENT, Segments, Window, keep_least, rate_of, whole,
};

pub const ALGORITHM: Algorithm = Algorithm {
    name: "rapid-start",
    summary: "Triples each round until a queue builds, and reduces by what was delivered and lost",
    source: "draft-kazuho-ccwg-rapid-start-02",
    parameters: &[
        Parameter {
            name: "first_flight",
            kind: ParameterKind::Number { min: 1.0, max: 2.0 },
            default: "2",
            meaning: "the first flight, in initial windows",
        },
        Parameter {
            name: "queue_delay",
            kind: ParameterKind::DELAY,
            default: "4ms",
            meaning: "a greater rise in the RTT shows a queue",
        },
        Parameter {
            name: "queue_ratio",
            kind: ParameterKind::Number { min: 1.0, max: 10.0 },
            default: "1.1",
            meaning: "so does an RTT of more than this many times the least",
        },
    ],
    ordered_pairs: &[],
    traits: Traits { steers: true, ..Traits::NONE },
    build: Build::SlowStart {
        rust: |values| Box::new(RapidStart::new(values)),
        twin: Some("rapid_start"),
    },
};

#[derive(Debug, Default)]
struct RapidStart {
    /// The first flight, in millionths of the initial window.
    first_flight: u64,
    queue_delay_us: u64,
    /// The multiple of the least RTT above which there is a queue, in millionths.
    queue_ratio: u64,

    round: Round,
    min_rtt_us: Option<u64>,
    /// The least RTT of this round, or `None` before the first sample.
    rtt_floor_us: Option<u64>,
    tripling: bool,
    /// The total of delivered segments at the last ACK.
    delivered: u64,
    /// The total of lost segments at the last ACK.
    lost: u64,
    recovery: FirstRecovery,
}

/// The first recovery, in whole segments.
#[derive(Debug, Default)]
struct FirstRecovery {
    prior_cwnd: u64,
    /// The ssthresh that the flow's `cc` asks for: beta times `prior_cwnd`.
    usual_ssthresh: u64,
    /// The flight that met the congestion is split among this field and the next two. These
    /// segments are not yet counted as delivered or lost.
    unsettled: u64,
    delivered: u64,
    lost: u64,
}

impl FirstRecovery {
    /// Takes up to `count` segments out of the unsettled ones, and returns how many it took.
    fn settle(&mut self, count: u64) -> u64 {
        let settled = count.min(self.unsettled);
        self.unsettled -= settled;
        settled
    }
}

impl RapidStart {
    fn new(values: &Values) -> Self {
        Self {
            first_flight: values.get("first_flight"),
            queue_delay_us: values.get("queue_delay"),
            queue_ratio: values.get("queue_ratio"),
            ..Self::default()
        }
    }
}

impl SlowStart for RapidStart {
    /// Enlarges the first flight: section 3.1. The larger flight must be paced. So it is left as it
    /// is if there is no RTT to pace by, or if it would reach ssthresh, where start-up and its
    /// pacing end.
    fn begin(&mut self, sample: &AckSample, window: &mut Window) {
        self.min_rtt_us = sample.rtt_us;
        self.delivered = sample.totals.delivered;
        self.lost = sample.totals.lost;
        let first_flight = whole(window.cwnd) * self.first_flight / MILLION * SEGMENT;
        if sample.rtt_us.is_some() && first_flight < window.ssthresh {
            window.cwnd = first_flight;
        }
    }

    /// Triples the window in each round until the RTT shows a queue: section 3.2.
    fn observe(&mut self, sample: &AckSample, _: &mut Window) -> Decision {
        self.delivered = sample.totals.delivered;
        self.lost = sample.totals.lost;
        let Some(rtt_us) = sample.rtt_us else { return Decision::Stay };
        if self.round.begins(sample) {
            self.rtt_floor_us = None;
        }
        let min_us = keep_least(&mut self.min_rtt_us, rtt_us);
        let threshold_us = (min_us + self.queue_delay_us).min(min_us * self.queue_ratio / MILLION);
        let tripling = keep_least(&mut self.rtt_floor_us, rtt_us) <= threshold_us;
        if tripling == self.tripling {
            return Decision::Stay;
        }
        self.tripling = tripling;
        Decision::Enter(if tripling { Phase::Tripling } else { Phase::SlowStart })
    }

    fn increase(&self, acked: Segments, _: &Window) -> Segments {
        if self.tripling { 2 * acked } else { acked }
    }

    /// Spreads the first flight over a whole RTT. Later the rate is two or three windows in an RTT,
    /// to match the growth.
    fn pacing_rate(&self, sample: &AckSample, window: &Window) -> Option<u64> {
        let gain = if self.rtt_floor_us.is_none() { 1 } else { 2 + u64::from(self.tripling) };
        rate_of(gain * whole(window.cwnd), window, sample.totals.srtt_us)
    }

    fn take_over(&mut self, sample: &AckSample, window: &Window) -> bool {
        let prior_cwnd = whole(window.cwnd);
        self.delivered = sample.totals.delivered;
        self.recovery = FirstRecovery {
            prior_cwnd,
            usual_ssthresh: whole(window.ssthresh).min(prior_cwnd),
            unsettled: sample.totals.in_flight + (sample.totals.lost - self.lost),
            ..FirstRecovery::default()
        };
        true
    }

    /// Reduces the window by what was delivered and lost: section 3.3. TCP's recovery outlasts
    /// QUIC's by the round trip of its retransmissions, so only the flight that met the congestion
    /// counts.
    fn recover(&mut self, sample: &AckSample, window: &mut Window) {
        let newly_lost = self.recovery.settle(sample.totals.lost - self.lost);
        self.recovery.lost += newly_lost;
        self.lost = sample.totals.lost;
        let newly_delivered = self.recovery.settle(sample.totals.delivered - self.delivered);
        self.recovery.delivered += newly_delivered;
        self.delivered = sample.totals.delivered;

        // cwnd = (2 + beta) / 3 * (prior_cwnd - lost) - 2 * (1 - beta) / 3 * delivered. The first
        // factor is the draft's silence and loss factor, and the second its ACK factor.
        let FirstRecovery { prior_cwnd, usual_ssthresh, delivered, lost, .. } = self.recovery;
        let kept = (2 * prior_cwnd + usual_ssthresh) * prior_cwnd.saturating_sub(lost);
        let given_up = 2 * (prior_cwnd - usual_ssthresh) * delivered;
        let cwnd = kept.saturating_sub(given_up) / (3 * prior_cwnd);
        window.cwnd = (cwnd.max(usual_ssthresh / 3) * SEGMENT).max(MIN_SSTHRESH);
        window.ssthresh = window.cwnd.min(usual_ssthresh * SEGMENT).max(MIN_SSTHRESH);
    }
}
