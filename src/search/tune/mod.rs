//! Finds the best values for the ranges under an experiment's `tune`.
//!
//! A candidate is one value for each of those ranges. Every candidate is run on the same cases,
//! each of which is a point and a repetition, and the optimiser chooses the next candidates from
//! their scores. The experiment's `expect` gives bounds that a candidate must keep.
//!
//! The best candidates, called winners, may have won by luck. So they are run again on cases that
//! the search never saw, and compared with the variant as written, which has the file's own values.

mod bounds;
mod cases;
mod optimiser;

use std::collections::HashSet;

use self::bounds::Limit;
use self::cases::{Case, Cases};
use self::optimiser::{Optimiser, Place, Score};
use super::scale;
use super::trials::{Trial, TrialOutcome, Trials};
use crate::error::{Error, Result};
use crate::metric::{Better, Metric};
use crate::plan::{Suite, Tuning};
use crate::report::{Moments, NEGLIGIBLE, Verdict};

const USUAL_CANDIDATES: usize = 100;
const LEAST_CANDIDATES: usize = 6;
/// How many candidates are chosen together. It must not depend on `--jobs`, or the result would.
const ROUND: usize = 4;
/// The most candidates that are confirmed, when several metrics trade off against each other.
pub const MOST_WINNERS: usize = 5;

pub struct Tuner<'a> {
    suite: &'a Suite,
    tuning: &'a Tuning,
    cases: Cases,
    limits: Vec<Limit<'a>>,
}

/// What was measured on the cases that the search never saw.
pub struct Confirmed {
    pub candidates: usize,
    pub cases: usize,
    /// The name of each variant that the winners are shown beside, and its estimate of each metric.
    /// These are the baseline, any variant that a bound refers to, and last the tuned one as
    /// written.
    pub references: Vec<(String, Vec<Option<Moments>>)>,
    /// The best candidates. There are none if no candidate kept the bounds.
    pub winners: Vec<Winner>,
}

pub struct Winner {
    /// The suite with the winner's values in place.
    pub suite: Suite,
    pub values: Vec<String>,
    /// The estimate of each metric. There is none if a run gave no value.
    pub estimates: Vec<Option<Moments>>,
    /// The change in each metric, against the variant as it is written.
    pub changes: Vec<Gain>,
    pub keeps_bounds: bool,
    /// Whether the variant as it is written breaks a bound, or has runs that give no value.
    pub mends_the_written: bool,
}

impl Winner {
    pub fn is_worth_using(&self) -> bool {
        let is_better = self.changes.iter().any(|change| change.verdict == Verdict::Better);
        self.keeps_bounds && (is_better || self.mends_the_written)
    }
}

/// How a winner differs in one metric from the variant as written.
#[derive(Clone, Copy, Debug)]
pub struct Gain {
    /// The relative change, such as -0.12, as `[low, mean, high]`. The mean is the geometric mean
    /// of the cases' ratios less 1, and the other two are the ends of its 95% interval.
    pub shares: Option<[f64; 3]>,
    pub verdict: Verdict,
}

impl<'a> Tuner<'a> {
    pub fn new(suite: &'a Suite, tuning: &'a Tuning) -> Result<Self> {
        Ok(Self {
            suite,
            tuning,
            cases: Cases::of(suite),
            limits: Limit::all(suite, tuning.variant)?,
        })
    }

    /// The runs that the search may use: the number that the user has `chosen`, or a default.
    pub fn budget(&self, chosen: Option<usize>) -> Result<usize> {
        let runs_for =
            |candidates: usize| self.fixed_runs() + candidates * self.cases.searched.len();
        let Some(runs) = chosen else { return Ok(runs_for(USUAL_CANDIDATES)) };
        if runs < runs_for(LEAST_CANDIDATES) {
            return Err(Error::input(format!(
                "--runs {runs} is too few: each candidate takes {}, and confirming the winner {}",
                self.cases.searched.len(),
                self.fixed_runs()
            ))
            .help(format!("give at least {}", runs_for(LEAST_CANDIDATES))));
        }
        Ok(runs)
    }

    /// The variants as written that the report or a bound refers to. The tuned one is last.
    fn references(&self) -> Vec<usize> {
        let baseline = self.suite.variants.get_index_of(&self.suite.baseline);
        let mut variants = Vec::from_iter(baseline.into_iter().chain(self.bounding_variants()));
        variants.retain(|&variant| variant != self.tuning.variant);
        variants.sort_unstable();
        variants.dedup();
        variants.push(self.tuning.variant);
        variants
    }

    /// The variants to which a relative bound refers.
    fn bounding_variants(&self) -> HashSet<usize> {
        self.limits.iter().filter_map(|limit| limit.reference).collect()
    }

