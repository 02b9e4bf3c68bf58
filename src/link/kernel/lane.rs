//! The qdiscs and the filter of one direction of a link.
//!
//! A filter on the entry port diverts each packet to the queue stage, where tbf keeps the rate and
//! the qdisc below tbf holds the queue. netem, on the exit port, adds the delay and the
//! impairments. Without a queue stage, packets go straight to the exit port.

use std::io;
use std::time::Duration;

use super::{settings, support};
use crate::link::model::{Dice, QueueStats, Remainder};
use crate::link::ports::WirePort;
use crate::plan::{Loss, Shape};
use crate::sys::netlink::Netlink;
use crate::sys::qdisc::{self, Qdisc};
use crate::sys::qdisc_stats::{QdiscId, QdiscStats};
use crate::units::{ETHERNET_HEADER, Span};

/// `1:`, in tc's notation.
const ROOT_HANDLE: u32 = 1 << 16;
/// `1:1`, the class of tbf to which the queue is attached.
const TBF_CLASS: u32 = ROOT_HANDLE | 1;
/// A queue of another kind needs another handle, so the two are used in turn.
const QUEUE_HANDLES: [u32; 2] = [2 << 16, 3 << 16];

#[derive(Debug)]
pub struct Lane {
    pub port: WirePort,
    /// The size of a full frame.
    frame_bytes: u64,
    /// The source of a new seed for each change to netem.
    seeds: Dice,
    pub shape: Shape,
    /// The settings that tbf was last given, if the lane has one.
    tbf: Option<Qdisc>,
    /// The settings that the queue was last given, and the shape that they came from.
    queue: Option<(Qdisc, Shape)>,
    queue_handle: u32,
    diverted_to: Option<WirePort>,
    filter_priority: u16,
    /// netem is given the rate too, so that it times each frame's transmission and tbf's burst
    /// never shows.
    netem_keeps_rate: bool,
    /// The lane has had a `loss`, so netem's drops are not all faults.
    lossy: bool,
    /// The lane has been down. No counter shows the packets that this dropped.
    pub has_been_down: bool,
    /// The lane has had a `duplicate`. No counter shows the copies that netem made.
    pub has_duplicated: bool,
    stats: QueueStats,
    /// The queue's counters as they were last read from the kernel, where they wrap around.
    last_reading: QdiscStats,
}

impl Lane {
    pub fn new(port: WirePort, mtu: u32, seed: u64) -> Self {
        Self {
            port,
            frame_bytes: (mtu + ETHERNET_HEADER).into(),
            seeds: Dice::new(seed),
            shape: Shape::default(),
            tbf: None,
            queue: None,
            queue_handle: QUEUE_HANDLES[0],
            diverted_to: None,
            filter_priority: 1,
            netem_keeps_rate: true,
            lossy: false,
            has_been_down: false,
            has_duplicated: false,
            stats: QueueStats::default(),
            last_reading: QdiscStats::default(),
        }
    }

    /// The qdisc that holds the queue, if the shape has one.
    pub fn queue_qdisc(&self) -> Option<QdiscId> {
        let has_queue = self.shape.capacity.is_some();
        let queue = QdiscId { interface: self.port.stage().0, handle: self.queue_handle };
        if has_queue { Some(queue) } else { None }
    }

    /// The lane's netem, if whatever it drops is a fault.
    pub fn lossless_netem(&self) -> Option<QdiscId> {
        if self.lossy { None } else { Some(self.netem()) }
    }

    pub fn netem(&self) -> QdiscId {
        QdiscId { interface: self.port.opposite().0, handle: ROOT_HANDLE }
    }

    /// What is left to do for the frames that are in the queue and in netem.
    pub fn remainder(&self, queue: QdiscStats, netem: QdiscStats) -> Remainder {
        if queue.packets == 0 && netem.packets == 0 {
            return Remainder::default();
        }
        // One more frame may be in the middle of its transmission.
        let bits = 8 * (u64::from(queue.bytes) + self.frame_bytes);
        let sending = settings::rate(&self.shape).map_or(0.0, |rate| bits as f64 / rate.0 as f64);
        let sending = Duration::from_secs_f64(sending);
        Remainder { sending, arriving: sending + self.shape.delay + self.shape.jitter }
    }

    /// The lane's tbf and netem, as far as it has them, in the order in which a packet meets them.
    /// tbf's counters include those of the queue below it.
    pub fn root_qdiscs(&self, has_netem: bool) -> Vec<QdiscId> {
        let mut qdiscs = Vec::new();
        if self.tbf.is_some() {
            qdiscs.push(QdiscId { interface: self.port.stage().0, handle: ROOT_HANDLE });
        }
        if has_netem {
            qdiscs.push(self.netem());
        }
        qdiscs
    }

