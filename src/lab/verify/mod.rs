//! Measuring a lab against what was asked for.

mod rate;
mod reach;

use serde::{Deserialize, Serialize};

use super::Lab;
use crate::error::Result;
use crate::plan::Network;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Verification {
    /// Round trips between pairs of hosts, in milliseconds.
    pub paths: Vec<Check>,
    /// Directions of links, in Mbit/s.
    pub rates: Vec<Check>,
    /// What was left out, to keep the time reasonable.
    pub notes: Vec<String>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Check {
    pub name: String,
    pub expected: f64,
    pub measured: Option<f64>,
    pub outcome: Outcome,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Outcome {
    Ok,
    Wrong,
    Unreachable,
    /// It cannot be measured, for this reason.
    Skipped(String),
}

/// Measures the lab's round trips and rates. `network` is the lab's own, with any changes made
/// since it was built.
pub fn verify(lab: &Lab, network: &Network) -> Result<Verification> {
    let mut notes = Vec::new();
    let paths = reach::check(lab, network, &mut notes)?;
    let rates = rate::check(lab, network, &mut notes)?;
    Ok(Verification { paths, rates, notes })
}
