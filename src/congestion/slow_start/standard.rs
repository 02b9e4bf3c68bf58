//! Standard slow start, which counts acknowledged data as Linux does.

use crate::congestion::algorithm::{Algorithm, Build, Traits};
use crate::congestion::rules::SlowStart;

pub const ALGORITHM: Algorithm = Algorithm {
    name: "standard",
    summary: "Doubles the window each round until ssthresh or congestion",
    source: "RFC 5681, section 3.1",
    parameters: &[],
    ordered_pairs: &[],
    traits: Traits::NONE,
    build: Build::SlowStart { rust: |_| Box::new(Standard), twin: Some("standard") },
};

#[derive(Debug)]
pub struct Standard;

impl SlowStart for Standard {}
