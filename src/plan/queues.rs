//! Queue sizes in packets or bytes, for a new link and for one that changes.
//!
//! A file may give a size as a time or as a multiple of the bandwidth-delay product (BDP). The RTT
//! in a link's BDP is the longest of any pair of hosts that crosses the link. To settle a [`Draft`]
//! is to work out such sizes, for its queue and for its AQM's thresholds.

use std::cell::OnceCell;
use std::time::Duration;

use super::{Aqm, Network, QueueLimit, Shape, Threshold};
use crate::error::{Error, Result};
use crate::spec::{self, Draft, Files, Queue, Unsized, Value, limits};
use crate::units::{ETHERNET_HEADER, QueueSize, Rate, Size};

/// The least that a queue of the default size holds.
const DEFAULT_PACKETS: u64 = 20;

/// Gives the RTT in a link's BDP. It is costly to find, so it is asked for only when needed.
type Rtt<'a> = &'a dyn Fn() -> Duration;

impl Network {
    /// Applies `KEY=VALUE` arguments to a link, all or none of them. Routes stay as they are.
    pub fn change_link(&mut self, link: usize, assignments: &[String]) -> Result<()> {
        self.apply_change(link, &spec::parse_assignments(assignments)?, &Files::default())
    }

    pub(super) fn apply_change(
        &mut self,
        link: usize,
        change: &Value,
        files: &Files,
    ) -> Result<()> {
        let mtu = self.links[link].mtu;
        let before = self.links[link].shapes.clone();
        let drafts = spec::decode_change(change, &before, mtu, files)?;
        // The new shapes are put in place for a moment, so that a queue in `bdp` is sized by the
        // new delay. The old ones are restored before any error is returned.
        self.links[link].shapes = drafts.each_ref().map(|draft| draft.shape.clone());
        let rtt = OnceCell::new();
        let settled = settle(&drafts, mtu, &|| *rtt.get_or_init(|| self.longest_rtts()[link]));
        self.links[link].shapes = before;
        self.links[link].shapes = settled?;
        Ok(())
    }
}

/// The shapes of a link's two directions, with the sizes of their queues and AQMs worked out.
pub fn settle(drafts: &[Draft; 2], mtu: u32, rtt: Rtt<'_>) -> Result<[Shape; 2]> {
    let settle_direction = |draft: &Draft| -> Result<Shape> {
        let shape = draft.shape.clone();
        let Some(rate) = shape.drain_rate() else {
            // Nothing limits the rate. Frames may still wait for a grant or a slot, and then the
            // queue has no limit.
            let queue = if shape.has_queue() { packets(u64::MAX) } else { QueueLimit::default() };
            let ack_thinning = shape.ack_thinning && shape.has_queue();
            return Ok(Shape { queue, aqm: Aqm::Droptail, ecn: false, ack_thinning, ..shape });
        };
        let scale = Scale { rate, frame_bytes: (mtu + ETHERNET_HEADER).into(), rtt };
        scale.settle(shape, draft).map_err(|error| draft.origin.blame(error))
    };
    Ok([settle_direction(&drafts[0])?, settle_direction(&drafts[1])?])
}

/// What turns the units of a queue into each other.
struct Scale<'a> {
    rate: Rate,
    /// The bytes in a full frame.
    frame_bytes: u64,
    rtt: Rtt<'a>,
}

