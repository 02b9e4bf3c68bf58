//! Waiting for jobs, and gathering their runs as they finish.
//!
//! The loop in [`follow`] asks squeue for the state of each task, and copies the finished runs from
//! the tasks' folders into the result folder. A job may be one that an earlier command submitted.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use super::client::TaskStatus;
use super::job::SlurmJob;
use crate::error::{Error, Result};
use crate::report::count;
use crate::results::SLURM;
use crate::suite::{Batch, Progress, last_lines};

/// The first pause between two calls of squeue. It grows with the wait, to spare a controller that
/// many users share.
const SHORTEST_PAUSE: Duration = Duration::from_millis(250);
const LONGEST_PAUSE: Duration = Duration::from_secs(30);
/// How long squeue may keep failing, as it does while a controller restarts.
const LONGEST_OUTAGE: Duration = Duration::from_secs(120);
/// How long the runs of a task that has succeeded may take to appear here. NFS caches for up to a
/// minute.
const LONGEST_LAG: Duration = Duration::from_secs(70);

/// A job, and what is known of its tasks.
pub struct FollowedJob<'a> {
    batch: &'a Batch,
    job: SlurmJob,
    tasks: BTreeMap<u32, FollowedTask>,
    /// The number of runs that the job was given.
    runs: usize,
    /// The tasks that had not ended when Slurm was last asked.
    queued: Vec<TaskStatus>,
    /// When the job was first seen to have ended.
    ended: Option<Instant>,
}

struct FollowedTask {
    /// The task's runs that the result folder lacks.
    missing_runs: BTreeSet<String>,
    /// The state in which the task ended, if Slurm has told.
    end_state: Option<String>,
    /// Whether this command fails if the task does. That is not so for a task that had ended before
    /// the command began: a new job does the runs that it left.
    is_watched: bool,
}

impl<'a> FollowedJob<'a> {
    /// Follows a job that this command has just submitted.
    pub fn new(batch: &'a Batch, job: SlurmJob) -> Result<Self> {
        let order = job.workplace.order().map_err(|error| {
            let scancel = job.id.scancel();
            let folder = job.workplace.logs().display();
            error.help(format!("end the job with `{scancel}`, and remove {folder}"))
        })?;
        let runs = order.runs.values().map(BTreeSet::len).sum();
        let task = |(index, missing_runs)| {
            (index, FollowedTask { missing_runs, end_state: None, is_watched: true })
        };
        let tasks = order.runs.into_iter().map(task).collect();
        Ok(Self { batch, job, tasks, runs, queued: Vec::new(), ended: None })
    }

    /// Follows the job of an earlier command, whose tasks are now as `statuses` say.
    pub fn adopt(batch: &'a Batch, job: SlurmJob, statuses: &[TaskStatus]) -> Result<Self> {
        let mut followed = Self::new(batch, job)?;
        for (&index, task) in &mut followed.tasks {
            task.is_watched = statuses.iter().any(|it| it.index == Some(index) && it.has_future());
        }
        Ok(followed)
    }

    fn ask_slurm(&mut self, progress: &Progress) -> Result<()> {
        let (ended, queued) = self.job.id.tasks()?.into_iter().partition(TaskStatus::has_ended);
        self.queued = queued;
        for TaskStatus { index, state, .. } in ended {
            let Some(index) = index else { continue };
            let Some(task) = self.tasks.get_mut(&index) else { continue };
            let is_new_failure =
                task.is_watched && task.end_state.is_none() && state != "COMPLETED";
            // The user is warned only if the wait goes on. Otherwise `check_complete` reports it.
            if is_new_failure && self.queued.iter().any(TaskStatus::has_future) {
                let number = self.job.id.number;
                progress.say(format_args!("warning: task {number}_{index} ended as {state}"));
            }
            task.end_state = Some(state);
        }
        if self.queued.is_empty() {
            self.ended.get_or_insert_with(Instant::now);
        } else {
            self.ended = None;
        }
        Ok(())
    }

    fn gather(&mut self, progress: &Progress) -> Result<()> {
        for (&index, task) in
            self.tasks.iter_mut().filter(|(_, task)| !task.missing_runs.is_empty())
        {
            self.batch.gather(&self.job.workplace.part(index), &mut task.missing_runs, progress)?;
        }
        Ok(())
    }

    /// Whether the job has ended, and the runs of its completed tasks have appeared or are overdue.
    fn is_over(&self) -> bool {
        let Some(ended) = self.ended else { return false };
        let lags = |task: &FollowedTask| {
            task.end_state.as_deref() == Some("COMPLETED") && !task.missing_runs.is_empty()
        };
        !self.tasks.values().any(lags) || ended.elapsed() > LONGEST_LAG
    }

    fn runs_done(&self) -> usize {
        self.runs - self.tasks.values().map(|task| task.missing_runs.len()).sum::<usize>()
    }

    /// Fails if all that is left of the job would wait for ever.
    fn check_can_start(&self) -> Result<()> {
        if self.queued.is_empty() || !self.queued.iter().all(TaskStatus::cannot_start) {
            return Ok(());
        }
        let id = &self.job.id;
        let reason = &self.queued[0].reason;
        Err(Error::input(format!("Slurm will not start job {}: {reason}", id.number)).help(
            format!(
                "end it with `{}`, and give --slurm options that the cluster allows",
                id.scancel()
            ),
        ))
    }

