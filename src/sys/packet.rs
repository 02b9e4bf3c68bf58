//! One packet socket for all the interfaces of a namespace, with a receive ring (packet(7)).
//!
//! An offload batch is many TCP segments that Linux hands over as one large packet (GSO). The
//! socket reads and writes batches whole, each with an [`Offload`] that says how to cut it up.

use std::io;
use std::ops::RangeInclusive;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, OwnedFd};
use std::sync::Arc;

use socket2::{Domain, SockFilter, Socket, Type};

use super::frequent;
use super::ring::{self, Slots, arrival};
use super::socket::{bind_link, link_address, set_option};
use crate::units::Moment;

const RING_BYTES: usize = 8 << 20;
const MIN_SLOTS: usize = 256;
/// The most that the kernel puts in a slot besides the IP packet.
const SLOT_OVERHEAD: usize = 128;
/// The size to ask for the socket's buffers. An offload batch does not fit a slot of the ring, and
/// waits in the receive buffer.
const SOCKET_BUFFER: usize = 32 << 20;
/// With a buffer under this size, a burst of batches would overflow it.
const MIN_BATCH_BUFFER: usize = 8 << 20;
/// The bytes of a frame's two addresses, after which comes its EtherType or a VLAN tag.
const MAC_ADDRESSES: usize = 12;
const VLAN_TAG: u16 = 4;

/// Work that the sender left to its network card: `struct virtio_net_hdr`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[repr(C)]
pub struct Offload {
    pub flags: u8,
    pub batch_kind: u8,
    pub header_bytes: u16,
    /// The payload of each segment of a batch, or zero for a single frame.
    pub segment_bytes: u16,
    pub checksum_start: u16,
    pub checksum_offset: u16,
}

impl Offload {
    /// The flag for a checksum field that holds only the sum of the pseudo-header.
    pub const NEEDS_CHECKSUM: u8 = 1;
}

pub struct Received {
    pub interface: u32,
    /// When the frame arrived, on the wall clock.
    pub at: Moment,
    pub offload: Offload,
    pub bytes: Vec<u8>,
}

/// A frame to send, in two parts. The first holds at least the Ethernet header.
pub struct Outgoing<'a> {
    pub interface: u32,
    pub offload: Offload,
    pub parts: [&'a [u8]; 2],
}

#[derive(Debug)]
pub struct PacketSocket(Socket);

impl PacketSocket {
    /// The most frames that one [`Self::send`] takes.
    pub const SEND_LIMIT: usize = 32;

    /// A socket that receives nothing until [`Self::listen`].
    pub fn open() -> io::Result<Self> {
        let socket = Self(Socket::new(Domain::PACKET, Type::RAW.nonblocking(), None)?);
        socket.enable(libc::PACKET_VNET_HDR)?;
        super::socket::widen_receive_buffer(&socket.0, SOCKET_BUFFER)?;
        super::socket::widen_send_buffer(&socket.0, SOCKET_BUFFER)?;
        Ok(socket)
    }

    fn enable(&self, option: i32) -> io::Result<()> {
        set_option(&self.0, libc::SOL_PACKET, option, 1)
    }

    /// Whether the kernel has granted a receive buffer that is large enough for offload batches.
    pub fn holds_batches(&self) -> bool {
        self.0.recv_buffer_size().is_ok_and(|bytes| bytes >= MIN_BATCH_BUFFER)
    }

    pub fn ignore_outgoing(&self) -> io::Result<()> {
        self.enable(libc::PACKET_IGNORE_OUTGOING)
    }

    /// Sends straight to the driver, unseen by qdiscs and by other packet sockets.
    pub fn bypass_qdiscs(&self) -> io::Result<()> {
        self.enable(libc::PACKET_QDISC_BYPASS)
    }

    /// Receives from the interfaces whose index, masked with `mask`, is in one of `ranges`.
    pub fn listen(&self, mask: u32, ranges: &[RangeInclusive<u32>]) -> io::Result<()> {
        use libc::{BPF_ABS, BPF_ALU, BPF_AND, BPF_JGE, BPF_JGT, BPF_JMP, BPF_LD, BPF_RET};
        let step = |code: u32, yes, no, value| SockFilter::new(code as u16, yes, no, value);
        let mut program = vec![
            step(BPF_LD | BPF_ABS, 0, 0, (libc::SKF_AD_OFF + libc::SKF_AD_IFINDEX) as u32),
            step(BPF_ALU | BPF_AND, 0, 0, mask),
        ];
        // For each range: accept an index that is within it, or else skip to the next range.
        for range in ranges {
            program.push(step(BPF_JMP | BPF_JGE, 0, 2, *range.start()));
            program.push(step(BPF_JMP | BPF_JGT, 1, 0, *range.end()));
            program.push(step(BPF_RET, 0, 0, u32::MAX));
        }
        program.push(step(BPF_RET, 0, 0, 0));
        self.0.attach_filter(&program)?;
        bind_link(&self.0, 0, libc::ETH_P_ALL as u16)
    }

