//! What this binary does inside a guest, where it is both init and modprobe.
//!
//! As init it reads the host's request, sets the guest up and carries out the request's task. It
//! sends the outcome on the port, which is its channel to the host, and then ends the guest. The
//! first steps differ between `qemu` and `ideal`, which is User-Mode Linux.

mod ideal;
mod qemu;
mod settings;
mod system;
mod trial;

use std::fs::{self, File};
use std::io::{self, Read};
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::process::{Command, ExitCode, Stdio};
use std::sync::Mutex;
use std::thread;
use std::time::{Duration, Instant};

use nix::sys::signal::{Signal, kill};
use nix::sys::wait::{WaitStatus, wait};
use nix::unistd::Pid;
use serde::de::DeserializeOwned;

use super::protocol::{
    self, CANNOT_START, IDEAL_INIT, INDEX, INIT, OUT, REQUEST, Request, Tag, Task,
};
use crate::error::{Context, Error, Result};
use crate::executor::announce;
use crate::executor::kernel::modules::Index;
use crate::executor::local::Worker;
use crate::run::Job;
use crate::sys::guest::ideal_clock;

const HEARTBEAT: Duration = Duration::from_millis(500);
/// As a shell reports it, a command killed by a signal exits with this plus the signal's number.
const SIGNAL_EXIT_BASE: u8 = 128;

/// Acts as init or as modprobe, if the process was started as one of them in a guest.
pub fn act() -> Option<ExitCode> {
    let name = PathBuf::from(std::env::args_os().next()?);
    let is_first = std::process::id() == 1;
    let (result, error_prefix) = if is_first && std::env::var_os(IDEAL_INIT).is_some() {
        (init_ideal(), CANNOT_START)
    } else if is_first && name == Path::new(INIT) {
        let request: Request = read_json(REQUEST)?;
        (qemu::connect(&request.modules).and_then(|port| init(port, &request, None)), CANNOT_START)
    } else if name.ends_with("modprobe") {
        (modprobe(&read_json(INDEX)?), "modprobe: ")
    } else {
        return None;
    };
    let Err(error) = result else { return Some(ExitCode::SUCCESS) };
    announce(format_args!("{error_prefix}{}", error.message()));
    Some(ExitCode::FAILURE)
}

fn read_json<T: DeserializeOwned>(path: &str) -> Option<T> {
    serde_json::from_slice(&fs::read(path).ok()?).ok()
}

fn modprobe(modules: &Index) -> Result<()> {
    for name in std::env::args().skip(1).filter(|argument| !argument.starts_with('-')) {
        if modules.load_order(&name).is_empty() {
            return Err(Error::machine(format!("the guest has no module {name} to load")));
        }
        system::load(modules, &name)?;
    }
    Ok(())
}

/// The port, on which several threads send messages to the host.
struct HostChannel(Mutex<File>);

impl HostChannel {
    fn send(&self, tag: Tag, payload: &[u8]) -> io::Result<()> {
        protocol::send(&mut *self.0.lock().expect("no sender panics"), tag, payload)
    }

    fn send_all(&self, tag: Tag, mut source: impl Read) -> io::Result<()> {
        let mut buffer = vec![0; 1 << 16];
        loop {
            match source.read(&mut buffer)? {
                0 => return Ok(()),
                read => self.send(tag, &buffer[..read])?,
            }
        }
    }

    fn send_folder(&self, folder: &Path) -> io::Result<()> {
        for entry in fs::read_dir(Path::new(OUT).join(folder))? {
            let entry = entry?;
            let name = folder.join(entry.file_name());
            if entry.file_type()?.is_dir() {
                self.send_folder(&name)?;
            } else if entry.path().is_file() {
                self.send(Tag::File, name.as_os_str().as_bytes())?;
                self.send_all(Tag::Data, File::open(entry.path())?)?;
            }
        }
        Ok(())
    }

    fn finish(&self, outcome: Result<u8>) -> io::Result<()> {
        self.send(Tag::Done, &serde_json::to_vec(&outcome)?)
    }
}

fn init_ideal() -> Result<()> {
    let (mut port, request) = ideal::connect()?;
    let host = request.host.as_ref().expect("this guest sees the host's files");
    ideal::enter(host)?;
    if !matches!(request.task, Task::Serve) {
        ideal::begin(host)?;
        return init(port, &request, None);
    }
    // The guest is rewound into `next_request` after each run. So the steps before that call are
    // done only once, however many runs the guest takes.
    request.target.mark().or_machine("it cannot set itself up")?;
    let worker = Worker::start()?;
    worker.survey()?;
    let request = ideal::next_request(&mut port)?;
    init(port, &request, Some(worker))
}

