//! What many drawn paths show: how often each sender wins, and whether its worst paths hold up.
//!
//! An exploration draws its points, called paths, at random. A [`Tally`] counts the paths on which
//! a sender is better or worse than the baseline in one metric. The worst of them are [`Suspect`]s.
//! One run can be bad by chance, so a suspect is run again with fresh seeds, and is *confirmed*
//! only if those reruns alone give the verdict `worse`.

use super::change::{self, Change, Verdict};
use super::compare::{Comparison, Estimate, FlowComparison, rows};
use super::space::{self, Key, Region};
use crate::metric::Better;
use crate::report::load::experiment::{Experiment, Group};
use crate::report::stats::{self, ALPHA};

/// The verdicts of the tallies and those of the suspects each get half of the chance of error.
const PARTS: u32 = 2;
/// How many of the worst paths are run again for a table's first metric. Each other metric adds
/// one.
const WORST_OF_FIRST: usize = 3;
/// The fewest runs with fresh seeds that check a suspect.
const LEAST_RERUNS: u32 = 6;
/// The worst paths are ranked by their change as a share of the baseline. The baseline is first
/// raised by this many times the metric's resolution, so that one retransmit against none does not
/// rank first.
const RANKING_STEPS: f64 = 10.0;

#[derive(Debug)]
pub struct Exploration {
    pub keys: Vec<Key>,
    pub tallies: Vec<Tally>,
    pub suspects: Vec<Suspect>,
}

/// One metric of one sender against the baseline, over all paths.
#[derive(Debug)]
pub struct Tally {
    /// The index in the comparison's `flows`.
    pub flow: usize,
    /// The index in that flow's `metrics`.
    pub column: usize,
    /// The sender's index in the experiment's alternatives.
    pub alternative: usize,
    /// The index of the platform, if there are several.
    pub platform: Option<usize>,
    /// The change on each path, with the index of that path's group.
    pub changes: Vec<(usize, Change)>,
    /// The verdict over all paths. It is `Better` if, beyond chance, the sender is better on more
    /// paths than it is worse or undecided.
    pub verdict: Verdict,
    /// The indices in [`Exploration::keys`] of the one or two keys on which the outcome depends
    /// most.
    pub telling: Vec<usize>,
}

/// A path that was among the worst of a tally.
#[derive(Debug)]
pub struct Suspect {
    /// The index in [`Exploration::tallies`].
    pub tally: usize,
    /// The index of the path's group in the experiment.
    pub group: usize,
    /// `None` until the path has been run with fresh seeds.
    pub rerun: Option<Rerun>,
}

/// The estimates on a suspect's path, from fresh seeds alone.
#[derive(Debug)]
pub struct Rerun {
    pub sender: Estimate,
    pub baseline: Estimate,
}

impl Tally {
    /// Each path's group, with the verdict that the means on that path suggest.
    pub fn outcomes(&self) -> Vec<(usize, Verdict)> {
        self.changes.iter().filter_map(|(group, change)| Some((*group, change.leaning?))).collect()
    }

    pub fn count(&self, outcome: Verdict) -> usize {
        self.changes.iter().filter(|(_, change)| change.leaning == Some(outcome)).count()
    }

    /// A sign test of whether `better` or `worse` is the more common outcome. An undecided path
    /// counts against the outcome that leads, since it may be a path on which the apparent winner
    /// delivered nothing.
    fn p_of_lead(&self) -> f64 {
        let [better, worse] = [Verdict::Better, Verdict::Worse].map(|it| self.count(it));
        let against = better.min(worse) + self.count(Verdict::Unclear);
        let lead = better.max(worse);
        if lead > against { stats::sign_test(lead, against) } else { 1.0 }
    }

    /// The outcome that leads, if the verdict is unclear only because so many tests are allowed for.
    pub fn unconfirmed_lead(&self) -> Option<Verdict> {
        (self.verdict == Verdict::Unclear && self.p_of_lead() < ALPHA).then(|| self.lead())
    }

    fn lead(&self) -> Verdict {
        let is_better = self.count(Verdict::Better) > self.count(Verdict::Worse);
        if is_better { Verdict::Better } else { Verdict::Worse }
    }

    /// The median change over the decided paths, which are ordered by their relative change.
    pub fn median(&self) -> Option<Change> {
        let size = |change: &Change| change.difference / change.baseline.abs().max(f64::EPSILON);
        let mut changes = Vec::from_iter(self.changes.iter().map(|&(_, change)| change));
        changes.retain(|change| change.leaning != Some(Verdict::Unclear));
        changes.sort_by(|a, b| size(a).total_cmp(&size(b)));
        let upper = *changes.get(changes.len() / 2)?;
        let lower = changes[(changes.len() - 1) / 2];
        let difference = if upper.whole.is_some() && lower.whole.is_some() {
            // The mean of the two relative changes, scaled to the baseline that the result keeps.
            (size(&upper) + size(&lower)) / 2.0 * upper.baseline.abs()
        } else {
            (upper.difference + lower.difference) / 2.0
        };
        Some(Change { test: None, difference, whole: lower.whole.and(upper.whole), ..upper })
    }
}

