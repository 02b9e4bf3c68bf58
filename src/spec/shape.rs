//! What one direction of a link does to packets, with every relative size worked out.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::SharedList;
use crate::units::{Probability, Rate};

/// A packet meets the queue, then the rate, then the delay.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Shape {
    pub down: bool,
    /// Without a capacity there is no queue.
    pub capacity: Option<Capacity>,
    pub queue: QueueLimit,
    pub aqm: Aqm,
    /// The AQM marks capable packets in place of dropping them.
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
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Capacity {
    Rate(Rate),
    /// A Mahimahi trace: non-decreasing milliseconds, each of which lets 1500 IP bytes through.
    /// It loops with its last value, which is above zero, as the period.
    Trace(SharedList<u32>),
}

impl Capacity {
    /// The bytes that each line of a trace lets through.
    const TRACE_PACKET: u64 = 1500;

    /// The rate, or the mean of a trace, which counts IP bytes.
    pub fn rate(&self) -> Rate {
        match self {
            Self::Rate(rate) => *rate,
            Self::Trace(times) => {
                let period_ms = times.last().map_or(1, |&last| u64::from(last.max(1)));
                Rate((times.len() as u64 * Self::TRACE_PACKET * 8 * 1000 / period_ms).max(1))
            }
        }
    }
}

/// How much may wait for the link. Packets in flight do not count.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum QueueLimit {
    Packets(u32),
    /// Ethernet frame bytes.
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
    /// RFC 8289.
    Codel { target: Duration, interval: Duration },
    /// RFC 8290. `quantum` is in bytes.
    FqCodel { target: Duration, interval: Duration, flows: u32, quantum: u32 },
    /// RFC 8033. `alpha` and `beta` are in sixteenths of a hertz, as tc takes them.
    Pie { target: Duration, update: Duration, alpha: u32, beta: u32 },
    /// Floyd and Jacobson (1993). The thresholds are in bytes, and the average has the weight
    /// 2^-`weight_log`.
    Red { min: u64, max: u64, probability: Probability, weight_log: u8 },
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
