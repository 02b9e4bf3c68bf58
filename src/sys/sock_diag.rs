//! Reads the state of other programs' TCP sockets, as `ss` does (sock_diag(7)).

use std::io;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};

use nix::sys::socket::{setsockopt, sockopt};
use rtnetlink::packet_core::{NLM_F_REQUEST, NlasIterator};
use rtnetlink::sys::{Socket, protocols::NETLINK_SOCK_DIAG};

use super::frequent;

/// Requests sent together. Their replies must fit the socket's default buffer.
const BATCH: usize = 64;
/// The most replies read together: one for each request of a batch, and as many again for sockets
/// that have closed.
const REPLIES: usize = 2 * BATCH;
const REPLY_BYTES: usize = 1024;
pub(super) const NETLINK_HEADER: usize = 16;
/// The size of a `struct inet_diag_req_v2`.
pub(super) const REQUEST_BYTES: usize = 56;
/// The size of a `struct inet_diag_msg`.
pub(super) const MESSAGE_BYTES: usize = 72;
pub(super) const SOCK_DIAG_BY_FAMILY: u16 = 20;
/// The sequence number of our requests, and so of their replies. The report that the kernel sends
/// by itself when a socket closes has the number 0.
const ASKED: u32 = 1;

// The kinds of attribute in a reply: `INET_DIAG_*` of `linux/inet_diag.h`.
pub(super) const INFO: u16 = 2;
const VEGAS_INFO: u16 = 3;
const ALGORITHM: u16 = 4;
const DCTCP_INFO: u16 = 9;
const BBR_INFO: u16 = 16;
const UPPER_LAYER: u16 = 19;

/// One end of a connection.
#[derive(Clone, Copy, Debug)]
pub struct Query {
    pub local: SocketAddr,
    pub remote: SocketAddr,
    /// The interface that the connection's packets use. It matters if the socket is bound to one.
    pub interface: u32,
}

#[derive(Clone, Debug)]
pub struct SocketReport {
    pub local_port: u16,
    pub remote: SocketAddr,
    /// The kernel's number for the socket, which it never uses again.
    pub cookie: u64,
    /// The socket is gone, and these are its last counters.
    pub is_last: bool,
    /// The socket's inode, or 0 if no process has it open.
    pub inode: u32,
    /// A `struct tcp_info`.
    pub info: Vec<u8>,
    /// The name of the congestion control. A last report has neither this nor `algorithm_info`.
    pub algorithm: Option<String>,
    pub algorithm_info: Vec<u8>,
    /// If the socket is a subflow of Multipath TCP, the token of its connection at this end.
    pub multipath_token: Option<u32>,
}

/// A netlink socket for asking about TCP sockets. It stays in the namespace of the thread that
/// opened it.
#[derive(Debug)]
pub struct SocketReader {
    socket: Socket,
    replies: Vec<u8>,
    /// Reports have been lost for lack of room.
    pub overflowed: bool,
}

impl SocketReader {
    pub fn open() -> io::Result<Self> {
        const BUFFER: usize = 16 << 20;
        /// `SKNLGRP_INET_TCP_DESTROY` and `SKNLGRP_INET6_TCP_DESTROY`.
        const CLOSINGS: [u32; 2] = [1, 3];
        let mut socket = Socket::new(NETLINK_SOCK_DIAG)?;
        socket.bind_auto()?;
        socket.set_cap_ack(true)?;
        // Only the real root may pass the machine's limit.
        if setsockopt(&socket, sockopt::RcvBufForce, &BUFFER).is_err() {
            setsockopt(&socket, sockopt::RcvBuf, &BUFFER)?;
        }
        for group in CLOSINGS {
            socket.add_membership(group)?;
        }
        Ok(Self { socket, replies: vec![0; REPLIES * REPLY_BYTES], overflowed: false })
    }

    /// The reports of the sockets that have closed since the last call, and of those in `queries`
    /// that exist. Each is looked up by its addresses, since a dump would walk the whole machine's
    /// table. It takes two system calls for each batch.
    pub fn read(&mut self, queries: &[Query]) -> io::Result<Vec<SocketReport>> {
        let mut reports = Vec::with_capacity(queries.len());
        if queries.is_empty() {
            self.receive(&mut reports)?;
        }
        for batch in queries.chunks(BATCH) {
            let mut requests = Vec::new();
            for query in batch {
                query.append(&mut requests);
            }
            frequent::send(&self.socket, &requests)?;
            self.receive(&mut reports)?;
        }
        Ok(reports)
    }

    /// Reads every reply that is waiting. That is all of them, since the kernel answers a request
    /// before `send` returns.
    fn receive(&mut self, reports: &mut Vec<SocketReport>) -> io::Result<()> {
        loop {
            match frequent::receive_many(&self.socket, &mut self.replies, REPLY_BYTES) {
                Ok(replies) => {
                    reports.extend(replies.iter().filter_map(|reply| parse(reply)));
                    if replies.len() < REPLIES {
                        return Ok(());
                    }
                }
                Err(error) if error.raw_os_error() == Some(libc::ENOBUFS) => self.overflowed = true,
                Err(error) => return Err(error),
            }
        }
    }
}

