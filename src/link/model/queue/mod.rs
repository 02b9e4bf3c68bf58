//! The queue before the transmitter, and the disciplines that manage it.

mod codel;
mod dualpi2;
mod fq_codel;
mod pie;
mod red;
mod step;

use std::collections::VecDeque;
use std::fmt::Debug;

use super::ack;
use super::dice::Dice;
use super::frame::Frame;
use super::transmitter::Transmitter;
use crate::plan::{Aqm, QueueLimit, Shape};
use crate::units::{Moment, Span};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct QueueStats {
    /// The packets that are waiting now. The packet that is being sent does not count.
    pub packets: u64,
    pub bytes: u64,
    /// The most packets that have waited at once. This field and those below count from the start
    /// of the run.
    pub peak_packets: u64,
    /// The packets dropped by overflow, the AQM or the policer. Configured loss does not count.
    pub drops: u64,
    pub marks: u64,
    /// ACKs that a newer one replaced.
    pub thinned: u64,
    pub work: Work,
}

/// What one direction of a link has done since the start of the run.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Work {
    /// The bytes of the frames that it has sent.
    pub bytes: u64,
    /// The time for which it had no capacity to spare.
    pub busy: Span,
    /// The time for which its policer had no tokens to spare.
    pub policed: Span,
}

#[derive(Debug)]
struct Waiting {
    since: Moment,
    /// A hash of its flow if ACKs are thinned, or else zero.
    flow: u64,
    frame: Frame,
}

/// What every discipline shares: the limit, the counts and the dice.
#[derive(Debug)]
struct Ledger {
    stats: QueueStats,
    limit: QueueLimit,
    ecn: bool,
    full_frame_bytes: u64,
    full_frame_time: Span,
    dice: Dice,
}

impl Ledger {
    fn exceeds(&self, more_packets: u64, more_bytes: u64) -> bool {
        match self.limit {
            QueueLimit::Packets(limit) => self.stats.packets + more_packets > limit.into(),
            // However small the limit, one packet must be able to pass.
            QueueLimit::Bytes(limit) => {
                self.stats.bytes + more_bytes > limit && self.stats.packets + more_packets > 1
            }
        }
    }

    fn has_room(&self, frame: &Frame) -> bool {
        !self.exceeds(1, frame.len() as u64)
    }

    /// Marks the frame if both it and the link use ECN. If not, the caller must drop it.
    fn mark(&mut self, frame: &mut Frame) -> bool {
        self.ecn && self.mark_capable(frame)
    }

    /// Marks the frame if it uses ECN, whatever the link's `ecn`.
    fn mark_capable(&mut self, frame: &mut Frame) -> bool {
        let marked = frame.mark();
        self.stats.marks += u64::from(marked);
        marked
    }
}

/// Packets in order of arrival, counted in a [`Ledger`].
#[derive(Debug, Default)]
struct Fifo {
    packets: VecDeque<Waiting>,
    bytes: u64,
}

impl Fifo {
    fn push(&mut self, packet: Waiting, ledger: &mut Ledger) {
        let bytes = packet.frame.len() as u64;
        self.bytes += bytes;
        ledger.stats.bytes += bytes;
        ledger.stats.packets += 1;
        self.packets.push_back(packet);
    }

    fn pop(&mut self, ledger: &mut Ledger) -> Option<Waiting> {
        let packet = self.packets.pop_front()?;
        let bytes = packet.frame.len() as u64;
        self.bytes -= bytes;
        ledger.stats.bytes -= bytes;
        ledger.stats.packets -= 1;
        Some(packet)
    }

    /// Swaps `frame` with the last of its flow that waits, if that is an ACK which it supersedes.
    /// So the ACKs of a flow keep their order, and none waits longer for being replaced.
    fn thin(&mut self, flow: u64, frame: &mut Frame, ledger: &mut Ledger) -> bool {
        let Some(new) = frame.tcp().filter(ack::is_pure) else { return false };
        let last = self.packets.iter_mut().rfind(|packet| packet.flow == flow);
        let is_needless =
            |old: &&mut Waiting| old.frame.tcp().is_some_and(|old| ack::supersedes(&new, &old));
        let Some(old) = last.filter(is_needless) else { return false };
        std::mem::swap(&mut old.frame, frame);
        for bytes in [&mut self.bytes, &mut ledger.stats.bytes] {
            *bytes = *bytes + old.frame.len() as u64 - frame.len() as u64;
        }
        ledger.stats.thinned += 1;
        true
    }
}

/// A way of managing a queue.
trait Discipline: Debug + Send {
    /// Where this frame waits.
    fn fifo(&mut self, frame: &Frame) -> &mut Fifo;

    /// Whether an arriving frame may enter. It may be marked.
    fn admits(&mut self, _now: Moment, frame: &mut Frame, ledger: &mut Ledger) -> bool {
        ledger.has_room(frame)
    }

    /// Called once a frame has entered.
    fn trim(&mut self, _ledger: &mut Ledger) {}

