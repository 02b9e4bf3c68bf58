//! One boot: receives what the guest sends, and explains a guest that fails.
//!
//! The guest writes to two files on the host. The *port* has testbed's messages, and the *console*
//! has the kernel's log. The host's *patience* is how long it lets a guest be silent.

use std::ffi::OsStr;
use std::fs::{self, File};
use std::io::{self, Read, Write};
use std::os::fd::AsRawFd;
use std::os::unix::ffi::OsStrExt;
use std::path::{Component, Path, PathBuf};
use std::process::ExitStatus;
use std::time::Duration;

use super::protocol::{self, Tag};
use crate::download::Cache;
use crate::error::{Context, Error, Result};
use crate::executor::inputs::Accesses;
use crate::executor::quota::Quota;
use crate::executor::{GuestClock, Supervision};
use crate::results::Mode;
use crate::sys::process::{self, own_proc_path};
use crate::target::Target;

const POLL: Duration = Duration::from_millis(20);
const MEMORY_VARIABLE: &str = "TESTBED_VM_MEMORY";
const PATIENCE_VARIABLE: &str = "TESTBED_VM_PATIENCE";
/// The patience in QEMU. It is also the least that any guest gets until its first message, since
/// a guest can send none while it boots.
const DEFAULT_PATIENCE_SECONDS: u64 = 90;
/// The patience on the ideal clock.
const IDEAL_PATIENCE_SECONDS: u64 = 20;
/// How many lines from the end of the console log an error shows.
const QUOTED_LINES: usize = 5;
/// Words that mark the console's lines to ignore. In those, User-Mode Linux complains that it may
/// open neither a terminal nor a folder of its own.
const HARMLESS: [&str; 2] = ["check_one_sigio", "umid"];

/// What the user can change through the environment.
#[derive(Clone, Copy, Debug)]
pub struct GuestLimits {
    pub memory_mib: Option<u64>,
    /// For how long a guest may be silent before it counts as hung.
    patience: Duration,
}

impl GuestLimits {
    pub fn from_environment(target: Target) -> Result<Self> {
        let patience =
            if target.is_ideal() { IDEAL_PATIENCE_SECONDS } else { DEFAULT_PATIENCE_SECONDS };
        let read = |name, unit, least| {
            let Ok(text) = std::env::var(name) else { return Ok(None) };
            match text.parse::<u64>() {
                Ok(value) if value >= least => Ok(Some(value)),
                _ => Err(Error::input(format!("{name} is `{text}`"))
                    .help(format!("give a whole number of {unit}, at least {least}"))),
            }
        };
        Ok(Self {
            memory_mib: read(MEMORY_VARIABLE, "MiB", 256)?,
            patience: Duration::from_secs(
                read(PATIENCE_VARIABLE, "seconds", 1)?.unwrap_or(patience),
            ),
        })
    }
}

/// The host's side of a running guest. Dropping it ends the guest.
pub trait Process {
    /// What messages call the process.
    fn name(&self) -> &'static str;

    fn id(&self) -> u32;

    fn try_wait(&mut self) -> io::Result<Option<ExitStatus>>;

    /// Sleeps until the guest may be done, or until `limit` has passed.
    fn wait(&self, limit: Duration) {
        match process::Process::open(self.id() as i32) {
            Ok(handle) => {
                handle.ends_within(limit);
            }
            Err(_) => std::thread::sleep(limit),
        }
    }

    /// Lets go of a guest that has done its task, and that may be able to do another.
    fn release(self: Box<Self>) {}

    fn handle_sign_of_life(&mut self);

    /// For how long the guest has given no sign of life. Time in which the host did not let it run
    /// does not count.
    fn poll_silence(&mut self) -> Duration;

    /// The program that keeps a silent guest's clock from moving, if that is the cause.
    fn spinning_program(&self) -> Option<String> {
        None
    }

    /// The guest's clock, if the host can read it.
    fn clock(&self) -> Option<GuestClock> {
        None
    }

    /// Whether User-Mode Linux has run testbed's own processes directly or through ptrace.
    fn mode(&self) -> Option<Mode> {
        None
    }

    /// What the guest's programs have done with the host's files, if it can tell.
    fn accesses(&self) -> io::Result<Option<Accesses>> {
        Ok(None)
    }
}

