//! Running a user's program in a node.

use std::ffi::OsString;
use std::fmt::Write;
use std::io::{self, ErrorKind};
use std::net::IpAddr;
use std::os::fd::{AsFd, OwnedFd};
use std::os::unix::process::ExitStatusExt;
use std::process::{Child, Command};

use nix::errno::Errno;
use nix::sched::{CloneFlags, setns};
use nix::sys::signal::{SigSet, Signal, kill};
use nix::sys::signalfd::{SfdFlags, SignalFd};
use nix::unistd::Pid;

use super::Lab;
use super::node::is_link_local;
use crate::error::{Context, Error, Result};
use crate::plan::Network;
use crate::sys::confine::{View, confine};

/// `/etc/hosts` for a lab: `NAME` has a node's first addresses, and `ethN.NAME` its others.
pub fn hosts(network: &Network) -> String {
    let mut text = "127.0.0.1 localhost\n::1 ip6-localhost\n".to_owned();
    for node in &network.nodes {
        let first = node.ipv4.map(IpAddr::V4).into_iter().chain(node.ipv6.map(IpAddr::V6));
        for address in first.clone() {
            let _ = writeln!(text, "{address} {}", node.name);
        }
        for (n, interface) in node.interfaces.iter().enumerate() {
            let others = interface
                .addresses
                .iter()
                .map(ipnet::IpNet::addr)
                .filter(|&address| !is_link_local(address));
            for address in others.filter(|&address| !first.clone().any(|known| known == address)) {
                let _ = writeln!(text, "{address} eth{n}.{}", node.name);
            }
        }
    }
    text
}

/// What a program that is started from the lab's own process sees of `node`.
pub fn view(lab: &Lab, node: usize) -> io::Result<View> {
    let namespace = lab.namespace(node).as_fd().try_clone_to_owned()?;
    Ok(view_of(namespace, &lab.network.nodes[node].name, hosts(&lab.network)))
}

/// What a program sees of a node. Names resolve from the lab's list alone, so no query goes to the
/// machine's resolver.
fn view_of(network: OwnedFd, name: &str, hosts: String) -> View {
    /// glibc's defaults, with IPv4 first.
    const PREFER_IPV4: &str =
        "precedence ::1/128 50\nprecedence ::/0 40\nprecedence ::ffff:0:0/96 100\n";
    let machine = std::fs::read_to_string("/etc/nsswitch.conf").unwrap_or_default();
    // The machine's name services stay, except that host names come from /etc/hosts alone.
    let others = machine.lines().filter(|line| !line.trim_start().starts_with("hosts"));
    let services = others.chain(["hosts: files\n"]).collect::<Vec<_>>().join("\n");
    let files = vec![
        (c"/etc/hosts", hosts),
        (c"/etc/resolv.conf", String::new()),
        (c"/etc/nsswitch.conf", services),
        (c"/etc/gai.conf", PREFER_IPV4.to_owned()),
    ];
    View { network, hostname: name.to_owned(), files, user: None }
}

/// Runs `argv`, or a shell, in the node whose user, PID and network namespaces are given.
pub fn run(
    [user, pid, network]: [OwnedFd; 3],
    node: &str,
    hosts: String,
    argv: &[OsString],
) -> Result<u8> {
    // Root can enter as it is. The lab's owner has the right only inside its user namespace.
    let joined = match setns(&pid, CloneFlags::CLONE_NEWPID) {
        Err(Errno::EPERM) => setns(&user, CloneFlags::CLONE_NEWUSER)
            .and_then(|()| setns(&pid, CloneFlags::CLONE_NEWPID)),
        other => other,
    };
    joined.or_machine(format!("cannot enter {node}"))?;

    let shell = [std::env::var_os("SHELL").unwrap_or_else(|| "/bin/sh".into())];
    let (program, arguments) = argv.split_first().unwrap_or((&shell[0], &[]));
    let mut command = Command::new(program);
    command.args(arguments).env("TESTBED_NODE", node);
    confine(&mut command, view_of(network, node, hosts)).or_failed("cannot prepare the command")?;

    let signals = hold_signals().or_failed("cannot take over signals")?;
    let child = command.spawn().map_err(|cause| {
        let what = format!("cannot run `{}` in {node}: {cause}", program.display());
        match cause.kind() {
            ErrorKind::NotFound => {
                Error::input(what).help("a node runs this machine's programs; install it")
            }
            _ => Error::failed(what),
        }
    })?;
    wait_relaying_signals(child, &signals).or_failed("lost the command")
}

/// Blocks the signals that are to be relayed, and SIGCHLD, so that they can be read instead.
fn hold_signals() -> nix::Result<SignalFd> {
    use Signal::{SIGCHLD, SIGHUP, SIGINT, SIGQUIT, SIGTERM, SIGUSR1, SIGUSR2};
    let set: SigSet =
        [SIGCHLD, SIGHUP, SIGINT, SIGQUIT, SIGTERM, SIGUSR1, SIGUSR2].into_iter().collect();
    set.thread_block()?;
    SignalFd::with_flags(&set, SfdFlags::SFD_CLOEXEC)
}

/// Waits for the child, and returns its exit code as a shell would. A signal that another process
/// sends us is passed on. One from the terminal is not, since the child has had it too.
fn wait_relaying_signals(mut child: Child, signals: &SignalFd) -> io::Result<u8> {
    loop {
        if let Some(status) = child.try_wait()? {
            return Ok(status.code().unwrap_or_else(|| 128 + status.signal().unwrap_or(0)) as u8);
        }
        if let Some(signal) = signals.read_signal()?
            && signal.ssi_code <= libc::SI_USER
        {
            kill(Pid::from_raw(child.id() as i32), Signal::try_from(signal.ssi_signo as i32)?)?;
        }
    }
}