impl Suspect {
    pub fn change(&self) -> Option<Change> {
        self.rerun.as_ref()?.sender.change
    }

    pub fn is_confirmed(&self) -> bool {
        self.change().is_some_and(|change| change.verdict == Some(Verdict::Worse))
    }
}

impl Exploration {
    /// `None` unless the experiment draws its paths and has something to compare on them.
    pub fn new(experiment: &Experiment, comparison: &Comparison) -> Option<Self> {
        if !experiment.explores() {
            return None;
        }
        let keys = Key::all(experiment);
        let mut tallies = tallies(experiment, comparison);
        let p = stats::holm(&Vec::from_iter(tallies.iter().map(Tally::p_of_lead)));
        for (tally, p) in tallies.iter_mut().zip(p) {
            tally.telling = space::telling_keys(&keys, &tally.outcomes());
            tally.verdict = if tally.count(Verdict::Same) == tally.changes.len() {
                Verdict::Same
            } else if p * f64::from(PARTS) >= ALPHA {
                Verdict::Unclear
            } else {
                tally.lead()
            };
        }

        let mut suspects = Vec::new();
        for (index, tally) in tallies.iter().enumerate() {
            let flow = &comparison.flows[tally.flow];
            let is_first_metric = tallies
                .iter()
                .all(|other| other.flow != tally.flow || other.column >= tally.column);
            let worst = worst(tally, flow).into_iter().take(if is_first_metric {
                WORST_OF_FIRST
            } else {
                1
            });
            suspects.extend(worst.map(|group| {
                let rerun = rerun(experiment, group, flow, tally, comparison.baseline);
                Suspect { tally: index, group, rerun }
            }));
        }
        let reruns = suspects.iter_mut().filter_map(|it| it.rerun.as_mut()?.sender.change.as_mut());
        change::judge(reruns, PARTS);
        Some(Self { keys, tallies, suspects })
    }

    /// How many runs with fresh seeds each suspect needs.
    pub fn reruns(&self) -> u32 {
        change::runs_needed(self.suspects.len() * PARTS as usize).max(LEAST_RERUNS)
    }

    pub fn confirmed(&self) -> impl Iterator<Item = &Suspect> {
        self.suspects.iter().filter(|suspect| suspect.is_confirmed())
    }

    /// The region in which a tally's worse paths cluster. Noise alone makes clusters too, so there
    /// is no region until fresh seeds have confirmed one of the tally's paths.
    pub fn region(&self, tally: usize) -> Option<Region> {
        if !self.confirmed().any(|suspect| suspect.tally == tally) {
            return None;
        }
        let tally = &self.tallies[tally];
        space::worst_region(&self.keys, &tally.telling, &tally.outcomes())
    }
}

fn tallies(experiment: &Experiment, comparison: &Comparison) -> Vec<Tally> {
    let mut tallies = indexmap::IndexMap::new();
    for (flow, table) in comparison.flows.iter().enumerate() {
        for row in &table.rows {
            let alternative = row.alternative;
            let platform = experiment.groups[row.group].platform.as_ref().map(|it| it.index);
            let baseline_runs = &experiment.groups[row.group].cells[comparison.baseline];
            if alternative == comparison.baseline || row.runs == 0 || baseline_runs.is_empty() {
                continue;
            }
            for (column, estimate) in row.estimates.iter().enumerate() {
                if table.metrics[column].better == Better::Neither {
                    continue;
                }
                let change = estimate.change.unwrap_or_else(Change::unknown);
                let tally =
                    tallies.entry((flow, platform, alternative, column)).or_insert_with(|| Tally {
                        flow,
                        column,
                        alternative,
                        platform,
                        changes: Vec::new(),
                        verdict: Verdict::Unclear,
                        telling: Vec::new(),
                    });
                tally.changes.push((row.group, change));
            }
        }
    }
    tallies.sort_keys();
    tallies.into_values().collect()
}

/// The groups in which the sender was worse, the worst first.
fn worst(tally: &Tally, flow: &FlowComparison) -> Vec<usize> {
    let offset = RANKING_STEPS * flow.metrics[tally.column].resolution();
    let size = |change: &Change| change.difference.abs() / (change.baseline.abs() + offset);
    let worse = tally.changes.iter().filter(|(_, change)| change.leaning == Some(Verdict::Worse));
    let mut worse: Vec<_> = worse.collect();
    worse.sort_by(|a, b| size(&b.1).total_cmp(&size(&a.1)));
    worse.into_iter().map(|&(group, _)| group).collect()
}

