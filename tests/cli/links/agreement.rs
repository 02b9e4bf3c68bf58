//! The userspace engine against the kernel's qdiscs.

use super::{Paths, Run, agree, both_near};
use crate::support::{Sandbox, repository};

const RED: &str = "{red: {min: 5p, max: 15p, probability: 10%, weight_log: 6}}";

#[test]
fn the_engines_agree_on_the_dumbbell() {
    let yaml = format!(
        "topology: {}\nduration: 2500ms\nflows: [{{name: tcp, from: h1, to: h3}}]",
        repository("topologies/dumbbell.yaml")
    );
    let sandbox = Sandbox::new();
    let runs = Run::on_both(&sandbox, &yaml);
    for run in &runs {
        run.assert_valid();
        assert_eq!(run.flow("tcp")["exit_reason"], "ack-train");
    }
    both_near(&runs, "exit window", 488.0, 10.0, |run| run.get("tcp", "exit_cwnd"));
    agree(&runs, "exit window", 0.02 * 488.0, |run| run.get("tcp", "exit_cwnd"));
    agree(&runs, "least RTT", 0.2, |run| run.get("tcp", "rtt_min_ms"));
    agree(&runs, "greatest RTT", 0.5, |run| run.get("tcp", "rtt_max_ms"));
    let goodput = |run: &Run| run.get("tcp", "goodput_mbps");
    agree(&runs, "goodput", 0.01 * goodput(&runs[0]), goodput);
    agree(&runs, "retransmits", 5.0, |run| run.get("tcp", "retransmits"));
}

/// The bounds on random counts are about four standard deviations.
#[test]
fn each_impairment_has_its_configured_effect_on_both_engines() {
    // 1,000 packets a second.
    const UDP: &str = "kind: udp, rate: 912kbit, packet_size: 100B, stop: 3s";
    const BURSTS: &str = "loss: {gilbert_elliott: {to_bad: 5%, to_good: 20%}}";
    let mut paths = Paths::default();
    paths
        .case("loss", &["loss: 10%"], UDP)
        .case("bursts", &[&format!("forward: {{{BURSTS}}}")], "kind: ping, interval: 1ms, stop: 3s")
        .case("reorder", &["delay: 10500us, reorder: 10%"], UDP)
        .case("corrupt", &["corrupt: 10%"], UDP)
        .case("order", &["delay: 20ms, jitter: 10ms"], UDP)
        .case(
            "jitter",
            &["forward: {delay: 20ms, jitter: 4ms}"],
            "kind: ping, interval: 10ms, stop: 3s",
        )
        .case("down", &["delay: 5ms"], UDP)
        .event("1s", "down", "state: down")
        .event("2s", "down", "state: up")
        .case("duplicate", &["reverse: {duplicate: 20%}"], "kind: ping, interval: 5ms, stop: 3s")
        .flow(
            "replies",
            "kind: command, start: 3300ms, run: [cat, /sys/class/net/eth0/statistics/rx_packets]",
        )
        .case(
            "jumbo",
            &["mtu: 9000, forward: {rate: 10mbit, delay: 1ms}, reverse: {rate: 1mbit, delay: 3ms}"],
            "kind: ping, packet_size: 8986B, stop: 3s",
        )
        .case("change", &["rate: 1mbit, delay: 10ms, queue: 20p"], "kind: udp, rate: 3mbit")
        .event("1s", "change", "rate: 2mbit, delay: 5ms");
    let sandbox = Sandbox::new();
    let runs = Run::on_both(&sandbox, &paths.yaml("3500ms"));
    runs.iter().for_each(Run::assert_valid);

    both_near(&runs, "loss", 10.0, 2.2, |run| run.percent("loss", "lost"));
    both_near(&runs, "burst loss", 20.0, 7.0, |run| run.percent("bursts", "lost"));
    both_near(&runs, "burst length", 5.0, 1.6, |run| {
        let replies = run.series("bursts", "ping", "seq");
        let bursts = replies.windows(2).filter(|pair| pair[1].1 > pair[0].1 + 1.0).count();
        run.get("bursts", "lost") / bursts as f64
    });
    // A packet is out of order if one of the next ten overtook it: 0.9 * (1 - 0.9^10).
    both_near(&runs, "reordered", 58.6, 9.0, |run| run.percent("reorder", "reordered"));
    both_near(&runs, "lost to reordering", 0.0, 0.0, |run| run.get("reorder", "lost"));
    both_near(&runs, "corrupt", 10.0, 2.6, |run| run.percent("corrupt", "lost"));
    both_near(&runs, "reordered by jitter", 0.0, 0.0, |run| run.get("order", "reordered"));
    for (metric, expected, tolerance) in
        [("rtt_min_ms", 16.0, 0.3), ("rtt_p50_ms", 20.0, 0.9), ("rtt_max_ms", 24.0, 0.3)]
    {
        let what = format!("jitter {metric}");
        both_near(&runs, &what, expected, tolerance, |run| run.get("jitter", metric));
    }
    both_near(&runs, "lost while down", 1000.0, 3.0, |run| run.get("down", "lost"));
    both_near(&runs, "duplicates", 20.0, 6.6, |run| {
        let replies: f64 = run.file("replies", "output").trim().parse().unwrap();
        100.0 * (replies / run.get("duplicate", "sent") - 1.0)
    });
    // 9,000 bytes take 7.2 ms there and 72 ms back.
    both_near(&runs, "jumbo RTT", 83.2, 0.1, |run| run.get("jumbo", "rtt_p50_ms"));
    let frames = |run: &Run, from, to| run.arriving("change", from, to) * 1514.0 / 1472.0;
    both_near(&runs, "rate before", 1.0, 0.02, |run| frames(run, 100.0, 1000.0));
    both_near(&runs, "rate after", 2.0, 0.02, |run| frames(run, 1100.0, 3000.0));
}