/// What the host gives a guest for one task, and where that guest's output goes.
pub struct Boot<'a> {
    /// The seed of the randomness in the guest's kernel.
    pub seed: u64,
    pub memory_mib: u64,
    limits: GuestLimits,
    /// Where the files that the guest leaves go, if anywhere.
    pub into: Option<&'a Path>,
    pub console: UnnamedFile,
    /// The file to which the guest writes its messages.
    pub port: UnnamedFile,
}

/// A file with no name, so that even SIGKILL leaves nothing behind, and a path that reaches it.
pub struct UnnamedFile {
    pub file: File,
    pub path: PathBuf,
}

impl UnnamedFile {
    pub fn new() -> Result<Self> {
        let file = tempfile::tempfile().or_machine("cannot make a temporary file")?;
        let path =
            own_proc_path(&format!("fd/{}", file.as_raw_fd())).or_machine("cannot read /proc")?;
        Ok(Self { file, path })
    }
}

impl<'a> Boot<'a> {
    pub fn new(
        seed: u64,
        usual_mib: u64,
        limits: GuestLimits,
        into: Option<&'a Path>,
    ) -> Result<Self> {
        let memory_mib = limits.memory_mib.unwrap_or(usual_mib);
        Ok(Self {
            seed,
            memory_mib,
            limits,
            into,
            console: UnnamedFile::new()?,
            port: UnnamedFile::new()?,
        })
    }

    /// Handles the guest's messages until its task has ended, and returns the task's exit code.
    pub fn follow(
        &self,
        process: &mut dyn Process,
        mut quota: Option<Quota>,
        supervision: &Supervision<'_>,
    ) -> Result<u8> {
        let Self { console, port, .. } = self;
        let mut handler = MessageHandler { into: self.into, file: None, uptime: None };
        let mut pending = Vec::new();
        let mut patience = self.limits.patience.max(Duration::from_secs(DEFAULT_PATIENCE_SECONDS));
        loop {
            let ended = process.try_wait().or_failed("cannot wait for the guest")?;
            if (&port.file).read_to_end(&mut pending).or_failed("cannot read from the VM")? > 0 {
                process.handle_sign_of_life();
                patience = self.limits.patience;
            }
            if let Some(outcome) = handler.handle(&mut pending).or_failed("the VM's output")? {
                if let Some(quota) = quota {
                    quota.check()?;
                }
                return outcome;
            }
            let reported = handler.uptime.map(|uptime| GuestClock { uptime, program: None });
            if let Some(clock) = process.clock().or(reported) {
                supervision.set_guest_clock(clock);
            }
            if let Some(quota) = &mut quota {
                quota.poll()?;
            }
            // Pauses even if the guest has ended. Ctrl-C also reaches QEMU, which may end just
            // before the run is cancelled, and that must not be reported as a failure.
            match ended {
                Some(_) => std::thread::sleep(POLL),
                None => process.wait(POLL),
            }
            if supervision.is_cancelled() {
                return Err(Error::failed("interrupted"));
            }
            let what = match ended {
                Some(status) if status.success() => "the guest stopped before it was done".into(),
                Some(status) => format!("{} ended with {status}", process.name()),
                None if process.poll_silence() <= patience => continue,
                None => match process.spinning_program() {
                    Some(program) => return Err(spinning(&program, patience)),
                    None => format!(
                        "the guest hung: it gave no sign of life in {patience:?} ({PATIENCE_VARIABLE})"
                    ),
                },
            };
            return Err(self.explain(what, &fs::read(&console.path).unwrap_or_default()));
        }
    }

    /// The error for a guest that has failed. It names the cause that the `console` log shows, or
    /// else says `what` happened and quotes the log's end. The log is saved in the cache.
    fn explain(&self, what: String, console: &[u8]) -> Error {
        let kept = match save_log(console) {
            Ok(path) => format!("the console log is {}", path.display()),
            Err(error) => format!("the console log is lost: {}", error.message()),
        };
        let console = String::from_utf8_lossy(console);
        let is_informative =
            |line: &&str| !line.is_empty() && !HARMLESS.iter().any(|it| line.contains(it));
        let lines: Vec<&str> = console.lines().map(str::trim).filter(is_informative).collect();
        let after = |mark| lines.iter().find_map(|line| Some(line.split_once(mark)?.1));
        if let Some(cause) = after(protocol::CANNOT_START) {
            return Error::machine(format!("the guest cannot start: {cause}")).help(kept);
        }
        match after("Kernel panic - not syncing: ") {
            Some(cause) if cause.contains("of memory") || cause.contains("on memory") => {
                Error::failed(format!("the guest ran out of its {} MiB", self.memory_mib))
                    .help(format!("give it more memory with {MEMORY_VARIABLE}; {kept}"))
            }
            Some(cause) => {
                // An x86 kernel prints the function that faulted after these words.
                let place = after("RIP: 0010:");
                let place = place.map(|at| format!(", in {at}")).unwrap_or_default();
                Error::failed(format!("the guest's kernel panicked: {cause}{place}")).help(kept)
            }
            None => {
                let last = &lines[lines.len().saturating_sub(QUOTED_LINES)..];
                Error::failed([&[what.as_str()], last].concat().join("\n  | ")).help(kept)
            }
        }
    }
}

