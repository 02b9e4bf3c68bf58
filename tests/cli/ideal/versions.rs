//! What must hold on every version of Linux. `make kernels` names more versions than are here.

use std::collections::BTreeSet;

use serde_json::{Value, json};

use super::{lacks_direct_mode, series};
use crate::support::results::{runs, summary};
use crate::support::vm::{
    IDEAL, NEW_KERNEL, OLD_KERNEL, flows, lacks_debians_kernels, newest_kernel, run_files, shell,
};
use crate::support::{Sandbox, expect_code, skip};

fn kernels() -> Vec<String> {
    let named = std::env::var("TESTBED_TEST_KERNELS");
    let named = named.unwrap_or(format!("{NEW_KERNEL} {}", newest_kernel()));
    named.split_whitespace().map(str::to_owned).collect()
}

/// A path for each algorithm on each stack that has it, and for Linux's own BBR and a program.
fn every_algorithm(sandbox: &Sandbox) -> Value {
    let mut settings = vec![json!({"cc": "bbr"})];
    for algorithm in sandbox.json(&["algorithms", "--json"]).as_array().unwrap() {
        let role = algorithm["role"].as_str().unwrap();
        for stack in algorithm["stacks"].as_array().unwrap() {
            settings.push(json!({"stack": stack, role: algorithm["name"]}));
        }
    }
    let (mut hosts, mut links, mut transfers) = (vec![], vec![], vec![]);
    for (n, mut flow) in settings.into_iter().enumerate() {
        let ends = [format!("a{n}"), format!("b{n}")];
        links.push(json!({"between": ends, "rate": "10mbit", "delay": "10ms", "loss": "0.2%"}));
        flow["from"] = json!(ends[0]);
        flow["to"] = json!(ends[1]);
        flow["size"] = json!("300kB");
        hosts.extend(ends);
        transfers.push(flow);
    }
    let program = "ping -c3 -i0.2 b0; od -N8 /dev/urandom";
    transfers.push(json!({"kind": "command", "from": "a0", "run": program}));
    json!({"topology": {"hosts": hosts, "links": links}, "repetitions": 1, "flows": transfers})
}

#[test]
fn every_algorithm_runs_on_the_three_stacks_and_repeats_byte_for_byte_in_both_modes() {
    let sandbox = Sandbox::new();
    sandbox.write("e.yaml", every_algorithm(&sandbox).to_string());
    for kernel in kernels() {
        let run = ["run", "e.yaml", IDEAL, "--kernel", &kernel, "--pcap", "--fresh", "--out"];
        sandbox.ok(&[&run[..], &["usual"]].concat());
        let mut traced = sandbox.command(&[&run[..], &["traced"]].concat());
        expect_code(traced.env("TESTBED_VM_PTRACE", "1").output().unwrap(), 0);

        let mut stacks = BTreeSet::new();
        for flow in flows(&sandbox, "usual").iter().filter(|flow| flow["kind"] == "tcp") {
            assert!(flow["valid"] == true && flow["fct_ms"].is_number(), "{kernel}: {flow}");
            stacks.insert(flow["stack"].to_string());
        }
        assert_eq!(stacks.len(), 3);
        let [usual, traced] = ["usual", "traced"].map(|name| run_files(&sandbox.path(name)));
        assert!(usual.keys().eq(traced.keys()));
        for (name, content) in &usual {
            assert!(*content == traced[name], "{} differs on {kernel}", name.display());
        }

        let environment = |name| summary(&runs(&sandbox.path(name))[0])["environment"].take();
        let (usual, traced) = (environment("usual"), environment("traced"));
        let release = usual["kernel_release"].as_str().unwrap();
        println!("Linux {release} repeats in the modes {} and {}", usual["mode"], traced["mode"]);
        assert_eq!(traced["mode"], "ptrace");
        match lacks_direct_mode(release) {
            _ if series(release) < vec![6, 12] => assert_eq!(usual["mode"], "ptrace"),
            Some(why) => skip(format_args!("only ptrace was compared with ptrace, since {why}")),
            None => assert_eq!(usual["mode"], "direct", "{kernel}"),
        }
    }
}

/// Sooner or later, two timers of this run fall due a nanosecond apart.
#[test]
fn no_timer_holds_up_the_next() {
    let sandbox = Sandbox::new();
    sandbox.ok(&["init"]);
    let flows = "flows: [{from: server, to: client}]";
    sandbox.write("e.yaml", format!("{{topology: topologies/wifi.yaml, duration: 10s, {flows}}}"));
    for kernel in kernels() {
        sandbox.ok(&["run", "e.yaml", IDEAL, "--kernel", &kernel, "--fresh", "--out=out"]);
        let health = summary(&runs(&sandbox.path("out"))[0])["health"].take();
        assert!(health["link_packets"].as_f64().unwrap() > 10_000.0);
        assert!(health["late_max_ms"].as_f64().unwrap() <= 1e-6, "{kernel}: {health}");
    }
}

