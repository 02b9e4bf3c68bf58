//! One scale for all metrics, on which runs of unlike paths can be averaged.

use crate::metric::{Better, Metric, Metrics};

/// A run's value of a metric, if it has a finite one. A transfer that did not finish has no
/// completion time.
pub fn value(metrics: &Metrics, metric: &Metric) -> Option<f64> {
    metrics.number(metric).filter(|value| value.is_finite())
}

/// The logarithm of a value, negated if higher is better. So lower is always better, and equal
/// ratios give equal differences. The metric's smallest step is added first, since the value may be
/// zero.
pub fn cost(value: f64, metric: &Metric) -> f64 {
    let logarithm = (value.max(0.0) + metric.resolution()).ln();
    if metric.better == Better::Higher { -logarithm } else { logarithm }
}

pub fn mean(values: &[f64]) -> f64 {
    values.iter().sum::<f64>() / values.len() as f64
}
