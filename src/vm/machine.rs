//! A kernel made ready to boot, and the things that it can be asked to do.

use std::collections::BTreeSet;
use std::fs;
use std::path::{Path, PathBuf};
use std::sync::atomic::AtomicBool;
use std::time::Duration;

use super::boot::{Boot, Limits};
use super::initramfs::Initramfs;
use super::kernel::{self, Kernel, Source};
use super::protocol::{MODULES, REQUEST, Request, Task};
use super::{needs, qemu};
use crate::error::{Context, Result};
use crate::plan::FlowKind;
use crate::results::{Clock, Environment, StoredRun, write_summary};
use crate::run::{self, Executor, Job};

/// The guest time that a run may take beyond its duration, to build its lab and write its files.
const RUN_MARGIN: Duration = Duration::from_secs(600);

#[derive(Clone, Debug)]
pub struct Options {
    /// As `--kernel` takes it.
    pub kernel: Option<String>,
    pub clock: Clock,
}

/// Any command, to be run as root in a guest.
#[derive(Clone, Debug)]
pub struct Invocation {
    pub argv: Vec<String>,
    /// Where to put what the command leaves in `/out`.
    pub out: Option<PathBuf>,
    /// On the guest's clock.
    pub timeout: Duration,
}

#[derive(Debug)]
pub struct Machine {
    source: Source,
    kernel: Kernel,
    label: String,
    clock: Clock,
    limits: Limits,
    /// What every boot has: testbed, its libraries and the modules.
    files: Initramfs,
}

impl Machine {
    /// Checks that the guest can run here, and fetches and unpacks the kernel if need be.
    pub fn prepare(options: &Options) -> Result<Self> {
        let source = options.kernel.as_deref().map(str::parse).transpose()?;
        let limits = Limits::from_environment()?;
        qemu::version()?;
        if options.clock == Clock::Real {
            qemu::probe_kvm()?;
        }
        let source = source.map_or_else(kernel::default_source, Ok)?;
        let kernel = Kernel::obtain(&source)?;
        let mut files = Initramfs::new();
        files.carry_testbed()?;
        for name in kernel.modules.names() {
            let image = fs::read(kernel.module(name)).or_machine("cannot read a cached module")?;
            files.add_file(&Path::new(MODULES).join(name), image);
        }
        let label = source.short_name().unwrap_or_else(|| kernel.release.clone());
        Ok(Self { source, kernel, label, clock: options.clock, limits, files })
    }

    /// The SHA-256 of the kernel's image and modules.
    pub fn fingerprint(&self) -> String {
        self.kernel.sha256.clone()
    }

    /// Gives every guest these files, folders and programs, beyond those that commands name.
    pub fn carry(&mut self, paths: &[PathBuf]) -> Result<()> {
        paths.iter().try_for_each(|path| self.files.carry_path(path))
    }

    /// Runs a command, passes its output on as it comes, and returns its exit code.
    pub fn invoke(&self, invocation: &Invocation) -> Result<u8> {
        let mut files = self.files.clone();
        files.carry_command(&invocation.argv)?;
        let request = Request {
            modules: self.kernel.modules.clone(),
            preload: needs::BASIC_MODULES.map(String::from).into(),
            timeout: invocation.timeout,
            task: Task::Command(invocation.argv.clone()),
        };
        self.boot(files, &request, invocation.out.as_deref(), &AtomicBool::new(false))
    }

    /// The files and the request for doing `task` with `job`.
    fn pack(&self, mut job: Job, task: fn(Box<Job>) -> Task) -> Result<(Initramfs, Request)> {
        let mut files = self.files.clone();
        needs::carry(&mut job.run, &mut files)?;
        let request = Request {
            modules: self.kernel.modules.clone(),
            preload: needs::modules(&job.run, &self.kernel.modules),
            timeout: job.run.duration + RUN_MARGIN,
            task: task(Box::new(job)),
        };
        Ok((files, request))
    }

    fn boot(
        &self,
        mut files: Initramfs,
        request: &Request,
        into: Option<&Path>,
        cancel: &AtomicBool,
    ) -> Result<u8> {
        let json = serde_json::to_vec(request).or_failed("cannot encode the run")?;
        files.add_file(Path::new(REQUEST), json);
        let seed = if let Task::Run(job) = &request.task { job.run.seed } else { 1 };
        let (image, clock, limits) = (&self.kernel.image(), self.clock, self.limits);
        Boot { image, files: &files, clock, seed, limits, into }.run(cancel)
    }
}

impl Executor for Machine {
    fn kernel(&self) -> Option<String> {
        Some(self.label.clone())
    }

    fn clock(&self) -> Clock {
        self.clock
    }

    /// A boot takes seconds, so the guest is asked only what the host cannot tell.
    fn check(&self, jobs: &mut dyn Iterator<Item = Job>) -> Result<()> {
        let (mut commands, mut asked) = (BTreeSet::new(), BTreeSet::new());
        for job in jobs {
            let new_commands = job.run.flows.iter().filter(|flow| {
                matches!(&flow.kind, FlowKind::Command { argv, .. } if commands.insert(argv.clone()))
            });
            if new_commands.count() > 0 {
                needs::carry(&mut job.run.clone(), &mut self.files.clone())?;
            }
            let doubtful = needs::doubtful_algorithms(&job.run, &self.kernel.modules);
            if !doubtful.is_subset(&asked) {
                asked.extend(doubtful);
                let (files, request) = self.pack(job, Task::Check)?;
                self.boot(files, &request, None, &AtomicBool::new(false))
                    .map_err(|error| error.during(format_args!("kernel {}", self.label)))?;
            }
        }
        Ok(())
    }

    fn execute(&self, job: &Job, into: &Path, cancel: &AtomicBool) -> Result<()> {
        let started = jiff::Timestamp::now();
        let (files, request) = self.pack(job.clone(), Task::Run)?;
        self.boot(files, &request, Some(into), cancel)?;

        // The guest knows neither its host nor the date.
        let mut summary = StoredRun::open(into.to_owned())?.summary;
        summary.kernel = self.label.clone();
        summary.environment = Environment {
            host: run::hostname(),
            cpu: run::cpu_model(),
            vm: true,
            started: format!("{started:.0}"),
            ..summary.environment
        };
        write_summary(into, &summary)
    }
}

/// Relabels machines that share a label by their releases or, failing that, as they were named.
pub fn label_distinctly(machines: &mut [Machine]) {
    let relabellings: [fn(&Machine) -> String; 2] =
        [|machine| machine.kernel.release.clone(), |machine| machine.source.to_string()];
    for relabel in relabellings {
        let labels: Vec<String> = machines.iter().map(|machine| machine.label.clone()).collect();
        for machine in &mut *machines {
            if labels.iter().filter(|label| **label == machine.label).count() > 1 {
                machine.label = relabel(machine);
            }
        }
    }
}
