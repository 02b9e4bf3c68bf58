//! Looks for a path, and events on it, with which one sender does far worse than another.
//!
//! A scenario is one transfer on one path, with events such as an outage. A pair is one run of the
//! baseline and one of the hunted sender in a scenario. Its severity is the logarithm of the factor
//! by which the sender did worse.
//!
//! `evolve` searches among the scenarios that `draw` makes up, and keeps the worst as suspects.
//! `shrink` simplifies those, and a `finding` is a suspect that fresh runs have confirmed.

// A module imports only from those above it.
mod event;

mod scenario;

mod bounds;

mod draw;

mod judge;

mod evolve;

mod shrink;

mod finding;

#[cfg(test)]
mod tests;

use std::collections::BTreeMap;

pub use self::bounds::{Bounds, Flags};
use self::draw::ScenarioGenerator;
use self::event::{EventKind, ScenarioEvent};
pub use self::evolve::Strategy;
use self::evolve::{Evolution, GENERATION_RUNS, Suspect};
pub use self::finding::Finding;
use self::finding::PAIRS;
use self::judge::{Judge, KernelFault, RunningJudge};
pub use self::judge::{Rivals, Symptom};
pub use self::scenario::Scenario;
use self::shrink::Shrinker;
use super::trials::Trials;
use crate::error::{Error, Result};

pub const MOST_FINDINGS: usize = 3;
const CONFIRMING_RUNS: usize = 2 * PAIRS as usize;
/// About what it takes to shrink and confirm one finding.
const RUNS_FOR_A_FINDING: usize = 130;
/// The smallest budget: two generations of the search, and one finding.
pub const LEAST_RUNS: usize = RUNS_FOR_A_FINDING + 2 * GENERATION_RUNS;

pub struct Hunt {
    pub bounds: Bounds,
    pub strategy: Strategy,
    pub seed: u64,
    /// The factor by which the sender must be worse than the baseline.
    pub factor: f64,
}

impl Hunt {
    /// A scenario with no events.
    pub fn plain_scenario(&self) -> Scenario {
        Scenario {
            events: Vec::new(),
            ..ScenarioGenerator::new(&self.bounds, self.seed).scenario()
        }
    }

    /// The confirmed findings, the most severe first.
    pub fn run(mut self, rivals: &Rivals, trials: &mut Trials) -> Result<Vec<Finding>> {
        self.keep_kinds_that_apply(rivals, trials)?;
        let mut judge = RunningJudge {
            rivals,
            trials,
            pairs: 0,
            unjudged: 0,
            last_reason: String::new(),
            first_fault: None,
        };
        let mut findings = self.find(&mut judge)?;
        let RunningJudge { pairs, unjudged, last_reason, first_fault, .. } = judge;
        // A fault of the kernel counts even if other seeds do not bring it back.
        if let Some(KernelFault { scenario, seed, pair }) = first_fault
            && !findings.iter().any(|finding| finding.typical().symptom.is_of_the_kernel())
        {
            if let Some(finding) = Finding::confirmed(scenario, seed, vec![pair], 0.0) {
                findings.insert(0, finding);
            }
            findings.truncate(MOST_FINDINGS);
        }
        let text = format!(
            "{unjudged} of {pairs} pairs of runs could not be compared; in the last, {last_reason}"
        );
        // Finding nothing is an error if most pairs could not even be compared.
        if findings.is_empty() && unjudged * 2 > pairs {
            return Err(Error::failed(text).help("choose another --metric, or narrow the bounds"));
        }
        if unjudged > 0 {
            trials.say(format_args!("warning: {text}"));
        }
        Ok(findings)
    }

    /// Leaves out the kinds of event that a sender cannot have. QUIC, for one, has no SACK to turn
    /// off.
    fn keep_kinds_that_apply(&mut self, rivals: &Rivals, trials: &Trials) -> Result<()> {
        let plain = self.plain_scenario();
        let suite = rivals.suite(&plain, self.seed, "hunt")?;
        for trial in rivals.trials(&suite, 1, trials.kernel_labels().len()) {
            trials.check(&trial)?;
        }
        for (kind, amounts) in self.bounds.amounts.clone() {
            // A small scenario with just this event shows whether the senders can have it.
            let event =
                ScenarioEvent { kind, amount: amounts.at(0.0), at_ms: 1.0, length_ms: Some(1.0) };
            let scenario = Scenario { events: vec![event], size_kb: 10.0, ..plain.clone() };
            let Some(error) = self.refusal(&scenario, rivals, trials)? else { continue };
            let name = kind.traits().name;
            if self.bounds.has_chosen_kinds {
                return Err(Error::input(format!(
                    "the event `{name}` cannot be used: {}",
                    error.message()
                ))
                .help("leave it out of --events"));
            }
            trials.say(format_args!("note: the event `{name}` is left out: {}", error.message()));
            self.bounds.amounts.shift_remove(&kind);
        }
        Ok(())
    }