/// The sender's and the baseline's estimates on a path, from its reruns alone. The runs that made
/// the path a suspect must not also be the evidence against it.
fn rerun(
    experiment: &Experiment,
    group: usize,
    flow: &FlowComparison,
    tally: &Tally,
    baseline: usize,
) -> Option<Rerun> {
    let fresh: Group = experiment.groups[group].only(|run| experiment.is_rerun(run));
    let rows = rows(group, &fresh, &flow.flows, baseline, &[flow.metrics[tally.column]]);
    let estimate = |alternative: usize| rows[alternative].estimates[0].clone();
    let sender = estimate(tally.alternative);
    if sender.change.is_some() {
        Some(Rerun { sender, baseline: estimate(baseline) })
    } else {
        None
    }
}

#[cfg(test)]
mod tests {
    use rand::SeedableRng;
    use rand_pcg::Pcg64;

    use super::*;
    use crate::plan::Point;
    use crate::report::analysis::made_up::{self, noisy, two_valued};
    use crate::results::{Manifest, Metrics};

    /// Runs `a` and `b` once on a grid of `side` values of `x`, `y` and `z`, and then the suspects.
    fn explore(side: usize, mut measure: impl FnMut(&str, [usize; 3]) -> Metrics) -> Exploration {
        let place = |path: usize| [path % side, path / side % side, path / side / side];
        let mut runs = Vec::new();
        let mut look = |wanted: Vec<(usize, u32)>| {
            for (path, repetition) in wanted {
                let keys = ["x", "y", "z"].into_iter().zip(place(path));
                let point: Point =
                    keys.map(|(key, value)| (key.into(), value.to_string())).collect();
                for variant in ["a", "b"] {
                    runs.push(made_up::run(
                        variant,
                        point.clone(),
                        repetition,
                        measure(variant, place(path)),
                    ));
                }
            }
            let manifest = Manifest { explores: true, repetitions: 1, ..made_up::manifest() };
            let experiment = made_up::experiment(manifest, runs.clone());
            Exploration::new(&experiment, &Comparison::new(&experiment, 0, &[])).unwrap()
        };
        let first = look((0..side.pow(3)).map(|path| (path, 1)).collect());
        assert_eq!(first.confirmed().count(), 0);
        let again =
            |suspect: &Suspect| Vec::from_iter((0..first.reruns()).map(|n| (suspect.group, n + 2)));
        look(first.suspects.iter().flat_map(again).collect())
    }

    #[test]
    fn identical_variants_differ_in_at_most_one_exploration_of_twenty() {
        const TRIALS: usize = 200;
        let mut rng = Pcg64::seed_from_u64(5);
        for share in [None, Some(0.5), Some(0.2)] {
            let misleads = |_: &usize| {
                let found = explore(3, |_, _| match share {
                    Some(share) => two_valued(&mut rng, share),
                    None => noisy(&mut rng, 2000.0),
                });
                found.confirmed().count() > 0
                    || found.tallies.iter().any(|it| it.verdict.is_difference())
            };
            let misleading = (0..TRIALS).filter(misleads).count();
            println!("exploring, two outcomes {share:?}: {misleading} of {TRIALS}");
            assert!(misleading <= TRIALS / 20);
        }
    }

    #[test]
    fn a_sender_does_not_win_by_having_no_value_on_most_paths() {
        let goodputs = |fails: fn([usize; 3]) -> bool| {
            let mut found = explore(4, |variant, place| Metrics {
                goodput_mbps: match variant {
                    "a" => Some(10.0),
                    _ => (!fails(place)).then_some(12.0),
                },
                fct_ms: Some(1.0),
                ..Metrics::default()
            });
            let tally = found.tallies.remove(1);
            (tally.changes.len(), tally.count(Verdict::Better), tally.verdict)
        };
        assert_eq!(goodputs(|[x, ..]| x > 0), (64, 16, Verdict::Unclear));
        assert_eq!(goodputs(|place| place == [0; 3]), (64, 63, Verdict::Better));
    }

    #[test]
    fn a_fault_in_a_tenth_of_the_space_is_found_although_the_sender_wins_elsewhere() {
        let mut rng = Pcg64::seed_from_u64(6);
        let is_faulty = |[x, _, z]: [usize; 3]| x >= 5 && z < 2;
        let found = explore(8, |variant, place| match variant {
            "a" => noisy(&mut rng, 4000.0),
            _ => noisy(&mut rng, if is_faulty(place) { 5000.0 } else { 3600.0 }),
        });
        assert_eq!(
            (found.tallies[0].verdict, &found.tallies[0].telling),
            (Verdict::Better, &vec![0, 2])
        );
        let worst = Vec::from_iter(found.confirmed().filter(|suspect| suspect.tally == 0));
        assert_eq!(worst.len(), 3);
        assert!(
            worst.iter().all(|it| is_faulty([0, 1, 2].map(|key| found.keys[key].level(it.group))))
        );
        let region = found.region(0).unwrap();
        assert_eq!(
            (region.bounds, region.paths, region.worse),
            (vec![(0, 5..=7), (2, 0..=1)], 48, 48)
        );
    }
}
