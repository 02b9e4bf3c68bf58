//! The search of a hunt. It keeps the worst scenario for each set of kinds of event, and draws new
//! scenarios near those. Keeping one for each set lets a second fault grow beside a first.
//!
//! Scenarios are drawn and run in generations. Each is first run once, on its exact path. The few
//! that look like findings are then screened: they are run again with other seeds on nearby paths,
//! and only those runs decide their severity.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::RangeInclusive;

use super::draw::ScenarioGenerator;
use super::event::EventKind;
use super::judge::{Judge, mean_severity};
use super::scenario::Scenario;
use crate::error::Result;

/// How many scenarios are drawn together. It must not depend on `--jobs`, or the result would.
const GENERATION: usize = 12;
/// The repetitions that screen a scenario. Each has another seed and a nearby path. They come after
/// the nine that confirm a finding, so that the two steps use different paths.
pub const NEARBY: RangeInclusive<u32> = 10..=12;
/// The runs that screen one scenario: a pair for each repetition in [`NEARBY`].
pub const NEARBY_RUNS: usize = 6;
/// How many of a generation's scenarios that look like findings are run on the nearby paths.
const SCREENED: usize = 2;
/// The most runs that one generation takes.
pub const GENERATION_RUNS: usize = 2 * GENERATION + SCREENED * NEARBY_RUNS;
/// For this share of the search's runs, every scenario is drawn anew. After that, this share of the
/// scenarios is, and the others are drawn near a suspect.
const NEW_SHARE: f64 = 0.25;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Strategy {
    /// Most scenarios are drawn near the worst so far.
    Guided,
    /// Every scenario is drawn anew. This is the yardstick for the guided search.
    Random,
}

/// A scenario in which the sender did badly, and that has not been confirmed.
#[derive(Clone, Debug)]
pub struct Suspect {
    pub scenario: Scenario,
    /// The mean severity of the scenario's pairs. Unless the scenario was screened, this is capped
    /// just below the threshold.
    pub severity: f64,
}

pub struct Evolution<'a> {
    pub generator: ScenarioGenerator<'a>,
    pub strategy: Strategy,
    pub seed: u64,
    /// The severity from which a scenario is a finding.
    pub threshold: f64,
    /// The worst suspect so far for each set of kinds of event.
    pub worst: BTreeMap<BTreeSet<EventKind>, Suspect>,
}

impl Evolution<'_> {
    /// Draws and tries generations until only `reserve` runs are left.
    pub fn run(&mut self, judge: &mut dyn Judge, reserve: usize) -> Result<()> {
        let runs = judge.runs_left().saturating_sub(reserve);
        // The number of generations is limited too. Narrow bounds may allow so few different
        // scenarios that the runs are never used up.
        for _ in 0..runs / GENERATION {
            let left = judge.runs_left().saturating_sub(reserve);
            if left < GENERATION_RUNS {
                break;
            }
            let is_early = ((runs - left) as f64) < NEW_SHARE * runs as f64;
            let scenarios = self.draw(is_early || self.strategy == Strategy::Random);
            self.try_out(judge, scenarios)?;
        }
        Ok(())
    }

    /// The suspects, the most promising first. A suspect ranks lower if a simpler one, which has
    /// only some of its kinds of event, is severe too.
    pub fn suspects(&self) -> Vec<Suspect> {
        /// The share of the simpler suspect's severity that is subtracted for the ranking.
        const INHERITED: f64 = 0.7;
        let mut ranked = Vec::new();
        for (kinds, suspect) in &self.worst {
            let simpler =
                self.worst.iter().filter(|(others, _)| *others != kinds && others.is_subset(kinds));
            let inherited = simpler.map(|(_, simpler)| simpler.severity).fold(0.0, f64::max);
            ranked.push((suspect.severity - INHERITED * inherited, suspect));
        }
        ranked.sort_by(|a, b| b.0.total_cmp(&a.0));
        ranked.into_iter().map(|(_, suspect)| suspect.clone()).collect()
    }

    /// Draws the scenarios of one generation.
    fn draw(&mut self, only_new: bool) -> Vec<Scenario> {
        const MOST_PARENTS: usize = 12;
        let mut parents = self.suspects();
        parents.retain(|suspect| suspect.severity > 0.0);
        parents.truncate(MOST_PARENTS);
        let mut scenarios = Vec::new();
        for _ in 0..GENERATION {
            if only_new || parents.is_empty() || self.generator.share() < NEW_SHARE {
                scenarios.push(self.generator.scenario());
            } else {
                // Squaring the random number favours the parents that rank first.
                let index = (self.generator.share().powi(2) * parents.len() as f64) as usize;
                scenarios.push(self.generator.near(&parents[index].scenario));
            }
        }
        scenarios
    }

    /// Runs one generation, screens its worst scenarios, and keeps those that beat the worst so
    /// far.
    fn try_out(&mut self, judge: &mut dyn Judge, scenarios: Vec<Scenario>) -> Result<()> {
        let pairs = judge.pairs(&scenarios, self.seed, 1..=1)?;
        let suspect = |(scenario, pairs): (Scenario, Vec<_>)| Suspect {
            scenario,
            severity: mean_severity(&pairs),
        };
        let mut suspects = Vec::from_iter(scenarios.into_iter().zip(pairs).map(suspect));
        suspects.retain(|suspect| self.gain(suspect) > 0.0);
        suspects.sort_by(|a, b| self.gain(b).total_cmp(&self.gain(a)));

        let mut screened = Vec::new();
        for suspect in suspects {
            if suspect.severity >= self.threshold && screened.len() < SCREENED {
                screened.push(suspect.scenario);
            } else {
                // Without screening, a suspect must not count as a finding.
                self.keep_if_worse(Suspect {
                    severity: suspect.severity.min(self.threshold.next_down()),
                    ..suspect
                });
            }
        }
        let pairs = judge.pairs(&screened, self.seed, NEARBY)?;
        for scenario_and_pairs in screened.into_iter().zip(pairs) {
            self.keep_if_worse(suspect(scenario_and_pairs));
        }
        Ok(())
    }

    /// By how much `suspect` is worse than the worst so far with the same kinds of event.
    fn gain(&self, suspect: &Suspect) -> f64 {
        suspect.severity
            - self.worst.get(&suspect.scenario.kinds()).map_or(0.0, |known| known.severity)
    }

    fn keep_if_worse(&mut self, suspect: Suspect) {
        if self.gain(&suspect) > 0.0 {
            self.worst.insert(suspect.scenario.kinds(), suspect);
        }
    }
}
