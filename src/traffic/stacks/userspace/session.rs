//! The application on top of the userspace TCP: it uploads, or answers requests.
//!
//! The TCP's port calls [`Session`] back for each of its connections. A connection is *followed*
//! while the session supplies it with data and publishes its state for the sampler.

use std::collections::BTreeMap;
use std::io::ErrorKind;

use super::send_buffer::SendBuffer;
use super::snapshot::{Established, TcpSnapshot};
use crate::congestion::TcpSettings;
use crate::error::{Error, Result};
use crate::sys::lock::lock;
use crate::tcp::{Application, Connection, Failure, Terms};
use crate::traffic::payload;
use crate::traffic::sampling::ConnectionId;
use crate::traffic::schedule::Schedule;
use crate::traffic::stacks::acks::AckLog;
use crate::traffic::stacks::snapshots::Snapshots;
use crate::traffic::transfer::{LiveTransfer, Responder, Workload};
use crate::units::Moment;

/// What the sender takes from its node's sysctls.
#[derive(Clone, Copy)]
pub struct NodeSettings {
    /// Whether `tcp_slow_start_after_idle` is on.
    pub restarts_after_idle: bool,
    pub send_buffer: SendBuffer,
}

pub struct Session<'a, 'run> {
    transfer: &'a LiveTransfer<'run>,
    schedule: &'a Schedule<'a>,
    snapshots: &'a Snapshots<TcpSnapshot>,
    acks: &'a mut AckLog,
    node: NodeSettings,
    /// The connections that are followed, by the numbers that the port gives them. If requests are
    /// made in turn, an older connection may still be closing, but is no longer followed.
    open: BTreeMap<u32, Followed>,
    newest: Option<u32>,
    /// The number of connections that have been followed so far.
    begun: u32,
    /// When an upload has more to write.
    next_write: Option<Moment>,
}

struct Followed {
    id: ConnectionId,
    established: Option<Moment>,
    responder: Responder,
    written: u64,
    is_starting: bool,
}

impl<'a, 'run> Session<'a, 'run> {
    pub fn new(
        transfer: &'a LiveTransfer<'run>,
        schedule: &'a Schedule<'a>,
        snapshots: &'a Snapshots<TcpSnapshot>,
        acks: &'a mut AckLog,
        node: NodeSettings,
    ) -> Self {
        Self {
            transfer,
            schedule,
            snapshots,
            acks,
            node,
            open: BTreeMap::new(),
            newest: None,
            begun: 0,
            next_write: None,
        }
    }

    /// Whether the last of the flow's connections has ended.
    pub fn is_done(&self) -> bool {
        self.open.is_empty()
            && self.transfer.workload.connections().is_some_and(|all| self.begun >= all)
    }

    /// Whether a connection is still in start-up, or none is open yet.
    pub fn is_starting(&self) -> bool {
        self.open.is_empty() || self.open.values().any(|followed| followed.is_starting)
    }

    pub fn next_write(&self) -> Option<Moment> {
        self.next_write
    }

    fn follow(&mut self, number: u32) -> Result<()> {
        if let Some(earlier) = self.newest
            && !self.transfer.workload.overlaps()
        {
            self.release(earlier)?;
        }
        let id = lock(&self.transfer.sender).open();
        let followed = Followed {
            id,
            established: None,
            responder: Responder::default(),
            written: 0,
            is_starting: true,
        };
        self.open.insert(number, followed);
        self.newest = Some(number);
        self.begun += 1;
        Ok(())
    }

    fn release(&mut self, number: u32) -> Result<()> {
        let Some(Followed { id, .. }) = self.open.remove(&number) else { return Ok(()) };
        self.snapshots.release(self.transfer, self.schedule.origin, id)
    }
}

