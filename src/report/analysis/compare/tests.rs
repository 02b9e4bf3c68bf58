use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64;

use super::*;
use crate::plan::Point;
use crate::report::load::experiment::{Origin, Part, Run};
use crate::report::load::flent;
use crate::results::{FlowSummary, Metrics, RunSummary};

const DURATION_MS: f64 = 5000.0;

/// Compares the variants `a` and `b`, with the runs that `cell` gives for each at each point.
fn compare(points: usize, mut cell: impl FnMut(&str) -> Vec<Metrics>) -> Comparison {
    let mut runs = Vec::new();
    for (point, variant) in (0..points).flat_map(|point| [(point, "a"), (point, "b")]) {
        for (metrics, repetition) in cell(variant).into_iter().zip(1..) {
            let flow =
                FlowSummary { kind: "tcp".into(), size: Some(1), metrics, ..Default::default() };
            let summary = RunSummary {
                variant: variant.into(),
                point: Point::from([("key".into(), point.to_string())]),
                repetition,
                duration_ms: DURATION_MS,
                flows: vec![flow],
                ..RunSummary::default()
            };
            runs.push(Run { summary, path: Default::default() });
        }
    }
    let manifest = flent::manifest("", "a");
    let part = Part {
        origin: Origin::Testbed,
        paths: Vec::new(),
        manifest,
        runs,
        remarks: Default::default(),
    };
    Comparison::new(&Experiment::merge(vec![part]), 0, &[])
}

fn verdicts(comparison: &Comparison) -> Vec<Verdict> {
    let entries = comparison.flows[0].rows.iter().flat_map(|row| &row.entries);
    entries.filter_map(|entry| entry.change?.verdict).collect()
}

/// The verdicts on completion time and retransmits. A time of `None` is an unfinished flow.
fn judge(a: &[(Option<f64>, u64)], b: &[(Option<f64>, u64)]) -> Vec<Verdict> {
    let run = |&(fct_ms, n): &_| Metrics { fct_ms, retransmits: Some(n), ..Metrics::default() };
    verdicts(&compare(1, |variant| if variant == "a" { a } else { b }.iter().map(run).collect()))
}

/// Normal and skewed measurements, and a count that is often the same in every run.
fn noisy(rng: &mut Pcg64, fct_ms: f64) -> Metrics {
    let mut normal = || (0..12).map(|_| rng.random::<f64>()).sum::<f64>() - 6.0;
    Metrics {
        fct_ms: Some(fct_ms + 100.0 * normal()),
        goodput_mbps: Some(30.0 + 3.0 * normal()),
        rtt_p95_ms: Some(100.0 + 20.0 * normal().exp()),
        retransmits: Some(u64::from(normal() > 0.0)),
        ..Metrics::default()
    }
}

#[test]
fn identical_variants_are_called_different_in_at_most_one_report_of_twenty() {
    const TRIALS: usize = 1000;
    let mut rng = Pcg64::seed_from_u64(1);
    for (points, repetitions) in [(1, 2), (1, 3), (1, 5), (1, 20), (6, 5)] {
        let misleads = |_: &usize| {
            let cell = |_: &str| (0..repetitions).map(|_| noisy(&mut rng, 2000.0)).collect();
            verdicts(&compare(points, cell)).iter().any(|&verdict| verdict != Verdict::Unclear)
        };
        let misleading = (0..TRIALS).filter(misleads).count();
        println!("{points} points, {repetitions} repetitions: {misleading} of {TRIALS}");
        assert!(misleading <= TRIALS / 20);
    }
}

/// Four metrics, each of which takes the greater of two values with the chance `share`.
fn two_valued(rng: &mut Pcg64, share: f64) -> Metrics {
    let noise = 1.0 + 0.01 * rng.random::<f64>();
    let mut either = |low: f64, high: f64| if rng.random_bool(share) { high } else { low };
    Metrics {
        fct_ms: Some(either(1000.0, 1200.0) * noise),
        goodput_mbps: Some(either(20.0, 40.0)),
        rtt_p95_ms: Some(either(100.0, 150.0) * noise),
        retransmits: Some(either(28.0, 30.0) as u64),
        ..Metrics::default()
    }
}

