//! `spread`: the repetitions of an experiment cover the paths near the one that was asked for.
//!
//! On an exact clock, a result can turn on whether one more packet fits the path. Repeating the
//! same path would then repeat the accident, and make it look certain.

use std::time::Duration;

use super::{Capacity, Event, Grant, Network, Policer, Shape, Slots, Steps, Trace};
use crate::units::{Probability, Rate};

/// What one repetition multiplies every rate and every delay by.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Factors {
    pub rate: f64,
    pub delay: f64,
}

impl Factors {
    const EXACT: Self = Self { rate: 1.0, delay: 1.0 };

    /// The factors of a repetition. The first has the exact path. The others come in pairs that
    /// mirror each other, so that they stay centred on it. The first pair has the smallest and the
    /// largest bandwidth-delay product, and later pairs fill the gaps along Halton's sequence. A
    /// repetition's factors do not depend on how many there are, so more can be added later.
    pub fn of(spread: Probability, repetition: u32) -> Self {
        let Some(pair) = (repetition / 2).checked_sub(1) else { return Self::EXACT };
        let reach = if repetition.is_multiple_of(2) { spread.0 } else { -spread.0 };
        Self {
            rate: 1.0 + reach * (1.0 - radical_inverse(pair, 2)),
            delay: 1.0 + reach * (1.0 - 2.0 * radical_inverse(pair, 3)),
        }
    }

    /// Moves every link alike, so that the bottleneck stays the bottleneck. Queues keep their
    /// sizes.
    pub fn apply(self, network: &mut Network, events: &mut [Event]) {
        if self == Self::EXACT {
            return;
        }
        let mut mover = Mover { factors: self, traces: Vec::new(), delay_traces: Vec::new() };
        let initial = network.links.iter_mut().map(|link| &mut link.shapes);
        let later = events.iter_mut().map(|event| &mut event.shapes);
        for shape in initial.chain(later).flatten() {
            mover.move_shape(shape);
        }
    }

    fn move_rate(self, rate: Rate) -> Rate {
        Rate(scaled(rate.0, self.rate).max(1))
    }

    fn move_delay(self, delay: Duration) -> Duration {
        delay.mul_f64(self.delay)
    }

    fn move_trace(self, trace: &Trace) -> Trace {
        match trace {
            Trace::Rates(rates) => Trace::Rates(rates.map(|rate| scaled(rate, self.rate))),
            // Each line stands for one packet, so a higher rate is a faster replay.
            Trace::Packets(times) => {
                let sooner = |ms: u32| (f64::from(ms) / self.rate).round() as u32;
                Trace::from(Vec::from_iter(lengthened(times).map(sooner)))
            }
        }
    }
}

/// A Mahimahi trace, repeated until rounding its period to a millisecond hardly changes its rate.
fn lengthened(times: &[u32]) -> impl Iterator<Item = u32> {
    const LEAST_PERIOD_MS: u32 = 4000;
    const MOST_LINES: usize = 4_000_000;
    let period = times.last().copied().unwrap_or(1);
    let laps = LEAST_PERIOD_MS.div_ceil(period).min((MOST_LINES / times.len()).max(1) as u32);
    (0..laps).flat_map(move |lap| times.iter().map(move |ms| lap * period + ms))
}

/// The digits of `index` in this base, mirrored at the point: 0, 1/2, 1/4, 3/4 and so on for base
/// 2.
fn radical_inverse(mut index: u32, base: u32) -> f64 {
    let mut fraction = 0.0;
    let mut weight = 1.0;
    while index > 0 {
        weight /= f64::from(base);
        fraction += f64::from(index % base) * weight;
        index /= base;
    }
    fraction
}

fn scaled(value: u64, factor: f64) -> u64 {
    (value as f64 * factor).round() as u64
}

/// Applies the factors to shapes. Every event holds its link's whole shape, so the same trace comes
/// up often. Each is moved once, and then remembered as a pair of the old and the new.
struct Mover {
    factors: Factors,
    traces: Vec<(Trace, Trace)>,
    delay_traces: Vec<(Steps, Steps)>,
}

impl Mover {
    fn move_shape(&mut self, shape: &mut Shape) {
        // Every field is named, so that a new rate or delay has to be judged here.
        let Shape {
            capacity,
            policer,
            slots,
            grant,
            delay,
            jitter,
            delay_trace,
            // The rest are settings of the equipment, or probabilities, and stay as they are.
            down: _,
            unplugged: _,
            queue: _,
            aqm: _,
            ecn: _,
            ack_thinning: _,
            loss: _,
            reorder: _,
            duplicate: _,
            corrupt: _,
            drops: _,
        } = shape;
        let factors = self.factors;
        match capacity {
            Some(Capacity::Rate(rate)) => *rate = factors.move_rate(*rate),
            Some(Capacity::Trace(trace)) => {
                *trace = remembered(&mut self.traces, trace, |trace| factors.move_trace(trace));
            }
            None => {}
        }
        if let Some(Policer { rate, burst: _ }) = policer {
            *rate = factors.move_rate(*rate);
        }
        if let Some(Slots { min, max, packets: _, bytes: _, frame_bytes: _ }) = slots {
            // Slots that come more often carry more.
            *min = min.div_f64(factors.rate);
            *max = max.div_f64(factors.rate);
        }
        if let Some(Grant { rate, delay }) = grant {
            *rate = factors.move_rate(*rate);
            *delay = factors.move_delay(*delay);
        }
        *jitter = factors.move_delay(*jitter);
        *delay = factors.move_delay(*delay);
        if let Some(trace) = delay_trace {
            let longer = |trace: &Steps| trace.map(|delay| scaled(delay, factors.delay));
            *trace = remembered(&mut self.delay_traces, trace, longer);
            *delay = Duration::from_nanos(trace.least);
        }
    }
}

/// The result of `change` for `old`. It is worked out only if `old` is not among the `known` pairs.
fn remembered<T: Clone + PartialEq>(
    known: &mut Vec<(T, T)>,
    old: &T,
    change: impl FnOnce(&T) -> T,
) -> T {
    if let Some((_, new)) = known.iter().find(|(earlier, _)| earlier == old) {
        return new.clone();
    }
    let new = change(old);
    known.push((old.clone(), new.clone()));
    new
}
