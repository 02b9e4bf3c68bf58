//! The ideal clock: exact repetition, what its guest sees, and its agreement with QEMU.

mod failures;
mod kernels;
mod linux;
mod reuse;
mod sources;
mod versions;
mod watching;

use std::collections::BTreeSet;
use std::fs;
use std::os::unix::fs::{PermissionsExt, chown};
use std::os::unix::process::CommandExt;
use std::path::PathBuf;
use std::process::Command;

use serde_json::{Value, json};

use crate::support::process::{NOBODY, copy_binary};
use crate::support::results::{runs, summary};
use crate::support::vm::{
    IDEAL, NEW_KERNEL, experiment, fails_with, flows, lacks_debians_kernels, run_files,
    share_ideal_cache,
};
use crate::support::{Sandbox, assert_near, expect_code, repository, skip, text};

#[test]
fn runs_repeat_byte_for_byte_for_another_user_with_other_paths_and_load() {
    let sandbox = Sandbox::new();
    let rest = "duration: 2s\nrepetitions: 2\nflows:\n\
                - {name: main, from: a, to: b}\n\
                - {name: ours, from: a, to: b, size: 300kB, cc: cubic, slow_start: hystart++}\n\
                - {name: tool, kind: command, from: b, run: 'ping -c3 -i0.2 a; od -N8 /dev/urandom'}\n\
                variants: {bbr: {cc: bbr}, user: {stack: userspace}}";
    let file = experiment("rate: 20mbit, delay: 10ms, loss: 0.5%, aqm: fq_codel", rest);
    sandbox.write("e.yaml", &file);
    sandbox.ok(&["run", "e.yaml", IDEAL, "--pcap", "--jobs=1", "--out=first"]);

    let home = sandbox.path("some/where/else");
    sandbox.write("some/where/else/e.yaml", &file);
    copy_binary(&home.join("renamed"));
    let mut other = Command::new(home.join("renamed"));
    other.args(["run", "e.yaml", IDEAL, "--pcap", "--jobs=4", "--out=a/second"]);
    other.current_dir(&home).env_clear().env("HOME", &home).env("PATH", "/nowhere:/usr/bin:/bin");
    other.env("TESTBED_CACHE_DIR", share_ideal_cache(&home));
    // As on a host too old to run testbed in the kernel's process.
    other.env("TESTBED_VM_PTRACE", "1");
    if nix::unistd::geteuid().is_root() {
        fs::set_permissions(sandbox.root(), fs::Permissions::from_mode(0o755)).unwrap();
        chown(&home, Some(NOBODY), Some(NOBODY)).unwrap();
        other.uid(NOBODY).gid(NOBODY);
    }
    assert!(text(&expect_code(other.output().unwrap(), 0).stdout).contains("ideal clock"));

    let (first, second) = (run_files(&sandbox.path("first")), run_files(&home.join("a/second")));
    assert!(first.keys().eq(second.keys()));
    for (name, content) in &first {
        assert!(*content == second[name], "{} differs", name.display());
    }
    assert!(first.keys().any(|name| name.ends_with("wire.pcap")));
    let random = |run: &str| {
        let ending = format!("{run}/tool.output.txt");
        let file = first.iter().find(|(name, _)| name.to_string_lossy().ends_with(&ending));
        text(file.unwrap().1).lines().rev().nth(1).unwrap().to_owned()
    };
    assert_ne!(random("bbr_r1"), random("bbr_r2"), "the seed decides the guest's randomness");
    assert!(flows(&sandbox, "first").iter().all(|flow| flow["valid"] == true));

    let environment = |folder: PathBuf| summary(&runs(&folder)[0])["environment"].take();
    assert_eq!(environment(home.join("a/second"))["mode"], "ptrace");
    let first = environment(sandbox.path("first"));
    match lacks_direct_mode(first["kernel_release"].as_str().unwrap()) {
        Some(why) => skip(format_args!("only ptrace was compared with ptrace, since {why}")),
        None => assert_eq!(first["mode"], "direct"),
    }
}

/// The first two numbers of a release of Linux.
fn series(release: &str) -> Vec<u32> {
    release.split(|c: char| !c.is_ascii_digit()).take(2).map(|it| it.parse().unwrap()).collect()
}

