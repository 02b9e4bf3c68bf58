//! What all guests share: testbed as their init, the messages that they send, and the boot.
//!
//! A guest is a Linux that testbed boots for a task. [`Guest`] is the executor on the host, and its
//! [`Machine`] is QEMU or User-Mode Linux. `init` is the code that runs inside the guest.
//!
//! All of a run's input is there before it begins, and its guest is as it was after its boot. So a
//! result depends only on the kernel, this binary and the job.

mod boot;
pub mod init;
pub(super) mod needs;
pub(super) mod protocol;
mod watchdog;

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::time::Duration;

pub(super) use self::boot::{Boot, GuestLimits, Process, UnnamedFile};
use self::protocol::{Request, Task};
pub(super) use self::watchdog::Watchdog;
use super::inputs::Accesses;
use super::kernel::Kernel;
use super::quota::Quota;
use super::{Executor, Identity, KernelIdentity, Parallelism, Supervision};
use crate::error::{Context, Result};
use crate::results::{Environment, Mode, StoredRun, write_summary};
use crate::run::{Job, environment};
use crate::sys::cgroup;
use crate::target::Target;
use crate::units::Date;

/// The guest time that a run may take beyond its duration, to build its lab and write its files.
const RUN_MARGIN: Duration = Duration::from_secs(600);

/// What boots a guest's kernel.
pub(super) trait Machine: Sync {
    fn kernel(&self) -> &Kernel;

    fn target(&self) -> Target;

    /// The memory that a guest gets for `task`, unless the user says otherwise.
    fn memory_mib(&self, task: &Task) -> u64;

    /// A hash of what `--with` names.
    fn extra_files(&self) -> &str;

    /// See [`Executor::cost`].
    fn cost(&self, length: Duration, load: f64) -> Duration;

    /// Refuses a task that needs what this machine cannot give it, without booting.
    fn check(&self, task: &Task) -> Result<()>;

    fn start(&self, request: Request, boot: &Boot<'_>) -> Result<Box<dyn Process>>;
}

/// Any command, to be run as root in a guest.
#[derive(Clone, Debug)]
pub struct Invocation {
    pub argv: Vec<String>,
    /// Where to put what the command leaves in `/out`.
    pub out: Option<PathBuf>,
    /// How long the command may take on the guest's clock.
    pub timeout: Duration,
    /// The day on which the guest's clock starts.
    pub date: Date,
}

/// A kernel made ready to boot.
pub struct Guest {
    machine: Box<dyn Machine>,
    /// The guest's name in reports, and then the names to try if another guest has the same.
    labels: [String; 3],
    limits: GuestLimits,
    /// The most memory that any of the checked jobs gets.
    largest_mib: AtomicU64,
}

impl Guest {
    pub(super) fn new(machine: Box<dyn Machine>, labels: [String; 3], limits: GuestLimits) -> Self {
        let kernel = machine.kernel();
        log::debug!(
            "Linux {} is in {}, with the hash {}",
            kernel.release,
            kernel.folder().display(),
            kernel.sha256
        );
        let least_mib = limits.memory_mib.unwrap_or(machine.memory_mib(&Task::Trial));
        Self { machine, labels, limits, largest_mib: least_mib.into() }
    }

    fn label(&self) -> &str {
        &self.labels[0]
    }

    pub(super) fn has_module(&self, name: &str) -> bool {
        self.machine.kernel().modules.names().any(|module| module == name)
    }

    /// Runs a command, passes its output on as it comes, and returns its exit code.
    pub fn invoke(&self, invocation: &Invocation) -> Result<u8> {
        let task = Task::Command(invocation.argv.clone(), invocation.date);
        let (code, _) = self.carry_out(task, invocation.timeout, invocation.out.as_deref())?;
        Ok(code)
    }

    /// Carries out a command or a trial. Returns the task's exit code, and the guest's mode.
    pub(super) fn carry_out(
        &self,
        task: Task,
        timeout: Duration,
        out: Option<&Path>,
    ) -> Result<(u8, Option<Mode>)> {
        let request = Request {
            modules: self.machine.kernel().modules.clone(),
            target: self.machine.target(),
            host: None,
            user_modules: Vec::new(),
            preload: needs::BASIC_MODULES.map(String::from).into(),
            timeout,
            task,
        };
        let (code, process) =
            self.boot(request, out, &Supervision::new(&AtomicBool::new(false)))?;
        let mode = process.mode();
        process.release();
        Ok((code, mode))
    }