    /// Adds what the queue has counted since the last reading to the lane's totals, and returns
    /// those.
    pub fn observe(&mut self, now: QdiscStats) -> QueueStats {
        let before = std::mem::replace(&mut self.last_reading, now);
        let stats = &mut self.stats;
        stats.packets = now.packets.into();
        stats.bytes = now.bytes.into();
        stats.peak_packets = stats.peak_packets.max(stats.packets);
        stats.drops += u64::from(now.drops.wrapping_sub(before.drops));
        stats.marks += u64::from(now.marks.wrapping_sub(before.marks));
        let sent = now.sent_bytes.saturating_sub(before.sent_bytes);
        stats.work.bytes += sent;
        if let Some(rate) = settings::rate(&self.shape) {
            stats.work.busy += Span::from_nanos_f64(sent as f64 * 8e9 / rate.0 as f64);
        }
        *stats
    }

    /// The queue as it was when its counters were last read. A queue that has been removed is
    /// empty.
    pub fn stats(&self) -> QueueStats {
        match self.queue_qdisc() {
            Some(_) => self.stats,
            None => QueueStats { packets: 0, bytes: 0, ..self.stats },
        }
    }

    pub fn clear_stats(&mut self) {
        self.stats = QueueStats::default();
    }

    /// Gives tbf and the queue below it the shape's settings. This needs the link's queue stage if
    /// the shape has a rate.
    pub fn set_queue(&mut self, netlink: &Netlink, shape: &Shape) -> io::Result<()> {
        let stage = self.port.stage().0;
        let shaper = settings::rate(shape).map(|r| settings::shaper(shape, r, self.frame_bytes));
        let tbf = match &shaper {
            Some(shaper) => shaper.tbf.clone(),
            None if self.tbf.is_some() => settings::open_tbf(self.frame_bytes),
            None => return Ok(()),
        };
        if self.tbf.as_ref() != Some(&tbf) {
            netlink.replace(tbf.at(stage, qdisc::ROOT, ROOT_HANDLE))?;
            self.tbf = Some(tbf);
        }
        let Some(shaper) = shaper else { return Ok(()) };
        match &self.queue {
            Some((old, _)) if *old == shaper.create => {}
            Some((_, old)) if support::keeps_queue(old, shape) => {
                netlink.change(shaper.change.at(stage, TBF_CLASS, self.queue_handle))?;
            }
            old => {
                let second = old.is_some() && self.queue_handle == QUEUE_HANDLES[0];
                let handle = QUEUE_HANDLES[usize::from(second)];
                netlink.replace(shaper.create.at(stage, TBF_CLASS, handle))?;
                // The packets in the old queue are lost with it.
                self.stats.drops += u64::from(self.last_reading.packets);
                self.queue_handle = handle;
                self.last_reading = QdiscStats::default();
            }
        }
        self.queue = Some((shaper.create, shape.clone()));
        Ok(())
    }

    pub fn set_netem(&mut self, netlink: &Netlink, shape: &Shape) -> io::Result<()> {
        // Without a rate, nothing is left in netem that waits for its transmission.
        if self.shape.capacity.is_none() {
            self.netem_keeps_rate = true;
        }
        let is_disturbed = shape.capacity.is_some() && support::disturbs_spacing(shape);
        if is_disturbed || !support::keeps_timing(&self.shape, shape) {
            self.netem_keeps_rate = false;
        }
        self.lossy |= shape.loss != Loss::None;
        let rate = if self.netem_keeps_rate { settings::rate(shape) } else { None };
        let netem = settings::netem(shape, rate, self.frame_bytes, self.seeds.draw());
        netlink.replace(netem.at(self.port.opposite().0, qdisc::ROOT, ROOT_HANDLE))
    }

    /// Lets packets in, unless the shape is down.
    pub fn open(&mut self, netlink: &Netlink, shape: &Shape) -> io::Result<()> {
        let next = if self.tbf.is_some() { self.port.stage() } else { self.port.opposite() };
        self.shape = shape.clone();
        self.has_been_down |= shape.down;
        self.has_duplicated |= shape.duplicate.0 > 0.0;
        self.divert(netlink, if shape.down { None } else { Some(next) })
    }

    /// Sends what enters the lane to the port `to`, or nowhere. The new filter is in place before
    /// the old one goes, so no packet falls between them.
    pub fn divert(&mut self, netlink: &Netlink, to: Option<WirePort>) -> io::Result<()> {
        if to == self.diverted_to {
            return Ok(());
        }
        let old = self.filter_priority;
        // The filters take the priorities 1 and 2 in turn.
        let new = 3 - self.filter_priority;
        if let Some(to) = to {
            netlink.create(qdisc::divert(self.port.0, new, to.0))?;
        }
        self.filter_priority = new;
        match std::mem::replace(&mut self.diverted_to, to) {
            Some(_) => netlink.change(qdisc::stop_diverting(self.port.0, old)),
            None => Ok(()),
        }
    }
}
