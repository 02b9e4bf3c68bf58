//! Reno, with the byte counting that RFC 5681 recommends in section 3.1.

use super::Avoidance;
use crate::congestion::registry::{Algorithm, Build};
use crate::congestion::window::{SEGMENT, Sample, Segments, Window, whole};

pub const ALGORITHM: Algorithm = Algorithm {
    name: "reno",
    summary: "Adds a segment each round, and halves the window on congestion",
    source: "RFC 5681",
    parameters: &[],
    ordered: &[],
    build: Build::Cc(|_| Box::new(Reno::default())),
};

#[derive(Debug, Default)]
pub struct Reno {
    /// Acknowledged since the window last grew.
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
}
