//! The connections of one UDP socket: a client's only one, or all of a server's.

use std::collections::BTreeMap;
use std::net::SocketAddr;

use noq_proto::{ConnectionHandle, DatagramEvent, EcnCodepoint, FourTuple};

use super::config::{Config, DataRole};
use super::connection::QuicConnection;
use super::time::to_instant;
use super::tls;
use crate::error::{Context, Result};
use crate::units::Moment;

pub struct Endpoint<'a> {
    inner: noq_proto::Endpoint,
    config: &'a Config,
    role: DataRole,
    /// The connections, each with its number, which counts from 0. noq's handles cannot serve as
    /// numbers, since noq reuses them.
    connections: BTreeMap<ConnectionHandle, (u32, QuicConnection)>,
    opened: u32,
}

impl<'a> Endpoint<'a> {
    pub fn listen(config: &'a Config, role: DataRole, seed: [u8; 32]) -> Result<Self> {
        let inner = config.endpoint(seed, true)?;
        Ok(Self { inner, config, role, connections: BTreeMap::new(), opened: 0 })
    }

    pub fn connect(
        config: &'a Config,
        role: DataRole,
        seed: [u8; 32],
        now: Moment,
        peer: SocketAddr,
    ) -> Result<Self> {
        let mut inner = config.endpoint(seed, false)?;
        let control = config.control()?;
        let opened = inner.connect(to_instant(now), config.client(role, &control), peer, tls::NAME);
        let (handle, connection) = opened.or_failed("cannot open a QUIC connection")?;
        let connection = QuicConnection::new(connection, peer, control, role, config);
        Ok(Self { inner, config, role, connections: [(handle, (0, connection))].into(), opened: 1 })
    }

    /// Takes in a datagram, and returns the connection that it was for, with its number. `ecn` is
    /// the ECN field of the IP header.
    pub fn handle_datagram(
        &mut self,
        at: Moment,
        from: SocketAddr,
        ecn: u8,
        bytes: &[u8],
    ) -> Result<Option<(u32, &mut QuicConnection)>> {
        let now = to_instant(at);
        let path = FourTuple::from_remote(from);
        // noq writes its answer to a stray datagram here. It is not sent, since no connection waits
        // for one.
        let answer = &mut Vec::new();
        let event =
            self.inner.handle(now, path, EcnCodepoint::from_bits(ecn), bytes.into(), answer);
        let (handle, event) = match event {
            Some(DatagramEvent::ConnectionEvent(handle, event)) => (handle, Some(event)),
            Some(DatagramEvent::NewConnection(incoming)) => {
                let control = self.config.control()?;
                let server = Some(self.config.server(self.role, &control));
                let Ok((handle, inner)) = self.inner.accept(incoming, now, answer, server) else {
                    return Ok(None);
                };
                let connection = QuicConnection::new(inner, from, control, self.role, self.config);
                self.connections.insert(handle, (self.opened, connection));
                self.opened += 1;
                (handle, None)
            }
            Some(DatagramEvent::Response(_)) | None => return Ok(None),
        };
        let Some((number, connection)) = self.connections.get_mut(&handle) else { return Ok(None) };
        if let Some(event) = event {
            connection.inner.handle_event(event);
        }
        settle(&mut self.inner, handle, connection, at);
        Ok(Some((*number, connection)))
    }

    pub fn timeout(&self) -> Option<Moment> {
        self.connections.values().filter_map(|(_, connection)| connection.timeout()).min()
    }

    /// Runs the timers that are due, and forgets the connections that were over before that.
    pub fn handle_timeout(&mut self, now: Moment) {
        self.connections.retain(|_, (_, connection)| !connection.inner.is_drained());
        for (&handle, (_, connection)) in &mut self.connections {
            if connection.timeout().is_some_and(|at| at <= now) {
                connection.inner.handle_timeout(to_instant(now));
                settle(&mut self.inner, handle, connection, now);
            }
        }
    }

    pub fn connections(&mut self) -> impl Iterator<Item = (u32, &mut QuicConnection)> {
        self.connections.values_mut().map(|(number, connection)| (*number, connection))
    }
}

/// Passes noq's events between a connection and its endpoint, and then lets the connection act on
/// the datagram or time-out.
fn settle(
    endpoint: &mut noq_proto::Endpoint,
    handle: ConnectionHandle,
    connection: &mut QuicConnection,
    now: Moment,
) {
    while let Some(event) = connection.inner.poll_endpoint_events() {
        if let Some(answer) = endpoint.handle_event(handle, event) {
            connection.inner.handle_event(answer);
        }
    }
    connection.settle(now);
}
