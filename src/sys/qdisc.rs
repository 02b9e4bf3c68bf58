//! Netlink messages for qdiscs and filters, laid out as in `linux/pkt_sched.h` and `pkt_cls.h`.
//! rtnetlink has builders for none of the shapers.
//!
//! A [`Qdisc`] is a kind with its encoded options, and [`Qdisc::at`] makes the request that
//! installs it. The constants in each function are the kernel's numbers for that qdisc's
//! attributes, without their prefix, such as `TCA_TBF_`.

use std::time::Duration;

use rtnetlink::packet_core::DefaultNla;
use rtnetlink::packet_route::RouteNetlinkMessage as Message;
use rtnetlink::packet_route::tc::{TcAttribute, TcMessage};

use crate::units::{Probability, Span};

/// The parent of the qdisc through which an interface sends.
pub const ROOT: u32 = 0xffff_ffff;
const INGRESS_PARENT: u32 = 0xffff_fff1;
const INGRESS_HANDLE: u32 = 0xffff_0000;
const TCA_OPTIONS: u16 = 2;

/// A kind of qdisc or filter with its settings.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Qdisc {
    pub kind: &'static str,
    options: Vec<u8>,
}

/// A C structure of 32-bit fields.
fn words(values: &[u32]) -> Vec<u8> {
    values.iter().flat_map(|value| value.to_ne_bytes()).collect()
}

/// A netlink attribute: its length, its kind and its value, padded to four bytes.
fn attribute(kind: u16, value: &[u8]) -> Vec<u8> {
    let length = 4 + value.len();
    let mut bytes = [&(length as u16).to_ne_bytes(), &kind.to_ne_bytes(), value].concat();
    bytes.resize(length.next_multiple_of(4), 0);
    bytes
}

/// A 32-bit attribute for each pair of a kind and a value.
fn u32_attributes(values: &[(u16, u32)]) -> Vec<u8> {
    values.iter().flat_map(|&(kind, value)| attribute(kind, &value.to_ne_bytes())).collect()
}

fn saturate(value: impl TryInto<u32>) -> u32 {
    value.try_into().unwrap_or(u32::MAX)
}

fn micros(span: Duration) -> u32 {
    saturate(span.as_micros())
}

/// A probability as the kernel takes it, with `u32::MAX` for 1.
fn fraction(chance: Probability) -> u32 {
    (chance.0 * f64::from(u32::MAX)).round() as u32
}

#[derive(Default)]
pub struct Netem {
    pub limit_packets: u32,
    pub delay: Duration,
    pub jitter: Duration,
    /// The rate at which netem sends. With any rate, it keeps packets in order.
    pub bytes_per_second: u64,
    pub loss: Probability,
    /// The chances of turning bad, of turning good, of a loss when bad and of one when good.
    pub gilbert_elliott: Option<[Probability; 4]>,
    pub reorder: Probability,
    pub duplicate: Probability,
    pub corrupt: Probability,
    /// The seed of netem's randomness. Kernels before 6.6 ignore it.
    pub seed: u64,
}

/// The settings that the AQMs share.
#[derive(Clone, Copy)]
pub struct Managed {
    /// The size of the queue: in bytes for RED, and in packets for the others.
    pub limit: u32,
    pub ecn: bool,
}

pub struct Red {
    pub min_bytes: u32,
    pub max_bytes: u32,
    pub probability: Probability,
    pub weight_log: u8,
    /// How long a typical packet takes to send, by which the average decays on an idle link.
    pub packet_time: Duration,
}

/// The settings of `sch_dualpi2`, in the whole numbers that it takes.
#[derive(Clone, Copy, Debug)]
pub struct DualPi2 {
    pub target: Duration,
    pub update: Duration,
    pub threshold: Duration,
    /// The gains, in 256ths of a hertz.
    pub alpha: u32,
    pub beta: u32,
    pub coupling: u8,
    pub classic_percent: u8,
    pub any_ect: bool,
}

impl Qdisc {
    /// A qdisc with the kernel's default settings.
    pub fn bare(kind: &'static str) -> Self {
        Self { kind, options: Vec::new() }
    }

