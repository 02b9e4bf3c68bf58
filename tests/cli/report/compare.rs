//! `compare` and exploring, with small transfers on the ideal clock.

use std::fs;

use super::{assert_says, report};
use crate::support::{Sandbox, repository, results, text};

fn words(line: &str) -> Vec<&str> {
    line.split(' ').collect()
}

#[test]
fn a_comparison_repeats_until_clear_and_its_markdown_runs_again() {
    let sandbox = Sandbox::new();
    let line = "compare cubic again=cubic --path cellular --rtt 80ms --size 20kB --repetitions 2 \
        --until-clear=3 --out out";
    let phrases = [
        "a base RTT of 80 ms",
        "trace of",
        "20 kB from server to phone",
        "the ideal clock",
        "2 looks",
        "again against cubic: the same in completion time",
    ];
    assert_says(&sandbox.ok(&words(line)), &phrases);
    assert_eq!(results::runs(&sandbox.path("out")).len(), 6);

    let markdown = fs::read_to_string(sandbox.path("out/report.md")).unwrap();
    let file = markdown.split("```yaml\n").nth(1).unwrap().split("```").next().unwrap();
    assert_eq!(file, fs::read_to_string(sandbox.path("out/experiment.yaml")).unwrap());
    assert_says(&markdown, &["testbed run experiment.yaml --clock ideal", "files/cellular.down"]);
    let images = markdown.lines().filter_map(|line| line.strip_prefix("![")?.split_once("]("));
    let images = Vec::from_iter(images.map(|(_, file)| file.trim_end_matches(')')));
    assert_eq!(images.len(), fs::read_dir(sandbox.path("out/figures")).unwrap().count());
    assert!(images.iter().all(|file| sandbox.path("out").join(file).is_file()), "{images:?}");
    assert!(!sandbox.ok(&words("report out --format markdown")).contains("!["));
    let again = sandbox.fails(0, &words("run out/experiment.yaml --clock ideal --out out"));
    assert_says(&again, &["nothing to do: the folder has all 6 runs"]);
}

#[test]
fn mistakes_are_refused_at_their_flag() {
    let sandbox = Sandbox::new();
    for (line, phrase) in [
        ("cubic", "nothing to compare"),
        ("cubic reno --delay 10ms", "give the round-trip time with --rtt"),
        ("cubic hystart+", "did you mean `hystart++`?"),
        ("cubic bbr --rate 50", "--rate:1:1"),
        ("cubic bbr --rtt 9ms..3ms", "a range must rise"),
        ("cubic bbr --size 1MB,", "--size:1:1"),
        ("cubic bbr --path cellular --rate 5mbit", "follows a trace"),
        ("cubic bbr --paths 9", "no range to draw paths from"),
        ("cubic bbr --path satelite", "did you mean `satellite`?"),
        ("cubic bbr --path satellite --rtt 10ms", "other links alone have an RTT of 40 ms"),
        ("cubic bbr --path parking-lot --rate 50mbit", "carries only 20 Mbit/s"),
        ("cubic bbr --path dumbbell --to r9", "no node named `r9`"),
        ("cubic {pacng:true}", "unknown key"),
        ("cubic absent.c", "absent.c"),
        ("cubic bbr --rate 1mbit..2mbit --until-clear", "does not apply to exploring"),
    ] {
        assert_says(&sandbox.fails(2, &[vec!["compare"], words(line)].concat()), &[phrase]);
    }
    assert!(!sandbox.path("results").exists());
}

#[test]
fn a_sender_in_c_travels_with_the_report() {
    let (sandbox, source) = (Sandbox::new(), repository("examples/queue_limit.c"));
    sandbox.ok(&[
        vec!["compare", "hystart++", &source],
        words("--size 20kB --repetitions 1 --out out"),
    ]
    .concat());
    let markdown = fs::read_to_string(sandbox.path("out/report.md")).unwrap();
    assert_says(
        &markdown,
        &["queue_limit: {cc: {source: files/queue_limit.c}}", "slow_start: hystart++"],
    );
    assert!(markdown.contains(&fs::read_to_string(source).unwrap()));
    sandbox.ok(&["check", "out/experiment.yaml"]);
}

