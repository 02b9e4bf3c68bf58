//! The rate of the slowest link. ACKs show it only while packets wait for that link.
//!
//! A *sample* is a packet whose ACK tells when the link delivered it, and a *spell* is a time in
//! which the link was busy without a pause. The rate is taken from the long spells if there are
//! any, or else from the pace of a shaper, or else from short spells that agree with each other.
//! If none of those shows it, only its [`lower_bound`] is known.

use super::model::{Found, Rates};
use super::packets::{Basis, Timed, quantile};
use crate::evidence::words::{amount, speed, time};

/// The rate counts as varying if its 90th percentile is this many times its 10th.
const VARIES: f64 = 1.25;
/// The fewest windows of time from which the rate can be said to vary.
const LEAST_WINDOWS: usize = 6;
/// The frames that a shaper is taken to let pass faster than its rate.
const SHAPER_BURST: f64 = 8.0;
/// Two rates agree if they are within this share of each other.
const AGREEMENT: f64 = 0.08;
/// A rate that varies is given in about this many steps at most.
const MOST_STEPS: f64 = 200.0;

/// A lower bound on the link's rate. A slower link would have delayed some packets for longer than
/// they really took. Any other delay of an ACK can only lower the result.
pub fn lower_bound(basis: &Basis<'_>) -> f64 {
    /// The share of the samples that may contradict the rate, as a capture's times have glitches.
    const GLITCHES: f64 = 0.005;
    const HALVINGS: u32 = 18;
    let is_possible = |rate: f64| {
        let waits = basis.log.waits_at(rate, basis.frame);
        let is_early = |it: &&Timed| it.rtt() + basis.noise < basis.least_rtt + waits[it.index];
        basis.samples.iter().filter(is_early).count() as f64
            <= GLITCHES * basis.samples.len() as f64
    };
    // A bisection on a logarithmic scale, from 8 kbit/s to 800 Gbit/s.
    let (mut low, mut high) = (1e3_f64, 1e11_f64);
    for _ in 0..HALVINGS {
        let middle = (low * high).sqrt();
        if is_possible(middle) { high = middle } else { low = middle }
    }
    high
}

/// A stretch in which the link delivered without a pause.
#[derive(Clone, Copy)]
struct Spell {
    from: f64,
    to: f64,
    bytes: f64,
}

impl Spell {
    fn of(samples: &[Timed]) -> Self {
        let (first, last) = (samples[0], samples[samples.len() - 1]);
        Self { from: first.acked, to: last.acked, bytes: last.bytes_through - first.bytes_through }
    }

    fn length(&self) -> f64 {
        self.to - self.from
    }

    fn rate(&self) -> f64 {
        self.bytes / self.length()
    }
}

/// The rate, and its course over time if it varies. `bound` is the result of [`lower_bound`].
pub fn find(basis: &Basis<'_>, bound: f64) -> (Found, Option<Found<Rates>>) {
    // The link was busy between two packets if the second reached it before the first had left.
    let is_busy = |a: &Timed, b: &Timed| b.sent + basis.least_rtt + basis.noise <= a.acked;
    // Each spell loses its last sample, whose ACK may have waited for the delayed-ACK timer too.
    let busy = basis
        .samples
        .chunk_by(is_busy)
        .map(|samples| if samples.len() > 2 { &samples[..samples.len() - 1] } else { samples });
    let busy = Vec::from_iter(busy);
    // A spell is long if it lasts for this window: 30 frames, ten times the noise, and 100 ms.
    let window = (30.0 * basis.frame / bound).max(10.0 * basis.noise).max(0.1);
    // A shaper lets the first packets of a spell pass faster than its rate.
    let after_burst = |samples: &[Timed]| {
        let burst = samples.partition_point(|it| {
            it.bytes_through - samples[0].bytes_through < SHAPER_BURST * basis.frame
        });
        Spell::of(&samples[burst.min(samples.len() - 1)..])
    };
    let mut long = Vec::from_iter(busy.iter().map(|samples| after_burst(samples)));
    long.retain(|spell| spell.length() >= window);
    if long.is_empty()
        && let Some(rate) = shaper_rate(basis, &busy, bound)
    {
        return (rate, None);
    }
    let is_brief = long.is_empty();
    let mut spells = long;
    if is_brief {
        spells.extend(busy.iter().map(|samples| Spell::of(samples)));
        spells.retain(|spell| {
            spell.length() >= 3.0 * basis.noise && spell.bytes >= 2.0 * basis.frame
        });
        let typical = typical_rate(&mut spells);
        spells.retain(|spell| (spell.rate() / typical - 1.0).abs() < AGREEMENT);
    }
    let bytes: f64 = spells.iter().map(|spell| spell.bytes).sum();
    let length: f64 = spells.iter().map(Spell::length).sum();
    let rate = bytes / length;
    // A few short spells well below the bound are ACKs that came late by chance.
    if bytes < 8.0 * basis.frame || length < 10.0 * basis.noise || (is_brief && rate < 0.9 * bound)
    {
        let evidence = "Bursts got through this fast, and never waited for long enough to show the rate. A shaper may allow less in the long run.";
        return (Found::at_least(bound, evidence), None);
    }
    let evidence = format!(
        "While packets were waiting for it, it delivered {} in {}.",
        amount(bytes),
        time(length)
    );
    (Found::measured(rate, evidence), course(basis, &busy, window, rate))
}