    /// Sends up to [`Self::SEND_LIMIT`] frames, and returns how many the kernel refused.
    pub fn send(&self, frames: &[Outgoing]) -> u64 {
        use std::mem::MaybeUninit;
        let part = |start: *const u8, iov_len| libc::iovec { iov_base: start as _, iov_len };
        let mut targets = [const { MaybeUninit::uninit() }; Self::SEND_LIMIT];
        let mut messages = [const { MaybeUninit::<libc::mmsghdr>::uninit() }; Self::SEND_LIMIT];
        for (n, frame) in frames.iter().enumerate() {
            let [head, tail] = frame.parts;
            let ethertype = u16::from_be_bytes([head[MAC_ADDRESSES], head[MAC_ADDRESSES + 1]]);
            let parts = [
                part((&raw const frame.offload).cast(), size_of::<Offload>()),
                part(head.as_ptr(), head.len()),
                part(tail.as_ptr(), tail.len()),
            ];
            let (address, parts) =
                targets[n].write((link_address(frame.interface, ethertype), parts));
            // SAFETY: `mmsghdr` is integers and pointers, for which zero is valid.
            let header = &mut messages[n].write(unsafe { std::mem::zeroed() }).msg_hdr;
            header.msg_namelen = size_of_val(address) as _;
            header.msg_name = std::ptr::from_mut(address).cast();
            header.msg_iovlen = parts.len() as _;
            header.msg_iov = parts.as_mut_ptr();
        }
        let mut done = 0;
        let mut refused = 0;
        while done < frames.len() {
            // SAFETY: these messages were written above, and point into `targets` and `frames`,
            // which outlive the call.
            let outcome = unsafe {
                frequent::send_many(self, messages[done..frames.len()].assume_init_mut(), 0)
            };
            match outcome {
                Ok(sent @ 1..) => done += sent,
                // The link has been unplugged while the frame was on its way.
                Err(error) if error.kind() == io::ErrorKind::NetworkDown => done += 1,
                _ => {
                    done += 1;
                    refused += 1;
                }
            }
        }
        refused
    }

    /// The frames that found the ring full since the last call.
    pub fn take_overruns(&self) -> io::Result<u64> {
        ring::take_overruns(&self.0)
    }

    /// Reads a frame that did not fit its slot from the socket's buffer.
    fn read_whole(&self, length: usize) -> Option<Vec<u8>> {
        let mut offload = Offload::default();
        let mut bytes = Vec::<u8>::with_capacity(length);
        let parts = [
            libc::iovec { iov_base: (&raw mut offload).cast(), iov_len: size_of::<Offload>() },
            libc::iovec { iov_base: bytes.as_mut_ptr().cast(), iov_len: length },
        ];
        // SAFETY: both parts are writable for their lengths, and the vector takes its length only
        // once the kernel has filled it.
        unsafe {
            let read = libc::readv(self.0.as_raw_fd(), parts.as_ptr(), parts.len() as _);
            if read != (size_of::<Offload>() + length) as isize {
                return None;
            }
            bytes.set_len(length);
        }
        Some(bytes)
    }
}

/// Takes over a socket that another process has opened.
impl From<OwnedFd> for PacketSocket {
    fn from(fd: OwnedFd) -> Self {
        Self(fd.into())
    }
}

impl AsFd for PacketSocket {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.0.as_fd()
    }
}

/// The frames that arrive at a socket.
#[derive(Debug)]
pub struct Ring {
    socket: Arc<PacketSocket>,
    slots: Slots,
    unreadable: u64,
}

impl Ring {
    pub fn new(socket: Arc<PacketSocket>, mtu: u32) -> io::Result<Self> {
        let slot_bytes = (mtu as usize + SLOT_OVERHEAD).next_power_of_two();
        let slots = Slots::map(&socket.0, slot_bytes, MIN_SLOTS.max(RING_BYTES / slot_bytes))?;
        Ok(Self { socket, slots, unreadable: 0 })
    }

    /// When, on the wall clock, the oldest unread frame arrived.
    pub fn oldest(&self) -> Option<Moment> {
        self.slots.peek().map(|(header, _)| arrival(&header))
    }

    pub fn pop(&mut self) -> Option<Received> {
        loop {
            let (header, slot) = self.slots.peek()?;
            let received = self.read(&header, slot);
            self.slots.release();
            if received.is_some() {
                return received;
            }
            self.unreadable += 1;
        }
    }

    fn read(&self, header: &libc::tpacket2_hdr, slot: &[u8]) -> Option<Received> {
        let (before, frame) = slot.split_at(header.tp_mac.into());
        let source = &before[size_of_val(header)..][..size_of::<libc::sockaddr_ll>()];
        let offload = &before[before.len() - size_of::<Offload>()..];
        // SAFETY: each slice has the size of its type, for which any bytes are valid.
        let (source, mut offload): (libc::sockaddr_ll, Offload) = unsafe {
            use std::ptr::read_unaligned;
            (read_unaligned(source.as_ptr().cast()), read_unaligned(offload.as_ptr().cast()))
        };
        let mut bytes = match header.tp_status & libc::TP_STATUS_COPY {
            0 => frame.get(..header.tp_len as usize)?.to_vec(),
            _ => self.socket.read_whole(header.tp_len as usize)?,
        };
        if header.tp_status & libc::TP_STATUS_VLAN_VALID != 0 {
            // The kernel takes the outer tag off before any socket sees the frame.
            let tag = [header.tp_vlan_tpid, header.tp_vlan_tci].map(u16::to_be_bytes);
            bytes.splice(MAC_ADDRESSES..MAC_ADDRESSES, tag.into_iter().flatten());
            offload.checksum_start += VLAN_TAG;
        }
        Some(Received { interface: source.sll_ifindex as u32, at: arrival(header), offload, bytes })
    }

    /// The frames since the last call that were lost because they were too large for their slot and
    /// found no room in the socket's buffer.
    pub fn take_unreadable(&mut self) -> u64 {
        std::mem::take(&mut self.unreadable)
    }
}
