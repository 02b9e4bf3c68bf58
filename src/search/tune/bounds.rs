//! How far a candidate is from keeping the experiment's expectations, which are its bounds.

use std::collections::BTreeSet;

use super::cases::Case;
use crate::error::{Error, Result};
use crate::metric::{self, Form, Metric};
use crate::plan::{Bound, Expectation, Suite, Test};
use crate::search::scale;
use crate::search::trials::TrialOutcome;

/// An expectation that applies to the tuned variant.
pub struct Limit<'a> {
    expectation: &'a Expectation,
    metric: &'static Metric,
    is_upper: bool,
    /// The bound itself, or its multiple of the reference's value.
    number: f64,
    /// The variant that a relative bound refers to.
    pub reference: Option<usize>,
}

impl<'a> Limit<'a> {
    /// The suite's limits for the variant with the index `tuned`.
    pub fn all(suite: &'a Suite, tuned: usize) -> Result<Vec<Self>> {
        let mut limits = Vec::new();
        for expectation in &suite.expect {
            if let Some(name) = &expectation.variant
                && *name != suite.variants.keys()[tuned]
            {
                continue;
            }
            let metric = metric::find(&expectation.metric).expect("the suite has checked it");
            let (bound, is_upper) = match &expectation.test {
                Test::Below(bound) if metric.form != Form::ShareOfBaseline => (bound, true),
                Test::Above(bound) if metric.form != Form::ShareOfBaseline => (bound, false),
                _ => {
                    return Err(Error::input(format!(
                        "`tune` cannot keep a bound on `{}`",
                        metric.name
                    ))
                    .help("remove it from `expect`, or bound a number that each run measures"));
                }
            };
            let (number, reference) = match bound {
                Bound::Absolute(number) => (*number, None),
                Bound::Relative { factor, variant } => (
                    *factor,
                    suite.variants.get_index_of(variant.as_ref().unwrap_or(&suite.baseline)),
                ),
            };
            limits.push(Self { expectation, metric, is_upper, number, reference });
        }
        Ok(limits)
    }

    /// By how much the candidate's means miss the bound, as shares of it, summed over the points.
    /// It is infinite if a run gave no value. `of_candidate` and `of_reference` have an outcome for
    /// each case, and an absolute bound has no reference.
    pub fn excess(
        &self,
        suite: &Suite,
        cases: &[Case],
        of_candidate: &[TrialOutcome],
        of_reference: Option<&[TrialOutcome]>,
    ) -> f64 {
        let mut excess = 0.0;
        for point in BTreeSet::from_iter(cases.iter().map(|case| case.point)) {
            let values = &suite.points[point];
            if self.expectation.point.iter().any(|(key, value)| values.get(key) != Some(value)) {
                continue;
            }
            let mean = |outcomes: &[TrialOutcome]| {
                let here = cases.iter().zip(outcomes).filter(|(case, _)| case.point == point);
                let values = here.map(|(_, outcome)| {
                    scale::value(outcome.valid()?.flows.get(&self.expectation.flow)?, self.metric)
                });
                Some(scale::mean(&values.collect::<Option<Vec<f64>>>()?))
            };
            // A relative bound is a multiple of the reference's mean.
            let unit = match of_reference {
                Some(outcomes) => mean(outcomes),
                None => Some(1.0),
            };
            let (Some(candidate_mean), Some(unit)) = (mean(of_candidate), unit) else {
                return f64::INFINITY;
            };
            let bound = self.number * unit;
            let beyond =
                if self.is_upper { candidate_mean - bound } else { bound - candidate_mean };
            excess += beyond.max(0.0) / (bound.abs() + self.metric.resolution());
        }
        excess
    }
}
