//! Finds the best values for the ranges under an experiment's `tune`.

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
    /// The baseline if it is another variant, and the tuned one as it is written.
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

#[derive(Clone, Copy, Debug)]
pub struct Gain {
    /// The geometric mean of the cases' ratios less 1, between the ends of its 95% interval.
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

    /// The runs that the search may use, if the user has `chosen` so many or else by default.
    pub fn budget(&self, chosen: Option<usize>) -> Result<usize> {
        let with = |candidates: usize| self.fixed_runs() + candidates * self.cases.searched.len();
        match chosen {
            Some(runs) if runs < with(LEAST_CANDIDATES) => Err(Error::input(format!(
                "--runs {runs} is too few: each candidate takes {}, and confirming the winner {}",
                self.cases.searched.len(),
                self.fixed_runs()
            ))
            .help(format!("give at least {}", with(LEAST_CANDIDATES)))),
            _ => Ok(chosen.unwrap_or(with(USUAL_CANDIDATES))),
        }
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

    fn bounding_variants(&self) -> HashSet<usize> {
        self.limits.iter().filter_map(|limit| limit.reference).collect()
    }

    fn fixed_runs(&self) -> usize {
        let winners = if self.tuning.best.len() == 1 { 1 } else { MOST_WINNERS };
        (self.references().len() + winners) * self.cases.unseen.len()
            + self.bounding_variants().len() * self.cases.searched.len()
    }

    pub fn run(&self, trials: &mut Trials) -> Result<Confirmed> {
        for variant in self.references() {
            trials.check(&Trial { run: self.suite.run_at(0, variant, 1), kernel: 0 })?;
        }
        let most = (trials.left() - self.fixed_runs()) / self.cases.searched.len();
        let (optimiser, candidates) = self.search(trials, most)?;
        trials.say(format_args!(
            "confirming on {} cases that the search has not seen",
            self.cases.unseen.len()
        ));

        let unseen = &self.cases.unseen;
        let mut references = Vec::new();
        let mut written = Vec::new();
        for variant in self.references() {
            written = trials.run(&plan(self.suite, variant, unseen))?;
            references
                .push((self.suite.variants.keys()[variant].clone(), self.estimates(&written)));
        }
        let mends_the_written = self.score(trials, unseen, &written)?.excess > 0.0;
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
                    .map(|metric| self.gain(&outcomes, &written, metric))
                    .collect(),
                keeps_bounds: self.score(trials, unseen, &outcomes)?.excess == 0.0,
                mends_the_written,
            });
        }
        Ok(Confirmed { candidates, cases: unseen.len(), references, winners })
    }

    /// Tries up to `most` candidates. The second result is their number, which is lower if the
    /// ranges have no more.
    fn search(&self, trials: &mut Trials, most: usize) -> Result<(Optimiser, usize)> {
        const DRAWS_FOR_A_NEW_ONE: usize = 200;
        let even = most.div_ceil(3).max(ROUND);
        let mut optimiser = Optimiser::new(self.suite.seed);
        let mut seen = HashSet::new();
        let mut even_places = (0..).map(|index| self.tuning.even_shares(index));
        while seen.len() < most {
            // `None` while the candidates still cover the ranges evenly.
            let progress =
                seen.len().checked_sub(even).map(|steps| steps as f64 / (most - even) as f64);
            let wanted = ROUND.min(most - seen.len());
            let mut places: Vec<Place> = Vec::new();
            for _ in 0..DRAWS_FOR_A_NEW_ONE * wanted {
                let place = match progress {
                    Some(progress) => optimiser.step(progress),
                    None => even_places.next().expect("the sequence has no end"),
                };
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

    /// The cost of each run, if all have one. A command's own number has no smallest step, so it
    /// has a logarithm only above zero.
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

    fn gain(&self, own: &[TrialOutcome], written: &[TrialOutcome], metric: &Metric) -> Gain {
        let unclear = Gain { shares: None, verdict: Verdict::Unclear };
        let Some(own) = self.costs(own, metric) else { return unclear };
        let Some(written) = self.costs(written, metric) else { return unclear };
        let differences =
            Vec::from_iter(own.iter().zip(written).map(|(own, written)| own - written));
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
        // A count's cost is that of one more, so these would not be the shares of the counts.
        Gain { shares: if metric.is_count() { None } else { Some(shares) }, verdict }
    }
}

fn plan(suite: &Suite, variant: usize, cases: &[Case]) -> Vec<Trial> {
    let trial =
        |case: &Case| Trial { run: suite.run_at(case.point, variant, case.repetition), kernel: 0 };
    cases.iter().map(trial).collect()
}

/// Up to `most` of `count` places, with the first and the last among them.
fn evenly_chosen(count: usize, most: usize) -> Vec<usize> {
    if count <= most {
        return (0..count).collect();
    }
    (0..most).map(|index| index * (count - 1) / (most - 1)).collect()
}
