//! Means with Student's intervals, Welch's test and Holm's correction.

use statrs::distribution::{ContinuousCDF, StudentsT};

/// The chance that an interval misses, and that a report holds a false verdict.
pub const ALPHA: f64 = 0.05;

/// What the tests need to know of a sample.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Moments {
    pub n: usize,
    pub mean: f64,
    /// With Bessel's correction; zero for one value.
    pub variance: f64,
}

impl Moments {
    pub fn of(values: &[f64]) -> Option<Self> {
        let first = *values.first()?;
        let n = values.len();
        // Summing offsets keeps the mean of equal values exact, and so their variance zero.
        let mean = first + values.iter().map(|value| value - first).sum::<f64>() / n as f64;
        let squares: f64 = values.iter().map(|value| (value - mean).powi(2)).sum();
        Some(Self { n, mean, variance: squares / (n - 1).max(1) as f64 })
    }

    /// Half the width of the mean's 95% interval. One value has none.
    pub fn margin(self) -> Option<f64> {
        Some(critical(&student(self.n as f64 - 1.0)?) * self.squared_error().sqrt())
    }

    /// The same, with a standard deviation of at least `least`.
    pub fn spread_at_least(self, least: f64) -> Self {
        Self { variance: self.variance.max(least * least), ..self }
    }

    fn squared_error(self) -> f64 {
        self.variance / self.n as f64
    }
}

/// How sure a difference of two means is.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Welch {
    /// Half the width of the difference's 95% interval.
    pub margin: f64,
    /// Two-sided.
    pub p: f64,
}

/// Welch (1947). It needs two values on each side, and some spread on one.
pub fn welch(a: Moments, b: Moments) -> Option<Welch> {
    if a.n < 2 || b.n < 2 {
        return None;
    }
    let squared_error = a.squared_error() + b.squared_error();
    let share =
        |side: Moments| (side.squared_error() / squared_error).powi(2) / (side.n - 1) as f64;
    let distribution = student(1.0 / (share(a) + share(b)))?;
    let error = squared_error.sqrt();
    let t = (a.mean - b.mean).abs() / error;
    Some(Welch { margin: critical(&distribution) * error, p: 2.0 * distribution.sf(t) })
}

/// Holm (1979): p-values that allow for their number, however the tests depend on each other.
pub fn holm(p: &[f64]) -> Vec<f64> {
    let mut order: Vec<usize> = (0..p.len()).collect();
    order.sort_by(|&a, &b| p[a].total_cmp(&p[b]));
    let mut adjusted = vec![1.0; p.len()];
    let mut highest: f64 = 0.0;
    for (rank, index) in order.into_iter().enumerate() {
        highest = highest.max(p[index] * (p.len() - rank) as f64).min(1.0);
        adjusted[index] = highest;
    }
    adjusted
}

/// The nearest-rank quantile of sorted values.
pub fn quantile(sorted: &[f64], share: f64) -> Option<f64> {
    let rank = (share * sorted.len() as f64).ceil() as usize;
    sorted.get(rank.saturating_sub(1)).copied()
}

fn student(freedom: f64) -> Option<StudentsT> {
    StudentsT::new(0.0, 1.0, freedom).ok()
}

fn critical(distribution: &StudentsT) -> f64 {
    distribution.inverse_cdf(1.0 - ALPHA / 2.0)
}
