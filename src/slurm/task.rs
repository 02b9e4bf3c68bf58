//! One task of a job array, on its node.

use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use super::job::Workplace;
use crate::error::{Context, Error, Result};
use crate::executor::{Executor, Parallelism};
use crate::plan::Suite;
use crate::results::{Existing, read_manifest};
use crate::run::environment;
use crate::suite::{self, Batch, Settings, Site};

pub struct ArrayTask {
    workplace: Workplace,
}

impl ArrayTask {
    pub fn new(workplace: &Path) -> Self {
        Self { workplace: Workplace(workplace.to_owned()) }
    }

    /// Whether the job is for this result folder. A command line may lead to several.
    pub fn is_for(&self, folder: &Path) -> bool {
        folder.canonicalize().is_ok_and(|folder| folder == self.workplace.results())
    }

    /// The error for a command line that no longer leads to what was submitted.
    pub fn outdated(&self) -> Error {
        Error::input(format!(
            "this node finds another experiment, kernel or testbed than the job for {} was \
             submitted with",
            self.workplace.results().display()
        ))
        .help("leave the files as they are until the job has ended, and let the nodes share them")
    }

    /// Does the task's runs. A task that Slurm has requeued skips those that it has finished.
    pub fn carry_out(
        &self,
        mut suite: Suite,
        executors: &[Box<dyn Executor>],
        settings: Settings,
        cancel: &AtomicBool,
    ) -> Result<()> {
        const INDEX: &str = "SLURM_ARRAY_TASK_ID";
        let index: u32 = std::env::var(INDEX).or_input(INDEX)?.parse::<u32>().or_input(INDEX)?;
        let mut order = self.workplace.order()?;
        let Some(runs) = order.runs.remove(&index) else {
            return Err(Error::input(format!("the job has no runs for task {index}")));
        };
        suite.repeat(order.repetitions)?;
        suite.reruns = order.reruns.into_iter().collect();

        let submitted = read_manifest(self.workplace.results())?;
        let settings = Settings {
            site: Site::Node(Arc::new(runs)),
            existing: Existing::Resume,
            date: submitted.date,
            jobs: settings.jobs.or_else(|| allotted_jobs(executors[0].as_ref())),
            ..settings
        };
        let folder = self.workplace.part(index);
        let batch = Batch::open(suite, &folder, executors, &settings)?;
        let part = read_manifest(&folder)?;
        // The task has read the files anew, and must have found what the job was submitted with.
        let has_kernel = |(label, hash)| submitted.kernel_sha256.get::<String>(label) == Some(hash);
        if part.inputs_sha256 != submitted.inputs_sha256
            || !part.kernel_sha256.iter().all(has_kernel)
        {
            return Err(self.outdated());
        }
        suite::carry_out(&[batch], executors, cancel)
    }
}

/// How many runs fit the processors that Slurm has allotted to the task. It is `None` if the task
/// sees no other processors anyway, since the usual number of runs is then right.
fn allotted_jobs(executor: &dyn Executor) -> Option<usize> {
    let allotted: usize = std::env::var("SLURM_CPUS_ON_NODE").ok()?.parse().ok()?;
    if allotted >= environment::cpus() {
        return None;
    }
    let processors_each = if executor.identity().target.has_real_clock() { 2 } else { 1 };
    let jobs = (allotted / processors_each).max(1);
    match executor.parallelism() {
        Parallelism::Fixed(most) => Some(jobs.min(most)),
        Parallelism::Adaptive => Some(jobs),
    }
}
