//! UDP for QUIC: many datagrams in a system call, each with its ECN field and time of arrival.

use std::io::{self, IoSliceMut};
use std::net::SocketAddr;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd};

use nix::errno::Errno;
use nix::sys::socket::{
    ControlMessageOwned, MsgFlags, MultiHeaders, SockaddrStorage, recvmmsg, setsockopt, sockopt,
};
use nix::sys::time::TimeSpec;

use super::socket::{Stamped, send_all};
use crate::units::Moment;

/// The most datagrams in a batch. A datagram's send time is read when it joins the batch, so a
/// longer batch would inflate its RTT.
const BATCH: usize = 16;
/// The ECN field within IPv4's type of service or IPv6's traffic class.
const ECN_MASK: u8 = 0b11;

#[derive(Debug)]
pub struct UdpSocket {
    socket: Stamped,
    /// The datagrams that wait to be sent, one after the other.
    batch: Vec<u8>,
    /// The offset in `batch` at which each datagram ends.
    ends: Vec<usize>,
    /// The destination of all datagrams in the batch.
    batch_to: SocketAddr,
    /// The ECN field of all datagrams in the batch, to which the socket is set.
    batch_ecn: u8,
    drops: u64,
}

#[derive(Clone, Copy, Debug)]
pub struct Datagram<'a> {
    pub at: Moment,
    pub from: SocketAddr,
    pub ecn: u8,
    pub bytes: &'a [u8],
}

/// Room for what one system call receives.
pub struct Inbox {
    bytes: Vec<u8>,
    headers: MultiHeaders<SockaddrStorage>,
}

impl Inbox {
    /// An inbox for datagrams of up to `longest` bytes. It serves sockets of one IP version.
    pub fn new(longest: usize) -> Self {
        let headers = MultiHeaders::preallocate(BATCH, Some(nix::cmsg_space!(TimeSpec, i32)));
        Self { bytes: vec![0; BATCH * longest], headers }
    }
}

impl UdpSocket {
    /// Opens a socket in the calling thread's namespace.
    pub fn bind(local: SocketAddr) -> io::Result<Self> {
        const BUFFER: usize = 1 << 29;
        let socket = Stamped::udp(local.ip())?;
        match local {
            SocketAddr::V4(_) => setsockopt(&socket.socket, sockopt::IpRecvTos, &true)?,
            SocketAddr::V6(_) => setsockopt(&socket.socket, sockopt::Ipv6RecvTClass, &true)?,
        }
        // A packet in a link's queue can still count against its socket.
        super::socket::widen_send_buffer(&socket.socket, BUFFER)?;
        socket.socket.bind(&local.into())?;
        Ok(Self {
            socket,
            batch: Vec::new(),
            ends: Vec::new(),
            batch_to: local,
            batch_ecn: 0,
            drops: 0,
        })
    }

    /// The datagrams that have arrived, up to a batch, and whether more may be waiting.
    pub fn receive<'a>(&self, inbox: &'a mut Inbox) -> io::Result<(Vec<Datagram<'a>>, bool)> {
        let fd = self.as_fd().as_raw_fd();
        let longest = inbox.bytes.len() / BATCH;
        let mut slices =
            Vec::from_iter(inbox.bytes.chunks_mut(longest).map(|it| [IoSliceMut::new(it)]));
        let messages =
            match recvmmsg(fd, &mut inbox.headers, &mut slices, MsgFlags::MSG_DONTWAIT, None) {
                Err(Errno::EAGAIN | Errno::EINTR) => return Ok((Vec::new(), false)),
                other => other?,
            };
        let mut found = Vec::new();
        for message in messages {
            let mut at = None;
            let mut ecn = 0;
            for control in message.cmsgs()? {
                match control {
                    ControlMessageOwned::ScmTimestampns(wall) => at = Some(wall),
                    ControlMessageOwned::Ipv4Tos(class) => ecn = class & ECN_MASK,
                    ControlMessageOwned::Ipv6TClass(class) => ecn = class as u8 & ECN_MASK,
                    _ => {}
                }
            }
            let known = at.zip(message.address.as_ref().and_then(ip_address));
            let (wall, from) = known.ok_or_else(|| io::Error::other("it has no time or sender"))?;
            found.push((self.socket.arrival(wall), from, ecn, message.bytes));
        }
        let is_full = found.len() == BATCH;
        let datagrams = found.into_iter().zip(inbox.bytes.chunks(longest));
        let datagrams = datagrams.map(|((at, from, ecn, length), bytes)| Datagram {
            at,
            from,
            ecn,
            bytes: &bytes[..length],
        });
        Ok((datagrams.collect(), is_full))
    }

    /// Queues a datagram until [`Self::flush`] at the latest.
    pub fn send(&mut self, to: SocketAddr, ecn: u8, datagram: &[u8]) -> io::Result<()> {
        if to != self.batch_to || ecn != self.batch_ecn {
            self.flush()?;
            if ecn != self.batch_ecn {
                match to {
                    SocketAddr::V4(_) => self.socket.socket.set_tos_v4(ecn.into())?,
                    SocketAddr::V6(_) => self.socket.socket.set_tclass_v6(ecn.into())?,
                }
            }
            self.batch_to = to;
            self.batch_ecn = ecn;
        }
        self.batch.extend_from_slice(datagram);
        self.ends.push(self.batch.len());
        if self.ends.len() < BATCH { Ok(()) } else { self.flush() }
    }

    /// Sends the datagrams that wait. It uses no segmentation offload, which Linux 6.1 refuses on
    /// an interface that does no checksums.
    pub fn flush(&mut self) -> io::Result<()> {
        let mut start = 0;
        let datagram = |end| {
            let bytes = &self.batch[start..end];
            start = end;
            bytes
        };
        self.drops +=
            send_all(&self.socket.socket, self.batch_to, self.ends.drain(..).map(datagram))?;
        self.batch.clear();
        Ok(())
    }

    /// The datagrams that the kernel has had no room to send since this was last asked.
    pub fn take_drops(&mut self) -> u64 {
        std::mem::take(&mut self.drops)
    }
}

impl AsFd for UdpSocket {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.socket.socket.as_fd()
    }
}

fn ip_address(address: &SockaddrStorage) -> Option<SocketAddr> {
    let four = address.as_sockaddr_in().map(|&it| it.into());
    four.or_else(|| address.as_sockaddr_in6().map(|&it| it.into()))
}
