//! The kernel engine. In the wire, the packets that leave a link's first end take this way:
//!
//! ```text
//! link0a -> queue0a (tbf, over the queue) -> queue0b -> link0b (netem)
//! ```
//!
//! Two interfaces are needed to put the queue before the delay: a qdisc below netem would come
//! after it. A link that has never had a rate has no queue stage.
//!
//! A lane is one direction of a link. `settings` turns a shape into qdiscs, `lane` installs them,
//! and `support` says which shapes they can serve.

mod balance;
mod lane;
mod probe;
mod settings;
pub mod support;

use std::collections::{BTreeMap, HashSet};
use std::io;

pub use probe::{Probe, missing_qdiscs};

use super::model::{Counts, QueueStats, Remainder};
use super::ports::{Wire, WirePort};
use crate::plan::{Hop, Shape};
use crate::sys::qdisc;
use crate::sys::qdisc_stats::{QdiscId, QdiscReader};
use lane::Lane;

#[derive(Debug)]
struct Link {
    port: WirePort,
    mtu: u32,
    /// The veth of the queue stage has been made.
    has_stage: bool,
    lanes: [Lane; 2],
}

impl Link {
    /// Gives both lanes their shapes, and makes the queue stage if this is the link's first rate.
    fn apply(&mut self, wire: &Wire, shapes: &[Shape; 2], has_netem: bool) -> io::Result<()> {
        let ports = [self.port, self.port.opposite()];
        let needs_stage = !self.has_stage && shapes.iter().any(|shape| shape.capacity.is_some());
        if needs_stage {
            self.port.stage().join_opposite(wire, self.mtu)?;
            for port in ports {
                wire.netlink.create(qdisc::ingress(port.stage().0))?;
                wire.netlink.create(qdisc::divert(port.stage().0, 1, port.0))?;
            }
            self.has_stage = true;
        }
        for (lane, shape) in self.lanes.iter_mut().zip(shapes) {
            lane.set_queue(&wire.netlink, shape)?;
        }
        // The stage comes up only once it has its qdiscs, because adding a qdisc to a running
        // interface waits for an RCU grace period.
        if needs_stage {
            let names = ports.map(|port| port.stage().name());
            for name in &names {
                wire.interfaces.set_up(name)?;
            }
            wire.interfaces.await_running(&names[0])?;
        }
        for (lane, shape) in self.lanes.iter_mut().zip(shapes) {
            // netem is added even if it has nothing to do, since adding it later would lose
            // packets.
            if has_netem {
                lane.set_netem(&wire.netlink, shape)?;
            }
            lane.open(&wire.netlink, shape)?;
        }
        Ok(())
    }
}

/// The links that the kernel serves.
#[derive(Debug)]
pub struct Kernel {
    reader: QdiscReader,
    has_netem: bool,
    links: BTreeMap<usize, Link>,
}

impl Kernel {
    pub fn open() -> io::Result<Self> {
        Ok(Self { reader: QdiscReader::open()?, has_netem: false, links: BTreeMap::new() })
    }

    /// Takes on the link whose first end is `port`. Its ports must exist. This is quicker if they
    /// are still down.
    pub fn add(
        &mut self,
        wire: &Wire,
        port: WirePort,
        plan: &crate::plan::Link,
        seeds: [u64; 2],
    ) -> io::Result<()> {
        self.has_netem = Probe::default().has("netem")?;
        let ports = [port, port.opposite()];
        for port in ports {
            wire.netlink.create(qdisc::ingress(port.0))?;
        }
        let lanes = [0, 1].map(|from| Lane::new(ports[from], plan.mtu, seeds[from]));
        let mut link = Link { port, mtu: plan.mtu, has_stage: false, lanes };
        link.apply(wire, &plan.shapes, self.has_netem)?;
        self.links.insert(port.hop().link, link);
        Ok(())
    }

    /// Whether `test(old, new)` holds in both directions, for a change of the link to `shapes`.
    pub fn change_passes(
        &self,
        link: usize,
        shapes: &[Shape; 2],
        test: fn(&Shape, &Shape) -> bool,
    ) -> bool {
        let lanes = self.links.get(&link).into_iter().flat_map(|link| &link.lanes);
        lanes.zip(shapes).all(|(lane, shape)| test(&lane.shape, shape))
    }

