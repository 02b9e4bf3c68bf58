//! `testbed algorithms`, `testbed model`, and the algorithms at work on both stacks.
#![cfg_attr(not(feature = "ebpf"), allow(dead_code, reason = "the runs need eBPF"))]

#[cfg(feature = "ebpf")]
mod contenders;
#[cfg(feature = "ebpf")]
mod differential;
#[cfg(feature = "ebpf")]
mod own;
#[cfg(feature = "ebpf")]
mod recovery;
#[cfg(feature = "ebpf")]
mod stacks;
mod unused;

use serde_json::{Value, json};

use crate::support::{Sandbox, assert_near, repository, vm};

/// Table 1 of the TSL paper: window, ssthresh, and the round trips for each of [`TSL_SIZES`].
const TSL_TABLE: [(u32, u32, [u64; 3]); 5] = [
    (1, 2, [5, 10, 18]),
    (1, 16, [4, 7, 12]),
    (1, 1000, [4, 7, 8]),
    (3, 16, [3, 5, 10]),
    (3, 1000, [3, 5, 7]),
];
const TSL_SIZES: [&str; 3] = ["8KiB", "50KiB", "180KiB"];

fn number(value: &Value) -> f64 {
    value.as_f64().unwrap_or_else(|| panic!("{value} is no number"))
}

/// The start of an experiment with the flow `main` across the bundled dumbbell.
fn on_dumbbell(duration: &str) -> String {
    let topology = repository("topologies/dumbbell.yaml");
    format!(
        "name: e\ntopology: {topology:?}\nduration: {duration}\nrepetitions: 1\n\
         flows: [{{name: main, from: h1, to: h3}}]\n"
    )
}

/// Runs an experiment in a guest, and returns a record for each flow of each run.
fn run_in_vm(sandbox: &Sandbox, kernel: &str, experiment: &str) -> Vec<Value> {
    sandbox.write("e.yaml", experiment);
    sandbox.ok(&[vec!["run", "e.yaml", "--out", "out"], vm::options(kernel)].concat());
    let records: Vec<Value> =
        serde_json::from_str(&sandbox.ok(&["export", "out", "--format", "json"])).unwrap();
    records.iter().for_each(|record| assert_eq!(record["valid"], true, "{record}"));
    records
}

#[track_caller]
fn find<'a>(records: &'a [Value], variant: &str) -> &'a Value {
    records.iter().find(|record| record["variant"] == variant).unwrap()
}

fn model(arguments: &str) -> Value {
    let words: Vec<&str> = ["model", "--json"].into_iter().chain(arguments.split(' ')).collect();
    Sandbox::new().json(&words)
}

#[test]
fn algorithms_are_listed_with_their_stacks_parameters_and_sources() {
    let sandbox = Sandbox::new();
    let text = sandbox.ok(&["algorithms"]);
    assert!(text.contains("slow_start: hystart++\n") && text.contains("Source: RFC 9406"));
    assert!(text.lines().all(|line| line.len() <= 100), "{text}");

    let listed = sandbox.json(&["algorithms", "limited", "--json"]);
    assert_eq!(listed[0]["stacks"], json!(["kernel", "userspace", "quic"]));
    assert_eq!(listed[0]["parameters"][0]["name"], "max_ssthresh");
    assert_eq!(listed[0]["parameters"][0]["default"], "100");
    assert!(sandbox.fails(2, &["algorithms", "limted"]).contains("did you mean `limited`?"));
}

#[test]
fn the_model_gives_the_tsl_table_with_the_extra_round_and_is_within_one_without() {
    for (window, ssthresh, cells) in TSL_TABLE {
        for (size, cell) in TSL_SIZES.into_iter().zip(cells) {
            let arguments = format!("--size {size} --window {window} --ssthresh {ssthresh}");
            let round_trips = |more| number(&model(&format!("{arguments}{more}"))["round_trips"]);
            assert_near(round_trips(" --extra-round"), cell as f64, 0.02);
            assert_near(round_trips(""), (cell - u64::from(ssthresh == 2)) as f64, 0.02);
        }
    }
}

#[test]
fn the_model_sends_at_the_links_rate_once_the_path_is_full() {
    // A packet takes 1 ms, so the path holds 21: windows of 10 and 20 wait, and 40 does not.
    let latency = model("--size 946kB --rate 8mbit --rtt 20ms --mss 946 --request 1000");
    let ms: Vec<f64> = (0..4).map(|phase| number(&latency["phases"][phase]["ms"])).collect();
    for (ms, expected) in ms.into_iter().zip([41.216, 2.0 * 21.054, 0.0, 970.0 - 0.054]) {
        assert_near(ms, expected, 1e-9);
    }
    let sandbox = Sandbox::new();
    assert!(sandbox.fails(2, &["model", "--size", "1kB", "--delay", "0ms"]).contains("above zero"));
    assert!(sandbox.fails(2, &["model", "--size", "1kB", "--rate", "10"]).contains("unit"));
}

#[test]
fn limited_slow_start_takes_twice_the_rounds_that_its_rfc_says() {
    let rounds = &model("--reach 83000 --window 1 --max-ssthresh 100,200")["slow_starts"];
    assert_eq!(rounds[0]["rounds"], 17);
    assert_near(number(&rounds[1]["rounds"]), 1665.0, 5.0);
    assert_near(number(&rounds[2]["rounds"]), 836.0, 5.0);
}
