//! The `net.` sysctls of the calling thread's namespace.

use std::fs::{self, OpenOptions};
use std::io::{self, Write};
use std::path::Path;

fn path(name: &str) -> String {
    format!("/proc/sys/{}", name.replace('.', "/"))
}

pub fn read(name: &str) -> io::Result<String> {
    Ok(fs::read_to_string(path(name))?.split_whitespace().collect::<Vec<_>>().join(" "))
}

/// Sets a sysctl of this namespace. Outside the first namespace, the kernel hides or protects the
/// machine-wide ones under `net.`; this refuses all others.
pub fn write(name: &str, value: &str) -> io::Result<()> {
    if !may_be_local(name) {
        return Err(io::ErrorKind::PermissionDenied.into());
    }
    write_whole(path(name).as_ref(), value)
}

/// Writes a value, and fails unless all of it is taken. The kernel takes what it understands of a
/// value, and would pass over the rest in a second write.
pub fn write_whole(file: &Path, value: &str) -> io::Result<()> {
    let taken = OpenOptions::new().write(true).open(file)?.write(value.as_bytes())?;
    if taken < value.trim_end().len() { Err(io::ErrorKind::InvalidInput.into()) } else { Ok(()) }
}

fn may_be_local(name: &str) -> bool {
    // The few that a namespace can write although they apply to the whole machine.
    const SHARED: [&str; 2] = ["net.netfilter.nf_hooks_lwtunnel", "net.netfilter.nf_conntrack_max"];
    name.starts_with("net.") && !name.contains('/') && !SHARED.contains(&name)
}

/// Whether each network namespace has its own value of this sysctl. The calling thread must not be
/// in the first.
pub fn is_per_namespace(name: &str) -> bool {
    // Those of a node's interfaces exist only in the node.
    let of_interface = [".conf.eth", ".neigh.eth"].iter().any(|part| name.contains(part));
    let writable = fs::metadata(path(name)).is_ok_and(|data| !data.permissions().readonly());
    may_be_local(name) && (writable || of_interface)
}

/// Like [`write`], for a sysctl of a feature that the kernel may not have.
pub fn write_if_present(name: &str, value: &str) -> io::Result<()> {
    match write(name, value) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(()),
        other => other.map_err(|e| io::Error::new(e.kind(), format!("{name} = {value}: {e}"))),
    }
}
