//! Reads the changes of phase that `bpf/report.h` sends.

use std::sync::mpsc::{Receiver, channel};

use libbpf_rs::{MapCore, MapFlags, MapHandle, Object, RingBuffer, RingBufferBuilder};

use super::twin::{Change, decode};
use crate::error::{Context, Error, Result};

#[derive(Debug)]
pub struct Changes {
    ring: RingBuffer<'static>,
    /// What the ring's callback has decoded. `None` is a malformed record.
    records: Receiver<Option<Change>>,
    /// The count of changes that the kernel could not report.
    lost: MapHandle,
}

impl Changes {
    /// A reader of the object's reports, or `None` if it makes none.
    pub fn of(object: &Object) -> libbpf_rs::Result<Option<Self>> {
        let find = |name: &str| object.maps().find(|map| map.name() == name);
        let (Some(ring), Some(lost)) = (find("phase_changes"), find("lost_changes")) else {
            return Ok(None);
        };
        let (sender, records) = channel();
        let mut builder = RingBufferBuilder::new();
        // The callback returns 0 to go on, and -1 to stop.
        builder.add(&ring, move |record| -i32::from(sender.send(decode(record)).is_err()))?;
        Ok(Some(Self { ring: builder.build()?, records, lost: MapHandle::try_from(&lost)? }))
    }

    pub fn drain(&mut self) -> Result<Vec<Change>> {
        const WHAT: &str = "cannot read the eBPF algorithm's changes of phase";
        self.ring.consume().or_failed(WHAT)?;
        let lost = self.lost.lookup(&0u32.to_ne_bytes(), MapFlags::ANY).or_failed(WHAT)?;
        if lost.is_some_and(|count| count.iter().any(|&byte| byte != 0)) {
            return Err(Error::failed(format!("{WHAT}: the kernel had no room for some")));
        }
        let changes: Option<_> = self.records.try_iter().collect();
        changes.ok_or("one is not a `struct phase_change`").or_failed(WHAT)
    }
}