    /// For each direction of the link, how long its qdiscs need for the frames that they hold.
    pub fn remainders(&mut self, link: usize) -> io::Result<[Remainder; 2]> {
        let mut remainders = [Remainder::default(); 2];
        let lanes = self.links.get(&link).into_iter().flat_map(|link| &link.lanes);
        for (lane, remainder) in lanes.zip(&mut remainders) {
            let mut read = |qdisc: Option<QdiscId>| {
                self.reader.read(qdisc.as_slice()).map(|mut all| all.pop().unwrap_or_default())
            };
            let queue = read(lane.queue_qdisc())?;
            let netem = if self.has_netem { Some(lane.netem()) } else { None };
            *remainder = lane.remainder(queue, read(netem)?);
        }
        Ok(remainders)
    }

    pub fn reshape(&mut self, wire: &Wire, link: usize, shapes: &[Shape; 2]) -> io::Result<()> {
        let queue_stays = |old: &Shape, new: &Shape| {
            support::keeps_queue(old, new) && (old.capacity.is_none() || new.capacity.is_some())
        };
        if !self.change_passes(link, shapes, queue_stays) {
            // The queue's counters are about to go with it, so they are read one last time.
            self.queues()?;
        }
        if let Some(link) = self.links.get_mut(&link) {
            link.apply(wire, shapes, self.has_netem)?;
        }
        Ok(())
    }

    /// Takes no more packets for this link. Those in its qdiscs are still delivered.
    pub fn release(&mut self, wire: &Wire, link: usize) -> io::Result<()> {
        let Some(link) = self.links.remove(&link) else { return Ok(()) };
        for mut lane in link.lanes {
            lane.divert(&wire.netlink, None)?;
        }
        Ok(())
    }

    fn lanes(&self) -> impl Iterator<Item = &Lane> {
        self.links.values().flat_map(|link| &link.lanes)
    }

    /// Reads every queue's counters from the kernel, which also brings each lane's totals up to
    /// date.
    pub fn queues(&mut self) -> io::Result<Vec<(Hop, QueueStats)>> {
        self.queues_of(|_| true)
    }

    /// The queues of the links whose index `is_wanted`.
    pub fn queues_of(
        &mut self,
        is_wanted: impl Fn(usize) -> bool,
    ) -> io::Result<Vec<(Hop, QueueStats)>> {
        let links = self.links.iter_mut().filter(|(index, _)| is_wanted(**index));
        let mut lanes = Vec::from_iter(links.flat_map(|(_, link)| &mut link.lanes));
        lanes.retain(|lane| lane.queue_qdisc().is_some());
        let qdiscs = Vec::from_iter(lanes.iter().filter_map(|lane| lane.queue_qdisc()));
        let readings = self.reader.read(&qdiscs)?;
        let observe = |(lane, reading): (&mut Lane, _)| (lane.port.hop(), lane.observe(reading));
        Ok(lanes.into_iter().zip(readings).map(observe).collect())
    }

    /// For each direction, its queue's counts and the frames that `loss` took.
    pub fn counts(&mut self) -> io::Result<Vec<(Hop, Counts)>> {
        self.queues()?;
        let netems =
            if self.has_netem { self.lanes().map(Lane::netem).collect() } else { Vec::new() };
        let readings = self.reader.read(&netems)?;
        // Without netem there are no readings, and no lane has lost anything.
        let lost = readings.iter().map(|netem| netem.drops.into()).chain(std::iter::repeat(0));
        let count =
            |(lane, lost): (&Lane, u64)| (lane.port.hop(), Counts { queue: lane.stats(), lost });
        Ok(self.lanes().zip(lost).map(count).collect())
    }

    pub fn clear_queue_stats(&mut self) -> io::Result<()> {
        self.queues()?;
        for lane in self.links.values_mut().flat_map(|link| &mut link.lanes) {
            lane.clear_stats();
        }
        Ok(())
    }

    /// All that the kernel has counted in the wire so far.
    pub fn totals(&mut self) -> io::Result<KernelTotals> {
        let netems = if self.has_netem {
            self.lanes().filter_map(Lane::lossless_netem).collect()
        } else {
            Vec::new()
        };
        let overflows = self.reader.read(&netems)?.iter().map(|n| u64::from(n.drops)).sum();
        let mut totals = KernelTotals { packets: 0, stray_drops: overflows };
        let ends = self.links.values().flat_map(|link| [link.port, link.port.opposite()]);
        let ends: HashSet<String> = ends.map(WirePort::name).collect();
        for counters in crate::sys::interface::counters()? {
            totals.stray_drops += counters.receive_drops;
            // Only the kernel's links count here. The forwarder counts its own packets and drops.
            if ends.contains(&counters.name) {
                totals.packets += counters.sent;
                totals.stray_drops += counters.send_drops;
            }
        }
        Ok(totals)
    }
}

/// The kernel's share of the fields with these names in [`super::Health`].
#[derive(Clone, Copy, Debug, Default)]
pub struct KernelTotals {
    pub packets: u64,
    pub stray_drops: u64,
}
