//! One end of a connection on the kernel's TCP.

use std::io::{self, ErrorKind};
use std::net::SocketAddr;
use std::os::fd::AsFd;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use socket2::{SockAddr, Socket, Type};

use crate::error::{Context, Error, Result};
use crate::sys::clock;
use crate::sys::lock::lock;
use crate::sys::socket::{domain, enable_pacing};
use crate::sys::sysctl;
use crate::sys::tcp_info::TcpInfo;
use crate::traffic::context::FlowContext;
use crate::traffic::transfer::LiveTransfer;

pub const CANNOT_SAMPLE: &str = "cannot sample a socket";

/// What is set on a socket before it connects or listens.
#[derive(Clone, Debug)]
pub struct SocketOptions {
    pub algorithm: String,
    pub pacing: bool,
}

impl SocketOptions {
    /// The options of the end that only acknowledges. That end has a congestion control too, and it
    /// is fixed so that it does not depend on the machine's default.
    pub fn receiving() -> Self {
        Self { algorithm: "reno".into(), pacing: false }
    }

    /// Opens the listening socket of the flow's server.
    pub fn listen(&self, context: &FlowContext<'_>) -> Result<Socket> {
        context.lab.inside(context.flow.to, "listen", || {
            let listener = self.open(context.server_address())?;
            listener.listen(libc::SOMAXCONN)?;
            Ok(listener)
        })
    }

    /// A client of the flow that has yet to connect. The calling thread must be in its node.
    pub fn client(&self, context: &FlowContext<'_>) -> Result<Arc<KernelConnection>> {
        let socket = self.open(SocketAddr::new(context.flow.source, 0));
        Ok(Arc::new(socket.or_failed("cannot open a socket")?.into()))
    }

    /// A socket in the calling thread's namespace.
    fn open(&self, local: SocketAddr) -> io::Result<Socket> {
        let socket = Socket::new(domain(local.ip()), Type::STREAM.nonblocking(), None)?;
        socket.set_tcp_congestion(self.algorithm.as_bytes())?;
        if self.pacing {
            enable_pacing(&socket)?;
        }
        socket.set_tcp_nodelay(true)?;
        socket.bind(&local.into())?;
        Ok(socket)
    }

    /// Whether the algorithm insists on ECN, as DCTCP does. Linux then sets ECT on a new socket.
    pub fn needs_ecn(&self) -> io::Result<bool> {
        const ECN_BITS: u32 = 0b11;
        let socket = Socket::new(socket2::Domain::IPV4, Type::STREAM, None)?;
        socket.set_tcp_congestion(self.algorithm.as_bytes())?;
        Ok(socket.tos_v4()? & ECN_BITS != 0)
    }
}

/// Fails, listing what there is, unless this kernel has the congestion control `name`.
pub fn check_algorithm(name: &str) -> Result<()> {
    let socket = Socket::new(socket2::Domain::IPV4, Type::STREAM, None).or_machine("no TCP")?;
    socket.set_tcp_congestion(name.as_bytes()).map_err(|_| {
        let available =
            sysctl::read("net.ipv4.tcp_available_congestion_control").unwrap_or_default();
        Error::machine(format!("this kernel has no congestion control named `{name}`")).help(
            format!(
                "it has {}; load the module tcp_{name}, or use `--vm` or `stack: userspace`",
                available.replace(' ', ", ")
            ),
        )
    })
}

#[derive(Debug)]
pub struct KernelConnection {
    pub socket: Socket,
    backlog: AtomicBool,
}

impl From<Socket> for KernelConnection {
    fn from(socket: Socket) -> Self {
        Self { socket, backlog: AtomicBool::new(false) }
    }
}

impl KernelConnection {
    /// The next client of a listener, if one is waiting, and its port.
    pub fn accept(listener: &Socket) -> io::Result<Option<(Arc<Self>, u16)>> {
        match listener.accept4(libc::SOCK_NONBLOCK | libc::SOCK_CLOEXEC) {
            Ok((socket, peer)) => Ok(Some((Arc::new(socket.into()), port(&peer)))),
            Err(error) if error.kind() == ErrorKind::WouldBlock => Ok(None),
            Err(error) => Err(error),
        }
    }

    pub fn send_syn(&self, to: SocketAddr) -> io::Result<()> {
        match self.socket.connect(&to.into()) {
            Err(error) if error.raw_os_error() == Some(libc::EINPROGRESS) => Ok(()),
            other => other,
        }
    }

    /// Fails if the handshake did. Call it once a socket that has sent its SYN is writable.
    pub fn check_connected(&self) -> io::Result<()> {
        match self.socket.take_error()? {
            Some(error) => Err(error),
            None => Ok(()),
        }
    }

    /// Tells `transfer` that the handshake for one of its requests has just ended.
    pub fn report_established(&self, transfer: &LiveTransfer<'_>, request: u32) -> Result<()> {
        let now = clock::now();
        let repeats = self.info()?.total_retrans;
        lock(&transfer.progress).established(request, now, repeats.unwrap_or(0));
        Ok(())
    }

    /// Makes dropping the connection discard what is unsent, so that a stopped flow stops.
    pub fn abandon(&self) -> io::Result<()> {
        self.socket.set_linger(Some(Duration::ZERO))
    }

    pub fn info(&self) -> Result<TcpInfo> {
        TcpInfo::of(self.socket.as_fd()).or_failed(CANNOT_SAMPLE)
    }

    /// Whether the send buffer has enough room for the kernel to wake a writer.
    pub fn takes_data(&self) -> io::Result<bool> {
        let mut socket = [PollFd::new(self.socket.as_fd(), PollFlags::POLLOUT)];
        Ok(poll(&mut socket, PollTimeout::ZERO)? > 0)
    }

    /// Whether the application still has data to hand over.
    pub fn has_backlog(&self) -> bool {
        self.backlog.load(Ordering::Acquire)
    }

    pub fn set_backlog(&self, has_backlog: bool) {
        self.backlog.store(has_backlog, Ordering::Release);
    }

    pub fn local_port(&self) -> Result<u16> {
        Ok(port(&self.socket.local_addr().or_failed("a socket has no address")?))
    }
}

fn port(address: &SockAddr) -> u16 {
    address.as_socket().map_or(0, |address| address.port())
}
