//! Which shapes the kernel can serve, and which of them exactly.
//!
//! A shape is the settings of one direction of a link. An obstacle is a setting that the kernel
//! engine cannot carry out at all. A flaw is a way in which it carries one out differently from the
//! model, by enough to change a result. `--engine auto` takes the kernel only if [`is_exact`].

use std::collections::BTreeSet;
use std::io;
use std::time::Duration;

use super::probe::{MIRRED, Probe, seeds_netem};
use super::settings::{dualpi2, rate};
use crate::plan::{Aqm, Capacity, Loss, QueueLimit, Shape};
use crate::units::ETHERNET_HEADER;

/// netem holds jitter in 32 signed bits of nanoseconds.
const MAX_JITTER: Duration = Duration::from_secs(2);
/// The most that tbf may add to the wait in a full queue of small frames; see [`flaw`].
const MAX_HIDDEN_WAIT: Duration = Duration::from_millis(5);

/// What in this shape the kernel engine cannot do at all.
pub fn obstacle(shape: &Shape) -> Option<&'static str> {
    let queued = shape.capacity.is_some();
    if let Some(Capacity::Trace(_)) = shape.capacity {
        Some("a trace")
    } else if rate(shape).is_some_and(|rate| rate.0 < 8) {
        Some("a rate under 8 bit/s")
    } else if let Aqm::Step(_) = shape.aqm {
        Some("the AQM step")
    } else if let Aqm::DualPi2(dual) = shape.aqm
        && let Err(setting) = dualpi2(&dual)
    {
        Some(setting)
    } else if shape.policer.is_some() {
        Some("a policer")
    } else if shape.slots.is_some() {
        Some("slots")
    } else if shape.grant.is_some() {
        Some("a grant")
    } else if shape.ack_thinning {
        Some("ACK thinning")
    } else if shape.delay_trace.is_some() {
        Some("a delay trace")
    } else if !shape.drops.is_empty() {
        Some("scripted drops")
    } else if shape.jitter > MAX_JITTER {
        Some("over 2 s of jitter")
    } else if let QueueLimit::Bytes(bytes) = shape.queue
        && queued
        && bytes > u32::MAX.into()
    {
        Some("a queue of over 4 GB")
    } else if let Aqm::Red { max, weight_log, .. } = shape.aqm
        && queued
        && max.leading_zeros() <= 32 + u32::from(weight_log)
    {
        // The kernel scales the thresholds by the weight, in 32 bits.
        Some("a RED threshold too large for its weight")
    } else {
        None
    }
}

/// What the kernel does with this shape that can change a result by much.
fn flaw(shape: &Shape, mtu: u32) -> Option<&'static str> {
    // RED learns that the link is idle from a dequeue that finds nothing, and tbf only peeks.
    if shape.capacity.is_some() && matches!(shape.aqm, Aqm::Red { .. }) {
        return Some(
            "the kernel's RED does not lower its average while the link is idle, so it can drop \
             from an empty queue",
        );
    }
    if shape.loss != Loss::None && shape.duplicate.0 > 0.0 {
        return Some("in netem a duplicate cancels a loss, so fewer packets are lost than was set");
    }
    let frame = u64::from(mtu + ETHERNET_HEADER);
    if let (Aqm::DualPi2(dual), Some(rate)) = (shape.aqm, rate(shape))
        && rate.bytes_in(dual.threshold) < 2 * frame
    {
        return Some(
            "tbf hides up to two frames from dualpi2, which at this rate take longer than its \
             `threshold`",
        );
    }
    // tbf's burst must hold a full frame. Small frames that it lets go early therefore wait in
    // netem, beyond the queue's limit.
    if let Some(rate) = rate(shape)
        && rate.bytes_in(MAX_HIDDEN_WAIT) < frame
    {
        return Some(
            "tbf queues a full frame's worth of small frames beyond the limit, which takes over 5 ms \
             at this rate",
        );
    }
    None
}

/// The flaw of a change from `old` to `new` in one direction. It can apply even if the two are
/// equal, because a change to a link sets both directions anew.
fn flaw_of_change(old: &Shape, new: &Shape) -> Option<&'static str> {
    let is_bursty = |shape: &Shape| matches!(shape.loss, Loss::GilbertElliott { .. });
    let trims = old.capacity.is_some()
        && matches!(
            new.aqm,
            Aqm::Codel { .. } | Aqm::FqCodel { .. } | Aqm::Pie { .. } | Aqm::DualPi2(_)
        )
        && match (old.queue, new.queue) {
            (QueueLimit::Packets(old), QueueLimit::Packets(new)) => new < old,
            (QueueLimit::Bytes(old), QueueLimit::Bytes(new)) => new < old,
            _ => true,
        };
    let flaws = [
        (!keeps_queue(old, new), "the kernel loses the frames in a queue whose kind changes"),
        (trims, "the kernel's AQM drops the frames that a smaller queue has no room for"),
        (
            is_bursty(old) && is_bursty(new),
            "netem ends a burst of losses whenever the link changes",
        ),
    ];
    flaws.into_iter().find(|(applies, _)| *applies).map(|(_, flaw)| flaw)
}

