//! `testbed tune`, and sweeps over a sender's own parameters.

use std::collections::BTreeSet;
use std::fs;
use std::path::PathBuf;

use serde_json::Value;

use crate::support::results::{number, runs, summary};
use crate::support::vm::{IDEAL, experiment, flows};
use crate::support::{Sandbox, assert_near, repository, text};

const LINK: &str = "rate: 20mbit, delay: 10ms, queue: 1bdp";
const CAPPED: &str = "flows: [{name: main, from: a, to: b, size: 500kB}]\n\
                      variants:\n  cubic: {cc: cubic}\n  mine: {cc: capped, modules: [tcp_capped.c]}\n";

fn with_file(rest: &str) -> Sandbox {
    let sandbox = Sandbox::new();
    for name in ["tcp_capped.c", "queue_limit.c"] {
        sandbox.write(name, fs::read(repository(&format!("examples/{name}"))).unwrap());
    }
    sandbox.write("e.yaml", experiment(LINK, rest));
    sandbox
}

fn tune(sandbox: &Sandbox, options: &[&str]) -> Value {
    sandbox.json(&[&["tune", "e.yaml", "--json", "--out=out"], options].concat())
}

#[test]
fn a_sweep_over_a_modules_parameter_runs_the_baseline_once_and_names_the_best_point() {
    let sweep = "repetitions: 5\nspread: 1%\nsweep: {module_params.tcp_capped.most: [10, 20, 40]}";
    let sandbox = with_file(&format!("{CAPPED}{sweep}"));
    let output = sandbox.command(&["run", "e.yaml", IDEAL, "--out=out"]).output().unwrap();
    assert!(text(&output.stderr).contains("20 runs,"), "{}", text(&output.stderr));
    let said = text(&output.stdout).split_whitespace().collect::<Vec<_>>().join(" ");
    assert!(
        said.contains("The lowest completion time of mine is at module_params.tcp_capped.most=40"),
        "{said}"
    );
    assert!(said.contains("clearly ahead of module_params.tcp_capped.most=20"), "{said}");

    let seed = |run: &PathBuf| summary(run)["seed"].as_u64().unwrap();
    assert_eq!(BTreeSet::from_iter(runs(&sandbox.path("out")).iter().map(seed)).len(), 5);
    let all = flows(&sandbox, "out");
    assert_eq!(all.len(), 30);
    for repetition in 1..=5 {
        let mut runs = all.iter().filter(|flow| flow["repetition"] == repetition);
        let first = runs.clone().find(|flow| flow["variant"] == "cubic").unwrap();
        assert!(runs.all(|flow| flow["variant"] == "mine" || flow["fct_ms"] == first["fct_ms"]));
    }
}

#[test]
fn the_winner_keeps_its_bound_and_its_file_gives_its_figure() {
    let rest = "tune: {variant: mine, best: fct_ms, module_params.tcp_capped.most: 5..200}\n\
                expect: [{metric: rtt_max_ms, variant: mine, below: 30}]";
    let sandbox = with_file(&format!("{CAPPED}{rest}"));
    let result = tune(&sandbox, &["--runs=120"]);
    assert!(number(&result, "runs") <= 120.0);
    let winner = &result["winners"][0];
    // The path holds 33 packets, and 10 ms of its queue another 16.
    let most: u32 =
        winner["values"]["module_params.tcp_capped.most"].as_str().unwrap().parse().unwrap();
    assert!((34..=50).contains(&most), "{result}");
    assert_eq!(winner["metrics"]["fct_ms"]["verdict"], "better");

    let path = ["--rate=20mbit", "--rtt=20ms", "--size=500kB", "--out=again"];
    sandbox.ok(&[&["compare", "cubic", "out/tuned.yaml"], &path[..]].concat());
    let again =
        flows(&sandbox, "again").into_iter().find(|flow| flow["variant"] == "tuned").unwrap();
    assert_near(number(&again, "fct_ms") / number(&winner["metrics"]["fct_ms"], "mean"), 1.0, 0.02);

    assert_eq!(tune(&sandbox, &["--runs=120", "--jobs=1", "--fresh"]), result);
}

