//! Finds a token bucket that explains which packets were lost, as Flach et al. do (SIGCOMM 2016).
//!
//! For a given rate, the tokens that a bucket lacks follow from the packets that got through. A
//! policer drops a packet just when that deficit is at its burst. So the best rate is the one for
//! which a threshold on the deficit best separates the lost packets from the others. A queue that
//! overflows drops in the same pattern, but it also delays.

use super::model::{Found, Policer};
use super::packets::{Basis, Fate, SentSegment, quantile};
use crate::evidence::words::{counted, percent};

/// The search looks no further than this many packets after the first loss.
const MOST_PACKETS: usize = 30_000;
const LEAST_LOSSES: u32 = 10;
/// The least [`ScoredBucket::gain`] of a bucket that counts as found. Chance alone gives under 10.
const LEAST_GAIN: f64 = 25.0;
/// A bucket whose rate is only a lower bound must explain losses in this many flights.
const LEAST_FLIGHTS: usize = 4;
/// No policer has a smaller burst, in bytes.
const LEAST_BURST: f64 = 5000.0;
/// A burst of this many frames is larger than any offload batch.
const LARGE_BURST: f64 = 50.0;
/// The number of evenly spaced bursts that are tried for each rate.
const THRESHOLDS: usize = 1024;
/// The number of rates that are guessed from the losses, and also of faster ones beside those.
const FIRST_GUESSES: u32 = 24;

pub struct Policing {
    pub policer: Found<Policer>,
    /// For each packet of the log, whether the bucket was about empty when it came.
    pub met_empty_bucket: Vec<bool>,
}

/// A bucket, with how well it explains the losses.
#[derive(Clone, Copy, Debug, Default)]
struct ScoredBucket {
    rate: f64,
    burst: f64,
    /// The log-likelihood by which this bucket explains the losses better than random loss does.
    gain: f64,
    /// The packets for which the bucket had no tokens.
    beyond: Count,
    /// The packets for which it had tokens.
    within: Count,
}

#[derive(Clone, Copy, Debug, Default)]
struct Count {
    packets: u32,
    lost: u32,
}

impl Count {
    fn loss(self) -> f64 {
        f64::from(self.lost) / f64::from(self.packets.max(1))
    }

    /// The log-likelihood of these losses, if each packet had the same chance.
    fn likelihood(self) -> f64 {
        let term =
            |count: u32, chance: f64| if count == 0 { 0.0 } else { f64::from(count) * chance.ln() };
        term(self.lost, self.loss()) + term(self.packets - self.lost, 1.0 - self.loss())
    }
}

/// Finds a policer that explains the losses. The link behind it has at least `link_rate`.
pub fn find(basis: &Basis<'_>, link_rate: f64) -> Option<Policing> {
    let all = &basis.log.packets;
    let first_loss = all.iter().position(|packet| packet.fate == Fate::Lost)?;
    let packets = &all[..all.len().min(first_loss + MOST_PACKETS)];
    let mut guesses = guesses(packets, basis.frame)?;
    guesses.retain(|&rate| rate < link_rate);
    let (best, is_bound) = best_bucket(packets, &guesses)?;
    let ScoredBucket { rate, burst, gain, beyond, within } = best;
    let explains =
        gain >= LEAST_GAIN && beyond.lost >= LEAST_LOSSES && beyond.loss() > 4.0 * within.loss();
    // A small bucket must explain most of the losses. In a capture at the receiver, a lost packet
    // seems to follow the one before it at once. So a few losses of any kind look like the ends of
    // batches that were too long for a small bucket.
    let is_plausible = burst >= LARGE_BURST * basis.frame || beyond.lost > within.lost;
    if !explains || !is_plausible || rate > 0.85 * link_rate {
        return None;
    }
    let deficits = deficits(all, rate);
    // One flight that was too large for something is no sign of a bucket.
    let explained = all
        .iter()
        .zip(&deficits)
        .filter(|(it, deficit)| it.fate == Fate::Lost && **deficit >= burst);
    let times = Vec::from_iter(explained.map(|(packet, _)| packet.sent));
    if is_bound && times.chunk_by(|a, b| b - a < basis.least_rtt / 2.0).count() < LEAST_FLIGHTS {
        return None;
    }
    // If the RTT rose as the bucket ran out, the packets were waiting in a queue and not policed.
    let nearly_empty = basis.samples.iter().filter(|it| deficits[it.index] >= 0.8 * burst);
    let delay = quantile(nearly_empty.map(|it| it.rtt() - basis.least_rtt).collect(), 0.25)?;
    if delay > 0.4 * burst / rate {
        return None;
    }
    let evidence = format!(
        "Of the packets for which such a bucket had no tokens, {} were lost, and {} of the others. \
         That explains {}, and the RTT did not rise before them.",
        percent(beyond.loss()),
        percent(within.loss()),
        counted(beyond.lost.into(), "lost packet")
    );
    Some(Policing {
        policer: Found { value: Policer { rate, burst }, is_bound, evidence },
        met_empty_bucket: deficits.iter().map(|&it| it >= 0.9 * burst - basis.frame).collect(),
    })
}

