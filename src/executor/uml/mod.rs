//! Guests on the ideal clock: User-Mode Linux, which runs as processes of this machine and sees its
//! files. Its clock stands still while it computes, and jumps to the next timer when it is idle.
//!
//! A new kernel must first pass a `trial`, which tests that its clock is exact. A booted kernel is
//! an `instance`, and waits in the `pool` between runs. The *direct mode* runs testbed inside the
//! kernel's own process, which is quicker than ptrace. The *usual* kernel is the one for a user who
//! names and changes none.

mod accesses;
mod instance;
mod memory;
mod pool;
mod process;
mod trial;

use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;
use std::{env, fs};

use self::instance::{BootOptions, PTRACE_VARIABLE, WritableFolder};
use self::pool::Pool;
use self::process::{AccessFilter, UmlProcess};
use self::trial::Modes;
use super::guest::protocol::{HostFiles, Request, Task};
use super::guest::{Boot, Guest, GuestLimits, Machine, Process};
use super::kernel::build::{self, BuiltKernel, Changes, ModuleSource, Package};
use super::kernel::{Kernel, Source, describe_cache};
use super::{TargetOptions, compile};
use crate::congestion::{Cc, kernel as algorithms};
use crate::download::Cache;
use crate::error::{Context, Error, Result};
use crate::lab::is_unlimited;
use crate::plan::{Flow, FlowKind, Run};
use crate::results::Mode;
use crate::target::Target;
use crate::traffic::check_command;

const TRIAL_TIME: Duration = Duration::from_secs(60);

#[derive(Clone)]
struct Uml {
    built: Arc<BuiltKernel>,
    modes: Modes,
    /// The folder of the start-up algorithms' modules.
    algorithms: PathBuf,
    /// A hash of what `--with` names.
    extra_files_hash: String,
    pool: Arc<Pool>,
}

/// A guest for each source, whose kernel is built if need be. With patches, each source gives two
/// guests: the unpatched one, and then the patched one.
pub fn guests(
    mut sources: Vec<Source>,
    options: &TargetOptions,
    limits: GuestLimits,
) -> Result<Vec<Guest>> {
    if !cfg!(target_arch = "x86_64") {
        return Err(Error::machine("the ideal clock needs an x86-64 machine"));
    }
    let changes = Changes::read(&options.kconfigs, &options.patches)?;
    let extra_files_hash = super::inputs::digest_of(&options.with)?;
    if sources.is_empty() {
        sources.push(build::default_source(&changes)?);
    }
    let mut guests = Vec::new();
    for (source, kernels) in sources.iter().zip(build::obtain(&sources, &changes)?) {
        for built in kernels {
            let mut ending = String::new();
            if !options.kconfigs.is_empty() {
                ending += "+kconfig";
            }
            if built.is_patched {
                ending += "+patch";
            }
            let labels = source.labels(&built.kernel.release).map(|label| label + &ending);
            let machine = Uml::new(built, extra_files_hash.clone(), limits);
            let machine = machine.map_err(|error| error.during(&labels[0]))?;
            guests.push(Guest::new(Box::new(machine), labels, limits));
        }
    }
    Ok(guests)
}

/// The folders of the usual kernel and of its start-up algorithms, which are built if need be.
pub fn folders_to_package() -> Result<[PathBuf; 2]> {
    let machine = Uml::usual(GuestLimits::from_environment(Target::Uml)?)?;
    // A package takes its headers and its source from the build tree. Asking for the headers builds
    // that tree again if it is damaged.
    machine.built.headers()?;
    Ok([machine.kernel().folder().to_owned(), machine.algorithms])
}

/// Whether this machine can run the ideal clock, and with which kernels. It builds none.
pub fn finding() -> Result<String> {
    let tools = build::check_packages();
    let packaged = build::packaged_kernel()?;
    if packaged.is_none() && !build::has_usual_kernel() {
        tools?;
        return Ok(format!("kernels: {}", describe_cache(build::CACHE)?));
    }
    let remark = boot_usual_kernel()?;
    let mut text = match packaged {
        Some(kernel) => format!("the package's Linux {} has booted{remark}", kernel.release),
        None => format!("a guest has booted{remark}; kernels: {}", describe_cache(build::CACHE)?),
    };
    if let Err(lack) = tools {
        text += &format!("\n  for a patch or another kernel: {lack}");
    }
    Ok(text)
}

