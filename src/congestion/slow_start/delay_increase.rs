//! The delay-increase signal that the HyStart family shares: RFC 9406, sections 4.2 and 4.3.

use crate::congestion::parameter::{Parameter, ParameterKind, Values};
use crate::congestion::window::{AckSample, MAX_WINDOW, Round, keep_least};

pub const MIN_RTT_THRESH: Parameter = Parameter {
    name: "min_rtt_thresh",
    kind: ParameterKind::DELAY,
    default: "4ms",
    meaning: "lower bound on the rise in RTT that counts",
};
pub const MAX_RTT_THRESH: Parameter = Parameter {
    name: "max_rtt_thresh",
    kind: ParameterKind::DELAY,
    default: "16ms",
    meaning: "upper bound on the rise in RTT that is needed",
};
pub const MIN_RTT_DIVISOR: Parameter = Parameter {
    name: "min_rtt_divisor",
    kind: ParameterKind::Count { min: 1, max: 1000 },
    default: "8",
    meaning: "the RTT over this is the rise that is needed",
};
pub const N_RTT_SAMPLE: Parameter = Parameter {
    name: "n_rtt_sample",
    kind: ParameterKind::Count { min: 1, max: MAX_WINDOW },
    default: "8",
    meaning: "RTT samples that a round needs before it is judged",
};
pub const LOW_WINDOW: Parameter = Parameter {
    name: "low_window",
    kind: ParameterKind::Count { min: 1, max: MAX_WINDOW },
    default: "16",
    meaning: "window at which detection begins, in segments",
};
pub const ORDERED_PAIRS: &[(&str, &str)] = &[(MIN_RTT_THRESH.name, MAX_RTT_THRESH.name)];

/// How far the RTT must rise to count, and how many samples a round needs.
#[derive(Debug, Default)]
pub struct Threshold {
    min_us: u64,
    max_us: u64,
    divisor: u64,
    pub samples: u64,
}

impl Threshold {
    pub fn new(values: &Values) -> Self {
        Self {
            min_us: values.get(MIN_RTT_THRESH.name),
            max_us: values.get(MAX_RTT_THRESH.name),
            divisor: values.get(MIN_RTT_DIVISOR.name),
            samples: values.get(N_RTT_SAMPLE.name),
        }
    }

    /// The RTT that counts as a rise from `rtt_us`.
    pub fn above(&self, rtt_us: u64) -> u64 {
        rtt_us + (rtt_us / self.divisor).clamp(self.min_us, self.max_us)
    }
}

/// The least RTT of this round and of the one before.
#[derive(Debug, Default)]
pub struct RoundMinima {
    round: Round,
    last_us: Option<u64>,
    current_us: Option<u64>,
    samples: u64,
}

impl RoundMinima {
    /// Takes in an ACK's RTT, and returns whether the ACK began a round.
    pub fn update(&mut self, sample: &AckSample) -> bool {
        let begins = self.round.begins(sample);
        if begins {
            self.last_us = self.current_us.take();
            self.samples = 0;
        }
        if let Some(rtt_us) = sample.rtt_us {
            keep_least(&mut self.current_us, rtt_us);
            self.samples += 1;
        }
        begins
    }

    /// This round's minimum, once there are enough samples to trust it.
    pub fn current(&self, threshold: &Threshold) -> Option<u64> {
        if self.samples >= threshold.samples { self.current_us } else { None }
    }

    /// This round's minimum, if it has risen from the last round's.
    pub fn risen(&self, threshold: &Threshold) -> Option<u64> {
        let risen_us = threshold.above(self.last_us?);
        self.current(threshold).filter(|&current_us| current_us >= risen_us)
    }
}