fn spinning(program: &str, patience: Duration) -> Error {
    Error::failed(format!(
        "`{program}` has computed for {patience:?} without a system call, and the ideal \
         clock stands still while a program computes"
    ))
    .help(format!(
        "use --vm for a program that spins; for one that is only slow, raise {PATIENCE_VARIABLE}"
    ))
}

/// Saves a console log in the cache, and returns its path.
fn save_log(console: &[u8]) -> Result<PathBuf> {
    let cache = Cache::of_user("logs")?;
    write_new_log(cache.folder(), console).or_machine(cache.folder().display())
}

fn write_new_log(folder: &Path, console: &[u8]) -> io::Result<PathBuf> {
    fs::create_dir_all(folder)?;
    let mut namer = tempfile::Builder::new();
    let mut file = namer.prefix("console-").suffix(".log").tempfile_in(folder)?;
    file.write_all(console)?;
    let (_, path) = file.keep()?;
    Ok(path)
}

/// Acts on the guest's messages.
struct MessageHandler<'a> {
    into: Option<&'a Path>,
    /// The file that [`Tag::Data`] messages are filling.
    file: Option<File>,
    /// The guest's uptime at its latest sign of life.
    uptime: Option<Duration>,
}

impl MessageHandler<'_> {
    /// Takes the whole messages off `pending`. Returns the task's outcome once it has come.
    fn handle(&mut self, pending: &mut Vec<u8>) -> io::Result<Option<Result<u8>>> {
        let mut rest = &pending[..];
        while let Some((tag, payload)) = protocol::take(&mut rest)? {
            match tag {
                Tag::Alive => {
                    let millis = String::from_utf8_lossy(payload).parse();
                    self.uptime = millis.ok().map(Duration::from_millis);
                }
                Tag::Stdout => io::stdout().write_all(payload).and(io::stdout().flush())?,
                Tag::Stderr => io::stderr().write_all(payload)?,
                Tag::File => {
                    if let Some(folder) = self.into {
                        self.file = Some(create(folder, payload)?);
                    }
                }
                Tag::Data => {
                    if let Some(file) = &mut self.file {
                        file.write_all(payload)?;
                    }
                }
                Tag::Done => return Ok(Some(serde_json::from_slice(payload)?)),
            }
        }
        pending.drain(..pending.len() - rest.len());
        Ok(None)
    }
}

/// Creates the file that the guest has named, unless the name leads out of `folder`.
fn create(folder: &Path, name: &[u8]) -> io::Result<File> {
    let name = Path::new(OsStr::from_bytes(name));
    if !name.components().all(|part| matches!(part, Component::Normal(_))) {
        return Err(io::Error::other(format!("{} is outside its folder", name.display())));
    }
    let path = folder.join(name);
    fs::create_dir_all(path.parent().unwrap_or(folder))?;
    File::create(path)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_guest_writes_only_inside_its_folder() {
        let outer = tempfile::tempdir().unwrap();
        let folder = outer.path().join("run");
        let receive = |name: &Path| {
            let mut wire = Vec::new();
            protocol::send(&mut wire, Tag::File, name.as_os_str().as_bytes()).unwrap();
            protocol::send(&mut wire, Tag::Data, b"text").unwrap();
            MessageHandler { into: Some(&folder), file: None, uptime: None }.handle(&mut wire)
        };
        assert!(receive(Path::new("a/b")).unwrap().is_none());
        assert_eq!(fs::read(folder.join("a/b")).unwrap(), b"text");
        assert!(receive(Path::new("../c")).is_err() && receive(&outer.path().join("c")).is_err());
        assert!(!outer.path().join("c").exists());
    }
}