/// Boots the usual kernel once. Returns a remark if the guest is slower than it could be.
fn boot_usual_kernel() -> Result<&'static str> {
    let limits = GuestLimits::from_environment(Target::Uml)?;
    let machine = Uml::usual(limits)?;
    let folder = tempfile::tempdir().or_machine("cannot make a temporary folder")?;
    let guest = Guest::new(Box::new(machine), Default::default(), limits);
    let (_, mode) = guest.carry_out(Task::Trial, TRIAL_TIME, Some(&folder.path().join("trial")))?;
    Ok(match mode {
        Some(Mode::Ptrace) => " through ptrace, which is slower than the direct mode",
        Some(Mode::Direct) | None => "",
    })
}

impl Uml {
    fn usual(limits: GuestLimits) -> Result<Self> {
        let mut kernels = build::obtain(&[build::usual_source()], &Changes::default())?.remove(0);
        Self::new(kernels.remove(0), String::new(), limits)
    }

    /// Compiles the start-up algorithms for the kernel and puts the kernel through its trial,
    /// unless that has been done before.
    fn new(built: BuiltKernel, extra_files_hash: String, limits: GuestLimits) -> Result<Self> {
        let files = &algorithms::module_sources();
        let source =
            ModuleSource { name: "the start-up algorithms".into(), home: Path::new(""), files };
        let algorithms = source.build(&built.kernel, || built.headers())?;
        let untried = Self {
            built: Arc::new(built),
            modes: Modes::Any,
            algorithms,
            extra_files_hash,
            pool: Arc::default(),
        };
        let modes = trial::judge(&untried.built.kernel, |modes, out| {
            let machine = Box::new(Self { modes, ..untried.clone() });
            let guest = Guest::new(machine, Default::default(), limits);
            guest.carry_out(Task::Trial, TRIAL_TIME, Some(out))?;
            Ok(())
        })?;
        let user_wants_ptrace = env::var_os(PTRACE_VARIABLE).is_some();
        // The guests of the trial are of no further use.
        Ok(Self {
            pool: Arc::default(),
            modes: if user_wants_ptrace { Modes::PtraceOnly } else { modes },
            ..untried
        })
    }
}

impl Machine for Uml {
    fn kernel(&self) -> &Kernel {
        &self.built.kernel
    }

    fn target(&self) -> Target {
        Target::Uml
    }

    fn memory_mib(&self, task: &Task) -> u64 {
        let needed = memory::mebibytes(task);
        if self.built.is_custom() && task.has_stock_hosts() {
            return needed.max(memory::AMPLE_MIB);
        }
        needed
    }

    fn extra_files(&self) -> &str {
        &self.extra_files_hash
    }

    fn cost(&self, length: Duration, load: f64) -> Duration {
        const SETUP: Duration = Duration::from_millis(30);
        /// The estimated wall seconds for each second of a run, even of an idle one.
        const SAMPLING: f64 = 0.01;
        /// The estimated further wall seconds for each second of a run at a `load` of 1.
        const SLOWDOWN: f64 = 0.1;
        SETUP + length.mul_f64(SAMPLING + SLOWDOWN * load)
    }

    fn check(&self, task: &Task) -> Result<()> {
        let (Task::Check(job) | Task::Run(job)) = task else { return Ok(()) };
        self.pool.announce_run();
        for flow in &job.run.flows {
            check_flow(&job.run, flow).map_err(|error| {
                error.during(format_args!("variant `{}`, flow `{}`", job.run.variant, flow.name))
            })?;
        }
        Ok(())
    }