#[test]
fn identical_variants_with_two_outcomes_mislead_in_at_most_one_report_of_twenty() {
    const TRIALS: usize = 1000;
    let mut rng = Pcg64::seed_from_u64(3);
    for share in [0.5, 0.2] {
        for (points, repetitions) in [(1, 2), (1, 3), (1, 4), (1, 5), (1, 8), (1, 20), (6, 5)] {
            let misleads = |_: &usize| {
                let cell =
                    |_: &str| (0..repetitions).map(|_| two_valued(&mut rng, share)).collect();
                verdicts(&compare(points, cell)).iter().any(|&verdict| verdict != Verdict::Unclear)
            };
            let misleading = (0..TRIALS).filter(misleads).count();
            println!("{share}, {points} points, {repetitions} runs: {misleading} of {TRIALS}");
            assert!(misleading <= TRIALS / 20);
        }
    }
}

#[test]
fn three_equal_runs_against_three_are_one_chance_in_32() {
    let run = |n| Metrics { fct_ms: Some(1.0), retransmits: Some(n), ..Metrics::default() };
    let comparison = compare(1, |variant| vec![run(if variant == "a" { 30 } else { 28 }); 3]);
    let change = comparison.changes().last().unwrap();
    assert!((change.p.unwrap() - 1.0 / 32.0).abs() < 1e-12);
    assert_eq!(change.verdict, Some(Verdict::Unclear));
    assert_eq!((change.unconfirmed, comparison.runs_needed()), (Some(Verdict::Better), 4));
}

#[test]
fn a_difference_of_four_standard_deviations_is_found_in_five_runs() {
    let mut rng = Pcg64::seed_from_u64(2);
    let found = |_: &usize| {
        let mean = |variant: &str| if variant == "a" { 2000.0 } else { 1600.0 };
        let cell = |variant: &str| (0..5).map(|_| noisy(&mut rng, mean(variant))).collect();
        verdicts(&compare(1, cell))[0] == Verdict::Better
    };
    assert!((0..200).filter(found).count() >= 190);
}

#[test]
fn runs_that_repeat_exactly_show_large_differences_and_not_trivial_ones() {
    use Verdict::{Better, Unclear, Worse};
    let baseline = [(Some(1000.0), 16); 3];
    assert_eq!(judge(&baseline, &baseline), [Unclear, Unclear]);
    assert_eq!(judge(&baseline, &[(Some(1009.0), 15); 3]), [Unclear, Unclear]);
    // However large the difference is, it takes a fourth run to rule out chance.
    assert_eq!(judge(&baseline, &[(Some(950.0), 600); 3]), [Unclear, Unclear]);
    assert_eq!(judge(&[baseline[0]; 4], &[(Some(950.0), 600); 4]), [Better, Worse]);
    assert_eq!(judge(&[baseline[0]; 4], &[(Some(1009.0), 16); 4]), [Unclear, Unclear]);
}

#[test]
fn one_run_gives_no_verdict() {
    assert_eq!(judge(&[(Some(1000.0), 16); 5], &[(Some(10.0), 0)]), []);
}

#[test]
fn an_unfinished_flow_never_makes_its_variant_look_better() {
    use Verdict::{Better, Unclear, Worse};
    let finished = [(Some(4000.0), 500); 20];
    let mut mostly_fast = [(Some(1000.0), 10); 20];
    assert_eq!(judge(&finished, &mostly_fast), [Better, Better]);
    mostly_fast[0].0 = None;
    assert_eq!(judge(&finished, &mostly_fast), [Unclear, Unclear]);
    assert_eq!(judge(&mostly_fast, &finished), [Unclear, Unclear]);
    // What a flow had used up by the end of the run is enough to lose by.
    assert_eq!(judge(&finished, &[(None, 900); 3]), [Worse, Worse]);
    assert_eq!(judge(&[(None, 900); 3], &finished), [Better, Better]);
}
