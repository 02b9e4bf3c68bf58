//! Routes that are left to a daemon, and links that are unplugged.

use crate::support::results::{flow, number};
use crate::support::vm::{self, IDEAL, experiment, valid_runs};
use crate::support::{Sandbox, assert_near, repository};

const LINE: &str = "routing: manual
hosts: [a, b]
routers: [r]
links: [{name: near, between: [a, r], delay: 1ms}, {name: far, between: [r, b], delay: 1ms}]";

#[test]
fn a_manual_node_reaches_only_its_own_links_until_it_is_given_a_route() {
    let sandbox = Sandbox::new();
    sandbox.write("line.yaml", LINE);
    assert!(
        sandbox.fails(0, &["up", "line.yaml"]).contains("`a` and one other host have no route")
    );
    let on = |node: &str, line: &str| sandbox.ok(&["exec", node, "--", "sh", "-c", line]);
    assert!(!on("a", "ip -4 route; ip -6 route").contains("via"));
    assert_eq!(
        on("a", "ping -4c1 -W5 r >/dev/null && ! ping -4c1 -W1 b >/dev/null && echo so"),
        "so\n"
    );
    assert!(sandbox.ok(&["verify"]).contains("no daemon has routed it"));
    on("a", "ip route add default via $(getent ahostsv4 r | head -1 | cut -d' ' -f1)");
    on("b", "ip route add default via $(getent ahostsv4 eth1.r | head -1 | cut -d' ' -f1)");
    on("a", "ping -4c1 -W5 b");
}

#[test]
fn a_setting_that_needs_a_route_is_refused_where_a_daemon_routes() {
    for flow in ["size: 1kB", "kind: command, run: 'true'"] {
        let sandbox = Sandbox::new();
        sandbox.write("line.yaml", LINE);
        sandbox.write(
            "e.yaml",
            format!("topology: line.yaml\nflows: [{{from: a, to: b, initial_window: 30, {flow}}}]"),
        );
        let error = sandbox.fails(2, &["run", "e.yaml", IDEAL]);
        assert!(error.contains("which settings such as `initial_window` need"), "{error}");
    }
}

#[test]
fn ospf_routes_around_an_unplugged_link_at_once_and_around_a_silent_one_after_its_timers() {
    let example = std::fs::read_to_string(repository("examples/ospf/ospf.yaml")).unwrap();
    let lost_ms = |state: &str| {
        let sandbox = Sandbox::new();
        sandbox.write("bird.conf", std::fs::read(repository("examples/ospf/bird.conf")).unwrap());
        let file = example.replace("state: unplugged", state).replace("repetitions: 3", "");
        let (_, summary) = valid_runs(&sandbox, &file).remove(0);
        let ping = flow(&summary, "ping");
        assert_near(number(ping, "rtt_min_ms"), 14.2, 0.2);
        assert_near(number(ping, "rtt_max_ms"), 44.3, 0.3);
        assert!(ping["inferred"][0].as_str().unwrap().starts_with("A daemon chose the routes"));
        10.0 * number(ping, "lost")
    };
    assert!(lost_ms("state: unplugged") < 1100.0);
    // The neighbour's last hello was up to one second of its three before.
    assert!((2000.0..4100.0).contains(&lost_ms("state: down")));
}

#[test]
fn both_ends_of_an_unplugged_link_lose_their_carrier_and_get_it_back() {
    for engine in ["kernel", "userspace"] {
        let sandbox = Sandbox::new();
        sandbox.write(
            "pair.yaml",
            "hosts: [a, b]\nlinks: [{name: wire, between: [a, b], delay: 1ms, state: unplugged}]",
        );
        let script = format!(
            "look() {{ sleep 0.01; for node in a b; do testbed exec $node -- ip -br link show eth0 | grep -c LOWER_UP || true; done; }}
            testbed up pair.yaml --engine {engine} >&2; look
            testbed link wire state=up >&2; look; testbed verify >&2
            testbed link wire state=down >&2; look
            testbed link wire state=unplugged >&2; look"
        );
        assert_eq!(vm::shell(&sandbox, IDEAL, &script).replace('\n', ""), "00111100", "{engine}");
    }
}

#[test]
fn a_transfer_outlasts_an_unplugged_link_on_each_engine_and_is_captured() {
    let rest = "flows: [{name: f, from: a, to: b, size: 2MB}, {name: u, from: b, to: a, size: 1MB, stack: userspace}]
events: [{at: 500ms, link: wire, set: {state: unplugged}}, {at: 1s, link: wire, set: {state: up}}]";
    for engine in ["--engine=kernel", "--engine=userspace"] {
        let sandbox = Sandbox::new();
        sandbox.write("e.yaml", experiment("rate: 10mbit, delay: 20ms", rest));
        sandbox.ok(&["run", "e.yaml", IDEAL, engine, "--pcap", "--out=out"]);
        let flows = vm::flows(&sandbox, "out");
        assert_eq!(flows[0]["warnings"], serde_json::json!([]));
        assert!(number(&flows[0], "fct_ms") > 2100.0 && number(&flows[1], "bytes") == 1e6);
        let read = sandbox.json(&[
            "export",
            crate::support::results::runs(&sandbox.path("out"))[0]
                .join("wire.pcap")
                .to_str()
                .unwrap(),
        ]);
        assert_eq!(read[0]["bytes"], 2_000_000);
    }
}

#[test]
fn one_direction_cannot_be_unplugged() {
    let sandbox = Sandbox::new();
    sandbox
        .write("t.yaml", "hosts: [a, b]\nlinks: [{between: [a, b], forward: {state: unplugged}}]");
    let error = sandbox.fails(2, &["check", "t.yaml"]);
    assert!(error.contains("only one direction") && error.contains("t.yaml:2:44"), "{error}");
}
