//! Guests in QEMU: any x86-64 kernel, with all of its files in the initramfs.
//!
//! Such a guest cannot see the host's files. To *carry* a file is to copy it from the host into the
//! initramfs, with the libraries and programs that it needs. To *pack* a task is to make an
//! initramfs that carries all that the task needs.

mod command;
mod initramfs;
mod programs;

use std::collections::HashSet;
use std::fs::{self, File};
use std::io;
use std::path::Path;
use std::process::{Child, ExitStatus};
use std::sync::Mutex;
use std::time::Duration;

pub use self::command::{probe_kvm, version};
use self::initramfs::Initramfs;
use super::guest::protocol::{MODULES, REQUEST, Request, Task, WORK};
use super::guest::{Boot, Guest, GuestLimits, Machine, Process, UnnamedFile, Watchdog};
use super::kernel::build::Headers;
use super::kernel::{self, Kernel, Source};
use super::{TargetOptions, compile};
use crate::congestion::Cc;
use crate::error::{Context, Result};
use crate::plan::{FlowKind, Run};
use crate::sys::lock::lock;
use crate::target::Target;
use crate::traffic::find_user;

/// The guest's folder for eBPF objects.
const OBJECTS: &str = "/testbed/bpf";
/// The guest's folder for the user's kernel modules.
const USER_MODULES: &str = "/testbed/user-modules";

struct Qemu {
    source: Source,
    kernel: Kernel,
    target: Target,
    /// What every boot has: testbed, its libraries, the modules and what `--with` names.
    files: Initramfs,
    /// A hash of what `--with` names.
    extra_files_hash: String,
    /// The flows that [`Machine::check`] has packed already, by the `Debug` text of their kinds.
    packed: Mutex<HashSet<String>>,
}

/// Checks that QEMU can run here, and fetches and unpacks the kernels if need be.
pub fn guests(
    mut sources: Vec<Source>,
    options: &TargetOptions,
    limits: GuestLimits,
) -> Result<Vec<Guest>> {
    // Asking for the version fails if QEMU is not installed.
    version()?;
    if options.target == Target::Kvm {
        probe_kvm()?;
    }
    if sources.is_empty() {
        sources.push(kernel::default_source()?);
    }
    let prepare = |source: &Source| {
        let machine = Qemu::new(source, options)?;
        let labels = source.labels(&machine.kernel.release);
        Ok(Guest::new(Box::new(machine), labels, limits))
    };
    sources.iter().map(prepare).collect()
}

impl Qemu {
    fn new(source: &Source, options: &TargetOptions) -> Result<Self> {
        let kernel = Kernel::obtain(source)?;
        let mut files = Initramfs::new();
        files.carry_testbed()?;
        carry_modules(&kernel, kernel.modules.names_for_labs(), &mut files)?;
        for path in &options.with {
            files.carry_path(path)?;
        }
        Ok(Self {
            source: source.clone(),
            kernel,
            target: options.target,
            files,
            packed: Mutex::default(),
            extra_files_hash: super::inputs::digest_of(&options.with)?,
        })
    }

    /// The guest's files for `task`, which is changed to name them as the guest does.
    fn pack(&self, task: &mut Task) -> Result<Initramfs> {
        let mut files = self.files.clone();
        let needs_all_modules = match task {
            Task::Check(job) | Task::Run(job) => {
                carry_run(&mut job.run, &mut files)?;
                let system = &job.run.system;
                job.run.has_commands()
                    || !system.modules.is_empty()
                    || !system.module_params.is_empty()
            }
            Task::Command(argv, _) => {
                files.carry_command(argv)?;
                true
            }
            // Only guests in User-Mode Linux get these two tasks.
            Task::Trial | Task::Serve => unreachable!("only the ideal clock has a trial"),
        };
        // `self.files` has the modules that testbed's own networks use. The others are mostly
        // netfilter's, and are added only if needed, since they would slow down every boot.
        if needs_all_modules {
            let carried = self.kernel.modules.names_for_labs();
            let others = self.kernel.modules.names().filter(|name| !carried.contains(name));
            carry_modules(&self.kernel, others, &mut files)?;
        }
        Ok(files)
    }
}

impl Machine for Qemu {
    fn kernel(&self) -> &Kernel {
        &self.kernel
    }

    fn target(&self) -> Target {
        self.target
    }

    fn memory_mib(&self, _task: &Task) -> u64 {
        2048
    }

    fn extra_files(&self) -> &str {
        &self.extra_files_hash
    }

    fn cost(&self, length: Duration, load: f64) -> Duration {
        const BOOT: Duration = Duration::from_secs(3);
        /// Roughly how many times slower the guest computes than the host. KVM gets the same guess.
        const SLOWDOWN: f64 = 7.0;
        BOOT + length.mul_f64(SLOWDOWN * load)
    }