impl Query {
    /// Appends the query to `bytes`, as a `struct inet_diag_req_v2`.
    fn append(&self, bytes: &mut Vec<u8>) {
        const LENGTH: u32 = (NETLINK_HEADER + REQUEST_BYTES) as u32;
        const ANY_STATE: [u8; 4] = [0xff; 4];
        const ANY_COOKIE: [u8; 8] = [0xff; 8];
        let family = if self.local.is_ipv4() { libc::AF_INET } else { libc::AF_INET6 };
        let wanted = [INFO, VEGAS_INFO, ALGORITHM].iter().map(|kind| 1 << (kind - 1)).sum();
        bytes.extend(LENGTH.to_ne_bytes());
        bytes.extend([SOCK_DIAG_BY_FAMILY, NLM_F_REQUEST].map(u16::to_ne_bytes).as_flattened());
        bytes.extend([ASKED, 0].map(u32::to_ne_bytes).as_flattened());
        bytes.extend([family as u8, libc::IPPROTO_TCP as u8, wanted, 0]);
        bytes.extend(ANY_STATE);
        bytes.extend([self.local.port(), self.remote.port()].map(u16::to_be_bytes).as_flattened());
        for address in [self.local.ip(), self.remote.ip()] {
            match address {
                IpAddr::V4(address) => bytes.extend(address.octets().into_iter().chain([0; 12])),
                IpAddr::V6(address) => bytes.extend(address.octets()),
            }
        }
        bytes.extend(self.interface.to_ne_bytes());
        bytes.extend(ANY_COOKIE);
    }
}

/// Reads a `struct inet_diag_msg`. `None` for an error, a listener, and the request and time-wait
/// sockets that the kernel keeps before a handshake is over and after a close, which have no
/// counters.
fn parse(reply: &[u8]) -> Option<SocketReport> {
    const LISTEN: u8 = 10;
    // Offsets in the netlink header.
    const TYPE_AT: usize = 4;
    const SEQUENCE_AT: usize = 8;
    // Offsets in the message.
    const LOCAL_PORT_AT: usize = 4;
    const REMOTE_PORT_AT: usize = 6;
    const REMOTE_ADDRESS_AT: usize = 24;
    const COOKIE_AT: usize = 44;
    const INODE_AT: usize = 68;
    fn at<const N: usize>(bytes: &[u8], offset: usize) -> Option<[u8; N]> {
        bytes.get(offset..)?.first_chunk().copied()
    }
    let message = reply.get(NETLINK_HEADER..)?;
    let [family, state] = at(message, 0)?;
    if u16::from_ne_bytes(at(reply, TYPE_AT)?) != SOCK_DIAG_BY_FAMILY || state == LISTEN {
        return None;
    }
    let remote = match family.into() {
        libc::AF_INET => Ipv4Addr::from(at::<4>(message, REMOTE_ADDRESS_AT)?).into(),
        _ => Ipv6Addr::from(at::<16>(message, REMOTE_ADDRESS_AT)?).to_canonical(),
    };
    let mut report = SocketReport {
        local_port: u16::from_be_bytes(at(message, LOCAL_PORT_AT)?),
        remote: SocketAddr::new(remote, u16::from_be_bytes(at(message, REMOTE_PORT_AT)?)),
        cookie: u64::from_ne_bytes(at(message, COOKIE_AT)?),
        is_last: u32::from_ne_bytes(at(reply, SEQUENCE_AT)?) != ASKED,
        inode: u32::from_ne_bytes(at(message, INODE_AT)?),
        info: Vec::new(),
        algorithm: None,
        algorithm_info: Vec::new(),
        multipath_token: None,
    };
    for attribute in NlasIterator::new(message.get(MESSAGE_BYTES..)?).map_while(Result::ok) {
        let value = attribute.value();
        match attribute.kind() {
            INFO => report.info = value.into(),
            ALGORITHM => {
                let name = String::from_utf8_lossy(value);
                report.algorithm = Some(name.trim_end_matches('\0').into());
            }
            VEGAS_INFO | DCTCP_INFO | BBR_INFO => report.algorithm_info = value.into(),
            UPPER_LAYER => report.multipath_token = multipath_token(value),
            _ => {}
        }
    }
    if report.info.is_empty() { None } else { Some(report) }
}

fn multipath_token(upper_layer: &[u8]) -> Option<u32> {
    const MULTIPATH: u16 = 3;
    const LOCAL_TOKEN: u16 = 2;
    let find = |attributes: &[u8], kind| {
        let found =
            NlasIterator::new(attributes).map_while(Result::ok).find(|it| it.kind() == kind)?;
        Some(found.value().to_vec())
    };
    let token = find(&find(upper_layer, MULTIPATH)?, LOCAL_TOKEN)?;
    Some(u32::from_ne_bytes(*token.first_chunk()?))
}
