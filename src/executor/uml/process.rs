//! Starting User-Mode Linux, and telling when its clock has stopped.

use std::fs::File;
use std::io::{self, BufReader, Seek, Write};
use std::os::fd::{AsFd, AsRawFd, OwnedFd};
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};
use std::process::{Command, ExitStatus, Stdio};
use std::time::Duration;

use landlock::{ABI, AccessFs, Ruleset, RulesetAttr, RulesetCreatedAttr, path_beneath_rules};
use nix::sys::memfd::{MFdFlags, memfd_create};

use super::accesses;
use super::trial::Modes;
use crate::error::{Context, Result};
use crate::executor::GuestClock;
use crate::executor::guest::protocol::{IDEAL_INIT, Request};
use crate::executor::guest::{Boot, Process, Watchdog};
use crate::executor::inputs::Accesses;
use crate::results::Mode;
use crate::sys::group::Group;
use crate::sys::vm::{prepare_for_uml, schedule_as_batch};
use crate::target::Target;

/// A program can read this line, so it names nothing of the host's: init is
/// reached through a descriptor. The date is 1 January 2026, until init sets another. Linux 6.1 mounts no root unless
/// one is named.
const KERNEL_LINE: &str = "time-travel=inf-cpu time-travel-start=1767225600000000000 \
                           root=/dev/root rootfstype=hostfs ro init=/proc/self/fd/6 norandmaps \
                           quiet con=null con0=null,fd:2 uml_dir=/dev/null \
                           sysctl.vm.panic_on_oom=2";
/// By default these tables grow with the memory, and clearing them is much of the boot.
const TABLES: &str = "thash_entries=16384 uhash_entries=256 dhash_entries=4096 ihash_entries=4096 \
                      mhash_entries=256 mphash_entries=256";
/// The kernel adds the gap before its heap to its memory. Unused, it costs nothing.
const MEMORY_SLACK_MIB: u64 = 2048;
/// Read by `kernel/build/linux/direct.c`, which then leaves every process to ptrace.
pub const PTRACE_VARIABLE: &str = "TESTBED_VM_PTRACE";

pub struct UmlOptions<'a> {
    pub image: &'a Path,
    pub binary: &'a Path,
    pub modes: Modes,
    /// The one folder that the guest may write to.
    pub out: Option<PathBuf>,
    /// It is set if the guest's use of the host's files is to be recorded.
    pub watch: Option<Watch>,
    pub boot: &'a Boot<'a>,
}

/// The paths that [`accesses::read`] needs.
pub struct Watch {
    pub own: Vec<PathBuf>,
    pub work: PathBuf,
}

/// `struct status` of `kernel/build/linux/testbed.c`.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
struct Status {
    monotonic_ns: u64,
    /// The one that ran last.
    program: String,
    /// The system calls that were made inside the kernel's own process.
    direct_calls: u64,
    /// The system calls of the user's programs.
    program_calls: u64,
}

pub struct Running {
    group: Group,
    memory: File,
    /// The kernel writes a record here for each access to a file of the host's.
    records: File,
    watch: Option<Watch>,
    watchdog: Watchdog,
    status: Status,
}

impl Running {
    pub fn start(request: &Request, options: UmlOptions<'_>) -> Result<Self> {
        let UmlOptions { image, binary, boot, .. } = options;
        let mut command = Command::new(image);
        command.arg(format!("mem={}M", boot.memory_mib));
        command.args([KERNEL_LINE, TABLES].iter().flat_map(|words| words.split_whitespace()));
        command.args([format!("testbed.seed={}", boot.seed), format!("{IDEAL_INIT}=1")]);
        command.args(request.kernel_arguments());
        command.env_clear().stdin(Stdio::null());
        // Linux 7 finds the top of its memory from the last variable, so there must be one.
        command.env("LC_ALL", "C");
        if options.modes == Modes::PtraceOnly {
            command.env(PTRACE_VARIABLE, "1");
        }
        schedule_as_batch(&mut command);
        prepare_for_uml(&mut command, writes_only_to(options.out.as_deref()));

        let start = || {
            let append = |path| File::options().append(true).open(path);
            command.stdout(append(&boot.console.path)?).stderr(append(&boot.console.path)?);
            let memory = File::from(memfd_create(c"testbed-memory", MFdFlags::MFD_CLOEXEC)?);
            memory.set_len((boot.memory_mib + MEMORY_SLACK_MIB) << 20)?;
            let mut orders = File::from(memfd_create(c"testbed-request", MFdFlags::MFD_CLOEXEC)?);
            orders.write_all(&serde_json::to_vec(request)?)?;
            orders.rewind()?;
            let (port, binary) = (append(&boot.port.path)?, File::open(binary)?);
            let records = match options.watch {
                Some(_) => tempfile::tempfile()?,
                None => File::options().write(true).open("/dev/null")?,
            };
            let files = [&memory, &port, &orders, &binary, &records].map(File::as_fd);
            io::Result::Ok((Group::spawn(command, &files)?, memory, records))
        };
        let (group, memory, records) =
            start().or_machine(format!("cannot start {}", image.display()))?;
        let watchdog = Watchdog::new(group.leader.id(), Target::Uml);
        Ok(Self {
            group,
            memory,
            records,
            watch: options.watch,
            watchdog,
            status: Status::default(),
        })
    }

