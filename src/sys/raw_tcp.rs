//! The sockets with which a userspace TCP takes over one port of a node, with no root and no tun.

use std::io::{self, Read};
use std::mem::{size_of, zeroed};
use std::net::{IpAddr, SocketAddr};
use std::num::NonZeroUsize;
use std::os::fd::{AsFd, AsRawFd};
use std::ptr::NonNull;
use std::sync::atomic::{AtomicU32, Ordering};

use libc::{c_int, tpacket2_hdr};
use nix::poll::{PollFd, PollFlags, ppoll};
use socket2::{Domain, Protocol, SockAddr, SockFilter, Socket, Type};

use super::clock;
use crate::units::Nanos;

/// Holds any ACK. A longer packet waits whole in the socket's queue, behind its frame.
const FRAME_BYTES: usize = 256;
const BLOCK_BYTES: usize = 1 << 16;
/// Asked for; the kernel grants what `wmem_max` and `rmem_max` allow.
const SOCKET_BUFFER: usize = 4 << 20;
const PACKET_COPY_THRESH: c_int = 7;

fn statement(code: u32, operand: u32) -> SockFilter {
    SockFilter::new(code as u16, 0, 0, operand)
}

/// Makes the kernel ignore TCP packets for `address`, where it would answer with a reset. Port 0
/// takes a free one.
pub fn reserve_port(address: SocketAddr) -> io::Result<(Socket, SocketAddr)> {
    let socket = Socket::new(Domain::for_address(address), Type::STREAM, None)?;
    socket.attach_filter(&[statement(libc::BPF_RET, 0)])?;
    socket.bind(&address.into())?;
    socket.listen(1)?;
    let bound = socket.local_addr()?.as_socket().ok_or(io::ErrorKind::AddrNotAvailable)?;
    Ok((socket, bound))
}

/// Hands whole IP packets to the kernel, which routes them.
#[derive(Debug)]
pub struct RawSender(Socket);

impl RawSender {
    pub fn open(local: IpAddr) -> io::Result<Self> {
        let domain = Domain::for_address(SocketAddr::new(local, 0));
        let protocol = Protocol::from(libc::IPPROTO_RAW);
        let socket = Socket::new(domain, Type::RAW.nonblocking(), Some(protocol))?;
        socket.set_send_buffer_size(SOCKET_BUFFER)?;
        Ok(Self(socket))
    }

    /// Sends `packets` in order, and returns how many this node had no room for. A packet with
    /// no route is the network's loss, and is not counted.
    pub fn send<'a>(&self, to: IpAddr, packets: impl Iterator<Item = &'a [u8]>) -> io::Result<u64> {
        let to = SockAddr::from(SocketAddr::new(to, 0));
        let vector = |packet: &[u8]| libc::iovec {
            iov_base: packet.as_ptr().cast_mut().cast(),
            iov_len: packet.len(),
        };
        let mut vectors: Vec<libc::iovec> = packets.map(vector).collect();
        let message = |vector: &mut libc::iovec| {
            // SAFETY: all zeros is a valid `mmsghdr`.
            let mut message: libc::mmsghdr = unsafe { zeroed() };
            message.msg_hdr.msg_name = to.as_ptr().cast_mut().cast();
            message.msg_hdr.msg_namelen = to.len();
            message.msg_hdr.msg_iov = vector;
            message.msg_hdr.msg_iovlen = 1;
            message
        };
        let mut messages: Vec<libc::mmsghdr> = vectors.iter_mut().map(message).collect();
        let (mut rest, mut dropped) = (&mut messages[..], 0);
        while !rest.is_empty() {
            // SAFETY: the messages point at `to`, `vectors` and the packets, which outlive the
            // call and which the kernel only reads.
            let sent = unsafe {
                libc::sendmmsg(self.0.as_raw_fd(), rest.as_mut_ptr(), rest.len() as _, 0)
            };
            if sent < 0 {
                let error = io::Error::last_os_error();
                match error.raw_os_error().unwrap_or(0) {
                    libc::EINTR => continue,
                    libc::EAGAIN | libc::ENOBUFS => dropped += 1,
                    libc::ENETUNREACH | libc::EHOSTUNREACH | libc::ENETDOWN => {}
                    _ => return Err(error),
                }
            }
            rest = &mut rest[sent.max(1) as usize..];
        }
        Ok(dropped)
    }
}

