//! Reno, with the byte counting that RFC 5681 recommends in section 3.1.

use crate::congestion::algorithm::{Algorithm, Build, Traits};
use crate::congestion::parameter::{Parameter, ParameterKind};
use crate::congestion::rules::Avoidance;
use crate::congestion::window::{AckSample, SEGMENT, Segments, Window, whole};

pub const ALGORITHM: Algorithm = Algorithm {
    name: "reno",
    summary: "Adds a segment each round, and halves the window on congestion",
    source: "RFC 5681",
    parameters: &[Parameter {
        name: "halve_again",
        kind: ParameterKind::FLAG,
        default: "false",
        meaning: "halve again if fast recovery times out, as ns-2 does",
    }],
    ordered_pairs: &[],
    traits: Traits::NONE,
    build: Build::Cc(|values| {
        Box::new(Reno { halve_again: values.flag("halve_again"), acked_since_growth: 0 })
    }),
};

#[derive(Debug, Default)]
pub struct Reno {
    halve_again: bool,
    /// The segments acknowledged since the window last grew.
    acked_since_growth: Segments,
}

impl Avoidance for Reno {
    fn grow(&mut self, _: &AckSample, acked: Segments, window: &mut Window) {
        // Add one segment for each whole window that is acknowledged. `Segments` is a fixed-point
        // number, in which `SEGMENT` stands for 1.
        let whole_window = whole(window.cwnd) * SEGMENT;
        self.acked_since_growth += acked;
        window.cwnd += self.acked_since_growth / whole_window * SEGMENT;
        self.acked_since_growth %= whole_window;
    }

    fn reduce(&mut self, cwnd: Segments) -> Segments {
        self.acked_since_growth = 0;
        cwnd / 2
    }

    fn reduces_again(&self) -> bool {
        self.halve_again
    }
}
