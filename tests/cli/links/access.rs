//! Slots, policers, ACK thinning, series and step marking in whole runs, and against Linux's own.

use super::{Paths, Run, agree};
use crate::support::{Sandbox, assert_near, vm};

fn run(sandbox: &Sandbox, yaml: &str) -> Run {
    sandbox.write("x.yaml", yaml);
    let run = Run::new(sandbox, "auto", &[vm::IDEAL]);
    run.assert_valid();
    run
}

impl Paths {
    /// The path `NAME`, whose middle link has `settings`, and the path `NAME-tc`, on which `tc`
    /// runs with these arguments in the router at one `end` of that link. Each has the `flow`.
    fn twins(&mut self, name: &str, settings: &str, (end, tc): (usize, &[&str]), flow: &str) {
        let (flow, twin) = (format!("start: 10ms, {flow}"), format!("{name}-tc"));
        self.case(name, &["delay: 5ms", settings, "delay: 5ms"], &flow);
        // cake lets a frame go when its sending would begin, so the link adds that time for an ACK.
        let rest = if tc[0].contains("cake") { "reverse: {delay: 5280us}" } else { "delay: 0" };
        self.case(&twin, &["delay: 5ms", rest, "delay: 5ms"], &flow);
        let script = Vec::from_iter(tc.iter().map(|line| format!("tc {line}"))).join(" && ");
        self.flows += &format!("  - {{kind: command, from: {twin}-r{end}, run: '{script}'}}\n");
    }
}

#[test]
fn the_model_agrees_with_netems_slots_the_police_action_and_cakes_ack_filter() {
    const NETEM: &str = "qdisc add dev eth1 root netem limit 50 slot 2ms 10ms packets 5";
    const SLOTS: &str = "forward: {slots: {min: 2ms, max: 10ms, packets: 5}, queue: 50p}";
    const POLICE: &[&str] = &[
        "qdisc add dev eth1 clsact",
        "filter add dev eth1 egress matchall action police rate 4mbit burst 50000 drop",
    ];
    const POLICER: &str = "forward: {policer: {rate: 4mbit, burst: 50kB}}";
    const FLOOD: &str = "kind: udp, rate: 15mbit, stop: 2s";
    const PING: &str = "kind: ping, interval: 11ms, count: 250";
    let mut paths = Paths::default();
    paths.twins("slot-ping", SLOTS, (1, &[NETEM]), PING);
    paths.twins("slot-udp", SLOTS, (1, &[NETEM]), FLOOD);
    paths.twins("slot-tcp", SLOTS, (1, &[NETEM]), "size: 2MB");
    paths.twins("police-udp", POLICER, (1, POLICE), FLOOD);
    paths.twins("police-tcp", POLICER, (1, POLICE), "size: 500kB");
    // The way back is too slow for the ACKs of what the way there can carry.
    for (name, filter) in [("thin", "ack-filter-aggressive"), ("mild", "ack-filter")] {
        let cake = format!("qdisc add dev eth0 root cake bandwidth 100kbit rtt 10s {filter}");
        let ours = "reverse: {rate: 100kbit, queue: 1000p, ack_thinning: true}";
        paths.twins(name, ours, (2, &[&cake]), "size: 2MB, ssthresh: 40, cc: reno");
    }
    paths.case(
        "whole",
        &["delay: 5ms", "reverse: {rate: 100kbit, queue: 1000p}", "delay: 5ms"],
        "start: 10ms, size: 2MB, ssthresh: 40, cc: reno",
    );
    let run = run(&Sandbox::new(), &paths.yaml("10s"));

    let mut apart = Vec::new();
    for (name, metric, share) in [
        ("slot-ping", "rtt_min_ms", 0.02),
        ("slot-ping", "rtt_p50_ms", 0.08),
        ("slot-ping", "rtt_max_ms", 0.02),
        ("slot-udp", "goodput_mbps", 0.1),
        ("slot-tcp", "fct_ms", 0.1),
        ("police-udp", "lost", 0.001),
        ("police-tcp", "fct_ms", 0.05),
        ("police-tcp", "retransmits", 0.1),
        ("thin", "fct_ms", 0.02),
        ("mild", "fct_ms", 0.05),
    ] {
        let [ours, linux] = [name, &format!("{name}-tc")].map(|flow| run.get(flow, metric));
        println!("| {name} {metric} | {ours:.2} | {linux:.2} |");
        apart.extend(((ours - linux).abs() > share * linux).then_some((name, metric)));
    }
    println!("| no thinning fct_ms | {:.2} |", run.get("whole", "fct_ms"));
    assert_eq!(apart, []);
    assert!(run.get("whole", "fct_ms") > 2.0 * run.get("thin", "fct_ms"));
    assert_eq!(run.get("police-udp", "queue_drops"), run.get("police-udp", "lost"));
    assert_eq!(run.get("thin", "return_drops"), 0.0);
}

