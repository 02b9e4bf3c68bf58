//! `manifest.json`: what a folder is meant to hold.

use indexmap::IndexMap;
use serde::{Deserialize, Serialize};

use crate::plan::{Expectation, NodeKind, Point};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Manifest {
    pub format: u32,
    pub name: String,
    pub description: Option<String>,
    /// Of everything that decides a run's result, but not of the number of repetitions.
    /// Folders with the same hash are shards or repeats of one suite.
    pub inputs_sha256: String,
    /// Each variant's name and its settings in one line.
    pub variants: IndexMap<String, String>,
    pub baseline: String,
    /// One empty point if nothing is swept.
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
    /// The command line that last wrote to the folder.
    pub command: Vec<String>,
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
