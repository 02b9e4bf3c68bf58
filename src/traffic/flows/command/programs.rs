//! What the commands of one run share: the monitor while they run, and its results afterwards.

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::Mutex;

use super::launch;
use super::logs::Logs;
use super::monitor::{Monitor, Observed};
use crate::error::Result;
use crate::plan::Run;
use crate::results::Finding;
use crate::sys::lock::lock;

pub struct Programs<'a> {
    /// The index of the run's first command, whose flow takes the samples for all commands.
    pub sampling_flow: Option<usize>,
    folder: &'a Path,
    /// Whether any command names a `user` to run as.
    has_user: bool,
    monitor: Mutex<Option<Monitor<'a>>>,
    results: Mutex<Results<'a>>,
}

/// What the monitor and the qlogs have shown. Each command takes its own part away.
#[derive(Default)]
struct Results<'a> {
    observed: BTreeMap<usize, Observed<'a>>,
    logs: Logs,
}

impl<'a> Programs<'a> {
    pub fn new(monitor: Monitor<'a>, run: &Run, folder: &'a Path) -> Self {
        Self {
            sampling_flow: run.flows.iter().position(|flow| flow.command().is_some()),
            folder,
            has_user: run.commands().any(|(_, command)| command.user.is_some()),
            monitor: Mutex::new(Some(monitor)),
            results: Mutex::default(),
        }
    }

    /// Does `work` with the monitor, which lasts until the first command is measured.
    pub fn with_monitor<T>(&self, work: impl FnOnce(&mut Monitor<'a>) -> T) -> T {
        work(lock(&self.monitor).as_mut().expect("nothing is measured while the commands run"))
    }

    /// Gives `measure` what a command exchanged, and the run's qlogs. Every command must have
    /// ended. The last command to be measured also gets the warning about the logs that none has
    /// used.
    pub fn measure(
        &self,
        flow: usize,
        measure: impl FnOnce(Observed<'a>, &mut Logs) -> Result<Vec<Finding>>,
    ) -> Result<Vec<Finding>> {
        let results = &mut *lock(&self.results);
        if let Some(monitor) = lock(&self.monitor).take() {
            let observed = monitor.finish()?;
            launch::tidy_up(self.folder, self.has_user);
            *results = Results { observed, logs: Logs::read(self.folder) };
        }
        let Some(observed) = results.observed.remove(&flow) else { return Ok(Vec::new()) };
        let mut findings = measure(observed, &mut results.logs)?;
        if results.observed.is_empty() {
            findings.extend(results.logs.unused());
        }
        Ok(findings)
    }
}
