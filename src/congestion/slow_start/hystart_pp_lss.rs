//! The first HyStart++: draft-balasubramanian-tcpm-hystartplusplus-02, section 4.2.

use super::delay_increase::{self, RoundMinima, Threshold};
use crate::congestion::algorithm::{Algorithm, Build, Traits};
use crate::congestion::parameter::{MILLION, Parameter, ParameterKind, Values};
use crate::congestion::rules::{Decision, SlowStart};
use crate::congestion::window::{AckSample, MAX_WINDOW, SEGMENT, Segments, Window, whole};

pub const ALGORITHM: Algorithm = Algorithm {
    name: "hystart++-lss",
    summary: "A rise in the RTT starts Limited Slow Start, which lasts until congestion",
    source: "draft-balasubramanian-tcpm-hystartplusplus-02",
    parameters: &[
        delay_increase::MIN_RTT_THRESH,
        delay_increase::MAX_RTT_THRESH,
        delay_increase::MIN_RTT_DIVISOR,
        delay_increase::N_RTT_SAMPLE,
        delay_increase::LOW_WINDOW,
        Parameter {
            name: "lss_divisor",
            kind: ParameterKind::Number { min: 0.001, max: 0.5 },
            default: "0.25",
            meaning: "share of ssthresh that a limited round adds",
        },
        Parameter {
            name: "ack_limit",
            kind: ParameterKind::Count { min: 1, max: MAX_WINDOW },
            default: "1",
            meaning: "most segments that an ACK adds in slow start",
        },
    ],
    ordered_pairs: delay_increase::ORDERED_PAIRS,
    traits: Traits::NONE,
    build: Build::SlowStart {
        rust: |values| Box::new(HyStartLss::new(values)),
        twin: Some("hystart_pp_lss"),
    },
};

#[derive(Debug, Default)]
struct HyStartLss {
    threshold: Threshold,
    low_window: u64,
    /// The draft's LSS_DIVISOR, in millionths. In spite of its name, it is a factor.
    lss_millionths: u64,
    ack_limit: Segments,

    minima: RoundMinima,
    limited: bool,
}

impl HyStartLss {
    fn new(values: &Values) -> Self {
        Self {
            threshold: Threshold::new(values),
            low_window: values.get("low_window"),
            lss_millionths: values.get("lss_divisor"),
            ack_limit: values.get("ack_limit") * SEGMENT,
            ..Self::default()
        }
    }
}

impl SlowStart for HyStartLss {
    fn observe(&mut self, sample: &AckSample, window: &mut Window) -> Decision {
        if self.limited {
            return Decision::Stay;
        }
        self.minima.update(sample);
        self.limited =
            whole(window.cwnd) >= self.low_window && self.minima.risen(&self.threshold).is_some();
        if self.limited { Decision::RaceAvoidance } else { Decision::Stay }
    }

    fn increase(&self, acked: Segments, window: &Window) -> Segments {
        if !self.limited {
            return acked.min(self.ack_limit);
        }
        // N / K with K = cwnd / (LSS_DIVISOR * ssthresh), in an order that cannot overflow.
        acked / whole(window.cwnd) * whole(window.ssthresh) / MILLION * self.lss_millionths
    }
}
