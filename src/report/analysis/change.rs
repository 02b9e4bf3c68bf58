//! The change of one estimate against the baseline's, and its verdict.
//!
//! A verdict takes two steps. [`Change::between`] compares two cells, and finds the *leaning*: the
//! verdict that their means suggest. [`judge`] then takes all changes of a report together, allows
//! for their number, and turns each leaning into a verdict if it is beyond chance.

use serde::Serialize;

use super::sample::Sample;
use crate::metric::{Better, Form, Metric};
use crate::report::stats::{self, ALPHA, Moments, TTest};

/// A change of less than this share of the baseline is too small to be called better or worse.
pub const NEGLIGIBLE: f64 = 0.01;
/// An unclear change of this share of the baseline is too large to pass over.
const LARGE: f64 = 0.1;
/// Runs that happen to agree do not prove that there is no spread: the t-test assumes a standard
/// deviation of at least this share of the mean, and of half the metric's resolution.
const LEAST_SPREAD: f64 = 0.001;
/// Two runs agree too easily to be called the same.
const LEAST_RUNS_FOR_SAME: usize = 3;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, clap::ValueEnum)]
#[serde(rename_all = "kebab-case")]
pub enum Verdict {
    Better,
    Worse,
    Same,
    Unclear,
}

impl Verdict {
    pub fn word(self) -> &'static str {
        match self {
            Self::Better => "better",
            Self::Worse => "worse",
            Self::Same => "same",
            Self::Unclear => "unclear",
        }
    }

    pub fn is_difference(self) -> bool {
        matches!(self, Self::Better | Self::Worse)
    }
}

/// One of the two cells that are compared.
#[derive(Clone, Copy)]
pub struct Side<'a> {
    pub sample: &'a Sample,
    pub runs: usize,
    /// The number of runs in which a flow did not finish.
    pub unfinished: usize,
}

impl Side<'_> {
    /// Whether this side finished less often than `other`, and the metric is a count that should be
    /// low. Its count, such as of retransmits, may then be low only because it sent less.
    pub fn did_less_than(self, other: Self, metric: &Metric) -> bool {
        let finished_less_often = self.unfinished * other.runs > other.unfinished * self.runs;
        finished_less_often && metric.better == Better::Lower && metric.is_count()
    }
}

#[derive(Clone, Copy, Debug, Default)]
pub struct Change {
    /// The alternative's mean minus the baseline's mean.
    pub difference: f64,
    /// The baseline's mean.
    pub baseline: f64,
    /// The divisor that turns the difference into a relative change, which is the baseline's mean.
    /// It is `None` unless that mean is positive, and for a metric that is relative already.
    pub whole: Option<f64>,
    /// What the two means say, with no regard to chance. It is `Unclear` if lower bounds or missing
    /// values leave their order open, and `None` for a metric in which no direction is better.
    pub leaning: Option<Verdict>,
    pub is_large: bool,
    /// A side has no value at all, so the numbers here mean nothing.
    pub lacks_value: bool,
    /// Both means are lower bounds, so the true change may have any size and either sign.
    pub is_between_bounds: bool,
    /// The runs were compared seed by seed.
    pub paired: bool,
    pub test: Option<TTest>,
    /// The greater of the p-values of the t-test and of the test for two outcomes.
    pub p: Option<f64>,
    /// The one-sided p-value of the claim that the change is negligible.
    pub p_same: Option<f64>,
    /// `p` once [`judge`] has allowed for the number of tests.
    pub adjusted_p: Option<f64>,
    /// The verdict, which [`judge`] sets. It stays `None` with one run, or with no leaning.
    pub verdict: Option<Verdict>,
    /// The verdict that is withheld only because so few runs could have split this way by chance.
    pub unconfirmed: Option<Verdict>,
}

impl Change {
    /// The change between two cells that have run, but cannot be compared for lack of values.
    pub fn unknown() -> Self {
        Self { leaning: Some(Verdict::Unclear), lacks_value: true, ..Self::default() }
    }

