//! `manifest.json`: what a folder is meant to hold.
//!
//! A variant is one of the things that are compared, and a point is one combination of the values
//! that a sweep lists. The folder is to have a run for each variant, point and repetition.

use indexmap::IndexMap;
use serde::{Deserialize, Serialize};

use super::recipe::Recipe;
use crate::metric::Metrics;
use crate::plan::{Expectation, NodeKind, OwnMetrics, Point};
use crate::units::Date;

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Manifest {
    pub format: u32,
    pub name: String,
    pub description: Option<String>,
    /// The hash of everything that decides a run's result, but not of the number of repetitions.
    /// Folders with the same hash are shards or repeats of one suite.
    pub inputs_sha256: String,
    /// Each variant's name and its settings in one line.
    pub variants: IndexMap<String, String>,
    pub baseline: String,
    /// The points of the sweep. There is one empty point if nothing is swept.
    pub points: Vec<Point>,
    pub repetitions: u32,
    pub seed: u64,
    /// The whole suite has a run for each kernel, point, variant and repetition. Empty when the
    /// runs use the kernel of whichever machine they are on.
    pub kernels: Vec<String>,
    /// The hash of each of those kernels' images.
    #[serde(default)]
    pub kernel_sha256: IndexMap<String, String>,
    pub flows: Vec<String>,
    /// The table's metrics, if the experiment chose them.
    pub columns: Vec<String>,
    pub expect: Vec<Expectation>,
    /// The network at the first point.
    pub topology: Diagram,
    /// The latest command line that asked for all of the repetitions.
    pub command: Vec<String>,
    /// Whether the points were drawn at random from ranges. A run whose repetition is beyond
    /// `repetitions` then checks one of the worst points again.
    #[serde(default)]
    pub explores: bool,
    /// The swept keys that affect only an algorithm or a module of the user's own. Points that
    /// differ in nothing else share their seeds.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub own_keys: Vec<String>,
    /// The most times that `--until-clear` may look at the verdicts to decide whether to go on. It
    /// is 0 without that option.
    #[serde(default)]
    pub looks: u32,
    /// The links that events change.
    #[serde(default)]
    pub changing_links: Vec<String>,
    /// The most by which a repetition moves the links' rates and delays, as a fraction.
    #[serde(default)]
    pub spread: f64,
    /// Rates, RTTs and shares leave out the time before this.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub warm_up_ms: Option<f64>,
    /// The day on which the guests' clocks start, if the experiment has commands and runs in
    /// guests.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub date: Option<Date>,
    /// The numbers that the commands report themselves, and whether higher or lower is better.
    #[serde(default, skip_serializing_if = "IndexMap::is_empty")]
    pub own_metrics: OwnMetrics,
    /// The links that differ between repetitions, through `draw` or random rates.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub drawn_links: Vec<String>,
    /// What it takes to run the experiment elsewhere. Early releases stored none.
    #[serde(default)]
    pub recipe: Option<Recipe>,
    /// The real transfer to which the path was fitted, if it was.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub observed: Option<Observed>,
}

/// A real transfer, such as one in a capture, to which an experiment's path was fitted.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Observed {
    /// The name of the file that showed the real transfer.
    pub file: String,
    /// The real transfer's metrics.
    pub real: Metrics,
    /// Whether `real` covers only a stretch of the transfer.
    pub is_part: bool,
    /// The sender that came nearest to the real transfer on the fitted path, and its metrics there.
    pub replay: Option<(String, Metrics)>,
    /// The values of which the file gives only a lower bound. If there are any, the topology is
    /// swept.
    pub bounds: Vec<String>,
    /// Sentences on how far the fit can be trusted.
    pub notes: Vec<String>,
}

impl Manifest {
    /// Whether each repetition has a path of its own.
    pub fn varies_path(&self) -> bool {
        self.spread > 0.0 || !self.drawn_links.is_empty()
    }
}

/// Enough of a network to draw it.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Diagram {
    pub nodes: IndexMap<String, NodeKind>,
    pub links: Vec<DiagramLink>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct DiagramLink {
    pub name: String,
    pub between: [String; 2],
    /// The settings in a few words, such as `40 Mbit/s, 50 ms, 166 packets`.
    pub label: String,
}
