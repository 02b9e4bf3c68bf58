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

/// The inode of the first socket in these tables of `/proc/net` that has the local port and whose
/// state passes `in_state`.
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

/// Maps the inode of each socket that a process in our PID namespace has open to a process group.
///
/// The group is that of the child of ours from which the process descends. The process's own group
/// would not do, because a program such as `timeout` makes a new one.
pub fn process_groups() -> HashMap<u64, i32> {
    let namespace = |process: &Path| fs::read_link(process.join("ns/pid")).ok();
    let entries = |folder: &Path| fs::read_dir(folder).into_iter().flatten().flatten();
    let ours = namespace(Path::new("/proc/self"));
    let mut groups = HashMap::new();
    for process in entries(Path::new("/proc")).map(|entry| entry.path()) {
        // The symbolic links, such as `self`, would list a process twice.
        let is_ours = namespace(&process) == ours && !process.is_symlink();
        if !is_ours {
            continue;
        }
        let Some(group) = ancestor_group(&process) else { continue };
        for file in entries(&process.join("fd")).filter_map(|it| fs::read_link(it.path()).ok()) {
            if let Some(inode) = socket_inode(&file) {
                groups.insert(inode, group);
            }
        }
    }
    groups
}

/// The inode in the target of a descriptor's link, if that is of the form `socket:[123]`.
fn socket_inode(target: &Path) -> Option<u64> {
    target.to_str()?.strip_prefix("socket:[")?.strip_suffix(']')?.parse().ok()
}

/// The process group of the child of ours from which `process` descends. It is numbered as in that
/// process's own PID namespace, which may not be the namespace of `/proc`.
fn ancestor_group(process: &Path) -> Option<i32> {
    let status = fs::read_to_string(process.join("status")).ok()?;
    let field = |name| status.lines().find(|it| it.starts_with(name))?.split_whitespace().last();
    let parent = field("PPid:")?;
    let own_group = field("NSpgid:")?.parse().ok();
    if parent == "0" || fs::read_link("/proc/self").ok()? == Path::new(parent) {
        return own_group;
    }
    ancestor_group(&Path::new("/proc").join(parent)).or(own_group)
}
