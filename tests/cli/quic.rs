//! `stack: quic`. The receiver checks every byte, so a finished flow is a correct one.

use std::process::Command;

use serde_json::Value;

use crate::support::process::NOBODY;
use crate::support::results::{self, number};
use crate::support::{Sandbox, assert_near, expect_code, text, vm};

/// An experiment of flows from `a` to `b` with these keys, on the stacks that `variants` name.
fn experiment(link: &str, flows: &[&str], variants: &str) -> String {
    let flow = |(n, keys)| format!("{{name: f{n}, from: a, to: b, {keys}}}");
    let flows = Vec::from_iter(flows.iter().enumerate().map(flow)).join(", ");
    vm::experiment(link, &format!("duration: 100s\nflows: [{flows}]\nvariants: {variants}"))
}

const QUIC: &str = "{q: {stack: quic}}";
const BESIDE_LINUX: &str = "{a: {stack: kernel}, b: {stack: quic}}";

/// The flows of each run on the ideal clock.
fn run(experiment: &str) -> Vec<Vec<Value>> {
    let runs = vm::valid_runs(&Sandbox::new(), experiment);
    runs.iter().map(|(_, summary)| summary["flows"].as_array().unwrap().clone()).collect()
}

#[test]
fn an_ordinary_user_uploads_and_asks_over_both_ip_versions_and_tshark_sees_the_handshakes() {
    let request = "kind: request, size: 50kB, count: 3";
    let flows = ["size: 300kB", "size: 300kB, ip: 6", request, &format!("{request}, ip: 6")];
    let sandbox = Sandbox::new();
    sandbox.write("e.yaml", experiment("rate: 20mbit, delay: 2ms, queue: 500p", &flows, QUIC));
    let run = ["run", "e.yaml", "--out=out", "--pcap", "--allow-invalid"];
    expect_code(sandbox.command_as(NOBODY, &run).output().unwrap(), 0);
    for (flow, size) in vm::flows(&sandbox, "out").iter().zip([300_000, 300_000, 150_000, 150_000])
    {
        assert!(flow["bytes"] == size && flow["fct_ms"].is_number(), "{flow}");
    }
    let capture = results::runs(&sandbox.path("out"))[0].join("wire.pcap");
    let connections = |filter: &str| {
        let mut tshark = Command::new("tshark");
        tshark.args(["-Y", filter, "-T", "fields", "-e", "udp.stream", "-r"]).arg(&capture);
        let output = expect_code(tshark.output().expect("tshark is installed"), 0);
        text(&output.stdout).lines().collect::<std::collections::HashSet<_>>().len()
    };
    assert_eq!(connections("quic && tls.handshake.extensions_alpn_str == \"testbed\""), 8);
    assert_eq!(connections("quic && tls.handshake.type == 2"), 8);
    assert_eq!(connections("_ws.malformed || (udp && !quic)"), 0);
}

#[test]
fn it_fills_a_link_as_far_as_its_headers_allow_at_any_mtu() {
    for (mtu, ip, headers) in [(1500, 4, 28), (1280, 6, 48), (9000, 4, 28)] {
        let link = format!("rate: 10mbit, delay: 2ms, queue: 100p, mtu: {mtu}");
        let flow = &run(&experiment(&link, &[&format!("size: 3MB, ip: {ip}")], QUIC))[0][0];
        assert_eq!(flow["mss"], mtu - headers - 33);
        let full = 10.0 * number(flow, "mss") / f64::from(mtu + 14);
        assert_near(number(flow, "goodput_mbps"), 0.995 * full, 0.006 * full);
    }
}

#[test]
fn each_kind_of_workload_takes_as_long_as_on_linux() {
    let flows = [
        "size: 1kB",
        "start: 1s, size: 200kB, rate: 1mbit",
        "start: 3s, kind: request, size: 5kB, count: 3",
        "start: 4s, kind: request, size: 5kB, count: 4, keep_alive: true, gap: 100ms",
        "start: 5s, kind: request, size: {pareto: {min: 1kB, shape: 2, max: 9kB}}, arrivals: 100/s, count: 50",
    ];
    let runs = run(&experiment("rate: 100mbit, delay: 20ms", &flows, BESIDE_LINUX));
    for (linux, quic) in runs[0].iter().zip(&runs[1]) {
        assert_eq!((&quic["bytes"], &quic["requests"]), (&linux["bytes"], &linux["requests"]));
        assert_near(
            number(quic, "fct_ms"),
            number(linux, "fct_ms"),
            0.01 * number(linux, "fct_ms"),
        );
        assert_near(number(quic, "rtt_min_ms"), 40.0, 0.3);
    }
}

#[test]
fn it_survives_a_path_that_damages_packets_and_repeats_exactly() {
    let link = "rate: 20mbit, delay: 10ms, loss: 5%, reorder: 2%, duplicate: 2%, corrupt: 1%";
    let flows =
        ["size: 200kB", "kind: request, size: 5kB, arrivals: 50/s, count: 40, pacing: true"];
    let sandboxes = [Sandbox::new(), Sandbox::new()];
    let runs = sandboxes.each_ref().map(|it| vm::valid_runs(it, &experiment(link, &flows, QUIC)));
    for flow in runs[0][0].1["flows"].as_array().unwrap() {
        assert!(flow["bytes"] == 200_000 && flow["fct_ms"].is_number(), "{flow}");
        assert!(number(flow, "retransmits") > 0.0, "{flow}");
    }
    assert!(vm::run_files(&sandboxes[0].path("out")) == vm::run_files(&sandboxes[1].path("out")));
}

