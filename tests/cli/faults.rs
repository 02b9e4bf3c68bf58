//! Paths on which a run once gave a wrong number and called it valid.

use std::collections::HashMap;

use serde_json::Value;

use crate::support::results::{flow, number, runs, summary};
use crate::support::{Sandbox, assert_near, vm};

/// Runs an experiment in the VM, expects every run to be valid, and returns them by variant.
#[track_caller]
fn valid_runs(sandbox: &Sandbox, experiment: &str) -> HashMap<String, Value> {
    sandbox.write("run.yaml", experiment);
    let kernel = format!("--kernel={}", vm::NEW_KERNEL);
    sandbox.ok(&["run", "run.yaml", "--out=out", "--repetitions=1", "--vm", &kernel]);
    let summaries: Vec<_> = runs(&sandbox.path("out")).iter().map(|run| summary(run)).collect();
    summaries.iter().for_each(|run| assert_eq!(run["valid"], true, "{}", run["warnings"]));
    summaries.into_iter().map(|run| (run["variant"].as_str().unwrap().into(), run)).collect()
}

#[test]
fn a_smaller_mtu_on_the_path_does_not_end_slow_start() {
    let experiment = "
topology:
  hosts: [a, b]
  routers: [r1, r2]
  links:
    - {between: [a, r1]}
    - {between: [r1, r2], rate: 20mbit, delay: 20ms, mtu: 1492}
    - {between: [r2, b]}
duration: 500ms
flows: [{name: main, from: a, to: b}]
variants:
  standard: {slow_start: standard}
  hystart: {slow_start: hystart}
  stock: {cc: cubic}";
    let runs = valid_runs(&Sandbox::new(), experiment);
    let main = |variant: &str| flow(&runs[variant], "main");
    assert_eq!(main("standard")["exit_reason"], "loss");
    // The path and its queue hold 133 segments, and the window doubles once more.
    assert_near(number(main("standard"), "exit_cwnd"), 267.0, 10.0);
    assert_near(number(main("standard"), "exit_ms"), 317.0, 10.0);
    assert_eq!(main("hystart")["exit_reason"], main("stock")["exit_reason"]);
    assert_near(number(main("hystart"), "exit_cwnd"), number(main("stock"), "exit_cwnd"), 4.0);
}
