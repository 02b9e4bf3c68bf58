//! The qdiscs of a lab in a guest, as Debian's tc reads them, and changes to them.

use crate::support::{Sandbox, assert_near, expect_code, text, vm};

const PROGRAMS: &[&str] = &["tc", "nsenter", "ping"];

fn up(sandbox: &Sandbox, engine: &str, settings: &str) {
    let topology = format!("hosts: [a, b]\nlinks: [{{name: l, between: [a, b], {settings}}}]");
    sandbox.write("lab.yaml", topology);
    sandbox.ok(&["up", "lab.yaml", "--engine", engine]);
}

/// Changes the link, and expects tc to show each of `expected` for its first direction.
#[track_caller]
fn change(sandbox: &Sandbox, settings: &[&str], expected: &[&str]) {
    sandbox.ok(&[&["link", "l"], settings].concat());
    let pid = sandbox.json(&["status", "--json"])[0]["pid"].to_string();
    let tc = std::process::Command::new("nsenter")
        .args(["-n", "-t", &pid, "tc", "-d", "qdisc"])
        .output();
    let all = text(&expect_code(tc.unwrap(), 0).stdout);
    let ours = |line: &&str| line.contains("dev queue0a") || line.contains("dev link0b");
    let shown = all.lines().filter(ours).collect::<Vec<_>>().join("\n");
    for words in expected {
        assert!(shown.contains(words), "no `{words}` in:\n{shown}");
    }
}

fn read_back() {
    let sandbox = Sandbox::new();
    up(&sandbox, "kernel", "delay: 1ms");
    let check = |settings: &[&str], expected: &[&str]| change(&sandbox, settings, expected);
    check(
        &["rate=40mbit", "delay=50ms", "queue=166p"],
        &["tbf 1:", "rate 40Mbit burst 251", "pfifo", "limit 166p", "netem", "delay 50ms"],
    );
    check(&["queue=250kB"], &["bfifo", "limit 250000b"]);
    check(
        &["delay=5s", "jitter=3ms", "loss=2%", "reorder=3%", "duplicate=4%", "corrupt=5%"],
        &["delay 5s  3ms loss 2% duplicate 4% reorder 3% corrupt 5%"],
    );
    check(
        &["loss={gilbert_elliott: {to_bad: 1%, to_good: 20%, loss_bad: 70%, loss_good: 0.1%}}"],
        &["loss gemodel p 1% r 20% 1-h 70% 1-k 0.1%"],
    );
    check(
        &["queue=100p", "ecn=true", "aqm={codel: {target: 8ms, interval: 80ms}}"],
        &["qdisc codel", "limit 100p target 8ms interval 80ms ecn"],
    );
    check(&["aqm={codel: {ce_threshold: 2ms}}"], &["target 5ms ce_threshold 2ms"]);
    check(&["aqm=codel"], &["target 5ms interval 100ms"]);
    check(&["aqm={fq_codel: {flows: 64, ce_threshold: 3ms}}"], &["ce_threshold 3ms"]);
    check(
        &["aqm={fq_codel: {flows: 64}}"],
        &["limit 100p flows 64 quantum 1514 target 5ms interval"],
    );
    check(&["aqm={fq_codel: {flows: 64, quantum: 300}}"], &["flows 64 quantum 300"]);
    check(
        &["aqm={pie: {target: 20ms, tupdate: 32ms, alpha: 3, beta: 21}}"],
        &["limit 100p target 20ms tupdate 32ms alpha 3 beta 21 ecn"],
    );
    check(
        &["aqm={red: {min: 10kB, max: 30kB, probability: 5%, weight_log: 7}}"],
        &["limit 151400b min 10000b max 30000b ecn harddrop ewma 7 probability 0.05"],
    );
    check(&["delay=1ms", "jitter=none", "rate=35gbit"], &["rate 35Gbit"]);
}

#[test]
fn tc_reads_back_the_qdiscs() {
    if !vm::ran_in_guest(vm::IDEAL, PROGRAMS) {
        read_back();
    }
}

#[test]
fn tc_reads_back_the_qdiscs_of_the_old_kernel() {
    if !vm::ran_in_guest(vm::OLD_KERNEL, PROGRAMS) {
        read_back();
    }
}

#[test]
fn a_live_link_loses_nothing_when_it_changes_or_moves_to_userspace() {
    if vm::ran_in_guest(vm::IDEAL, PROGRAMS) {
        return;
    }
    let sandbox = Sandbox::new();
    up(&sandbox, "auto", "delay: 50ms");
    let engine = || sandbox.json(&["status", "--json"])[0]["links"][0]["engine"].clone();
    let mut ping = sandbox.command(&["exec", "a", "--", "ping", "-nc200", "-i0.01", "b"]);
    let ping = ping.stdout(std::process::Stdio::piped()).spawn().unwrap();
    sandbox.write("trace", "1\n");
    let trace = format!("trace={}", sandbox.path("trace").display());
    for (change, expected) in [
        (["rate=10mbit", "delay=60ms"], "kernel"),
        (["rate=none", "delay=70ms"], "kernel"),
        ([&trace, "delay=80ms"], "userspace"),
    ] {
        std::thread::sleep(std::time::Duration::from_millis(400));
        sandbox.ok(&[&["link", "l"], &change[..]].concat());
        assert_eq!(engine(), expected);
    }
    let output = text(&ping.wait_with_output().unwrap().stdout);
    assert!(output.contains("200 received, 0% packet loss"), "{output}");
    let times = output.split("time=").skip(1).map(|rest| rest.split(' ').next().unwrap());
    let times: Vec<f64> = times.map(|time| time.parse().unwrap()).collect();
    assert_near(times[0], 100.0, 0.5);
    assert_near(times[199], 161.0, 1.0);
    assert!(times.windows(2).all(|pair| pair[1] >= pair[0] - 1.0), "{times:?}");
}

#[test]
fn a_new_rate_moves_a_busy_link_to_userspace_and_no_frame_is_overtaken() {
    if vm::ran_in_guest(vm::IDEAL, PROGRAMS) {
        return;
    }
    let sandbox = Sandbox::new();
    up(&sandbox, "auto", "rate: 4mbit, delay: 50ms, queue: 200p");
    let engine = || sandbox.json(&["status", "--json"])[0]["links"][0]["engine"].clone();
    assert_eq!(engine(), "kernel");
    // Each ping is six frames, which take 17 ms to send, so the queue grows.
    let mut ping = sandbox.command(&["exec", "a", "ping", "-4nc60", "-s8000", "-i0.01", "b"]);
    let ping = ping.stdout(std::process::Stdio::piped()).spawn().unwrap();
    std::thread::sleep(std::time::Duration::from_millis(300));
    sandbox.ok(&["link", "l", "rate=8mbit", "delay=5ms"]);
    assert_eq!(engine(), "userspace");
    let output = text(&ping.wait_with_output().unwrap().stdout);
    let numbers = output.split("icmp_seq=").skip(1).map(|rest| rest.split(' ').next().unwrap());
    assert!(numbers.map(|number| number.parse::<u32>().unwrap()).eq(1..=60), "{output}");
}