/// How the kernel received a packet.
#[derive(Debug)]
pub struct Arrival {
    /// Wall time.
    pub at: Nanos,
    /// The sender left the transport checksum to a device.
    pub checksum_offloaded: bool,
}

/// The TCP packets that arrive for one port, in a ring that `rmem_max` does not limit.
#[derive(Debug)]
pub struct PortRing {
    socket: Socket,
    memory: NonNull<u8>,
    frames: NonZeroUsize,
    next: usize,
    dropped: u64,
}

// SAFETY: the mapping belongs to this value alone, and to no thread.
unsafe impl Send for PortRing {}

impl PortRing {
    /// A ring with room for at least `packets`.
    pub fn open(local: SocketAddr, packets: usize) -> io::Result<Self> {
        let socket = Socket::new(Domain::PACKET, Type::DGRAM.nonblocking(), None)?;
        socket.attach_filter(&port_filter(local))?;
        socket.set_recv_buffer_size(SOCKET_BUFFER)?;
        let blocks = (packets.max(1) * FRAME_BYTES).div_ceil(BLOCK_BYTES);
        let frames = NonZeroUsize::new(blocks * BLOCK_BYTES / FRAME_BYTES).expect("a block");
        let request = libc::tpacket_req {
            tp_block_size: BLOCK_BYTES as _,
            tp_block_nr: blocks as _,
            tp_frame_size: FRAME_BYTES as _,
            tp_frame_nr: frames.get() as _,
        };
        set_option(&socket, libc::PACKET_VERSION, &(libc::tpacket_versions::TPACKET_V2 as c_int))?;
        set_option(&socket, PACKET_COPY_THRESH, &c_int::from(true))?;
        set_option(&socket, libc::PACKET_RX_RING, &request)?;
        let (access, fd) = (libc::PROT_READ | libc::PROT_WRITE, socket.as_raw_fd());
        // SAFETY: a new mapping, at an address of the kernel's choice.
        let memory = unsafe {
            libc::mmap(std::ptr::null_mut(), blocks * BLOCK_BYTES, access, libc::MAP_SHARED, fd, 0)
        };
        let memory = NonNull::new(memory.cast()).filter(|_| memory != libc::MAP_FAILED);
        let memory = memory.ok_or_else(io::Error::last_os_error)?;
        let ring = Self { socket, memory, frames, next: 0, dropped: 0 };
        ring.bind(if local.is_ipv4() { libc::ETH_P_IP } else { libc::ETH_P_IPV6 })?;
        Ok(ring)
    }

    /// Starts to receive, from every interface.
    fn bind(&self, ethertype: c_int) -> io::Result<()> {
        // SAFETY: all zeros is a valid `sockaddr_ll`.
        let mut address: libc::sockaddr_ll = unsafe { zeroed() };
        address.sll_family = libc::AF_PACKET as _;
        address.sll_protocol = (ethertype as u16).to_be();
        let (fd, length) = (self.socket.as_raw_fd(), size_of_val(&address) as _);
        // SAFETY: the pointer and the length are those of `address`.
        check(unsafe { libc::bind(fd, (&raw const address).cast(), length) })
    }

    fn frame(&self) -> *mut u8 {
        // SAFETY: `next` is less than `frames`, so the frame lies within the mapping.
        unsafe { self.memory.as_ptr().add(self.next * FRAME_BYTES) }
    }

    fn status(&self) -> &AtomicU32 {
        // SAFETY: a frame is aligned and starts with its status, which both sides treat as atomic.
        unsafe { AtomicU32::from_ptr(self.frame().cast()) }
    }

    /// Whether a packet is waiting.
    pub fn is_ready(&self) -> bool {
        self.status().load(Ordering::Acquire) & libc::TP_STATUS_USER != 0
    }

