//! The size of the queue, and the losses that a full queue does not explain.
//!
//! Each packet's *backlog*, the bytes that were waiting when it reached the link, is worked out
//! from the *samples*, the packets whose ACKs tell when the link delivered them. If losses gather
//! at the largest backlogs, the queue overflowed, and those backlogs give its size. Otherwise the
//! largest backlog is only a lower bound. Packets are named by their indices in the log.

use statrs::distribution::{DiscreteCDF, Poisson};

use super::model::Found;
use super::packets::{Basis, Fate, quantile};
use crate::evidence::words::{amount, counted};

/// The queue counts as full from this share of its peak on.
const FULL: f64 = 0.9;
/// Losses at a full queue count as overflows if the chance of that many random losses is below
/// this.
const BY_CHANCE: f64 = 0.01;
/// The fewest overflows that show a queue on a link whose rate is only a lower bound.
const MANY_OVERFLOWS: usize = 10;

/// The queue and the random loss. `policed` marks the packets that met an empty token bucket.
pub fn find(basis: &Basis<'_>, rate: &Found, policed: &[bool]) -> (Found, Found) {
    let packets = &basis.log.packets;
    let is_lost = |index: &usize| packets[*index].fate == Fate::Lost;
    let unpoliced = apart_from(basis, (0..packets.len()).collect(), |index| policed[index]);
    let backlogs = backlogs(basis, rate.value);
    let peak = peak(basis, &backlogs);
    let is_full = |index: usize| backlogs[index] >= FULL * peak - 1.5 * basis.frame;

    let at_full = Vec::from_iter(unpoliced.iter().copied().filter(|&index| is_full(index)));
    let overflows = Vec::from_iter(at_full.iter().copied().filter(is_lost));
    let others = apart_from(basis, unpoliced.clone(), is_full);
    let other_losses = others.iter().copied().filter(is_lost).count();
    // The losses that a full queue would have seen by chance, at the other packets' rate of loss.
    let expected = at_full.len() as f64 * other_losses as f64 / others.len().max(1) as f64;
    let is_beyond_chance = match (overflows.len() as u64, Poisson::new(expected)) {
        (0, _) => false,
        (count, Ok(random)) => random.sf(count - 1) < BY_CHANCE,
        // `Poisson` refuses a mean of zero, with which no loss is due to chance.
        (_, Err(_)) => true,
    };
    // Where the link's rate did not show, it takes more to believe in its queue.
    let is_credible =
        !rate.is_bound || (overflows.len() >= MANY_OVERFLOWS && !policed.contains(&true));
    if !is_credible || !is_beyond_chance || peak < 2.0 * basis.frame {
        let evidence = format!("It held up to {} and did not overflow.", amount(peak));
        return (Found::at_least(peak, evidence), random_loss(basis, &unpoliced));
    }
    let levels = overflows.iter().map(|&index| backlogs[index].min(peak + basis.frame));
    // The packet that the link is sending has left the queue, and is half gone in the mean.
    let size = quantile(levels.collect(), 0.75).unwrap_or(peak) - basis.frame / 2.0;
    let evidence = format!(
        "About this much was waiting when it lost {}.",
        counted(overflows.len() as u64, "packet")
    );
    let mut loss = random_loss(basis, &others);
    // Among many overflows, an odd one is misjudged.
    if other_losses == 1 {
        loss = Found::measured(
            0.0,
            format!("{} That is too few to tell from the overflows.", loss.evidence),
        );
    }
    (Found::measured(size, evidence), loss)
}

