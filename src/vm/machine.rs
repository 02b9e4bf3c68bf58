//! A kernel made ready to boot, and the two things that it can be asked to do.

use std::collections::BTreeSet;
use std::fs;
use std::path::{Path, PathBuf};
use std::sync::atomic::AtomicBool;
use std::time::Duration;

use super::boot::{Boot, Limits};
use super::initramfs::Initramfs;
use super::kernel::{self, Kernel, Source};
use super::protocol::{MODULES, REQUEST, Request, Task};
use super::qemu;
use crate::congestion::Cc;
use crate::error::{Context, Result};
use crate::plan::{self, Aqm, FlowKind};
use crate::results::{Clock, SUMMARY, StoredRun};
use crate::run::{Executor, Job};

/// The guest time that a run may take beyond its duration, to build its lab and write its files.
const RUN_MARGIN: Duration = Duration::from_secs(600);
/// Most runs use these. Any other module is loaded when the kernel asks for it, which is slower.
const BASIC_MODULES: [&str; 10] = [
    "unix",
    "ipv6",
    "af_packet",
    "veth",
    "tcp_diag",
    "sch_netem",
    "sch_tbf",
    "sch_ingress",
    "cls_u32",
    "act_mirred",
];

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
    /// Files, folders and programs to carry in, beyond those that `argv` names.
    pub with: Vec<PathBuf>,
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

    /// Runs a command, passes its output on as it comes, and returns its exit code.
    pub fn invoke(&self, invocation: &Invocation) -> Result<u8> {
        let mut files = self.files.clone();
        invocation.with.iter().try_for_each(|path| files.carry_path(path))?;
        files.carry_command(&invocation.argv)?;
        let request = Request {
            modules: self.kernel.modules.clone(),
            preload: BASIC_MODULES.map(String::from).into(),
            timeout: invocation.timeout,
            task: Task::Command(invocation.argv.clone()),
        };
        self.boot(files, &request, invocation.out.as_deref(), &AtomicBool::new(false))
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
        let seed = if let Task::Job(job) = &request.task { job.run.seed } else { 1 };
        let (image, clock, limits) = (&self.kernel.image(), self.clock, self.limits);
        Boot { image, files: &files, clock, seed, limits, into }.run(cancel)
    }

    /// The modules that `run` would otherwise load while its flows are under way.
    fn modules_for(&self, run: &plan::Run) -> Vec<String> {
        let shapes = run.network.links.iter().map(|link| &link.shapes);
        let shapes = shapes.chain(run.events.iter().map(|event| &event.shapes)).flatten();
        let queues = shapes.filter_map(|shape| match shape.aqm {
            Aqm::Droptail => None,
            Aqm::Codel { .. } => Some("sch_codel"),
            Aqm::FqCodel { .. } => Some("sch_fq_codel"),
            Aqm::Pie { .. } => Some("sch_pie"),
            Aqm::Red { .. } => Some("sch_red"),
        });
        let algorithms = run.flows.iter().filter_map(|flow| match &flow.kind {
            FlowKind::Tcp { tcp, .. } | FlowKind::Request { tcp, .. } => match &tcp.cc {
                Cc::Named(choice) => Some(choice.name.as_str()),
                Cc::Bpf { .. } => None,
            },
            _ => None,
        });
        let mut names: BTreeSet<String> = queues.map(String::from).collect();
        for algorithm in algorithms.filter(|name| !["cubic", "reno"].contains(name)) {
            // For an unknown one all are loaded, so that the error can list them.
            let module = format!("tcp_{algorithm}");
            let known = self.kernel.modules.names().any(|name| name == module);
            let wanted =
                |name: &&str| if known { *name == module } else { name.starts_with("tcp_") };
            names.extend(self.kernel.modules.names().filter(wanted).map(String::from));
        }
        BASIC_MODULES.into_iter().map(String::from).chain(names).collect()
    }

    /// Adds to a stored summary what the guest could not know.
    fn complete_summary(&self, folder: &Path, started: jiff::Timestamp) -> Result<()> {
        let mut summary = StoredRun::open(folder.to_owned())?.summary;
        summary.kernel = self.label.clone();
        summary.environment.vm = true;
        summary.environment.started = format!("{started:.0}");
        let json = serde_json::to_vec_pretty(&summary).or_failed("cannot encode the summary")?;
        fs::write(folder.join(SUMMARY), json).or_failed("cannot write the summary")
    }
}

impl Executor for Machine {
    fn kernel(&self) -> Option<String> {
        Some(self.label.clone())
    }

    fn clock(&self) -> Clock {
        self.clock
    }

    fn execute(&self, job: &Job, into: &Path, cancel: &AtomicBool) -> Result<()> {
        let started = jiff::Timestamp::now();
        let (mut files, mut job) = (self.files.clone(), job.clone());
        for flow in &mut job.run.flows {
            carry_flow(&mut files, &mut flow.kind)
                .map_err(|error| error.during(format!("flow `{}`", flow.name)))?;
        }
        let request = Request {
            modules: self.kernel.modules.clone(),
            preload: self.modules_for(&job.run),
            timeout: job.run.duration + RUN_MARGIN,
            task: Task::Job(Box::new(job)),
        };
        self.boot(files, &request, Some(into), cancel)?;
        self.complete_summary(into, started)
    }
}

/// Adds the files that a flow uses. An eBPF object moves to a path that is the same for everyone.
fn carry_flow(files: &mut Initramfs, flow: &mut FlowKind) -> Result<()> {
    match flow {
        FlowKind::Command { argv, .. } => files.carry_command(argv)?,
        FlowKind::Tcp { tcp, .. } | FlowKind::Request { tcp, .. } => {
            if let Cc::Bpf { path, sha256 } = &mut tcp.cc {
                let object =
                    fs::read(&*path).or_input(format!("cannot read {}", path.display()))?;
                let name = path.file_name().unwrap_or_default();
                *path = Path::new("/testbed/bpf").join(sha256).join(name);
                files.add_file(path, object);
            }
        }
        FlowKind::Udp { .. } | FlowKind::Ping { .. } => {}
    }
    Ok(())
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
