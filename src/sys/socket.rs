//! Sockets for measuring: arrival times from the kernel, and options that socket2 lacks.

use std::io::{self, IoSliceMut};
use std::net::{IpAddr, SocketAddr};
use std::os::fd::AsRawFd;
use std::time::Duration;

use nix::errno::Errno;
use nix::sys::socket::{ControlMessageOwned, MsgFlags, recvmsg, setsockopt, sockopt};
use nix::sys::time::TimeSpec;
use socket2::{Domain, Protocol, SockAddr, Socket, Type};

use super::clock::{self, WallOffset};
use super::frequent;
use crate::units::Moment;

pub fn domain(address: IpAddr) -> Domain {
    if address.is_ipv4() { Domain::IPV4 } else { Domain::IPV6 }
}

/// The bytes of IP header in front of a datagram to `address`.
pub fn ip_header(address: IpAddr) -> u32 {
    if address.is_ipv4() { 20 } else { 40 }
}

/// Asks for a receive buffer of `bytes`. Only the real root may pass the machine's limit. Anyone
/// else gets what that allows.
pub fn widen_receive_buffer(socket: &Socket, bytes: usize) -> io::Result<()> {
    setsockopt(socket, sockopt::RcvBufForce, &bytes).or_else(|_| socket.set_recv_buffer_size(bytes))
}

/// Asks for a send buffer of `bytes`, with the same limit as [`widen_receive_buffer`].
pub fn widen_send_buffer(socket: &Socket, bytes: usize) -> io::Result<()> {
    setsockopt(socket, sockopt::SndBufForce, &bytes).or_else(|_| socket.set_send_buffer_size(bytes))
}

/// A socket whose datagrams come with the time at which the kernel received them, so that a
/// reader that wakes late measures the same.
#[derive(Debug)]
pub struct Stamped {
    pub socket: Socket,
    wall_offset: WallOffset,
}

impl Stamped {
    fn new(socket: Socket) -> io::Result<Self> {
        const BUFFER: usize = 16 << 20;
        setsockopt(&socket, sockopt::ReceiveTimestampns, &true)?;
        widen_receive_buffer(&socket, BUFFER)?;
        Ok(Self { socket, wall_offset: clock::wall_offset() })
    }

    pub fn udp(family: IpAddr) -> io::Result<Self> {
        Self::new(Socket::new(domain(family), Type::DGRAM, None)?)
    }

    /// A socket that sends echo requests and receives only their replies.
    pub fn ping(family: IpAddr) -> io::Result<Self> {
        let protocol = if family.is_ipv4() { Protocol::ICMPV4 } else { Protocol::ICMPV6 };
        Self::new(Socket::new(domain(family), Type::DGRAM, Some(protocol))?)
    }

    /// A socket that sends whole Ethernet frames from one interface, and receives those of one
    /// type.
    pub fn frames(interface: u32, ether_type: u16) -> io::Result<Self> {
        let socket = Socket::new(Domain::PACKET, Type::RAW, None)?;
        bind_link(&socket, interface, ether_type)?;
        Self::new(socket)
    }

    /// The arrival time of the next datagram, if one is waiting. As much of it as
    /// fits is put in `buffer`.
    pub fn take(&self, buffer: &mut [u8]) -> io::Result<Option<Moment>> {
        let mut space = nix::cmsg_space!(TimeSpec);
        let mut buffers = [IoSliceMut::new(buffer)];
        let flags = MsgFlags::MSG_DONTWAIT;
        let message =
            match recvmsg::<()>(self.socket.as_raw_fd(), &mut buffers, Some(&mut space), flags) {
                Err(Errno::EAGAIN) => return Ok(None),
                other => other?,
            };
        match message.cmsgs()?.next() {
            Some(ControlMessageOwned::ScmTimestampns(wall)) => Ok(Some(self.arrival(wall))),
            _ => Err(io::Error::other("the kernel gave a packet no timestamp")),
        }
    }

    /// A packet's timestamp, on [`clock::now`]'s clock.
    pub(super) fn arrival(&self, wall: TimeSpec) -> Moment {
        self.wall_offset.to_monotonic(Moment::after_origin(Duration::from(wall).into()))
    }
}

