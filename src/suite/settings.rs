//! What the command line says about all experiments.

use std::collections::BTreeSet;
use std::sync::Arc;

use super::Shard;
use crate::link::EngineChoice;
use crate::results::{Existing, Observed};
use crate::units::Date;

/// This machine's role in doing a suite.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Site {
    /// This machine does the runs.
    Local,
    /// This machine is a cluster's login node, and gathers the runs that the other nodes do.
    Login,
    /// This machine is one of a cluster's nodes, and does the runs with these IDs.
    Node(Arc<BTreeSet<String>>),
}

#[derive(Clone, Debug)]
pub struct Settings {
    pub engine: EngineChoice,
    pub pcap: bool,
    pub shard: Option<Shard>,
    pub site: Site,
    pub existing: Existing,
    /// Whether the runs go on even if all of them fail alike.
    pub allow_invalid: bool,
    /// How many runs go side by side. `None` leaves that to the self-check.
    pub jobs: Option<usize>,
    /// The command line, as reports show it.
    pub command: Vec<String>,
    /// The options of the command line that decide the results.
    pub options: Vec<String>,
    /// How often `--until-clear` may check the verdicts; see [`crate::results::Manifest::looks`].
    pub looks: u32,
    /// The real transfer to which the path was fitted, if it was.
    pub observed: Option<Observed>,
    /// The day on which a guest's clock starts, if the user has chosen it.
    pub date: Option<Date>,
}
