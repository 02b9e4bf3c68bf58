//! One booted process of User-Mode Linux, which can take run after run.
//!
//! The host sends each run as an *order* on a socket. After the run the guest restores its memory
//! to what it was before, if it can, and offers to take another. The guest's side of this is in
//! `kernel/build/linux/runs.c`.

use std::fs::File;
use std::io::{self, IoSlice, Read, Seek, Write};
use std::os::fd::{AsFd, AsRawFd, OwnedFd};
use std::os::unix::fs::{FileExt, MetadataExt};
use std::os::unix::net::UnixStream;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::time::Duration;

use landlock::{ABI, AccessFs, Ruleset, RulesetAttr, RulesetCreatedAttr, path_beneath_rules};
use nix::poll::{PollFd, PollFlags, ppoll};
use nix::sys::memfd::{MFdFlags, memfd_create};
use nix::sys::socket::{ControlMessage, MsgFlags, sendmsg};

use super::trial::Modes;
use crate::executor::guest::Boot;
use crate::executor::guest::protocol::{HostFiles, IDEAL_INIT, Request};
use crate::sys::group::Group;
use crate::sys::process::Process;
use crate::sys::vm::{prepare_for_uml, schedule_as_batch};
use crate::units::Moment;

/// The kernel's command line. A program can read it, so it names nothing of the host's: init is
/// reached through a descriptor. The date is 1 January 2026, until init sets another. Linux 6.1
/// mounts no root unless one is named.
const KERNEL_LINE: &str = "time-travel=inf-cpu time-travel-start=1767225600000000000 \
                           root=/dev/root rootfstype=hostfs ro init=/proc/self/fd/6 norandmaps \
                           quiet con=null con0=null,fd:2 uml_dir=/dev/null \
                           sysctl.vm.panic_on_oom=2";
/// The sizes of the kernel's hash tables. By default they grow with the memory, and clearing them
/// is much of the boot.
const TABLES: &str = "thash_entries=16384 uhash_entries=256 dhash_entries=4096 ihash_entries=4096 \
                      mhash_entries=256 mphash_entries=256";
/// How much larger the memory file is than the memory that is asked for. The kernel adds the gap
/// before its heap to its memory. A part of the file that is not used costs nothing.
const MEMORY_SLACK_MIB: u64 = 2048;
/// The variable for `kernel/build/linux/direct.c`, which then leaves every process to ptrace.
pub const PTRACE_VARIABLE: &str = "TESTBED_VM_PTRACE";

/// All that a guest is given as it boots. Runs that agree in this can share one.
#[derive(Clone, Debug, PartialEq)]
pub struct BootOptions {
    pub image: PathBuf,
    pub memory_mib: u64,
    pub arguments: Vec<String>,
    pub modes: Modes,
    pub host: HostFiles,
    /// The one folder that the guest may write to.
    pub writable: Option<WritableFolder>,
    /// Whether the guest's use of the host's files is recorded.
    pub records_accesses: bool,
}

/// A folder that a guest may write to. The inode is part of it, since Landlock's permission is for
/// this very folder, and not for a later one with its name.
#[derive(Clone, Debug, PartialEq)]
pub struct WritableFolder {
    path: PathBuf,
    inode: u64,
}

impl WritableFolder {
    pub fn new(path: &Path) -> io::Result<Self> {
        Ok(Self { path: path.to_owned(), inode: path.metadata()?.ino() })
    }
}

/// `struct status` of `kernel/build/linux/testbed.c`.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct GuestStatus {
    /// The time on the guest's `CLOCK_MONOTONIC`.
    pub now: Moment,
    /// The name of the program that ran last.
    pub program: String,
    /// The system calls that were made inside the kernel's own process.
    pub direct_calls: u64,
    /// The system calls of the user's programs.
    pub program_calls: u64,
}

/// A booted guest. Dropping it ends the guest.
pub struct Instance {
    pub group: Group,
    pub options: BootOptions,
    handle: Process,
    /// The guest's RAM, in which the host reads the guest's status.
    memory: File,
    /// The socket on which runs go to the guest. A byte comes back whenever the guest can take
    /// another.
    orders: UnixStream,
    /// The kernel has recorded here which of the host's files it used as it booted.
    pub boot_records: File,
}

