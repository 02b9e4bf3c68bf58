//! What a user's own programs find in a node.

use super::{iperf, rtt_ms};
use crate::support::{Sandbox, assert_near, repository, vm};

#[test]
fn a_program_keeps_little_unsent_behind_a_fast_access_link() {
    if vm::ran_in_guest(vm::IDEAL, &["iperf3"]) {
        return;
    }
    let sandbox = Sandbox::new();
    sandbox.write(
        "lab.yaml",
        "{hosts: [a, b], routers: [r], links: [{between: [a, r]}, \
         {between: [r, b], rate: 5mbit, delay: 20ms}]}",
    );
    sandbox.ok(&["up", "lab.yaml"]);
    let report = iperf(&sandbox, "a", "b", &["-t3"]);
    let bytes = |end: &str| report[end]["bytes"].as_f64().unwrap();
    // The path carries 0.6 MB a second. The sender is ahead by what is unsent, and by one write.
    assert_near(bytes("sum_received"), 1.8e6, 0.15e6);
    assert!(bytes("sum_sent") < bytes("sum_received") + 0.45e6, "{report}");
}

#[test]
fn unsent_data_follows_the_slowest_path_as_links_change_unless_it_is_set_by_hand() {
    const SYSCTL: &str = "/proc/sys/net/ipv4/tcp_notsent_lowat";
    let sandbox = Sandbox::new();
    sandbox.ok(&["up", &repository("topologies/dumbbell.yaml")]);
    let unsent = |node| sandbox.ok(&["exec", node, "cat", SYSCTL]).trim().parse::<u32>().unwrap();
    assert_eq!(unsent("h1"), 256 << 10);
    sandbox.ok(&["exec", "h2", "sh", "-c", &format!("echo 4096 > {SYSCTL}")]);
    sandbox.ok(&["link", "bottleneck", "rate=160mbit"]);
    assert_eq!(["h1", "h2", "h3"].map(unsent), [1_000_000, 4096, 1_000_000]);
}

#[test]
fn each_interface_of_a_host_has_its_own_path() {
    if vm::ran_in_guest(vm::IDEAL, &["ping", "cat"]) {
        return;
    }
    let sandbox = Sandbox::new();
    sandbox.write(
        "lab.yaml",
        "hosts: [c, s, single]\nrouters: [r1, r2, r3]\nlinks:
          - {between: [c, r1], delay: 10ms}
          - {between: [c, r2], delay: 25ms}
          - {between: [r1, s], delay: 1ms}
          - {between: [r2, s], delay: 1ms}
          - {between: [r1, r3], delay: 30ms}
          - {between: [r2, r3], delay: 30ms}
          - {between: [r3, single]}",
    );
    sandbox.ok(&["up", "lab.yaml"]);
    let hosts = sandbox.ok(&["exec", "c", "cat", "/etc/hosts"]);
    let second: Vec<&str> = hosts.lines().filter_map(|line| line.strip_suffix(" eth1.c")).collect();
    for (version, address) in [("-4", second[0]), ("-6", second[1])] {
        for (arguments, expected) in [
            (&["s"][..], 22.0),
            (&["eth1.s"], 52.0),
            (&["-I", "eth1", "eth1.s"], 52.0),
            (&["single"], 80.0),
            (&["-I", "eth1", "single"], 110.0),
            (&["-I", address, "single"], 110.0),
        ] {
            let ping = [&["exec", "c", "ping", "-nc1", "-W1", version], arguments].concat();
            let rtt = rtt_ms(&sandbox.ok(&ping));
            assert!((rtt - expected).abs() < 0.5, "{ping:?} took {rtt} ms, not {expected}");
        }
    }
}

#[test]
fn a_packet_passes_254_routers_and_check_knows_that_it_passes_no_more() {
    let sandbox = Sandbox::new();
    let chain = |routers: usize| {
        let routers = Vec::from_iter((0..routers).map(|n| format!("r{n}")));
        let nodes = [vec!["a".into()], routers.clone(), vec!["b".into()]].concat();
        let links = Vec::from_iter(nodes.windows(2).map(|ends| format!("{{between: {ends:?}}}")));
        let links = links.join(", ");
        sandbox.write(
            "lab.yaml",
            format!("{{hosts: [a, b], routers: {routers:?}, links: [{links}]}}"),
        );
        sandbox.ok(&["check", "lab.yaml"]).contains("unreachable")
    };
    assert_eq!([chain(255), chain(254)], [true, false]);
    sandbox.ok(&["up", "lab.yaml", "--engine", "userspace"]);
    for version in ["-4", "-6"] {
        assert!(sandbox.ok(&["exec", "a", "ping", version, "-c1", "b"]).contains("ttl=1 "));
    }
}