    /// `pfifo` or `bfifo`.
    pub fn fifo(kind: &'static str, limit: u32) -> Self {
        Self { kind, options: words(&[limit]) }
    }

    /// A token bucket filter. On a change, it passes `limit` on to a FIFO below it, in whichever
    /// unit that has.
    pub fn tbf(bytes_per_second: u64, burst_bytes: u32, limit: u32) -> Self {
        const PARMS: u16 = 1;
        const RATE64: u16 = 4;
        const BURST: u16 = 6;
        const ETHERNET: u32 = u32::from_ne_bytes([0, 1, 0, 0]);
        // A `struct tc_tbf_qopt`: three words for the rate, three for no peak rate, and then the
        // limit, the buffer and the MTU.
        let parameters = words(&[ETHERNET, 0, saturate(bytes_per_second), 0, 0, 0, limit, 0, 0]);
        let options = [
            attribute(PARMS, &parameters),
            attribute(RATE64, &bytes_per_second.to_ne_bytes()),
            u32_attributes(&[(BURST, burst_bytes)]),
        ];
        Self { kind: "tbf", options: options.concat() }
    }

    /// A netem qdisc. Every setting is sent, because a change keeps those that it leaves out.
    pub fn netem(netem: &Netem) -> Self {
        const REORDER: u16 = 3;
        const CORRUPT: u16 = 4;
        const LOSS: u16 = 5;
        const RATE: u16 = 6;
        const RATE64: u16 = 8;
        const LATENCY64: u16 = 10;
        const JITTER64: u16 = 11;
        const PRNG_SEED: u16 = 14;
        const LOSS_GE: u16 = 2;
        // netem reorders only if it has a gap, and a gap of 1 lets it choose any packet.
        let gap = u32::from(netem.reorder.0 > 0.0);
        let loss = fraction(netem.loss);
        let duplicate = fraction(netem.duplicate);
        let mut options = vec![
            // A `struct tc_netem_qopt`, whose latency and jitter the 64-bit attributes replace.
            words(&[0, netem.limit_packets, loss, gap, duplicate, 0]),
            attribute(REORDER, &words(&[fraction(netem.reorder), 0])),
            attribute(CORRUPT, &words(&[fraction(netem.corrupt), 0])),
            attribute(RATE, &words(&[saturate(netem.bytes_per_second), 0, 0, 0])),
            attribute(RATE64, &netem.bytes_per_second.to_ne_bytes()),
            attribute(LATENCY64, &Span::from(netem.delay).as_nanos().to_ne_bytes()),
            attribute(JITTER64, &Span::from(netem.jitter).as_nanos().to_ne_bytes()),
            attribute(PRNG_SEED, &netem.seed.to_ne_bytes()),
        ];
        if let Some(chances) = netem.gilbert_elliott {
            let [to_bad, to_good, loss_bad, loss_good] = chances.map(fraction);
            // The third field is the chance that a packet survives the bad state.
            let model = words(&[to_bad, to_good, u32::MAX - loss_bad, loss_good]);
            options.push(attribute(LOSS, &attribute(LOSS_GE, &model)));
        }
        Self { kind: "netem", options: options.concat() }
    }

    pub fn codel(queue: Managed, target: Duration, interval: Duration) -> Self {
        const TARGET: u16 = 1;
        const LIMIT: u16 = 2;
        const INTERVAL: u16 = 3;
        const ECN: u16 = 4;
        let options = u32_attributes(&[
            (TARGET, micros(target)),
            (LIMIT, queue.limit),
            (INTERVAL, micros(interval)),
            (ECN, queue.ecn.into()),
        ]);
        Self { kind: "codel", options }
    }

    /// Turns a codel into an fq_codel, whose first attributes are the same. The kernel takes
    /// `flows` only when it makes the qdisc.
    pub fn per_flow(self, flows: Option<u32>, quantum: u32) -> Self {
        const FLOWS: u16 = 5;
        const QUANTUM: u16 = 6;
        const MEMORY_LIMIT: u16 = 9;
        let mut values = vec![(QUANTUM, quantum), (MEMORY_LIMIT, i32::MAX as u32)];
        if let Some(flows) = flows {
            values.push((FLOWS, flows));
        }
        Self { kind: "fq_codel", options: [self.options, u32_attributes(&values)].concat() }
    }

