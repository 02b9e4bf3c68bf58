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

/// Sets a sysctl of this namespace, and never one of the whole machine. A name outside `net.` is
/// refused here. Under `net.`, the kernel hides or protects the machine-wide ones in every
/// namespace but the first.
pub fn write(name: &str, value: &str) -> io::Result<()> {
    if !may_be_local(name) {
        return Err(io::ErrorKind::PermissionDenied.into());
    }
    write_whole(path(name).as_ref(), value)
}

/// Writes a value in one call, and fails unless the kernel takes all of it. The kernel takes only
/// the part that it understands, and would silently ignore the rest in a second write.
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
/// in the machine's first namespace.
pub fn is_per_namespace(name: &str) -> bool {
    // The sysctls of a node's interfaces exist only in that node, so they cannot be looked up here.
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