#[test]
fn shards_of_an_exploration_find_a_slow_sender_and_write_its_worst_path() {
    let sandbox = Sandbox::new();
    // A first window of two segments costs nothing if the transfer is one.
    let compare = |shard| {
        let mut args = words("compare cubic --size 1kB,20kB --rtt 10ms..80ms --paths 2 --shard");
        args.extend([shard, "--out", &shard[..1], "slow={initial_window: 2}"]);
        sandbox.fails(0, &args)
    };
    for shard in ["1/2", "2/2"] {
        compare(shard);
        assert!(!compare(shard).contains("at a time"));
    }
    let found = report(&sandbox, &["1", "2", "--complete", "--out", "all"])["exploration"].take();
    let (shares, worst) = (&found["shares"][0], &found["worst"][0]);
    assert_eq!(
        ["better", "same", "worse"].map(|it| shares[it]["paths"].as_u64()),
        [0, 1, 1].map(Some)
    );
    assert!(worst["metric"] == "fct_ms" && worst["point"]["main.size"] == "20kB", "{worst}");

    let file = format!("all/{}", worst["file"].as_str().unwrap());
    sandbox.ok(&["run", &file, "--clock=ideal", "--repetitions=1", "--out=alone"]);
    let completions = |paths: &[&str]| {
        let rows = sandbox.json(&[&["export"], paths].concat());
        let rows = rows.as_array().unwrap().iter();
        let rows = rows.filter(|row| row["repetition"] == 1 && row["point"] == worst["point"]);
        Vec::from_iter(rows.map(|row| row["fct_ms"].as_f64().unwrap()))
    };
    assert_eq!(
        (completions(&["alone"]), 2),
        (completions(&["1", "2"]), completions(&["alone"]).len())
    );
}

#[test]
fn a_small_exploration_says_what_it_could_not_confirm() {
    let report = Sandbox::new().ok(&words(
        "compare cubic hystart++ --rate 5mbit..50mbit --rtt 10ms..100ms --size 1MB --paths 8",
    ));
    assert_says(
        &report,
        &["looks more often worse in retransmits", "in RTT p95 for hystart++ at bottleneck.rate="],
    );
}

#[test]
fn the_change_between_two_unfinished_transfers_has_no_size() {
    let report =
        Sandbox::new().ok(&words("compare cubic bbr --size 5MB --duration 500ms --repetitions 2"));
    assert_says(&report, &["2 unfinished ? "]);
}

#[test]
fn run_warns_as_check_does() {
    let sandbox = Sandbox::new();
    let flows = "duration: 20ms\nflows: [{from: a, to: b, size: 1MB}]";
    sandbox.write("e.yaml", crate::support::vm::experiment("rate: 1mbit, delay: 1ms", flows));
    let output = sandbox.command(&["run", "e.yaml", "--clock=ideal"]).output().unwrap();
    assert_says(&text(&output.stderr), &["warning: e.yaml: flow `flow1` cannot finish"]);
}

/// On the exact paths, HyStart++ finishes 6% sooner at the first rate and 1.5% later at the second.
#[test]
fn with_its_usual_spread_two_paths_that_are_nearly_alike_get_no_opposite_verdicts() {
    let sandbox = Sandbox::new();
    let verdicts = |out: &str, options: &[&str]| {
        let path = ["--rate=55.3mbit,55.8mbit", "--rtt=37ms", "--queue=0.7bdp", "--size=2MB"];
        sandbox
            .ok(&[&["compare", "cubic", "hystart++", "--out", out], &path[..], options].concat());
        let report = sandbox.json(&["report", out, "--format=json"]);
        let estimates = report["experiments"][0]["estimates"].as_array().unwrap().iter();
        let ours = estimates.filter(|it| it["metric"] == "fct_ms" && it["variant"] == "hystart++");
        Vec::from_iter(ours.map(|it| it["verdict"].as_str().unwrap().to_owned()))
    };
    assert_eq!(verdicts("exact", &["--spread=0"]), ["better", "worse"]);
    assert!(sandbox.ok(&["report", "exact"]).contains("exact path"));
    let spread = verdicts("spread", &[]);
    assert!(spread != ["better", "worse"] && spread != ["worse", "better"], "{spread:?}");

    let records = sandbox.json(&["export", "spread", "--format=json"]);
    let rtts = records.as_array().unwrap().iter().map(|it| it["base_rtt_ms"].as_f64().unwrap());
    assert_eq!(rtts.fold(0.0, f64::max), 37.37);
}
