//! A blocking connection to rtnetlink in one namespace.

use std::io;
use std::sync::OnceLock;

use futures_util::StreamExt;
use rtnetlink::Handle;
use rtnetlink::packet_core::{
    ErrorMessage, NLM_F_ACK, NLM_F_CREATE, NLM_F_EXCL, NLM_F_REPLACE, NLM_F_REQUEST,
    NetlinkMessage, NetlinkPayload,
};
use rtnetlink::packet_route::RouteNetlinkMessage as Message;
use rtnetlink::sys::AsyncSocket;
use tokio::runtime::Runtime;
use tokio::task::JoinHandle;

/// It stays in the namespace of the thread that opened it.
#[derive(Debug)]
pub struct Netlink {
    handle: Handle,
    connection: JoinHandle<()>,
}

/// One runtime with no threads of its own, so no worker ever runs in the wrong namespace.
fn runtime() -> io::Result<&'static Runtime> {
    static RUNTIME: OnceLock<Runtime> = OnceLock::new();
    if let Some(runtime) = RUNTIME.get() {
        return Ok(runtime);
    }
    let runtime = tokio::runtime::Builder::new_current_thread().enable_io().build()?;
    Ok(RUNTIME.get_or_init(|| runtime))
}

impl Netlink {
    pub fn open() -> io::Result<Self> {
        let runtime = runtime()?;
        let _context = runtime.enter();
        let (mut connection, handle, _) = rtnetlink::new_connection()?;
        let socket = connection.socket_mut().socket_mut();
        socket.set_ext_ack(true)?;
        socket.set_cap_ack(true)?;
        Ok(Self { handle, connection: runtime.spawn(connection) })
    }

    /// Makes something that must not exist yet.
    pub fn create(&self, message: Message) -> io::Result<()> {
        self.request(message, NLM_F_ACK | NLM_F_CREATE | NLM_F_EXCL).map(drop)
    }

    /// Makes something, or replaces it.
    pub fn replace(&self, message: Message) -> io::Result<()> {
        self.request(message, NLM_F_ACK | NLM_F_CREATE | NLM_F_REPLACE).map(drop)
    }

    /// Changes or deletes something that exists.
    pub fn change(&self, message: Message) -> io::Result<()> {
        self.request(message, NLM_F_ACK).map(drop)
    }

    /// Sends one message and collects the replies.
    pub fn request(&self, message: Message, flags: u16) -> io::Result<Vec<Message>> {
        let mut request = NetlinkMessage::from(message);
        request.header.flags = NLM_F_REQUEST | flags;
        let mut stream = self.handle.clone().request(request).map_err(io::Error::other)?;
        runtime()?.block_on(async {
            let mut replies = Vec::new();
            while let Some(reply) = stream.next().await {
                match reply.payload {
                    NetlinkPayload::InnerMessage(message) => replies.push(message),
                    NetlinkPayload::Error(error) if error.code.is_some() => {
                        return Err(explain(&error));
                    }
                    _ => {}
                }
            }
            Ok(replies)
        })
    }
}

impl Drop for Netlink {
    fn drop(&mut self) {
        // The socket holds its namespace, so close it now and not at the next request.
        self.connection.abort();
        if let Ok(runtime) = runtime() {
            let _cancelled = runtime.block_on(&mut self.connection);
        }
    }
}

/// The error, with the kernel's own words for it if the extended ACK has them.
fn explain(error: &ErrorMessage) -> io::Error {
    const REQUEST_HEADER: usize = 16;
    const NLMSGERR_ATTR_MSG: [u8; 2] = 1u16.to_ne_bytes();
    let cause = error.to_io();
    match error.header.get(REQUEST_HEADER..) {
        Some([_, _, a, b, text @ ..]) if [*a, *b] == NLMSGERR_ATTR_MSG => {
            let text = text.split(|&byte| byte == 0).next().unwrap_or_default();
            io::Error::new(cause.kind(), format!("{} ({cause})", String::from_utf8_lossy(text)))
        }
        _ => cause,
    }
}
