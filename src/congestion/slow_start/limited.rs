//! Limited Slow-Start: RFC 3742, section 2.

use crate::congestion::Phase;
use crate::congestion::algorithm::{Algorithm, Build, Traits};
use crate::congestion::parameter::{Parameter, ParameterKind};
use crate::congestion::rules::{Decision, SlowStart};
use crate::congestion::window::{AckSample, MAX_WINDOW, SEGMENT, Segments, Window, whole};

pub const ALGORITHM: Algorithm = Algorithm {
    name: "limited",
    summary: "Above max_ssthresh, grows by about half of max_ssthresh a round",
    source: "RFC 3742",
    parameters: &[Parameter {
        name: "max_ssthresh",
        kind: ParameterKind::Count { min: 2, max: MAX_WINDOW },
        default: "100",
        meaning: "window above which growth is limited, in segments",
    }],
    ordered_pairs: &[],
    traits: Traits::NONE,
    build: Build::SlowStart {
        rust: |values| Box::new(Limited { max_ssthresh: values.get("max_ssthresh") }),
        twin: Some("limited"),
    },
};

#[derive(Debug)]
struct Limited {
    max_ssthresh: u64,
}

impl SlowStart for Limited {
    fn observe(&mut self, _: &AckSample, window: &mut Window) -> Decision {
        if whole(window.cwnd) > self.max_ssthresh {
            Decision::Enter(Phase::Limited)
        } else {
            Decision::Stay
        }
    }

    fn increase(&self, acked: Segments, window: &Window) -> Segments {
        // The part of the ACK that takes the window just past `max_ssthresh` counts in full.
        let full = acked.min(((self.max_ssthresh + 1) * SEGMENT).saturating_sub(window.cwnd));
        // The rest counts 1/K, with K = int(cwnd / (max_ssthresh / 2)).
        let k = 2 * whole(window.cwnd + full) / self.max_ssthresh;
        full + (acked - full) / k.max(1)
    }

    fn repeats(&self) -> bool {
        true
    }
}
