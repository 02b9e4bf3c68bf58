//! The change of one estimate against the baseline's, and its verdict.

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
    pub unfinished: usize,
}

impl Side<'_> {
    /// Whether this side may owe a low count, such as of retransmits, to flows that did not finish.
    pub fn did_less_than(self, other: Self, metric: &Metric) -> bool {
        let finished_less_often = self.unfinished * other.runs > other.unfinished * self.runs;
        finished_less_often && metric.better == Better::Lower && metric.is_count()
    }
}

#[derive(Clone, Copy, Debug, Default)]
pub struct Change {
    /// The alternative's mean minus the baseline's mean.
    pub difference: f64,
    pub baseline: f64,
    /// The baseline's mean, if the difference makes sense as a share of it.
    pub whole: Option<f64>,
    /// What the two means say, with no regard to chance. `Unclear` if a lower bound is in the way,
    /// and `None` for a metric that neither way improves.
    pub leaning: Option<Verdict>,
    pub is_large: bool,
    /// A side has no value at all, so the numbers here mean nothing.
    pub lacks_value: bool,
    /// The runs were compared seed by seed.
    pub paired: bool,
    pub test: Option<TTest>,
    /// The greater of the p-values of the t-test and of the test for two outcomes.
    pub p: Option<f64>,
    /// The one-sided p-value of the claim that the change is negligible.
    pub p_same: Option<f64>,
    pub adjusted_p: Option<f64>,
    /// The verdict, which [`judge`] sets. It stays `None` with one run, or with no leaning.
    pub verdict: Option<Verdict>,
    /// The verdict that is withheld only because so few runs could have split this way by chance.
    pub unconfirmed: Option<Verdict>,
}

impl Change {
    /// Stands for two cells that have run, and cannot be compared.
    pub fn unknown() -> Self {
        Self { leaning: Some(Verdict::Unclear), lacks_value: true, ..Self::default() }
    }

    pub fn between(metric: &Metric, ours: Side, theirs: Side) -> Option<Self> {
        let (a, b) = (&ours.sample.values, &theirs.sample.values);
        let moments = [Moments::of(a)?, Moments::of(b)?];
        let least =
            moments.map(|side| (side.mean.abs() * LEAST_SPREAD).max(metric.resolution() / 2.0));
        let paired = ours.sample.is_paired_with(theirs.sample);
        let test = if paired {
            stats::paired(a, b, (least[0].powi(2) + least[1].powi(2)).sqrt())
        } else {
            stats::welch(moments[0].spread_at_least(least[0]), moments[1].spread_at_least(least[1]))
        };
        let baseline = moments[1].mean;
        let difference = moments[0].mean - baseline;
        let (whole, scale) = match metric.form {
            Form::ShareOfBaseline => (None, 1.0),
            Form::Count | Form::Number | Form::Word => {
                ((baseline > 0.0).then_some(baseline), baseline.abs())
            }
        };

        // Neither side may owe its place to runs that ended too soon, or that have no value.
        let (lower, higher) = if difference < 0.0 { (ours, theirs) } else { (theirs, ours) };
        let flattered = !lower.sample.can_be_called_below(higher.sample, metric)
            || lower.did_less_than(higher, metric);
        let is_bounded = flattered || higher.sample.may_be_too_low();
        let is_negligible = difference.abs() <= scale * NEGLIGIBLE;
        let leaning = match (metric.better, difference > 0.0) {
            (Better::Neither, _) => None,
            _ if flattered || (is_negligible && is_bounded) => Some(Verdict::Unclear),
            _ if is_negligible => Some(Verdict::Same),
            (Better::Higher, true) | (Better::Lower, false) => Some(Verdict::Better),
            (Better::Higher, false) | (Better::Lower, true) => Some(Verdict::Worse),
        };
        // The spread that is assumed would keep a small count from ever being the same.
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
/// most `ALPHA` over `parts`. Returns how many were tested.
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
        // Half of `ALPHA` on each side is the interval that the table shows.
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

/// The fewest runs in a cell with which any of so many comparisons can find a difference.
pub fn runs_needed(tests: usize) -> u32 {
    let suffices = |&n: &usize| stats::cleanest_split(n, n) * (tests as f64) < ALPHA;
    (2..).find(suffices).unwrap_or_default() as u32
}

/// The numbers of repetitions at which to look whether the verdicts are clear. Each look gets an
/// equal part of the chance of error, so there are few, and they are fixed beforehand.
pub fn checkpoints(first: u32, most: u32) -> Vec<u32> {
    const LEAST_SECOND: u32 = 5;
    let mut repetitions = vec![first];
    let mut last = first;
    while last < most {
        last = last.saturating_mul(2).max(LEAST_SECOND).min(most);
        repetitions.push(last);
    }
    repetitions
}
