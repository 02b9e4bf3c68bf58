//! The sockets with which a userspace TCP takes over one port of a node, with no root and no tun.

use std::io::{self, Read};
use std::net::{IpAddr, SocketAddr};
use std::os::fd::AsFd;

use nix::poll::{PollFd, PollFlags};
use socket2::{Domain, Protocol, SockFilter, Socket, Type};

use super::ring::{Slots, arrival, take_overruns};
use super::socket::{bind_link, send_all};
use crate::units::{Moment, Span};

/// The size of a slot in the ring, which is enough for any ACK. A longer packet still takes a slot,
/// but is read whole from the socket's queue.
const SLOT_BYTES: usize = 256;
/// The buffer to ask for. Without root, the kernel grants only what `wmem_max` and `rmem_max`
/// allow.
const SOCKET_BUFFER: usize = 4 << 20;

fn statement(code: u32, operand: u32) -> SockFilter {
    SockFilter::new(code as u16, 0, 0, operand)
}

/// Makes the kernel ignore TCP packets for `address`, which it would otherwise answer with a reset.
/// The returned socket listens there, with a filter that drops everything. Port 0 takes a free
/// port.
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
        super::socket::widen_send_buffer(&socket, SOCKET_BUFFER)?;
        Ok(Self(socket))
    }

    /// Sends `packets` in order, and returns how many this node had no room for.
    pub fn send<'a>(&self, to: IpAddr, packets: impl Iterator<Item = &'a [u8]>) -> io::Result<u64> {
        send_all(&self.0, SocketAddr::new(to, 0), packets)
    }
}

/// How the kernel received a packet.
#[derive(Debug)]
pub struct Arrival {
    /// When the packet arrived, on the wall clock.
    pub at: Moment,
    /// The sender left the transport checksum to a device.
    pub checksum_offloaded: bool,
}

/// The TCP packets that arrive for one port, in a ring that `rmem_max` does not limit.
#[derive(Debug)]
pub struct PortRing {
    socket: Socket,
    slots: Slots,
    dropped: u64,
}

impl PortRing {
    /// A ring with room for at least `packets`.
    pub fn open(local: SocketAddr, packets: usize) -> io::Result<Self> {
        let socket = Socket::new(Domain::PACKET, Type::DGRAM.nonblocking(), None)?;
        socket.attach_filter(&port_filter(local))?;
        super::socket::widen_receive_buffer(&socket, SOCKET_BUFFER)?;
        let slots = Slots::map(&socket, SLOT_BYTES, packets)?;
        let ethertype = if local.is_ipv4() { libc::ETH_P_IP } else { libc::ETH_P_IPV6 };
        bind_link(&socket, 0, ethertype as u16)?;
        Ok(Self { socket, slots, dropped: 0 })
    }

    /// Whether a packet is waiting.
    pub fn is_ready(&self) -> bool {
        self.slots.peek().is_some()
    }

    /// Puts the next IP packet in `packet`, if one has arrived.
    pub fn receive(&mut self, packet: &mut Vec<u8>) -> Option<Arrival> {
        loop {
            let (header, slot) = self.slots.peek()?;
            packet.clear();
            if header.tp_status & libc::TP_STATUS_COPY == 0 {
                packet.extend(&slot[header.tp_net.into()..][..header.tp_snaplen as usize]);
            } else {
                packet.resize(header.tp_len as usize, 0);
                let length = self.socket.read(packet).unwrap_or(0);
                packet.truncate(length);
            }
            self.slots.release();
            if packet.len() == header.tp_len as usize {
                let checksum_offloaded = header.tp_status & libc::TP_STATUS_CSUMNOTREADY != 0;
                return Some(Arrival { at: arrival(&header), checksum_offloaded });
            }
            self.dropped += 1;
        }
    }

    /// Sleeps until a packet arrives, for `span` at most.
    pub fn wait(&self, span: Span) -> io::Result<()> {
        let mut socket = [PollFd::new(self.socket.as_fd(), PollFlags::POLLIN)];
        super::frequent::poll(&mut socket, Some(span))
    }

    /// The packets that have found no room so far.
    pub fn dropped(&mut self) -> io::Result<u64> {
        self.dropped += take_overruns(&self.socket)?;
        Ok(self.dropped)
    }
}

/// Classic BPF that passes TCP packets for the port of `local`. Its offsets count from the IP
/// header.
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
