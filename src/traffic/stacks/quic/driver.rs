//! Carries datagrams between one end's sockets and its connections, and runs their timers.
//!
//! The connections come from `crate::quic`, which wraps the library noq and does no I/O. A flow's
//! sender and receiver each own a [`Driver`], and call [`Driver::turn`] in a loop. The driver calls
//! them back through [`Application`].

use std::collections::BTreeMap;
use std::net::SocketAddr;
use std::os::fd::AsFd;
use std::sync::Mutex;

use nix::poll::PollFlags;

use crate::error::{Context, Result};
use crate::quic::{Config, DataRole, Endpoint, QuicConnection, State};
use crate::sys::clock;
use crate::sys::lock::lock;
use crate::sys::udp::{Datagram, Inbox, UdpSocket};
use crate::traffic::context::FlowContext;
use crate::traffic::schedule::{Halt, Schedule};
use crate::traffic::stacks::health::Health;
use crate::units::{MICROSECOND, Moment, Span};

/// Batches to take in from one socket before timers and the other sockets get a turn.
const BATCHES_PER_TURN: usize = 16;
/// noq can ask to be woken at once for what needs time to pass, and the ideal clock stands still
/// until somebody waits.
const SHORTEST_WAIT: Span = MICROSECOND;

/// The program at one end. Connections are numbered from 0, in the order in which they began.
pub trait Application {
    /// Called after each datagram, before the connection answers it, and in each turn.
    fn advance(&mut self, now: Moment, number: u32, connection: &mut QuicConnection) -> Result<()>;
}

/// What both ends of a flow use.
pub struct Shared {
    config: Config,
    pub health: Mutex<Health>,
}

impl Shared {
    pub fn new(config: Config) -> Self {
        Self { config, health: Mutex::default() }
    }
}

pub struct Driver<'a> {
    pub shared: &'a Shared,
    role: DataRole,
    context: FlowContext<'a>,
    schedule: &'a Schedule<'a>,
    /// It is raised when the flow's other end has returned.
    peer_gone: &'a Halt,
    /// The sockets, each with its endpoint, by the number of their first connection. A server has
    /// one socket. A client has one for each connection, so that a queue that tells flows apart by
    /// their ports treats them as it does TCP's.
    sockets: BTreeMap<u32, (UdpSocket, Endpoint<'a>)>,
    is_server: bool,
    /// The number of connections that this client has begun.
    connected: u32,
    inbox: Inbox,
    /// The buffer for a datagram that is being sent.
    datagram: Vec<u8>,
}

impl<'a> Driver<'a> {
    pub fn new(
        shared: &'a Shared,
        role: DataRole,
        context: FlowContext<'a>,
        schedule: &'a Schedule<'a>,
        peer_gone: &'a Halt,
    ) -> Self {
        Self {
            shared,
            role,
            context,
            schedule,
            peer_gone,
            sockets: BTreeMap::new(),
            is_server: false,
            connected: 0,
            inbox: Inbox::new(shared.config.datagram()),
            datagram: Vec::new(),
        }
    }

    pub fn listen(&mut self, socket: UdpSocket) -> Result<()> {
        let endpoint =
            Endpoint::listen(&self.shared.config, self.role, self.context.seed("server"))?;
        self.sockets.insert(0, (socket, endpoint));
        self.is_server = true;
        Ok(())
    }

    /// Readies a connection from the calling thread's node, and returns its number. Its first
    /// packet leaves in the next [`Self::serve`].
    pub fn connect(&mut self) -> Result<u32> {
        let context = self.context;
        let number = self.connected;
        let socket = UdpSocket::bind(SocketAddr::new(context.flow.source, 0));
        let socket = socket.or_machine("cannot open a UDP socket")?;
        let seed = context.seed(&format!("client {number}"));
        let server = context.server_address();
        let endpoint =
            Endpoint::connect(&self.shared.config, self.role, seed, clock::now(), server)?;
        self.sockets.insert(number, (socket, endpoint));
        self.connected += 1;
        Ok(number)
    }

    /// Whether the flow's time is up, or the other end has returned.
    pub fn is_over(&self) -> bool {
        self.schedule.is_over() || self.peer_gone.is_raised()
    }

