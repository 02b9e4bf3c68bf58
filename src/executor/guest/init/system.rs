//! Turns a freshly booted guest into a machine on which labs can be built.

use std::fs::{self, File};
use std::io;
use std::os::unix::fs::symlink;
use std::path::Path;
use std::time::Duration;

use nix::mount::{MsFlags, mount};
use nix::sys::stat::{Mode, SFlag, makedev, mknod};
use rtnetlink::LinkUnspec;
use rtnetlink::packet_route::RouteNetlinkMessage;

use crate::error::{Context, Error, Result};
use crate::executor::guest::protocol::{MODPROBE, MODULES, Request, WORK};
use crate::executor::kernel::modules::{Index, TRANSPORT};
use crate::sys::netlink::Netlink;
use crate::sys::vm::load_module;

const MOUNTS: [(&str, &str); 3] = [("proc", "/proc"), ("sysfs", "/sys"), ("devtmpfs", "/dev")];
const DEVICE_LINKS: [(&str, &str); 4] =
    [("fd", "fd"), ("stdin", "fd/0"), ("stdout", "fd/1"), ("stderr", "fd/2")];
/// Machine-wide settings, which are ours to change here. A kernel may lack some.
const SYSCTLS: [(&str, &str); 6] = [
    ("kernel/hostname", "testbed-vm"),
    ("kernel/modprobe", MODPROBE),
    ("net/ipv4/tcp_congestion_control", "cubic"),
    ("net/core/rmem_max", "536870912"),
    ("net/core/wmem_max", "536870912"),
    // Left to tune itself, the CPU's list of free pages grows long during the boot, and the first
    // burst of freed packets then empties it with interrupts off for 2 ms.
    ("vm/percpu_pagelist_high_fraction", "2048"),
];
/// The port is the first of the guest's only virtio device.
const PORT: &str = "/dev/vport0p1";
const PORT_WAIT_MS: u32 = 5000;

/// Mounts the kernel's file systems, and opens the port to the host.
pub fn start(modules: &Index) -> Result<File> {
    for (kind, path) in MOUNTS {
        mount(Some(kind), path, Some(kind), MsFlags::empty(), None::<&str>)
            .or_machine(format!("its kernel cannot mount {kind}"))?;
    }
    TRANSPORT.iter().try_for_each(|name| load(modules, name))?;
    for _ in 0..PORT_WAIT_MS {
        match File::options().write(true).open(PORT) {
            Ok(port) => return Ok(port),
            Err(_) => std::thread::sleep(Duration::from_millis(1)),
        }
    }
    Err(Error::machine(
        "its kernel needs CONFIG_VIRTIO_PCI and CONFIG_VIRTIO_CONSOLE; if they are modules, give \
         --kernel the package or the build tree",
    ))
}

pub fn configure(request: &Request) -> Result<()> {
    request.preload.iter().try_for_each(|name| load(&request.modules, name))?;
    for (name, value) in SYSCTLS {
        match fs::write(Path::new("/proc/sys").join(name), value) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => {}
            result => result.or_machine(format!("cannot set {name} in the guest"))?,
        }
    }
    std::env::set_current_dir(WORK)
        .and_then(|()| add_devices())
        .and_then(|()| raise_loopback())
        .or_machine("cannot set up the guest")
}

fn add_devices() -> io::Result<()> {
    for (name, target) in DEVICE_LINKS {
        symlink(Path::new("/proc/self").join(target), Path::new("/dev").join(name))?;
    }
    // Opening it loads the module.
    if fs::create_dir("/dev/net").is_ok() {
        mknod("/dev/net/tun", SFlag::S_IFCHR, Mode::S_IRUSR | Mode::S_IWUSR, makedev(10, 200))?;
    }
    Ok(())
}

fn raise_loopback() -> io::Result<()> {
    const LOOPBACK_INDEX: u32 = 1;
    let up = LinkUnspec::new_with_index(LOOPBACK_INDEX).up().build();
    Netlink::open()?.change(RouteNetlinkMessage::SetLink(up))
}

/// Loads a module after those that it depends on. One that is not in `modules` is built in or
/// absent, and whatever needs it will say so.
pub fn load(modules: &Index, wanted: &str) -> Result<()> {
    let is_loaded = |name| Path::new("/sys/module").join(name).join("initstate").exists();
    for name in modules.load_order(wanted).into_iter().filter(|name| !is_loaded(*name)) {
        let loaded = fs::read(Path::new(MODULES).join(name)).and_then(|image| {
            // Checking a signature takes longer than loading, so only a kernel that insists does.
            load_module(without_signature(&image)).or_else(|_| load_module(&image))
        });
        match loaded {
            Err(error) if error.kind() == io::ErrorKind::AlreadyExists => {}
            result => result.or_machine(format!("the guest cannot load the module {name}"))?,
        }
    }
    Ok(())
}

/// The kernel looks for a signature only if this marker ends the module.
fn without_signature(image: &[u8]) -> &[u8] {
    image.strip_suffix(b"~Module signature appended~\n").unwrap_or(image)
}