    /// Why one of the senders cannot take part in a scenario of one event, if that is so.
    fn refusal(
        &self,
        scenario: &Scenario,
        rivals: &Rivals,
        trials: &Trials,
    ) -> Result<Option<Error>> {
        let suite = match rivals.suite(scenario, self.seed, "hunt") {
            Ok(suite) => suite,
            Err(error) => return Ok(Some(error)),
        };
        // Whether Linux can restart a sender after a pause depends on a sysctl of the guest.
        if scenario.events[0].kind == EventKind::Pause {
            for trial in rivals.trials(&suite, 1, trials.kernel_labels().len()) {
                if let Some(error) = trials.refusal(&trial)? {
                    return Ok(Some(error));
                }
            }
        }
        Ok(None)
    }

    /// Searches for suspects, and then shrinks and confirms them while the runs last.
    fn find(&self, judge: &mut dyn Judge) -> Result<Vec<Finding>> {
        let seed = self.seed;
        let threshold = self.factor.ln();
        // The search leaves these runs for shrinking and confirming.
        let reserve = (judge.runs_left() / 4).clamp(RUNS_FOR_A_FINDING, 4 * RUNS_FOR_A_FINDING);
        let generator = ScenarioGenerator::new(&self.bounds, seed);
        let mut search = Evolution {
            generator,
            strategy: self.strategy,
            seed,
            threshold,
            worst: BTreeMap::new(),
        };
        search.run(judge, reserve)?;
        // With nothing to confirm yet, the search goes on until the runs for one finding are left.
        if search.worst.values().all(|suspect| suspect.severity < threshold) {
            search.run(judge, RUNS_FOR_A_FINDING)?;
        }

        let mut suspects = search.suspects();
        suspects.retain(|suspect| suspect.severity >= threshold);
        // The most severe suspect moves to the front, so that the others cannot use up its runs.
        let worst = (0..suspects.len())
            .max_by(|&a, &b| suspects[a].severity.total_cmp(&suspects[b].severity));
        if let Some(worst) = worst {
            suspects[..=worst].rotate_right(1);
        }
        let mut findings: Vec<Finding> = Vec::new();
        for mut suspect in suspects {
            if findings.len() == MOST_FINDINGS || judge.runs_left() < CONFIRMING_RUNS {
                break;
            }
            if is_explained(&suspect, &findings) {
                continue;
            }
            let mut shrinker =
                Shrinker { judge, bounds: &self.bounds, seed, threshold, reserve: CONFIRMING_RUNS };
            shrinker.drop_events(&mut suspect)?;
            if is_explained(&suspect, &findings) {
                continue;
            }
            shrinker.round_numbers(&mut suspect)?;
            let fresh_seed = seed.wrapping_add(1);
            let pairs = judge
                .pairs(std::slice::from_ref(&suspect.scenario), fresh_seed, 1..=PAIRS)?
                .remove(0);
            if let Some(finding) =
                Finding::confirmed(suspect.scenario, fresh_seed, pairs, threshold)
            {
                judge.say(&format!("confirmed: {}", finding.scenario.in_words()));
                // An earlier finding may turn out to be this one with a needless event.
                findings.retain(|earlier| {
                    !explains(&finding, &earlier.scenario, earlier.typical().severity)
                });
                findings.push(finding);
            }
            if judge.runs_left() < RUNS_FOR_A_FINDING / 2 {
                break;
            }
        }
        findings.sort_by(|a, b| b.typical().severity.total_cmp(&a.typical().severity));
        Ok(findings)
    }
}

fn is_explained(suspect: &Suspect, findings: &[Finding]) -> bool {
    findings.iter().any(|finding| explains(finding, &suspect.scenario, suspect.severity))
}

/// Whether `finding` makes a scenario of this `severity` not worth reporting. That is so if both
/// have the same kinds of event. It is also so if the finding has only some of the scenario's
/// kinds, and still at least half of its severity.
fn explains(finding: &Finding, scenario: &Scenario, severity: f64) -> bool {
    let known = finding.scenario.kinds();
    let kinds = scenario.kinds();
    let is_part = !known.is_empty() && known.is_subset(&kinds);
    known == kinds || (is_part && 2.0 * finding.typical().severity >= severity)
}