    pub fn has_open_connection(&mut self) -> bool {
        let mut all = self.sockets.values_mut().flat_map(|(_, endpoint)| endpoint.connections());
        all.any(|(_, connection)| matches!(connection.state(), State::Open(_)))
    }

    /// Waits for a datagram or a timer, until `deadline` at the latest, and does what is due.
    pub fn turn(
        &mut self,
        deadline: Option<Moment>,
        application: &mut dyn Application,
    ) -> Result<()> {
        let timer = self.sockets.values().filter_map(|(_, endpoint)| endpoint.timeout()).min();
        let due = timer.into_iter().chain(deadline).fold(self.schedule.end, Moment::min);
        let sockets = self.sockets.values().map(|(socket, _)| socket.as_fd());
        let fds = sockets.chain([self.peer_gone.as_fd()]).map(|fd| (fd, PollFlags::POLLIN));
        let before = clock::now();
        let ready =
            self.schedule.wait_for_all(&Vec::from_iter(fds), due.max(before + SHORTEST_WAIT));
        let ready = ready.or_failed("QUIC cannot wait for packets")?;
        let mut late = timer.map_or(Span::ZERO, |at| clock::now().saturating_since(at.max(before)));
        let mut caught_up = true;
        for (index, (first_number, (socket, endpoint))) in self.sockets.iter_mut().enumerate() {
            // A very short wait may have ended without polling, so then every socket is read.
            let mut has_more = due <= before + SHORTEST_WAIT || ready.binary_search(&index).is_ok();
            for _ in 0..BATCHES_PER_TURN {
                if !has_more {
                    break;
                }
                let datagrams;
                (datagrams, has_more) =
                    socket.receive(&mut self.inbox).or_failed("QUIC cannot receive")?;
                for Datagram { at, from, ecn, bytes } in datagrams {
                    let now = clock::now();
                    late = late.max(now.saturating_since(at));
                    let at = at.min(now);
                    if let Some((number, connection)) =
                        endpoint.handle_datagram(at, from, ecn, bytes)?
                    {
                        application.advance(at, first_number + number, connection)?;
                        transmit(connection, socket, &mut self.datagram)?;
                    }
                }
            }
            caught_up &= !has_more;
        }
        lock(&self.shared.health).note_lateness(late);
        // Timers run only once every socket has been read empty. An ACK that is still in a socket
        // may be the one that a timer is waiting for.
        if caught_up {
            for (_, endpoint) in self.sockets.values_mut() {
                endpoint.handle_timeout(clock::now());
            }
        }
        self.serve(application)
    }

    /// Gives the application its turn on each connection, and sends what they then have to send.
    pub fn serve(&mut self, application: &mut dyn Application) -> Result<()> {
        let mut ended = Vec::new();
        for (&first_number, (socket, endpoint)) in &mut self.sockets {
            for (number, connection) in endpoint.connections() {
                application.advance(clock::now(), first_number + number, connection)?;
                transmit(connection, socket, &mut self.datagram)?;
                let has_ended = matches!(connection.state(), State::Closed | State::Broken(_));
                if has_ended && !self.is_server {
                    ended.push(first_number);
                }
            }
            socket.flush().or_failed("QUIC cannot send")?;
            lock(&self.shared.health).drops += socket.take_drops();
        }
        for number in ended {
            self.sockets.remove(&number);
        }
        Ok(())
    }

    /// Closes every connection that is still open.
    pub fn abort(mut self, application: &mut dyn Application) -> Result<()> {
        let all = self.sockets.values_mut().flat_map(|(_, endpoint)| endpoint.connections());
        for (_, connection) in all {
            connection.close(clock::now());
        }
        self.serve(application)
    }
}

fn transmit(
    connection: &mut QuicConnection,
    socket: &mut UdpSocket,
    datagram: &mut Vec<u8>,
) -> Result<()> {
    while let Some(ecn) = connection.poll_transmit(clock::now(), datagram) {
        socket.send(connection.peer, ecn, datagram).or_failed("QUIC cannot send")?;
    }
    Ok(())
}
