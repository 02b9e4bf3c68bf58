//! The qdiscs and the filter of one direction of a link.

use std::io;
use std::time::Duration;

use super::{settings, support};
use crate::link::model::{Dice, QueueStats, Remainder};
use crate::link::ports::WirePort;
use crate::plan::{Loss, Shape};
use crate::sys::netlink::Netlink;
use crate::sys::qdisc::{self, Qdisc};
use crate::sys::qdisc_stats::QdiscStats;
use crate::units::{ETHERNET_HEADER, Span};

const ROOT_HANDLE: u32 = 1 << 16;
const TBF_CLASS: u32 = ROOT_HANDLE | 1;
/// A queue of another kind needs another handle, so the two are used in turn.
const QUEUE_HANDLES: [u32; 2] = [2 << 16, 3 << 16];

#[derive(Debug)]
pub struct Lane {
    pub port: WirePort,
    frame_bytes: u64,
    seeds: Dice,
    pub shape: Shape,
    /// What the kernel has been told. The shape is the last that had a capacity.
    tbf: Option<Qdisc>,
    queue: Option<(Qdisc, Shape)>,
    queue_handle: u32,
    diverted_to: Option<WirePort>,
    filter_priority: u16,
    /// netem times each frame's transmission.
    timed: bool,
    /// netem's drops include configured loss.
    lossy: bool,
    /// The kernel does not count what an outage drops, nor the copies that netem makes.
    pub has_been_down: bool,
    pub has_duplicated: bool,
    stats: QueueStats,
    /// The kernel's counters at the last look. They wrap.
    seen: QdiscStats,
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
            timed: true,
            lossy: false,
            has_been_down: false,
            has_duplicated: false,
            stats: QueueStats::default(),
            seen: QdiscStats::default(),
        }
    }

    /// The interface and the handle of the qdisc that holds the queue, if the shape has one.
    pub fn queue_qdisc(&self) -> Option<(u32, u32)> {
        let has_queue = self.shape.capacity.is_some();
        if has_queue { Some((self.port.stage().0, self.queue_handle)) } else { None }
    }

    /// The interface and the handle of netem, if whatever it drops is a fault.
    pub fn lossless_netem(&self) -> Option<(u32, u32)> {
        if self.lossy { None } else { Some(self.netem()) }
    }

    /// The interface and the handle of netem.
    pub fn netem(&self) -> (u32, u32) {
        (self.port.opposite().0, ROOT_HANDLE)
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

    /// The interface and the handle of tbf, which counts for the queue below it too, and of netem,
    /// in a packet's order.
    pub fn root_qdiscs(&self, has_netem: bool) -> Vec<(u32, u32)> {
        let mut qdiscs = Vec::new();
        if self.tbf.is_some() {
            qdiscs.push((self.port.stage().0, ROOT_HANDLE));
        }
        if has_netem {
            qdiscs.push(self.netem());
        }
        qdiscs
    }

    pub fn observe(&mut self, now: QdiscStats) -> QueueStats {
        let before = std::mem::replace(&mut self.seen, now);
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
                // The packets of the old queue go with it.
                self.stats.drops += u64::from(self.seen.packets);
                self.queue_handle = handle;
                self.seen = QdiscStats::default();
            }
        }
        self.queue = Some((shaper.create, shape.clone()));
        Ok(())
    }

    pub fn set_netem(&mut self, netlink: &Netlink, shape: &Shape) -> io::Result<()> {
        // Without a rate, nothing is left in netem that waits for its transmission.
        if self.shape.capacity.is_none() {
            self.timed = true;
        }
        let is_disturbed = shape.capacity.is_some() && support::disturbs_spacing(shape);
        if is_disturbed || !support::keeps_timing(&self.shape, shape) {
            self.timed = false;
        }
        self.lossy |= shape.loss != Loss::None;
        let timed = if self.timed { settings::rate(shape) } else { None };
        let netem = settings::netem(shape, timed, self.frame_bytes, self.seeds.draw());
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
