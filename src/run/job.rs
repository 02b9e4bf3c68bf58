//! A run as it is handed to whatever carries it out.

use serde::{Deserialize, Serialize};

use crate::link::EngineChoice;
use crate::plan;
use crate::target::Target;
use crate::units::Date;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Job {
    #[serde(with = "plan::with_lists")]
    pub run: plan::Run,
    pub engine: EngineChoice,
    pub pcap: bool,
    pub target: Target,
    /// The day on which the guest's clock starts, if the run has commands.
    pub date: Option<Date>,
    /// Whether the run will be repeated if the self-check finds it disturbed. Such a run may be
    /// abandoned at the first disturbance.
    pub repeatable: bool,
}
