//! `--slurm`, on Debian's slurmctld and two slurmd.

mod cluster;

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::os::unix::fs::MetadataExt;
use std::path::PathBuf;

use serde_json::Value;

use self::cluster::Cluster;
use crate::support::process::{Signal, eventually, signal};
use crate::support::results::runs;
use crate::support::vm::{self, IDEAL, experiment, fails_with};
use crate::support::{Sandbox, repository};

const LINK: &str = "rate: 40mbit, delay: 5ms";
/// Twenty-four runs, each long enough that a task can be stopped between its first and its last.
const LONG: &str = "
duration: 10s
spread: 1%
repetitions: 12
flows: [{name: main, from: a, to: b}]
variants: {cubic: {cc: cubic}, reno: {cc: reno}}";
const SHORT: &str = "
repetitions: 3
flows: [{name: main, from: a, to: b, size: 50kB}]
variants: {cubic: {cc: cubic}, reno: {cc: reno}}";
const RUN: [&str; 4] = ["run", "e.yaml", IDEAL, "--out=out"];

fn cluster_with(rest: &str) -> Option<Cluster> {
    let cluster = Cluster::start()?;
    cluster.sandbox.write("e.yaml", experiment(LINK, rest));
    Some(cluster)
}

fn run_with<'a>(options: &[&'a str]) -> Vec<&'a str> {
    [&RUN, options].concat()
}

#[track_caller]
fn assert_says(output: &str, phrases: &[&str]) {
    for phrase in phrases {
        assert!(output.contains(phrase), "no `{phrase}` in:\n{output}");
    }
}

/// A folder's export without the names of the hosts, and those names.
fn export(sandbox: &Sandbox, folder: &str) -> (Vec<Value>, BTreeSet<String>) {
    let mut flows = vm::flows(sandbox, folder);
    let hosts = flows.iter_mut().map(|flow| flow["host"].take().as_str().unwrap().to_owned());
    let hosts = hosts.collect();
    (flows, hosts)
}

/// Runs `command` on this machine, and asserts that the nodes have put the same into `folder`.
#[track_caller]
fn assert_as_local(sandbox: &Sandbox, folder: &str, command: &[&str]) {
    sandbox.ok(&[command, &["--out=local", "--fresh"]].concat());
    let (flows, hosts) = export(sandbox, folder);
    assert_eq!(flows, export(sandbox, "local").0);
    assert!(!hosts.is_empty() && hosts.iter().all(|host| host.starts_with("node")), "{hosts:?}");
}

/// The runs that a task of the job for `out` has finished, each with the inode of its summary. A run
/// that was done again would have another.
fn finished_by(sandbox: &Sandbox, task: u32) -> BTreeMap<String, u64> {
    let jobs = fs::read_dir(sandbox.path("out/.slurm")).into_iter().flatten().flatten();
    let parts = jobs.map(|job| job.path().join(task.to_string()));
    parts.flat_map(|part| runs(&part)).map(name_and_inode).collect()
}

fn name_and_inode(run: PathBuf) -> (String, u64) {
    let inode = run.join("summary.json").metadata().unwrap().ino();
    (run.file_name().unwrap().display().to_string(), inode)
}

#[track_caller]
fn assert_kept(sandbox: &Sandbox, earlier: &BTreeMap<String, u64>) {
    let now = BTreeMap::from_iter(runs(&sandbox.path("out")).into_iter().map(name_and_inode));
    assert!(earlier.iter().all(|(run, inode)| now.get(run) == Some(inode)), "{earlier:?} {now:?}");
}

#[test]
fn a_suite_over_two_nodes_with_a_task_killed_gives_the_export_of_a_local_run() {
    let Some(cluster) = cluster_with(LONG) else { return };
    let sandbox = &cluster.sandbox;
    let command = run_with(&["--slurm=--array=1-2"]);
    let mut first = cluster.testbed(&command);
    first.until(|| !finished_by(sandbox, 1).is_empty());
    let before_the_kill = finished_by(sandbox, 1);
    signal(cluster.process_of_task(1), Signal::SIGKILL);
    let said = first.ends_with(1);
    let failure = ["1 task of Slurm job 1 left", "task 1_1 ended as FAILED", "same command"];
    assert_says(&said, &failure);
    assert_says(&said, &["submitted Slurm job 1: 24 runs in 2 tasks", "12 runs, 1 at a time"]);
    assert_kept(sandbox, &before_the_kill);

    let left = 24 - runs(&sandbox.path("out")).len();
    let said = cluster.testbed(&command).ends_with(0);
    assert_says(&said, &[&format!(": {left} run"), "(baseline)", "out/report.html"]);
    assert_kept(sandbox, &before_the_kill);
    assert_as_local(sandbox, "out", &RUN[..3]);
    assert!(export(sandbox, "out").1.iter().eq(["node1", "node2"]));

    assert_says(&cluster.testbed(&command).ends_with(0), &["nothing to submit", "(baseline)"]);
    assert_eq!(cluster.jobs(), 2);
}

