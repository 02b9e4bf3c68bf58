//! Finds ACKs that waited for their turn and then came together, as on Wi-Fi, cable and mobile
//! links. A *bunch* is several packets whose ACKs came much faster than the link can deliver.

use super::model::{Bunching, Found};
use super::packets::{Basis, Timed, quantile};
use crate::evidence::words::{counted, percent};

/// Packets are in one bunch if their ACKs are closer than this share of the time that the link
/// needs for them.
const CLOSE: f64 = 0.25;
/// A receiver that delays its ACKs answers two packets at once, so a bunch has more.
const LEAST_PACKETS: usize = 4;
/// ACKs count as bunched if the bunches hold this share of the packets.
const LEAST_SHARE: f64 = 0.4;
const LEAST_BUNCHES: usize = 4;
/// A shorter wait comes from a network card that gathers packets, and not from the path.
const LEAST_WAIT: f64 = 2e-3;
/// The number of groups on either side of a bunch from which the queue's part of its wait is taken.
const NEIGHBOURS: usize = 4;

pub struct Bunches {
    pub bunching: Found<Bunching>,
    /// The last packet of each bunch, which waited the least.
    pub lasts: Vec<Timed>,
}

/// Finds the bunches among `timed`, which has all packets with a timed ACK. The link's rate is at
/// least `rate`.
pub fn find(basis: &Basis<'_>, timed: &[Timed], rate: f64) -> Option<Bunches> {
    let is_close = |a: &Timed, b: &Timed| (b.acked - a.acked).abs() < CLOSE * basis.frame / rate;
    let groups = Vec::from_iter(timed.chunk_by(is_close));
    let queueing = basis.log.waits_at(rate, basis.frame);
    // The part of a packet's RTT that is neither the least RTT nor a wait for the link.
    let unexplained = |it: &Timed| it.rtt() - basis.least_rtt - queueing[it.index];
    let mut waits = Vec::new();
    let (mut packets, mut acks) = (0, 0);
    for (index, bunch) in groups.iter().enumerate().filter(|(_, it)| it.len() >= LEAST_PACKETS) {
        let around = index.saturating_sub(NEIGHBOURS)..groups.len().min(index + NEIGHBOURS + 1);
        let lasts = groups[around].iter().filter_map(|group| group.last());
        // The last packet of a group waited the least, so its delay is put down to the queue.
        let floor = lasts.map(unexplained).fold(f64::INFINITY, f64::min);
        // No ACK can have waited for longer than the time since the previous group.
        let since_last =
            index.checked_sub(1).map(|before| bunch[0].acked - groups[before][0].acked);
        let wait = unexplained(&bunch[1]) - floor;
        waits.push(wait.min(since_last.unwrap_or(wait)).max(0.0));
        packets += bunch.len();
        acks += bunch.iter().filter(|it| it.is_newest).count();
    }
    let bunches = waits.len();
    let share = packets as f64 / timed.len() as f64;
    let longest_wait = quantile(waits.clone(), 0.95)?;
    if share < LEAST_SHARE || bunches < LEAST_BUNCHES || longest_wait < LEAST_WAIT {
        return None;
    }
    // A shaper's bursts come faster than its rate too. But their early packets have not waited, so
    // those have about the least RTT.
    let early_delays = groups
        .iter()
        .filter(|it| it.len() >= LEAST_PACKETS)
        .map(|bunch| bunch[1].rtt() - basis.least_rtt);
    if quantile(early_delays.collect(), 0.5)? < 0.25 * quantile(waits.clone(), 0.5)? {
        return None;
    }
    let is_thinned = (acks as f64) < 1.5 * bunches as f64;
    let bunching = Bunching { shortest_wait: quantile(waits, 0.05)?, longest_wait, is_thinned };
    let evidence = format!(
        "ACKs for {} of the packets came faster than the link can deliver, in {}.",
        percent(share),
        counted(bunches as u64, "group")
    );
    let lasts = groups.iter().filter_map(|group| group.last().copied()).collect();
    Some(Bunches { bunching: Found::measured(bunching, evidence), lasts })
}