    /// The runs that are needed however many candidates there are: those that confirm the winners,
    /// and those of the bounding variants on the searched cases.
    fn fixed_runs(&self) -> usize {
        let winners = if self.tuning.best.len() == 1 { 1 } else { MOST_WINNERS };
        (self.references().len() + winners) * self.cases.unseen.len()
            + self.bounding_variants().len() * self.cases.searched.len()
    }

    /// Searches with the runs that `trials` has left, and confirms the winners.
    pub fn run(&self, trials: &mut Trials) -> Result<Confirmed> {
        for variant in self.references() {
            trials.check(&Trial { run: self.suite.run_at(0, variant, 1), kernel: 0 })?;
        }
        let most_candidates = (trials.left() - self.fixed_runs()) / self.cases.searched.len();
        let (optimiser, candidates) = self.search(trials, most_candidates)?;
        trials.say(format_args!(
            "confirming on {} cases that the search has not seen",
            self.cases.unseen.len()
        ));

        let unseen = &self.cases.unseen;
        let mut references = Vec::new();
        // The tuned variant is the last reference, so the loop leaves its outcomes here.
        let mut as_written = Vec::new();
        for variant in self.references() {
            as_written = trials.run(&plan(self.suite, variant, unseen))?;
            references
                .push((self.suite.variants.keys()[variant].clone(), self.estimates(&as_written)));
        }
        let mends_the_written = self.score(trials, unseen, &as_written)?.excess > 0.0;
        let front = optimiser.front();
        let mut winners = Vec::new();
        for index in evenly_chosen(front.len(), MOST_WINNERS) {
            let values = self.tuning.values(&front[index].0);
            let suite = self.suite.tuned(self.tuning, &values)?;
            let outcomes = trials.run(&plan(&suite, self.tuning.variant, unseen))?;
            winners.push(Winner {
                suite,
                values: values.iter().map(ToString::to_string).collect(),
                estimates: self.estimates(&outcomes),
                changes: self
                    .tuning
                    .best
                    .iter()
                    .map(|metric| self.gain(&outcomes, &as_written, metric))
                    .collect(),
                keeps_bounds: self.score(trials, unseen, &outcomes)?.excess == 0.0,
                mends_the_written,
            });
        }
        Ok(Confirmed { candidates, cases: unseen.len(), references, winners })
    }

    /// Tries up to `most` candidates. Returns the optimiser with their scores, and how many were
    /// tried, which is fewer if the ranges hold no more.
    fn search(&self, trials: &mut Trials, most: usize) -> Result<(Optimiser, usize)> {
        /// How often to draw for each candidate before giving up on finding one that is new.
        const DRAWS_FOR_A_NEW_ONE: usize = 200;
        // The first third of the candidates covers the ranges evenly.
        let even_candidates = most.div_ceil(3).max(ROUND);
        let mut optimiser = Optimiser::new(self.suite.seed);
        let mut seen = HashSet::new();
        let mut even_places = (0..).map(|index| self.tuning.even_shares(index));
        while seen.len() < most {
            // How far the search is through its random steps, from 0 to 1. It is `None` while the
            // candidates still cover the ranges evenly.
            let progress = seen
                .len()
                .checked_sub(even_candidates)
                .map(|steps| steps as f64 / (most - even_candidates) as f64);
            let wanted = ROUND.min(most - seen.len());
            let mut places: Vec<Place> = Vec::new();
            for _ in 0..DRAWS_FOR_A_NEW_ONE * wanted {
                let place = match progress {
                    Some(progress) => optimiser.step(progress),
                    None => even_places.next().expect("the sequence has no end"),
                };
                // Two places may round to the same values, and are then one candidate.
                if seen.insert(format!("{:?}", self.tuning.values(&place))) {
                    places.push(place);
                }
                if places.len() == wanted {
                    break;
                }
            }
            if places.is_empty() {
                break;
            }
            for (place, score) in places.iter().zip(self.try_out(trials, &places)?) {
                optimiser.add(place.clone(), score);
            }
        }
        Ok((optimiser, seen.len()))
    }

    /// Runs the candidate at each of `places` on the searched cases, and scores it.
    fn try_out(&self, trials: &mut Trials, places: &[Place]) -> Result<Vec<Score>> {
        let cases = &self.cases.searched;
        let mut planned = Vec::new();
        for place in places {
            let suite = self.suite.tuned(self.tuning, &self.tuning.values(place))?;
            planned.extend(plan(&suite, self.tuning.variant, cases));
        }
        let outcomes = trials.run(&planned)?;
        if let Some(TrialOutcome::Failed(error)) =
            outcomes.iter().find(|it| matches!(it, TrialOutcome::Failed(_)))
        {
            trials.say(format_args!("warning: a candidate is left out, since {error}"));
        }
        outcomes.chunks(cases.len()).map(|outcomes| self.score(trials, cases, outcomes)).collect()
    }

