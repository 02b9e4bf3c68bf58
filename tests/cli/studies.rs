//! What studies of fairness and of workloads need: shares, a warm-up, tables of sizes and tidy series.

use std::collections::BTreeSet;

use crate::support::results::{flow, number, series};
use crate::support::vm::{self, experiment, valid_runs};
use crate::support::{Sandbox, assert_near};

#[test]
fn a_warm_up_is_left_out_of_rates_rtts_and_shares() {
    // A flood fills the queue and takes the link for the first two seconds.
    let rest = "duration: 8s
flows:
  - {name: flood, kind: udp, from: a, to: b, rate: 20mbit, stop: 2s}
  - {name: small, from: a, to: b, rate: 1mbit, start: 3s}
  - {name: large, from: a, to: b, rate: 3mbit, start: 3s}
  - {name: probe, kind: ping, from: a, to: b}";
    let run = |warm_up: &str| {
        let file =
            experiment("rate: 10mbit, delay: 10ms, queue: 100ms", &format!("{rest}\n{warm_up}"));
        valid_runs(&Sandbox::new(), &file).remove(0).1
    };
    let (whole, late) = (run(""), run("warm_up: 4s"));
    assert!(number(flow(&whole, "probe"), "rtt_max_ms") > 100.0);
    assert!(number(flow(&late, "probe"), "rtt_max_ms") < 45.0);
    assert_near(number(flow(&late, "large"), "share"), 0.75, 0.01);
    assert!(flow(&late, "flood")["goodput_mbps"].is_null());
}

#[test]
fn the_goodput_after_a_warm_up_is_that_of_the_link_by_then_on_each_stack() {
    for (kind, payload) in
        [("", 1448.0), ("stack: userspace", 1448.0), ("kind: udp, rate: 9mbit", 1472.0)]
    {
        let rest = format!(
            "duration: 8s
warm_up: 4s
flows: [{{name: f, from: a, to: b, {kind}}}]
events: [{{at: 2s, link: wire, set: {{rate: 4mbit}}}}]"
        );
        let (_, summary) =
            valid_runs(&Sandbox::new(), &experiment("rate: 8mbit, delay: 10ms", &rest)).remove(0);
        assert_near(number(flow(&summary, "f"), "goodput_mbps"), 4.0 * payload / 1514.0, 0.08);
    }
}

#[test]
fn neither_a_repair_nor_rare_samples_carry_bytes_out_of_the_warm_up() {
    for (times, least) in [
        // Slow start's losses are under repair at 1.2 s.
        ("duration: 2s\nwarm_up: 1200ms", 0.9),
        ("duration: 4s\nwarm_up: 1900ms\nsample_interval: 1s", 0.9),
        ("duration: 4s\nwarm_up: 900ms\nsample_interval: 1s", 0.8),
    ] {
        let rest = format!(
            "{times}
flows: [{{name: f, from: a, to: b, cc: reno}}]
variants: {{kernel: {{}}, userspace: {{stack: userspace}}, quic: {{stack: quic}}}}"
        );
        let file = experiment("rate: 40mbit, delay: 50ms", &rest);
        for (_, summary) in valid_runs(&Sandbox::new(), &file) {
            let share = number(flow(&summary, "f"), "goodput_mbps") / (40.0 * 1448.0 / 1514.0);
            assert!((least..1.005).contains(&share), "{times}, {}: {share}", summary["variant"]);
        }
    }
}

#[test]
fn an_outage_within_the_warm_up_does_not_lower_the_rate_of_udp() {
    let rest = "duration: 6s
warm_up: 3s
flows: [{name: f, kind: udp, from: a, to: b, rate: 2mbit}]
events: [{at: 2s, link: wire, set: {state: up}}]";
    let (_, summary) =
        valid_runs(&Sandbox::new(), &experiment("delay: 10ms, state: down", rest)).remove(0);
    assert_near(number(flow(&summary, "f"), "goodput_mbps"), 2.0 * 1472.0 / 1514.0, 0.02);
}

#[test]
fn a_fixed_rate_beside_a_short_transfer_is_not_expected_to_settle() {
    let rest = "flows:
  - {name: short, from: a, to: b, size: 2MB}
  - {name: cross, kind: udp, from: a, to: b, rate: 5mbit, stop: 2s}";
    let sandbox = Sandbox::new();
    let runs = valid_runs(&sandbox, &experiment("rate: 100mbit, delay: 50ms", rest));
    let thirds = &flow(&runs[0].1, "cross")["share_by_thirds"];
    let [first, second, last] = [0, 1, 2].map(|third| thirds[third].as_f64().unwrap());
    assert!(first > second && second > last + 0.1, "{thirds}");
    assert!(!sandbox.ok(&["report", "out"]).contains("steady"));
}

