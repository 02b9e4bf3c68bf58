//! Overloading one direction of a link at a time, to see what it carries.

use std::collections::HashSet;
use std::io;

use super::{Check, Outcome};
use crate::error::{Context, Result};
use crate::lab::Lab;
use crate::link::interface_index;
use crate::plan::{Capacity, Hop, Loss, Network, Shape};
use crate::sys::clock;
use crate::sys::socket::Stamped;
use crate::units::{ETHERNET_HEADER, Rate, SECOND, Span};

/// Beyond this many directions, one of each rate is measured.
const MOST_DIRECTIONS: usize = 24;
const FASTEST: Rate = Rate(1_000_000_000);
const SLOWEST: Rate = Rate(10_000);
/// The share by which a measured rate may be off.
const TOLERANCE: f64 = 0.03;
const ATTEMPTS: usize = 4;
/// IEEE 802's EtherType for local experiments.
const ETHER_TYPE: u16 = 0x88b5;
/// A destination that no bridge forwards, so the frames cross only the one link.
const NEAREST_BRIDGE: [u8; 6] = [0x01, 0x80, 0xc2, 0, 0, 0x0e];

pub fn check(lab: &Lab, network: &Network, notes: &mut Vec<String>) -> Result<Vec<Check>> {
    let hops = (0..network.links.len()).flat_map(|link| [0, 1].map(|from| Hop { link, from }));
    let shape = |hop: Hop| &network.links[hop.link].shapes[hop.from];
    let mut limited: Vec<(Hop, Rate)> =
        hops.filter_map(|hop| Some((hop, shape(hop).rate()?))).collect();
    let all = limited.len();
    if all > MOST_DIRECTIONS {
        let mut seen = HashSet::new();
        limited.retain(|&(_, rate)| seen.len() < MOST_DIRECTIONS && seen.insert(rate));
        notes.push(format!("one link of each rate was measured, of {all} directions in all"));
    }
    let check_direction = |(hop, rate): (Hop, Rate)| {
        let (measured, outcome) = match obstacle(shape(hop), rate) {
            Some(reason) => (None, Outcome::Skipped(reason.into())),
            None => judge(lab, network, hop, rate)?,
        };
        Ok(Check { name: network.hop_name(hop), expected: rate.mbps(), measured, outcome })
    };
    limited.into_iter().map(check_direction).collect()
}

/// Why this direction's rate cannot be measured, if it cannot.
fn obstacle(shape: &Shape, rate: Rate) -> Option<&'static str> {
    let reasons = [
        (shape.down, "it is down"),
        (matches!(shape.capacity, Some(Capacity::Trace(_))), "it follows a trace"),
        (shape.delay_trace.is_some(), "its delay follows a trace"),
        (shape.slots.is_some(), "it sends in slots"),
        (shape.grant.is_some(), "it waits for grants"),
        (shape.policer.is_some(), "it is policed"),
        (matches!(shape.loss, Loss::GilbertElliott { .. }), "it loses packets in bursts"),
        (rate > FASTEST, "it is faster than the probe"),
        (rate < SLOWEST, "it would take too long"),
    ];
    reasons.into_iter().find(|(applies, _)| *applies).map(|(_, reason)| reason)
}

