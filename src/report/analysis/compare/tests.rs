use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64;

use super::*;
use crate::plan::Point;
use crate::report::analysis::change::Verdict;
use crate::report::analysis::made_up::{self, noisy, two_valued};
use crate::results::{FlowSummary, Manifest, Metrics};

/// Compares the variants `a` and `b`, with the runs that `cell` gives for each at each point.
fn compare(points: usize, cell: impl FnMut(&str) -> Vec<Metrics>) -> Comparison {
    compare_as(points, false, 0, cell)
}

fn compare_as(
    points: usize,
    paired: bool,
    looks: u32,
    mut cell: impl FnMut(&str) -> Vec<Metrics>,
) -> Comparison {
    let mut runs = Vec::new();
    for (point, variant) in (0..points).flat_map(|point| [(point, "a"), (point, "b")]) {
        for (metrics, repetition) in cell(variant).into_iter().zip(1..) {
            let point = Point::from([("key".into(), point.to_string())]);
            let mut run = made_up::run(variant, point, repetition, metrics);
            run.summary.seed = if paired { repetition.into() } else { 0 };
            runs.push(run);
        }
    }
    let manifest = Manifest { looks, ..made_up::manifest() };
    Comparison::new(&made_up::experiment(manifest, runs), 0, &[])
}

fn verdicts(comparison: &Comparison) -> Vec<Verdict> {
    let estimates = comparison.flows[0].rows.iter().flat_map(|row| &row.estimates);
    estimates.filter_map(|estimate| estimate.change?.verdict).collect()
}

/// The verdicts on completion time and retransmits. A time of `None` is an unfinished flow.
fn judge(a: &[(Option<f64>, u64)], b: &[(Option<f64>, u64)]) -> Vec<Verdict> {
    let run = |&(fct_ms, n): &_| Metrics { fct_ms, retransmits: Some(n), ..Metrics::default() };
    verdicts(&compare(1, |variant| if variant == "a" { a } else { b }.iter().map(run).collect()))
}

