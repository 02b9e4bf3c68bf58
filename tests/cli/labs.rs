//! `up`, `status`, `exec`, `link`, `verify`, `down` and `doctor`.

mod machines;
mod nodes;
mod watching;

use std::io::{BufRead, BufReader};
use std::process::Stdio;
use std::time::Duration;

use crate::support::process::{NOBODY, Signal, eventually, is_root, signal};
use crate::support::{Sandbox, assert_near, expect_code, repository, text, vm};

const PAIR: &str = "{name: pair, hosts: [a, b], links: [{between: [a, b], delay: 5ms}]}";

fn pair() -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.write("pair.yaml", PAIR);
    sandbox
}

/// Of one ping, from its last line: `rtt min/avg/max/mdev = 100.4/...`.
fn rtt_ms(output: &str) -> f64 {
    output.rsplit_once("= ").unwrap().1.split('/').next().unwrap().parse().unwrap()
}

fn holder(sandbox: &Sandbox) -> u32 {
    sandbox.json(&["status", "--json"])[0]["pid"].as_u64().unwrap() as u32
}

/// Without veths' peers in other namespaces, whose numbers other tests change.
fn machine_interfaces() -> Vec<String> {
    let table = std::fs::read_to_string("/proc/self/net/dev").unwrap();
    table.lines().filter_map(|line| Some(line.split_once(':')?.0.trim().to_owned())).collect()
}

#[test]
fn a_lab_comes_up_runs_commands_changes_and_goes_down() {
    let (sandbox, before) = (pair(), machine_interfaces());
    assert!(sandbox.ok(&["up", "pair.yaml"]).contains("lab pair is up"));
    assert_eq!(machine_interfaces(), before);
    let labs = sandbox.json(&["status", "--json"]);
    assert_eq!((&labs[0]["name"], &labs[0]["nodes"][1]["name"]), (&"pair".into(), &"b".into()));
    assert_eq!(sandbox.processes(), [holder(&sandbox)]);

    assert_eq!(sandbox.ok(&["exec", "b", "--", "hostname"]), "b\n");
    assert_eq!(sandbox.ok(&["exec", "b", "ls", "/sys/class/net/eth0/mtu"]).lines().count(), 1);
    sandbox.fails(7, &["exec", "a", "--", "sh", "-c", "exit 7"]);
    assert!(sandbox.fails(2, &["exec", "c", "true"]).contains("no node named `c`"));
    assert!(sandbox.fails(2, &["exec", "a", "no-such-program"]).contains("install it"));
    assert!(rtt_ms(&sandbox.ok(&["exec", "a", "ping", "-c1", "b"])) >= 10.0);
    sandbox.ok(&["link", "a-b", "delay=40ms"]);
    assert!(rtt_ms(&sandbox.ok(&["exec", "a", "ping", "-c1", "b"])) >= 80.0);
    sandbox.write("slow.trace", "12\n");
    assert!(sandbox.ok(&["link", "a-b", "trace=slow.trace"]).contains("1 Mbit/s"));
    assert!(sandbox.fails(2, &["link", "a-b", "delay=40"]).contains("unit"));
    assert!(sandbox.fails(2, &["link", "a-b", "--delay", "40ms"]).contains("without dashes"));
    sandbox.ok(&["link", "a-b", "state=down"]);
    sandbox.fails(1, &["exec", "a", "ping", "-c1", "-W0.3", "b"]);

    assert!(sandbox.fails(2, &["up", "pair.yaml"]).contains("already up"));
    sandbox.ok(&["exec", "a", "sh", "-c", "trap '' TERM HUP; setsid sleep 600 >/dev/null 2>&1 &"]);
    sandbox.ok(&["down"]);
    assert!(sandbox.processes().is_empty());
    assert_eq!(std::fs::read_dir(sandbox.path("state")).unwrap().count(), 0);
    assert!(sandbox.fails(2, &["exec", "a", "true"]).contains("no lab is up"));
}

