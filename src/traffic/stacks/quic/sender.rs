//! The end that sends the data: it uploads, or answers requests.

use std::collections::BTreeMap;

use super::driver::{Application, Driver};
use super::snapshot::QuicSnapshot;
use crate::error::Result;
use crate::quic::{QuicConnection, State};
use crate::results::Finding;
use crate::sys::clock;
use crate::sys::lock::lock;
use crate::traffic::payload;
use crate::traffic::sampling::ConnectionId;
use crate::traffic::schedule::Schedule;
use crate::traffic::stacks::acks::AckLog;
use crate::traffic::stacks::snapshots::Snapshots;
use crate::traffic::transfer::{LiveTransfer, Responder, Workload};
use crate::units::Moment;

pub struct QuicSender<'a, 'run> {
    transfer: &'a LiveTransfer<'run>,
    origin: Moment,
    snapshots: &'a Snapshots<QuicSnapshot>,
    acks: &'a mut AckLog,
    /// The connections whose handshakes are over, by the driver's numbers.
    open: BTreeMap<u32, Followed>,
    /// The number of connections that have finished their handshakes so far.
    begun: u32,
    /// When an upload has more to write.
    next_write: Option<Moment>,
}

/// A connection that is being supplied with data and sampled.
struct Followed {
    id: ConnectionId,
    /// The end of the handshake.
    since: Moment,
    responder: Responder,
    is_starting: bool,
}

impl<'a, 'run> QuicSender<'a, 'run> {
    pub fn new(
        transfer: &'a LiveTransfer<'run>,
        schedule: &Schedule<'_>,
        snapshots: &'a Snapshots<QuicSnapshot>,
        acks: &'a mut AckLog,
    ) -> Self {
        let origin = schedule.origin;
        Self {
            transfer,
            origin,
            snapshots,
            acks,
            open: BTreeMap::new(),
            begun: 0,
            next_write: None,
        }
    }

    pub fn run(mut self, mut driver: Driver<'_>) -> Result<()> {
        if let Workload::Upload(supply) = self.transfer.workload {
            driver.connect()?;
            lock(&self.transfer.progress).begin(0, clock::now(), supply.size.unwrap_or(u64::MAX));
            driver.serve(&mut self)?;
        }
        while !self.is_done() && !driver.is_over() {
            let is_starting = self.open.is_empty() || self.open.values().any(|it| it.is_starting);
            lock(&driver.shared.health).is_starting = is_starting;
            driver.turn(self.next_write, &mut self)?;
        }
        driver.abort(&mut self)
    }

    fn is_done(&self) -> bool {
        self.open.is_empty()
            && self.transfer.workload.connections().is_some_and(|all| self.begun >= all)
    }

    fn follow(&mut self, number: u32, since: Moment) {
        if self.transfer.workload.client_sends() {
            lock(&self.transfer.progress).established(0, since, 0);
        }
        let id = lock(&self.transfer.sender).open();
        let followed = Followed { id, since, responder: Responder::default(), is_starting: true };
        self.open.insert(number, followed);
        self.begun += 1;
    }
}

impl Application for QuicSender<'_, '_> {
    fn advance(&mut self, now: Moment, number: u32, connection: &mut QuicConnection) -> Result<()> {
        let transfer = self.transfer;
        match connection.state() {
            State::Open(since) if !self.open.contains_key(&number) => self.follow(number, *since),
            State::Broken(error) => {
                transfer.note(Finding::ConnectionBroke { error: error.clone() })
            }
            _ => {}
        }
        let is_oldest = self.open.keys().next() == Some(&number);
        let Some(followed) = self.open.get_mut(&number) else { return Ok(()) };
        let Followed { id, since, .. } = *followed;
        let responder = &mut followed.responder;
        connection.read(|_, bytes| {
            responder.handle_received(bytes);
            Ok(())
        })?;
        if let Workload::Upload(supply) = transfer.workload {
            responder.handle_time(supply, since, now);
            self.next_write = responder.next_write();
        }
        connection.supply(responder.ready_bytes(), responder.is_complete(), payload::at)?;
        while let Some(change) = connection.poll_change() {
            // Only the first connection's start-up is recorded. That is tested before taking the
            // lock, which the sampler may be holding.
            if followed.is_starting && id == 1 {
                lock(&transfer.sender).record_change(change);
            }
            followed.is_starting &= change.exit.is_none();
        }
        self.snapshots.publish(
            id,
            QuicSnapshot { since, stats: connection.stats(), supply: connection.shortage() },
        );
        if let Some(ack) = connection.poll_record()
            && is_oldest
        {
            self.acks.record(self.origin, &ack)?;
        }
        if matches!(connection.state(), State::Open(_)) {
            return Ok(());
        }
        if connection.gave_up_ecn() {
            transfer.note(Finding::OtherOption { key: "ecn", wanted: true });
        }
        self.open.remove(&number);
        self.snapshots.release(transfer, self.origin, id)
    }
}
