//! `run` over many runs: resuming, sharding, the self-check and the stored format.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::process::{Child, Stdio};
use std::time::Duration;

use rand::{RngExt, SeedableRng};

use crate::support::process::{Signal, eventually, signal};
use crate::support::results::{number, runs, summary};
use crate::support::{BINARY, Sandbox, expect_code, repository, text};

/// Twelve short runs, whatever else `more` adds.
fn suite(more: &str) -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.write("run.yaml", format!(
        "topology: {{hosts: [a, b], links: [{{name: path, between: [a, b], rate: 20mbit, delay: 1ms}}]}}
flows: [{{name: main, from: a, to: b, size: 100kB}}]
variants: {{cubic: {{cc: cubic}}, reno: {{cc: reno}}}}
sweep: {{path.delay: [1ms, 2ms]}}
repetitions: 3
{more}"
    ));
    sandbox
}

const RUN: [&str; 4] = ["run", "run.yaml", "--out=out", "--jobs=2"];

fn start(sandbox: &Sandbox) -> Child {
    sandbox.command(&RUN).stdout(Stdio::null()).stderr(Stdio::piped()).spawn().unwrap()
}

/// Each finished run's summary. Reading them proves that they are whole.
fn finished(out: &Path) -> BTreeMap<PathBuf, serde_json::Value> {
    runs(out).into_iter().map(|run| (run.clone(), summary(&run))).collect()
}

#[test]
fn kills_at_random_moments_lose_no_run_and_repeat_none() {
    let (sandbox, mut random) = (suite(""), rand_pcg::Pcg64Mcg::seed_from_u64(1));
    let mut kept = BTreeMap::new();
    for round in 0..10 {
        let mut run = start(&sandbox);
        // Every third kill comes once there is more to lose.
        if round % 3 == 2 && kept.len() < 12 {
            eventually("another run finishes", || runs(&sandbox.path("out")).len() > kept.len());
        }
        std::thread::sleep(Duration::from_millis(random.random_range(0..120)));
        signal(run.id(), if round % 2 == 0 { Signal::SIGKILL } else { Signal::SIGINT });
        run.wait().unwrap();
        eventually("no process is left", || sandbox.processes().is_empty());
        let now = finished(&sandbox.path("out"));
        assert!(kept.iter().all(|(run, summary)| now.get(run) == Some(summary)));
        kept = now;
    }
    sandbox.ok(&RUN);
    let all = finished(&sandbox.path("out"));
    assert!(all.len() == 12 && kept.iter().all(|(run, summary)| all[run] == *summary));
    assert!(!sandbox.path("out/.staging").exists() && sandbox.path("out/report.html").exists());
}