/// Why testbed cannot run inside the process of this guest's kernel here, if it cannot.
fn lacks_direct_mode(guest_release: &str) -> Option<&'static str> {
    let release = fs::read_to_string("/proc/sys/kernel/osrelease").unwrap();
    if series(guest_release) < vec![6, 12] {
        Some("the guest is older than Linux 6.12")
    } else if series(&release) < vec![5, 11] {
        Some("the host is older than Linux 5.11")
    } else if !fs::read_to_string("/proc/cpuinfo").unwrap().contains(" fsgsbase") {
        Some("the processor lacks FSGSBASE")
    } else {
        None
    }
}

#[test]
#[cfg_attr(not(feature = "ebpf"), ignore = "QEMU needs eBPF for the algorithms")]
fn the_module_and_the_ebpf_program_end_start_up_alike() {
    if lacks_debians_kernels() {
        return;
    }
    const START_UPS: [&str; 11] = [
        "stock",
        "standard",
        "limited",
        "hystart",
        "hystart++",
        "hystart++-lss",
        "hoe",
        "enhanced",
        "search",
        "rapid-start",
        "careful-resume",
    ];
    // With the deep queue, no loss cuts start-up short.
    let deep = [("stock", "8bdp"), ("hystart++", "8bdp")];
    let cases = [&START_UPS.map(|name| (name, "2bdp"))[..], &deep].concat();
    let (mut hosts, mut links, mut transfers) = (vec![], vec![], vec![]);
    // A path for each, and one after another, so that one boot of QEMU serves them all.
    for (n, (name, queue)) in cases.iter().enumerate() {
        let (from, to) = (format!("a{n}"), format!("b{n}"));
        links.push(
            json!({"between": [from, to], "rate": "20mbit", "delay": "15ms", "queue": queue}),
        );
        let start = format!("{}ms", 600 * n);
        let mut flow = json!({"from": from, "to": to, "size": "1MB", "start": start});
        if *name != "stock" {
            flow["slow_start"] = json!(name);
        }
        hosts.extend([from, to]);
        transfers.push(flow);
    }
    let topology = json!({"hosts": hosts, "links": links});
    let sandbox = Sandbox::new();
    let all = json!({"topology": topology, "repetitions": 1, "flows": transfers});
    sandbox.write("e.yaml", all.to_string());
    sandbox.ok(&["run", "e.yaml", IDEAL, "--out=ideal"]);
    sandbox.ok(&["run", "e.yaml", "--vm", "--kernel", NEW_KERNEL, "--out=qemu"]);
    let (ideal, qemu) = (flows(&sandbox, "ideal"), flows(&sandbox, "qemu"));
    assert_eq!([ideal.len(), qemu.len()], [cases.len(); 2]);
    for (ideal, qemu) in ideal.iter().zip(&qemu) {
        assert_eq!(ideal["exit_reason"], qemu["exit_reason"]);
        for metric in ["exit_cwnd", "goodput_mbps"].into_iter().filter(|it| !qemu[it].is_null()) {
            let expected = qemu[metric].as_f64().unwrap();
            assert_near(ideal[metric].as_f64().unwrap(), expected, 0.02 * expected);
        }
    }
}

#[test]
fn a_program_that_only_polls_lets_time_pass_after_a_hundred_calls() {
    let script = "import select, time\nend, polls = time.monotonic() + 0.1, 0\n\
                  while time.monotonic() < end: polls += not select.select([], [], [], 0)[0]\n\
                  print(polls)";
    let polls = Sandbox::new().ok(&["vm", IDEAL, "/usr/bin/python3", "-c", script]);
    // The first hundred are free. Each later round has three calls of 10 µs, since Python's
    // `select` reads the clock too.
    assert_near(polls.trim().parse().unwrap(), 100.0 + 100_000.0 / 30.0, 10.0);
}

#[test]
fn ten_gigabits_are_carried_in_a_valid_run() {
    let sandbox = Sandbox::new();
    let rest = "duration: 150ms\nrepetitions: 1\nflows: [{name: main, from: a, to: b}]";
    sandbox.write("e.yaml", experiment("rate: 10gbit, delay: 0.5ms, queue: 2bdp", rest));
    sandbox.ok(&["run", "e.yaml", IDEAL, "--out=out"]);
    let flow = &flows(&sandbox, "out")[0];
    assert_eq!(flow["valid"], true, "{flow}");
    assert!(flow["goodput_mbps"].as_f64().unwrap() > 8000.0, "{flow}");
}

