//! Whether the kernel's counters account for each packet that entered a link.
//!
//! Packets move on while the counters are read. So the counters are read in the order in which a
//! packet passes them. A packet that moves may then be counted twice, but is never missed.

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
        /// A difference must show in this many readings in a row, since no counter shows a packet
        /// while a processor is moving it.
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
            let mut qdiscs = Vec::new();
            for (lane, _) in &suspects {
                qdiscs.push(self.reader.read(&lane.root_qdiscs(self.has_netem))?);
            }
            let after = CounterSnapshot::read()?;
            for ((lane, packets), qdiscs) in suspects.iter_mut().zip(qdiscs) {
                let dropped: i64 = qdiscs.iter().map(|qdisc| i64::from(qdisc.drops)).sum();
                let held: i64 = qdiscs.iter().map(|qdisc| i64::from(qdisc.packets)).sum();
                let missing = before.entered(lane.port) - dropped - held - after.left(lane.port);
                let surplus = before.left(lane.port) + dropped - after.entered(lane.port);
                *packets = if missing > 0 && !lane.has_been_down {
                    missing
                } else if surplus > 0 && !lane.has_duplicated {
                    -surplus
                } else {
                    0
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