    fn request(&self, job: Job, task: fn(Box<Job>) -> Task) -> Request {
        let modules = &self.machine.kernel().modules;
        Request {
            modules: modules.clone(),
            target: self.machine.target(),
            host: None,
            user_modules: Vec::new(),
            preload: needs::modules(&job.run, modules),
            timeout: job.run.longest() + RUN_MARGIN,
            task: task(Box::new(job)),
        }
    }

    /// Has a guest carry out `request`. Returns the task's exit code, and that guest.
    fn boot(
        &self,
        request: Request,
        into: Option<&Path>,
        supervision: &Supervision<'_>,
    ) -> Result<(u8, Box<dyn Process>)> {
        let quota = match (&request.task, into) {
            (Task::Run(job), Some(folder)) => Quota::of_job(job, folder)?,
            (Task::Command(..), Some(folder)) => Some(Quota::new(folder)?),
            _ => None,
        };
        // Only a run has a seed of its own. Every other task gets the same one.
        let seed = if let Task::Run(job) = &request.task { job.run.seed } else { 1 };
        let boot = Boot::new(seed, self.machine.memory_mib(&request.task), self.limits, into)?;
        let mut process = self.machine.start(request, &boot)?;
        let code = boot.follow(process.as_mut(), quota, supervision)?;
        Ok((code, process))
    }
}

impl Executor for Guest {
    fn identity(&self) -> Identity {
        let sha256 = self.machine.kernel().sha256.clone();
        let kernel = Some(KernelIdentity { label: self.label().to_owned(), sha256 });
        let extra_files = self.machine.extra_files().to_owned();
        let memory_mib = self.limits.memory_mib;
        Identity { target: self.machine.target(), kernel, extra_files, memory_mib }
    }

    fn parallelism(&self) -> Parallelism {
        // Load can disturb only a guest on the real clock, so such a guest gets two processors.
        let processors_each = if self.machine.target().has_real_clock() { 2 } else { 1 };
        let by_processors = environment::cpus().div_ceil(processors_each);
        let by_memory = cgroup::room_for(self.largest_mib.load(Ordering::Relaxed));
        Parallelism::Fixed(by_processors.min(by_memory))
    }

    fn cost(&self, length: Duration, load: f64) -> Duration {
        self.machine.cost(length, load)
    }

    /// A boot takes time, so a guest is booted only for a job that raises a new question which the
    /// host cannot answer.
    fn check(&self, jobs: &mut dyn Iterator<Item = Job>) -> Result<()> {
        let mut asked = BTreeSet::new();
        for job in jobs {
            let questions = needs::questions(&job.run, &self.machine.kernel().modules);
            let request = self.request(job, Task::Check);
            self.machine.check(&request.task)?;
            let mib = self.limits.memory_mib.unwrap_or(self.machine.memory_mib(&request.task));
            self.largest_mib.fetch_max(mib, Ordering::Relaxed);
            if !questions.is_subset(&asked) {
                asked.extend(questions);
                self.boot(request, None, &Supervision::new(&AtomicBool::new(false)))
                    .map_err(|error| error.during(format_args!("kernel {}", self.label())))?;
            }
        }
        Ok(())
    }

    fn execute(
        &self,
        job: &Job,
        into: &Path,
        supervision: &Supervision<'_>,
    ) -> Result<Option<Accesses>> {
        let started = jiff::Timestamp::now();
        let (_, process) =
            self.boot(self.request(job.clone(), Task::Run), Some(into), supervision)?;

        // The guest knows neither its host nor the date.
        let mut summary = StoredRun::open(into.to_owned())?.summary;
        summary.kernel = self.label().to_owned();
        summary.environment = Environment {
            host: environment::hostname(),
            cpu: environment::cpu_model(),
            vm: true,
            mode: process.mode(),
            started: format!("{started:.0}"),
            ..summary.environment
        };
        write_summary(into, &summary)?;
        let accesses = process.accesses().or_failed("cannot tell which files the guest has read");
        process.release();
        accesses
    }
}

/// Makes the guests' labels differ. Guests that share a label move on to the next of their three.
pub(super) fn label_distinctly(guests: &mut [Guest]) {
    for next in 1..3 {
        let labels: Vec<String> = guests.iter().map(|guest| guest.label().to_owned()).collect();
        for guest in &mut *guests {
            if labels.iter().filter(|label| *label == guest.label()).count() > 1 {
                guest.labels.swap(0, next);
            }
        }
    }
}