/// The client's timer and the server's race to repeat the SYN-ACK. If both do, the window is 1.
#[test]
fn the_seed_decides_how_the_kernels_timers_are_rounded() {
    let sandbox = Sandbox::new();
    let link = "rate: 1gbit, delay: 50ms, reverse: {drop: [{packet: syn-ack, count: 1}]}";
    let rest = "repetitions: 16\nflows: [{kind: request, from: a, to: b, size: 8KiB}]";
    sandbox.write("e.yaml", experiment(link, rest));
    sandbox.ok(&["run", "e.yaml", IDEAL, "--out=out"]);
    let rounds = |flow: &Value| flow["response_rtts"].as_f64().unwrap().round() as u32;
    let seen: BTreeSet<u32> = flows(&sandbox, "out").iter().map(rounds).collect();
    assert_eq!(seen, [2, 4].into());
}

#[test]
fn a_command_sees_the_hosts_files_but_writes_only_its_folder_and_has_no_network() {
    let sandbox = Sandbox::new();
    sandbox.write("data/note", "seen\n");
    let script = format!(
        "id -u; ls /sys/class/net; cat data/note; echo $GIVEN\n\
         echo gone >data/note; touch /usr/planted 2>/dev/null || echo refused\n\
         /usr/bin/python3 -c 'import json; print(json.dumps([1]))'\n\
         mkdir /out/a && seq 100000 >/out/a/b; testbed --version >&2; head -1 {}\n\
         sleep 1000 & exit 7",
        repository("Cargo.toml")
    );
    let mut command = sandbox.command(&["vm", IDEAL, "--out=o", "--", "sh", "-c", &script]);
    let output = expect_code(command.env("GIVEN", "inherited").output().unwrap(), 7);
    assert_eq!(text(&output.stdout), "0\nlo\nseen\ninherited\nrefused\n[1]\n[package]\n");
    assert!(text(&output.stderr).ends_with(&sandbox.ok(&["--version"])));
    assert_eq!(fs::read_to_string(sandbox.path("data/note")).unwrap(), "seen\n");
    let numbers: String = (1..=100_000).map(|n| format!("{n}\n")).collect();
    assert!(fs::read_to_string(sandbox.path("o/a/b")).unwrap() == numbers);
}

#[test]
fn a_run_inside_a_guest_records_the_guests_clock() {
    let sandbox = Sandbox::new();
    let rest = "duration: 100ms\nrepetitions: 1\nflows: [{from: a, to: b, slow_start: hoe}]";
    sandbox.write("e.yaml", experiment("rate: 10mbit, delay: 5ms", rest));
    sandbox.ok(&["vm", IDEAL, "--out=o", "testbed", "run", "e.yaml", "--out=/out"]);
    let summaries = run_files(&sandbox.path("o"));
    let (_, summary) = summaries.iter().find(|(name, _)| name.ends_with("summary.json")).unwrap();
    let environment = &serde_json::from_slice::<Value>(summary).unwrap()["environment"];
    assert!(environment["clock"] == "ideal" && environment["vm"] == true, "{environment}");
}

#[test]
fn a_folder_refuses_runs_that_anything_has_made_unlike_its_own() {
    let sandbox = Sandbox::new();
    let rest = "duration: 100ms\nrepetitions: 1\n\
                flows: [{name: tool, kind: command, from: a, run: sh tool}]";
    sandbox.write("e.yaml", experiment("rate: 10mbit, delay: 5ms", rest));
    sandbox.write("tool", "true");
    sandbox.write("data", "1");
    let run = ["run", "e.yaml", IDEAL, "--out=out", "--with=data"];
    sandbox.ok(&run);
    sandbox.ok(&run);
    let refused = |args: &[&str]| assert!(sandbox.fails(2, args).contains("--fresh"), "{args:?}");
    refused(&run[..4]);
    refused(&[&run[..], &["--pcap"]].concat());
    assert!(fails_with(&sandbox, ("TESTBED_VM_MEMORY", "512"), 2, &run).contains("--fresh"));
    sandbox.write("tool", "sleep 0.01");
    refused(&run);
    sandbox.write("tool", "true");
    sandbox.write("data", "2");
    refused(&run);
}

#[test]
fn a_suite_with_no_valid_run_fails() {
    let sandbox = Sandbox::new();
    let rest = "duration: 1s\nrepetitions: 1\nflows: [{kind: command, from: a, run: 'false'}]";
    sandbox.write("e.yaml", experiment("delay: 5ms", rest));
    for _also_when_resumed in 0..2 {
        assert!(sandbox.fails(1, &["run", "e.yaml", IDEAL]).contains("no run of `pair` is valid"));
    }
}