#[test]
fn killing_the_holder_ends_everything_in_the_lab() {
    let sandbox = pair();
    sandbox.ok(&["up", "pair.yaml"]);
    let script = "setsid sleep 600 & echo ready; sleep 600";
    let mut exec =
        sandbox.command(&["exec", "a", "sh", "-c", script]).stdout(Stdio::piped()).spawn().unwrap();
    BufReader::new(exec.stdout.take().unwrap()).read_line(&mut String::new()).unwrap();
    signal(holder(&sandbox), Signal::SIGKILL);
    sandbox.ok(&["up", "pair.yaml"]);
    assert_eq!(exec.wait().unwrap().code(), Some(137));
    // A lab that no longer answers can be taken down too.
    signal(holder(&sandbox), Signal::SIGSTOP);
    sandbox.ok(&["down"]);
    eventually("no process is left", || sandbox.processes().is_empty());
}

#[test]
fn up_can_be_killed_at_any_moment() {
    let sandbox = Sandbox::new();
    sandbox.write("big.yaml", sandbox.ok(&["import", "single,30", "--link", "tc,delay=1ms"]));
    for (step, killer) in (0..12).zip([Signal::SIGKILL, Signal::SIGINT].into_iter().cycle()) {
        let mut up = sandbox.command(&["up", "big.yaml"]);
        let mut up = up.stdout(Stdio::null()).stderr(Stdio::null()).spawn().unwrap();
        std::thread::sleep(Duration::from_millis(step * step));
        signal(up.id(), killer);
        up.wait().unwrap();
        // It may have been too late, and then the lab is up and whole.
        eventually("the lab is whole or gone", || {
            sandbox.json(&["status", "--json"]).as_array().unwrap().len()
                == sandbox.processes().len()
        });
        sandbox.command(&["down", "--all"]).output().unwrap();
        eventually("no process is left", || sandbox.processes().is_empty());
    }
    sandbox.ok(&["up", "big.yaml"]);
}

#[test]
fn two_labs_share_no_names_or_addresses() {
    let sandbox = pair();
    sandbox.ok(&["up", "pair.yaml"]);
    sandbox.ok(&["up", "pair.yaml", "--lab", "other"]);
    assert!(sandbox.fails(2, &["exec", "a", "true"]).contains("other, pair"));
    sandbox.ok(&["link", "--lab", "other", "a-b", "state=down"]);
    sandbox.ok(&["exec", "--lab", "pair", "a", "ping", "-c1", "b"]);
    sandbox.ok(&["down", "--lab", "other"]);
    sandbox.ok(&["exec", "a", "ping", "-6", "-c1", "b"]);
    assert!(sandbox.fails(2, &["up", "pair.yaml", "--lab", "../x"]).contains("cannot be named"));
}

#[test]
fn an_ordinary_user_has_a_lab_that_only_they_and_root_can_control() {
    let sandbox = pair();
    let run = |user, code, args: &[&str]| {
        expect_code(sandbox.command_as(user, args).output().unwrap(), code)
    };
    assert!(text(&run(NOBODY, 0, &["doctor"]).stdout).contains("in a user namespace"));
    run(NOBODY, 0, &["up", "pair.yaml"]);
    assert!(rtt_ms(&text(&run(NOBODY, 0, &["exec", "a", "ping", "-c1", "b"]).stdout)) >= 10.0);
    if is_root() {
        for args in [&["exec", "--lab=pair", "a", "true"][..], &["down", "--lab=pair"]] {
            assert!(text(&run(NOBODY - 1, 3, args).stderr).contains("another user"));
        }
        sandbox.ok(&["exec", "a", "ping", "-c1", "b"]);
    }
    run(NOBODY, 0, &["down"]);
    assert!(sandbox.processes().is_empty());
}