/// The mean rate after start-up, which is taken to be the first quarter of the samples. It is
/// returned only if it is near `bound`: when even bursts were hardly faster, the link was full.
pub fn sustained(basis: &Basis<'_>, bound: f64) -> Option<Found> {
    let spell = Spell::of(&basis.samples[basis.samples.len() / 4..]);
    let evidence =
        format!("Data arrived this fast for {}, and never much faster.", time(spell.length()));
    if spell.length() > 2.0 * basis.least_rtt && spell.rate() > 0.85 * bound {
        Some(Found::measured(spell.rate(), evidence))
    } else {
        None
    }
}

/// The rate at or below which half of the spells' bytes were delivered.
fn typical_rate(spells: &mut [Spell]) -> f64 {
    spells.sort_by(|a, b| a.rate().total_cmp(&b.rate()));
    let mut left = spells.iter().map(|spell| spell.bytes).sum::<f64>() / 2.0;
    for spell in spells {
        left -= spell.bytes;
        if left <= 0.0 {
            return spell.rate();
        }
    }
    0.0
}

/// The pace at which a shaper releases waiting packets, if the gaps between releases agree on one.
/// A shaper first lets a few packets pass at once, which makes `bound` far too high.
fn shaper_rate(basis: &Basis<'_>, busy: &[&[Timed]], bound: f64) -> Option<Found> {
    const LEAST_GAPS: usize = 4;
    let has_waited = |it: &Timed| it.rtt() > basis.least_rtt + 2.0 * basis.noise;
    let mut gaps = Vec::new();
    for samples in busy {
        let releases = samples.chunk_by(|a, b| b.acked - a.acked < basis.noise);
        let lasts = Vec::from_iter(releases.filter_map(|release| release.last().copied()));
        gaps.extend(lasts.windows(2).filter(|pair| has_waited(&pair[0])).map(Spell::of));
    }
    let median = quantile(gaps.iter().map(Spell::rate).collect(), 0.5)?;
    let all = gaps.len();
    gaps.retain(|gap| (gap.rate() / median - 1.0).abs() < AGREEMENT);
    // The pace must be well below the bound, and two thirds of the gaps must agree on it.
    if median > 0.7 * bound || gaps.len() < LEAST_GAPS || 3 * gaps.len() < 2 * all {
        return None;
    }
    let rate =
        gaps.iter().map(|gap| gap.bytes).sum::<f64>() / gaps.iter().map(Spell::length).sum::<f64>();
    let evidence = format!(
        "Waiting packets left at this pace {} times. Short bursts passed faster, which a link here does not imitate.",
        gaps.len()
    );
    Some(Found::measured(rate, evidence))
}

/// The rate's steps, if it varies between the windows in which the link was busy.
fn course(basis: &Basis<'_>, busy: &[&[Timed]], window: f64, mean: f64) -> Option<Found<Rates>> {
    let mut rates = Vec::new();
    for samples in busy {
        let mut first = 0;
        for last in 1..samples.len() {
            let spell = Spell::of(&samples[first..=last]);
            if spell.length() >= window {
                rates.push(spell.rate());
                first = last;
            }
        }
    }
    let (low, high) = (quantile(rates.clone(), 0.1)?, quantile(rates.clone(), 0.9)?);
    if rates.len() < LEAST_WINDOWS || high < VARIES * low {
        return None;
    }
    let evidence = format!(
        "In eight of ten spells of {} it was between {} and {}. Other traffic looks the same.",
        time(window),
        speed(low),
        speed(high)
    );
    Some(Found::measured(steps(basis, busy, window, mean), evidence))
}

/// The rate over time, in steps. A step in which the link was hardly busy keeps the previous rate.
fn steps(basis: &Basis<'_>, busy: &[&[Timed]], window: f64, mean: f64) -> Rates {
    let start = basis.log.packets[0].sent;
    // When a packet with this ACK would have been sent to meet no queue, counted from `start`.
    let since_start = |acked: f64| (acked - basis.least_rtt - start).max(0.0);
    let length = basis.samples.iter().map(|it| since_start(it.acked)).fold(0.0, f64::max);
    let every = (1e3 * window.max(length / MOST_STEPS)).ceil() / 1e3;
    // For each step, the bytes that the busy link delivered and the time for which it was busy.
    let mut sums = vec![(0.0, 0.0); (length / every) as usize + 1];
    for spell in busy.iter().flat_map(|samples| samples.windows(2)).map(Spell::of) {
        let (from, to) = (since_start(spell.from), since_start(spell.to));
        let (first, last) = ((from / every) as usize, (to / every) as usize);
        for (step, (bytes, time)) in sums.iter_mut().enumerate().take(last + 1).skip(first) {
            let inside = to.min((step + 1) as f64 * every) - from.max(step as f64 * every);
            *bytes += if first == last { spell.bytes } else { spell.rate() * inside };
            *time += inside;
        }
    }
    let rate_of = |&(bytes, time): &(f64, f64)| (time >= 0.3 * every).then(|| bytes / time);
    let mut rate = sums.iter().find_map(rate_of).unwrap_or(mean);
    let mut steps = Vec::new();
    for sum in &sums {
        rate = rate_of(sum).unwrap_or(rate);
        steps.push(rate);
    }
    Rates { start, every, steps }
}
