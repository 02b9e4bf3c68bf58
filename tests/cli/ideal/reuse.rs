//! A guest takes one run after another, and no run can tell.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::PathBuf;
use std::process::{Child, Stdio};
use std::time::Duration;

use super::lacks_direct_mode;
use crate::support::process::eventually;
use crate::support::results::{runs, summary};
use crate::support::vm::{IDEAL, experiment, run_files};
use crate::support::{Sandbox, skip, text};

/// All processes that descend from one, by their IDs.
fn descendants(id: u32) -> Vec<u32> {
    let mut found = Vec::new();
    for task in fs::read_dir(format!("/proc/{id}/task")).into_iter().flatten().flatten() {
        let children = fs::read_to_string(task.path().join("children")).unwrap_or_default();
        for child in children.split_whitespace() {
            let child = child.parse().unwrap();
            found.push(child);
            found.extend(descendants(child));
        }
    }
    found
}

fn start(sandbox: &Sandbox, options: &[&str]) -> Child {
    let mut command = sandbox.command(&[&["run", "e.yaml", IDEAL], options].concat());
    command.stdout(Stdio::null()).stderr(Stdio::null()).spawn().unwrap()
}

#[test]
fn a_run_is_the_same_first_last_and_alone() {
    // The host's files show through /tmp, and other tests change them. So it looks for one name.
    const WATCHED: &str = "watched: {cc: bbr, env: {SCRIPT: \
        'ls /tmp/left-by-a-run; cat /proc/modules /proc/uptime /proc/meminfo; echo $$; od -N8 /dev/urandom'}}";
    const UNTIDY: &str = "untidy: {cc: vegas, env: {SCRIPT: \
        'head -c 9000000 /dev/urandom > /tmp/left-by-a-run; setsid sleep 1000 >/dev/null 2>&1 & nft list ruleset; true'}}";
    const PLAIN: &str = "plain: {stack: userspace, env: {SCRIPT: 'true'}}";
    let files_of_watched = |variants: &[&str]| {
        let rest = format!(
            "duration: 1s\nflows:\n- {{name: main, from: a, to: b}}\n\
             - {{name: tool, kind: command, from: b, run: 'sh -c \"$SCRIPT\"'}}\n\
             variants: {{{}}}",
            variants.join(", ")
        );
        let sandbox = Sandbox::new();
        sandbox.write("e.yaml", experiment("rate: 20mbit, delay: 10ms, loss: 0.5%", &rest));
        sandbox.ok(&["run", "e.yaml", IDEAL, "--pcap", "--jobs=1", "--out=out"]);
        let mut files: BTreeMap<PathBuf, Vec<u8>> = run_files(&sandbox.path("out"));
        files.retain(|path, _| path.to_string_lossy().contains("watched"));
        files
    };
    let alone = files_of_watched(&[WATCHED]);
    assert!(alone.values().any(|content| text(content).contains("MemFree")));
    for order in [[WATCHED, UNTIDY, PLAIN], [PLAIN, UNTIDY, WATCHED]] {
        let files = files_of_watched(&order);
        assert!(files.keys().eq(alone.keys()));
        for (path, content) in &alone {
            assert!(*content == files[path], "{} differs in {order:?}", path.display());
        }
    }
}

fn short_runs(count: usize) -> String {
    let rest = format!("repetitions: {count}\nflows: [{{from: a, to: b, size: 100kB}}]");
    experiment("rate: 20mbit, delay: 10ms, loss: 1%", &rest)
}

#[test]
fn one_kernel_serves_a_whole_suite() {
    let sandbox = Sandbox::new();
    sandbox.write("e.yaml", short_runs(30));
    // This builds and tries the kernel, if that is still to do.
    sandbox.ok(&["vm", IDEAL, "true"]);
    let mut testbed = start(&sandbox, &["--jobs=1", "--out=out"]);
    let mut seen = BTreeSet::new();
    while testbed.try_wait().unwrap().is_none() {
        seen.extend(descendants(testbed.id()));
        std::thread::sleep(Duration::from_millis(2));
    }
    let runs = runs(&sandbox.path("out"));
    assert_eq!(runs.len(), 30);
    let environment = summary(&runs[0])["environment"].take();
    match lacks_direct_mode(environment["kernel_release"].as_str().unwrap()) {
        Some(why) => skip(format_args!("each run booted a guest, since {why}")),
        // One guest has a process for its kernel and a few for init.
        None => assert!((1..30).contains(&seen.len()), "{seen:?}"),
    }
}

/// `TESTBED_TEST_KILLS` sets how many there are.
#[test]
fn a_suite_that_is_killed_again_and_again_loses_nothing_and_leaves_no_process() {
    let kills: u64 = std::env::var("TESTBED_TEST_KILLS").map_or(10, |text| text.parse().unwrap());
    let sandbox = Sandbox::new();
    sandbox.write("e.yaml", short_runs(10 * kills as usize));
    sandbox.ok(&["run", "e.yaml", IDEAL, "--out=calm"]);

    let lives = |id: &u32| {
        fs::read(format!("/proc/{id}/stat")).is_ok_and(|stat| !text(&stat).contains(") Z "))
    };
    let finished = || fs::read_dir(sandbox.path("killed/runs")).map_or(0, Iterator::count);
    for kill in 0..kills {
        let before = finished();
        let mut testbed = start(&sandbox, &["--out=killed"]);
        // Every other kill falls among runs, and the rest at some moment of the start.
        while kill % 2 == 0 && finished() == before && testbed.try_wait().unwrap().is_none() {
            std::thread::sleep(Duration::from_millis(1));
        }
        std::thread::sleep(Duration::from_millis(kill * 37 % 100));
        let family = descendants(testbed.id());
        testbed.kill().and_then(|()| testbed.wait()).unwrap();
        eventually("the guests' processes ended", || !family.iter().any(lives));
        assert!(finished() >= before);
    }
    sandbox.ok(&["run", "e.yaml", IDEAL, "--out=killed"]);
    assert!(run_files(&sandbox.path("killed")) == run_files(&sandbox.path("calm")));
}
