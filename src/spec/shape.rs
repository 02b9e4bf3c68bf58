//! What one direction of a link does to packets, with every relative size worked out.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::{SharedList, Steps, Trace};
use crate::units::{Probability, Rate};

/// The settings of one direction of a link. A packet meets the policer, the queue, the grant, the
/// slots, the rate and then the delay.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Shape {
    pub down: bool,
    /// Without a capacity, a grant or slots there is no queue.
    pub capacity: Option<Capacity>,
    pub queue: QueueLimit,
    pub aqm: Aqm,
    /// Whether the AQM marks capable packets in place of dropping them.
    pub ecn: bool,
    pub delay: Duration,
    /// The delay varies uniformly by this much each way, and packets keep their order.
    pub jitter: Duration,
    pub loss: Loss,
    /// The chance that a packet skips the delay, and so overtakes those in flight.
    pub reorder: Probability,
    pub duplicate: Probability,
    /// The chance that one bit of a packet is flipped.
    pub corrupt: Probability,
    pub drops: Vec<ScriptedDrop>,
    // The fields from here on are serialised only if they are set, so that a plain link keeps its
    // checksum.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub policer: Option<Policer>,
    /// Whether the link is down in both directions, with no carrier on its interfaces.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub unplugged: bool,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub slots: Option<Slots>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub grant: Option<Grant>,
    /// Whether a newer pure ACK replaces one that waits in the queue.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub ack_thinning: bool,
    /// A delay that varies, in nanoseconds. `delay` is then the least of its values.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub delay_trace: Option<Steps>,
}

impl Shape {
    pub fn has_queue(&self) -> bool {
        self.capacity.is_some() || self.slots.is_some() || self.grant.is_some()
    }

    /// The mean rate at which the queue can drain, if anything limits it.
    pub fn drain_rate(&self) -> Option<Rate> {
        let of_slots = self.slots.and_then(|slots| slots.rate());
        self.capacity.as_ref().map(Capacity::rate).into_iter().chain(of_slots).min()
    }

    /// The highest rate that passes in the long run: the lower of the drain rate and the policer's.
    pub fn rate(&self) -> Option<Rate> {
        self.drain_rate().into_iter().chain(self.policer.map(|policer| policer.rate)).min()
    }

    /// The longest that a frame takes if it finds the queue empty, apart from its sending.
    pub fn longest_delay(&self) -> Duration {
        let traced = self.delay_trace.as_ref().map(|trace| Duration::from_nanos(trace.most));
        let slot = self.slots.map_or(Duration::ZERO, |slots| slots.max);
        let grant = self.grant.map_or(Duration::ZERO, |grant| grant.delay);
        grant + slot + traced.unwrap_or(self.delay) + self.jitter
    }

    /// Whether the queue marks packets with ECN.
    pub fn marks(&self) -> bool {
        self.ecn || self.aqm.always_marks()
    }
}

/// A token bucket with no queue.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Policer {
    pub rate: Rate,
    /// The size of the bucket in bytes, which is at least a full frame.
    pub burst: u64,
}

/// Capacity on demand. Up to `rate`, frames leave without asking. A frame beyond that rate leaves
/// once it has waited for `delay`.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Grant {
    pub rate: Rate,
    /// The wait for a grant, which is above zero.
    pub delay: Duration,
}

/// Frames leave the queue only in slots, which come after random gaps from `min` to `max`.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Slots {
    pub min: Duration,
    /// The longest gap, which is above zero.
    pub max: Duration,
    /// A slot ends with the frame that reaches this number of packets, or that of `bytes`.
    pub packets: Option<u32>,
    pub bytes: Option<u64>,
    /// The bytes in a full frame on this link.
    pub frame_bytes: u32,
}

