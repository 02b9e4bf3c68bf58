//! The hunt on made-up faults, with a formula in place of the runs.

use std::collections::BTreeSet;
use std::ops::RangeInclusive;

use super::judge::Pair;
use super::*;

struct Formula<F> {
    /// The severity of a scenario with a seed and in a repetition.
    severity: F,
    runs_left: usize,
}

impl<F: Fn(&Scenario, u64, u32) -> f64> Judge for Formula<F> {
    fn pairs(
        &mut self,
        scenarios: &[Scenario],
        seed: u64,
        repetitions: RangeInclusive<u32>,
    ) -> Result<Vec<Vec<Pair>>> {
        let runs = 2 * scenarios.len() * repetitions.clone().count();
        self.runs_left = self.runs_left.checked_sub(runs).expect("it keeps to its budget");
        let pair = |scenario, repetition| {
            let severity = (self.severity)(scenario, seed, repetition);
            Pair { repetition, symptom: Symptom::Worse, severity, metrics: None }
        };
        Ok(scenarios.iter().map(|it| repetitions.clone().map(|n| pair(it, n)).collect()).collect())
    }

    fn runs_left(&self) -> usize {
        self.runs_left
    }

    fn say(&self, _: &str) {}
}

fn usual_bounds() -> Bounds {
    Bounds::read(&Flags { most_events: 4, ..Flags::default() }).unwrap()
}

fn hunt(
    seed: u64,
    strategy: Strategy,
    severity: impl Fn(&Scenario, u64, u32) -> f64,
) -> Vec<Finding> {
    let hunt = Hunt { bounds: usual_bounds(), strategy, seed, factor: 1.5 };
    hunt.find(&mut Formula { severity, runs_left: 2000 }).unwrap()
}

fn largest(scenario: &Scenario, kind: EventKind) -> f64 {
    scenario.events.iter().filter(|it| it.kind == kind).map(|it| it.amount).fold(0.0, f64::max)
}

#[test]
fn two_faults_are_found_apart_with_one_event_and_round_numbers_each() {
    for seed in 0..10 {
        let findings = hunt(seed, Strategy::Guided, |scenario, _, _| {
            let outage = if largest(scenario, EventKind::Outage) > 300.0 { 2.0 } else { 0.0 };
            let reorder = if largest(scenario, EventKind::Reorder) > 2.0 { 1.0 } else { 0.0 };
            f64::max(outage, reorder)
        });
        let kinds = Vec::from_iter(findings.iter().map(|it| it.scenario.kinds()));
        assert_eq!(
            kinds,
            [EventKind::Outage, EventKind::Reorder].map(|kind| BTreeSet::from([kind])),
            "{seed}"
        );
        for Finding { scenario, .. } in findings {
            assert_eq!((scenario.events.len(), scenario.events[0].at_ms), (1, 0.0));
            assert_eq!(scenario.rate_mbps, scenario::rounded(scenario.rate_mbps, 1));
        }
    }
}

#[test]
fn a_slope_is_followed_to_a_corner_that_random_drawing_misses() {
    let slope = |scenario: &Scenario, _, _| {
        let bounds = usual_bounds();
        let shares = [
            bounds.rate_mbps.share_of(scenario.rate_mbps),
            bounds.rtt_ms.share_of(scenario.rtt_ms),
            1.0 - bounds.queue_bdp.share_of(scenario.queue_bdp),
            bounds.size_kb.share_of(scenario.size_kb),
            largest(scenario, EventKind::BunchedAcks) / 50.0,
        ];
        shares.iter().product::<f64>() * 0.8
    };
    let found = |strategy| (0..10).filter(|&seed| !hunt(seed, strategy, slope).is_empty()).count();
    let (guided, random) = (found(Strategy::Guided), found(Strategy::Random));
    assert!(guided >= 9 && random <= 1, "{guided} and {random}");
}

#[test]
fn luck_and_a_knifes_edge_are_not_reported() {
    let noise = |scenario: &Scenario, seed: u64, repetition: u32| {
        let bits = scenario.nominal_ms().to_bits() ^ (seed << 8) ^ u64::from(repetition);
        2.0 * ScenarioGenerator::new(&usual_bounds(), bits).share() - 1.0
    };
    let on_the_exact_path = |_: &Scenario, _, repetition| if repetition == 1 { 3.0 } else { 0.0 };
    for seed in 0..5 {
        assert!(hunt(seed, Strategy::Guided, noise).is_empty());
        assert!(hunt(seed, Strategy::Guided, on_the_exact_path).is_empty());
    }
}

#[test]
fn every_scenario_keeps_the_bounds_and_is_a_valid_experiment() {
    let bounds = usual_bounds();
    let rivals = Rivals {
        senders: vec!["cubic".into(), "bbr".into()],
        metric: crate::metric::find("fct_ms").unwrap(),
    };
    let mut generator = ScenarioGenerator::new(&bounds, 1);
    let mut scenario = generator.scenario();
    for step in 0..1000 {
        scenario = if step % 20 == 0 { generator.scenario() } else { generator.near(&scenario) };
        assert!(
            bounds.rate_mbps.allows(scenario.rate_mbps) && bounds.rtt_ms.allows(scenario.rtt_ms)
        );
        assert!(scenario.events.len() <= bounds.most_events);
        assert!(scenario.events.iter().all(|it| bounds.amounts[&it.kind].allows(it.amount)));
        if let Err(error) = rivals.suite(&scenario, 1, "test") {
            panic!("{error}\n{}", scenario.file(1));
        }
    }
}
