//! What holds on this machine's own kernel and clock, however loaded it is, and what only the
//! userspace engine can do.

use std::process::Command;

use super::{Paths, Run};
use crate::support::{Sandbox, assert_near, expect_code, text, vm};

#[test]
fn the_kernel_engine_refuses_what_no_qdisc_can_do() {
    let sandbox = Sandbox::new();
    sandbox.write("trace", "1\n");
    for (settings, named) in [
        ("trace: trace", "a trace"),
        ("drop: {packet: syn}", "scripted"),
        ("slots: {max: 1ms}", "slots"),
        ("policer: {rate: 1mbit, burst: 9kB}", "a policer"),
        ("rate: 1mbit, ack_thinning: true", "ACK thinning"),
        ("delay_trace: {file: trace, interval: 1s}", "a delay trace"),
        ("rate: 1mbit, aqm: {step: {threshold: 1p}}", "step"),
        ("rate: 1mbit, aqm: {dualpi2: {coupling: 1.5}}", "`coupling`"),
        ("rate: 1mbit, aqm: {dualpi2: {alpha: 0.01}}", "1/256 Hz"),
    ] {
        sandbox.write("x.yaml", Paths::default().case("x", &[settings], "size: 1kB").yaml("1s"));
        let error = sandbox.fails(2, &["run", "x.yaml", "--engine", "kernel"]);
        assert!(error.contains(named) && error.contains("--engine userspace"), "{error}");
    }
}

#[test]
fn without_netem_the_kernel_engine_names_it_and_auto_does_without() {
    if vm::ran_in_guest(vm::NEW_KERNEL, &["rmmod"]) {
        return;
    }
    expect_code(Command::new("rmmod").arg("sch_netem").output().unwrap(), 0);
    std::fs::write("/proc/sys/kernel/modules_disabled", "1").unwrap();
    let sandbox = Sandbox::new();
    sandbox.write("lab.yaml", "hosts: [a, b]\nlinks: [{between: [a, b], delay: 1ms}]");
    let error = sandbox.fails(3, &["up", "lab.yaml", "--engine", "kernel"]);
    assert!(
        ["sch_netem", "--engine userspace", "--vm"].iter().all(|it| error.contains(it)),
        "{error}"
    );
    sandbox.ok(&["up", "lab.yaml"]);
    assert_eq!(sandbox.json(&["status", "--json"])[0]["links"][0]["engine"], "userspace");
}

#[test]
fn traces_and_scripts_are_followed_exactly() {
    let sandbox = Sandbox::new();
    // In each second, 100 packets in the first 100 ms and 100 in the rest.
    let times = (1..=100).chain((1..=100).map(|n| 100 + 9 * n));
    sandbox.write("trace", times.map(|time| format!("{time}\n")).collect::<String>());
    // With no rate, a resent segment would tie with new ones, and RACK would take it for lost again.
    const DROPS: &str =
        "rate: 100mbit, queue: 500p, delay: 5ms, drop: [{packet: data, nth: [40, 41]}]";
    let mut paths = Paths::default();
    paths
        .case("trace", &["trace: trace, queue: 20p"], "kind: udp, rate: 15mbit, stop: 2s")
        .case("data", &[DROPS], "size: 200kB")
        .case("syn", &["delay: 5ms, drop: [{packet: syn-ack, count: 1}]"], "size: 1kB");
    sandbox.write("x.yaml", paths.yaml("2500ms"));
    let run = Run::new(&sandbox, "auto", &[vm::IDEAL]);
    run.assert_valid();
    assert_near(run.get("trace", "bytes") / 1472.0, 400.0 + 20.0, 3.0);
    assert_near(run.arriving("trace", 1200.0, 1900.0), 1472.0 * 8e-3 / 9.0, 0.02);
    assert_eq!(run.get("data", "retransmits"), 2.0);
    assert_near(run.get("syn", "handshake_wait_ms"), 1000.0, 70.0);
}

#[test]
fn wireshark_finds_both_directions_and_sound_frames_in_a_capture() {
    let sandbox = Sandbox::new();
    let mut paths = Paths::default();
    paths.case("x", &["delay: 0", "rate: 50mbit, delay: 20ms, queue: 500p"], "size: 100kB");
    sandbox.write("x.yaml", paths.yaml("20s").replace("name: x-1", "name: ../x"));
    let run = Run::new(&sandbox, "auto", &["--pcap"]);
    let files = std::fs::read_dir(&run.folder).unwrap().map(|entry| entry.unwrap().path());
    let captures: Vec<_> = files.filter(|f| f.extension().is_some_and(|e| e == "pcap")).collect();
    assert_eq!(captures.len(), 2);
    for capture in captures {
        let tshark = Command::new("tshark")
            .args(["-otcp.check_checksum:true", "-Ytcp && !_ws.malformed", "-Tfields"])
            .args(["-etcp.len", "-etcp.checksum.status", "-etcp.flags.syn", "-r"])
            .arg(capture)
            .output();
        let output = text(&tshark.expect("this test needs tshark").stdout);
        let rows: Vec<Vec<&str>> = output.lines().map(|line| line.split('\t').collect()).collect();
        let lengths = || rows.iter().map(|row| row[0].parse::<u32>().unwrap());
        assert!(lengths().sum::<u32>() >= 100_000 && lengths().max() == Some(1448), "{output}");
        assert!(rows.iter().all(|row| row[1] == "1"), "{output}");
        assert!(rows.iter().filter(|row| ["1", "True"].contains(&row[2])).count() >= 2);
    }
}

#[test]
fn an_idle_forwarder_never_wakes() {
    let sandbox = Sandbox::new();
    sandbox.write("trace", "1\n");
    sandbox.write("lab.yaml", "hosts: [a, b]\nlinks: [{between: [a, b], trace: trace, aqm: pie}]");
    sandbox.ok(&["up", "lab.yaml"]);
    sandbox.ok(&["exec", "a", "--", "ping", "-c1", "b"]);
    let pid = &sandbox.json(&["status", "--json"])[0]["pid"];
    let switches = || {
        let threads = std::fs::read_dir(format!("/proc/{pid}/task")).unwrap().flatten();
        let mut statuses = threads.flat_map(|it| std::fs::read_to_string(it.path().join("status")));
        let status = statuses.find(|status| status.starts_with("Name:\tforwarder")).unwrap();
        status.lines().filter(|line| line.contains("ctxt_switches")).collect::<String>()
    };
    let is_still = |_| {
        let before = switches();
        std::thread::sleep(std::time::Duration::from_millis(500));
        before == switches()
    };
    assert!((0..10).any(is_still));
}

#[test]
fn a_rate_that_cannot_be_carried_is_named_in_the_run() {
    let sandbox = Sandbox::new();
    let mut paths = Paths::default();
    sandbox.write("x.yaml", paths.case("x", &["rate: 35gbit, delay: 1ms"], "size: 1MB").yaml("5s"));
    let warnings = Run::new(&sandbox, "userspace", &[]).summary["warnings"].to_string();
    assert!(warnings.contains("cannot be carried"), "{warnings}");
}
