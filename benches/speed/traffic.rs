//! How the cost of a run grows with its connections.

use serde_json::{Value, json};

use crate::bench::Target::AtMost;
use crate::bench::{Bench, pair, show};

/// The processor seconds that a run on the real clock took, with those of its commands.
fn cpu_seconds(bench: &Bench, experiment: &Value) -> f64 {
    bench.write("run.yaml", experiment);
    let run = "$TESTBED run run.yaml --out out --fresh --allow-invalid >/dev/null";
    bench.shell(&format!("/usr/bin/time -o cpu -f '%U %S' {run}"));
    bench.shell("cat cpu").split_whitespace().map(|it| it.parse::<f64>().expect("seconds")).sum()
}

pub fn program_sampling(bench: &Bench) {
    // The same run with almost no samples is taken off, which leaves the cost of sampling alone.
    let cost = |connections: u32| {
        let client = format!("iperf3 -c b -t 5 -P {connections}");
        let mut experiment = json!({
            "topology": pair(json!({"rate": "50mbit", "delay": "20ms", "queue": "4bdp"})),
            "flows": [
                {"kind": "command", "from": "b", "run": "iperf3 -s", "background": true},
                {"kind": "command", "from": "a", "to": "b", "wait_for": 5201, "run": client},
            ],
        });
        let sampled = cpu_seconds(bench, &experiment);
        experiment["sample_interval"] = json!("1s");
        sampled - cpu_seconds(bench, &experiment)
    };
    let (few, many) = (cost(10), cost(100));
    let detail = format!("{many:.2}, {few:.2} s of CPU");
    show("sampling iperf3: 100 / 10 connections", many / few, AtMost(11.0), &detail);
}