#[test]
fn a_full_disk_keeps_finished_runs_and_the_same_command_resumes() {
    let sandbox = suite("");
    let script = r#"mkdir out; mount -t tmpfs -o size=160k tmpfs out
        "$0" run run.yaml --out out -j1 >/dev/null 2>first; echo "exit $?"
        cp -a out/runs kept; mount -o remount,size=64m out
        "$0" run run.yaml --out out -j2 --allow-invalid >/dev/null 2>second; echo "exit $?"
        for run in kept/*; do diff -r "$run" "out/runs/${run#kept/}"; done; ls out/runs | wc -l"#;
    let mut command = std::process::Command::new("unshare");
    command
        .args(["--map-root-user", "--mount", "sh", "-c", script, BINARY])
        .current_dir(sandbox.root());
    let printed = text(&expect_code(command.output().unwrap(), 0).stdout);
    let second = text(&std::fs::read(sandbox.path("second")).unwrap());
    assert_eq!(printed, "exit 3\nexit 0\n12\n", "{second}");
    assert!((1..12).contains(&std::fs::read_dir(sandbox.path("kept")).unwrap().count()));
    assert!(text(&std::fs::read(sandbox.path("first")).unwrap()).contains("free some space"));
}

#[test]
fn a_folder_takes_one_writer_and_one_set_of_inputs() {
    let sandbox = suite("");
    let first = start(&sandbox);
    eventually("it has the folder", || sandbox.path("out/manifest.json").exists());
    signal(first.id(), Signal::SIGSTOP);
    let refusal = sandbox.command(&RUN).output().unwrap();
    signal(first.id(), Signal::SIGCONT);
    assert!(text(&expect_code(refusal, 1).stderr).contains("another testbed is writing"));
    expect_code(first.wait_with_output().unwrap(), 0);

    let (before, original) =
        (finished(&sandbox.path("out")), text(&std::fs::read(sandbox.path("run.yaml")).unwrap()));
    sandbox.write("run.yaml", original.replace("100kB", "50kB"));
    assert!(
        sandbox.fails(2, &RUN).contains("changed inputs: the experiment's `flows` has changed")
    );
    sandbox.write("run.yaml", format!("# A comment changes nothing.\n{original}"));
    let refusal = sandbox.fails(2, &[&RUN[..], &["--engine=userspace"]].concat());
    assert!(refusal.contains("changed inputs: they had"), "{refusal}");
    assert!(refusal.contains("--engine userspace`"), "{refusal}");
    sandbox.ok(&[&RUN[..], &["--repetitions=4"]].concat());
    let after = finished(&sandbox.path("out"));
    assert!(after.len() == 16 && before.iter().all(|(run, summary)| after[run] == *summary));
    let fewer = sandbox.command(&[&RUN[..], &["--repetitions=1"]].concat()).output().unwrap();
    assert!(text(&expect_code(fewer, 0).stderr).contains("out is a folder of 4 repetitions"));
    let markdown = sandbox.ok(&["report", "out", "--format=markdown"]);
    assert!(markdown.contains("--repetitions=4") && !markdown.contains("--repetitions=1"));
    sandbox.ok(&[&RUN[..], &["--repetitions=1", "--fresh"]].concat());
    assert_eq!(runs(&sandbox.path("out")).len(), 4);
}

#[test]
fn shards_run_at_once_keep_variants_together_and_merge() {
    let sandbox = suite("expect: [{metric: bytes, below: 1}]");
    let shard = |n: u32| {
        let mut command = sandbox.command(&[
            "run",
            "run.yaml",
            &format!("--shard={n}/2"),
            &format!("--out=s{n}"),
        ]);
        command.stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap()
    };
    for part in [shard(1), shard(2)] {
        expect_code(part.wait_with_output().unwrap(), 0);
    }
    let mut blocks: BTreeMap<String, u32> = BTreeMap::new();
    for run in finished(&sandbox.path("s1")).values() {
        *blocks.entry(format!("{} {}", run["point"], run["repetition"])).or_default() += 1;
    }
    assert_eq!(blocks.into_values().collect::<Vec<_>>(), [2, 2, 2]);
    assert_eq!(
        sandbox.json(&["export", "s1", "s2", "--format=json"]).as_array().unwrap().len(),
        12
    );
    assert_eq!(sandbox.json(&["export", "s1", "--format=json"]).as_array().unwrap().len(), 6);
    assert!(sandbox.fails(1, &["report", "s1", "s2"]).contains("bytes"));
    assert!(sandbox.fails(2, &["run", "run.yaml", "--shard=3/2"]).contains("from 1 to N"));
}

#[test]
fn several_files_get_a_folder_each_and_a_failed_expectation_is_exit_1() {
    let sandbox = suite("expect: [{metric: bytes, above: 99999}]");
    let original = text(&std::fs::read(sandbox.path("run.yaml")).unwrap());
    sandbox.write("strict.yaml", original.replace("above: 99999", "above: 1.5 x baseline"));
    let both = ["run", "run.yaml", "strict.yaml", "--out=out", "--repetitions=1"];
    assert!(sandbox.fails(1, &both).contains("bytes"));
    assert_eq!(runs(&sandbox.path("out/strict")).len(), 4);
    sandbox.ok(&["report", "out/run"]);
    assert!(sandbox.fails(2, &["run", "run.yaml", "run.yaml"]).contains("are named `run`"));
}

#[test]
fn a_stalled_forwarder_is_caught_repeated_and_finally_marked() {
    let sandbox = Sandbox::new();
    let topology = repository("topologies/dumbbell.yaml");
    sandbox.write(
        "run.yaml",
        format!("{{topology: '{topology}', duration: 1500ms, flows: [{{from: h1, to: h3}}]}}"),
    );
    let mut run = sandbox.command(&["run", "run.yaml", "--out=out", "--engine=userspace"]);
    let mut run = run.stdout(Stdio::piped()).stderr(Stdio::null()).spawn().unwrap();
    while run.try_wait().unwrap().is_none() {
        let workers: Vec<u32> =
            sandbox.processes().into_iter().filter(|&pid| pid != run.id()).collect();
        for pause in [Signal::SIGSTOP, Signal::SIGCONT] {
            workers.iter().for_each(|&pid| signal(pid, pause));
            std::thread::sleep(Duration::from_millis(60));
        }
    }
    assert!(text(&expect_code(run.wait_with_output().unwrap(), 0).stdout).contains("1 disturbed"));
    let stored = summary(&runs(&sandbox.path("out"))[0]);
    assert!(
        stored["valid"] == false && stored["warnings"].to_string().contains("link engine stalled"),
        "{stored}"
    );
    assert_eq!(stored["attempts"], 5);
    assert!(
        number(&stored["health"], "late_max_ms") > 20.0 && number(&stored, "duration_ms") >= 1500.0
    );
}

/// Every release must open each of these folders, whole.
#[test]
fn stored_results_of_every_format_still_open() {
    let sandbox = Sandbox::new();
    let folder = repository("tests/fixtures/format-1");
    let expected: serde_json::Value =
        serde_json::from_slice(&std::fs::read(format!("{folder}.json")).unwrap()).unwrap();
    let exported = sandbox.json(&["export", &folder, "--format=json"]);
    assert_eq!(exported.as_array().unwrap().len(), expected.as_array().unwrap().len());
    for (row, expected) in exported.as_array().unwrap().iter().zip(expected.as_array().unwrap()) {
        expected
            .as_object()
            .unwrap()
            .iter()
            .for_each(|(field, value)| assert_eq!(&row[field], value, "{field}"));
    }
    sandbox.ok(&["report", &folder, "--complete", "--out=out"]);
    for figure in ["cwnd", "goodput", "queue", "rtt"] {
        assert!(
            sandbox.path(&format!("out/figures/main-{figure}-path.queue-20p.svg")).exists(),
            "{figure}"
        );
    }
    sandbox.write("future/manifest.json", r#"{"format": 999}"#);
    assert!(sandbox.fails(2, &["report", "future"]).contains("upgrade testbed"));
}
