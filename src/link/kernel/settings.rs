//! Turns a shape, the settings of one direction of a link, into the settings of qdiscs. No I/O.

use std::time::Duration;

use crate::link::model::IN_FLIGHT_LIMIT;
use crate::plan::{Aqm, Capacity, DualPi2, Loss, QueueLimit, Shape};
use crate::sys::qdisc::{self, Managed, Netem, Qdisc, Red};
use crate::units::Rate;

/// A rate in bytes per second, so fast that no frame takes a nanosecond.
const UNLIMITED: u64 = 1 << 47;
/// tbf saves tokens for this long, so that a late timer costs no capacity.
const TIMER_SLACK: Duration = Duration::from_micros(200);
/// tbf drops a frame larger than its burst, and VLAN tags come on top of the MTU.
const TAG_BYTES: u64 = 8;

pub fn rate(shape: &Shape) -> Option<Rate> {
    match shape.capacity {
        Some(Capacity::Rate(rate)) => Some(rate),
        _ => None,
    }
}

/// The settings in the form that Linux's qdisc takes. The error describes a setting that it cannot
/// take.
pub fn dualpi2(dual: &DualPi2) -> Result<qdisc::DualPi2, &'static str> {
    /// The share by which a gain may be rounded to a multiple of 1/256 Hz. The default gains need
    /// this much, and Linux rounds its own defaults as far.
    const MOST_ROUNDING: f64 = 0.005;
    // Rounds `value`, unless that changes it by more than the share `slack` or gives over `most`.
    let whole = |value: f64, most: f64, slack: f64| {
        let is_near = (value.round() - value).abs() <= slack * value + 1e-9;
        if is_near && value.round() <= most { Some(value.round() as u32) } else { None }
    };
    let gain = |hertz: f64| {
        // The kernel holds about 1.07 times this number, in 32 bits.
        let units = whole(256.0 * hertz, f64::from(i32::MAX), MOST_ROUNDING).filter(|&it| it > 0);
        units.ok_or("a gain of dualpi2 that is no multiple of 1/256 Hz")
    };
    let time = |span: Duration| {
        let fits = span.subsec_nanos().is_multiple_of(1000) && span.as_nanos() <= u32::MAX.into();
        if fits {
            Ok(span)
        } else {
            Err("a time of dualpi2 over 4 s, or in parts of a microsecond")
        }
    };
    let coupling = whole(dual.coupling, u8::MAX.into(), 0.0).filter(|&it| it > 0);
    let percent = whole(100.0 * dual.classic_share.0, 100.0, 0.0);
    Ok(qdisc::DualPi2 {
        target: time(dual.target)?,
        update: time(dual.update)?,
        threshold: time(dual.threshold)?,
        alpha: gain(dual.alpha)?,
        beta: gain(dual.beta)?,
        coupling: coupling.ok_or("a `coupling` that is no whole number from 1 to 255")? as u8,
        classic_percent: percent.ok_or("a `classic_share` that is no whole percentage")? as u8,
        any_ect: dual.any_ect,
    })
}

/// tbf and the queue below it.
#[derive(Clone, Debug, PartialEq)]
pub struct Shaper {
    pub tbf: Qdisc,
    /// The queue's settings for a new qdisc.
    pub create: Qdisc,
    /// The same for a qdisc that exists, without those that the kernel takes only at the start.
    pub change: Qdisc,
}

/// A tbf that holds nothing back.
pub fn open_tbf(frame_bytes: u64) -> Qdisc {
    Qdisc::tbf(UNLIMITED, (frame_bytes + TAG_BYTES) as u32, u32::MAX)
}

