//! The TCP connections that programs have in a node.

use std::collections::HashMap;
use std::io;
use std::net::{IpAddr, SocketAddr};

use super::protocol::ConnectionStatus;
use crate::link::interface_index;
use crate::plan::Node;
use crate::sys::sock_diag::{Query, SocketReader};
use crate::sys::tcp_info::TcpInfo;

/// Lists the node's connections. The calling thread must be in the node's namespace.
pub fn of(node: &Node) -> io::Result<Vec<ConnectionStatus>> {
    let mut missing: HashMap<_, _> =
        connected_sockets().map(|(local, remote)| ((local.port(), remote), local)).collect();
    let mut reader = SocketReader::open()?;
    let mut found = Vec::new();
    // A socket that is bound to an interface is found only through that one.
    for interface in (0..node.interfaces.len().max(1)).map(interface_index) {
        let query = |(&(_, remote), &local)| Query { local, remote, interface };
        for report in reader.read(&Vec::from_iter(missing.iter().map(query)))? {
            let local = missing.remove(&(report.local_port, report.remote));
            let Some(local) = local else { continue };
            if report.is_last {
                continue;
            }
            let info = TcpInfo::parse(&report.info);
            found.push(ConnectionStatus {
                node: node.name.clone(),
                local,
                remote: report.remote,
                algorithm: report.algorithm.unwrap_or_default(),
                cwnd: info.cwnd,
                ssthresh: info.ssthresh,
                rtt_us: info.rtt_us,
                retransmits: info.total_retrans,
                bytes_acked: info.bytes_acked.unwrap_or(0),
            });
        }
    }
    Ok(found)
}

/// The local and the remote address of each TCP socket in `/proc` that has both, except those in
/// TIME-WAIT.
fn connected_sockets() -> impl Iterator<Item = (SocketAddr, SocketAddr)> {
    const TIME_WAIT: &str = "06";
    let ends = |line: &str| match line.split_whitespace().collect::<Vec<_>>()[..] {
        [_, local, remote, state, ..] if state != TIME_WAIT => address(local).zip(address(remote)),
        _ => None,
    };
    // A kernel without IPv6 has no such table.
    let read = |table| std::fs::read_to_string(format!("/proc/thread-self/net/{table}")).ok();
    let tables = ["tcp", "tcp6"].into_iter().filter_map(read);
    let all = tables.flat_map(move |table| Vec::from_iter(table.lines().filter_map(ends)));
    all.filter(|(_, remote)| remote.port() != 0)
}

/// Parses an address and a port from `/proc`, which writes the address in hexadecimal, as 32-bit
/// words in the machine's byte order.
fn address(text: &str) -> Option<SocketAddr> {
    let (words, port) = text.split_once(':')?;
    let word = |at: usize| u32::from_str_radix(words.get(at..at + 8)?, 16).ok();
    let words: Vec<u32> = (0..words.len()).step_by(8).map(word).collect::<Option<_>>()?;
    let bytes = Vec::from_iter(words.into_iter().flat_map(u32::to_ne_bytes));
    let ip = match <[u8; 4]>::try_from(&bytes[..]) {
        Ok(v4) => IpAddr::from(v4),
        Err(_) => IpAddr::from(<[u8; 16]>::try_from(&bytes[..]).ok()?).to_canonical(),
    };
    Some(SocketAddr::new(ip, u16::from_str_radix(port, 16).ok()?))
}