impl Instance {
    /// Boots a guest, and passes it the files of `kernel/build/linux/testbed.h`, in their order.
    pub fn start(options: BootOptions, request: &Request, boot: &Boot<'_>) -> io::Result<Self> {
        let mut command = Command::new(&options.image);
        command.arg(format!("mem={}M", options.memory_mib));
        command.args([KERNEL_LINE, TABLES].iter().flat_map(|words| words.split_whitespace()));
        command.arg(format!("{IDEAL_INIT}=1")).args(&options.arguments);
        command.env_clear().stdin(Stdio::null());
        // Linux 7 finds the top of its memory from its last environment variable, so it needs one.
        command.env("LC_ALL", "C");
        if options.modes == Modes::PtraceOnly {
            command.env(PTRACE_VARIABLE, "1");
        }
        command.stdout(append(&boot.console.path)?).stderr(append(&boot.console.path)?);
        schedule_as_batch(&mut command);
        let writable = options.writable.as_ref().map(|folder| folder.path.as_path());
        prepare_for_uml(&mut command, writes_only_to(writable));

        let memory = File::from(memfd_create(c"testbed-memory", MFdFlags::MFD_CLOEXEC)?);
        memory.set_len((options.memory_mib + MEMORY_SLACK_MIB) << 20)?;
        let port = append(&boot.port.path)?;
        let request = as_file(request)?;
        let binary = File::open(&options.host.binary)?;
        let boot_records = records(&options)?;
        let (orders, guests_end) = UnixStream::pair()?;
        let files = [&memory, &port, &request, &binary, &boot_records].map(File::as_fd);
        let group = Group::spawn(command, &[&files[..], &[guests_end.as_fd()]].concat())?;
        let handle = Process::open(group.leader.id() as i32)?;
        Ok(Self { group, options, handle, memory, orders, boot_records })
    }

    /// Gives the guest a request, as `kernel/build/linux/runs.c` takes it. Returns the file in
    /// which the kernel will record its use of the host's files.
    pub fn order(
        &self,
        request: &Request,
        boot: &Boot<'_>,
        may_be_followed: bool,
    ) -> io::Result<File> {
        let request = as_file(request)?;
        let port = append(&boot.port.path)?;
        let records = records(&self.options)?;
        let console = append(&boot.console.path)?;
        let fds = [&request, &port, &records, &console].map(File::as_raw_fd);
        let order = [boot.seed, may_be_followed.into()].map(u64::to_ne_bytes);
        let rights = [ControlMessage::ScmRights(&fds)];
        sendmsg::<()>(
            self.orders.as_raw_fd(),
            &[IoSlice::new(order.as_flattened())],
            &rights,
            MsgFlags::MSG_NOSIGNAL,
            None,
        )?;
        Ok(records)
    }

    /// Sleeps until the guest has ended or can take another run, or until `limit` has passed.
    pub fn wait(&self, limit: Duration) {
        let mut fds =
            [self.handle.as_fd(), self.orders.as_fd()].map(|fd| PollFd::new(fd, PollFlags::POLLIN));
        let _ = ppoll(&mut fds, Some(limit.into()), None);
    }

    /// Whether this guest, which has finished its run, can take another.
    pub fn offers_another(&self) -> bool {
        const PATIENCE: Duration = Duration::from_secs(1);
        self.wait(PATIENCE);
        let read = self.orders.set_nonblocking(true).and_then(|()| (&self.orders).read(&mut [0]));
        read.is_ok_and(|bytes| bytes == 1)
    }

    pub fn read_status(&self) -> io::Result<GuestStatus> {
        const PROGRAM_OFFSET: u64 = 8;
        const DIRECT_CALLS_OFFSET: u64 = 24;
        const PROGRAM_CALLS_OFFSET: u64 = 32;
        let read_u64 = |at: u64| {
            let mut bytes = [0; 8];
            self.memory.read_exact_at(&mut bytes, at).map(|()| u64::from_ne_bytes(bytes))
        };
        // The memory's first bytes hold the address of `struct status`, which begins with the time.
        let address = read_u64(0)?;
        let mut name = [0; 16];
        self.memory.read_exact_at(&mut name, address + PROGRAM_OFFSET)?;
        let name = name.split(|&byte| byte == 0).next().unwrap_or_default();
        let program = String::from_utf8_lossy(name).into_owned();
        Ok(GuestStatus {
            now: Moment::from_nanos(read_u64(address)?),
            program,
            direct_calls: read_u64(address + DIRECT_CALLS_OFFSET)?,
            program_calls: read_u64(address + PROGRAM_CALLS_OFFSET)?,
        })
    }
}

fn append(path: &Path) -> io::Result<File> {
    File::options().append(true).open(path)
}

fn as_file(request: &Request) -> io::Result<File> {
    let mut file = File::from(memfd_create(c"testbed-request", MFdFlags::MFD_CLOEXEC)?);
    file.write_all(&serde_json::to_vec(request)?)?;
    file.rewind()?;
    Ok(file)
}

/// A file for the kernel's records of its accesses to the host's files.
fn records(options: &BootOptions) -> io::Result<File> {
    if options.records_accesses { tempfile::tempfile() } else { append(Path::new("/dev/null")) }
}

/// Landlock's rules that allow writing only to `folder`, if the host has Landlock. The guest mounts
/// the host's files read-only, but without the rules its root could mount them again.
fn writes_only_to(folder: Option<&Path>) -> Option<OwnedFd> {
    let writes = AccessFs::from_write(ABI::V3);
    let allowed = path_beneath_rules(folder.into_iter().chain([Path::new("/dev/null")]), writes);
    Ruleset::default().handle_access(writes).ok()?.create().ok()?.add_rules(allowed).ok()?.into()
}