pub fn shaper(shape: &Shape, rate: Rate, frame_bytes: u64) -> Shaper {
    let (packets, bytes) = match shape.queue {
        QueueLimit::Packets(packets) => (packets.into(), u64::from(packets) * frame_bytes),
        QueueLimit::Bytes(bytes) => (bytes / frame_bytes, bytes),
    };
    // tbf's saved tokens let some packets leave the queue early, to wait in netem. The queue's
    // limit is lowered by as many.
    let slack = rate.bytes_in(TIMER_SLACK).min(bytes / 2).min(u64::from(u32::MAX / 2));
    let early_packets = slack / frame_bytes;
    let clamp = |value: u64, least: u64| value.clamp(least, u32::MAX.into()) as u32;
    let packets = clamp(packets - early_packets, 1);
    let bytes = clamp(bytes - early_packets * frame_bytes, frame_bytes);
    let managed = |limit| Managed { limit, ecn: shape.ecn };
    let (create, fifo_limit) = match (shape.aqm, shape.queue) {
        (Aqm::Droptail, QueueLimit::Packets(_)) => (Qdisc::fifo("pfifo", packets), packets),
        (Aqm::Droptail, QueueLimit::Bytes(_)) => (Qdisc::fifo("bfifo", bytes), bytes),
        (Aqm::Step(_), _) => unreachable!("it is an obstacle to this engine"),
        (Aqm::DualPi2(dual), _) => {
            let dual = dualpi2(&dual).expect("other settings are an obstacle to this engine");
            (Qdisc::dualpi2(packets, &dual), bytes)
        }
        (Aqm::Codel { target, interval, .. } | Aqm::FqCodel { target, interval, .. }, _) => {
            (Qdisc::codel(managed(packets), target, interval), bytes)
        }
        (Aqm::Pie { target, update, alpha, beta }, _) => {
            (Qdisc::pie(managed(packets), target, update, alpha, beta), bytes)
        }
        (Aqm::Red { min, max, probability, weight_log }, _) => {
            let packet_time = Duration::from_secs_f64(8.0 * frame_bytes as f64 / rate.0 as f64);
            let min_bytes = clamp(min, 0);
            let max_bytes = clamp(max, 0);
            let red = Red { min_bytes, max_bytes, probability, weight_log, packet_time };
            (Qdisc::red(managed(bytes), &red), bytes)
        }
    };
    let (create, change) = match shape.aqm {
        Aqm::FqCodel { flows, quantum, ce_threshold, .. } => {
            let per_flow = |flows| create.clone().per_flow(flows, quantum).marking(ce_threshold);
            (per_flow(Some(flows)), per_flow(None))
        }
        Aqm::Codel { ce_threshold, .. } => {
            (create.clone().marking(ce_threshold), create.marking(ce_threshold))
        }
        _ => (create.clone(), create),
    };
    let burst = clamp(frame_bytes + slack.max(TAG_BYTES), 0);
    Shaper { tbf: Qdisc::tbf(rate.0 / 8, burst, fifo_limit), create, change }
}

/// The settings of netem. tbf releases a frame when its transmission would start, or up to
/// [`TIMER_SLACK`] sooner. If netem is given the `rate` too, it holds the frame until the
/// transmission would end, which makes the timing exact.
pub fn netem(shape: &Shape, rate: Option<Rate>, frame_bytes: u64, seed: u64) -> Qdisc {
    // netem gets a slightly higher rate than tbf, in bytes per second. The two round differently,
    // and if netem were at all slower, frames would pile up in it on a busy link.
    let just_above = |rate: Rate| rate.0 / 8 + 1 + (rate.0 >> 33);
    let mut netem = Netem {
        limit_packets: (IN_FLIGHT_LIMIT / frame_bytes) as u32,
        delay: shape.delay,
        jitter: shape.jitter,
        bytes_per_second: rate.map_or(UNLIMITED, just_above),
        reorder: shape.reorder,
        duplicate: shape.duplicate,
        corrupt: shape.corrupt,
        seed,
        ..Netem::default()
    };
    match shape.loss {
        Loss::None => {}
        Loss::Random(chance) => netem.loss = chance,
        Loss::GilbertElliott { to_bad, to_good, loss_bad, loss_good } => {
            netem.gilbert_elliott = Some([to_bad, to_good, loss_bad, loss_good]);
        }
    }
    Qdisc::netem(&netem)
}
