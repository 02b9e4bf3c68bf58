//! An experiment expanded into its runs.

use serde::{Deserialize, Serialize};

use super::Point;

/// A bound on a metric. It applies to every cell that it selects.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Expectation {
    pub flow: String,
    pub metric: String,
    /// `None` selects every variant, except the one that a relative bound refers to.
    pub variant: Option<String>,
    /// Selects the points that have all of these values.
    pub point: Point,
    pub test: Test,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Test {
    Below(Bound),
    Above(Bound),
    /// For `exit_reason`: the most common word.
    Is(String),
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Bound {
    Absolute(f64),
    /// A multiple of another variant's estimate at the same point; `None` is the baseline.
    Relative {
        factor: f64,
        variant: Option<String>,
    },
}
