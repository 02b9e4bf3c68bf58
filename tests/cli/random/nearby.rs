//! Two paths that are nearly alike must not get opposite verdicts from `testbed compare`.

use serde_json::{Value, json};

use super::draw::Dice;
use super::way::amount;
use crate::support::Sandbox;

const SENDERS: [&str; 7] =
    ["cubic", "reno", "bbr", "standard", "hystart++", "search", "rapid-start"];
const RATE_FACTOR: f64 = 1.005;

/// How many verdicts of better or worse the path of this seed has, and a sentence if one of them is
/// reversed by a slightly higher rate.
pub fn check(seed: u64) -> (usize, Option<String>) {
    let mut dice = Dice::new(seed);
    let mut around = |example: &str| dice.value(&json!({"examples": [example]}));
    let mbps = amount(&around("25mbit")).unwrap();
    let [rtt, queue, size] = ["40ms", "1.0bdp", "1000kB"].map(around);
    let path = [("--rtt", &rtt), ("--queue", &queue), ("--size", &size)];
    let first = dice.below(SENDERS.len());
    let second = (first + 1 + dice.below(SENDERS.len() - 1)) % SENDERS.len();
    let mut command = vec!["compare", SENDERS[first], SENDERS[second], "--out=out"];
    command.extend(path.iter().flat_map(|(flag, value)| [flag, value.as_str().unwrap()]));

    let [slower, faster] = [mbps, mbps * RATE_FACTOR].map(|mbps| {
        let sandbox = Sandbox::new();
        sandbox.ok(&[&command[..], &[&format!("--rate={mbps:.5}mbit")]].concat());
        sandbox.json(&["report", "out", "--format=json"])["experiments"][0]["estimates"].take()
    });
    let is_difference = |it: &&Value| it["verdict"] == "better" || it["verdict"] == "worse";
    let differences = Vec::from_iter(slower.as_array().unwrap().iter().filter(is_difference));
    let is_reversed = |one: &&&Value| {
        let mut others = faster.as_array().unwrap().iter().filter(is_difference);
        others.any(|other| other["metric"] == one["metric"] && other["verdict"] != one["verdict"])
    };
    let fault = differences.iter().find(is_reversed).map(|estimate| {
        format!("{} is reversed near {mbps} Mbit/s in {command:?}", estimate["metric"])
    });
    (differences.len(), fault)
}
