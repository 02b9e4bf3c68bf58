//! Runs scenarios with both senders, and says how badly the hunted one did.
//!
//! The two senders are the baseline and the hunted one, which is just called the sender here. Each
//! pair of runs gets a symptom, which says what went wrong, and a severity, by which the search
//! ranks the scenarios.

use std::ops::RangeInclusive;

use super::scenario::{FLOW, Scenario};
use crate::error::Result;
use crate::metric::{Metric, Metrics};
use crate::plan::Suite;
use crate::search::scale;
use crate::search::trials::{Measured, Trial, TrialOutcome, Trials};

/// A sender has stalled if it delivers nothing for at least this long.
const STALL_MS: f64 = 5000.0;
/// A stall must also be this many times as long as the baseline's longest silence.
const STALL_FACTOR: f64 = 4.0;
/// The severity of a kernel's warning, which ranks above any ratio that a metric could have.
const WARNING_SEVERITY: f64 = 30.0;
/// The severity of a kernel's failure, which ranks above a warning.
const FAILURE_SEVERITY: f64 = 60.0;

#[derive(Clone, Debug, PartialEq)]
pub enum Symptom {
    /// Only the metric differs. The severity says whether the sender is worse at all.
    Worse,
    /// The sender delivered nothing for a long time, and the baseline did not stall.
    Stall { silence_ms: f64 },
    /// The kernel warned in the sender's run.
    Warning(String),
    /// The kernel panicked, hung or ran out of memory in the sender's run.
    Failure(String),
}

impl Symptom {
    /// Whether the kernel has warned or failed, which is a fault however seldom it shows.
    pub fn is_of_the_kernel(&self) -> bool {
        matches!(self, Self::Warning(_) | Self::Failure(_))
    }
}

/// One run of each sender, with the same seed.
#[derive(Clone, Debug)]
pub struct Pair {
    pub repetition: u32,
    pub symptom: Symptom,
    /// The logarithm of the factor by which the sender is worse. It is zero if that is not known.
    pub severity: f64,
    /// The baseline's and the sender's metrics, if both runs are valid.
    pub metrics: Option<[Metrics; 2]>,
}

pub fn mean_severity(pairs: &[Pair]) -> f64 {
    scale::mean(&Vec::from_iter(pairs.iter().map(|pair| pair.severity)))
}

/// What the search needs of runs, so that a test can stand in for them.
pub trait Judge {
    /// For each scenario, a pair for each of these repetitions.
    fn pairs(
        &mut self,
        scenarios: &[Scenario],
        seed: u64,
        repetitions: RangeInclusive<u32>,
    ) -> Result<Vec<Vec<Pair>>>;

    fn runs_left(&self) -> usize;

    fn say(&self, text: &str);
}

/// The two senders. With two kernels, the baseline has the first and the hunted sender the second.
pub struct Rivals {
    /// One or two senders, as `compare` takes them.
    pub senders: Vec<String>,
    pub metric: &'static Metric,
}

impl Rivals {
    /// The experiment that runs both senders in `scenario`.
    pub fn suite(&self, scenario: &Scenario, seed: u64, name: &str) -> Result<Suite> {
        let mut columns = vec![self.metric.name, "retransmits", "rto_count", "limited_by"];
        let mut seen = std::collections::HashSet::new();
        columns.retain(|name| seen.insert(*name));
        let text =
            format!("name: {name}\n{}columns: [{}]\n", scenario.file(seed), columns.join(", "));
        Suite::with_senders(&text, &self.senders)
    }

    /// The baseline's trial and the sender's. The baseline has the first variant and the first of
    /// the `kernels`, and the sender has the last of each.
    pub fn trials(&self, suite: &Suite, repetition: u32, kernels: usize) -> [Trial; 2] {
        [(0, 0), (self.senders.len() - 1, kernels - 1)]
            .map(|(variant, kernel)| Trial { run: suite.run_at(0, variant, repetition), kernel })
    }
}

/// A pair in which the kernel has warned or failed, and what it takes to run that pair again.
pub struct KernelFault {
    pub scenario: Scenario,
    pub seed: u64,
    pub pair: Pair,
}

/// The judge that does real runs.
pub struct RunningJudge<'a> {
    pub rivals: &'a Rivals,
    pub trials: &'a mut Trials,
    /// How many pairs have been run.
    pub pairs: usize,
    /// How many of the pairs could not be compared.
    pub unjudged: usize,
    /// Why the last such pair could not be compared.
    pub last_reason: String,
    pub first_fault: Option<KernelFault>,
}

