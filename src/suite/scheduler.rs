//! Working through the runs of several experiments, side by side.
//!
//! Each attempt at a run has a thread of its own, and the throttle decides when the next may start.
//! An attempt is disturbed if the self-check finds that the machine was busy or stalled. On the
//! real clock, such an attempt is thrown away, and the run goes back to the head of the queue.

use std::collections::VecDeque;
use std::path::Path;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, mpsc};
use std::thread;
use std::time::{Duration, Instant, SystemTime};

use super::batch::{Batch, PlannedRun};
use super::progress::{Progress, Slowest, roughly, runs};
use super::throttle::{Throttle, expected_load};
use super::{failures, repeating, twins};
use crate::error::{Error, ErrorKind, Result};
use crate::executor::inputs::Accesses;
use crate::executor::{Executor, Parallelism, Supervision};
use crate::link::Engine;
use crate::results::{Finding, RunSummary, StoredRun};
use crate::run::{CPU_SHARE, Job, cause, environment};
use crate::sys::lock::lock;

/// The most attempts at one run. A run that is still disturbed at the last is kept, and marked.
const ATTEMPTS: u32 = 5;
/// The time between starts on the real clock, so that labs are not all built, and do not all start
/// up, at once.
const STAGGER: Duration = Duration::from_millis(40);
/// After this many failures in a row, the rest would most likely fail too.
const MOST_FAILURES: usize = 5;

struct Attempt<'a> {
    task: PlannedRun<'a>,
    /// Which attempt at the run this is, counting from 1.
    number: u32,
    /// The run's likely time on the real clock.
    length: Duration,
}

/// An attempt that is under way.
struct StartedAttempt<'a> {
    attempt: Attempt<'a>,
    /// The processors that the attempt is expected to keep busy.
    load: f64,
    /// The throttle's epoch when the attempt started.
    epoch: u32,
}

/// An attempt that has gone to its end.
struct FinishedAttempt {
    summary: RunSummary,
    /// The files that the attempt has found to differ from what the folder's other runs had.
    unsteady_files: Vec<String>,
}

/// Does every run that the batches' folders lack. Setting `cancel` stops it.
///
/// A run that fails does not stop the others, unless they would fail for the same reason.
pub fn carry_out(
    batches: &[Batch],
    executors: &[Box<dyn Executor>],
    cancel: &AtomicBool,
) -> Result<()> {
    let tasks: Vec<PlannedRun<'_>> =
        batches.iter().flat_map(|batch| batch.tasks(executors)).collect();
    let (tasks, copies) = twins::split(tasks);
    let planned = tasks.len();
    let waiting: VecDeque<_> = (tasks.into_iter().filter(|task| !task.batch.store.has(&task.id)))
        .map(|task| Attempt { length: task.batch.suite.estimate(&task.slot), task, number: 1 })
        .collect();
    let chosen = batches.first().and_then(|batch| batch.settings.jobs).map(Parallelism::Fixed);
    let throttle = match chosen.or(executors.first().map(|executor| executor.parallelism())) {
        Some(Parallelism::Fixed(jobs)) => Throttle::Fixed(jobs),
        Some(Parallelism::Adaptive) | None => Throttle::adaptive(environment::cpus()),
    };
    let mut scheduler = Scheduler {
        progress: Progress::new(waiting.len()),
        work: waiting.iter().map(|attempt| attempt.length).sum(),
        work_done: Duration::ZERO,
        waiting,
        throttle,
        running: 0,
        load: 0.0,
        done: 0,
        repeated: 0,
        failures: Vec::new(),
        failures_in_a_row: 0,
        fatal: None,
        given_up: None,
        executor_count: executors.len(),
    };
    scheduler.announce(planned);
    scheduler.drive(cancel);
    for task in &copies {
        twins::copy(task)?;
    }
    scheduler.verdict(cancel.load(Ordering::Relaxed))
}