/// Sends `packets` in order, and returns how many this node had no room for. A packet with
/// no route is the network's loss, and is not counted.
pub(super) fn send_all<'a>(
    socket: &Socket,
    to: SocketAddr,
    packets: impl Iterator<Item = &'a [u8]>,
) -> io::Result<u64> {
    let to = SockAddr::from(to);
    let vector = |packet: &[u8]| libc::iovec {
        iov_base: packet.as_ptr().cast_mut().cast(),
        iov_len: packet.len(),
    };
    let mut vectors: Vec<libc::iovec> = packets.map(vector).collect();
    let message = |vector: &mut libc::iovec| {
        // SAFETY: all zeros is a valid `mmsghdr`.
        let mut message: libc::mmsghdr = unsafe { std::mem::zeroed() };
        message.msg_hdr.msg_name = to.as_ptr().cast_mut().cast();
        message.msg_hdr.msg_namelen = to.len();
        message.msg_hdr.msg_iov = vector;
        message.msg_hdr.msg_iovlen = 1;
        message
    };
    let mut messages: Vec<libc::mmsghdr> = vectors.iter_mut().map(message).collect();
    let mut rest = &mut messages[..];
    let mut dropped = 0;
    while !rest.is_empty() {
        // SAFETY: the messages point at `to`, `vectors` and the packets, which outlive the
        // call and which the kernel only reads.
        let done = match unsafe { frequent::send_many(socket, rest, libc::MSG_DONTWAIT) } {
            Ok(sent) => sent,
            Err(error) => {
                match error.raw_os_error().unwrap_or(0) {
                    libc::EINTR => continue,
                    libc::EAGAIN | libc::ENOBUFS => dropped += 1,
                    libc::ENETUNREACH | libc::EHOSTUNREACH | libc::ENETDOWN => {}
                    _ => return Err(error),
                }
                // The packet that failed is skipped.
                1
            }
        };
        rest = &mut rest[done.max(1)..];
    }
    Ok(dropped)
}

/// An echo request of `length` bytes, whose identifier and checksum the kernel fills in.
pub fn echo_request(to: IpAddr, sequence: u16, length: usize) -> Vec<u8> {
    const ICMP_HEADER: usize = 8;
    const ICMP_ECHO: u8 = 8;
    const ICMPV6_ECHO: u8 = 128;
    let mut packet = vec![0; length.max(ICMP_HEADER)];
    packet[0] = if to.is_ipv4() { ICMP_ECHO } else { ICMPV6_ECHO };
    packet[6..8].copy_from_slice(&sequence.to_be_bytes());
    packet
}

pub fn echo_sequence(header: [u8; 8]) -> u16 {
    u16::from_be_bytes([header[6], header[7]])
}

/// Consumes up to `buffer.len()` bytes of a TCP stream without copying them.
pub fn discard(socket: &Socket, buffer: &mut [u8]) -> io::Result<usize> {
    frequent::receive(socket, buffer, libc::MSG_TRUNC)
}

/// Makes a TCP socket readable only once this many bytes are waiting.
pub fn set_wake_threshold(socket: &Socket, bytes: u32) -> io::Result<()> {
    set_option(socket, libc::SOL_SOCKET, libc::SO_RCVLOWAT, bytes)
}

/// Turns on TCP's own pacing. Any finite limit on the pacing rate does that, so this sets the
/// highest. Choosing a congestion control afterwards turns it off again.
pub fn enable_pacing(socket: &Socket) -> io::Result<()> {
    set_option(socket, libc::SOL_SOCKET, libc::SO_MAX_PACING_RATE, u32::MAX - 1)
}

/// Sets a socket option. `value` must have the type that the kernel expects for this option.
pub(super) fn set_option<T>(socket: &Socket, level: i32, option: i32, value: T) -> io::Result<()> {
    let fd = socket.as_raw_fd();
    let length = size_of::<T>() as libc::socklen_t;
    // SAFETY: the pointer and the length describe `value`.
    Errno::result(unsafe {
        libc::setsockopt(fd, level, option, (&raw const value).cast(), length)
    })?;
    Ok(())
}

/// An address for a packet socket. Interface 0 stands for all.
pub(super) fn link_address(interface: u32, ethertype: u16) -> libc::sockaddr_ll {
    libc::sockaddr_ll {
        sll_family: libc::AF_PACKET as _,
        sll_protocol: ethertype.to_be(),
        sll_ifindex: interface as _,
        sll_hatype: 0,
        sll_pkttype: 0,
        sll_halen: 0,
        sll_addr: [0; 8],
    }
}

/// Makes a packet socket start to receive.
pub(super) fn bind_link(socket: &Socket, interface: u32, ethertype: u16) -> io::Result<()> {
    let address = link_address(interface, ethertype);
    let fd = socket.as_raw_fd();
    let length = size_of_val(&address) as libc::socklen_t;
    // SAFETY: the pointer and the length describe `address`.
    Errno::result(unsafe { libc::bind(fd, (&raw const address).cast(), length) })?;
    Ok(())
}
