//! Reads what other programs' connections of Multipath TCP have received, as `ss -M` does.

use std::io;

use rtnetlink::packet_core::{NLM_F_REQUEST, NlasIterator};
use rtnetlink::sys::{Socket, protocols::NETLINK_SOCK_DIAG};

use super::sock_diag::{INFO, MESSAGE_BYTES, NETLINK_HEADER, REQUEST_BYTES, SOCK_DIAG_BY_FAMILY};

/// A netlink socket for asking about Multipath TCP. It stays in the namespace of the thread that
/// opened it.
#[derive(Debug)]
pub struct MultipathReader(Socket);

impl MultipathReader {
    pub fn open() -> io::Result<Self> {
        let mut socket = Socket::new(NETLINK_SOCK_DIAG)?;
        socket.bind_auto()?;
        Ok(Self(socket))
    }

    /// The bytes that the connection with this token has received in order. `None` if it is gone,
    /// if the kernel lacks `mptcp_diag`, or before Linux 6.5, which added the count.
    pub fn delivered(&self, token: u32) -> io::Result<Option<u64>> {
        /// The offset of `mptcpi_bytes_received` in `struct mptcp_info`.
        const OFFSET: usize = 64;
        self.0.send(&request(token), 0)?;
        let mut reply = Vec::with_capacity(1024);
        // The kernel has answered before the sending returns.
        self.0.recv(&mut reply, libc::MSG_DONTWAIT)?;
        // The netlink header's type is another if the reply is an error.
        if reply.get(4..6) != Some(&SOCK_DIAG_BY_FAMILY.to_ne_bytes()) {
            return Ok(None);
        }
        let attributes = reply.get(NETLINK_HEADER + MESSAGE_BYTES..).unwrap_or_default();
        let mut attributes = NlasIterator::new(attributes).map_while(Result::ok);
        let Some(info) = attributes.find(|attribute| attribute.kind() == INFO) else {
            return Ok(None);
        };
        let count = info.value().get(OFFSET..).and_then(<[u8]>::first_chunk);
        Ok(count.map(|bytes| u64::from_ne_bytes(*bytes)))
    }
}

/// A netlink message with a `struct inet_diag_req_v2`, whose cookie is the token. MPTCP's protocol
/// number does not fit the structure's 8-bit field, so it follows in an attribute.
fn request(token: u32) -> Vec<u8> {
    const ATTRIBUTE_BYTES: u16 = 8;
    const LENGTH: u32 = (NETLINK_HEADER + REQUEST_BYTES) as u32 + ATTRIBUTE_BYTES as u32;
    const SEQUENCE_AND_PORT_ID: [u8; 8] = [0; 8];
    const ANY_STATE: u32 = u32::MAX;
    const PORTS_ADDRESSES_AND_INTERFACE: [u8; 40] = [0; 40];
    const REQUEST_PROTOCOL: u16 = 3;
    let mut bytes = Vec::from(LENGTH.to_ne_bytes());
    bytes.extend([SOCK_DIAG_BY_FAMILY, NLM_F_REQUEST].map(u16::to_ne_bytes).as_flattened());
    bytes.extend(SEQUENCE_AND_PORT_ID);
    // The family, the protocol, a bit for each attribute that is wanted, and padding.
    bytes.extend([libc::AF_INET as u8, 0, 1 << (INFO - 1), 0]);
    bytes.extend(ANY_STATE.to_ne_bytes());
    bytes.extend(PORTS_ADDRESSES_AND_INTERFACE);
    bytes.extend([token, 0].map(u32::to_ne_bytes).as_flattened());
    bytes.extend([ATTRIBUTE_BYTES, REQUEST_PROTOCOL].map(u16::to_ne_bytes).as_flattened());
    bytes.extend(libc::IPPROTO_MPTCP.to_ne_bytes());
    bytes
}
