//! What the client and the server of a TCP flow do on the kernel's stack.

use std::io;
use std::net::SocketAddr;
use std::os::fd::AsFd;
use std::sync::Arc;

use socket2::{SockAddr, Socket};

use super::{REQUEST_BYTES, TcpFlow};
use crate::congestion::Stack;
use crate::error::{Context, Error, Result};
use crate::sys::clock;
use crate::sys::lock::lock;
use crate::sys::tcp_info::{self, OPTION_ECN, OPTION_SACK, OPTION_TIMESTAMPS};
use crate::traffic::Cue;
use crate::traffic::sender::Probe;
use crate::traffic::socket::{Connection, Content, Setup};

impl TcpFlow<'_> {
    /// The client of a `tcp` flow.
    pub(super) fn upload(&self, cue: &Cue<'_>) -> Result<()> {
        let connection = self.client(&self.setup)?;
        if !cue.await_start().or_failed("cannot wait")? {
            return Ok(());
        }
        let local = port(connection.socket.local_addr())?;
        self.watch(cue, &connection, (local, self.place.port), || {
            self.connect(cue, &connection, || lock(&self.sender).attach(connection.clone()))
                .and_then(|connected| Ok(connected && self.deliver(cue, &connection, None)?))
        })
    }

    /// The server of a `tcp` flow.
    pub(super) fn sink(&self, cue: &Cue<'_>, listener: &Socket) -> Result<()> {
        match Connection::accept(listener, cue).or_failed("cannot accept")? {
            Some(connection) => self.take(cue, &Arc::new(connection)).map(drop),
            None => lock(&self.progress).detach(cue.origin, None),
        }
    }

    /// The client of a `request` flow.
    pub(super) fn ask(&self, cue: &Cue<'_>) -> Result<()> {
        for _ in 0..self.exchange.connections() {
            let connection = self.client(&self.receiving)?;
            if !cue.await_start().or_failed("cannot wait")? {
                break;
            }
            let asked = self.connect(cue, &connection, || ())?
                && self.tolerate(cue, connection.write(cue, Some(REQUEST_BYTES)))?;
            if !asked {
                return lock(&self.progress).detach(cue.origin, None);
            }
            if !self.take(cue, &connection)? {
                break;
            }
        }
        Ok(())
    }

    /// The server of a `request` flow.
    pub(super) fn answer(&self, cue: &Cue<'_>, listener: &Socket) -> Result<()> {
        for _ in 0..self.exchange.connections() {
            let Some(connection) = Connection::accept(listener, cue).or_failed("cannot accept")?
            else {
                break;
            };
            let connection = Arc::new(connection);
            let remote = port(connection.socket.peer_addr())?;
            lock(&self.sender).attach(connection.clone());
            self.watch(cue, &connection, (self.place.port, remote), || {
                let asked = connection.read(cue, Some(REQUEST_BYTES), Content::Discard);
                Ok(self.tolerate(cue, asked)? && self.deliver(cue, &connection, Some(listener))?)
            })?;
        }
        Ok(())
    }

    fn client(&self, setup: &Setup) -> Result<Arc<Connection>> {
        self.join(self.place.flow.from)?;
        let socket = setup.open(SocketAddr::new(self.place.flow.source, 0));
        Ok(Arc::new(socket.or_failed("cannot open a socket")?.into()))
    }

    fn connect(
        &self,
        cue: &Cue<'_>,
        connection: &Connection,
        after_syn: impl FnOnce(),
    ) -> Result<bool> {
        lock(&self.progress).syn_sent(clock::now());
        let sent = connection.send_syn(self.server_address());
        after_syn();
        if !self.tolerate(cue, sent.and_then(|()| connection.await_established(cue)))? {
            return Ok(false);
        }
        let now = clock::now();
        let repeats = connection.info().or_failed("cannot sample a socket")?.total_retrans;
        lock(&self.progress).established(now, repeats.unwrap_or(0));
        Ok(true)
    }

    /// Follows a sending connection while `transfer`, which says if it completed, runs.
    fn watch(
        &self,
        cue: &Cue<'_>,
        connection: &Connection,
        ports: (u16, u16),
        transfer: impl FnOnce() -> Result<bool>,
    ) -> Result<()> {
        *lock(&self.ports) = Some(ports);
        let completed = transfer()?;
        self.collect_changes()?;
        lock(&self.sender).detach(cue.origin)?;
        if !completed || cue.is_over() {
            connection.abandon().or_failed("cannot reset a connection")?;
        }
        Ok(())
    }

    fn deliver(
        &self,
        cue: &Cue<'_>,
        connection: &Connection,
        listener: Option<&Socket>,
    ) -> Result<bool> {
        self.check_negotiated(connection)?;
        let written = connection.write(cue, self.exchange.size());
        Ok(self.tolerate(cue, written)?
            && self.tolerate(cue, connection.close(cue, listener).map(|()| true))?)
    }

    /// Receives one connection's data, and says whether all of it came.
    fn take(&self, cue: &Cue<'_>, connection: &Arc<Connection>) -> Result<bool> {
        let content = if self.settings.stack == Stack::Userspace {
            Content::Verify
        } else {
            Content::Discard
        };
        lock(&self.progress).attach(connection.clone());
        let read = connection.read(cue, self.exchange.size(), content);
        let now = clock::now();
        let completed = self.tolerate(cue, read)?;
        lock(&self.progress).detach(cue.origin, completed.then_some(now))?;
        Ok(completed)
    }

    /// The socket must really have the algorithm and the options that were asked for.
    fn check_negotiated(&self, connection: &Connection) -> Result<()> {
        let algorithm =
            tcp_info::algorithm(connection.socket.as_fd()).or_failed("cannot sample a socket")?;
        if algorithm != self.setup.algorithm {
            return Err(Error::failed(format!(
                "its socket uses {algorithm}, not {}",
                self.setup.algorithm
            )));
        }
        let options = connection.info().or_failed("cannot sample a socket")?.options.unwrap_or(0);
        let settings = self.settings;
        let wanted = [
            ("sack", OPTION_SACK, settings.sack),
            ("timestamps", OPTION_TIMESTAMPS, settings.timestamps),
            ("ecn", OPTION_ECN, settings.ecn),
        ];
        match wanted.into_iter().find(|&(_, bit, wanted)| (options & bit != 0) != wanted) {
            None => Ok(()),
            Some((key, _, wanted)) => {
                Err(Error::input(format!("it has `{key}: {wanted}`, but its connection does not"))
                    .help("a sysctl or another flow sets this for one of its hosts; give them the same value, or hosts of their own"))
            }
        }
    }
}

fn port(address: io::Result<SockAddr>) -> Result<u16> {
    Ok(address
        .or_failed("a socket has no address")?
        .as_socket()
        .map_or(0, |address| address.port()))
}