#[test]
fn a_task_that_is_requeued_and_then_cancelled_loses_no_run() {
    let Some(cluster) = cluster_with(LONG) else { return };
    let sandbox = &cluster.sandbox;
    // The task has far more runs than it could do while the test lasts.
    let command = run_with(&["--repetitions=2000", "--slurm=-a 0"]);
    let mut first = cluster.testbed(&command);
    first.until(|| !finished_by(sandbox, 0).is_empty());
    cluster.slurm("scontrol", &["requeue", "1_0"]);
    first.until(|| cluster.slurm("squeue", &["--noheader", "--format=%T"]) == "PENDING\n");
    let before_the_requeue = finished_by(sandbox, 0);
    cluster.slurm("scontrol", &["update", "JobId=1_0", "StartTime=now+2"]);
    first.until(|| finished_by(sandbox, 0).len() > before_the_requeue.len());
    first.interrupt();

    // Nothing gathers the runs that the task does from here on.
    let gathered = runs(&sandbox.path("out")).len();
    eventually("the task goes on", || finished_by(sandbox, 0).len() > gathered);
    cluster.slurm("scancel", &["1"]);
    let before_the_cancel = finished_by(sandbox, 0);
    let mut second = cluster.testbed(&command);
    second.until_it_says("submitted Slurm job 2");
    second.until(|| runs(&sandbox.path("out")).len() > before_the_cancel.len() + 1);
    assert_kept(sandbox, &before_the_requeue);
    assert_kept(sandbox, &before_the_cancel);
}

#[test]
fn ctrl_c_leaves_the_job_and_the_same_command_waits_for_it() {
    let Some(cluster) = cluster_with(SHORT) else { return };
    let sandbox = &cluster.sandbox;
    let command = run_with(&["--repetitions=5", "--slurm=--hold"]);
    let mut first = cluster.testbed(&command);
    // The cluster's MaxArraySize is 4.
    first.until_it_says("submitted Slurm job 1: 10 runs in 4 tasks");
    assert_says(&first.interrupt(), &["interrupted after 0 runs", "`scancel 1`"]);

    for options in [&[][..], &["--slurm", "--fresh"]] {
        let said = cluster.testbed(&run_with(options)).ends_with(1);
        assert_says(&said, &["Slurm job 1 is doing the runs of out", "`scancel 1`"]);
    }
    let said = cluster.testbed(&run_with(&["--slurm", "--pcap"])).ends_with(2);
    assert_says(&said, &["changed inputs"]);

    let mut second = cluster.testbed(&command);
    second.until_it_says("waiting for Slurm job 1");
    cluster.slurm("scontrol", &["release", "1"]);
    assert_says(&second.ends_with(0), &["(baseline)"]);
    assert_eq!((runs(&sandbox.path("out")).len(), cluster.jobs()), (10, 1));
}

#[test]
fn a_cancelled_job_is_not_submitted_again_unasked_and_this_machine_can_do_the_rest() {
    let Some(cluster) = cluster_with(SHORT) else { return };
    let sandbox = &cluster.sandbox;
    let command = run_with(&["--slurm=--hold"]);
    let mut first = cluster.testbed(&command);
    first.until_it_says("submitted");
    first.interrupt();
    let mut second = cluster.testbed(&command);
    second.until_it_says("waiting for Slurm job 1");
    cluster.slurm("scancel", &["1"]);
    assert_says(&second.ends_with(1), &["3 tasks of Slurm job 1 left 6 runs undone"]);
    assert_eq!(cluster.jobs(), 1);

    let mut third = cluster.testbed(&command);
    third.until_it_says("submitted Slurm job 2");
    third.interrupt();
    cluster.slurm("scancel", &["2_1", "2_2"]);
    cluster.slurm("scontrol", &["release", "2_0"]);
    eventually("the job ends", || cluster.is_idle());
    assert_says(&cluster.testbed(&RUN).ends_with(0), &["2 runs done; next 4 runs"]);
    assert_eq!(export(sandbox, "out").1.len(), 2);
}