    /// Gives a codel or an fq_codel its `ce_threshold`.
    pub fn marking(self, threshold: Option<Duration>) -> Self {
        /// The microseconds that become `CODEL_DISABLED_THRESHOLD`.
        const NEVER: u32 = 2_199_023_255;
        const CODEL_CE_THRESHOLD: u16 = 5;
        const FQ_CODEL_CE_THRESHOLD: u16 = 7;
        let kind = if self.kind == "codel" { CODEL_CE_THRESHOLD } else { FQ_CODEL_CE_THRESHOLD };
        let option = u32_attributes(&[(kind, threshold.map_or(NEVER, micros))]);
        Self { options: [self.options, option].concat(), ..self }
    }

    pub fn pie(queue: Managed, target: Duration, update: Duration, alpha: u32, beta: u32) -> Self {
        const TARGET: u16 = 1;
        const LIMIT: u16 = 2;
        const TUPDATE: u16 = 3;
        const ALPHA: u16 = 4;
        const BETA: u16 = 5;
        const ECN: u16 = 6;
        let options = u32_attributes(&[
            (TARGET, micros(target)),
            (LIMIT, queue.limit),
            (TUPDATE, micros(update)),
            (ALPHA, alpha),
            (BETA, beta),
            (ECN, queue.ecn.into()),
        ]);
        Self { kind: "pie", options }
    }

    pub fn dualpi2(limit_packets: u32, dual: &DualPi2) -> Self {
        const LIMIT: u16 = 1;
        const MEMORY_LIMIT: u16 = 2;
        const TARGET: u16 = 3;
        const TUPDATE: u16 = 4;
        const ALPHA: u16 = 5;
        const BETA: u16 = 6;
        const STEP_THRESH_US: u16 = 8;
        const COUPLING: u16 = 10;
        const C_PROTECTION: u16 = 13;
        const ECN_MASK: u16 = 14;
        const L4S_ECT: u8 = 1;
        const ANY_ECT: u8 = 3;
        let whole_words = u32_attributes(&[
            (LIMIT, limit_packets),
            (MEMORY_LIMIT, u32::MAX),
            (TARGET, micros(dual.target)),
            (TUPDATE, micros(dual.update)),
            (ALPHA, dual.alpha),
            (BETA, dual.beta),
            (STEP_THRESH_US, micros(dual.threshold)),
        ]);
        let options = [
            whole_words,
            attribute(COUPLING, &[dual.coupling]),
            attribute(C_PROTECTION, &[dual.classic_percent]),
            attribute(ECN_MASK, &[if dual.any_ect { ANY_ECT } else { L4S_ECT }]),
        ];
        Self { kind: "dualpi2", options: options.concat() }
    }

    pub fn red(queue: Managed, red: &Red) -> Self {
        const PARMS: u16 = 1;
        const STAB: u16 = 2;
        const MAX_P: u16 = 3;
        const ECN_AND_HARDDROP: u8 = 1 | 2;
        const MAX_SHIFT: f64 = 31.0;
        // The kernel divides a link's idle time into cells of 2^cell_log microseconds, and looks up
        // in a table how often to halve the average after that many cells. Within the first cell
        // the average decays linearly instead, which is right if a cell is the decay's time
        // constant.
        let decay_per_packet = -(-0.5f64.powi(red.weight_log.into())).ln_1p();
        let time_constant_micros = red.packet_time.as_secs_f64() * 1e6 / decay_per_packet;
        let cell_log = time_constant_micros.log2().round().clamp(0.0, MAX_SHIFT);
        let halvings_per_cell = cell_log.exp2() / time_constant_micros / std::f64::consts::LN_2;
        let table: Vec<u8> = (0..256)
            .map(|cell| (f64::from(cell) * halvings_per_cell).round().min(MAX_SHIFT) as u8)
            .collect();
        let flags = if queue.ecn { ECN_AND_HARDDROP } else { 0 };
        let logs = u32::from_ne_bytes([red.weight_log, 0, cell_log as u8, flags]);
        let options = [
            attribute(PARMS, &words(&[queue.limit, red.min_bytes, red.max_bytes, logs])),
            attribute(STAB, &table),
            u32_attributes(&[(MAX_P, fraction(red.probability).max(1))]),
        ];
        Self { kind: "red", options: options.concat() }
    }

