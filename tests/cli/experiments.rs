//! The experiments that ship with testbed.

use std::path::{Path, PathBuf};

use serde_json::Value;

use crate::support::{Sandbox, repository, results, vm};

/// Files that end in `.yml` are shared parts, not experiments.
fn experiments(folder: &Path) -> Vec<PathBuf> {
    let entries = std::fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path());
    let mut all: Vec<PathBuf> = entries
        .flat_map(|path| if path.is_dir() { experiments(&path) } else { vec![path] })
        .collect();
    all.retain(|path| path.extension().is_some_and(|ending| ending == "yaml"));
    all.sort();
    all
}

#[test]
fn every_experiment_is_valid_and_has_a_name_of_its_own() {
    let sandbox = Sandbox::new();
    let files = experiments(Path::new(&repository("experiments")));
    let name = |file: &PathBuf| {
        sandbox.json(&["check", "--json", file.to_str().unwrap()])["name"].to_string()
    };
    let names: std::collections::HashSet<String> = files.iter().map(name).collect();
    assert!(files.len() >= 20 && names.len() == files.len(), "{names:?}");
}

/// These are quick enough to run whole.
const WHOLE: [&str; 2] = ["tsl.yaml", "hystart-plus-plus/linux.yaml"];

/// Whether an expectation of a whole run must hold for its start too: it is a limit on a
/// count that can only grow.
fn holds_from_the_start(entry: &str) -> bool {
    let counts = ["retransmits,", "queue_drops,", "peak_queue_packets,"];
    counts.iter().any(|count| entry.contains(count))
        && !entry.contains("above:")
        && !entry.contains(" x ")
}

/// The experiment with its duration, starts, stops and events scaled to fit two seconds, and with
/// the expectations that so short a run can be held to. Over a satellite, the first data takes a
/// second to arrive. One with no duration has only transfers, which end by themselves, and stays as it is.
fn slice_of(whole: &str) -> String {
    let (text, expectations) = whole.split_once("\nexpect:").unwrap_or((whole, ""));
    let kept = Vec::from_iter(expectations.lines().filter(|entry| holds_from_the_start(entry)));
    let heading = if kept.is_empty() { "" } else { "expect:" };
    let text = &format!("{text}\n{heading}\n{}", kept.join("\n"));
    let seconds = |word: &str| match word.strip_suffix("ms") {
        Some(millis) => Some(millis.parse::<f64>().ok()? / 1e3),
        None => word.strip_suffix('s')?.parse::<f64>().ok(),
    };
    let Some(duration) =
        text.lines().find_map(|line| seconds(line.strip_prefix("duration: ")?.split(' ').next()?))
    else {
        return whole.to_owned();
    };
    let mut previous = "";
    let scale = |piece| {
        let key = std::mem::replace(&mut previous, piece);
        let word: &str = piece.trim_end_matches([' ', '\n', ',', '}']);
        let is_time = ["duration: ", "warm_up: ", "start: ", "stop: ", "{at: "].contains(&key);
        match seconds(word).filter(|_| is_time) {
            Some(time) => format!("{:.0}ms{}", 2e3 * time / duration, &piece[word.len()..]),
            None => piece.to_owned(),
        }
    };
    text.split_inclusive([' ', '\n']).map(scale).collect()
}

/// Runs an experiment and returns its report. Every run must be valid and must have carried data,
/// and no expectation may fail.
fn run_soundly(sandbox: &Sandbox, file: &Path, options: &[&str]) -> Value {
    sandbox
        .ok(&[&["run", file.to_str().unwrap(), "--jobs=1", "--out=out", "--fresh"], options]
            .concat());
    let runs = results::runs(&sandbox.path("out"));
    assert!(!runs.is_empty());
    for run in runs.iter().map(|run| results::summary(run)) {
        let what = format!("{} of {}", run["variant"], file.display());
        assert_eq!(run["valid"], true, "{what}: {}", run["warnings"]);
        let mut flows = run["flows"].as_array().unwrap().iter();
        assert!(flows.any(|flow| flow["bytes"].as_u64() > Some(0)), "{what} carried nothing");
    }
    sandbox.json(&["report", "out", "--format=json"])["experiments"][0].take()
}

/// A slice is one repetition of every variant at one point.
#[test]
fn a_slice_of_every_experiment_is_valid_and_meets_its_expectations() {
    let (sandbox, mut passed) = (Sandbox::new(), 0);
    sandbox.ok(&["init"]);
    let files = experiments(&sandbox.path("experiments"));
    for file in files.iter().filter(|file| !WHOLE.iter().any(|whole| file.ends_with(whole))) {
        std::fs::write(file, slice_of(&std::fs::read_to_string(file).unwrap())).unwrap();
        let report = run_soundly(&sandbox, file, &["--shard=1/100000", vm::IDEAL]);
        let checks = report["expectations"].as_array().unwrap().iter();
        passed += checks.filter(|check| check["status"] == "passed").count();
    }
    assert!(passed >= 6, "only {passed} expectations were checked");
}

#[test]
fn the_published_claims_that_are_quick_to_check_still_hold() {
    for name in WHOLE {
        let file = repository(&format!("experiments/{name}"));
        let report =
            run_soundly(&Sandbox::new(), Path::new(&file), &["--repetitions=1", vm::IDEAL]);
        let checks = report["expectations"].as_array().unwrap();
        assert!(!checks.is_empty() && checks.iter().all(|check| check["status"] == "passed"));
    }
}
