//! Starting User-Mode Linux, and telling when its clock has stopped.

use std::env;
use std::fs::File;
use std::io::{self, Seek, Write};
use std::os::fd::{AsFd, OwnedFd};
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};
use std::process::{Command, ExitStatus, Stdio};
use std::time::Duration;

use landlock::{ABI, AccessFs, Ruleset, RulesetAttr, RulesetCreatedAttr, path_beneath_rules};
use nix::sys::memfd::{MFdFlags, memfd_create};

use crate::error::{Context, Result};
use crate::executor::guest::protocol::{IDEAL_INIT, Request};
use crate::executor::guest::{Boot, Process, Watchdog};
use crate::results::Clock;
use crate::sys::group::Group;
use crate::sys::vm::{prepare_for_uml, schedule_as_batch};

/// A program can read this line, so it names nothing of the host's: init is
/// reached through a descriptor. The date is 1 January 2026. Linux 6.1 mounts no root unless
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
const PTRACE_VARIABLE: &str = "TESTBED_VM_PTRACE";

pub struct UmlOptions<'a> {
    pub image: &'a Path,
    pub binary: &'a Path,
    /// The one folder that the guest may write to.
    pub out: Option<PathBuf>,
    pub boot: &'a Boot<'a>,
}

/// `struct status` of `kernel/build/linux/testbed.c`.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
struct Status {
    monotonic_ns: u64,
    /// The one that ran last.
    program: String,
}

pub struct Running {
    group: Group,
    memory: File,
    watchdog: Watchdog,
    status: Status,
}

impl Running {
    pub fn start(request: &Request, options: &UmlOptions<'_>) -> Result<Self> {
        let UmlOptions { image, binary, boot, .. } = options;
        let mut command = Command::new(image);
        command.arg(format!("mem={}M", boot.memory_mib));
        command.args([KERNEL_LINE, TABLES].iter().flat_map(|words| words.split_whitespace()));
        command.args([format!("testbed.seed={}", boot.seed), format!("{IDEAL_INIT}=1")]);
        command.args(request.kernel_arguments());
        command.env_clear().stdin(Stdio::null());
        command.envs(env::var_os(PTRACE_VARIABLE).map(|value| (PTRACE_VARIABLE, value)));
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
            let accesses = File::create("/dev/null")?;
            let files =
                [memory.as_fd(), port.as_fd(), orders.as_fd(), binary.as_fd(), accesses.as_fd()];
            io::Result::Ok((Group::spawn(command, &files)?, memory))
        };
        let (group, memory) = start().or_machine(format!("cannot start {}", image.display()))?;
        let watchdog = Watchdog::new(group.leader.id(), Clock::Ideal);
        Ok(Self { group, memory, watchdog, status: Status::default() })
    }

    fn read_status(&self) -> io::Result<Status> {
        let (mut address, mut time, mut name) = ([0; 8], [0; 8], [0; 16]);
        self.memory.read_exact_at(&mut address, 0)?;
        let address = u64::from_ne_bytes(address);
        self.memory.read_exact_at(&mut time, address)?;
        self.memory.read_exact_at(&mut name, address + time.len() as u64)?;
        let name = name.split(|&byte| byte == 0).next().unwrap_or_default();
        let program = String::from_utf8_lossy(name).into_owned();
        Ok(Status { monotonic_ns: u64::from_ne_bytes(time), program })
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
        self.status.program = status.program;
        self.watchdog.poll_silence()
    }

    /// While a program runs, the kernel's own process sleeps.
    fn spinning_program(&self) -> Option<String> {
        self.watchdog.leader_is_asleep().then(|| self.status.program.clone())
    }
}