impl Scale<'_> {
    fn settle(&self, mut shape: Shape, draft: &Draft) -> Result<Shape> {
        shape.queue = match &draft.queue {
            None => shape.queue,
            Some(Queue::Default) => packets(self.bdp_packets(1.0).max(DEFAULT_PACKETS)),
            Some(Queue::Written(size, origin)) => {
                self.limit(*size, shape.delay).map_err(|error| origin.blame(error))?
            }
        };
        let queued = match shape.queue {
            QueueLimit::Packets(packets) => u64::from(packets) * self.frame_bytes,
            QueueLimit::Bytes(bytes) => bytes,
        };
        self.check_buffered(queued, shape.longest_delay())?;
        if let Some(aqm) = &draft.aqm {
            shape.aqm = self.aqm(aqm, queued)?;
        }
        if let Aqm::Step(threshold) = shape.aqm {
            let size = match threshold {
                Threshold::Backlog(QueueLimit::Packets(packets)) => QueueSize::Packets(packets),
                Threshold::Backlog(QueueLimit::Bytes(bytes)) => QueueSize::Bytes(Size(bytes)),
                Threshold::Wait(time) => QueueSize::Time(time),
            };
            if self.bytes(size) >= queued {
                let queued = Size(queued);
                return Err(Error::input(format!(
                    "step has a `threshold` of {size}, which a queue of {queued} never exceeds"
                ))
                .help("raise `queue`, or lower the threshold"));
            }
        }
        if let Aqm::Red { min, max, .. } = shape.aqm
            && (min >= max || max > queued)
        {
            let [min, max, queued] = [min, max, queued].map(Size);
            return Err(Error::input(format!(
                "red has a `min` of {min}, a `max` of {max} and a queue of {queued}"
            ))
            .help("set `aqm` so that they rise in that order"));
        }
        Ok(shape)
    }

    fn bdp_packets(&self, factor: f64) -> u64 {
        (factor * self.rate.bytes_in((self.rtt)()) as f64 / self.frame_bytes as f64).round() as u64
    }

    fn bytes(&self, size: QueueSize) -> u64 {
        match size {
            QueueSize::Packets(packets) => u64::from(packets) * self.frame_bytes,
            QueueSize::Bytes(Size(bytes)) => bytes,
            QueueSize::Time(time) => self.rate.bytes_in(time),
            QueueSize::Bdp(factor) => {
                self.bdp_packets(factor).max(1).saturating_mul(self.frame_bytes)
            }
        }
    }

    fn limit(&self, size: QueueSize, delay: Duration) -> Result<QueueLimit> {
        let bytes = self.bytes(size);
        self.check_buffered(bytes, delay)?;
        match size {
            QueueSize::Bdp(_) if (self.rtt)().is_zero() => {
                Err(Error::input("the BDP is zero, as no path over this link has a delay")
                    .help("add a `delay`, or give the queue in packets"))
            }
            QueueSize::Packets(_) | QueueSize::Bdp(_) => Ok(packets(bytes / self.frame_bytes)),
            _ if bytes < self.frame_bytes => Err(Error::input(format!(
                "a queue of {bytes} bytes cannot hold a frame of {}",
                self.frame_bytes
            ))
            .help("make it larger, or write `1p`")),
            _ => Ok(QueueLimit::Bytes(bytes)),
        }
    }

    /// Refuses a link that would hold too many bytes, in its queue and in flight together.
    fn check_buffered(&self, queued: u64, delay: Duration) -> Result<()> {
        let buffered = Size(queued.saturating_add(self.rate.bytes_in(delay)));
        let limit = limits::BUFFERED;
        if buffered <= limit {
            return Ok(());
        }
        Err(Error::input(format!("this link would hold {buffered:.1}, over the limit of {limit}"))
            .help("lower its queue, rate or delay"))
    }

    /// Works out an AQM's thresholds, for a queue that holds `queued` bytes.
    fn aqm(&self, aqm: &Unsized, queued: u64) -> Result<Aqm> {
        Ok(match *aqm {
            // The default thresholds are those that tc-red(8) advises.
            Unsized::Red { min, max, probability, weight_log } => {
                let max = max.map_or(queued / 4, |size| self.bytes(size));
                let min = min.map_or(max / 3, |size| self.bytes(size));
                Aqm::Red { min, max, probability, weight_log }
            }
            Unsized::Step(QueueSize::Time(time)) => Aqm::Step(Threshold::Wait(time)),
            Unsized::Step(QueueSize::Bytes(Size(bytes))) => {
                Aqm::Step(Threshold::Backlog(QueueLimit::Bytes(bytes)))
            }
            Unsized::Step(size) => Aqm::Step(Threshold::Backlog(self.limit(size, Duration::ZERO)?)),
        })
    }
}

fn packets(count: u64) -> QueueLimit {
    QueueLimit::Packets(u32::try_from(count).unwrap_or(u32::MAX))
}