    fn describe(&self, interface: u32, parent: u32, handle: u32) -> TcMessage {
        let mut message = addressed(interface, parent, handle);
        message.attributes.push(TcAttribute::Kind(self.kind.into()));
        if !self.options.is_empty() {
            // dualpi2 insists that its options are flagged as nested. The other qdiscs predate the
            // flag.
            let flag = if self.kind == "dualpi2" { libc::NLA_F_NESTED as u16 } else { 0 };
            let options = DefaultNla::new(TCA_OPTIONS | flag, self.options.clone());
            message.attributes.push(TcAttribute::Other(options));
        }
        message
    }

    /// The request that makes or changes this qdisc.
    pub fn at(&self, interface: u32, parent: u32, handle: u32) -> Message {
        Message::NewQueueDiscipline(self.describe(interface, parent, handle))
    }
}

pub(super) fn addressed(interface: u32, parent: u32, handle: u32) -> TcMessage {
    let mut message = TcMessage::default();
    message.header.index = interface as i32;
    message.header.parent = parent.into();
    message.header.handle = handle.into();
    message
}

/// The request for the qdisc that holds the filters of [`divert`].
pub fn ingress(interface: u32) -> Message {
    Qdisc::bare("ingress").at(interface, INGRESS_PARENT, INGRESS_HANDLE)
}

/// The `tcm_info` of a filter that has this priority and applies to every protocol.
fn all_protocols(priority: u16) -> u32 {
    u32::from(priority) << 16 | u32::from((libc::ETH_P_ALL as u16).to_be())
}

/// The request for a filter that sends out of `to` whatever arrives at `from`.
///
/// The filter sends a copy (mirror) and discards the original (stolen), in place of redirecting it.
/// The copy belongs to no socket, so a queue further on cannot hold the sender back.
pub fn divert(from: u32, priority: u16, to: u32) -> Message {
    const U32_SEL: u16 = 5;
    const U32_ACT: u16 = 7;
    const ACT_KIND: u16 = 1;
    const ACT_OPTIONS: u16 = 2;
    const MIRRED_PARMS: u16 = 2;
    const STOLEN: u32 = 4;
    const EGRESS_MIRROR: u32 = 2;
    /// A terminal selector with one key, whose empty mask matches anything.
    const MATCH_ALL: [u32; 8] = [u32::from_ne_bytes([1, 0, 1, 0]), 0, 0, 0, 0, 0, 0, 0];
    // A `struct tc_mirred`: the index, capabilities, verdict and two reference counts of any
    // action, and then what mirred does and to which interface.
    let mirred = attribute(MIRRED_PARMS, &words(&[0, 0, STOLEN, 0, 0, EGRESS_MIRROR, to]));
    let action = [attribute(ACT_KIND, b"mirred\0"), attribute(ACT_OPTIONS, &mirred)].concat();
    let options =
        [attribute(U32_SEL, &words(&MATCH_ALL)), attribute(U32_ACT, &attribute(1, &action))];
    let mut message =
        Qdisc { kind: "u32", options: options.concat() }.describe(from, INGRESS_HANDLE, 0);
    message.header.info = all_protocols(priority);
    Message::NewTrafficFilter(message)
}

/// The request that removes the filter of [`divert`].
pub fn stop_diverting(from: u32, priority: u16) -> Message {
    let mut message = addressed(from, INGRESS_HANDLE, 0);
    message.header.info = all_protocols(priority);
    Message::DelTrafficFilter(message)
}