#[test]
fn watching_changes_no_packet() {
    let sandbox = Sandbox::new();
    for kernel in kernels() {
        let capture = |interval: &str| {
            let link =
                json!({"between": ["a", "b"], "rate": "20mbit", "delay": "10ms", "loss": "1%"});
            let experiment = json!({
                "topology": {"hosts": ["a", "b"], "links": [link]},
                "duration": "2s",
                "sample_interval": interval,
                "flows": [{"from": "a", "to": "b", "cc": "bbr"}, {"from": "a", "to": "b"}],
            });
            sandbox.write("e.yaml", experiment.to_string());
            sandbox
                .ok(&["run", "e.yaml", IDEAL, "--kernel", &kernel, "--pcap", "--fresh", "--out=o"]);
            let mut files = run_files(&sandbox.path("o")).into_iter();
            files.find(|(name, _)| name.extension().is_some_and(|it| it == "pcap")).unwrap().1
        };
        assert!(capture("1ms") == capture("37ms"), "{kernel}");
    }
}

#[test]
fn two_versions_give_one_table() {
    let sandbox = Sandbox::new();
    let newest = newest_kernel();
    let kernels = ["--kernel", NEW_KERNEL, "--kernel", &newest];
    let table = sandbox.ok(&[&["compare", "cubic", "--size=500kB"], &kernels[..]].concat());
    let has_row = |kernel: &str| table.contains(&format!("\n{kernel} "));
    assert!(has_row(NEW_KERNEL) && has_row(&newest), "{table}");
    assert_eq!(table.matches("Flow main").count(), 1, "{table}");
    assert!(table.contains(&format!("{newest} against {NEW_KERNEL}")), "{table}");
}

/// `b` has no route to `a`, so it can answer only if it sees the router's address in its place.
const NAT: &str = r#"
    echo '{hosts: [a, b], routers: [r], links: [{between: [a, r], delay: 1ms}, {between: [r, b]}]}' >/tmp/nat.yaml
    testbed up /tmp/nat.yaml >/dev/null
    testbed exec r -- nft 'add table inet t
        add chain inet t out { type nat hook postrouting priority 100; }
        add rule inet t out oifname eth1 ct state new counter masquerade'
    testbed exec r -- iptables -A FORWARD -m conntrack --ctstate ESTABLISHED -j ACCEPT
    testbed exec b -- ip -4 route del default
    testbed exec b -- ip -6 route del default
    testbed exec a -- ping -4 -c2 -i0.1 -W1 b | grep -o '2 received'
    testbed exec a -- ping -6 -c2 -i0.1 -W1 b | grep -o '2 received'
    testbed exec r -- nft list ruleset | grep -o 'packets [0-9]* bytes [0-9]* masquerade' | cut -d' ' -f2
    testbed exec r -- iptables -nvxL FORWARD | grep ESTABLISHED | tr -s ' ' | cut -d' ' -f2
"#;

#[test]
fn a_router_translates_addresses_and_tracks_connections() {
    for kernel in kernels() {
        let printed = Sandbox::new().ok(&["vm", IDEAL, "--kernel", &kernel, "sh", "-ec", NAT]);
        assert_eq!(printed, "2 received\n2 received\n2\n3\n", "{kernel}");
    }
}

#[test]
fn so_does_a_router_in_qemu() {
    if lacks_debians_kernels() {
        return;
    }
    let without_iptables: Vec<&str> = NAT.lines().filter(|it| !it.contains("iptables")).collect();
    for kernel in [OLD_KERNEL, NEW_KERNEL] {
        let printed = shell(&Sandbox::new(), kernel, &without_iptables.join("\n"));
        assert_eq!(printed, "2 received\n2 received\n2\n", "{kernel}");
    }
}

#[test]
fn a_program_can_use_multipath_tcp() {
    let script = "import socket\n\
                  new = lambda: socket.socket(socket.AF_INET, socket.SOCK_STREAM, 262)\n\
                  server, client = new(), new()\n\
                  server.bind(('127.0.0.1', 7)); server.listen(); client.connect(('127.0.0.1', 7))\n\
                  client.send(b'x'); print(server.accept()[0].recv(1))\n\
                  lines = [it.split() for it in open('/proc/net/netstat') if it.startswith('MPTcp')]\n\
                  print(dict(zip(*lines))['MPCapableACKRX'])";
    for kernel in kernels() {
        let command = ["vm", IDEAL, "--kernel", &kernel, "/usr/bin/python3", "-c", script];
        assert_eq!(Sandbox::new().ok(&command), "b'x'\n1\n", "{kernel}");
    }
}

/// Each round takes a microsecond to yield and 256 ns to read the clock.
#[test]
fn a_program_that_spins_on_sched_yield_lets_time_pass() {
    let script = "import os, time\nend, turns = time.monotonic() + 0.001, 0\n\
                  while time.monotonic() < end: os.sched_yield(); turns += 1\nprint(turns)";
    for kernel in kernels() {
        let command = ["vm", IDEAL, "--kernel", &kernel, "/usr/bin/python3", "-c", script];
        assert_eq!(Sandbox::new().ok(&command).trim(), (1_000_000 / 1256).to_string(), "{kernel}");
    }
}