    fn check(&self, task: &Task) -> Result<()> {
        let (Task::Check(job) | Task::Run(job)) = task else { return Ok(()) };
        // A dry run of packing finds missing programs and files early. It reads each program and
        // asks for its libraries, so it is done only for a job that has a new kind of flow.
        let mut packed = lock(&self.packed);
        let mut has_new_flow = false;
        for flow in &job.run.flows {
            has_new_flow |= packed.insert(format!("{:?}", flow.kind));
        }
        if has_new_flow {
            self.pack(&mut task.clone())?;
        }
        Ok(())
    }

    fn start(&self, mut request: Request, boot: &Boot<'_>) -> Result<Box<dyn Process>> {
        let mut files = self.pack(&mut request.task)?;
        if let Task::Check(job) | Task::Run(job) = &request.task {
            let headers = || Headers::of_prebuilt(&self.source, &self.kernel);
            request.user_modules =
                compile::user_modules(&job.run.system.modules, &self.kernel, headers)?;
        }
        for module in &mut request.user_modules {
            let image = fs::read(&module.path).or_machine("cannot read a cached module")?;
            // The request must name the module by its path in the guest.
            module.path = Path::new(USER_MODULES).join(&module.name);
            files.add_file(&module.path, image);
        }
        let json = serde_json::to_vec(&request).or_failed("cannot encode the run")?;
        files.add_file(Path::new(REQUEST), json);
        let initramfs = UnnamedFile::new()?;
        files.write(&initramfs.file).or_machine("cannot write the initramfs")?;
        let mut command = command::command(&command::QemuOptions {
            target: self.target,
            seed: boot.seed,
            arguments: &request.kernel_arguments().join(" "),
            memory_mib: boot.memory_mib,
            image: &self.kernel.image(),
            initramfs: &initramfs.path,
            console: &boot.console.path,
            port: &boot.port.path,
        });
        let log = File::options().append(true).open(&boot.console.path);
        command.stderr(log.or_machine("cannot open the console log")?);
        log::debug!("running {command:?}");
        let child = command.spawn().or_machine("cannot start QEMU")?;
        let watchdog = Watchdog::new(child.id(), self.target);
        Ok(Box::new(QemuProcess { child, watchdog, _initramfs: initramfs }))
    }
}

struct QemuProcess {
    child: Child,
    watchdog: Watchdog,
    /// Kept open, since QEMU reaches the file through this process's descriptor.
    _initramfs: UnnamedFile,
}

impl Process for QemuProcess {
    fn name(&self) -> &'static str {
        "QEMU"
    }

    fn id(&self) -> u32 {
        self.child.id()
    }

    fn try_wait(&mut self) -> io::Result<Option<ExitStatus>> {
        self.child.try_wait()
    }

    fn handle_sign_of_life(&mut self) {
        self.watchdog.handle_sign_of_life();
    }

    fn poll_silence(&mut self) -> Duration {
        self.watchdog.poll_silence()
    }
}

impl Drop for QemuProcess {
    fn drop(&mut self) {
        let _ = self.child.kill().and_then(|()| self.child.wait());
    }
}

fn carry_modules<'a>(
    kernel: &Kernel,
    names: impl IntoIterator<Item = &'a str>,
    files: &mut Initramfs,
) -> Result<()> {
    for name in names {
        let image = fs::read(kernel.module(name)).or_machine("cannot read a cached module")?;
        files.add_file(&Path::new(MODULES).join(name), image);
    }
    Ok(())
}

/// Adds the files, programs and eBPF objects of `run`, and changes its paths to the guest's. An
/// object gets a path that is the same for every user, since even the length of a path changes the
/// guest's timing.
fn carry_run(run: &mut Run, files: &mut Initramfs) -> Result<()> {
    // These are the files that the experiment lists under its `files` key.
    if let Some(listed) = &mut run.listed {
        for name in listed.files() {
            files.carry_file(&listed.folder.join(&name), &name)?;
        }
        listed.folder = WORK.into();
    }
    for flow in &mut run.flows {
        carry_flow(&mut flow.kind, files)
            .map_err(|error| error.during(format_args!("flow `{}`", flow.name)))?;
    }
    Ok(())
}

fn carry_flow(flow: &mut FlowKind, files: &mut Initramfs) -> Result<()> {
    if let FlowKind::Command(command) = flow {
        for words in command.lines() {
            files.carry_command(words)?;
        }
        if let Some(name) = &command.user {
            files.add_user(&find_user(name)?);
        }
    }
    let Some(tcp) = flow.tcp_mut() else { return Ok(()) };
    if let Some(users_algorithm) = &mut tcp.own {
        let on_host = compile::bpf_object(users_algorithm)?;
        let object = fs::read(on_host).or_machine("cannot read the cache")?;
        let in_guest = Path::new(OBJECTS).join(&users_algorithm.sha256);
        files.add_file(&in_guest, object);
        users_algorithm.compiled = Some(in_guest);
    }
    if let Cc::Bpf { path, sha256 } = &mut tcp.cc {
        let object = fs::read(&*path).or_input(format!("cannot read {}", path.display()))?;
        let name = path.file_name().unwrap_or_default();
        *path = Path::new(OBJECTS).join(sha256).join(name);
        files.add_file(path, object);
    }
    Ok(())
}