    /// Scores one candidate's outcomes. A relative bound may need runs of the variant that it
    /// refers to, which is why this takes `trials`.
    fn score(
        &self,
        trials: &mut Trials,
        cases: &[Case],
        outcomes: &[TrialOutcome],
    ) -> Result<Score> {
        let mut score = Score { excess: 0.0, costs: Vec::new() };
        for metric in &self.tuning.best {
            let Some(costs) = self.costs(outcomes, metric) else {
                return Ok(Score { excess: f64::INFINITY, costs: Vec::new() });
            };
            score.costs.push(scale::mean(&costs));
        }
        for limit in &self.limits {
            let reference = match limit.reference {
                Some(variant) => Some(trials.run(&plan(self.suite, variant, cases))?),
                None => None,
            };
            score.excess += limit.excess(self.suite, cases, outcomes, reference.as_deref());
        }
        Ok(score)
    }

    /// The value of each run, if all have one. A flow's copies are averaged.
    fn values(&self, outcomes: &[TrialOutcome], metric: &Metric) -> Option<Vec<f64>> {
        let flow = &self.tuning.flow;
        let is_copy = |name: &str| {
            name.rsplit_once('-')
                .is_some_and(|(stem, number)| stem == flow && number.parse::<u32>().is_ok())
        };
        let value = |outcome: &TrialOutcome| {
            let flows = &outcome.valid()?.flows;
            if let Some(metrics) = flows.get(flow) {
                return scale::value(metrics, metric);
            }
            let copies = flows.iter().filter(|(name, _)| is_copy(name));
            let values = copies.map(|(_, metrics)| scale::value(metrics, metric));
            Some(scale::mean(&values.collect::<Option<Vec<f64>>>()?))
        };
        outcomes.iter().map(value).collect()
    }

    /// The cost of each run, if all have one. A cost is a logarithm; see [`scale::cost`]. A number
    /// that a command reports has no smallest step to add, so it has a cost only above zero.
    fn costs(&self, outcomes: &[TrialOutcome], metric: &Metric) -> Option<Vec<f64>> {
        let values = self.values(outcomes, metric)?;
        if metric.is_own() && values.iter().any(|&value| value <= 0.0) {
            return None;
        }
        Some(values.into_iter().map(|value| scale::cost(value, metric)).collect())
    }

    fn estimates(&self, outcomes: &[TrialOutcome]) -> Vec<Option<Moments>> {
        self.tuning.best.iter().map(|metric| Moments::of(&self.values(outcomes, metric)?)).collect()
    }

    /// Compares a winner's outcomes with those of the variant as written, case by case.
    fn gain(&self, winner: &[TrialOutcome], written: &[TrialOutcome], metric: &Metric) -> Gain {
        let unclear = Gain { shares: None, verdict: Verdict::Unclear };
        let Some(winner) = self.costs(winner, metric) else { return unclear };
        let Some(written) = self.costs(written, metric) else { return unclear };
        let differences =
            Vec::from_iter(winner.iter().zip(written).map(|(winner, written)| winner - written));
        let Some(moments) = Moments::of(&differences) else { return unclear };
        let Some(margin) = moments.margin() else { return unclear };
        let mean = moments.mean;
        let verdict = if mean.abs() + margin <= NEGLIGIBLE {
            Verdict::Same
        } else if mean.abs() <= margin.max(NEGLIGIBLE) {
            Verdict::Unclear
        } else if mean < 0.0 {
            Verdict::Better
        } else {
            Verdict::Worse
        };
        let change = if metric.better == Better::Higher { -mean } else { mean };
        let shares = [change - margin, change, change + margin].map(f64::exp_m1);
        // A count gets no shares. Its cost is the logarithm of the count plus 1, so these ratios
        // are not those of the counts themselves.
        Gain { shares: if metric.is_count() { None } else { Some(shares) }, verdict }
    }
}

fn plan(suite: &Suite, variant: usize, cases: &[Case]) -> Vec<Trial> {
    let trial =
        |case: &Case| Trial { run: suite.run_at(case.point, variant, case.repetition), kernel: 0 };
    cases.iter().map(trial).collect()
}

/// Up to `most` evenly spaced indices below `count`, with the first and the last among them.
fn evenly_chosen(count: usize, most: usize) -> Vec<usize> {
    if count <= most {
        return (0..count).collect();
    }
    (0..most).map(|index| index * (count - 1) / (most - 1)).collect()
}