/// Carries out the request's task, and ends the guest. A job goes to `worker`, or else a new one.
fn init(port: File, request: &Request, worker: Option<Worker>) -> Result<()> {
    let port = HostChannel(Mutex::new(port));
    // A run on the ideal clock needs no heartbeat, since the host reads the guest's clock itself.
    // Waking init would only make the kernel drop the worker's memory mappings: see `direct.c`.
    let host_reads_clock = request.target.is_ideal() && matches!(request.task, Task::Run(_));
    let pause = if host_reads_clock { request.timeout } else { HEARTBEAT };
    thread::scope(|scope| {
        // This thread sends the heartbeats, and ends the guest if the task takes too long.
        scope.spawn(|| {
            let started = Instant::now();
            let beat =
                || port.send(Tag::Alive, started.elapsed().as_millis().to_string().as_bytes());
            while started.elapsed() < request.timeout && beat().is_ok() {
                thread::sleep(pause);
            }
            let late = format!("the guest was not done after {:?} of its time", request.timeout);
            let _ = port.finish(Err(Error::failed(late)));
            stop(request);
        });
        let _ = port.finish(carry_out(request, &port, worker.as_ref()));
        stop(request)
    })
}

/// Does the task, hands the files in [`OUT`] to the host, and returns the task's exit code.
fn carry_out(request: &Request, port: &HostChannel, worker: Option<&Worker>) -> Result<u8> {
    let with_worker = |work: &dyn Fn(&Worker) -> Result<()>| match worker {
        Some(worker) => work(worker),
        None => work(&Worker::start()?),
    };
    let code = match &request.task {
        Task::Check(job) => {
            let job = prepare(request, job)?;
            with_worker(&|worker| worker.check(job.clone()))?;
            0
        }
        Task::Run(job) => {
            let job = prepare(request, job)?;
            with_worker(&|worker| worker.run(&job, Path::new(OUT), None))?;
            0
        }
        Task::Serve => return Err(Error::failed("the guest was given no task")),
        Task::Command(argv, _) => {
            system::configure(request)?;
            run_command(argv, port)?
        }
        Task::Trial => {
            system::configure(request)?;
            trial::run()?;
            0
        }
    };
    if request.target.is_ideal() {
        // Here `OUT` is a folder of the host's.
        nix::unistd::sync();
    } else {
        port.send_folder(Path::new("")).or_failed("cannot send the guest's files")?;
    }
    Ok(code)
}

/// Applies the machine-wide settings of `job`, and returns the job with only those settings left
/// that the worker applies.
fn prepare(request: &Request, job: &Job) -> Result<Job> {
    let mut job = job.clone();
    let named = |error: Error| error.during(format_args!("variant `{}`", job.run.variant));
    settings::load_modules(request, &mut job.run.system).map_err(named)?;
    system::configure(request)?;
    if request.task.has_stock_hosts() {
        // A stock host keeps Linux's own limits on socket buffers. The experiment has chosen that,
        // so the limits are recorded as its settings and not as the machine's.
        for name in system::SOCKET_LIMITS {
            let value = crate::sys::sysctl::read(name).or_machine("cannot read a sysctl")?;
            job.run.system.applied.insert(name.to_owned(), value);
        }
    }
    settings::set_sysctls(&mut job.run.system).map_err(named)?;
    Ok(job)
}

/// Ends the guest. In QEMU, init only has to exit: the kernel then panics, which ends QEMU.
fn stop(request: &Request) -> ! {
    if request.target.is_ideal() {
        if let Some(clock) = ideal_clock() {
            clock.end_run();
        }
        let _ = nix::sys::reboot::reboot(nix::sys::reboot::RebootMode::RB_POWER_OFF);
    }
    std::process::exit(0)
}

fn run_command(argv: &[String], port: &HostChannel) -> Result<u8> {
    let mut command = Command::new(&argv[0]);
    command.args(&argv[1..]);
    command.stdin(Stdio::null()).stdout(Stdio::piped()).stderr(Stdio::piped());
    let mut child = command.spawn().or_input(format!("cannot run `{}` in the guest", argv[0]))?;
    let stdout = child.stdout.take().expect("it is piped");
    let stderr = child.stderr.take().expect("it is piped");
    let child = Pid::from_raw(child.id() as i32);
    thread::scope(|scope| {
        scope.spawn(|| port.send_all(Tag::Stdout, stdout));
        scope.spawn(|| port.send_all(Tag::Stderr, stderr));
        // Init inherits every orphan, and must reap those too.
        let code = loop {
            match wait() {
                Ok(WaitStatus::Exited(pid, code)) if pid == child => break Ok(code as u8),
                Ok(WaitStatus::Signaled(pid, signal, _)) if pid == child => {
                    break Ok(SIGNAL_EXIT_BASE + signal as u8);
                }
                Err(error @ nix::Error::ECHILD) => break Err(error),
                _ => {}
            }
        };
        // Kills what the command has left running in the guest, which would hold the pipes open.
        let _ = kill(Pid::from_raw(-1), Signal::SIGKILL);
        code.or_failed("cannot wait for the command")
    })
}