    /// Fails if a task that this command has watched has left runs undone.
    fn check_complete(&self) -> Result<()> {
        let mut failed = Vec::from_iter(self.tasks.iter());
        failed.retain(|(_, task)| task.is_watched && !task.missing_runs.is_empty());
        // The message describes one task. One that was cancelled, or whose end is unknown, says
        // least about the cause, so those go last.
        failed
            .sort_by_key(|(_, task)| matches!(task.end_state.as_deref(), None | Some("CANCELLED")));
        let Some(&(&index, task)) = failed.first() else { return Ok(()) };

        let left = count(failed.iter().map(|(_, task)| task.missing_runs.len()).sum(), "run");
        let tasks = count(failed.len(), "task");
        let number = self.job.id.number;
        let mut message = format!("{tasks} of Slurm job {number} left {left} undone");
        if let Some(state) = &task.end_state {
            message += &format!("; task {number}_{index} ended as {state}");
        }
        let log = self.batch.folder().join(SLURM).join(self.job.id.log_name(index));
        let lines = last_lines(&log).unwrap_or_default();
        if !lines.is_empty() {
            message += &format!("\n  {} ends:\n  | {}", log.display(), lines.join("\n  | "));
        }
        let advice = match task.end_state.as_deref() {
            Some("TIMEOUT") => "; --slurm=--time=MINUTES gives a task longer",
            Some("OUT_OF_MEMORY") => "; --slurm=--mem=SIZE gives a task more memory",
            Some("FAILED") if lines.is_empty() => {
                "; the task left no log, so check that the nodes can write to this folder"
            }
            _ => "",
        };
        Err(Error::failed(message)
            .help(format!("finished runs are kept, and the same command does the rest{advice}")))
    }
}

/// Returns once the jobs have ended and their runs are in the result folders. Setting `cancel` ends
/// the wait, and leaves the jobs alone.
pub fn follow(jobs: &mut [FollowedJob<'_>], cancel: &AtomicBool) -> Result<()> {
    let mut progress = Progress::new(jobs.iter().map(|job| job.runs).sum());
    let began = Instant::now();
    let mut failing_since = None;
    loop {
        // Slurm is asked before the runs are gathered. In the other order, a task could store a
        // last run and end between the two steps, and that run would be missed.
        let answer = jobs.iter_mut().try_for_each(|job| job.ask_slurm(&progress));
        for job in &mut *jobs {
            job.gather(&progress)?;
        }
        match answer {
            Ok(()) => failing_since = None,
            Err(error) => match failing_since {
                None => {
                    progress.say(format_args!("warning: {error}"));
                    failing_since = Some(Instant::now());
                }
                Some(since) if since.elapsed() > LONGEST_OUTAGE => {
                    return Err(error.help(how_to_go_on(jobs)));
                }
                Some(_) => {}
            },
        }
        if jobs.iter().all(FollowedJob::is_over) {
            break;
        }
        if cancel.load(Ordering::Relaxed) {
            let done = count(jobs.iter().map(FollowedJob::runs_done).sum(), "run");
            return Err(Error::failed(format!("interrupted after {done}")).help(how_to_go_on(jobs)));
        }
        for job in &*jobs {
            job.check_can_start()?;
        }
        let pause = (began.elapsed() / 10).clamp(SHORTEST_PAUSE, LONGEST_PAUSE);
        show_for(pause, jobs, &mut progress, cancel);
    }
    let mut outcome = Ok(());
    for followed in &*jobs {
        let completeness = followed.check_complete();
        // Closing a job removes its record. An incomplete job keeps it, so that the next command
        // looks once more for runs that were slow to appear. But if the folder has no runs at all,
        // the job is closed, which leaves the folder free for another experiment.
        if completeness.is_ok() || !followed.batch.has_runs() {
            followed.job.close()?;
        }
        outcome = outcome.and(completeness);
    }
    outcome
}

/// Waits for the length of `pause`, and keeps the progress bar moving meanwhile.
fn show_for(
    pause: Duration,
    jobs: &[FollowedJob<'_>],
    progress: &mut Progress,
    cancel: &AtomicBool,
) {
    const TICK: Duration = Duration::from_millis(100);
    let queued = jobs.iter().flat_map(|job| &job.queued);
    let (waiting, running): (Vec<&TaskStatus>, Vec<&TaskStatus>) =
        queued.partition(|it| it.is_pending());
    let mut state = format!(", {} running", count(running.len(), "task"));
    if let Some(first) = waiting.first() {
        state += &format!(", {} waiting ({})", waiting.len(), first.reason);
    }
    let done = jobs.iter().map(FollowedJob::runs_done).sum();
    let until = Instant::now() + pause;
    while Instant::now() < until && !cancel.load(Ordering::Relaxed) {
        progress.show(done, state.clone());
        std::thread::sleep(TICK);
    }
}

/// The advice for a user whose command ends while its jobs do not.
pub fn how_to_go_on(jobs: &[FollowedJob<'_>]) -> String {
    let unfinished = jobs.iter().filter(|followed| !followed.is_over());
    let commands = Vec::from_iter(unfinished.map(|followed| followed.job.id.scancel()));
    format!(
        "Slurm goes on, and the same command without --fresh gathers the runs; to cancel, use `{}`",
        commands.join("; ")
    )
}
