//! The first steps of a guest on the ideal clock, which is User-Mode Linux. The guest sees the
//! host's files read-only, and has a few writable folders of its own.

use std::fs::{self, File};
use std::io::{self, Read};
use std::os::unix::fs::symlink;
use std::path::Path;

use nix::mount::{MsFlags, mount};

use crate::error::{Context, Result};
use crate::executor::guest::protocol::{HostFiles, MODULES, OUT, PROGRAMS, Request};
use crate::sys::clock;
use crate::sys::guest::{ALGORITHMS, DEVICE, ideal_clock};
use crate::sys::vm::replace_environment;
use crate::units::{Moment, SECOND};

const NONE: Option<&str> = None;
const UNREACHABLE: &str = "it cannot reach the host";
/// Where the root is put together. The host's folder of this name is of no use to the guest.
const SCRATCH: &str = "/proc";
/// What is written to these folders stays in the guest's memory. The host's files show through.
const WRITABLE: [&str; 4] = ["/tmp", "/var/tmp", "/run", "/testbed"];
/// No task begins before this moment, for two reasons. Until the first tick the kernel rounds its
/// timers to ticks. And ping takes a monotonic time of 0 s to mean "not read yet", and then floods.
const FIRST_SECOND: Moment = Moment::after_origin(SECOND);

/// Tells OpenSSL and BoringSSL that the processor lacks RDRAND and RDSEED, whose numbers do not
/// follow the run's seed.
const WITHOUT_RANDOMNESS: &str = "~0x4000000000000000:~0x40000";

/// Opens the port to the host, and reads the request from it.
pub fn connect() -> Result<(File, Request)> {
    let mut port = open_port().or_machine(UNREACHABLE)?;
    let request = read_request(&mut port).or_machine(UNREACHABLE)?;
    Ok((port, request))
}

fn open_port() -> io::Result<File> {
    mount_new("devtmpfs", "/dev", "")?;
    File::options().read(true).write(true).open(DEVICE)
}

fn read_request(port: &mut File) -> io::Result<Request> {
    let mut json = Vec::with_capacity(1 << 16);
    port.read_to_end(&mut json)?;
    Ok(serde_json::from_slice(&json)?)
}

/// Waits for the host's next request, and readies the guest for it.
pub fn next_request(port: &mut File) -> Result<Request> {
    clock::sleep_until(FIRST_SECOND);
    ideal_clock().expect("init has opened the device").await_run();
    let request = read_request(port).or_machine(UNREACHABLE)?;
    begin(request.host.as_ref().expect("this guest sees the host's files"))?;
    Ok(request)
}

/// Takes the last steps before a task: waits for [`FIRST_SECOND`], and mounts [`OUT`].
pub fn begin(host: &HostFiles) -> Result<()> {
    clock::sleep_until(FIRST_SECOND);
    let mounted = match &host.out {
        Some(out) => mount_host(out, OUT, MsFlags::empty()),
        None => mount_new("tmpfs", OUT, ""),
    };
    mounted.or_machine("it cannot mount the host's files")
}

fn mount_new(kind: &str, at: impl AsRef<Path>, options: &str) -> io::Result<()> {
    Ok(mount(Some(kind), at.as_ref(), Some(kind), MsFlags::empty(), Some(options))?)
}

fn mount_host(folder: &Path, at: impl AsRef<Path>, flags: MsFlags) -> io::Result<()> {
    fs::create_dir_all(&at)?;
    Ok(mount(Some("host"), at.as_ref(), Some("hostfs"), flags, Some(folder))?)
}

/// Gives init the host's files, working folder and environment.
pub fn enter(host: &HostFiles) -> Result<()> {
    const SYSTEM_PATH: &str = "/usr/local/sbin:/usr/sbin:/sbin:/usr/bin:/bin";
    arrange_files(host).or_machine("it cannot mount the host's files")?;
    // The user's own value comes later, and so replaces this one.
    let mut variables = vec![("OPENSSL_ia32cap".to_owned(), WITHOUT_RANDOMNESS.to_owned())];
    variables.extend(host.environment.clone());
    let path = match variables.iter().find(|(name, _)| name == "PATH") {
        Some((_, users_path)) => format!("{PROGRAMS}:{users_path}:{SYSTEM_PATH}"),
        None => format!("{PROGRAMS}:{SYSTEM_PATH}"),
    };
    // The host's labs cannot be reached from here, and its folder for temporary files may be
    // read-only.
    let overrides = [("PATH", &*path), ("TESTBED_STATE_DIR", "/testbed/state"), ("TMPDIR", "/tmp")];
    variables.extend(overrides.map(|(name, value)| (name.to_owned(), value.to_owned())));
    replace_environment(&variables);
    widen_socket_memory().or_machine("it cannot set net.ipv4.tcp_mem")?;
    widen_backlog().or_machine("it cannot set net.core.netdev_max_backlog")?;
    std::env::set_current_dir(&host.work).or_machine("it cannot enter the working folder")
}

/// Lets TCP have all the memory, so that a lack of it is an error and not a slower flow.
fn widen_socket_memory() -> io::Result<()> {
    fs::write("/proc/sys/net/ipv4/tcp_mem", format!("{0} {0} {0}", i32::MAX))
}

/// Lifts the limit on received packets that wait for the kernel. Thousands of packets can leave a
/// link in one instant, since handling them takes no time.
fn widen_backlog() -> io::Result<()> {
    fs::write("/proc/sys/net/core/netdev_max_backlog", i32::MAX.to_string())
}

/// Moves into a root that shows the host's through an overlay, which has room for our own folders.
fn arrange_files(host: &HostFiles) -> io::Result<()> {
    mount_new("tmpfs", SCRATCH, "")?;
    std::env::set_current_dir(SCRATCH)?;
    let in_upper_layer = |path: &str| Path::new("upper").join(&path[1..]);
    for folder in ["work".into(), "root".into(), in_upper_layer(PROGRAMS), in_upper_layer(OUT)] {
        fs::create_dir_all(folder)?;
    }
    for name in ["testbed", "modprobe"] {
        symlink(&host.binary, in_upper_layer(PROGRAMS).join(name))?;
    }
    mount_new("overlay", "root", "lowerdir=/,upperdir=upper,workdir=work")?;
    mount(Some("/dev"), "root/dev", NONE, MsFlags::MS_MOVE, NONE)?;
    std::env::set_current_dir("root")?;
    mount(Some("."), "/", NONE, MsFlags::MS_MOVE, NONE)?;
    std::os::unix::fs::chroot(".")?;

    for folder in WRITABLE.into_iter().filter(|folder| Path::new(folder).is_dir()) {
        mount(Some(folder), folder, NONE, MsFlags::MS_BIND, NONE)?;
    }
    for (kind, folder) in
        [("proc", "/proc"), ("sysfs", "/sys"), ("tmpfs", "/dev/shm"), ("devpts", "/dev/pts")]
    {
        fs::create_dir_all(folder).and_then(|()| mount_new(kind, folder, ""))?;
    }
    mount_host(&host.modules, MODULES, MsFlags::MS_RDONLY)?;
    mount_host(&host.algorithms, ALGORITHMS, MsFlags::MS_RDONLY)?;
    // One of the mounts above, such as /dev/shm, may have hidden the working folder.
    if !host.work.is_dir() {
        mount_host(&host.work, &host.work, MsFlags::MS_RDONLY)?;
    }
    let read_only = MsFlags::MS_REMOUNT | MsFlags::MS_BIND | MsFlags::MS_RDONLY;
    Ok(mount(NONE, "/", NONE, read_only, NONE)?)
}
