//! The places where a run can be carried out: this machine, or a guest.
//! `docs/reference/vm.md` describes the guests.
//!
//! An [`Executor`] takes a job and leaves its results in a folder. `local` is the executor for this
//! machine. `guest` is the one for a Linux that testbed boots, in `qemu` or in `uml` (User-Mode
//! Linux, which gives the ideal clock). `kernel` finds or builds the kernels of those guests.

mod compile;
pub mod guest;
pub mod inputs;
mod kernel;
mod local;
mod qemu;
mod quota;
mod seal;
mod supervision;
mod uml;

use std::io::Write;
use std::path::{Path, PathBuf};
use std::time::Duration;

pub use guest::{Guest, Invocation};
pub use local::{Local, survey};
pub use supervision::{GuestClock, Supervision};
pub use uml::folders_to_package;

use self::inputs::Accesses;
use crate::error::{Error, Result};
use crate::plan::Run;
use crate::run::Job;
use crate::target::Target;
use crate::units::Date;

pub trait Executor: Sync {
    fn identity(&self) -> Identity;

    fn parallelism(&self) -> Parallelism;

    /// The likely wall time of a run. `length` is the run's duration on its own clock, and `load`
    /// is the number of processors that it would keep busy on the real clock.
    fn cost(&self, length: Duration, load: f64) -> Duration;

    /// Refuses, before anything runs, the jobs that could not be carried out.
    fn check(&self, jobs: &mut dyn Iterator<Item = Job>) -> Result<()>;

    /// Carries out `job` once, leaving its summary and series in the empty folder `into`.
    /// Returns an error soon after the run is cancelled, with nothing left running.
    /// Otherwise it returns what the run's commands did with the host's files, if it can tell.
    fn execute(
        &self,
        job: &Job,
        into: &Path,
        supervision: &Supervision<'_>,
    ) -> Result<Option<Accesses>>;
}

/// The properties of an executor that affect a run's results, as the run's plan does.
#[derive(Clone, Debug)]
pub struct Identity {
    pub target: Target,
    /// The guest's kernel, or `None` for the machine's own.
    pub kernel: Option<KernelIdentity>,
    /// A hash of what `--with` names.
    pub extra_files: String,
    /// The guest's memory, if the user has chosen it. It shifts a guest's timing and its random
    /// numbers.
    pub memory_mib: Option<u64>,
}

#[derive(Clone, Debug)]
pub struct KernelIdentity {
    /// The kernel's name in reports.
    pub label: String,
    /// The hash of the kernel's image and modules.
    pub sha256: String,
}

/// How many runs may go side by side.
#[derive(Clone, Copy, Debug)]
pub enum Parallelism {
    Fixed(usize),
    /// As many as the self-check shows not to disturb each other.
    Adaptive,
}

impl Parallelism {
    /// The number of runs for a caller that cannot adapt. `Adaptive` then means one for each
    /// processor.
    pub fn jobs(self) -> usize {
        match self {
            Self::Fixed(jobs) => jobs,
            Self::Adaptive => crate::run::environment::cpus(),
        }
    }
}

/// Where the command line says that runs are to be carried out.
#[derive(Clone, Debug)]
pub struct TargetOptions {
    /// The kernels, as `--kernel` takes them.
    pub kernels: Vec<String>,
    pub target: Target,
    /// For the ideal clock: files of further options for each kernel.
    pub kconfigs: Vec<PathBuf>,
    /// For the ideal clock: patches, with and without which each kernel runs.
    pub patches: Vec<PathBuf>,
    /// `--with`: files, folders and programs that a guest needs, beyond those that commands name.
    pub with: Vec<PathBuf>,
    /// The day on which a guest's clock starts for programs, if the user has chosen it.
    pub date: Option<Date>,
}

/// The executors for `runs`: this machine, or else [`guests`].
pub fn executors(
    options: &TargetOptions,
    runs: impl Iterator<Item = Run>,
) -> Result<Vec<Box<dyn Executor>>> {
    if !options.target.is_guest() {
        return Ok(vec![Box::new(Local)]);
    }
    let mut guests = guests(options)?;
    if !options.patches.is_empty() {
        leave_out_unpatched(&mut guests, runs);
    }
    Ok(guests.into_iter().map(|guest| Box::new(guest) as _).collect())
}

/// Keeps only the patched kernels, if the runs use a congestion control that the patch adds.
/// In `guests`, each patched kernel follows its unpatched one.
fn leave_out_unpatched(guests: &mut Vec<Guest>, mut runs: impl Iterator<Item = Run>) {
    let is_added = |module: &String| {
        guests.chunks(2).any(|pair| !pair[0].has_module(module) && pair[1].has_module(module))
    };
    let Some(module) = runs.find_map(|run| guest::needs::algorithms(&run).find(is_added)) else {
        return;
    };
    announce(format_args!(
        "note: only the patched kernel has {module}, so every run is done on that kernel alone"
    ));
    *guests = guests.drain(..).skip(1).step_by(2).collect();
}

/// A guest for each kernel, or one with the default kernel if none is named.
pub fn guests(options: &TargetOptions) -> Result<Vec<Guest>> {
    let kernels = &options.kernels;
    if let Some(n) = (0..kernels.len()).find(|&n| kernels[..n].contains(&kernels[n])) {
        return Err(Error::input(format!("`--kernel {}` is given twice", kernels[n])));
    }
    let sources = kernels.iter().map(|text| text.parse()).collect::<Result<Vec<_>>>()?;
    let limits = guest::GuestLimits::from_environment(options.target)?;
    let mut guests = if options.target.is_ideal() {
        uml::guests(sources, options, limits)?
    } else {
        qemu::guests(sources, options, limits)?
    };
    guest::label_distinctly(&mut guests);
    Ok(guests)
}

/// For `testbed doctor`: each thing that guests need, with what was found or how to get it.
pub fn findings() -> Vec<(&'static str, Result<String>)> {
    vec![
        ("ideal clock", uml::finding()),
        ("QEMU", qemu::version()),
        ("KVM", qemu::probe_kvm().map(|()| "works, so `--clock real` can be used".to_owned())),
        ("VM kernels", kernel::describe_cache(kernel::CACHE)),
    ]
}

/// Tells the user of a choice made for them, or of something slow.
fn announce(text: impl std::fmt::Display) {
    let _ = writeln!(std::io::stderr(), "{text}");
}
