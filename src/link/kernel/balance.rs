//! Whether the kernel's counters account for each packet that entered a link.
//!
//! Packets move on while the counters are read. So they are read in the order of a packet's way,
//! and one that moves is counted twice, but is not missed.

use std::collections::HashMap;
use std::io;
use std::time::Duration;

use super::Kernel;
use super::lane::Lane;
use crate::link::ports::WirePort;
use crate::plan::Hop;
use crate::sys::interface::{self, InterfaceCounters};

impl Kernel {
    /// See [`crate::link::Fabric::unaccounted`].
    pub fn unaccounted(&mut self) -> io::Result<Vec<(Hop, i64)>> {
        /// No counter shows a packet that a processor is moving, so a difference must last.
        const ATTEMPTS: usize = 50;
        const PAUSE: Duration = Duration::from_millis(2);
        let lanes = self.links.values().flat_map(|link| &link.lanes);
        let mut suspects: Vec<(&Lane, i64)> = lanes.map(|lane| (lane, 0)).collect();
        for attempt in 0..ATTEMPTS {
            if suspects.is_empty() {
                break;
            } else if attempt > 0 {
                std::thread::sleep(PAUSE);
            }
            let before = CounterSnapshot::read()?;
            let qdiscs =
                suspects.iter().map(|it| self.reader.read(&it.0.root_qdiscs(self.has_netem)));
            let qdiscs = qdiscs.collect::<io::Result<Vec<_>>>()?;
            let after = CounterSnapshot::read()?;
            for ((lane, packets), qdiscs) in suspects.iter_mut().zip(qdiscs) {
                let dropped: i64 = qdiscs.iter().map(|qdisc| i64::from(qdisc.drops)).sum();
                let held: i64 = qdiscs.iter().map(|qdisc| i64::from(qdisc.packets)).sum();
                let missing = before.entered(lane.port) - dropped - held - after.left(lane.port);
                let surplus = before.left(lane.port) + dropped - after.entered(lane.port);
                *packets = match (missing, surplus) {
                    (1.., _) if !lane.has_been_down => missing,
                    (_, 1..) if !lane.has_duplicated => -surplus,
                    _ => 0,
                };
            }
            suspects.retain(|&(_, packets)| packets != 0);
        }
        Ok(suspects.into_iter().map(|(lane, packets)| (lane.port.hop(), packets)).collect())
    }
}

/// The counters of the wire's interfaces, by name.
struct CounterSnapshot(HashMap<String, InterfaceCounters>);

impl CounterSnapshot {
    fn read() -> io::Result<Self> {
        Ok(Self(interface::counters()?.into_iter().map(|it| (it.name.clone(), it)).collect()))
    }

    fn count(&self, port: WirePort, counter: fn(&InterfaceCounters) -> u64) -> i64 {
        self.0.get(&port.name()).map_or(0, counter) as i64
    }

    fn entered(&self, port: WirePort) -> i64 {
        self.count(port, |it| it.received)
    }

    /// The packets that were delivered, or dropped by an interface. The health shows the latter as
    /// stray drops.
    fn left(&self, port: WirePort) -> i64 {
        self.count(port.opposite(), |it| it.sent + it.send_drops)
            + self.count(port.stage(), |it| it.send_drops)
    }
}