#[test]
fn a_mark_ends_start_up_in_either_role_and_version() {
    let link = "rate: 20mbit, delay: 5ms, queue: 5000p, aqm: {step: {threshold: 20p}}";
    let flows = ["size: 500kB", "start: 1s, kind: request, size: 500kB, ip: 6"];
    for flow in &run(&experiment(link, &flows, "{q: {stack: quic, slow_start: standard}}"))[0] {
        assert!(flow["exit_reason"] == "ecn" && flow["retransmits"] == 0, "{flow}");
    }
}

#[test]
fn careful_resume_takes_its_jump_from_an_earlier_connection() {
    let flows = ["size: 2MB", "size: 1MB, start: 2s"];
    let variants = "{q: {stack: quic, slow_start: careful-resume}}";
    let flows = &run(&experiment("rate: 40mbit, delay: 50ms, queue: 4bdp", &flows, variants))[0];
    assert_eq!(flows[0]["phases"].as_array().unwrap().len(), 1);
    assert_eq!(flows[1]["phases"][2]["phase"], "validating");
    assert_near(number(&flows[1]["phases"][2], "cwnd"), 330.0 / 2.0, 3.0);
}

#[test]
fn what_only_tcp_has_is_refused_or_reported() {
    let sandbox = Sandbox::new();
    for (link, keys, complaint) in [
        ("delay: 1ms", "sack: false", "cannot have `sack: false`"),
        ("delay: 1ms", "timestamps: false", "cannot have `timestamps: false`"),
        ("delay: 1ms", "burst: 4", "cannot have `burst`"),
        ("delay: 1ms", "syn_loss: tsl", "QUIC has no SYN"),
        ("delay: 1ms", "cc: bbr", "bbr"),
        ("delay: 1ms", "sysctls: {net.ipv4.tcp_slow_start_after_idle: 1}", "would change nothing"),
        ("mtu: 1227", "", "at least 1228"),
    ] {
        sandbox.write(
            "e.yaml",
            experiment(link, &["size: 1kB"], &format!("{{q: {{stack: quic, {keys}}}}}")),
        );
        let error = sandbox.fails(2, &["check", "e.yaml"]);
        assert!(error.contains(complaint) && error.contains("e.yaml:"), "{error}");
    }
    let link = "rate: 10mbit, delay: 1ms, ack_thinning: true, drop: {packet: data}";
    let warnings =
        vm::valid_runs(&sandbox, &experiment(link, &["size: 1kB"], QUIC))[0].1["warnings"]
            .to_string();
    assert!(warnings.contains("`ack_thinning` of `wire`") && warnings.contains("`drop` of `wire`"));
}

#[test]
fn it_runs_in_qemu_on_the_older_kernel() {
    if vm::lacks_debians_kernels() {
        return;
    }
    let sandbox = Sandbox::new();
    sandbox.write("e.yaml", experiment("rate: 10mbit, delay: 20ms", &["size: 100kB"], QUIC));
    sandbox.ok(&[vec!["run", "e.yaml", "--out=out"], vm::options(vm::OLD_KERNEL)].concat());
    let flow = &vm::flows(&sandbox, "out")[0];
    assert!(flow["valid"] == true && flow["bytes"] == 100_000, "{flow}");
}

#[test]
fn a_report_says_when_the_stacks_start_differently_and_when_a_handshake_was_lost() {
    let sandbox = Sandbox::new();
    let link = "rate: 10mbit, delay: 5ms, forward: {drop: {packet: any}}";
    vm::valid_runs(&sandbox, &experiment(link, &["size: 1kB"], BESIDE_LINUX));
    let report = sandbox.json(&["report", "out", "--format=json"])["experiments"][0].to_string();
    assert!(
        report.contains("starts with HyStart") && report.contains("a handshake waited"),
        "{report}"
    );
    sandbox.ok(&["export", "out", "--format=flent", "--out=flent"]);
    assert!(sandbox.ok(&["report", "flent"]).contains("ideal clock"));
}

#[test]
fn the_note_on_a_handshake_says_whether_it_was_slow_or_never_ended() {
    let link = "rate: 10mbit, delay: 5ms, forward: {drop: {packet: any}}";
    for (keys, note) in [("size: 1kB", "lost or held up"), ("stop: 500ms", "no handshake ended")] {
        let runs = vm::valid_runs(&Sandbox::new(), &experiment(link, &[keys], QUIC));
        let warnings = runs[0].1["warnings"].to_string();
        assert!(warnings.contains(note) && !warnings.contains("queue"), "{warnings}");
    }
}

#[test]
fn connections_with_the_least_window_all_get_through_a_policer_that_drops_their_handshakes() {
    let experiment = "seed: 201
duration: 20s
topology:
  hosts: [a, b]
  routers: [r0]
  links:
    - {name: l0, between: [a, r0], delay: 0.561ms}
    - name: l1
      between: [r0, b]
      delay: 2.956ms
      forward: {rate: 204kbit, aqm: {step: {threshold: 3p}}, policer: {rate: 102kbit, burst: 7570B}}
      reverse: {rate: 51kbit}
variants: {q: {stack: quic, initial_window: 2}}
flows:
  - {name: main, from: a, to: b, size: 8551B, count: 6}
  - {name: ping, kind: ping, from: b, to: a, start: 205.429ms, count: 10, interval: 205.429ms}";
    for flow in &run(experiment)[0][..6] {
        assert!(flow["bytes"] == 8551 && flow["fct_ms"].is_number(), "{flow}");
    }
}