#[test]
fn a_parameter_that_does_nothing_gives_no_gain_and_no_file() {
    let rest = "flows: [{name: main, from: a, to: b, size: 300kB}]\n\
                tune: {best: fct_ms, sysctls.net.ipv4.tcp_keepalive_time: 100..1000}";
    let sandbox = with_file(rest);
    sandbox.write("e.yaml", experiment(&format!("{LINK}, loss: 1%"), rest));
    let said = sandbox.ok(&["tune", "e.yaml", "--runs=60", "--out=out"]);
    assert!(said.contains("no gain is confirmed"), "{said}");
    assert!(!sandbox.path("out/tuned.yaml").exists());
}

#[test]
fn two_metrics_show_their_trade_off() {
    let rest =
        "tune: {variant: mine, best: [fct_ms, rtt_max_ms], module_params.tcp_capped.most: 5..200}";
    let result = tune(&with_file(&format!("{CAPPED}{rest}")), &["--runs=150"]);
    let means = |metric: &str| {
        Vec::from_iter(
            result["winners"]
                .as_array()
                .unwrap()
                .iter()
                .map(|it| number(&it["metrics"][metric], "mean")),
        )
    };
    let (times, rtts) = (means("fct_ms"), means("rtt_max_ms"));
    assert!(times.len() >= 3, "{result}");
    assert!(times[0] < 0.8 * times[times.len() - 1] && rtts[0] > rtts[rtts.len() - 1], "{result}");
}

#[test]
fn the_example_tunes_a_start_up_algorithm_over_a_population() {
    let sandbox = with_file("");
    sandbox.write("e.yaml", fs::read(repository("examples/tune.yaml")).unwrap());
    let result = tune(&sandbox, &["--runs=220"]);
    assert_eq!((number(&result, "candidates"), number(&result, "confirming_runs")), (8.0, 20.0));
    let variant = fs::read_to_string(sandbox.path("out/tuned.yaml")).unwrap();
    assert!(
        variant.contains("source: files/queue_limit.c") && variant.contains("rise_us:"),
        "{variant}"
    );
}

#[test]
fn a_tune_that_cannot_work_is_refused_where_it_is_written() {
    for (tune, phrase) in [
        ("{best: fct_ms, main.initial_window: 2..9}", "must name its `variant`"),
        ("{variant: mine, main.initial_window: 2..9}", "needs `best`"),
        ("{variant: mine, best: exit_cwnd, main.initial_window: 2..9}", "cannot be tuned for"),
        ("{variant: mine, best: fct_ms}", "keys with ranges"),
        ("{variant: mine, best: fct_ms, main.initial_window: 0..9}", "out of range"),
        ("{variant: mine, best: fct_ms, main.window: 2..9}", "unknown key"),
        (
            "{variant: cubic, best: fct_ms, module_params.tcp_capped.most: 2..9}",
            "would change nothing",
        ),
    ] {
        let error = with_file(&format!("{CAPPED}tune: {tune}")).fails(2, &["check", "e.yaml"]);
        assert!(error.contains(phrase) && error.contains("e.yaml:7:"), "{error}");
    }
}

#[test]
fn a_spread_of_zero_in_the_file_is_kept() {
    let rest = "flows: [{name: main, from: a, to: b, size: 100kB}]\n\
                tune: {best: fct_ms, main.initial_window: [10, 20]}";
    let as_written = |more: &str, options: &[&str]| {
        tune(&with_file(&format!("{rest}\n{more}")), options)["as_written"].take()
    };
    let exact = as_written("spread: 0", &[]);
    assert_eq!(exact, as_written("", &["--spread=0"]));
    assert_ne!(exact, as_written("", &[]));
}

#[test]
fn a_winner_at_an_end_of_its_range_is_pointed_out() {
    let rest = "flows: [{name: main, from: a, to: b, size: 100kB, initial_window: 2}]\n\
                tune: {best: fct_ms, main.initial_window: 2..6, main.pacing: [false, true]}";
    let said = with_file(rest).ok(&["tune", "e.yaml"]);
    assert!(said.contains("note: the value of main.initial_window is at an end"), "{said}");
}