#[test]
fn a_sysctl_that_cannot_be_set_is_an_error_and_leaves_no_lab() {
    let sandbox = Sandbox::new();
    let with = |sysctl: &str| {
        PAIR.replace("[a, b], links", &format!("[{{name: a, sysctls: {{{sysctl}}}}}, b], links"))
    };
    sandbox.write("bad.yaml", with("net.ipv4.tcp_sak: 0"));
    assert!(sandbox.fails(2, &["up", "bad.yaml"]).contains("net.ipv4.tcp_sak"));
    sandbox.write("good.yaml", with("net.ipv4.tcp_sack: 0"));
    sandbox.ok(&["up", "good.yaml"]);
    assert_eq!(sandbox.ok(&["exec", "a", "cat", "/proc/sys/net/ipv4/tcp_sack"]), "0\n");
}

#[test]
fn the_dumbbell_has_its_rtt_from_the_first_ping_and_its_rate() {
    if vm::ran_in_guest(vm::IDEAL, &["ping", "iperf3"]) {
        return;
    }
    let sandbox = Sandbox::new();
    for engine in ["kernel", "userspace"] {
        sandbox.ok(&["up", &repository("topologies/dumbbell.yaml"), "--engine", engine]);
        assert_near(rtt_ms(&sandbox.ok(&["exec", "h1", "ping", "-c1", "h3"])), 100.4, 0.3);
        assert_near(rtt_ms(&sandbox.ok(&["exec", "h2", "ping", "-6", "-c1", "h4"])), 100.4, 0.3);
        let report = iperf(&sandbox, "h1", "h3", &["-O2", "-t3"]);
        assert_near(report["sum_received"]["bits_per_second"].as_f64().unwrap() / 1e6, 38.26, 1.1);
        sandbox.ok(&["down"]);
    }
}

fn iperf(sandbox: &Sandbox, from: &str, to: &str, options: &[&str]) -> serde_json::Value {
    // An earlier server must have gone, and then this one must be listening.
    let pause = || std::thread::sleep(Duration::from_millis(500));
    pause();
    sandbox.ok(&["exec", to, "iperf3", "-s", "-1", "-D"]);
    pause();
    sandbox.json(&[&["exec", from, "iperf3", "-J", "-c", to], options].concat())["end"].take()
}

#[test]
fn the_machines_default_algorithm_does_not_reach_a_lab() {
    if vm::ran_in_guest(vm::IDEAL, &["iperf3"]) {
        return;
    }
    let sandbox = Sandbox::new();
    let path = "{hosts: [a, b], links: [{between: [a, b], rate: 10mbit, delay: 20ms}]}";
    sandbox.write("path.yaml", path);
    sandbox.write("run.yaml", "{topology: path.yaml, flows: [{from: a, to: b, size: 600kB}]}");
    let measure = |default: &str| {
        std::fs::write("/proc/sys/net/ipv4/tcp_congestion_control", default).unwrap();
        std::fs::write(
            "/proc/sys/net/ipv4/tcp_allowed_congestion_control",
            format!("reno {default}"),
        )
        .unwrap();
        sandbox.ok(&["up", "path.yaml"]);
        assert_eq!(iperf(&sandbox, "a", "b", &["-n200K"])["sender_tcp_congestion"], "cubic");
        assert_eq!(
            iperf(&sandbox, "a", "b", &["-n200K", "-Creno"])["sender_tcp_congestion"],
            "reno"
        );
        sandbox.ok(&["down"]);
        sandbox.ok(&["run", "run.yaml", "--out", default]);
        sandbox.json(&["export", default, "--format", "json"])[0].take()
    };
    let (bbr, cubic) = (measure("bbr"), measure("cubic"));
    assert_eq!(
        (&bbr["exit_reason"], &bbr["exit_cwnd"]),
        (&cubic["exit_reason"], &cubic["exit_cwnd"])
    );
    assert_near(bbr["fct_ms"].as_f64().unwrap(), cubic["fct_ms"].as_f64().unwrap(), 1.0);
}