    fn dequeue(&mut self, now: Moment, ledger: &mut Ledger) -> Option<Frame>;

    /// Gives up all that waits, to another discipline.
    fn into_waiting(self: Box<Self>) -> Vec<Waiting>;
}

/// Drop-tail.
impl Discipline for Fifo {
    fn fifo(&mut self, _: &Frame) -> &mut Fifo {
        self
    }

    fn dequeue(&mut self, _: Moment, ledger: &mut Ledger) -> Option<Frame> {
        self.pop(ledger).map(|packet| packet.frame)
    }

    fn into_waiting(self: Box<Self>) -> Vec<Waiting> {
        self.packets.into()
    }
}

#[derive(Debug)]
pub struct Queue {
    aqm: Aqm,
    thins: bool,
    discipline: Box<dyn Discipline>,
    ledger: Ledger,
}

impl Queue {
    pub fn new(full_frame_bytes: u64, seed: u64) -> Self {
        let ledger = Ledger {
            stats: QueueStats::default(),
            limit: QueueLimit::default(),
            ecn: false,
            full_frame_bytes,
            full_frame_time: Span::ZERO,
            dice: Dice::new(seed),
        };
        Self { aqm: Aqm::Droptail, thins: false, discipline: Box::new(Fifo::default()), ledger }
    }

    /// Takes on a shape's limit and AQM. Packets that wait are kept, even beyond a new limit.
    pub fn configure(&mut self, shape: &Shape, transmitter: &Transmitter, now: Moment) {
        let ledger = &mut self.ledger;
        ledger.limit = shape.queue;
        ledger.ecn = shape.ecn;
        self.thins = shape.ack_thinning;
        ledger.full_frame_time = transmitter.mean_time(ledger.full_frame_bytes);
        let old_aqm = std::mem::replace(&mut self.aqm, shape.aqm);
        if old_aqm == shape.aqm {
            return;
        }
        let discipline: Box<dyn Discipline> = match shape.aqm {
            Aqm::Droptail => Box::new(Fifo::default()),
            Aqm::Codel { target, interval, ce_threshold } => {
                Box::new(codel::Codel::new(codel::Times::new(target, interval, ce_threshold)))
            }
            Aqm::FqCodel { target, interval, flows, quantum, ce_threshold } => {
                let times = codel::Times::new(target, interval, ce_threshold);
                Box::new(fq_codel::FqCodel::new(times, flows, quantum, ledger.dice.draw()))
            }
            Aqm::Step(threshold) => Box::new(step::Step::new(threshold)),
            Aqm::DualPi2(settings) => Box::new(dualpi2::DualQueue::new(settings, now)),
            Aqm::Pie { target, update, alpha, beta } => {
                Box::new(pie::Pie::new(target.into(), update.into(), alpha, beta, now))
            }
            Aqm::Red { min, max, probability, weight_log } => {
                Box::new(red::Red::new(min..max, probability, weight_log))
            }
        };
        let mut waiting = std::mem::replace(&mut self.discipline, discipline).into_waiting();
        waiting.sort_by_key(|packet| packet.since);
        ledger.stats.packets = 0;
        ledger.stats.bytes = 0;
        for packet in waiting {
            self.discipline.fifo(&packet.frame).push(packet, ledger);
        }
    }

    pub fn restart(&mut self, seed: u64) {
        let QueueStats { packets, bytes, .. } = self.ledger.stats;
        self.ledger.stats = QueueStats { packets, bytes, ..QueueStats::default() };
        self.ledger.dice = Dice::new(seed);
    }

    pub fn stats(&self) -> QueueStats {
        self.ledger.stats
    }

    pub fn is_empty(&self) -> bool {
        self.ledger.stats.packets == 0
    }

    /// Offers the queue a frame, and returns whether it took a new place in the queue.
    pub fn enqueue(&mut self, now: Moment, mut frame: Frame) -> bool {
        let flow = if self.thins { frame.flow_hash(0) } else { 0 };
        if self.thins && self.discipline.fifo(&frame).thin(flow, &mut frame, &mut self.ledger) {
            return false;
        }
        if !self.discipline.admits(now, &mut frame, &mut self.ledger) {
            self.note_drop();
            return false;
        }
        self.discipline.fifo(&frame).push(Waiting { since: now, flow, frame }, &mut self.ledger);
        self.discipline.trim(&mut self.ledger);
        true
    }

    pub fn note_drop(&mut self) {
        self.ledger.stats.drops += 1;
    }

    /// Counts the backlog towards the peak. A packet that is sent on arrival never waited.
    pub fn note_peak(&mut self) {
        let stats = &mut self.ledger.stats;
        stats.peak_packets = stats.peak_packets.max(stats.packets);
    }

    /// The next frame to send. It is `None` only if the queue is now empty.
    pub fn dequeue(&mut self, now: Moment) -> Option<Frame> {
        self.discipline.dequeue(now, &mut self.ledger)
    }
}
