//! CUBIC: RFC 9438, section 4. Variables have the RFC's names. Windows are in segments and times in
//! seconds.

use crate::congestion::algorithm::{Algorithm, Build, Traits};
use crate::congestion::parameter::{Parameter, ParameterKind, Values};
use crate::congestion::rules::Avoidance;
use crate::congestion::window::{AckSample, SEGMENT, Segments, Window};

pub const ALGORITHM: Algorithm = Algorithm {
    name: "cubic",
    summary: "Follows a cubic curve around the window at the last congestion",
    source: "RFC 9438",
    parameters: &[
        Parameter {
            name: "c",
            kind: ParameterKind::Number { min: 0.001, max: 100.0 },
            default: "0.4",
            meaning: "steepness of the curve, in segments per second cubed",
        },
        Parameter {
            name: "beta",
            kind: ParameterKind::Number { min: 0.01, max: 0.99 },
            default: "0.7",
            meaning: "share of the window that is kept on congestion",
        },
        Parameter {
            name: "fast_convergence",
            kind: ParameterKind::FLAG,
            default: "true",
            meaning: "give way when congestion comes below the last peak",
        },
        Parameter {
            name: "reno_friendly",
            kind: ParameterKind::FLAG,
            default: "true",
            meaning: "never grow slower than Reno would",
        },
    ],
    ordered_pairs: &[],
    traits: Traits::NONE,
    build: Build::Cc(|values| Box::new(Cubic::new(values))),
};

/// Section 4.2: the target is at most this many windows.
const MAX_GROWTH: f64 = 1.5;
/// The weight of a new sample in the smoothed RTT: RFC 6298, section 2.3.
const RTT_GAIN: f64 = 0.125;

#[derive(Debug, Default)]
struct Cubic {
    c: f64,
    beta: f64,
    fast_convergence: bool,
    reno_friendly: bool,

    smoothed_rtt: Option<f64>,
    w_max: f64,
    cwnd_prior: f64,
    epoch: Option<Epoch>,
}

/// One stretch of congestion avoidance.
#[derive(Debug)]
struct Epoch {
    /// When the stretch began, which is the RFC's t_epoch.
    start: f64,
    /// The time that the curve takes to reach `w_max`.
    k: f64,
    /// The window that Reno would have.
    w_est: f64,
}

fn seconds(micros: u64) -> f64 {
    micros as f64 / 1e6
}

fn to_float(amount: Segments) -> f64 {
    amount as f64 / SEGMENT as f64
}

fn to_fixed_point(amount: f64) -> Segments {
    (amount * SEGMENT as f64) as Segments
}

impl Cubic {
    fn new(values: &Values) -> Self {
        Self {
            c: values.number("c"),
            beta: values.number("beta"),
            fast_convergence: values.flag("fast_convergence"),
            reno_friendly: values.flag("reno_friendly"),
            ..Self::default()
        }
    }
}

impl Avoidance for Cubic {
    fn observe(&mut self, sample: &AckSample) {
        if let Some(rtt) = sample.rtt_us.map(seconds) {
            let smoothed = self.smoothed_rtt.get_or_insert(rtt);
            *smoothed += RTT_GAIN * (rtt - *smoothed);
        }
    }

    fn grow(&mut self, sample: &AckSample, acked: Segments, window: &mut Window) {
        let now = seconds(sample.now_us);
        let cwnd = to_float(window.cwnd);
        let windows_acked = (to_float(acked) / cwnd).min(1.0);
        let epoch = self.epoch.get_or_insert_with(|| {
            // Sections 4.8 and 4.10: with no peak above, the curve starts at its plateau.
            self.w_max = self.w_max.max(cwnd);
            Epoch { start: now, k: ((self.w_max - cwnd) / self.c).cbrt(), w_est: cwnd }
        });

        // The Reno-friendly estimate: section 4.3.
        let past_prior = epoch.w_est >= self.cwnd_prior;
        let alpha = if past_prior { 1.0 } else { 3.0 * (1.0 - self.beta) / (1.0 + self.beta) };
        epoch.w_est += alpha * windows_acked;

        // Follow the curve, or Reno's estimate if that is higher: sections 4.2, 4.4 and 4.5.
        let w_cubic = |t: f64| self.c * (t - epoch.k).powi(3) + self.w_max;
        let t = now - epoch.start;
        let next = if self.reno_friendly && w_cubic(t) < epoch.w_est {
            epoch.w_est
        } else {
            let target = w_cubic(t + self.smoothed_rtt.unwrap_or(0.0));
            cwnd + (target.clamp(cwnd, MAX_GROWTH * cwnd) - cwnd) * windows_acked
        };
        window.cwnd = window.cwnd.max(to_fixed_point(next));
    }

    /// The curve stands still while the window is not in use: section 5.8.
    fn pause(&mut self, span_us: u64) {
        if let Some(epoch) = &mut self.epoch {
            epoch.start += seconds(span_us);
        }
    }

    /// The multiplicative decrease, and fast convergence: sections 4.6 and 4.7.
    fn reduce(&mut self, cwnd: Segments) -> Segments {
        let cwnd = to_float(cwnd);
        let gives_way = self.fast_convergence && cwnd < self.w_max;
        self.w_max = if gives_way { cwnd * (1.0 + self.beta) / 2.0 } else { cwnd };
        self.cwnd_prior = cwnd;
        self.epoch = None;
        to_fixed_point(cwnd * self.beta)
    }

    /// After a time-out, the curve forgets its peak: section 4.8.
    fn timed_out(&mut self) {
        self.w_max = 0.0;
        self.epoch = None;
    }
}
