//! The queue before the transmitter, and the disciplines that manage it.
//!
//! [`Queue`] is what the model uses. It leaves each decision to a [`Discipline`]: drop-tail, which
//! is here, or an AQM, each of which has a file. A discipline keeps its frames in one or more
//! [`Fifo`]s, and counts them in the queue's one [`Ledger`].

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

/// A frame in the queue.
#[derive(Debug)]
struct Waiting {
    since: Moment,
    /// A hash of the frame's flow. Only ACK thinning needs it, so it is zero without that.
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
    /// The mean time that the link takes to send a frame of `full_frame_bytes`.
    full_frame_time: Span,
    dice: Dice,
}

impl Ledger {
    /// Whether the queue would be over its limit with these packets and bytes added.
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

    /// Gives the frame an ECN mark if both it and the link use ECN. If this returns false, the
    /// caller must drop the frame.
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

    /// Thins ACKs: swaps `frame` with the last waiting frame of its flow, if that is an ACK which
    /// `frame` supersedes. Returns whether it did, in which case `frame` is now the needless ACK.
    ///
    /// The ACKs of a flow thus keep their order, and none waits longer for being replaced.
    fn thin(&mut self, flow: u64, frame: &mut Frame, ledger: &mut Ledger) -> bool {
        let Some(new) = frame.tcp().filter(ack::is_pure) else { return false };
        let last = self.packets.iter_mut().rfind(|packet| packet.flow == flow);
        let Some(old) = last else { return false };
        if !old.frame.tcp().is_some_and(|old| ack::supersedes(&new, &old)) {
            return false;
        }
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
    /// The FIFO in which this frame is to wait.
    fn fifo(&mut self, frame: &Frame) -> &mut Fifo;

    /// Decides whether an arriving frame may enter. This may mark the frame.
    fn admits(&mut self, _now: Moment, frame: &mut Frame, ledger: &mut Ledger) -> bool {
        ledger.has_room(frame)
    }

    /// Drops waiting frames to get back within the limit. It is called after each frame has
    /// entered.
    fn trim(&mut self, _ledger: &mut Ledger) {}

    fn dequeue(&mut self, now: Moment, ledger: &mut Ledger) -> Option<Frame>;

    /// Hands over all waiting frames, for the discipline that replaces this one.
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
    thins_acks: bool,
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
        Self {
            aqm: Aqm::Droptail,
            thins_acks: false,
            discipline: Box::new(Fifo::default()),
            ledger,
        }
    }

    /// Takes on a shape's limit and AQM. Packets that wait are kept, even beyond a new limit.
    pub fn configure(&mut self, shape: &Shape, transmitter: &Transmitter, now: Moment) {
        let ledger = &mut self.ledger;
        ledger.limit = shape.queue;
        ledger.ecn = shape.ecn;
        self.thins_acks = shape.ack_thinning;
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
        // The waiting frames move to the new discipline in order of arrival, and are counted anew.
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

    /// Offers the queue a frame. Returns false if the frame was dropped, or replaced an older ACK.
    pub fn enqueue(&mut self, now: Moment, mut frame: Frame) -> bool {
        let flow = if self.thins_acks { frame.flow_hash(0) } else { 0 };
        if self.thins_acks && self.discipline.fifo(&frame).thin(flow, &mut frame, &mut self.ledger)
        {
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