#[test]
fn ce_threshold_keeps_dctcps_queue_short_on_both_engines() {
    let mut paths = Paths::default();
    for aqm in ["codel", "fq_codel"] {
        let link =
            format!("rate: 20mbit, delay: 5ms, queue: 200p, aqm: {{{aqm}: {{ce_threshold: 3ms}}}}");
        paths.case(aqm, &[&link], "cc: dctcp");
    }
    let runs = Run::on_both(&Sandbox::new(), &paths.yaml("2s"));
    for aqm in ["codel", "fq_codel"] {
        agree(&runs, &format!("{aqm} goodput"), 0.4, |run| run.get(aqm, "goodput_mbps"));
        agree(&runs, &format!("{aqm} RTT"), 1.0, |run| run.get(aqm, "rtt_p50_ms"));
        let marks = |run: &Run| run.queue(aqm, "marks");
        agree(&runs, &format!("{aqm} marks"), 0.3 * marks(&runs[1]), marks);
        for run in &runs {
            run.assert_valid();
            assert!(marks(run) > 100.0 && run.queue(aqm, "drops") == 0.0);
        }
    }
}

#[test]
fn dctcp_fills_a_link_that_marks_with_no_drop() {
    const LINK: &str = "rate: 20mbit, delay: 20ms, queue: 400p";
    let step = format!("{LINK}, aqm: {{step: {{threshold: 20p}}}}");
    let dual = format!("{LINK}, aqm: {{dualpi2: {{any_ect: true, threshold: 10ms}}}}");
    let mut paths = Paths::default();
    paths.case("step", &[&step], "cc: dctcp").case("dual", &[&dual], "cc: dctcp");
    paths.case("reno", &[&step], "cc: reno, stop: 1s");
    let sandbox = Sandbox::new();
    let run = run(&sandbox, &paths.yaml("3s"));
    for flow in ["step", "dual", "reno"] {
        assert_eq!([run.queue(flow, "drops"), run.get(flow, "retransmits")], [0.0; 2], "{flow}");
        assert!(run.queue(flow, "marks") > 0.0, "{flow}");
    }
    assert_eq!(run.flow("reno")["exit_reason"], "ecn");
    assert_near(run.arriving("step", 1500.0, 2900.0), 20.0 * 1448.0 / 1514.0, 0.1);
}

#[test]
fn a_run_follows_series_and_events_that_change_the_new_keys() {
    const UDP: &str = "kind: udp, rate: 6mbit, stop: 2s";
    const PING: &str = "kind: ping, interval: 50ms, start: 20ms, stop: 2s";
    let sandbox = Sandbox::new();
    sandbox.write("rates.csv", "time;rate\n0;4,0\n0,5;1,5\n");
    sandbox.write("delays", "10\n30\n");
    let mut paths = Paths::default();
    paths
        .case("rates", &["trace: {file: rates.csv, format: rates}, queue: 5p"], UDP)
        .case("delays", &["forward: {delay_trace: {file: delays, interval: 1s}}"], PING)
        .case("police", &["policer: {rate: 1mbit, burst: 9kB}"], UDP)
        .event("1s", "police", "policer: {rate: 3mbit}")
        .case("slots", &["delay: 5ms"], PING)
        .event("1s", "slots", "slots: {max: 4ms}");
    let run = run(&sandbox, &paths.yaml("2500ms"));
    for (flow, from, mbps) in [
        ("rates", 0.0, 4.0),
        ("rates", 1500.0, 1.5),
        ("police", 500.0, 1.0),
        ("police", 1500.0, 3.0),
    ] {
        assert_near(run.arriving(flow, from + 50.0, from + 480.0) * 1514.0 / 1472.0, mbps, 0.04);
    }
    for (flow, least, most) in [("delays", 10.0, 30.0), ("slots", 10.0, 18.0)] {
        assert_near(run.get(flow, "rtt_min_ms"), least, 0.05);
        assert_near(run.get(flow, "rtt_max_ms"), most, 0.05);
    }
}