/// The share of the packets at `indices` that were lost. If the losses come in runs, each run
/// counts as one loss, since a sender reacts to it only once.
fn random_loss(basis: &Basis<'_>, indices: &[usize]) -> Found {
    let is_lost = |index: &usize| basis.log.packets[*index].fate == Fate::Lost;
    let lost = Vec::from_iter(indices.iter().copied().filter(is_lost));
    let runs = lost.chunk_by(|a, b| a + 1 == *b).count();
    let all = counted(indices.len() as u64, "packet");
    let mut evidence =
        format!("It lost {} of {all} that met neither a full queue nor a policer.", lost.len());
    // Independent losses fall side by side at times too.
    let are_bunched = lost.len() as f64 > 1.5 * runs as f64;
    if are_bunched {
        evidence += &format!(
            " They came in {}, which count as one loss each.",
            counted(runs as u64, "run")
        );
    }
    let losses = if are_bunched { runs } else { lost.len() };
    Found::measured(losses as f64 / indices.len().max(1) as f64, evidence)
}

/// Removes the suspect packets from `indices`, and also those that were sent within a round trip of
/// a lost suspect. Estimates are blurred around a burst of losses, so a few of those losses would
/// otherwise look random.
fn apart_from(
    basis: &Basis<'_>,
    mut indices: Vec<usize>,
    is_suspect: impl Fn(usize) -> bool,
) -> Vec<usize> {
    let packets = &basis.log.packets;
    let explained =
        indices.iter().filter(|&&index| packets[index].fate == Fate::Lost && is_suspect(index));
    let times = Vec::from_iter(explained.map(|&index| packets[index].sent));
    let reach = basis.least_rtt + basis.noise;
    indices.retain(|&index| {
        let sent = packets[index].sent;
        let next = times.partition_point(|&time| time < sent - reach);
        !is_suspect(index) && times.get(next).is_none_or(|&time| time > sent + reach)
    });
    indices
}

/// For each packet, the bytes before it that the link had not yet delivered when it came.
fn backlogs(basis: &Basis<'_>, rate: f64) -> Vec<f64> {
    /// A burst that a shaper let pass can take this long to be acknowledged, without having waited.
    const GRACE: f64 = 0.002;
    let later = backlogs_after(basis, GRACE).into_iter().map(|bytes| bytes + GRACE * rate);
    backlogs_after(basis, 0.0).into_iter().zip(later).map(|(now, later)| now.min(later)).collect()
}

/// For each packet, the bytes before it that the link had still not delivered `delay` after it
/// came.
fn backlogs_after(basis: &Basis<'_>, delay: f64) -> Vec<f64> {
    let mut total = 0.0;
    let mut next = 0;
    let mut backlogs = Vec::new();
    for packet in &basis.log.packets {
        // What left the link as this packet came to it is acknowledged at this time.
        let due = packet.sent + basis.least_rtt + delay;
        while basis.samples.get(next).is_some_and(|sample| sample.acked <= due) {
            next += 1;
        }
        let before = next.checked_sub(1).map(|index| basis.samples[index]);
        let backlog = match (before, basis.samples.get(next)) {
            // The samples end before the log does, so nothing is known.
            (_, None) => 0.0,
            (None, Some(_)) => total,
            (Some(before), Some(after)) => {
                // The bytes delivered are interpolated between the two samples. The link may have
                // been idle at first, until the packet that follows `before` came.
                let resumed = basis.log.packets[before.index + 1].sent + basis.least_rtt;
                let from = before.acked.max(resumed - basis.noise).min(due);
                let share = ((due - from) / (after.acked - from)).clamp(0.0, 1.0);
                total - before.bytes_through - share * (after.bytes_through - before.bytes_through)
            }
        };
        backlogs.push(backlog.max(0.0));
        if packet.fate != Fate::Lost {
            total += f64::from(packet.bytes);
        }
    }
    backlogs
}

/// The largest backlog that two samples in a row met. One alone may have had a late ACK.
fn peak(basis: &Basis<'_>, backlogs: &[f64]) -> f64 {
    let pairs = basis.samples.windows(2);
    pairs.map(|pair| backlogs[pair[0].index].min(backlogs[pair[1].index])).fold(0.0, f64::max)
}