/// The best bucket, and whether its rate is only a lower bound. It is a bound if the bucket is full
/// again before each flight, since any faster bucket then drops the same packets.
fn best_bucket(packets: &[SentSegment], guesses: &[f64]) -> Option<(ScoredBucket, bool)> {
    const HALVINGS: u32 = 8;
    let trials = guesses.iter().map(|&rate| try_rate(packets, rate));
    let mut best = trials.max_by(|a, b| a.gain.total_cmp(&b.gain))?;
    if best.gain < LEAST_GAIN / 2.0 {
        return None;
    }
    // Hill climbing on the rate, in ever smaller steps.
    for step in [0.04, 0.02, 0.02, 0.01, 0.005, 0.002, 0.002, 0.001, 0.000_5, 0.000_2] {
        for trial in [1.0 - step, 1.0 + step].map(|by| try_rate(packets, by * best.rate)) {
            if trial.gain > best.gain {
                best = trial;
            }
        }
    }
    // The rate is measured if a change of 10% either way makes the bucket clearly worse.
    let as_good = best.gain - (0.05 * best.gain).max(8.0);
    let [slower, faster] = [0.9, 1.1].map(|by| try_rate(packets, by * best.rate).gain >= as_good);
    if !slower && !faster {
        return Some((best, false));
    }
    // Otherwise a bisection finds the slowest bucket that is as good.
    let mut too_slow = guesses.iter().copied().fold(best.rate, f64::min) / 2.0;
    for _ in 0..HALVINGS {
        let trial = try_rate(packets, (too_slow * best.rate).sqrt());
        if trial.gain >= as_good { best = trial } else { too_slow = trial.rate }
    }
    Some((best, true))
}

/// A lost packet's time of sending, and the bytes that had got through by then.
#[derive(Clone, Copy)]
struct Loss {
    sent: f64,
    bytes_through: f64,
}

impl Loss {
    /// The rate at which bytes got through between an earlier loss and this one.
    fn rate_since(self, earlier: Self) -> f64 {
        (self.bytes_through - earlier.bytes_through) / (self.sent - earlier.sent)
    }
}

/// The rates that are worth trying. Between two losses, a bucket lets exactly its rate through, or
/// less if it has filled up meanwhile.
fn guesses(packets: &[SentSegment], frame: f64) -> Option<Vec<f64>> {
    let mut losses = Vec::new();
    let mut bytes_through = 0.0;
    for packet in packets {
        match packet.fate {
            Fate::Lost => losses.push(Loss { sent: packet.sent, bytes_through }),
            _ => bytes_through += f64::from(packet.bytes),
        }
    }
    if losses.len() < LEAST_LOSSES as usize {
        return None;
    }
    // The rates between losses that are 1, 2, 4 and so on apart.
    let mut rates = Vec::new();
    for stride in (0..losses.len().ilog2()).map(|power| 1 << power) {
        for (earlier, later) in losses.iter().zip(&losses[stride..]) {
            let bytes_between = later.bytes_through - earlier.bytes_through;
            if bytes_between >= 8.0 * frame && later.sent > earlier.sent {
                rates.push(later.rate_since(*earlier));
            }
        }
    }
    let share = |guess: u32| (f64::from(guess) + 0.5) / f64::from(FIRST_GUESSES);
    let median = quantile(rates.clone(), 0.5)?;
    let seen = (0..FIRST_GUESSES).filter_map(|guess| quantile(rates.clone(), share(guess)));
    let faster = (1..=FIRST_GUESSES).map(|step| median * 1.1_f64.powi(step as i32));
    // A bucket that stays empty for long is matched only by a very exact rate. Long spans up to the
    // last loss give such rates.
    let last = losses[losses.len() - 1];
    let earlier = (0..4)
        .map(|quarter| losses[losses.len() * quarter / 4])
        .filter(|it| it.sent < last.sent && it.bytes_through < last.bytes_through);
    let longest = earlier.map(|loss| last.rate_since(loss));
    Some(seen.chain(faster).chain(longest).collect())
}

/// The tokens that a bucket would lack after each packet, if it let that packet through.
fn deficits(packets: &[SentSegment], rate: f64) -> Vec<f64> {
    let mut deficits = Vec::with_capacity(packets.len());
    let mut deficit = 0.0_f64;
    let mut previous_sent = 0.0;
    for packet in packets {
        deficit = (deficit - rate * (packet.sent - previous_sent)).max(0.0);
        previous_sent = packet.sent;
        let wanted = deficit + f64::from(packet.bytes);
        if packet.fate != Fate::Lost {
            deficit = wanted;
        }
        deficits.push(wanted);
    }
    deficits
}

/// The best bucket of this rate. The packets are sorted into levels by their deficits, and each
/// level is tried as the burst.
fn try_rate(packets: &[SentSegment], rate: f64) -> ScoredBucket {
    let deficits = deficits(packets, rate);
    let step = deficits.iter().copied().fold(1.0, f64::max) / (THRESHOLDS - 1) as f64;
    let mut levels = [Count::default(); THRESHOLDS];
    let mut all = Count::default();
    for (packet, deficit) in packets.iter().zip(deficits) {
        for count in [&mut levels[((deficit / step) as usize).min(THRESHOLDS - 1)], &mut all] {
            count.packets += 1;
            count.lost += u32::from(packet.fate == Fate::Lost);
        }
    }
    let mut best = ScoredBucket { rate, ..ScoredBucket::default() };
    let mut beyond = Count::default();
    for (level, count) in levels.iter().enumerate().rev().filter(|(_, count)| count.packets > 0) {
        beyond = Count { packets: beyond.packets + count.packets, lost: beyond.lost + count.lost };
        let within = Count { packets: all.packets - beyond.packets, lost: all.lost - beyond.lost };
        let gain = beyond.likelihood() + within.likelihood() - all.likelihood();
        if gain > best.gain && beyond.loss() > within.loss() && level as f64 * step >= LEAST_BURST {
            best = ScoredBucket { rate, burst: level as f64 * step, gain, beyond, within };
        }
    }
    best
}