#[test]
fn a_share_that_is_still_rising_gets_a_note_and_a_figure() {
    let rest = "duration: 9s
flows:
  - {name: steady, from: a, to: b}
  - {name: first, kind: udp, from: a, to: b, rate: 4mbit, stop: 3s}
  - {name: second, kind: udp, from: a, to: b, rate: 4mbit, stop: 6s}";
    let sandbox = Sandbox::new();
    valid_runs(&sandbox, &experiment("rate: 10mbit, delay: 10ms", rest));
    let report = sandbox.json(&["report", "out", "--format=json"])["experiments"][0].take();
    assert!(
        report["notes"].to_string().contains("the share of steady was still rising"),
        "{report}"
    );
    let shares: f64 = vm::flows(&sandbox, "out").iter().map(|flow| number(flow, "share")).sum();
    assert_near(shares, 1.0, 1e-9);
    assert!(sandbox.path("out/figures/shares-default.svg").exists());
}

#[test]
fn sizes_follow_their_table() {
    let sandbox = Sandbox::new();
    sandbox.write("sizes.txt", "1kB 0.5\n1kB 0.5\n9kB 1\n");
    let rest = "duration: 10s
flows: [{name: web, kind: request, from: a, to: b, arrivals: 100/s, size: {cdf: sizes.txt}}]";
    let (folder, _) =
        valid_runs(&sandbox, &experiment("rate: 100mbit, delay: 1ms", rest)).remove(0);
    let sizes = series(&folder.join("web.requests.csv"), "size");
    let share_up_to =
        |bytes| sizes.iter().filter(|(_, size)| *size <= bytes).count() as f64 / sizes.len() as f64;
    assert_eq!((share_up_to(999.0), share_up_to(9000.0)), (0.0, 1.0));
    assert_near(share_up_to(1000.0), 0.5, 0.05);
    assert_near(share_up_to(5000.0), 0.75, 0.05);
}

#[test]
fn udp_carries_the_code_of_ecn_that_was_asked_for() {
    for (ecn, aqm, code) in [
        ("l4s", "codel", "1"),
        ("classic", "dualpi2", "2"),
        ("true", "dualpi2", "1"),
        ("false", "codel", "0"),
    ] {
        let sandbox = Sandbox::new();
        let flows = format!(
            "duration: 1s\nflows: [{{kind: udp, from: a, to: b, rate: 1mbit, ecn: {ecn}}}]"
        );
        sandbox
            .write("e.yaml", experiment(&format!("rate: 12mbit, delay: 10ms, aqm: {aqm}"), &flows));
        sandbox.ok(&["run", "e.yaml", vm::IDEAL, "--pcap", "--out=out"]);
        let codes =
            vm::host_shell(&sandbox, "tshark -r out/runs/*/wire.pcap -T fields -e ip.dsfield.ecn");
        assert_eq!(BTreeSet::from_iter(codes.lines()), [code].into(), "{ecn}");
    }
}

#[test]
fn the_tidy_table_has_each_value_of_each_series_and_the_sweep_as_numbers() {
    let sandbox = Sandbox::new();
    let rest =
        "flows: [{name: f, from: a, to: b, size: 300kB}]\nsweep: {wire.rate: [500kbit, 0.01gbit]}";
    let runs = valid_runs(&sandbox, &experiment("rate: 1mbit, delay: 5ms", rest));
    let table = sandbox.ok(&["export", "out", "--series"]);
    let mut reader = csv::Reader::from_reader(table.as_bytes());
    let rows: Vec<std::collections::HashMap<String, String>> =
        reader.deserialize().map(Result::unwrap).collect();
    for (folder, summary) in runs {
        let mbps = number(&summary["flows"][0], "rate_mbps");
        let own = rows
            .iter()
            .filter(|row| row["wire.rate_mbps"].parse() == Ok(mbps) && row["series"] == "cwnd");
        let tidy = Vec::from_iter(
            own.map(|row| (row["t_ms"].parse().unwrap(), row["value"].parse().unwrap())),
        );
        assert_eq!(tidy, series(&folder.join("f.sender.csv"), "cwnd"));
        assert!(tidy.len() > 10);
    }
    assert_eq!(
        BTreeSet::from_iter(rows.iter().map(|row| row["source"].as_str())),
        ["queue", "receiver", "sender"].into()
    );
}
