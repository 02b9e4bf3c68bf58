//! Hands the state of connections in testbed's own threads to the sampler.

use std::collections::BTreeMap;
use std::sync::Mutex;

use crate::error::Result;
use crate::sys::clock;
use crate::sys::lock::lock;
use crate::traffic::sampling::{ConnectionId, SenderSample};
use crate::traffic::transfer::LiveTransfer;
use crate::units::Moment;

/// A copy of a connection's state, from which the sampler's thread makes a sample.
pub trait Snapshot: Copy {
    fn sample(&self, at: Moment) -> SenderSample;
}

/// The latest snapshot of each open connection. The lock is held only while they are copied, so the
/// thread that runs the connections never waits for long.
#[derive(Debug)]
pub struct Snapshots<S>(Mutex<BTreeMap<ConnectionId, S>>);

impl<S> Default for Snapshots<S> {
    fn default() -> Self {
        Self(Mutex::default())
    }
}

impl<S: Snapshot> Snapshots<S> {
    pub fn publish(&self, id: ConnectionId, snapshot: S) {
        lock(&self.0).insert(id, snapshot);
    }

    pub fn sample(&self, transfer: &LiveTransfer<'_>, origin: Moment) -> Result<()> {
        let mut log = lock(&transfer.sender);
        let all = lock(&self.0).clone();
        for (id, snapshot) in all {
            log.record(origin, id, snapshot.sample(clock::now()))?;
        }
        Ok(())
    }

    /// Takes a connection's last sample.
    pub fn release(
        &self,
        transfer: &LiveTransfer<'_>,
        origin: Moment,
        id: ConnectionId,
    ) -> Result<()> {
        let mut log = lock(&transfer.sender);
        let last = lock(&self.0).remove(&id);
        if let Some(last) = last {
            log.record(origin, id, last.sample(clock::now()))?;
        }
        log.close(id);
        Ok(())
    }
}