impl Slots {
    /// The mean rate if every slot is filled with full frames. It is `None` if slots have no limit.
    pub fn rate(&self) -> Option<Rate> {
        let frame = u64::from(self.frame_bytes);
        let by_bytes = self.bytes.map(|bytes| bytes.div_ceil(frame));
        let frames = self.packets.map(u64::from).into_iter().chain(by_bytes).min()?;
        let gap = (self.min + self.max).as_secs_f64() / 2.0;
        Some(Rate(((frames as f64 * frame as f64 * 8.0 / gap).round() as u64).max(1)))
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Capacity {
    Rate(Rate),
    Trace(Trace),
}

impl Capacity {
    /// The rate, or the mean of a trace.
    pub fn rate(&self) -> Rate {
        match self {
            Self::Rate(rate) => *rate,
            Self::Trace(trace) => trace.mean(),
        }
    }
}

/// How much may wait for the link. Packets in flight do not count.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum QueueLimit {
    Packets(u32),
    /// A limit in bytes of Ethernet frames.
    Bytes(u64),
}

impl Default for QueueLimit {
    fn default() -> Self {
        Self::Packets(20)
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub enum Aqm {
    #[default]
    Droptail,
    /// RFC 8289. It also marks each packet that has waited longer than `ce_threshold`.
    Codel {
        target: Duration,
        interval: Duration,
        #[serde(default, skip_serializing_if = "Option::is_none")]
        ce_threshold: Option<Duration>,
    },
    /// RFC 8290. `quantum` is in bytes.
    FqCodel {
        target: Duration,
        interval: Duration,
        flows: u32,
        quantum: u32,
        #[serde(default, skip_serializing_if = "Option::is_none")]
        ce_threshold: Option<Duration>,
    },
    /// RFC 8033. `alpha` and `beta` are in sixteenths of a hertz, as tc takes them.
    Pie {
        target: Duration,
        update: Duration,
        alpha: u32,
        beta: u32,
    },
    /// Floyd and Jacobson (1993). The thresholds are in bytes, and the average has the weight
    /// 2^-`weight_log`.
    Red {
        min: u64,
        max: u64,
        probability: Probability,
        weight_log: u8,
    },
    /// Marks above a threshold, and drops only from a full queue.
    Step(Threshold),
    DualPi2(DualPi2),
}

impl Aqm {
    pub fn ce_threshold(&self) -> Option<Duration> {
        match *self {
            Self::Codel { ce_threshold, .. } | Self::FqCodel { ce_threshold, .. } => ce_threshold,
            _ => None,
        }
    }

    /// Whether it marks packets even on a link without `ecn`.
    pub fn always_marks(&self) -> bool {
        matches!(self, Self::Step(_) | Self::DualPi2(_)) || self.ce_threshold().is_some()
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum Threshold {
    /// A threshold on what an arriving packet finds in the queue.
    Backlog(QueueLimit),
    /// A threshold on the time for which a leaving packet has waited.
    Wait(Duration),
}

/// The coupled queues of RFC 9332.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct DualPi2 {
    pub target: Duration,
    pub update: Duration,
    /// The weight of the delay, in hertz.
    pub alpha: f64,
    /// The weight of the delay's trend, in hertz.
    pub beta: f64,
    pub coupling: f64,
    /// The wait above which every L4S packet is marked.
    pub threshold: Duration,
    /// The share of the link that the classic queue gets while both are busy.
    pub classic_share: Probability,
    /// Whether ECT(0) counts as L4S too.
    pub any_ect: bool,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub enum Loss {
    #[default]
    None,
    Random(Probability),
    /// Two states, with the chances per packet of changing state and of a loss in each.
    GilbertElliott {
        to_bad: Probability,
        to_good: Probability,
        loss_bad: Probability,
        loss_good: Probability,
    },
}

impl Loss {
    /// The share of packets that is lost in the long run.
    pub fn mean(&self) -> Probability {
        match *self {
            Self::None => Probability(0.0),
            Self::Random(chance) => chance,
            // The model begins in the good state, and never leaves it.
            Self::GilbertElliott { to_bad: Probability(0.0), loss_good, .. } => loss_good,
            Self::GilbertElliott { to_bad, to_good, loss_bad, loss_good } => {
                let bad_share = to_bad.0 / (to_bad.0 + to_good.0);
                Probability(bad_share * loss_bad.0 + (1.0 - bad_share) * loss_good.0)
            }
        }
    }
}

/// Drops the packets of one kind that have these ordinals, which are sorted and count from 1.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct ScriptedDrop {
    pub packet: PacketKind,
    pub nth: SharedList<u64>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum PacketKind {
    Syn,
    SynAck,
    /// A TCP segment with payload.
    Data,
    /// A TCP segment with no payload, SYN, FIN or RST.
    Ack,
    Fin,
    Any,
}

impl PacketKind {
    pub const ALL: [Self; 6] =
        [Self::Syn, Self::SynAck, Self::Data, Self::Ack, Self::Fin, Self::Any];

    /// The kind's name, as files spell it.
    pub const fn name(self) -> &'static str {
        match self {
            Self::Syn => "syn",
            Self::SynAck => "syn-ack",
            Self::Data => "data",
            Self::Ack => "ack",
            Self::Fin => "fin",
            Self::Any => "any",
        }
    }
}