    fn start(&self, mut request: Request, boot: &Boot<'_>) -> Result<Box<dyn Process>> {
        if let Task::Check(job) | Task::Run(job) = &mut request.task {
            let headers = || self.built.headers();
            request.user_modules =
                compile::user_modules(&job.run.system.modules, self.kernel(), headers)?;
            for own in job.run.flows.iter_mut().filter_map(Flow::own_algorithm) {
                own.compiled = Some(compile::algorithm_module(own, &self.built)?);
            }
        }
        let runs_programs = match &request.task {
            Task::Check(job) | Task::Run(job) => job.run.has_commands(),
            Task::Command(..) => true,
            Task::Trial | Task::Serve => false,
        };
        let mut out = None;
        if let Some(folder) = boot.into {
            let made = fs::create_dir_all(folder).and_then(|()| fs::canonicalize(folder));
            out = Some(made.or_input(format!("cannot write to {}", folder.display()))?);
        }
        let binary = own_binary()?;
        let work = env::current_dir().or_input("the working folder is gone")?;
        let environment = if runs_programs { utf8_variables() } else { Vec::new() };
        // `host` leaves out the run's own folder, so that later runs can share the guest.
        let host = HostFiles {
            binary: binary.clone(),
            modules: self.kernel().modules_folder(),
            algorithms: self.algorithms.clone(),
            out: None,
            work: work.clone(),
            environment,
        };
        request.host = Some(HostFiles { out: out.clone(), ..host.clone() });
        let mut access_filter = None;
        if runs_programs && matches!(request.task, Task::Run(_)) {
            let testbed_paths = testbed_paths(&binary, out.as_deref())?;
            access_filter = Some(AccessFilter { testbed_paths, work });
        }
        let needs_own_guest = matches!(request.task, Task::Command(..));
        let mut writable = None;
        if let Some(out) = out.as_deref() {
            // A later run of the same guest has its folder beside this one's.
            let folder = if needs_own_guest { out } else { out.parent().unwrap_or(out) };
            writable = Some(WritableFolder::new(folder).or_input("the run's folder is gone")?);
        }
        let options = BootOptions {
            image: self.kernel().image(),
            memory_mib: boot.memory_mib,
            arguments: request.kernel_arguments(),
            modes: self.modes,
            host,
            writable,
            records_accesses: access_filter.is_some(),
        };
        let running = if needs_own_guest {
            UmlProcess::alone(options, &request, boot)
        } else {
            UmlProcess::pooled(&self.pool, options, &request, boot, access_filter)
        };
        Ok(Box::new(
            running.or_machine(format!("cannot start {}", self.kernel().image().display()))?,
        ))
    }
}

/// The environment, without the variables that are not UTF-8.
fn utf8_variables() -> Vec<(String, String)> {
    let mut variables = Vec::new();
    for (name, value) in env::vars_os() {
        if let (Ok(name), Ok(value)) = (name.into_string(), value.into_string()) {
            variables.push((name, value));
        }
    }
    variables
}

/// The host's paths that belong to testbed, and so do not count among the inputs of a run.
fn testbed_paths(binary: &Path, run_folder: Option<&Path>) -> Result<Vec<PathBuf>> {
    let cache = Cache::of_user("")?.folder().to_owned();
    let mut paths = vec![binary.to_owned(), cache.clone()];
    if let Ok(real_cache) = fs::canonicalize(cache) {
        paths.push(real_cache);
    }
    if let Some(folder) = run_folder {
        paths.push(folder.to_owned());
    }
    if let Some(package) = Package::find() {
        paths.push(package.folder().to_owned());
    }
    Ok(paths)
}

fn check_flow(run: &Run, flow: &Flow) -> Result<()> {
    match (&flow.kind, flow.tcp()) {
        (_, Some(tcp)) if matches!(tcp.cc, Cc::Bpf { .. }) => {
            Err(Error::input("the ideal clock's kernel cannot run a prebuilt eBPF object")
                .help("use --vm in place of --clock ideal"))
        }
        (FlowKind::Command(command), _) => check_command(run, command),
        (_, Some(_)) if is_unlimited(run, flow) => Err(Error::input(
            "its path has neither a rate nor a delay, so on the ideal clock nothing would limit it",
        )
        .help("give one of its links a `rate`")),
        _ => Ok(()),
    }
}

/// The path of the running binary, which the guest runs too.
fn own_binary() -> Result<PathBuf> {
    let identity = |path: &Path| fs::metadata(path).map(|data| (data.dev(), data.ino())).ok();
    let path = env::current_exe().or_machine("cannot find testbed's own binary")?;
    if identity(&path) != identity(Path::new("/proc/self/exe")) {
        return Err(Error::machine("testbed's binary has been replaced since it started")
            .help("finished runs are kept, and the same command resumes"));
    }
    Ok(path)
}
