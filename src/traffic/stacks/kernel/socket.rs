//! One end of a connection on the kernel's TCP.

use std::io::{self, ErrorKind, Read};
use std::net::{Shutdown, SocketAddr};
use std::os::fd::AsFd;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use nix::poll::PollFlags;
use socket2::{SockAddr, Socket, Type};

use crate::error::{Context, Error, Result};
use crate::sys::clock;
use crate::sys::lock::lock;
use crate::sys::socket::{discard, domain, enable_pacing, set_wake_threshold};
use crate::sys::sysctl;
use crate::sys::tcp_info::TcpInfo;
use crate::traffic::context::FlowContext;
use crate::traffic::payload;
use crate::traffic::schedule::Schedule;
use crate::traffic::transfer::Transfer;

pub const SAMPLE: &str = "cannot sample a socket";

/// What is set on a socket before it connects or listens.
#[derive(Clone, Debug)]
pub struct SocketOptions {
    pub algorithm: String,
    pub pacing: bool,
}

impl SocketOptions {
    /// The end that only acknowledges has an algorithm too, which must not be the machine's.
    pub fn receiving() -> Self {
        Self { algorithm: "reno".into(), pacing: false }
    }

    /// The flow's server.
    pub fn listen(&self, context: &FlowContext<'_>) -> Result<Socket> {
        context.lab.inside(context.flow.to, "listen", || {
            let listener = self.open(context.server_address())?;
            listener.listen(16).map(|()| listener)
        })
    }

    /// A client of the flow that has yet to connect. The calling thread moves to its node.
    pub fn client(&self, context: &FlowContext<'_>) -> Result<Arc<Connection>> {
        context.join(context.flow.from)?;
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

/// Whether the bytes received are compared with those that should have been sent.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Content {
    Verify,
    Discard,
}

/// Its methods return `false` or `None` if the flow was over before they were done.
#[derive(Debug)]
pub struct Connection {
    pub socket: Socket,
    backlog: AtomicBool,
}

impl From<Socket> for Connection {
    fn from(socket: Socket) -> Self {
        Self { socket, backlog: AtomicBool::new(false) }
    }
}

impl Connection {
    pub fn accept(listener: &Socket, schedule: &Schedule<'_>) -> io::Result<Option<Self>> {
        if schedule.wait(&[(listener.as_fd(), PollFlags::POLLIN)])?.is_none() {
            return Ok(None);
        }
        Ok(Some(listener.accept4(libc::SOCK_NONBLOCK | libc::SOCK_CLOEXEC)?.0.into()))
    }

    pub fn send_syn(&self, to: SocketAddr) -> io::Result<()> {
        match self.socket.connect(&to.into()) {
            Err(error) if error.raw_os_error() == Some(libc::EINPROGRESS) => Ok(()),
            other => other,
        }
    }

    pub fn await_established(&self, schedule: &Schedule<'_>) -> io::Result<bool> {
        let ready = self.wait(schedule, PollFlags::POLLOUT)?;
        self.socket.take_error()?.map_or(Ok(ready), Err)
    }

    fn wait(&self, schedule: &Schedule<'_>, events: PollFlags) -> io::Result<bool> {
        Ok(schedule.wait(&[(self.socket.as_fd(), events)])?.is_some())
    }

    /// Writes `size` bytes of payload, or goes on until the flow is over.
    pub fn write(&self, schedule: &Schedule<'_>, size: Option<u64>) -> io::Result<bool> {
        let (mut written, size) = (0, size.unwrap_or(u64::MAX));
        while written < size {
            let chunk = payload::at(written, usize::try_from(size - written).unwrap_or(usize::MAX));
            // Cleared first, or a sample just after the last write would see a starved socket.
            self.backlog
                .store(written > 0 && written + (chunk.len() as u64) < size, Ordering::Release);
            match self.socket.send_with_flags(chunk, libc::MSG_NOSIGNAL) {
                Ok(count) if !schedule.is_over() => written += count as u64,
                Err(error) if error.kind() != ErrorKind::WouldBlock => return Err(error),
                _ if self.wait(schedule, PollFlags::POLLOUT)? => {}
                _ => return Ok(false),
            }
        }
        Ok(true)
    }

