//! Dividing the runs that are left among the tasks of a job, and submitting it.

use std::collections::{BTreeMap, BTreeSet};
use std::ffi::OsString;
use std::path::Path;
use std::sync::atomic::{AtomicBool, Ordering};

use super::array::Array;
use super::client::{self, Submission, TaskStatus};
use super::follow::{FollowedJob, follow, how_to_go_on};
use super::job::{Order, SlurmJob, Workplace};
use super::options::SbatchOptions;
use crate::error::{Context, Error, Result};
use crate::executor::Executor;
use crate::names::slug;
use crate::report::{count, write_atomically};
use crate::results::changed_inputs;
use crate::suite::Batch;

/// Without `--array`, a command's jobs have this many tasks together. Clusters often allow a user
/// no more than 50 queued jobs.
const USUAL_TASKS: u32 = 32;

/// The nodes that do a command's runs.
pub struct Cluster<'a> {
    pub options: &'a SbatchOptions,
    pub executors: &'a [Box<dyn Executor>],
    pub cancel: &'a AtomicBool,
    /// The arguments of testbed for a task that works in the given folder.
    pub task_arguments: fn(&Path) -> Vec<OsString>,
    /// Tells the user how the jobs go.
    pub announce: fn(&str),
}

impl Cluster<'_> {
    /// Has the nodes do every run that the batches' folders lack, as one job for each folder.
    pub fn carry_out(&self, batches: &[Batch]) -> Result<()> {
        let outcome = self.finish_earlier(batches).and_then(|()| self.do_the_rest(batches));
        for batch in batches {
            batch.copy_twins(self.executors)?;
        }
        outcome
    }

    /// Waits for the jobs that an earlier command has left.
    fn finish_earlier(&self, batches: &[Batch]) -> Result<()> {
        let mut jobs = Vec::new();
        for batch in batches {
            let Some(job) = SlurmJob::of(batch.folder())? else { continue };
            let statuses = statuses(&job)?;
            if statuses.iter().any(TaskStatus::has_future) {
                (self.announce)(&format!(
                    "waiting for Slurm job {}, which keeps the options that it was submitted with",
                    job.id.number
                ));
            }
            jobs.push(FollowedJob::adopt(batch, job, &statuses)?);
        }
        if jobs.is_empty() {
            return Ok(());
        }
        follow(&mut jobs, self.cancel)?;
        for batch in batches {
            check_unchanged(batch)?;
        }
        Ok(())
    }

    /// Submits a job for each batch that still lacks runs, and waits for those jobs.
    fn do_the_rest(&self, batches: &[Batch]) -> Result<()> {
        let usual_tasks = (USUAL_TASKS / batches.len() as u32).max(1);
        let mut jobs = Vec::new();
        for batch in batches {
            let blocks = batch.missing_blocks(self.executors);
            if blocks.is_empty() {
                let folder = batch.folder().display();
                (self.announce)(&format!("nothing to submit: {folder} has all its runs"));
            } else if self.cancel.load(Ordering::Relaxed) && jobs.is_empty() {
                return Err(Error::failed("interrupted before a job was submitted"));
            } else {
                let job = self.submit(batch, blocks, usual_tasks).inspect_err(|_| {
                    if !jobs.is_empty() {
                        (self.announce)(&format!("note: {}", how_to_go_on(&jobs)));
                    }
                })?;
                jobs.push(FollowedJob::new(batch, job)?);
            }
        }
        follow(&mut jobs, self.cancel)?;
        for batch in batches {
            if let Some(change) = batch.change()? {
                (self.announce)(&format!(
                    "warning: the runs may be unlike, since a file changed while they were under \
                     way or differs between the machines: {change}"
                ));
            }
        }
        Ok(())
    }

    /// Submits a job for `blocks`, which are groups of run IDs that must stay on one machine. The
    /// blocks are dealt out to the tasks in turn.
    fn submit(
        &self,
        batch: &Batch,
        blocks: Vec<Vec<String>>,
        usual_tasks: u32,
    ) -> Result<SlurmJob> {
        let array = self.array(blocks.len(), usual_tasks)?;
        let size = count(blocks.iter().map(Vec::len).sum(), "run");
        let mut runs: BTreeMap<u32, BTreeSet<String>> = BTreeMap::new();
        for (&index, block) in array.indices.iter().cycle().zip(blocks) {
            runs.entry(index).or_default().extend(block);
        }
        let suite = batch.suite();
        let reruns = Vec::from_iter(suite.reruns.clone());
        let order = Order { repetitions: suite.repetitions, reruns, runs };
        let workplace = Workplace::create(batch.folder(), &order)?;

        // These options go into the script, so that the user's own options and variables can
        // override them.
        let script = workplace.0.join("job.sh");
        let name = slug(&suite.name.replace(' ', "-"));
        let text = format!("#!/bin/sh\n#SBATCH --job-name={name} --requeue\nexec \"$@\"\n");
        write_atomically(&script, text.as_bytes())?;
        let binary = std::env::current_exe().or_machine("cannot find testbed's own binary")?;
        let submission = Submission {
            script: &script,
            arguments: [vec![binary.into()], (self.task_arguments)(&workplace.0)].concat(),
            array: &array,
            logs: workplace.logs(),
            user_options: &self.options.words,
        };
        let (id, remarks) = submission.submit().inspect_err(|_| workplace.remove())?;
        let job = SlurmJob { id, workplace };
        job.save()
            .map_err(|error| error.help(format!("end the job with `{}`", job.id.scancel())))?;
        for remark in remarks.lines() {
            (self.announce)(remark);
        }
        let tasks = count(array.indices.len(), "task");
        (self.announce)(&format!("submitted Slurm job {}: {size} in {tasks}", job.id.number));
        Ok(job)
    }

    /// The array of tasks for this number of blocks. The user may choose it with `--array` or
    /// `$SBATCH_ARRAY_INX`. It is cut short so that no task is left without a block.
    fn array(&self, blocks: usize, usual_tasks: u32) -> Result<Array> {
        let variable = std::env::var("SBATCH_ARRAY_INX");
        let mut array = match (&self.options.array, variable) {
            (Some(array), _) => array.clone(),
            (None, Ok(text)) => text.parse::<Array>().or_input("SBATCH_ARRAY_INX")?,
            (None, Err(_)) => {
                Array::of_length(client::most_tasks().unwrap_or(usual_tasks).min(usual_tasks))
            }
        };
        if array.indices.is_empty() {
            return Err(Error::machine("this cluster allows no job arrays")
                .help("submit testbed without --slurm as an ordinary job"));
        }
        array.indices.truncate(blocks);
        Ok(array)
    }
}

