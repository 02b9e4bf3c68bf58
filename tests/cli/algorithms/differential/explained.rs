//! Paths on which the stacks differ, or nearly do, and the mechanism behind each.

use std::path::PathBuf;

use serde_json::Value;

use super::outcome::Outcome;
use super::path::Path;
use super::{ENHANCED, NO_DEFERRAL};
use crate::support::results::{number, series};
use crate::support::{Sandbox, vm};

/// One run's transfer.
struct Transfer {
    flow: Value,
    outcome: Outcome,
    /// Each value that ssthresh took.
    thresholds: Vec<f64>,
}

impl Transfer {
    fn read((run, summary): &(PathBuf, Value)) -> Self {
        let flow = summary["flows"][0].clone();
        let file = run.join(flow["files"]["sender"].as_str().unwrap());
        let mut thresholds = Vec::from_iter(series(&file, "ssthresh").iter().map(|it| it.1));
        thresholds.dedup();
        Self { flow, outcome: Outcome::read(run, summary), thresholds }
    }

    fn times_in(&self, phase: &str) -> usize {
        self.flow["phases"].as_array().unwrap().iter().filter(|it| it["phase"] == phase).count()
    }
}

/// A variant for Linux that defers no segment, and one for the userspace TCP.
fn eager_and_userspace(keys: &str) -> String {
    format!("  eager: {{{keys}, {NO_DEFERRAL}}}\n  userspace: {{{keys}, stack: userspace}}\n")
}

/// The transfers of Linux as it is, of Linux that defers no segment, and of the userspace TCP.
fn three_senders(path: &Path, slow_start: &str) -> [Transfer; 3] {
    let keys = format!("cc: {}, slow_start: {slow_start}", path.cc);
    let variants = format!("  linux: {{{keys}}}\n{}", eager_and_userspace(&keys));
    let sandbox = Sandbox::new();
    let runs = vm::valid_runs(&sandbox, &path.experiment(&variants));
    ["linux", "eager", "userspace"]
        .map(|name| Transfer::read(runs.iter().find(|run| run.1["variant"] == name).unwrap()))
}

/// Slow start overshoots to twice what the path holds and one segment, so the halved window just
/// fits. With deferred segments Linux gets a segment or two further, and its half does not fit.
#[test]
fn deferred_segments_make_linuxs_reno_halve_once_more() {
    for path in [23, 109, 164, 229, 282].map(Path::new) {
        let [linux, eager, userspace] = three_senders(&path, "standard");
        let [fitting] = userspace.thresholds[..] else { panic!("{path:?} has two reductions") };
        assert_eq!(number(&userspace.flow, "exit_cwnd"), 2.0 * fitting + 1.0, "{path:?}");
        assert_eq!(linux.thresholds, [fitting + 1.0, ((fitting + 1.0) / 2.0).floor()], "{path:?}");

        assert_eq!(eager.thresholds, [fitting], "{path:?}");
        for metric in ["exit_cwnd", "retransmits"] {
            assert_eq!(eager.flow[metric], userspace.flow[metric], "{metric} on {path:?}");
        }
    }
}

/// A deferred batch queues behind itself, which takes the backlog across beta and back.
#[test]
fn deferred_segments_slow_linuxs_enhanced_start_down() {
    for path in [76, 84, 201].map(Path::new) {
        let [linux, eager, userspace] = three_senders(&path, ENHANCED);
        let crossings = [&linux, &eager, &userspace].map(|it| it.times_in("linear"));
        assert!(crossings[0] > 3 * crossings[2], "{crossings:?} on {path:?}");
        assert!(crossings[1].abs_diff(crossings[2]) <= 1, "{crossings:?} on {path:?}");

        assert!(number(&linux.flow, "fct_ms") > 1.05 * number(&userspace.flow, "fct_ms"));
        assert_eq!(eager.outcome.differences(&userspace.outcome, &path), [], "{path:?}");
    }
}

/// On these paths the first segment is often overtaken. Its duplicate ACK must not begin a round,
/// or every later round, and so the trigger, would be out of step.
#[test]
fn both_stacks_divide_a_reordered_start_into_the_same_rounds() {
    for (seed, slow_start, stop) in [(12, "hystart++", "460ms"), (45, "hystart++-lss", "230ms")] {
        let variants = eager_and_userspace(&format!("cc: reno, slow_start: {slow_start}"));
        let experiment = Path::new(seed).experiment(&variants) + "repetitions: 8\n";
        let experiment = experiment.replace("duration: 60s", &format!("duration: {stop}"));
        let runs = vm::valid_runs(&Sandbox::new(), &experiment);
        // The window at the trigger in each repetition. A needless recovery may come in its place.
        let triggers = |variant: &str| {
            let own = runs.iter().filter(|(_, summary)| summary["variant"] == variant);
            let changes = own.map(|(_, summary)| &summary["flows"][0]["phases"][1]);
            let window = |it: &Value| it["cwnd"].as_u64().filter(|_| it["phase"] != "recovery");
            Vec::from_iter(changes.map(window))
        };
        assert_eq!(triggers("eager"), triggers("userspace"), "path {seed}");
        assert!(triggers("eager").iter().flatten().count() >= 3, "path {seed}");
    }
}