    /// The change of `ours` against the baseline `theirs`, with no verdict yet. Returns `None` if a
    /// side has no value.
    pub fn between(metric: &Metric, ours: Side, theirs: Side) -> Option<Self> {
        let (a, b) = (&ours.sample.values, &theirs.sample.values);
        let our_moments = Moments::of(a)?;
        let their_moments = Moments::of(b)?;
        let least_deviation =
            |side: Moments| (side.mean.abs() * LEAST_SPREAD).max(metric.resolution() / 2.0);
        let our_least = least_deviation(our_moments);
        let their_least = least_deviation(their_moments);
        let paired = ours.sample.is_paired_with(theirs.sample);
        let test = if paired {
            stats::paired(a, b, (our_least.powi(2) + their_least.powi(2)).sqrt())
        } else {
            stats::welch(
                our_moments.spread_at_least(our_least),
                their_moments.spread_at_least(their_least),
            )
        };
        let baseline = their_moments.mean;
        let difference = our_moments.mean - baseline;
        // `NEGLIGIBLE` and `LARGE` are shares of `scale`.
        let (whole, scale) = match metric.form {
            Form::ShareOfBaseline => (None, 1.0),
            Form::Count | Form::Number | Form::Word => {
                ((baseline > 0.0).then_some(baseline), baseline.abs())
            }
        };

        // Runs that ended too soon, or that have no value, can leave open which side is really the
        // lower one, or how far apart the two are.
        let (lower, higher) = if difference < 0.0 { (ours, theirs) } else { (theirs, ours) };
        let is_order_open = !lower.sample.can_be_called_below(higher.sample, metric)
            || lower.did_less_than(higher, metric);
        let is_gap_open = is_order_open || higher.sample.may_be_too_low();
        let is_negligible = difference.abs() <= scale * NEGLIGIBLE;
        let leaning = match (metric.better, difference > 0.0) {
            (Better::Neither, _) => None,
            _ if is_order_open || (is_negligible && is_gap_open) => Some(Verdict::Unclear),
            _ if is_negligible => Some(Verdict::Same),
            (Better::Higher, true) | (Better::Lower, false) => Some(Verdict::Better),
            (Better::Higher, false) | (Better::Lower, true) => Some(Verdict::Worse),
        };
        // Runs that agree exactly are the same, whatever the t-test says. With the least spread
        // that the test assumes, a small count could never be shown to be the same.
        let agree = if paired { a == b } else { a.iter().chain(b).all(|&value| value == a[0]) };
        let p_same = match test {
            Some(test) if a.len().min(b.len()) >= LEAST_RUNS_FOR_SAME => {
                Some(if agree { 0.0 } else { test.beyond(scale * NEGLIGIBLE - difference.abs()) })
            }
            _ => None,
        };
        Some(Self {
            difference,
            baseline,
            whole,
            leaning,
            is_large: difference.abs() >= (scale * LARGE).max(metric.resolution()),
            is_between_bounds: ours.sample.lower_bounds > 0 && theirs.sample.lower_bounds > 0,
            paired,
            test,
            p: test.map(|test| test.p.max(stats::two_outcomes(a, b))),
            p_same,
            ..Self::default()
        })
    }

    /// Whether the change is unclear, and further runs could change that.
    pub fn is_open(&self) -> bool {
        self.verdict.is_none_or(|verdict| verdict == Verdict::Unclear)
            && self.leaning.is_some_and(|leaning| leaning != Verdict::Unclear)
    }

    /// Whether the change may be a large difference, and is not yet a certain one.
    pub fn needs_more_runs(&self) -> bool {
        self.verdict.is_some() && self.is_open() && (self.is_large || self.unconfirmed.is_some())
    }
}

/// Gives the changes their verdicts, so that the chance of any false difference among them is at
/// most `ALPHA / parts`. Returns how many were tested.
///
/// `parts` is the number of judgements that share `ALPHA`, such as the looks of `--until-clear`.
pub fn judge<'a>(changes: impl Iterator<Item = &'a mut Change>, parts: u32) -> usize {
    let mut tested = Vec::new();
    let mut p_values = Vec::new();
    let mut t_test_p_values = Vec::new();
    for change in changes {
        if let (Some(_), Some(p), Some(test)) = (change.leaning, change.p, change.test) {
            p_values.push(p);
            t_test_p_values.push(test.p);
            tested.push(change);
        }
    }
    let parts = f64::from(parts.max(1));
    let adjusted = stats::holm(&p_values).into_iter().zip(stats::holm(&t_test_p_values));
    for (change, (p, t_test_p)) in tested.into_iter().zip(adjusted) {
        change.adjusted_p = Some((p * parts).min(1.0));
        // `p_same` is one-sided, so it gets at most half of `ALPHA`. That matches the 95% interval
        // that the table shows.
        let is_same = change.p_same.is_some_and(|p| p * parts.max(2.0) < ALPHA);
        let differs = change.leaning.is_some_and(Verdict::is_difference);
        change.verdict = match change.leaning {
            Some(Verdict::Same) if is_same => change.leaning,
            _ if differs && p * parts < ALPHA => change.leaning,
            _ => Some(Verdict::Unclear),
        };
        let passes_only_t_test = p * parts >= ALPHA && t_test_p * parts < ALPHA;
        change.unconfirmed = if differs && passes_only_t_test { change.leaning } else { None };
    }
    p_values.len()
}

/// The fewest runs in a cell with which a difference can be found, among `tests` comparisons.
pub fn runs_needed(tests: usize) -> u32 {
    let suffices = |&n: &usize| stats::cleanest_split(n, n) * (tests as f64) < ALPHA;
    (2..).find(suffices).unwrap_or_default() as u32
}

/// The numbers of repetitions at which to look whether the verdicts are clear. Each look gets an
/// equal part of the chance of error, so there are few, and they are fixed beforehand.
pub fn checkpoints(first: u32, most: u32) -> Vec<u32> {
    /// The fewest repetitions at the second look.
    const LEAST_SECOND: u32 = 5;
    let mut repetitions = vec![first];
    let mut last = first;
    while last < most {
        last = last.saturating_mul(2).max(LEAST_SECOND).min(most);
        repetitions.push(last);
    }
    repetitions
}