struct Scheduler<'a> {
    waiting: VecDeque<Attempt<'a>>,
    throttle: Throttle,
    progress: Progress,
    running: usize,
    /// The processors that the attempts under way are expected to keep busy.
    load: f64,
    /// The likely time of all the runs on the real clock, one after another.
    work: Duration,
    /// The part of `work` that is done.
    work_done: Duration,
    done: usize,
    /// How many attempts were disturbed, and so made again.
    repeated: usize,
    failures: Vec<Error>,
    failures_in_a_row: usize,
    /// The error that stops all runs.
    fatal: Option<Error>,
    /// Why the rest of an experiment's runs were left out.
    given_up: Option<Error>,
    executor_count: usize,
}

impl<'a> Scheduler<'a> {
    /// Tells the user how many of the `planned` runs are left, and how long they will take.
    fn announce(&self, planned: usize) {
        let Some(first) = self.waiting.front() else {
            return self
                .progress
                .say(format_args!("nothing to do: the folder has all {}", runs(planned)));
        };
        let load = expected_load(&first.task.job().run);
        let width = self.throttle.width(load).min(self.waiting.len());
        let cost = |attempt: &Attempt<'_>| attempt.task.executor.cost(attempt.length, load);
        let work: Duration = self.waiting.iter().map(cost).sum();
        let kept = match planned - self.waiting.len() {
            0 => String::new(),
            kept => format!("{} done; next ", runs(kept)),
        };
        let count = runs(self.waiting.len());
        let time = roughly(work / width as u32);
        let about = if first.task.batch.suite.estimate_is_bound() { "up to" } else { "about" };
        self.progress.say(format_args!("{kept}{count}, {width} at a time, {about} {time}"));
    }

