//! Captures, iperf3's JSON and logs of `ss`: reading them, naming the cause, and fitting the path.

mod causes;
mod fit;
mod formats;
mod prediction;
mod programs;

use serde_json::Value;

use crate::support::Sandbox;
use crate::support::results::{runs, summary};
use crate::support::vm::IDEAL;

/// The captures that [`record`] leaves, at the two ends of the path.
const AT_SENDER: &str = "near.pcap";
const AT_RECEIVER: &str = "far.pcap";

/// A path from `a` to `b` whose middle link has the settings `link`. `hosts` lists those two.
fn topology(hosts: &str, link: &str) -> String {
    format!(
        "{{profile: stock, hosts: {hosts}, routers: [r, s], links: [{{name: near, between: [a, r]}}, \
         {{name: middle, between: [r, s], {link}}}, {{name: far, between: [s, b]}}]}}"
    )
}

/// Runs one flow with these `keys`, keeps its captures, and returns what the run itself measured.
fn record(sandbox: &Sandbox, topology: &str, keys: &str) -> Value {
    let flows = format!("flows: [{{name: main, from: a, to: b, {keys}}}]");
    sandbox.write("recorded.yaml", format!("topology: {topology}\nduration: 120s\n{flows}\n"));
    sandbox.ok(&["run", "recorded.yaml", IDEAL, "--pcap", "--fresh", "--out=recorded"]);
    let run = runs(&sandbox.path("recorded")).remove(0);
    for name in [AT_SENDER, AT_RECEIVER] {
        std::fs::copy(run.join(name), sandbox.path(name)).unwrap();
    }
    summary(&run)["flows"][0].take()
}

/// The record of the largest transfer in a file.
fn largest(sandbox: &Sandbox, file: &str) -> Value {
    sandbox.json(&["export", file])[0].take()
}

#[track_caller]
fn assert_within(value: &Value, expected: f64, share: f64) {
    let is_near = value.as_f64().is_some_and(|value| (value - expected).abs() <= share * expected);
    assert!(is_near, "{value} is not within {share} of {expected}");
}
