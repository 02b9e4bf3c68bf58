//! The application on top of the userspace TCP: it uploads, or answers requests.

use std::io::ErrorKind;

use super::acks::AckLog;
use super::snapshot::{Open, Reading, Snapshots};
use crate::congestion::TcpSettings;
use crate::error::{Error, Result};
use crate::sys::lock::lock;
use crate::tcp::{Application, Connection, Failure, Terms};
use crate::traffic::payload;
use crate::traffic::sampling::ConnectionId;
use crate::traffic::schedule::Schedule;
use crate::traffic::transfer::{REQUEST_BYTES, Transfer};
use crate::units::Nanos;

pub struct Session<'a, 'run> {
    transfer: &'a Transfer<'run>,
    schedule: &'a Schedule<'a>,
    snapshots: &'a Snapshots,
    acks: &'a mut AckLog,
    /// The newest connection. An older one may still be closing, and is no longer followed.
    current: Option<Current>,
    newest: Option<u32>,
    begun: u32,
    starting: bool,
}

struct Current {
    id: ConnectionId,
    established: Option<Nanos>,
    request: Vec<u8>,
    answered: bool,
}
impl<'a, 'run> Session<'a, 'run> {
    pub fn new(
        transfer: &'a Transfer<'run>,
        schedule: &'a Schedule<'a>,
        snapshots: &'a Snapshots,
        acks: &'a mut AckLog,
    ) -> Self {
        Self {
            transfer,
            schedule,
            snapshots,
            acks,
            current: None,
            newest: None,
            begun: 0,
            starting: true,
        }
    }

    /// Whether the last of the flow's connections has ended.
    pub fn is_done(&self) -> bool {
        self.current.is_none() && self.begun >= self.transfer.workload.connections()
    }

    /// Whether the connection under way has yet to end its start-up.
    pub fn is_starting(&self) -> bool {
        self.starting
    }

    fn follow(&mut self, number: u32) -> Result<()> {
        self.release()?;
        let id = lock(&self.transfer.sender).open();
        self.current =
            Some(Current { id, established: None, request: Vec::new(), answered: false });
        (self.newest, self.begun, self.starting) = (Some(number), self.begun + 1, true);
        Ok(())
    }

    fn release(&mut self) -> Result<()> {
        let Some(Current { id, .. }) = self.current.take() else { return Ok(()) };
        self.snapshots.release(self.transfer, self.schedule.origin, id)
    }
}

/// The Linux peer must have accepted every option that the flow asks for.
fn check_terms(settings: &TcpSettings, terms: &Terms) -> Result<()> {
    let declined = [
        ("sack", settings.sack && !terms.sack),
        ("timestamps", settings.timestamps && terms.timestamp.is_none()),
        ("ecn", settings.ecn && !terms.ecn),
    ];
    declined.into_iter().find(|(_, declined)| *declined).map_or(Ok(()), |(key, _)| {
        Err(Error::input(format!("it has `{key}: true`, but its peer declined that option"))
            .help("a sysctl or a kernel flow turns it off on that host; use a host of its own"))
    })
}

impl Application for Session<'_, '_> {
    fn fill(&self, offset: u64, bytes: &mut [u8]) {
        bytes.copy_from_slice(payload::at(offset, bytes.len()));
    }

    fn attend(&mut self, now: Nanos, number: u32, connection: &mut Connection) -> Result<()> {
        let (transfer, client) = (self.transfer, self.transfer.workload.client_sends());
        // A server's connection counts from the end of its handshake, as for a kernel listener.
        if Some(number) > self.newest && (client || connection.stream().is_some()) {
            self.follow(number)?;
        }
        let Some(current) = self.current.as_mut().filter(|_| self.newest == Some(number)) else {
            return Ok(());
        };
        let syn_repeats = connection.syn_times().len().saturating_sub(1) as u64;
        let Some(stream) = connection.stream() else {
            self.snapshots.publish(current.id, Reading { syn_repeats, open: None });
            return Ok(());
        };
        if current.established.is_none() {
            check_terms(transfer.settings, &stream.terms)?;
            if client {
                lock(&transfer.progress).established(now, syn_repeats);
            }
        }
        let since = *current.established.get_or_insert(now);
        stream.receiver.read(&mut current.request);
        if !current.answered && (client || current.request.len() as u64 >= REQUEST_BYTES) {
            current.answered = true;
            stream.sender.write(transfer.workload.size().unwrap_or(u64::MAX));
            stream.sender.close();
        }
        while let Some(change) = stream.sender.poll_change() {
            // Only start-up is kept, and the sampler may be holding the lock.
            if self.starting && current.id == 1 {
                lock(&transfer.sender).record_change(change);
            }
            self.starting &= change.exit.is_none();
        }
        let open = Some(Open { since, terms: stream.terms, stats: stream.sender.stats(now) });
        self.snapshots.publish(current.id, Reading { syn_repeats, open });
        stream
            .sender
            .poll_record()
            .map_or(Ok(()), |ack| self.acks.record(self.schedule.origin, &ack))
    }

    fn finish(&mut self, number: u32, connection: &mut Connection) -> Result<()> {
        if self.newest != Some(number) || self.current.is_none() {
            return Ok(());
        }
        self.release()?;
        let kind = match connection.outcome() {
            Some(Err(Failure::Refused)) => ErrorKind::ConnectionRefused,
            Some(Err(Failure::Reset)) => ErrorKind::ConnectionReset,
            Some(Err(Failure::TimedOut)) => ErrorKind::TimedOut,
            _ => return Ok(()),
        };
        self.transfer.tolerate(self.schedule, Err(kind.into())).map(drop)
    }
}
