//! Watching a run changes nothing, and the ideal clock makes Linux do nothing of its own.

use std::fs;

use serde_json::{Value, json};

use crate::support::results::number;
use crate::support::vm::{IDEAL, experiment, valid_runs};
use crate::support::{Sandbox, results};

/// BBR draws random numbers, and so do the link, its queue and the program.
fn chancy(engine: &str, change: impl Fn(&mut Value), options: &[&str]) -> (Value, Vec<u8>) {
    let link = json!({"between": ["a", "b"], "rate": "5mbit", "delay": "20ms", "loss": "0.5%"});
    let mut file = json!({
        "topology": {"hosts": ["a", "b"], "links": [link]},
        "flows": [
            {"from": "a", "to": "b", "size": "500kB", "cc": "bbr", "count": 2},
            {"from": "b", "to": "a", "background": true},
            {"kind": "command", "from": "a", "run": "echo $$; od -N8 /dev/urandom; date +%N"},
        ],
    });
    if engine == "userspace" {
        file["topology"]["links"][0]["aqm"] = json!({"fq_codel": {"flows": 2}});
    }
    change(&mut file);
    let sandbox = Sandbox::new();
    sandbox.write("e.yaml", file.to_string());
    sandbox.ok(&[&["run", "e.yaml", IDEAL, "--out=out", "--engine", engine], options].concat());
    let run = &results::runs(&sandbox.path("out"))[0];
    let summary = results::summary(run);
    let exact = |flow: &Value| json!(["fct_ms", "bytes", "retransmits"].map(|name| &flow[name]));
    let flows: Value = summary["flows"].as_array().unwrap().iter().map(exact).collect();
    let output = fs::read_to_string(run.join("flow3.output.txt")).unwrap();
    let capture = fs::read(run.join("a-b.pcap")).unwrap_or_default();
    (json!([flows, summary["duration_ms"], output]), capture)
}

#[test]
fn a_capture_the_sampling_and_unused_parts_leave_a_run_as_it_was() {
    for engine in ["kernel", "userspace"] {
        let (plain, _) = chancy(engine, |_| {}, &[]);
        let (captured, packets) = chancy(engine, |_| {}, &["--pcap"]);
        assert_eq!(plain, captured, "{engine}");
        assert!(packets.len() > 1_000_000);

        let sample_otherwise = |file: &mut Value| {
            file["sample_interval"] = json!("37ms");
            file["columns"] = json!(["bytes"]);
        };
        let (sampled, sampled_packets) = chancy(engine, sample_otherwise, &["--pcap"]);
        assert_eq!(plain, sampled, "{engine}");
        assert!(packets == sampled_packets, "{engine}: the captures differ");

        let add_unused = |file: &mut Value| {
            file["topology"]["hosts"] = json!(["c", "d", "a", "b"]);
            let unused = json!({"between": ["c", "d"], "rate": "1gbit", "loss": "1%"});
            file["topology"]["links"].as_array_mut().unwrap().insert(0, unused);
        };
        assert_eq!(plain, chancy(engine, add_unused, &[]).0, "{engine}");
    }
}

#[test]
fn only_reading_the_clock_takes_a_program_any_time() {
    let script = "import os, time\nfirst = time.monotonic_ns()\nos.getppid()\n\
                  print(time.monotonic_ns() - first)";
    assert_eq!(Sandbox::new().ok(&["vm", IDEAL, "/usr/bin/python3", "-c", script]), "256\n");
}

/// Jitter makes ACKs arrive together, so that new data and a retransmission leave in one instant.
#[test]
fn on_a_path_that_keeps_the_order_linux_resends_only_what_was_dropped() {
    let rest = "repetitions: 3\nflows: [{from: a, to: b, size: 4MB}]\n\
                variants: {standard: {slow_start: standard}, bbr: {cc: bbr}}";
    let file = experiment("rate: 40mbit, delay: 20ms, jitter: 5ms, queue: 100p", rest);
    for (_, summary) in valid_runs(&Sandbox::new(), &file) {
        let flow = &summary["flows"][0];
        assert!(number(flow, "queue_drops") > 100.0, "{flow}");
        assert_eq!(flow["retransmits"], flow["queue_drops"], "{}", summary["variant"]);
    }
}
