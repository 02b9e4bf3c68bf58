//! The loader against the running kernel, over loopback.

use std::io::{Read, Write};
use std::net::{SocketAddr, TcpListener};

use socket2::{Domain, Socket, Type};

use super::{Loaded, check};
use crate::congestion::{Cc, Choice, ExitReason, Phase, Role, Stack, TcpSettings};

/// Whether this process can load eBPF. If not, the test is skipped, which CI does not allow.
pub fn can_load() -> bool {
    let in_ci = std::env::var("CI").is_ok_and(|ci| !matches!(ci.as_str(), "" | "0" | "false"));
    let skip = |why| {
        assert!(!in_ci, "CI may not skip a test of eBPF: {why}");
        writeln!(std::io::stderr(), "SKIPPED: {why}")
    };
    check().map_err(skip).is_ok()
}

fn socket_with(name: &str) -> std::io::Result<Socket> {
    let socket = Socket::new(Domain::IPV4, Type::STREAM, None)?;
    socket.set_tcp_congestion(name.as_bytes())?;
    Ok(socket)
}

/// Sends a megabyte, and returns the sender's port and the receiver's.
fn transfer(name: &str) -> (u16, u16) {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let address: SocketAddr = listener.local_addr().unwrap();
    let mut sender = socket_with(name).unwrap();
    sender.set_tcp_mss(1000).unwrap();
    sender.connect(&address.into()).unwrap();
    let (receiver, peer) = listener.accept().unwrap();
    std::thread::scope(|scope| {
        scope.spawn(|| sender.write_all(&vec![0; 1_000_000]).unwrap());
        std::io::copy(&mut receiver.take(1_000_000), &mut std::io::sink()).unwrap();
    });
    (peer.port(), address.port())
}

#[test]
fn every_twin_loads_reports_and_is_gone_when_dropped() {
    if !can_load() {
        return;
    }
    let twins = Role::SlowStart.algorithms().filter(|it| it.stacks().contains(&Stack::Kernel));
    for (algorithm, cc) in twins.zip(["cubic", "reno"].iter().cycle()) {
        let choose = |role, name| Choice::new(role, Stack::Kernel, name).unwrap();
        let mut loaded = Loaded::load(&TcpSettings {
            cc: Cc::Named(choose(Role::Cc, cc)),
            slow_start: Some(choose(Role::SlowStart, algorithm.name)),
            initial_window: Some(2),
            ssthresh: Some(5),
            ..TcpSettings::default()
        })
        .unwrap();
        let name = loaded.name().to_owned();
        let ports = transfer(&name);

        let changes = loaded.changes().unwrap();
        assert!(changes.iter().all(|&(local, remote, _)| (local, remote) == ports));
        let first = if algorithm.name == "rapid-start" { 4 } else { 2 };
        assert_eq!((changes[0].2.phase, changes[0].2.cwnd), (Phase::SlowStart, first));
        let exits: Vec<_> = changes.iter().filter_map(|(.., change)| change.exit).collect();
        // A stalled machine can make a tail-loss probe or a time-out come first.
        assert!(matches!(exits[..], [ExitReason::Ssthresh | ExitReason::Loss]), "{changes:?}");

        // A child that another test has forked holds the link until it calls exec.
        drop(loaded);
        let pause = || std::thread::sleep(std::time::Duration::from_millis(10));
        assert!((0..1000).any(|_| socket_with(&name).map(|_| pause()).is_err()));
    }
}
