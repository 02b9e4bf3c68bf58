//! Makes a suspect as simple as it can be: the fewest events, and then the roundest numbers.
//!
//! A suspect is a scenario in which the hunted sender did badly. Each simplification is run on the
//! nearby paths, and is adopted only if the scenario keeps enough of its severity.

use super::bounds::{AllowedValues, Bounds};
use super::draw::lengths;
use super::event::EventTiming;
use super::evolve::{NEARBY, NEARBY_RUNS, Suspect};
use super::judge::{Judge, mean_severity};
use super::scenario::{Scenario, rounded};
use crate::error::Result;

/// The share of its severity that a suspect must keep while events are removed.
const KEPT_WITHOUT_EVENT: f64 = 0.6;
/// The share of its severity that a suspect must keep through all the rounding.
const KEPT_WHEN_ROUNDED: f64 = 0.85;

pub struct Shrinker<'a> {
    pub judge: &'a mut dyn Judge,
    pub bounds: &'a Bounds,
    pub seed: u64,
    /// The severity from which a scenario is a finding. Shrinking never goes below it.
    pub threshold: f64,
    /// Shrinking stops when only this many runs are left.
    pub reserve: usize,
}

impl Shrinker<'_> {
    pub fn drop_events(&mut self, suspect: &mut Suspect) -> Result<()> {
        let least_severity = KEPT_WITHOUT_EVENT * suspect.severity;
        let mut index = 0;
        while index < suspect.scenario.events.len() {
            let mut fewer = suspect.scenario.clone();
            fewer.events.remove(index);
            if !self.try_adopt(suspect, fewer, least_severity)? {
                index += 1;
            }
        }
        Ok(())
    }

    pub fn round_numbers(&mut self, suspect: &mut Suspect) -> Result<()> {
        type Field = fn(&mut Scenario) -> &mut f64;
        let bounds = self.bounds;
        let least_severity = KEPT_WHEN_ROUNDED * suspect.severity;
        let of_path: [(&AllowedValues, Field); 5] = [
            (&bounds.rate_mbps, |it| &mut it.rate_mbps),
            (&bounds.rtt_ms, |it| &mut it.rtt_ms),
            (&bounds.queue_bdp, |it| &mut it.queue_bdp),
            (&bounds.loss_percent, |it| &mut it.loss_percent),
            (&bounds.size_kb, |it| &mut it.size_kb),
        ];
        for (values, field) in of_path {
            let mut choices = rounder_numbers(*field(&mut suspect.scenario));
            choices.retain(|&value| values.allows(value));
            self.try_each(suspect, least_severity, choices, |scenario, value| {
                *field(scenario) = value
            })?;
        }
        for index in 0..suspect.scenario.events.len() {
            self.round_event(suspect, least_severity, index)?;
        }
        Ok(())
    }

    fn round_event(
        &mut self,
        suspect: &mut Suspect,
        least_severity: f64,
        index: usize,
    ) -> Result<()> {
        let event = suspect.scenario.events[index];
        let scale = suspect.scenario.scale_of(event.kind);
        let mut amounts = Vec::from_iter(
            rounder_numbers(event.amount * scale).into_iter().map(|value| value / scale),
        );
        amounts.retain(|&amount| self.bounds.amounts[&event.kind].allows(amount));
        self.try_each(suspect, least_severity, amounts, |scenario, amount| {
            scenario.events[index].amount = amount
        })?;

        if let Some((length, allowed)) = event.length_ms.zip(lengths(&suspect.scenario, &event)) {
            let mut choices = Vec::new();
            if event.kind.traits().timing == EventTiming::MayLast {
                // The simplest event is one that never ends.
                choices.push(None);
            }
            choices.extend(
                rounder_numbers(length)
                    .into_iter()
                    .filter(|&length| allowed.allows(length))
                    .map(Some),
            );
            self.try_each(suspect, least_severity, choices, |scenario, length| {
                scenario.events[index].length_ms = length
            })?;
        }
        let times = [vec![0.0], rounder_numbers(event.at_ms)].concat();
        self.try_each(suspect, least_severity, times, |scenario, at_ms| {
            scenario.events[index].at_ms = at_ms
        })
    }

    /// Adopts the first of `choices` with which the suspect keeps `least_severity`. `set` puts a
    /// choice into a scenario. A choice that the scenario has already ends the search.
    fn try_each<T>(
        &mut self,
        suspect: &mut Suspect,
        least_severity: f64,
        choices: Vec<T>,
        set: impl Fn(&mut Scenario, T),
    ) -> Result<()> {
        for choice in choices {
            let mut changed = suspect.scenario.clone();
            set(&mut changed, choice);
            if changed == suspect.scenario || self.try_adopt(suspect, changed, least_severity)? {
                break;
            }
        }
        Ok(())
    }

    /// Runs `scenario`, and makes it the suspect if it has `least_severity` and reaches the
    /// threshold. Returns whether it did so.
    fn try_adopt(
        &mut self,
        suspect: &mut Suspect,
        scenario: Scenario,
        least_severity: f64,
    ) -> Result<bool> {
        if self.judge.runs_left() < self.reserve + NEARBY_RUNS {
            return Ok(false);
        }
        let severity = mean_severity(
            &self.judge.pairs(std::slice::from_ref(&scenario), self.seed, NEARBY)?[0],
        );
        let holds = severity >= least_severity.max(self.threshold);
        if holds {
            *suspect = Suspect { scenario, severity };
        }
        Ok(holds)
    }
}

/// Round numbers near `value`, the roundest first: the nearest of the series 1, 2, 5, 10 and so on,
/// then `value` with one significant digit, and then with two.
fn rounder_numbers(value: f64) -> Vec<f64> {
    if value <= 0.0 {
        return Vec::new();
    }
    let decade = 10f64.powf(value.log10().floor());
    let distance = |number: &f64| (number / value).ln().abs();
    let steps = [1.0, 2.0, 5.0, 10.0].map(|step| rounded(step * decade, 1));
    let nearest = steps.into_iter().min_by(|a, b| distance(a).total_cmp(&distance(b)));
    let mut numbers =
        Vec::from_iter(nearest.into_iter().chain([rounded(value, 1), rounded(value, 2)]));
    numbers.dedup();
    numbers
}