    /// Reads `size` bytes, or goes on until the flow is over. It returns as the last one arrives.
    pub fn read(
        &self,
        schedule: &Schedule<'_>,
        size: Option<u64>,
        content: Content,
    ) -> io::Result<bool> {
        /// The reader sleeps until this much has come. The kernel acknowledges by itself below
        /// this mark, so the timing of ACKs does not depend on when the reader runs.
        const BATCH: u64 = 64 << 10;
        // A reader that waits for much of a small buffer keeps the kernel from enlarging it.
        let batch = BATCH.min(self.socket.recv_buffer_size()? as u64 / 128).max(1);
        let (mut received, size) = (0, size.unwrap_or(u64::MAX));
        let mut buffer = vec![0; payload::LONGEST];
        let mut threshold = 0;
        while received < size {
            let wanted = batch.min(size - received);
            if std::mem::replace(&mut threshold, wanted) != wanted {
                set_wake_threshold(&self.socket, wanted as u32)?;
            }
            if !self.wait(schedule, PollFlags::POLLIN)? {
                return Ok(false);
            }
            let read = match content {
                Content::Verify => (&self.socket).read(&mut buffer),
                Content::Discard => discard(&self.socket, &mut buffer),
            };
            let count = match read {
                Ok(0) => return Err(ErrorKind::ConnectionAborted.into()),
                Err(error) if error.kind() == ErrorKind::WouldBlock => 0,
                other => other?,
            };
            if content == Content::Verify && buffer[..count] != *payload::at(received, count) {
                let what = format!("wrong bytes arrived after offset {received}");
                return Err(io::Error::new(ErrorKind::InvalidData, what));
            }
            received += count as u64;
        }
        Ok(true)
    }

    /// Sends a FIN and waits for the peer's, or for a new client on `listener`.
    pub fn close(&self, schedule: &Schedule<'_>, listener: Option<&Socket>) -> io::Result<()> {
        self.socket.shutdown(Shutdown::Write)?;
        let sockets = [&self.socket].into_iter().chain(listener);
        let fds: Vec<_> = sockets.map(|socket| (socket.as_fd(), PollFlags::POLLIN)).collect();
        schedule.wait(&fds).map(drop)
    }

    /// Makes dropping the connection discard what is unsent, so that a stopped flow stops.
    pub fn abandon(&self) -> io::Result<()> {
        self.socket.set_linger(Some(Duration::ZERO))
    }

    pub fn info(&self) -> Result<TcpInfo> {
        TcpInfo::of(self.socket.as_fd()).or_failed(SAMPLE)
    }

    /// Whether the application still has data to hand over.
    pub fn has_backlog(&self) -> bool {
        self.backlog.load(Ordering::Acquire)
    }

    pub fn local_port(&self) -> Result<u16> {
        port(self.socket.local_addr())
    }

    pub fn peer_port(&self) -> Result<u16> {
        port(self.socket.peer_addr())
    }
}

fn port(address: io::Result<SockAddr>) -> Result<u16> {
    let address = address.or_failed("a socket has no address")?;
    Ok(address.as_socket().map_or(0, |address| address.port()))
}

/// Connects a client to its flow's server, and says whether that worked.
pub fn connect(
    transfer: &Transfer<'_>,
    schedule: &Schedule<'_>,
    connection: &Connection,
    after_syn: impl FnOnce(),
) -> Result<bool> {
    lock(&transfer.progress).syn_sent(clock::now());
    let sent = connection.send_syn(transfer.context.server_address());
    after_syn();
    if !transfer.tolerate(schedule, sent.and_then(|()| connection.await_established(schedule)))? {
        return Ok(false);
    }
    let now = clock::now();
    let repeats = connection.info()?.total_retrans;
    lock(&transfer.progress).established(now, repeats.unwrap_or(0));
    Ok(true)
}
