//! A blocking connection to rtnetlink in one namespace.

use std::io;
use std::sync::Mutex;

use rtnetlink::packet_core::{
    ErrorMessage, NLM_F_ACK, NLM_F_CREATE, NLM_F_EXCL, NLM_F_REPLACE, NLM_F_REQUEST,
    NetlinkMessage, NetlinkPayload,
};
use rtnetlink::packet_route::RouteNetlinkMessage as Message;
use rtnetlink::sys::Socket;
use rtnetlink::sys::protocols::NETLINK_ROUTE;

use super::frequent;
use super::lock::lock;

/// Room for an acknowledgement, which may hold the kernel's error text but does not echo the
/// request.
const REPLY_BYTES: usize = 1024;

/// A socket for rtnetlink. It stays in the namespace of the thread that opened it.
#[derive(Debug)]
pub struct Netlink(Mutex<Socket>);

impl Netlink {
    pub fn open() -> io::Result<Self> {
        let socket = Socket::new(NETLINK_ROUTE)?;
        socket.set_ext_ack(true)?;
        socket.set_cap_ack(true)?;
        Ok(Self(Mutex::new(socket)))
    }

    /// Makes something that must not exist yet.
    pub fn create(&self, message: Message) -> io::Result<()> {
        self.request(message, NLM_F_CREATE | NLM_F_EXCL)
    }

    /// Makes something, or replaces it.
    pub fn replace(&self, message: Message) -> io::Result<()> {
        self.request(message, NLM_F_CREATE | NLM_F_REPLACE)
    }

    /// Changes or deletes something that exists.
    pub fn change(&self, message: Message) -> io::Result<()> {
        self.request(message, 0)
    }

    /// Sends one message, and reads its acknowledgement.
    fn request(&self, message: Message, flags: u16) -> io::Result<()> {
        let mut bytes = Vec::new();
        append(&mut bytes, message, NLM_F_ACK | flags);
        let mut reply = [0; REPLY_BYTES];
        let socket = lock(&self.0);
        frequent::send(&*socket, &bytes)?;
        let length = frequent::receive(&*socket, &mut reply, 0)?;
        let reply = NetlinkMessage::<Message>::deserialize(&reply[..length]);
        match reply.map_err(io::Error::other)?.payload {
            // Netlink acknowledges success with an error message that has no code.
            NetlinkPayload::Error(error) if error.code.is_some() => Err(explain(&error)),
            NetlinkPayload::Error(_) => Ok(()),
            _ => Err(io::Error::other("the kernel did not acknowledge a request")),
        }
    }
}

/// Adds a request to those in `bytes`.
pub fn append(bytes: &mut Vec<u8>, message: Message, flags: u16) {
    let mut request = NetlinkMessage::from(message);
    request.header.flags = NLM_F_REQUEST | flags;
    request.finalize();
    let start = bytes.len();
    bytes.resize(start + request.buffer_len(), 0);
    request.serialize(&mut bytes[start..]);
}

/// The error, with the kernel's own words for it if the extended ACK has them.
fn explain(error: &ErrorMessage) -> io::Error {
    const REQUEST_HEADER: usize = 16;
    const NLMSGERR_ATTR_MSG: [u8; 2] = 1u16.to_ne_bytes();
    let cause = error.to_io();
    // After the request's header comes an attribute: two bytes of length, two of kind, and the
    // text.
    match error.header.get(REQUEST_HEADER..) {
        Some([_, _, a, b, text @ ..]) if [*a, *b] == NLMSGERR_ATTR_MSG => {
            let text = text.split(|&byte| byte == 0).next().unwrap_or_default();
            io::Error::new(cause.kind(), format!("{} ({cause})", String::from_utf8_lossy(text)))
        }
        _ => cause,
    }
}