impl Judge for RunningJudge<'_> {
    fn pairs(
        &mut self,
        scenarios: &[Scenario],
        seed: u64,
        repetitions: RangeInclusive<u32>,
    ) -> Result<Vec<Vec<Pair>>> {
        let kernels = self.trials.kernel_labels().len();
        let mut planned = Vec::new();
        for scenario in scenarios {
            let suite = self.rivals.suite(scenario, seed, "hunt")?;
            for repetition in repetitions.clone() {
                planned.extend(self.rivals.trials(&suite, repetition, kernels));
            }
        }
        let outcomes = self.trials.run(&planned)?;
        // The outcomes come in twos, in the order in which they were planned.
        let mut outcomes = outcomes.as_chunks().0.iter();
        let mut all = Vec::new();
        for scenario in scenarios {
            let both = repetitions.clone().zip(&mut outcomes);
            let pairs = Vec::from_iter(
                both.map(|(repetition, outcomes)| self.judge_pair(repetition, outcomes)),
            );
            if let Some(pair) = pairs.iter().find(|pair| pair.symptom.is_of_the_kernel()) {
                self.first_fault.get_or_insert_with(|| KernelFault {
                    scenario: scenario.clone(),
                    seed,
                    pair: pair.clone(),
                });
            }
            all.push(pairs);
        }
        Ok(all)
    }

    fn runs_left(&self) -> usize {
        self.trials.left()
    }

    fn say(&self, text: &str) {
        self.trials.say(text);
    }
}

impl RunningJudge<'_> {
    /// Makes a pair of two outcomes, and counts it. One that cannot be compared has a severity of
    /// 0.
    fn judge_pair(&mut self, repetition: u32, [baseline, sender]: &[TrialOutcome; 2]) -> Pair {
        let valid = baseline.valid().zip(sender.valid());
        let metrics =
            valid.map(|(baseline, sender)| [baseline, sender].map(|run| run.flows[FLOW].clone()));
        let judged = symptom_and_severity(baseline, sender, self.rivals.metric);
        self.pairs += 1;
        if judged.is_none() {
            self.unjudged += 1;
            self.last_reason = why_unjudged(baseline, sender, self.rivals.metric);
        }
        let (symptom, severity) = judged.unwrap_or((Symptom::Worse, 0.0));
        Pair { repetition, symptom, severity, metrics }
    }
}

/// Judges one pair of runs. `None` if they cannot be compared, which is always so if the kernel has
/// warned or failed in the baseline's run.
fn symptom_and_severity(
    baseline: &TrialOutcome,
    sender: &TrialOutcome,
    metric: &Metric,
) -> Option<(Symptom, f64)> {
    if !matches!(baseline, TrialOutcome::Measured(Measured { kernel_warning: None, .. })) {
        return None;
    }
    match sender {
        TrialOutcome::Failed(error) => Some((Symptom::Failure(error.clone()), FAILURE_SEVERITY)),
        TrialOutcome::Measured(Measured { kernel_warning: Some(warning), .. }) => {
            Some((Symptom::Warning(warning.clone()), WARNING_SEVERITY))
        }
        TrialOutcome::Measured(_) => compare(baseline.valid()?, sender.valid()?, metric),
    }
}

/// Judges two valid runs. `None` if one has no value for `metric`, unless the sender has stalled.
fn compare(baseline: &Measured, sender: &Measured, metric: &Metric) -> Option<(Symptom, f64)> {
    let cost =
        |run: &Measured, metric| Some(scale::cost(scale::value(&run.flows[FLOW], metric)?, metric));
    let gap = |metric| Some(cost(sender, metric)? - cost(baseline, metric)?);
    // A transfer that did not finish has no time, but its goodput tells how far behind it was.
    let goodput = crate::metric::find("goodput_mbps").expect("it is in the table");
    let gap =
        if metric.name == "fct_ms" { gap(metric).or_else(|| gap(goodput)) } else { gap(metric) };
    if sender.silence_ms >= STALL_MS.max(STALL_FACTOR * baseline.silence_ms) {
        let symptom = Symptom::Stall { silence_ms: sender.silence_ms };
        return Some((symptom, gap.unwrap_or(0.0).max(STALL_FACTOR.ln())));
    }
    Some((Symptom::Worse, gap?))
}

fn why_unjudged(baseline: &TrialOutcome, sender: &TrialOutcome, metric: &Metric) -> String {
    for (whose, outcome) in [("baseline's", baseline), ("sender's", sender)] {
        match outcome {
            TrialOutcome::Failed(error) => return format!("in the {whose} run {error}"),
            TrialOutcome::Measured(Measured { flaw: Some(flaw), .. }) => {
                return format!("the {whose} run was not valid: {flaw}");
            }
            TrialOutcome::Measured(Measured { kernel_warning: Some(warning), .. }) => {
                return format!("in the {whose} run {warning}");
            }
            TrialOutcome::Measured(_) => {}
        }
    }
    format!("a run had no `{}`", metric.name)
}