#[test]
fn a_refused_job_one_that_cannot_start_and_a_failed_task_each_say_why() {
    let Some(cluster) = cluster_with(SHORT) else { return };
    let sandbox = &cluster.sandbox;
    for (options, reason) in [
        ("--slurm=--partition=absent", "invalid partition specified: absent"),
        ("--slurm=--array=7-9", "Invalid job array specification"),
        ("--slurm=--no-such-option", "unrecognized option"),
    ] {
        let said = cluster.testbed(&run_with(&[options])).ends_with(2);
        assert_says(&said, &["sbatch failed", reason]);
    }
    assert_eq!(cluster.jobs(), 0);

    let said = cluster.testbed(&run_with(&["--slurm=--time=61"])).ends_with(2);
    assert_says(&said, &["Slurm will not start job", "PartitionTimeLimit"]);
    let scancel = Vec::from_iter(said.split('`').nth(1).unwrap().split(' '));
    cluster.slurm(scancel[0], &scancel[1..]);

    // The experiment is edited while the job waits.
    let mut waiting = cluster.testbed(&run_with(&["--slurm=--hold --array=0 --job-name=edited"]));
    waiting.until_it_says("submitted");
    sandbox.write("e.yaml", experiment("rate: 1mbit, delay: 5ms", SHORT));
    cluster.slurm("scontrol", &["release", "name=edited"]);
    let said = waiting.ends_with(1);
    assert_says(&said, &["ended as FAILED", "_0.log ends:", "| error: this node finds another"]);
    assert!(runs(&sandbox.path("out")).is_empty());

    // A node cannot open its log, as if it did not share the folder.
    let mut waiting = cluster.testbed(&run_with(&["--slurm=--hold --array=0"]));
    waiting.until_it_says("submitted");
    let job = cluster.slurm("squeue", &["--noheader", "--format=%F"]);
    fs::create_dir(sandbox.path(&format!("out/.slurm/{}_0.log", job.trim()))).unwrap();
    cluster.slurm("scontrol", &["release", job.trim()]);
    assert_says(&waiting.ends_with(1), &["check that the nodes can write to this folder"]);
}

#[test]
fn a_missing_sbatch_and_options_that_cannot_work_are_refused_before_anything_is_written() {
    let sandbox = Sandbox::new();
    sandbox.write("e.yaml", experiment(LINK, SHORT));
    let error = fails_with(&sandbox, ("PATH", "/absent"), 3, &run_with(&["--slurm"]));
    assert_says(&error, &["--slurm needs `sbatch`", "login node"]);
    assert_says(&sandbox.fails(2, &run_with(&["--slurm=--wait"])), &["leave out --wait"]);
    assert!(!sandbox.path("out").exists());
}

#[test]
fn an_exploration_with_a_c_file_has_its_reruns_done_by_nodes_without_a_compiler() {
    let Some(cluster) = Cluster::start() else { return };
    let sandbox = &cluster.sandbox;
    // The name of the sandbox makes it a file that no cache has.
    let source = fs::read_to_string(repository("examples/queue_limit.c")).unwrap();
    sandbox.write("mine.c", format!("{source}\n// {}\n", sandbox.root().display()));
    let slow = "slow={cc: reno, initial_window: 1}";
    let compare =
        ["compare", "cubic", "mine.c", slow, "--rate=5mbit..50mbit", "--size=30kB", "--paths=3"];
    let said = cluster.testbed(&[&compare[..], &["--out=100%a", "--slurm=-a0-1"]].concat());
    assert_says(&said.ends_with(0), &["compiling mine.c", "running the worst paths again"]);
    assert_eq!(cluster.jobs(), 2);
    assert!(sandbox.path("100%a/.slurm/1_0.log").exists());
    assert_as_local(sandbox, "100%a", &compare);
}