fn statuses(job: &SlurmJob) -> Result<Vec<TaskStatus>> {
    job.id.tasks().map_err(|error| {
        error
            .during(format_args!("cannot tell whether Slurm job {} has ended", job.id.number))
            .help(format!(
                "try again where `squeue` answers, or give up its runs by removing {}",
                job.workplace.logs().display()
            ))
    })
}

/// Refuses a folder whose runs used files that have changed since. [`Batch::open`] checks this too,
/// but cannot see the runs that are gathered after it.
fn check_unchanged(batch: &Batch) -> Result<()> {
    match batch.change()? {
        Some(change) => Err(changed_inputs(batch.folder(), &change)),
        None => Ok(()),
    }
}

/// Refuses a result folder for which a job may still do runs.
pub fn check_idle(folder: &Path) -> Result<()> {
    let Some(job) = SlurmJob::of(folder)? else { return Ok(()) };
    if !statuses(&job)?.iter().any(TaskStatus::has_future) {
        return Ok(());
    }
    let number = job.id.number;
    let scancel = job.id.scancel();
    Err(Error::failed(format!("Slurm job {number} is doing the runs of {}", folder.display()))
        .help(format!("wait for it with --slurm and without --fresh, or end it with `{scancel}`")))
}

/// Gathers the runs that a job has left in the batch's folder, so that this machine can do the
/// rest.
pub fn take_over(batch: &Batch, cancel: &AtomicBool) -> Result<()> {
    let Some(job) = SlurmJob::of(batch.folder())? else { return Ok(()) };
    follow(&mut [FollowedJob::adopt(batch, job, &[])?], cancel)?;
    check_unchanged(batch)
}
