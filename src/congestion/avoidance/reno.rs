//! Reno, with the byte counting that RFC 5681 recommends in section 3.1.

use crate::congestion::algorithm::{Algorithm, Build, Traits};
use crate::congestion::parameter::{Kind, Parameter};
use crate::congestion::rules::Avoidance;
use crate::congestion::window::{SEGMENT, Sample, Segments, Window, whole};

pub const ALGORITHM: Algorithm = Algorithm {
    name: "reno",
    summary: "Adds a segment each round, and halves the window on congestion",
    source: "RFC 5681",
    parameters: &[Parameter {
        name: "halve_again",
        kind: Kind::FLAG,
        default: "false",
        meaning: "halve again if fast recovery times out, as ns-2 does",
    }],
    ordered: &[],
    traits: Traits::NONE,
    build: Build::Cc(|values| {
        Box::new(Reno { halve_again: values.flag("halve_again"), credit: 0 })
    }),
};

#[derive(Debug, Default)]
pub struct Reno {
    halve_again: bool,
    /// The segments acknowledged since the window last grew.
    credit: Segments,
}

impl Avoidance for Reno {
    fn grow(&mut self, _: &Sample, acked: Segments, window: &mut Window) {
        let price = whole(window.cwnd) * SEGMENT;
        self.credit += acked;
        window.cwnd += self.credit / price * SEGMENT;
        self.credit %= price;
    }

    fn reduce(&mut self, cwnd: Segments) -> Segments {
        self.credit = 0;
        cwnd / 2
    }

    fn reduces_again(&self) -> bool {
        self.halve_again
    }
}