#[test]
fn every_pair_is_reachable_on_a_full_switch_and_on_a_ring_and_verify_can_fail() {
    if vm::ran_in_guest(vm::IDEAL, &["ping", "ip", "cat"]) {
        return;
    }
    let sandbox = Sandbox::new();
    assert_eq!(
        std::fs::read_to_string("/proc/sys/net/ipv4/neigh/default/gc_thresh3").unwrap(),
        "1024\n"
    );
    sandbox.write("full.yaml", sandbox.ok(&["import", "single,50"]));
    sandbox.ok(&["up", "full.yaml"]);
    assert!(sandbox.ok(&["verify"]).contains("2450 of 2450 are as expected"));
    sandbox.ok(&["down"]);

    let link = |a: &str, b: &str| format!("{{between: [{a}, {b}], rate: 5mbit, delay: 2ms}}");
    let links = [("a", "s1"), ("b", "s2"), ("c", "s3"), ("s1", "s2"), ("s2", "s3"), ("s3", "s1")];
    let links = links.map(|(a, b)| link(a, b)).join(", ");
    sandbox.write(
        "ring.yaml",
        format!("{{hosts: [a, b, c], switches: [s1, s2, s3], links: [{links}]}}"),
    );
    sandbox.ok(&["up", "ring.yaml"]);
    sandbox
        .command(&["exec", "a", "ping", "-b", "-c1", "-W0.2", "-Ieth0", "255.255.255.255"])
        .output()
        .unwrap();
    let received = sandbox.ok(&["exec", "c", "cat", "/sys/class/net/eth0/statistics/rx_packets"]);
    assert_eq!(received, "1\n", "a broadcast must reach each host once");
    let found = sandbox.json(&["verify", "--json"]);
    // Each pair takes its own side of the ring, and not the way round the spanning tree.
    found["paths"]
        .as_array()
        .unwrap()
        .iter()
        .for_each(|path| assert_near(path["measured"].as_f64().unwrap(), 12.5, 0.5));
    assert_eq!(found["rates"].as_array().unwrap().len(), 12);

    sandbox.ok(&["exec", "b", "ip", "link", "set", "eth0", "down"]);
    let output = expect_code(sandbox.command(&["verify"]).output().unwrap(), 1);
    assert!(text(&output.stdout).contains("UNREACHABLE"));
}

/// The guest has no other namespaces or algorithms, so it can count them.
#[test]
#[cfg_attr(not(feature = "ebpf"), ignore = "needs the ebpf feature")]
fn a_killed_run_leaves_no_namespace_or_algorithm() {
    if vm::ran_in_guest(vm::NEW_KERNEL, &[]) {
        return;
    }
    let sandbox = Sandbox::new();
    let path = "{hosts: [a, b], links: [{between: [a, b], rate: 1mbit, delay: 5ms}]}";
    sandbox.write(
        "run.yaml",
        format!("{{topology: {path}, flows: [{{from: a, to: b, slow_start: hystart++}}]}}"),
    );
    sandbox.write("pair.yaml", PAIR);
    let algorithms =
        || std::fs::read_to_string("/proc/sys/net/ipv4/tcp_available_congestion_control").unwrap();
    let before = algorithms();
    for (killer, everyone) in
        [(Signal::SIGINT, false), (Signal::SIGKILL, false), (Signal::SIGKILL, true)]
    {
        let mut run = sandbox.command(&["run", "run.yaml"]).stderr(Stdio::null()).spawn().unwrap();
        eventually("the algorithm is registered", || algorithms() != before);
        let victims = if everyone { sandbox.processes() } else { vec![run.id()] };
        victims.into_iter().for_each(|pid| signal(pid, killer));
        run.wait().unwrap();
        eventually("nothing is left", || algorithms() == before && sandbox.processes().is_empty());
    }
    // A lab of two needs three namespaces, so one that had leaked would prevent it.
    std::fs::write("/proc/sys/user/max_net_namespaces", "4").unwrap();
    eventually("every namespace is free", || {
        sandbox.command(&["up", "pair.yaml"]).output().unwrap().status.success()
    });
    assert!(sandbox.fails(3, &["up", "pair.yaml", "--lab=more"]).contains("max_net_namespaces"));
}