#[test]
fn identical_variants_are_called_different_in_at_most_one_report_of_twenty() {
    const TRIALS: usize = 1000;
    let mut rng = Pcg64::seed_from_u64(1);
    for (points, repetitions) in [(1, 2), (1, 3), (1, 5), (1, 20), (6, 5)] {
        let misleads = |_: &usize| {
            let cell = |_: &str| (0..repetitions).map(|_| noisy(&mut rng, 2000.0)).collect();
            verdicts(&compare(points, cell)).iter().any(|&verdict| verdict.is_difference())
        };
        let misleading = (0..TRIALS).filter(misleads).count();
        println!("{points} points, {repetitions} repetitions: {misleading} of {TRIALS}");
        assert!(misleading <= TRIALS / 20);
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
                verdicts(&compare(points, cell)).iter().any(|&verdict| verdict.is_difference())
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
    use Verdict::{Better, Same, Unclear, Worse};
    let baseline = [(Some(1000.0), 16); 3];
    assert_eq!(judge(&baseline, &baseline), [Same, Same]);
    assert_eq!(judge(&baseline, &[(Some(1009.0), 15); 3]), [Unclear, Unclear]);
    // However large the difference is, it takes a fourth run to rule out chance.
    assert_eq!(judge(&baseline, &[(Some(950.0), 600); 3]), [Unclear, Unclear]);
    assert_eq!(judge(&[baseline[0]; 4], &[(Some(950.0), 600); 4]), [Better, Worse]);
    assert_eq!(judge(&[baseline[0]; 4], &[(Some(1009.0), 16); 4]), [Unclear, Same]);
    assert_eq!(judge(&[baseline[0]; 4], &[(Some(1004.0), 16); 4]), [Same, Same]);
    assert_eq!(judge(&baseline[..2], &baseline[..2]), [Unclear, Unclear]);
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

#[test]
fn unfinished_flows_are_never_the_same() {
    assert_eq!(judge(&[(None, 0); 5], &[(None, 0); 5])[0], Verdict::Unclear);
}

#[test]
fn pairing_finds_a_change_that_the_seeds_would_hide() {
    let cell = |variant: &str| {
        let shift = if variant == "a" { 0.0 } else { -100.0 };
        let run = |seed| Metrics {
            fct_ms: Some(1000.0 + 300.0 * f64::from(seed) + shift),
            ..Metrics::default()
        };
        (0..5).map(run).collect()
    };
    assert_eq!(verdicts(&compare_as(1, false, 0, cell)), [Verdict::Unclear]);
    assert_eq!(verdicts(&compare_as(1, true, 0, cell)), [Verdict::Better]);
}

#[test]
fn a_large_unclear_change_asks_for_more_runs() {
    let needs = |counts: [u64; 3]| {
        let run = |n| Metrics { fct_ms: Some(1.0), retransmits: Some(n), ..Metrics::default() };
        let comparison =
            compare(1, |it| if it == "a" { [10, 11, 12] } else { counts }.map(run).into());
        comparison.changes().map(|change| change.needs_more_runs()).collect::<Vec<_>>()
    };
    assert_eq!(needs([150, 340, 536]), [false, true]);
    assert_eq!(needs([9, 11, 14]), [false, false]);
}

#[test]
fn identical_variants_mislead_no_more_often_with_pairs_and_repeating_until_clear() {
    const TRIALS: usize = 300;
    type Draw = fn(&mut Pcg64) -> Metrics;
    let kinds: [(&str, Draw); 3] = [
        ("noisy", |rng| noisy(rng, 2000.0)),
        ("even outcomes", |rng| two_valued(rng, 0.5)),
        ("a rare outcome", |rng| two_valued(rng, 0.2)),
    ];
    let mut rng = Pcg64::seed_from_u64(4);
    for ((kind, draw), looks) in
        kinds.into_iter().flat_map(|it| [(it, vec![5]), (it, change::checkpoints(5, 40))])
    {
        let misleads = |_: &usize| {
            let a: Vec<Metrics> = (0..40).map(|_| draw(&mut rng)).collect();
            // A seed decides some runs whole, and leaves others to chance.
            let partner =
                |run: &Metrics| if rng.random_bool(0.2) { run.clone() } else { draw(&mut rng) };
            let b: Vec<Metrics> = a.iter().map(partner).collect();
            // A difference at any look counts, which is more than any rule for stopping reports.
            looks.iter().any(|&runs| {
                let cell =
                    |variant: &str| if variant == "a" { &a } else { &b }[..runs as usize].to_vec();
                let comparison = compare_as(1, true, looks.len() as u32, cell);
                verdicts(&comparison).iter().any(|verdict| verdict.is_difference())
            })
        };
        let misleading = (0..TRIALS).filter(misleads).count();
        println!("paired, {kind}, looks at {looks:?}: {misleading} of {TRIALS}");
        assert!(misleading <= TRIALS / 20);
    }
}

#[test]
fn a_variant_that_often_delivers_nothing_is_not_better_in_goodput() {
    let verdict = |failures: u32| {
        let run = |goodput_mbps| Metrics { goodput_mbps, fct_ms: Some(1.0), ..Metrics::default() };
        let cell = |variant: &str| match variant {
            "a" => vec![run(Some(8.0)); 10],
            _ => (0..10).map(|n| run((n >= failures).then_some(9.0))).collect(),
        };
        verdicts(&compare(1, cell))[1]
    };
    assert_eq!([0, 4].map(verdict), [Verdict::Better, Verdict::Unclear]);
}

#[test]
fn many_flows_do_not_gain_from_one_that_has_no_value() {
    let compare = |is_starved: bool| {
        let mut runs = Vec::new();
        for (variant, rtt_ms) in [("a", 100.0), ("b", 50.0)] {
            for repetition in 1..=6 {
                let metrics = Metrics { rtt_p95_ms: Some(rtt_ms), ..Metrics::default() };
                let mut run = made_up::run(variant, Point::new(), repetition, metrics);
                let flows = &mut run.summary.flows;
                let copy = |n| FlowSummary { flow: format!("f-{n}"), ..flows[0].clone() };
                *flows = (1..=5).map(copy).collect();
                if is_starved && variant == "b" {
                    flows[4].metrics.rtt_p95_ms = None;
                }
                runs.push(run);
            }
        }
        let columns = [crate::metric::find("rtt_p95_ms").unwrap()];
        let found = Comparison::new(&made_up::experiment(made_up::manifest(), runs), 0, &columns);
        (verdicts(&found)[0], found.flows[0].rows[1].estimates[0].sample.partial)
    };
    assert_eq!([false, true].map(compare), [(Verdict::Better, 0), (Verdict::Unclear, 6)]);
}