#[test]
fn each_aqm_treats_tcp_alike_on_both_engines() {
    // PIE and RED throw dice, so each figure is the mean of several paths. After slow start's
    // overshoot the kernel's RED stalls a flow, for the reason in the next test; here there is none.
    let aqms = [
        ("codel", "codel", 1, "cc: reno"),
        ("fq", "fq_codel", 1, "cc: reno"),
        ("pie", "pie", 4, "cc: reno"),
        ("red", RED, 4, "cc: reno, ssthresh: 15"),
    ];
    let mut paths = Paths::default();
    let mut cases = Vec::new();
    let mut add = |name: String, settings: String, count: u32, flow: &str| {
        let link = format!("rate: 4mbit, delay: 15ms, queue: 60p, {settings}");
        let copies = Vec::from_iter((1..=count).map(|n| format!("{name}{n}")));
        for copy in &copies {
            paths.case(copy, &[&link], flow);
            paths.flow(&format!("{copy}-ping"), "kind: ping, interval: 47ms, start: 2s");
        }
        cases.push((name, copies));
    };
    add("droptail".into(), "aqm: droptail".into(), 1, "cc: reno");
    for (name, aqm, count, flow) in aqms {
        add(name.into(), format!("aqm: {aqm}"), count, flow);
        add(format!("{name}-ecn"), format!("aqm: {aqm}, ecn: true"), count, flow);
    }
    let sandbox = Sandbox::new();
    let runs = Run::on_both(&sandbox, &paths.yaml("10s"));
    runs.iter().for_each(Run::assert_valid);

    for (name, copies) in &cases {
        let mean = |run: &Run, get: fn(&Run, &str) -> f64| {
            copies.iter().map(|copy| get(run, copy)).sum::<f64>() / copies.len() as f64
        };
        let goodput = |run: &Run| mean(run, |run, path| run.get(path, "goodput_mbps"));
        agree(&runs, &format!("{name} goodput"), 0.1 * goodput(&runs[1]), goodput);
        let wait = |run: &Run| {
            mean(run, |run, path| run.get(&format!("{path}-ping"), "latency_under_load_ms"))
        };
        agree(&runs, &format!("{name} wait"), 4.0 + 0.1 * wait(&runs[1]), wait);
        let marks = |run: &Run| mean(run, |run, path| run.queue(path, "marks"));
        let signals = |run: &Run| marks(run) + mean(run, |run, path| run.queue(path, "drops"));
        // The kernel's PIE gives up to a fifth fewer even in the mean.
        agree(&runs, &format!("{name} signals"), 0.3 * signals(&runs[1]), signals);
        for run in &runs {
            assert_eq!(marks(run) > 0.0, name.ends_with("ecn"), "{name}");
            // A ping waits for at most the frame that is being sent, and in tbf the next one too.
            let most = if name.starts_with("fq") { 6.5 } else { 40.0 };
            assert_eq!(wait(run) < most, name != "droptail", "{name}: {}", wait(run));
        }
    }
}

#[test]
fn a_run_warns_that_the_kernels_red_drops_on_a_link_that_has_long_been_idle() {
    let mut paths = Paths::default();
    let link = format!("rate: 4mbit, delay: 15ms, queue: 60p, aqm: {RED}");
    paths.case("flood", &[&link], "kind: udp, rate: 12mbit, stop: 300ms");
    paths.flow("probe", "kind: ping, interval: 10ms, start: 2s, count: 60");
    let sandbox = Sandbox::new();
    let outcome = |run: &Run| {
        (run.get("probe", "lost") > 0.0, run.summary["warnings"].to_string().contains("RED"))
    };
    let runs = Run::on_both(&sandbox, &paths.yaml("3s"));
    assert_eq!(runs.each_ref().map(outcome), [(true, true), (false, false)]);
}
