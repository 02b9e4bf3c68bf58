//! What `/proc` says about sockets: which ports are bound, and which processes have them.

use std::collections::HashMap;
use std::fs;
use std::path::Path;

/// The inode of a socket in the calling thread's namespace that listens on this TCP port.
pub fn tcp_listener(port: u16) -> Option<u64> {
    const LISTEN: &str = "0A";
    find(["tcp", "tcp6"], port, |state| state == LISTEN)
}

/// The inode of a socket in the calling thread's namespace that is bound to this UDP port.
pub fn udp_socket(port: u16) -> Option<u64> {
    find(["udp", "udp6"], port, |_| true)
}

fn find(tables: [&str; 2], port: u16, in_state: fn(&str) -> bool) -> Option<u64> {
    let port = format!(":{port:04X}");
    tables.into_iter().find_map(|table| {
        // A kernel without IPv6 has no such table.
        let text = fs::read_to_string(format!("/proc/thread-self/net/{table}")).ok()?;
        text.lines().find_map(|line| match line.split_whitespace().collect::<Vec<_>>()[..] {
            [_, local, _, state, _, _, _, _, _, inode, ..]
                if local.ends_with(&port) && in_state(state) =>
            {
                inode.parse().ok()
            }
            _ => None,
        })
    })
}

/// For each socket that a process in our PID namespace has open, by inode: the group of that
/// process's ancestor that is our child. A program such as `timeout` makes a group of its own.
pub fn process_groups() -> HashMap<u64, i32> {
    let namespace = |process: &Path| fs::read_link(process.join("ns/pid")).ok();
    let entries = |folder: &Path| fs::read_dir(folder).into_iter().flatten().flatten();
    let ours = namespace(Path::new("/proc/self"));
    let mut groups = HashMap::new();
    for process in entries(Path::new("/proc")).map(|entry| entry.path()) {
        let is_ours = namespace(&process) == ours && !process.is_symlink();
        if !is_ours {
            continue;
        }
        let Some(group) = group(&process) else { continue };
        for file in entries(&process.join("fd")).filter_map(|it| fs::read_link(it.path()).ok()) {
            let inode = || file.to_str()?.strip_prefix("socket:[")?.strip_suffix(']')?.parse().ok();
            if let Some(inode) = inode() {
                groups.insert(inode, group);
            }
        }
    }
    groups
}

/// The group of the process's ancestor that is our child. It has the number of the process's own
/// namespace, which may not be that of `/proc`.
fn group(process: &Path) -> Option<i32> {
    let status = fs::read_to_string(process.join("status")).ok()?;
    let field = |name| status.lines().find(|it| it.starts_with(name))?.split_whitespace().last();
    let parent = field("PPid:")?;
    let own = field("NSpgid:")?.parse().ok();
    if parent == "0" || fs::read_link("/proc/self").ok()? == Path::new(parent) {
        return own;
    }
    group(&Path::new("/proc").join(parent)).or(own)
}
