//! Turns a freshly booted guest into a machine on which emulated networks can be built.

use std::fs;
use std::io;
use std::os::unix::fs::symlink;
use std::path::Path;

use nix::sys::stat::{Mode, SFlag, makedev, mknod};
use nix::sys::time::TimeSpec;
use nix::time::ClockId;
use rtnetlink::LinkUnspec;
use rtnetlink::packet_route::RouteNetlinkMessage;

use crate::error::{Context, Result};
use crate::executor::guest::protocol::{INDEX, MODPROBE, MODULES, Request};
use crate::executor::kernel::modules::Index;
use crate::sys::netlink::Netlink;
use crate::sys::sysctl;
use crate::sys::vm::load_module;
use crate::units::Date;

/// The usual links in `/dev`, each with its target in `/proc/self`.
const DEVICE_LINKS: [(&str, &str); 4] =
    [("fd", "fd"), ("stdin", "fd/0"), ("stdout", "fd/1"), ("stderr", "fd/2")];
/// Machine-wide settings, which are ours to change here. A kernel may lack some.
const SYSCTLS: [(&str, &str); 4] = [
    ("kernel/hostname", "testbed-vm"),
    ("kernel/modprobe", MODPROBE),
    ("net/ipv4/tcp_congestion_control", "cubic"),
    // Left to tune itself, the CPU's list of free pages grows long during the boot, and the first
    // burst of freed packets then empties it with interrupts off for 2 ms.
    ("vm/percpu_pagelist_high_fraction", "2048"),
];

/// The sysctls that limit what a program may ask for as a socket's buffer. `rmem_max` also sets
/// TCP's window scale.
pub const SOCKET_LIMITS: [&str; 2] = ["net.core.rmem_max", "net.core.wmem_max"];
const WIDE_SOCKET_LIMIT: &str = "536870912";

pub fn configure(request: &Request) -> Result<()> {
    // All nodes share these limits. So they stay as they are if any host is stock, which means that
    // it must have Linux's own TCP buffers.
    if !request.task.has_stock_hosts() {
        for name in SOCKET_LIMITS {
            sysctl::write(name, WIDE_SOCKET_LIMIT)
                .or_machine(format!("cannot set {name} in the guest"))?;
        }
    }
    for name in &request.preload {
        load(&request.modules, name)?;
    }
    for (name, value) in SYSCTLS {
        match fs::write(Path::new("/proc/sys").join(name), value) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => {}
            result => result.or_machine(format!("cannot set {name} in the guest"))?,
        }
    }
    if let Some(date) = request.task.date() {
        set_date(date).or_machine("cannot set the guest's date")?;
    }
    write_guest_description(request)
        .and_then(|()| add_devices())
        .and_then(|()| raise_loopback())
        .or_machine("cannot set up the guest")
}

/// Sets the guest's date. The time of day becomes the time since the boot, as it is without a date.
fn set_date(date: Date) -> nix::Result<()> {
    let uptime = ClockId::CLOCK_MONOTONIC.now()?;
    ClockId::CLOCK_REALTIME.set_time(TimeSpec::new(date.seconds(), 0) + uptime)
}

/// Writes the list of modules for modprobe, and the target for any testbed that a command starts.
fn write_guest_description(request: &Request) -> io::Result<()> {
    fs::write(INDEX, serde_json::to_vec(&request.modules)?)?;
    request.target.mark()
}

fn add_devices() -> io::Result<()> {
    for (name, target) in DEVICE_LINKS {
        symlink(Path::new("/proc/self").join(target), Path::new("/dev").join(name))?;
    }
    // If tun is a module, its device (10, 200) is not there yet. Opening the device loads it.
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
    load_with(modules, wanted, "")
}

pub fn load_with(modules: &Index, wanted: &str, parameters: &str) -> Result<()> {
    let is_loaded = |name| Path::new("/sys/module").join(name).join("initstate").exists();
    for name in modules.load_order(wanted).into_iter().filter(|name| !is_loaded(*name)) {
        let loaded = fs::read(Path::new(MODULES).join(name)).and_then(|image| {
            let parameters = if name == wanted { parameters } else { "" };
            // Checking a signature takes longer than loading. So the module is first offered
            // without its signature, and with it only if the kernel refuses that.
            load_module(without_signature(&image), parameters)
                .or_else(|_| load_module(&image, parameters))
        });
        match loaded {
            Err(error) if error.kind() == io::ErrorKind::AlreadyExists => {}
            result => result.or_machine(format!("the guest cannot load the module {name}"))?,
        }
    }
    Ok(())
}

/// The module without the marker at its end, by which the kernel knows that it is signed.
fn without_signature(image: &[u8]) -> &[u8] {
    image.strip_suffix(b"~Module signature appended~\n").unwrap_or(image)
}
