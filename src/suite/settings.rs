//! What the command line says about all experiments.

use std::collections::BTreeSet;
use std::sync::Arc;

use super::Shard;
use crate::link::EngineChoice;
use crate::results::{Existing, Observed};
use crate::units::Date;

/// What this machine does of a suite.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Site {
    /// It does the runs.
    Local,
    /// It gathers the runs that a cluster's nodes do.
    Login,
    /// It is such a node, and does the runs with these IDs.
    Node(Arc<BTreeSet<String>>),
}

#[derive(Clone, Debug)]
pub struct Settings {
    pub engine: EngineChoice,
    pub pcap: bool,
    pub shard: Option<Shard>,
    pub site: Site,
    pub existing: Existing,
    /// The runs go on even if all of them fail alike.
    pub allow_invalid: bool,
    /// `None` leaves it to the self-check.
    pub jobs: Option<usize>,
    pub command: Vec<String>,
    /// Those of its options that decide the results.
    pub options: Vec<String>,
    /// See [`crate::results::Manifest::looks`].
    pub looks: u32,
    pub observed: Option<Observed>,
    /// The day on which a guest's clock starts, if the user has chosen it.
    pub date: Option<Date>,
}
