//! Vegas, as Linux has it or as its authors did: one decision a round, from that round's RTTs.
//!
//! The base RTT is the least of the whole connection. From a round's RTT above that, Vegas
//! estimates the backlog: how many of its own segments are queued on the path.

use std::mem::take;

use super::reno::Reno;
use crate::congestion::ExitReason;
use crate::congestion::algorithm::{Algorithm, Build, Traits};
use crate::congestion::parameter::{Parameter, ParameterKind, Values};
use crate::congestion::rules::{Avoidance, Decision, SlowStart};
use crate::congestion::window::{
    AckSample, MAX_WINDOW, MIN_SSTHRESH, Round, SEGMENT, Segments, Window, keep_least, whole,
};

const BACKLOG: ParameterKind = ParameterKind::Count { min: 0, max: MAX_WINDOW };

pub const ALGORITHM: Algorithm = Algorithm {
    name: "vegas",
    summary: "Keeps a few segments queued, judged from the RTT; has its own slow start",
    source: "Brakmo and Peterson, 1995, as in Linux's tcp_vegas.c",
    parameters: &[
        Parameter {
            name: "alpha",
            kind: BACKLOG,
            default: "2",
            meaning: "backlog below which the window grows, in segments",
        },
        Parameter {
            name: "beta",
            kind: BACKLOG,
            default: "4",
            meaning: "backlog above which the window shrinks, in segments",
        },
        Parameter {
            name: "gamma",
            kind: BACKLOG,
            default: "1",
            meaning: "backlog above which slow start ends, in segments",
        },
        Parameter {
            name: "original",
            kind: ParameterKind::FLAG,
            default: "false",
            meaning: "use the mean RTT and double every other round, as ns-2 does",
        },
    ],
    ordered_pairs: &[("alpha", "beta")],
    traits: Traits { reads_fine_delays: true, ..Traits::NONE },
    build: Build::Cc(|values| Box::new(Vegas::new(values))),
};

/// A round with fewer RTT samples is not judged, as in Linux: all may be from delayed ACKs.
const MIN_SAMPLES: u64 = 3;

/// What one round measured.
#[derive(Clone, Copy, Debug)]
enum RoundRtt {
    TooFewSamples,
    /// The round's least RTT, as Linux uses.
    Least {
        base_us: u64,
        rtt_us: u64,
    },
    /// The round's mean RTT, for `original`.
    Mean {
        base_us: u64,
        rtt_us: u64,
    },
}

impl RoundRtt {
    /// The flow's own segments that are queued on the path. Linux divides by the base RTT, where
    /// the paper divides by the round's.
    fn backlog(self, window: &Window) -> Option<u64> {
        let cwnd = whole(window.cwnd);
        match self {
            Self::TooFewSamples => None,
            Self::Least { base_us, rtt_us } => Some(cwnd * (rtt_us - base_us) / base_us),
            Self::Mean { base_us, rtt_us } => {
                Some((cwnd * (rtt_us - base_us) + rtt_us / 2) / rtt_us)
            }
        }
    }
}

#[derive(Debug, Default)]
struct RttMeter {
    original: bool,

    round: Round,
    base_us: Option<u64>,
    /// The least RTT of this round. The next two fields are of this round too.
    least_us: Option<u64>,
    total_us: u64,
    samples: u64,
}

impl RttMeter {
    fn new(original: bool) -> Self {
        Self { original, ..Self::default() }
    }

    /// Takes in an ACK. If that closes a round, returns what the round measured.
    fn update(&mut self, sample: &AckSample) -> Option<RoundRtt> {
        if let Some(rtt_us) = sample.rtt_us {
            keep_least(&mut self.base_us, rtt_us);
            keep_least(&mut self.least_us, rtt_us);
            self.total_us += rtt_us;
            self.samples += 1;
        }
        if !self.round.begins(sample) {
            return None;
        }
        let total_us = take(&mut self.total_us);
        let samples = take(&mut self.samples);
        Some(match (self.base_us, self.least_us.take()) {
            (Some(base_us), Some(_)) if self.original => {
                RoundRtt::Mean { base_us, rtt_us: total_us / samples }
            }
            (Some(base_us), Some(rtt_us)) if samples >= MIN_SAMPLES => {
                RoundRtt::Least { base_us, rtt_us }
            }
            _ => RoundRtt::TooFewSamples,
        })
    }
}

#[derive(Debug, Default)]
struct Vegas {
    alpha: u64,
    beta: u64,
    gamma: u64,

    meter: RttMeter,
    /// What the round measured, if the latest ACK closed one.
    round_rtt: Option<RoundRtt>,
    /// Grows the window after a round with too few samples.
    reno: Reno,
}

impl Vegas {
    fn new(values: &Values) -> Self {
        let [alpha, beta, gamma] = ["alpha", "beta", "gamma"].map(|name| values.get(name));
        Self {
            alpha,
            beta,
            gamma,
            meter: RttMeter::new(values.flag("original")),
            ..Self::default()
        }
    }
}

impl Avoidance for Vegas {
    fn observe(&mut self, sample: &AckSample) {
        self.round_rtt = self.meter.update(sample);
    }

    fn grow(&mut self, sample: &AckSample, acked: Segments, window: &mut Window) {
        let Some(round_rtt) = self.round_rtt else { return };
        match round_rtt.backlog(window) {
            None => self.reno.grow(sample, acked, window),
            Some(backlog) if backlog > self.beta => {
                window.cwnd = MIN_SSTHRESH.max(window.cwnd - SEGMENT);
                window.ssthresh = window.ssthresh.min(window.cwnd);
            }
            Some(backlog) if backlog < self.alpha => window.cwnd += SEGMENT,
            Some(_) => {}
        }
    }

    fn slow_start(&self) -> Option<Box<dyn SlowStart>> {
        let meter = RttMeter::new(self.meter.original);
        Some(Box::new(VegasStart { gamma: self.gamma, resting: meter.original, meter }))
    }
}

#[derive(Debug)]
struct VegasStart {
    gamma: u64,
    meter: RttMeter,
    /// The window does not grow in this round. With `original`, every other round is a rest, in
    /// which the ACKs of the last doubling return.
    resting: bool,
}

impl SlowStart for VegasStart {
    fn observe(&mut self, sample: &AckSample, window: &mut Window) -> Decision {
        let Some(round_rtt) = self.meter.update(sample) else { return Decision::Stay };
        self.resting = self.meter.original && !self.resting;
        if self.resting || round_rtt.backlog(window).is_none_or(|backlog| backlog <= self.gamma) {
            return Decision::Stay;
        }
        let reduced = match round_rtt {
            // The window that the measured rate needs without a queue.
            RoundRtt::Least { base_us, rtt_us } => {
                (whole(window.cwnd) * base_us / rtt_us + 1) * SEGMENT
            }
            // `original` gives up an eighth of its window, as ns-2 does.
            _ => window.cwnd - window.cwnd / 8,
        };
        window.cwnd = window.cwnd.min(reduced).max(MIN_SSTHRESH);
        Decision::Exit(ExitReason::Delay)
    }

    fn increase(&self, acked: Segments, _: &Window) -> Segments {
        if self.resting { 0 } else { acked }
    }

    fn repeats(&self) -> bool {
        true
    }
}