/// Measures one direction until its rate is right or the attempts run out. Returns the last rate,
/// in Mbit/s, and the outcome.
fn judge(lab: &Lab, network: &Network, hop: Hop, rate: Rate) -> Result<(Option<f64>, Outcome)> {
    let link = &network.links[hop.link];
    let shape = &link.shapes[hop.from];
    let open = |end: crate::plan::End| {
        let interface = interface_index(end.interface);
        lab.inside(end.node, "open a packet socket", || Stamped::frames(interface, ETHER_TYPE))
    };
    let near = link.ends[hop.from];
    let far = link.ends[1 - hop.from];
    let source = network.nodes[near.node].interfaces[near.interface].mac;
    let probe = TestFrames::new(shape, rate, link.mtu, source);
    let sender = open(near)?;
    let receiver = open(far)?;

    let lost = if let Loss::Random(chance) = shape.loss { chance.0 } else { 0.0 };
    let tolerance =
        TOLERANCE + 2.0 * (lost + shape.duplicate.0 + shape.corrupt.0 + shape.reorder.0);
    let mut measured = None;
    for _ in 0..ATTEMPTS {
        measured = match probe.measure(&sender, &receiver) {
            Err(error) if error.kind() == io::ErrorKind::NetworkDown => None,
            other => other.or_failed("cannot send a probe")?,
        };
        if measured.is_some_and(|mbps| (mbps / rate.mbps() - 1.0).abs() <= tolerance) {
            return Ok((measured, Outcome::Ok));
        }
    }
    Ok((measured, if measured.is_some() { Outcome::Wrong } else { Outcome::Unreachable }))
}

/// Frames at a little more than a link's rate.
struct TestFrames {
    frame: Vec<u8>,
    count: u64,
    gap: Span,
    /// The time from sending the last frame until all have arrived.
    tail: Span,
}

impl TestFrames {
    fn new(shape: &Shape, rate: Rate, mtu: u32, source: [u8; 6]) -> Self {
        const OVERLOAD: f64 = 1.25;
        const SHORTEST_TEST: Span = Span::from_millis(100);
        const WANTED_FRAMES: u64 = 200;
        const SMALLEST_FRAME: u64 = 64;
        const FEWEST_FRAMES: u64 = 20;
        const LINGER: Span = Span::from_millis(20);
        // The test lasts long enough for jitter not to matter, and its frames are small enough to
        // be many.
        let span = SHORTEST_TEST.max(100 * Span::from(shape.jitter)).min(30 * SHORTEST_TEST);
        let bytes = rate.bytes_in(span.into());
        let size = (bytes / WANTED_FRAMES).clamp(SMALLEST_FRAME, u64::from(mtu + ETHERNET_HEADER));
        let mut frame = [&NEAREST_BRIDGE[..], &source, &ETHER_TYPE.to_be_bytes()].concat();
        frame.resize(size as usize, 0);
        let count = (bytes / size).max(FEWEST_FRAMES);
        let sending = size * 8 * SECOND / rate.0;
        // The overload leaves a queue that takes up to a quarter of the test's time to drain.
        let tail = Span::from(shape.delay + shape.jitter) + count * sending / 4 + LINGER;
        let gap = Span::from_nanos_f64(sending.as_nanos_f64() / OVERLOAD);
        Self { frame, count, gap, tail }
    }

    /// The rate at which the frames arrive, in Mbit/s.
    fn measure(&self, sender: &Stamped, receiver: &Stamped) -> io::Result<Option<f64>> {
        const LOOK_EVERY: Span = Span::from_micros(500);
        let mut sent = 0;
        let mut arrivals = Vec::new();
        let start = clock::now();
        let end = start + self.count * self.gap + self.tail;
        loop {
            let now = clock::now();
            while sent < self.count && start + sent * self.gap <= now {
                // A frame that a full queue refuses is part of the overload.
                let _ = sender.socket.send(&self.frame);
                sent += 1;
            }
            while let Some(arrived) = receiver.take(&mut [])? {
                arrivals.push(arrived);
            }
            if now >= end || arrivals.len() as u64 >= self.count {
                break;
            }
            let next = if sent < self.count { start + sent * self.gap } else { end };
            clock::sleep_until(next.min(now + LOOK_EVERY));
        }
        // A tenth of the frames is left out at each end. The first may find the link idle, and the
        // last its queue empty.
        let edge = arrivals.len() / 10;
        let [first, .., last] = arrivals[edge..arrivals.len() - edge] else { return Ok(None) };
        let bits = (arrivals.len() - 2 * edge - 1) * self.frame.len() * 8;
        Ok(Some(bits as f64 * 1e3 / last.saturating_since(first).as_nanos_f64().max(1.0)))
    }
}
