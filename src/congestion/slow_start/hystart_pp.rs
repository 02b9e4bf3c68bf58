//! HyStart++: RFC 9406, section 4.2.

use super::delay_increase::{self, RoundMinima, Threshold};
use crate::congestion::algorithm::{Algorithm, Build, Traits};
use crate::congestion::parameter::{Parameter, ParameterKind, Values};
use crate::congestion::rules::{Decision, SlowStart};
use crate::congestion::window::{AckSample, MAX_WINDOW, SEGMENT, Segments, Window};
use crate::congestion::{ExitReason, Phase};

pub const ALGORITHM: Algorithm = Algorithm {
    name: "hystart++",
    summary: "A rise in the RTT starts conservative rounds, which end or resume slow start",
    source: "RFC 9406",
    parameters: &[
        delay_increase::MIN_RTT_THRESH,
        delay_increase::MAX_RTT_THRESH,
        delay_increase::MIN_RTT_DIVISOR,
        delay_increase::N_RTT_SAMPLE,
        Parameter {
            name: "css_growth_divisor",
            kind: ParameterKind::Count { min: 2, max: 1000 },
            default: "4",
            meaning: "how many times slower the conservative phase grows",
        },
        Parameter {
            name: "css_rounds",
            kind: ParameterKind::Count { min: 1, max: 1000 },
            default: "5",
            meaning: "conservative rounds that end slow start",
        },
        Parameter {
            name: "ack_limit",
            kind: ParameterKind::Count { min: 1, max: MAX_WINDOW },
            default: "8",
            meaning: "L: most segments that an ACK counts for, unless paced",
        },
    ],
    ordered_pairs: delay_increase::ORDERED_PAIRS,
    traits: Traits::NONE,
    build: Build::SlowStart {
        rust: |values| Box::new(HyStartPlusPlus::new(values)),
        twin: Some("hystart_pp"),
    },
};

#[derive(Debug, Default)]
struct HyStartPlusPlus {
    threshold: Threshold,
    css_growth_divisor: u64,
    css_rounds: u64,
    ack_limit: Segments,

    minima: RoundMinima,
    /// The RTT that began Conservative Slow Start, for as long as that lasts.
    baseline_us: Option<u64>,
    /// The rounds of Conservative Slow Start that are over.
    rounds_done: u64,
}

impl HyStartPlusPlus {
    fn new(values: &Values) -> Self {
        Self {
            threshold: Threshold::new(values),
            css_growth_divisor: values.get("css_growth_divisor"),
            css_rounds: values.get("css_rounds"),
            ack_limit: values.get("ack_limit") * SEGMENT,
            ..Self::default()
        }
    }
}

impl SlowStart for HyStartPlusPlus {
    fn observe(&mut self, sample: &AckSample, _: &mut Window) -> Decision {
        let new_round = self.minima.update(sample);
        let Some(baseline_us) = self.baseline_us else {
            self.baseline_us = self.minima.risen(&self.threshold);
            self.rounds_done = 0;
            if self.baseline_us.is_some() {
                return Decision::Enter(Phase::Conservative);
            }
            return Decision::Stay;
        };
        self.rounds_done += u64::from(new_round);
        if self.rounds_done >= self.css_rounds {
            Decision::Exit(ExitReason::Delay)
        } else if self.minima.current(&self.threshold).is_some_and(|rtt_us| rtt_us < baseline_us) {
            self.baseline_us = None;
            Decision::Enter(Phase::SlowStart)
        } else {
            Decision::Stay
        }
    }

    fn increase(&self, acked: Segments, window: &Window) -> Segments {
        let counted = if window.paced { acked } else { acked.min(self.ack_limit) };
        if self.baseline_us.is_some() { counted / self.css_growth_divisor } else { counted }
    }
}
