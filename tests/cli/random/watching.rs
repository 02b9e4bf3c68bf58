//! The same run again, watched in another way.

use std::fs;

use serde_json::{Value, json};

use super::capture;
use super::draw::{Dice, SCHEMA, metric_names};
use super::experiment::{Experiment, Outcome};

/// These and the limits come from samples, and so may differ with the interval.
const SAMPLED: [&str; 11] = [
    "exit_cwnd",
    "exit_ms",
    "exit_reason",
    "latency_under_load_ms",
    "overshoot_bdp",
    "peak_cwnd",
    "peak_queue_packets",
    "return_peak_packets",
    "rtt_max_ms",
    "rtt_p50_ms",
    "rtt_p95_ms",
];

/// A sentence for each difference from `first`, which was run with a capture.
pub fn check(experiment: &Experiment, first: &Outcome, dice: &mut Dice) -> Vec<String> {
    let mut file = experiment.file.clone();
    file["columns"] = json!([dice.pick(&metric_names())]);
    let samples_alike = dice.chance(0.3);
    if !samples_alike {
        let interval = dice.value(&SCHEMA["properties"]["sample_interval"]);
        file["sample_interval"] = interval;
    }
    if dice.chance(0.6) {
        add_unused(&mut file, dice);
    }
    let options: &[&str] = if dice.chance(0.5) { &["--pcap"] } else { &[] };
    let mut faults = match experiment.run(&file, "second", options) {
        Ok(second) if options.is_empty() => differences(first, &second, samples_alike),
        Ok(second) => {
            [differences(first, &second, samples_alike), other_packets(first, &second)].concat()
        }
        Err(error) => vec![error],
    };
    if !faults.is_empty() {
        faults.push(format!("the second run had the options {options:?} and the file {file}"));
    }
    faults
}

/// Adds a pair of hosts with a link between them, before all the others or after.
fn add_unused(file: &mut Value, dice: &mut Dice) {
    let mut link = json!({"between": ["x", "y"], "rate": "1gbit", "delay": "1ms", "loss": "1%"});
    if dice.chance(0.5) {
        link["aqm"] = json!("pie");
    }
    let is_first = dice.chance(0.5);
    let topology = &mut file["topology"];
    topology["hosts"] =
        if is_first { json!(["x", "y", "a", "b"]) } else { json!(["a", "b", "x", "y"]) };
    let links = topology["links"].as_array_mut().unwrap();
    links.insert(if is_first { 0 } else { links.len() }, link);
}

fn differences(first: &Outcome, second: &Outcome, samples_alike: bool) -> Vec<String> {
    let flows = |run: &Outcome| run.summary["flows"].as_array().unwrap().clone();
    let has_programs = flows(first).iter().any(|flow| flow["kind"] == "command");
    let mut faults = Vec::new();
    for (first, second) in flows(first).iter().zip(flows(second)) {
        for metric in metric_names() {
            // All that is known of a program comes from samples, but for its own time.
            let of_program = match metric {
                "fct_ms" => false,
                "jain_index" => has_programs,
                _ => first["kind"] == "command",
            };
            let is_sampled = SAMPLED.contains(&metric) || metric.contains("limited");
            let may_differ = !samples_alike && (is_sampled || of_program);
            let differs = if metric == "share" && !samples_alike {
                // Samples that are too far apart give no share, and others one within a tenth.
                let shares = first[metric].as_f64().zip(second[metric].as_f64());
                !has_programs && shares.is_some_and(|(one, other)| (one - other).abs() > 0.1)
            } else {
                first[metric] != second[metric] && !may_differ
            };
            if differs {
                let (flow, was, is) = (&first["flow"], &first[metric], &second[metric]);
                faults.push(format!("{metric} of {flow} was {was}, and watched otherwise is {is}"));
            }
        }
    }
    faults
}

fn other_packets(first: &Outcome, second: &Outcome) -> Vec<String> {
    let mut faults = Vec::new();
    for entry in fs::read_dir(&first.folder).unwrap() {
        let name = entry.unwrap().file_name();
        if !name.to_string_lossy().ends_with(".pcap") {
            continue;
        }
        let [ours, theirs] = [first, second].map(|run| capture::read(&run.folder.join(&name)));
        let unlike = ours.iter().zip(&theirs).position(|(a, b)| a.outline() != b.outline());
        if let Some(n) = unlike {
            faults
                .push(format!("packet {n} of {name:?} was {:?}, and is {:?}", ours[n], theirs[n]));
        } else if ours.len() != theirs.len() {
            faults.push(format!("{name:?} had {} packets, and has {}", ours.len(), theirs.len()));
        }
    }
    faults
}
