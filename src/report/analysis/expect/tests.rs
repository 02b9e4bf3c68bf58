use super::*;
use crate::congestion::ExitReason;
use crate::report::analysis::made_up;
use crate::report::load::experiment::Run;
use crate::results::{Manifest, Metrics};

/// Checks `b` against `a`, without and with `--allow-invalid`. Both have three valid runs with the
/// same numbers, until `edit` changes those of the variant `edited`.
fn status(metric: &str, test: Test, edited: &str, edit: fn(&mut Run)) -> [CheckStatus; 2] {
    let metrics = Metrics {
        fct_ms: Some(100.0),
        goodput_mbps: Some(10.0),
        retransmits: Some(5),
        exit_reason: Some(ExitReason::Loss),
        ..Metrics::default()
    };
    let mut runs = Vec::new();
    for variant in ["a", "b"] {
        for repetition in 1..=3 {
            let mut run = made_up::run(variant, Default::default(), repetition, metrics.clone());
            run.summary.valid = true;
            if variant == edited {
                edit(&mut run);
            }
            runs.push(run);
        }
    }
    let expectation = Expectation {
        flow: String::new(),
        metric: metric.into(),
        variant: Some("b".into()),
        point: Default::default(),
        test,
    };
    let manifest = Manifest { expect: vec![expectation], ..made_up::manifest() };
    let experiment = made_up::experiment(manifest, runs);
    [InvalidRuns::Fail, InvalidRuns::Allow].map(|invalid| check(&experiment, invalid)[0].status)
}

fn times(factor: f64) -> Bound {
    Bound::Relative { factor, variant: None }
}

/// Leaves only the first run with values.
fn mostly_fail(run: &mut Run) {
    if run.summary.repetition > 1 {
        run.summary.flows[0].metrics = Metrics::default();
    }
}

#[test]
fn an_expectation_needs_a_valid_run_on_each_of_its_sides() {
    use CheckStatus::{Failed, Passed};
    let goodput = |bound, edited, edit| status("goodput_mbps", Test::Above(bound), edited, edit);
    let none_valid: fn(&mut Run) = |run| run.summary.valid = false;
    let one_valid: fn(&mut Run) = |run| run.summary.valid = run.summary.repetition == 2;
    for edited in ["a", "b"] {
        assert_eq!(goodput(times(0.9), edited, none_valid), [Failed, Passed]);
        assert_eq!(goodput(times(0.9), edited, one_valid), [Passed, Passed]);
    }
    assert_eq!(goodput(Bound::Absolute(9.0), "a", none_valid), [Passed, Passed]);
}

#[test]
fn an_expectation_does_not_pass_on_the_runs_that_happen_to_have_a_value() {
    let tests = [
        ("goodput_mbps", Test::Above(Bound::Absolute(9.0)), "b"),
        ("goodput_mbps", Test::Above(times(0.9)), "b"),
        ("goodput_mbps", Test::Below(times(1.1)), "a"),
        ("exit_reason", Test::Is("loss".into()), "b"),
    ];
    for (metric, test, edited) in tests {
        assert_eq!(
            status(metric, test.clone(), edited, |_| ())[0],
            CheckStatus::Passed,
            "{test:?}"
        );
        assert_eq!(
            status(metric, test.clone(), edited, mostly_fail)[0],
            CheckStatus::Failed,
            "{test:?}"
        );
    }
}

#[test]
fn a_flow_that_did_not_finish_cannot_show_that_it_retransmits_less() {
    let unfinished: fn(&mut Run) = |run| run.summary.flows[0].metrics.fct_ms = None;
    assert_eq!(
        status("retransmits", Test::Below(times(1.1)), "a", unfinished)[0],
        CheckStatus::Passed
    );
    assert_eq!(
        status("retransmits", Test::Below(times(1.1)), "b", unfinished)[0],
        CheckStatus::Failed
    );
}
