//! The `net.` sysctls of the calling thread's namespace.

use std::fs::{self, OpenOptions};
use std::io::{self, Write};

fn path(name: &str) -> String {
    format!("/proc/sys/{}", name.replace('.', "/"))
}

pub fn read(name: &str) -> io::Result<String> {
    Ok(fs::read_to_string(path(name))?.split_whitespace().collect::<Vec<_>>().join(" "))
}

/// Outside the first namespace, the kernel hides or protects the machine-wide ones under `net.`;
/// this refuses all others.
pub fn write(name: &str, value: &str) -> io::Result<()> {
    // The few that a namespace can write although they apply to the whole machine.
    const SHARED: [&str; 2] = ["net.netfilter.nf_hooks_lwtunnel", "net.netfilter.nf_conntrack_max"];
    if !name.starts_with("net.") || name.contains('/') || SHARED.contains(&name) {
        return Err(io::ErrorKind::PermissionDenied.into());
    }
    OpenOptions::new().write(true).open(path(name))?.write_all(value.as_bytes())
}

/// Like [`write`], for a sysctl of a feature that the kernel may not have.
pub fn write_if_present(name: &str, value: &str) -> io::Result<()> {
    match write(name, value) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(()),
        other => other.map_err(|e| io::Error::new(e.kind(), format!("{name} = {value}: {e}"))),
    }
}