    fn read_status(&self) -> io::Result<Status> {
        let word = |at: u64| {
            let mut bytes = [0; 8];
            self.memory.read_exact_at(&mut bytes, at).map(|()| u64::from_ne_bytes(bytes))
        };
        let address = word(0)?;
        let mut name = [0; 16];
        self.memory.read_exact_at(&mut name, address + 8)?;
        let name = name.split(|&byte| byte == 0).next().unwrap_or_default();
        let program = String::from_utf8_lossy(name).into_owned();
        Ok(Status {
            monotonic_ns: word(address)?,
            program,
            direct_calls: word(address + 24)?,
            program_calls: word(address + 32)?,
        })
    }
}

/// The guest mounts the host's files read-only, but its root could mount them again. A host with
/// Landlock rules that out.
fn writes_only_to(folder: Option<&Path>) -> Option<OwnedFd> {
    let writes = AccessFs::from_write(ABI::V3);
    let allowed = path_beneath_rules(folder.into_iter().chain([Path::new("/dev/null")]), writes);
    Ruleset::default().handle_access(writes).ok()?.create().ok()?.add_rules(allowed).ok()?.into()
}

impl Process for Running {
    fn name(&self) -> &'static str {
        "User-Mode Linux"
    }

    fn id(&self) -> u32 {
        self.group.leader.id()
    }

    fn try_wait(&mut self) -> io::Result<Option<ExitStatus>> {
        self.group.leader.try_wait()
    }

    fn handle_sign_of_life(&mut self) {
        self.watchdog.handle_sign_of_life();
    }

    fn poll_silence(&mut self) -> Duration {
        /// Making system calls moves the clock by nanoseconds, even in a program that never waits.
        const STEP_NS: u64 = 1_000_000;
        let status = self.read_status().unwrap_or_default();
        if status.monotonic_ns >= self.status.monotonic_ns + STEP_NS {
            self.watchdog.handle_sign_of_life();
            self.status.monotonic_ns = status.monotonic_ns;
        }
        // A large program can take long to start, in no time at all. If its calls never end, the
        // kernel charges time for them.
        if status.program_calls > self.status.program_calls {
            self.watchdog.handle_sign_of_life();
            self.status.program_calls = status.program_calls;
        }
        self.status.program = status.program;
        self.watchdog.poll_silence()
    }

    /// While a program runs, the kernel's own process sleeps.
    fn spinning_program(&self) -> Option<String> {
        self.watchdog.leader_is_asleep().then(|| self.status.program.clone())
    }

    fn clock(&self) -> Option<GuestClock> {
        let Status { monotonic_ns, program, .. } = self.read_status().ok()?;
        // testbed's own processes go by the paths through which they were started.
        let program = if ["6", "exe"].contains(&program.as_str()) { None } else { Some(program) };
        Some(GuestClock { uptime: Duration::from_nanos(monotonic_ns), program })
    }

    fn mode(&self) -> Option<Mode> {
        let is_direct = self.read_status().ok()?.direct_calls > 0;
        Some(if is_direct { Mode::Direct } else { Mode::Ptrace })
    }

    fn accesses(&self) -> io::Result<Option<Accesses>> {
        let Some(Watch { own, work }) = &self.watch else { return Ok(None) };
        // The kernel shares this descriptor's offset, and may not have stopped yet.
        let records = File::open(format!("/proc/self/fd/{}", self.records.as_raw_fd()))?;
        accesses::read(BufReader::new(records), own, work).map(Some)
    }
}