#[test]
fn several_files_get_a_job_each_and_twins_shards_and_captures_are_as_on_one_machine() {
    let Some(cluster) = cluster_with(SHORT) else { return };
    let sandbox = &cluster.sandbox;
    let module = repository("examples/tcp_capped.c");
    let swept = format!(
        "repetitions: 2
flows: [{{name: main, from: a, to: b, size: 50kB}}]
variants: {{cubic: {{cc: cubic}}, mine: {{cc: capped, modules: ['{module}']}}}}
sweep: {{module_params.tcp_capped.most: [10, 20]}}"
    );
    sandbox.write("swept.yaml", experiment(LINK, &swept).replacen("pair", "swept", 1));
    let both = ["run", "e.yaml", "swept.yaml", IDEAL, "--pcap", "--out=out", "--slurm=-a0"];
    let said = cluster.testbed(&[&both[..], &["--shard=1/3"]].concat()).ends_with(0);
    assert_says(&said, &["job 1: 2 runs in 1 task"]);
    let said = cluster.testbed(&[&both[..], &["--fresh", "--jobs=2"]].concat()).ends_with(0);
    assert_says(&said, &["job 3: 6 runs", "job 4: 6 runs"]);
    let log = fs::read_to_string(sandbox.path("out/pair/.slurm/3_0.log")).unwrap();
    assert_says(&log, &["6 runs, 2 at a time"]);
    assert_as_local(sandbox, "out/swept", &["run", "swept.yaml", IDEAL, "--pcap"]);
    let names = |folder| Vec::from_iter(vm::run_files(&sandbox.path(folder)).into_keys());
    assert_eq!(names("out/swept"), names("local"));
}

#[test]
fn until_clear_submits_a_job_for_each_round_and_fail_on_judges_the_whole() {
    let Some(cluster) = Cluster::start() else { return };
    let compare = ["compare", "cubic", "slow={initial_window: 1}", "--size=30kB", "--out=out"];
    let options = ["--repetitions=1", "--until-clear=8", "--fail-on=worse", "--slurm=-a0"];
    let said = cluster.testbed(&[&compare[..], &options].concat()).ends_with(1);
    assert_says(&said, &["going on to 5 repetitions", "job 2: 8 runs", "--fail-on worse failed"]);
}

#[test]
fn a_reviews_program_runs_on_the_folders_date_and_its_files_are_watched() {
    let rest = "repetitions: 2\nflows: [{name: app, kind: command, from: a, run: sh app.sh}]";
    let Some(cluster) = cluster_with(rest) else { return };
    let sandbox = &cluster.sandbox;
    sandbox.write("app.sh", "date +%F; cat \"$(echo da)ta\"");
    sandbox.write("data", "one\n");
    let said = cluster.testbed(&run_with(&["--slurm", "--date=2031-02-03"])).ends_with(0);
    assert!(!said.contains("warning"), "{said}");

    fs::copy(sandbox.path("out/report.md"), sandbox.path("review.md")).unwrap();
    let review = ["run", "review.md", "--yes", "--out=again", "--slurm=--hold"];
    let mut first = cluster.testbed(&review);
    first.until_it_says("submitted Slurm job");
    first.interrupt();
    let unpacked = || sandbox.path("again.inputs/app.sh").metadata().unwrap().modified().unwrap();
    let before = unpacked();
    let mut second = cluster.testbed(&review);
    second.until_it_says("waiting for Slurm job");
    assert_eq!(unpacked(), before);
    cluster.slurm("scontrol", &["release", "name=pair"]);
    second.ends_with(0);
    let all = [runs(&sandbox.path("out")), runs(&sandbox.path("again"))].concat();
    let output = |run: &PathBuf| fs::read_to_string(run.join("app.output.txt")).unwrap();
    assert_eq!(Vec::from_iter(all.iter().map(output)), ["2031-02-03\none\n"; 4]);

    sandbox.write("data", "two\n");
    assert_says(&cluster.testbed(&run_with(&["--slurm"])).ends_with(2), &["data has changed"]);
}

#[test]
fn the_nodes_own_clock_works_too() {
    let Some(cluster) = cluster_with(SHORT) else { return };
    let command = ["run", "e.yaml", "--out=out", "--repetitions=1", "--allow-invalid", "--slurm"];
    cluster.testbed(&command).ends_with(0);
    let (flows, hosts) = export(&cluster.sandbox, "out");
    assert!(flows.len() == 2 && flows.iter().all(|flow| flow["bytes"] == 50_000), "{flows:?}");
    assert!(hosts.len() == 1 && hosts.iter().all(|host| host.starts_with("node")), "{hosts:?}");
}