/// The flaws of a link that takes these shapes in turn.
pub fn flaws(history: &[&[Shape; 2]], mtu: u32) -> BTreeSet<&'static str> {
    let steady = history.iter().copied().flatten().filter_map(|shape| flaw(shape, mtu));
    let changes = history.windows(2).flat_map(|pair| pair[0].iter().zip(pair[1]));
    steady.chain(changes.filter_map(|(old, new)| flaw_of_change(old, new))).collect()
}

fn is_random(shape: &Shape) -> bool {
    shape.loss != Loss::None || disturbs_spacing(shape) || shape.corrupt.0 > 0.0
}

/// Whether the shape has jitter, reordering or duplicates. With these, netem cannot also time each
/// frame's transmission.
pub fn disturbs_spacing(shape: &Shape) -> bool {
    !shape.jitter.is_zero() || shape.reorder.0 > 0.0 || shape.duplicate.0 > 0.0
}

/// The first module that this shape needs and the kernel lacks.
pub fn missing_module(shape: &Shape, probe: &mut Probe) -> io::Result<Option<String>> {
    let mut kinds = Vec::new();
    if !shape.delay.is_zero() || is_random(shape) {
        kinds.push("netem");
    }
    if shape.capacity.is_some() {
        kinds.push("tbf");
        match shape.aqm {
            Aqm::Droptail | Aqm::Step(_) => {}
            Aqm::DualPi2(_) => kinds.push("dualpi2"),
            Aqm::Codel { .. } => kinds.push("codel"),
            Aqm::FqCodel { .. } => kinds.push("fq_codel"),
            Aqm::Pie { .. } => kinds.push("pie"),
            Aqm::Red { .. } => kinds.push("red"),
        }
    }
    for kind in kinds {
        if !probe.has(kind)? {
            return Ok(Some(format!("the module sch_{kind}")));
        }
    }
    if !probe.has(MIRRED)? {
        return Ok(Some("the modules sch_ingress, cls_u32 and act_mirred".into()));
    }
    Ok(None)
}

/// Whether this kernel does just what the model does, with all its randomness seeded.
pub fn is_exact(shape: &Shape, mtu: u32, probe: &mut Probe) -> io::Result<bool> {
    // Every field is named, so that a new one cannot reach the kernel unless it is judged here.
    let Shape {
        // A filter, tbf's FIFO and netem each do these as the model does.
        down: _,
        unplugged: _,
        queue: _,
        delay: _,
        // It acts only with an AQM.
        ecn: _,
        // Each of these is an obstacle.
        policer: _,
        slots: _,
        grant: _,
        ack_thinning: _,
        delay_trace: _,
        capacity,
        aqm,
        jitter,
        loss,
        reorder,
        duplicate,
        corrupt,
        drops,
    } = shape;
    let is_spaced = jitter.is_zero() && reorder.0 == 0.0 && duplicate.0 == 0.0;
    let exact_capacity = match capacity {
        None => true,
        // tbf takes a frame out of an AQM before the link is free, which hides it from the AQM.
        Some(Capacity::Rate(_)) => *aqm == Aqm::Droptail && is_spaced && probe.has("netem")?,
        Some(Capacity::Trace(_)) => false,
    };
    // A seed never governs which bit netem flips, and before Linux 6.6 netem takes no seed at all.
    let is_seeded = corrupt.0 == 0.0 && (seeds_netem() || (is_spaced && *loss == Loss::None));
    Ok(exact_capacity
        && is_seeded
        && drops.is_empty()
        && obstacle(shape).or(flaw(shape, mtu)).is_none()
        && missing_module(shape, probe)?.is_none())
}

/// Whether a change keeps the qdisc that holds the queue, and with it the waiting packets.
pub fn keeps_queue(old: &Shape, new: &Shape) -> bool {
    use std::mem::discriminant;
    if old.capacity.is_none() || new.capacity.is_none() {
        return true;
    }
    match (old.aqm, new.aqm) {
        (Aqm::Droptail, Aqm::Droptail) => discriminant(&old.queue) == discriminant(&new.queue),
        (Aqm::FqCodel { flows: old, .. }, Aqm::FqCodel { flows: new, .. }) => old == new,
        (old, new) => discriminant(&old) == discriminant(&new),
    }
}

/// Whether netem can go on timing transmissions after this change. On a busy link it would never
/// catch up with a shorter delay, nor with the tokens that tbf gains whenever it is changed.
pub fn keeps_timing(old: &Shape, new: &Shape) -> bool {
    let same_queue = (old.queue, old.aqm) == (new.queue, new.aqm);
    let same_tbf = old.capacity.is_none() || (old.capacity == new.capacity && same_queue);
    same_tbf && old.delay + old.jitter <= new.delay
}

/// Whether the kernel makes this change just as the model does.
pub fn changes_exactly(old: &Shape, new: &Shape) -> bool {
    flaw_of_change(old, new).is_none() && (new.capacity.is_none() || keeps_timing(old, new))
}