/// Fails unless the Linux peer has accepted every option that the flow asks for.
fn check_terms(settings: &TcpSettings, terms: &Terms) -> Result<()> {
    let declined = [
        ("sack", settings.sack && !terms.sack),
        ("timestamps", settings.timestamps && terms.timestamp.is_none()),
        ("ecn", settings.ecn && !terms.ecn),
    ];
    for (key, is_declined) in declined {
        if is_declined {
            return Err(Error::input(format!(
                "it has `{key}: true`, but its peer declined that option"
            ))
            .help("a sysctl or a kernel flow turns it off on that host; use a host of its own"));
        }
    }
    Ok(())
}

impl Application for Session<'_, '_> {
    fn fill(&self, offset: u64, bytes: &mut [u8]) {
        bytes.copy_from_slice(payload::at(offset, bytes.len()));
    }

    fn exchange_data(
        &mut self,
        now: Moment,
        number: u32,
        connection: &mut Connection,
    ) -> Result<()> {
        let transfer = self.transfer;
        let workload = transfer.workload;
        let is_new = if workload.overlaps() {
            !self.open.contains_key(&number)
        } else {
            self.newest.is_none_or(|newest| number > newest)
        };
        // A server's connection counts from the end of its handshake, as for a kernel listener.
        if is_new && (workload.client_sends() || connection.stream().is_some()) {
            self.follow(number)?;
        }
        let is_oldest = self.open.keys().next() == Some(&number);
        let Some(followed) = self.open.get_mut(&number) else { return Ok(()) };
        let syn_repeats = connection.syn_times().len().saturating_sub(1) as u64;
        let Some(stream) = connection.stream() else {
            self.snapshots.publish(followed.id, TcpSnapshot { syn_repeats, open: None });
            return Ok(());
        };
        if followed.established.is_none() {
            check_terms(transfer.settings, &stream.terms)?;
            if workload.client_sends() {
                lock(&transfer.progress).established(0, now, syn_repeats);
            }
        }
        let since = *followed.established.get_or_insert(now);
        let mut received = Vec::new();
        stream.receiver.read(&mut received);
        if let Workload::Upload(supply) = workload {
            followed.responder.handle_time(supply, since, now);
            self.next_write = followed.responder.next_write();
        } else {
            followed.responder.handle_received(&received);
        }
        let wanted = followed.responder.ready_bytes();
        let room = self.node.send_buffer.room(followed.written.saturating_sub(stream.sender.una()));
        let bytes = room.min(wanted - followed.written);
        if bytes > 0 {
            followed.written += bytes;
            stream.sender.resume(now, self.node.restarts_after_idle);
            stream.sender.write(bytes);
        }
        let has_backlog = followed.written < wanted;
        if followed.responder.is_complete() && !has_backlog {
            stream.sender.close();
        }
        while let Some(change) = stream.sender.poll_change() {
            // Only the first connection's start-up is recorded. That is tested before taking the
            // lock, which the sampler may be holding.
            if followed.is_starting && followed.id == 1 {
                lock(&transfer.sender).record_change(change);
            }
            followed.is_starting &= change.exit.is_none();
        }
        let open = Some(Established {
            since,
            terms: stream.terms,
            stats: stream.sender.stats(now),
            has_backlog,
        });
        self.snapshots.publish(followed.id, TcpSnapshot { syn_repeats, open });
        if let Some(ack) = stream.sender.poll_record()
            && is_oldest
        {
            self.acks.record(self.schedule.origin, &ack)?;
        }
        Ok(())
    }

    fn finish(&mut self, number: u32, connection: &mut Connection) -> Result<()> {
        if !self.open.contains_key(&number) {
            return Ok(());
        }
        self.release(number)?;
        let kind = match connection.outcome() {
            Some(Err(Failure::Refused)) => ErrorKind::ConnectionRefused,
            Some(Err(Failure::Reset)) => ErrorKind::ConnectionReset,
            Some(Err(Failure::TimedOut)) => ErrorKind::TimedOut,
            _ => return Ok(()),
        };
        self.transfer.tolerate(self.schedule, Err(kind.into()))?;
        Ok(())
    }
}