    /// Starts attempts as the throttle allows, and takes their results, until none is left.
    fn drive(&mut self, cancel: &AtomicBool) {
        let began = Instant::now();
        let (report, reports) = mpsc::channel();
        // Setting this stops the attempts that are under way.
        let abandon = AtomicBool::new(false);
        let mut next_start = began;
        // The attempts that are under way, the oldest first.
        let mut supervised: Vec<(Instant, Arc<Supervision<'_>>)> = Vec::new();
        // The job at the head of the queue, kept while it waits for room.
        let mut next: Option<(Attempt<'a>, Job)> = None;
        thread::scope(|scope| {
            loop {
                if cancel.load(Ordering::Relaxed) || self.fatal.is_some() {
                    abandon.store(true, Ordering::Relaxed);
                    next = None;
                    self.waiting.clear();
                }
                if next.is_none() {
                    next = self.waiting.pop_front().map(prepare);
                }
                if next.is_none() && self.running == 0 {
                    break;
                }
                let load = next.as_ref().map_or(0.0, |(_, job)| expected_load(&job.run));
                let has_room = self.throttle.admits(self.running, self.load, load)
                    && Instant::now() >= next_start;
                if has_room && let Some((attempt, job)) = next.take() {
                    self.running += 1;
                    self.load += load;
                    if job.target.has_real_clock() {
                        next_start = Instant::now() + STAGGER;
                    }
                    let started = StartedAttempt { attempt, load, epoch: self.throttle.epoch() };
                    let report = report.clone();
                    let supervision = Arc::new(Supervision::new(&abandon));
                    supervised.push((Instant::now(), Arc::clone(&supervision)));
                    scope.spawn(move || {
                        let work = std::panic::AssertUnwindSafe(|| {
                            execute(&started.attempt, &job, &supervision)
                        });
                        let result = std::panic::catch_unwind(work)
                            .unwrap_or_else(|_| Err(Error::failed("testbed crashed")));
                        let _ = report.send((started, result));
                    });
                    continue;
                }
                if let Ok((started, result)) = reports.recv_timeout(STAGGER) {
                    let batch = started.attempt.task.batch;
                    self.handle_result(started, result, abandon.load(Ordering::Relaxed));
                    if let Some(error) = self.hopeless(batch) {
                        self.give_up(batch, &mut next, error);
                    }
                }
                let left = self.time_left(began);
                // An attempt's thread holds a second reference to its supervision until it ends.
                supervised.retain(|(_, supervision)| Arc::strong_count(supervision) > 1);
                let slowest = supervised.first().and_then(|(since, supervision)| {
                    Some(Slowest { age: since.elapsed(), clock: supervision.guest_clock()? })
                });
                self.progress.update(self.done, self.running, left, slowest);
            }
        });
    }

    /// The time that the other runs are likely to take, going by the share of the work that has
    /// been done since `began`.
    fn time_left(&self, began: Instant) -> Option<Duration> {
        if self.done == 0 {
            return None;
        }
        let share = self.work_done.div_duration_f64(self.work);
        Some(began.elapsed().mul_f64((1.0 / share - 1.0).clamp(0.0, 1e6)))
    }

    /// Takes the result of an attempt that has ended, and queues another if it was disturbed.
    fn handle_result(
        &mut self,
        started: StartedAttempt<'a>,
        result: Result<FinishedAttempt>,
        abandoned: bool,
    ) {
        let StartedAttempt { attempt, load, epoch } = started;
        self.running -= 1;
        self.load -= load;
        let FinishedAttempt { summary, unsteady_files } = match result {
            Ok(finished) => finished,
            Err(_) if abandoned => return,
            Err(error) => return self.fail(&attempt, error),
        };
        self.failures_in_a_row = 0;
        match summary.health.get(CPU_SHARE) {
            Some(share) if !summary.disturbed => self.throttle.clean(share / load),
            _ => self.throttle.disturbed(epoch, cause(&summary.health)),
        }
        if summary.disturbed && is_repeatable(&attempt) {
            self.repeated += 1;
            return self.waiting.push_front(Attempt { number: attempt.number + 1, ..attempt });
        }
        if self.done == 0 {
            self.progress.say(describe_engines(&summary));
        }
        attempt.task.batch.remark_on(&attempt.task.id, &summary, &self.progress);
        for file in unsteady_files {
            self.progress.say(format_args!(
                "warning: {file} changed while the runs were under way, so they may be unlike; \
                 run them again with --fresh"
            ));
        }
        self.done += 1;
        self.work_done += attempt.length.max(Duration::from_millis(1));
    }

    /// The error with which to give up on a batch, if a command has failed in the same way in every
    /// run, and each variant has been tried on each kernel.
    fn hopeless(&self, batch: &Batch) -> Option<Error> {
        if batch.settings.allow_invalid {
            return None;
        }
        let pairs = batch.suite.variants.len() * self.executor_count;
        let (flow, failure) = lock(&batch.failures).hopeless(MOST_FAILURES, pairs)?.clone();
        let error = Error::failed(format!(
            "flow `{flow}` has failed ({failure}) in every run of `{}` so far, so the rest were not done",
            batch.suite.name
        ));
        Some(error.help("mend it and run again with --fresh, or do them all with --allow-invalid"))
    }

    /// Takes the batch's runs out of the queue, whose head is `next`.
    fn give_up(&mut self, batch: &Batch, next: &mut Option<(Attempt<'a>, Job)>, error: Error) {
        let is_of_batch = |attempt: &Attempt<'_>| std::ptr::eq(attempt.task.batch, batch);
        let was_next = next.take_if(|(attempt, _)| is_of_batch(attempt)).is_some();
        if was_next || self.waiting.iter().any(is_of_batch) {
            self.waiting.retain(|attempt| !is_of_batch(attempt));
            self.given_up.get_or_insert(error);
        }
    }

    /// Notes an attempt's error. It stops all runs if it is of another kind than a failed run, such
    /// as bad input, or if too many attempts have failed in a row.
    fn fail(&mut self, attempt: &Attempt<'_>, error: Error) {
        let error = error.during(format_args!("run {}", attempt.task.id));
        self.failures_in_a_row += 1;
        if error.kind() != ErrorKind::Failed || self.failures_in_a_row >= MOST_FAILURES {
            self.fatal.get_or_insert(error);
        } else {
            self.progress.say(format_args!("warning: {}", error.message()));
            self.failures.push(error);
        }
    }

    fn verdict(mut self, cancelled: bool) -> Result<()> {
        if self.repeated > 0 {
            self.progress.say(format_args!("the self-check had {} repeated", runs(self.repeated)));
        }
        if cancelled {
            return Err(Error::failed(format!("interrupted after {}", runs(self.done)))
                .help("finished runs are kept, and the same command resumes"));
        }
        if let Some(error) = self.fatal.or(self.given_up) {
            return Err(error);
        }
        let count = runs(self.failures.len());
        match self.failures.pop() {
            Some(last) => Err(last.during(format_args!("{count} failed; the last"))),
            None => Ok(()),
        }
    }
}

/// Whether a disturbed attempt may be made again. Except on the real clock, another would go
/// exactly the same way.
fn is_repeatable(attempt: &Attempt<'_>) -> bool {
    attempt.number < ATTEMPTS && attempt.task.executor.identity().target.has_real_clock()
}

fn prepare(attempt: Attempt<'_>) -> (Attempt<'_>, Job) {
    let job = Job { repeatable: is_repeatable(&attempt), ..attempt.task.job() };
    (attempt, job)
}

/// Does one attempt, and stores it unless it is to be repeated.
fn execute(
    attempt: &Attempt<'_>,
    job: &Job,
    supervision: &Supervision<'_>,
) -> Result<FinishedAttempt> {
    let PlannedRun { batch, executor, id, .. } = &attempt.task;
    let folder = batch.store.stage(id)?;
    log::debug!("run {id} begins: attempt {}, seed {}", attempt.number, job.run.seed);
    let started = SystemTime::now();
    let result = match executor.execute(job, &folder, supervision) {
        Ok(accesses) => finish(attempt, job, supervision, &folder, accesses, started),
        Err(error) => Err(failures::with_last_lines(error, &folder)),
    };
    // If the run was stored, its staging folder is gone already.
    let _ = std::fs::remove_dir_all(&folder);
    result
}

/// Completes the summary that an attempt has left in `folder`, and stores the run unless it is to
/// be repeated. `accesses` are the files that the attempt used, if its executor reports them.
fn finish(
    attempt: &Attempt<'_>,
    job: &Job,
    supervision: &Supervision<'_>,
    folder: &Path,
    accesses: Option<Accesses>,
    started: SystemTime,
) -> Result<FinishedAttempt> {
    let PlannedRun { batch, id, .. } = &attempt.task;
    let mut run = StoredRun::open(folder.to_owned())?;
    let should_repeat = job.target.is_ideal() && job.run.has_commands() && run.summary.valid;
    if should_repeat && attempt.task.is_first() {
        check_repetition(&attempt.task, job, supervision, &mut run)?;
    }
    log::debug!("run {id} has ended; its self-check measured {:?}", run.summary.health);
    run.summary.attempts = attempt.number;
    run.summary.environment.programs = batch.programs.of_run(&job.run);
    let mut unsteady_files = Vec::new();
    if !(run.summary.disturbed && job.repeatable) {
        unsteady_files = batch.watch(&job.run, accesses, started)?;
        batch.store.commit(id, &run)?;
    }
    Ok(FinishedAttempt { summary: run.summary, unsteady_files })
}

/// Does a run a second time, and adds a note to the `first` if anything differs. The ideal clock
/// promises the same result every time, but a user's program can break that promise.
fn check_repetition(
    task: &PlannedRun<'_>,
    job: &Job,
    supervision: &Supervision<'_>,
    first: &mut StoredRun,
) -> Result<()> {
    let folder = task.batch.store.stage(&task.id)?;
    let second = task
        .executor
        .execute(job, &folder, supervision)
        .and_then(|_| StoredRun::open(folder.clone()));
    let finding = match second {
        Ok(second) => repeating::compare(first, &second),
        Err(error) if supervision.is_cancelled() => return Err(error),
        Err(_) => Some(Finding::DoesNotRepeat { what: "that it failed".to_owned() }),
    };
    if let Some(finding) = finding {
        first.summary.add_note(&finding);
    }
    let _ = std::fs::remove_dir_all(&folder);
    Ok(())
}

fn describe_engines(summary: &RunSummary) -> String {
    let engines = &summary.environment.engines;
    let links_with = |engine| engines.values().filter(|&&used| used == engine).count();
    match (links_with(Engine::Kernel), links_with(Engine::Userspace)) {
        (_, 0) => "link engine: kernel".to_owned(),
        (0, _) => "link engine: userspace".to_owned(),
        (kernel, userspace) => {
            format!("link engines: kernel for {kernel} of the links, userspace for {userspace}")
        }
    }
}
