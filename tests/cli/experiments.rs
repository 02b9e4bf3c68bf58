//! The experiments that ship with testbed.

use std::path::{Path, PathBuf};

use crate::support::{Sandbox, repository, vm};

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

/// The experiment with its duration, starts, stops and events scaled to fit one second, and
/// without the expectations, which are about the whole.
fn one_second_of(text: &str) -> String {
    let text = text.split("\nexpect:").next().unwrap();
    let seconds = |word: &str| match word.strip_suffix("ms") {
        Some(millis) => Some(millis.parse::<f64>().ok()? / 1e3),
        None => word.strip_suffix('s')?.parse::<f64>().ok(),
    };
    let Some(duration) =
        text.lines().find_map(|line| seconds(line.strip_prefix("duration: ")?.split(' ').next()?))
    else {
        return format!("{text}\nduration: 1s\n");
    };
    let mut previous = "";
    let scale = |piece| {
        let key = std::mem::replace(&mut previous, piece);
        let word: &str = piece.trim_end_matches([' ', '\n', ',', '}']);
        let is_time = ["duration: ", "start: ", "stop: ", "{at: "].contains(&key);
        match seconds(word).filter(|_| is_time) {
            Some(time) => format!("{:.0}ms{}", 1e3 * time / duration, &piece[word.len()..]),
            None => piece.to_owned(),
        }
    };
    text.split_inclusive([' ', '\n']).map(scale).collect()
}

/// The guest has copies of the files, so they can be cut short where they are.
#[test]
fn a_slice_of_every_experiment_runs() {
    if !cfg!(feature = "ebpf") || vm::ran_in_guest(vm::NEW_KERNEL, &[]) {
        return;
    }
    let sandbox = Sandbox::new();
    for file in experiments(Path::new(&repository("experiments"))) {
        std::fs::write(&file, one_second_of(&std::fs::read_to_string(&file).unwrap())).unwrap();
        sandbox.ok(&[
            "run",
            file.to_str().unwrap(),
            "--shard=1/100000",
            "--jobs=1",
            "--out=out",
            "--fresh",
        ]);
        let flows = sandbox.json(&["export", "out", "--format=json"]);
        let flows = flows.as_array().unwrap();
        // A lost SYN-ACK takes a second to be sent again.
        let moved = flows.iter().any(|flow| flow["bytes"].as_u64() > Some(0));
        assert!(moved || file.ends_with("tsl.yaml"), "{}", file.display());
    }
}

#[test]
fn the_published_claims_that_are_quick_to_check_still_hold() {
    if !cfg!(feature = "ebpf") || vm::ran_in_guest(vm::NEW_KERNEL, &[]) {
        return;
    }
    let files = ["tsl.yaml", "hystart-plus-plus/linux.yaml"]
        .map(|name| repository(&format!("experiments/{name}")));
    let report = Sandbox::new().ok(&["run", &files[0], &files[1], "--repetitions=1", "--jobs=1"]);
    assert_eq!(report.matches("Expectations: ").count(), 2, "{report}");
}