    /// Puts the next IP packet in `packet`, if one has arrived.
    pub fn receive(&mut self, packet: &mut Vec<u8>) -> Option<Arrival> {
        while self.is_ready() {
            // SAFETY: the frame is ours until its status is reset.
            let frame = unsafe { std::slice::from_raw_parts(self.frame(), FRAME_BYTES) };
            // SAFETY: it is aligned and starts with this header.
            let header = unsafe { self.frame().cast::<tpacket2_hdr>().read() };
            packet.clear();
            if header.tp_status & libc::TP_STATUS_COPY == 0 {
                packet.extend(&frame[header.tp_net.into()..][..header.tp_snaplen as usize]);
            } else {
                packet.resize(header.tp_len as usize, 0);
                let length = self.socket.read(packet).unwrap_or(0);
                packet.truncate(length);
            }
            self.status().store(libc::TP_STATUS_KERNEL, Ordering::Release);
            self.next = (self.next + 1) % self.frames;
            if packet.len() == header.tp_len as usize {
                return Some(Arrival {
                    at: Nanos::from(header.tp_sec) * 1_000_000_000 + Nanos::from(header.tp_nsec),
                    checksum_offloaded: header.tp_status & libc::TP_STATUS_CSUMNOTREADY != 0,
                });
            }
            self.dropped += 1;
        }
        None
    }

    /// Sleeps until a packet arrives, for `span` at most.
    pub fn wait(&self, span: Nanos) -> io::Result<()> {
        let mut socket = [PollFd::new(self.socket.as_fd(), PollFlags::POLLIN)];
        match ppoll(&mut socket, Some(clock::timespec(span)), None) {
            Ok(_) | Err(nix::Error::EINTR) => Ok(()),
            Err(error) => Err(error.into()),
        }
    }

    /// The packets that have found no room so far.
    pub fn dropped(&mut self) -> io::Result<u64> {
        let mut counts = libc::tpacket_stats { tp_packets: 0, tp_drops: 0 };
        let mut length = size_of_val(&counts) as libc::socklen_t;
        let (fd, name) = (self.socket.as_raw_fd(), libc::PACKET_STATISTICS);
        // SAFETY: the pointer and the length are those of `counts`.
        check(unsafe {
            libc::getsockopt(fd, libc::SOL_PACKET, name, (&raw mut counts).cast(), &raw mut length)
        })?;
        // Reading resets the kernel's count.
        self.dropped += u64::from(counts.tp_drops);
        Ok(self.dropped)
    }
}

impl Drop for PortRing {
    fn drop(&mut self) {
        // SAFETY: this is the whole mapping, and nothing borrows from it.
        unsafe { libc::munmap(self.memory.as_ptr().cast(), self.frames.get() * FRAME_BYTES) };
    }
}

/// Classic BPF that passes TCP packets for the port of `local`, seen from their IP header.
fn port_filter(local: SocketAddr) -> [SockFilter; 7] {
    use libc::{BPF_ABS, BPF_B, BPF_H, BPF_IMM, BPF_IND, BPF_LD, BPF_LDX, BPF_MSH, BPF_RET};
    const IPV4_PROTOCOL_AT: u32 = 9;
    const IPV6_PROTOCOL_AT: u32 = 6;
    const IPV6_HEADER_BYTES: u32 = 40;
    const DESTINATION_PORT_AT: u32 = 2;
    let (protocol_at, load_header_length) = match local {
        SocketAddr::V4(_) => (IPV4_PROTOCOL_AT, statement(BPF_LDX | BPF_B | BPF_MSH, 0)),
        SocketAddr::V6(_) => (IPV6_PROTOCOL_AT, statement(BPF_LDX | BPF_IMM, IPV6_HEADER_BYTES)),
    };
    let equal_or_skip =
        |value, skip| SockFilter::new((libc::BPF_JMP | libc::BPF_JEQ) as u16, 0, skip, value);
    [
        statement(BPF_LD | BPF_B | BPF_ABS, protocol_at),
        equal_or_skip(libc::IPPROTO_TCP as u32, 4),
        load_header_length,
        statement(BPF_LD | BPF_H | BPF_IND, DESTINATION_PORT_AT),
        equal_or_skip(local.port().into(), 1),
        statement(BPF_RET, u32::MAX),
        statement(BPF_RET, 0),
    ]
}

fn set_option<T>(socket: &Socket, name: c_int, value: &T) -> io::Result<()> {
    let (fd, pointer) = (socket.as_raw_fd(), std::ptr::from_ref(value).cast());
    // SAFETY: the pointer and the length are those of `value`.
    check(unsafe { libc::setsockopt(fd, libc::SOL_PACKET, name, pointer, size_of::<T>() as _) })
}

fn check(code: c_int) -> io::Result<()> {
    if code < 0 { Err(io::Error::last_os_error()) } else { Ok(()) }
}
