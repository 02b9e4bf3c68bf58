//! Finds a token bucket that explains which packets were lost, as Flach et al. do (SIGCOMM 2016).
//!
//! For a given rate, the tokens that a bucket lacks follow from the packets that got through. A
//! policer drops a packet just when that deficit is at its burst. So the best rate is the one for
//! which a threshold on the deficit best separates the lost packets from the others. A queue that
//! overflows drops in the same pattern, but it also delays.

use super::model::{Found, Policer};
use super::packets::{Basis, Fate, Packet, quantile};
use crate::evidence::words::{counted, percent};

/// The search looks no further than this many packets after the first loss.
const MOST_PACKETS: usize = 30_000;
const LEAST_LOSSES: u32 = 10;
/// The log-likelihood by which a bucket must beat random loss. Chance alone gives under 10.
const LEAST_GAIN: f64 = 25.0;
const LEAST_FLIGHTS: usize = 4;
/// No policer has a smaller burst, in bytes.
const LEAST_BURST: f64 = 5000.0;
/// A burst of this many frames is larger than any batch of segments.
const LARGE_BURST: f64 = 50.0;
const THRESHOLDS: usize = 1024;
const FIRST_GUESSES: u32 = 24;

pub struct Policing {
    pub policer: Found<Policer>,
    /// For each packet of the log, whether the bucket was about empty when it came.
    pub met_empty_bucket: Vec<bool>,
}

/// A bucket, with how well it explains the losses.
#[derive(Clone, Copy, Debug, Default)]
struct Trial {
    rate: f64,
    burst: f64,
    gain: f64,
    /// The packets for which the bucket had no tokens.
    beyond: Count,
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

/// Finds a policer that explains the losses. The link behind it has at least the rate `link`.
pub fn find(basis: &Basis<'_>, link: f64) -> Option<Policing> {
    let all = &basis.log.packets;
    let first_loss = all.iter().position(|packet| packet.fate == Fate::Lost)?;
    let packets = &all[..all.len().min(first_loss + MOST_PACKETS)];
    let mut guesses = guesses(packets, basis.frame)?;
    guesses.retain(|&rate| rate < link);
    let (best, is_bound) = best_bucket(packets, &guesses)?;
    let Trial { rate, burst, gain, beyond, within } = best;
    let explains =
        gain >= LEAST_GAIN && beyond.lost >= LEAST_LOSSES && beyond.loss() > 4.0 * within.loss();
    // At a receiver a lost packet seems to follow the one before it at once, so a few losses of any
    // kind look like the ends of batches that were too long.
    let is_plausible = burst >= LARGE_BURST * basis.frame || beyond.lost > within.lost;
    if !explains || !is_plausible || rate > 0.85 * link {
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
    let nearly_empty = basis.marks.iter().filter(|it| deficits[it.place] >= 0.8 * burst);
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

/// The best bucket, and whether its rate is only a lower bound. That is so if it is full again
/// before each flight, since any faster bucket then drops the same packets.
fn best_bucket(packets: &[Packet], guesses: &[f64]) -> Option<(Trial, bool)> {
    const HALVINGS: u32 = 8;
    let trials = guesses.iter().map(|&rate| try_rate(packets, rate));
    let mut best = trials.max_by(|a, b| a.gain.total_cmp(&b.gain))?;
    if best.gain < LEAST_GAIN / 2.0 {
        return None;
    }
    for step in [0.04, 0.02, 0.02, 0.01, 0.005, 0.002, 0.002, 0.001, 0.000_5, 0.000_2] {
        for trial in [1.0 - step, 1.0 + step].map(|by| try_rate(packets, by * best.rate)) {
            if trial.gain > best.gain {
                best = trial;
            }
        }
    }
    let as_good = best.gain - (0.05 * best.gain).max(8.0);
    let [slower, faster] = [0.9, 1.1].map(|by| try_rate(packets, by * best.rate).gain >= as_good);
    if !slower && !faster {
        return Some((best, false));
    }
    let mut too_slow = guesses.iter().copied().fold(best.rate, f64::min) / 2.0;
    for _ in 0..HALVINGS {
        let trial = try_rate(packets, (too_slow * best.rate).sqrt());
        if trial.gain >= as_good { best = trial } else { too_slow = trial.rate }
    }
    Some((best, true))
}

/// The rates that are worth trying. Between two losses, a bucket lets exactly its rate through, or
/// less if it has filled up meanwhile.
fn guesses(packets: &[Packet], frame: f64) -> Option<Vec<f64>> {
    let mut losses = Vec::new();
    let mut total = 0.0;
    for packet in packets {
        match packet.fate {
            Fate::Lost => losses.push((packet.sent, total)),
            _ => total += f64::from(packet.bytes),
        }
    }
    if losses.len() < LEAST_LOSSES as usize {
        return None;
    }
    let mut rates = Vec::new();
    for stride in (0..losses.len().ilog2()).map(|power| 1 << power) {
        for (earlier, later) in losses.iter().zip(&losses[stride..]) {
            if later.1 - earlier.1 >= 8.0 * frame && later.0 > earlier.0 {
                rates.push((later.1 - earlier.1) / (later.0 - earlier.0));
            }
        }
    }
    let share = |guess: u32| (f64::from(guess) + 0.5) / f64::from(FIRST_GUESSES);
    let median = quantile(rates.clone(), 0.5)?;
    let seen = (0..FIRST_GUESSES).filter_map(|guess| quantile(rates.clone(), share(guess)));
    let faster = (1..=FIRST_GUESSES).map(|step| median * 1.1_f64.powi(step as i32));
    // A bucket that stays empty for long is matched only by a very exact rate.
    let last = losses[losses.len() - 1];
    let earlier = (0..4)
        .map(|quarter| losses[losses.len() * quarter / 4])
        .filter(|it| it.0 < last.0 && it.1 < last.1);
    let longest = earlier.map(|loss| (last.1 - loss.1) / (last.0 - loss.0));
    Some(seen.chain(faster).chain(longest).collect())
}

/// The tokens that a bucket would lack after each packet, if it let that packet through.
fn deficits(packets: &[Packet], rate: f64) -> Vec<f64> {
    let (mut deficit, mut then) = (0.0_f64, 0.0);
    let next = |packet: &Packet| {
        deficit = (deficit - rate * (packet.sent - then)).max(0.0);
        then = packet.sent;
        let wanted = deficit + f64::from(packet.bytes);
        if packet.fate != Fate::Lost {
            deficit = wanted;
        }
        wanted
    };
    packets.iter().map(next).collect()
}

/// The best bucket of this rate.
fn try_rate(packets: &[Packet], rate: f64) -> Trial {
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
    let mut best = Trial { rate, ..Trial::default() };
    let mut beyond = Count::default();
    for (level, count) in levels.iter().enumerate().rev().filter(|(_, count)| count.packets > 0) {
        beyond = Count { packets: beyond.packets + count.packets, lost: beyond.lost + count.lost };
        let within = Count { packets: all.packets - beyond.packets, lost: all.lost - beyond.lost };
        let gain = beyond.likelihood() + within.likelihood() - all.likelihood();
        if gain > best.gain && beyond.loss() > within.loss() && level as f64 * step >= LEAST_BURST {
            best = Trial { rate, burst: level as f64 * step, gain, beyond, within };
        }
    }
    best
}
