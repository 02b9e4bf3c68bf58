//! Making up scenarios within the bounds: new ones, and ones near an earlier one.
//!
//! A new scenario has random numbers for its path, and a few random events. A scenario near an
//! earlier one has an event added or removed, or one of its numbers moved by a small random step.

use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64;

use super::bounds::{AllowedValues, Bounds};
use super::event::{EventTiming, ScenarioEvent};
use super::scenario::{Scenario, rounded};

pub struct ScenarioGenerator<'a> {
    bounds: &'a Bounds,
    random: Pcg64,
}

impl<'a> ScenarioGenerator<'a> {
    pub fn new(bounds: &'a Bounds, seed: u64) -> Self {
        Self { bounds, random: Pcg64::seed_from_u64(seed) }
    }

    /// A random number from 0 to just under 1.
    pub fn share(&mut self) -> f64 {
        self.random.random()
    }

    pub fn scenario(&mut self) -> Scenario {
        const MOST_EVENTS_AT_FIRST: usize = 3;
        let bounds = self.bounds;
        let mut scenario = Scenario {
            rate_mbps: bounds.rate_mbps.at(self.share()),
            rtt_ms: bounds.rtt_ms.at(self.share()),
            queue_bdp: bounds.queue_bdp.at(self.share()),
            loss_percent: bounds.loss_percent.at(self.share()),
            size_kb: bounds.size_kb.at(self.share()),
            has_stock_hosts: bounds.has_stock_hosts,
            events: Vec::new(),
        };
        for _ in 0..self.random.random_range(1..=MOST_EVENTS_AT_FIRST) {
            self.add_event(&mut scenario);
        }
        scenario
    }

    /// A scenario that differs from `parent` in one to three things, unless the bounds leave no
    /// room.
    pub fn near(&mut self, parent: &Scenario) -> Scenario {
        let mut scenario = parent.clone();
        for _ in 0..self.random.random_range(1..=3) {
            let count = scenario.events.len();
            // Of ten changes, one adds an event, one removes one, four move one, and four move the
            // path.
            match self.random.random_range(0..10) {
                0 => self.add_event(&mut scenario),
                1 if count > 0 => {
                    scenario.events.remove(self.random.random_range(0..count));
                }
                2..6 if count > 0 => {
                    let index = self.random.random_range(0..count);
                    scenario.events[index] = self.move_event(&scenario, scenario.events[index]);
                }
                _ => self.move_path(&mut scenario),
            }
        }
        scenario
    }

    /// Adds a random event, if the bounds allow another. A kind that has no time of its own is not
    /// added twice.
    fn add_event(&mut self, scenario: &mut Scenario) {
        let amounts = &self.bounds.amounts;
        if amounts.is_empty() || scenario.events.len() >= self.bounds.most_events {
            return;
        }
        let (&kind, amounts) =
            amounts.get_index(self.random.random_range(0..amounts.len())).expect("it is in range");
        let mut event =
            ScenarioEvent { kind, amount: amounts.at(self.share()), at_ms: 0.0, length_ms: None };
        if kind.traits().timing != EventTiming::Fixed {
            event.at_ms = rounded_ms(self.share() * scenario.nominal_ms());
            event.length_ms = self.length(scenario, &event);
        } else if scenario.kinds().contains(&kind) {
            return;
        }
        scenario.events.push(event);
    }

    /// Draws the event's length. `None` if it lasts to the end, or its kind has no length.
    fn length(&mut self, scenario: &Scenario, event: &ScenarioEvent) -> Option<f64> {
        let lengths = lengths(scenario, event)?;
        let lasts_to_end =
            event.kind.traits().timing == EventTiming::MayLast && self.random.random_bool(0.5);
        if lasts_to_end {
            return None;
        }
        Some(rounded_ms(lengths.at(self.share())).max(1.0))
    }

    /// Changes the event's start, its length or its amount.
    fn move_event(&mut self, scenario: &Scenario, mut event: ScenarioEvent) -> ScenarioEvent {
        let is_timed = event.kind.traits().timing != EventTiming::Fixed;
        match self.random.random_range(0..3) {
            0 if is_timed => {
                let moved = event.at_ms + self.step() * scenario.nominal_ms();
                event.at_ms = rounded_ms(moved.clamp(0.0, scenario.nominal_ms()));
            }
            1 if is_timed => event.length_ms = self.length(scenario, &event),
            _ => event.amount = self.moved(&self.bounds.amounts[&event.kind], event.amount),
        }
        event
    }

    /// Changes one number of the path or the size. Half of the time, the events move too, so as to
    /// keep their place in the transfer.
    fn move_path(&mut self, scenario: &mut Scenario) {
        let bounds = self.bounds;
        let before = scenario.nominal_ms();
        let mut numbers = vec![
            (&bounds.rate_mbps, &mut scenario.rate_mbps),
            (&bounds.rtt_ms, &mut scenario.rtt_ms),
            (&bounds.queue_bdp, &mut scenario.queue_bdp),
            (&bounds.loss_percent, &mut scenario.loss_percent),
            (&bounds.size_kb, &mut scenario.size_kb),
        ];
        // A number with only one allowed value cannot move.
        numbers.retain(|(values, _)| values.at(0.0) != values.at(1.0));
        if numbers.is_empty() {
            return;
        }
        let (values, number) = numbers.swap_remove(self.random.random_range(0..numbers.len()));
        *number = self.moved(values, *number);

        let stretch =
            if self.random.random_bool(0.5) { scenario.nominal_ms() / before } else { 1.0 };
        for index in 0..scenario.events.len() {
            let mut event = scenario.events[index];
            event.at_ms = rounded_ms((event.at_ms * stretch).min(scenario.nominal_ms()));
            if let Some((length, lengths)) = event.length_ms.zip(lengths(scenario, &event)) {
                event.length_ms = Some(rounded_ms(length.min(lengths.at(1.0))).max(1.0));
            }
            scenario.events[index] = event;
        }
    }

    /// One of the allowed `values`, a random step away from `value`.
    fn moved(&mut self, values: &AllowedValues, value: f64) -> f64 {
        values.at((values.share_of(value) + self.step()).clamp(0.0, 1.0))
    }

    /// A random number from -0.5 to 0.5, which is more often small than large.
    fn step(&mut self) -> f64 {
        (self.share() - self.share()) / 2.0
    }
}

/// The lengths that an event may have, if it has one. Loss and cross traffic come in bursts.
pub fn lengths(scenario: &Scenario, event: &ScenarioEvent) -> Option<AllowedValues> {
    const LONGEST_BURST_RTTS: f64 = 10.0;
    let longest = match event.kind.traits().timing {
        EventTiming::MayLast => scenario.nominal_ms(),
        EventTiming::Passes => LONGEST_BURST_RTTS * scenario.rtt_ms,
        EventTiming::ForItsAmount | EventTiming::Fixed => return None,
    };
    Some(AllowedValues::Range(scenario.rtt_ms / 2.0, longest))
}

/// Rounds a time to whole milliseconds, and to three significant digits.
fn rounded_ms(ms: f64) -> f64 {
    rounded(ms.round(), 3)
}
