//! A run as it is handed to whatever carries it out.

use std::path::Path;
use std::sync::atomic::AtomicBool;

use serde::{Deserialize, Serialize};

use crate::error::Result;
use crate::link::EngineChoice;
use crate::plan;
use crate::results::Clock;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Job {
    pub run: plan::Run,
    pub engine: EngineChoice,
    pub pcap: bool,
    pub clock: Clock,
    /// It will be repeated if it is disturbed, so it may end as soon as it is.
    pub repeatable: bool,
}

/// Somewhere to carry out runs: this machine, or a VM with one kernel.
pub trait Executor: Sync {
    /// The kernel's name in reports, or `None` for the machine's own.
    fn kernel(&self) -> Option<String>;

    fn clock(&self) -> Clock;

    /// Refuses, before anything runs, the jobs that could not be carried out.
    fn check(&self, _jobs: &mut dyn Iterator<Item = Job>) -> Result<()> {
        Ok(())
    }

    /// Carries out `job` once, leaving its summary and series in the empty folder `into`.
    /// Returns an error soon after `cancel` is set, with nothing left running.
    fn execute(&self, job: &Job, into: &Path, cancel: &AtomicBool) -> Result<()>;
}
