//! Ways in which emulators mislead their users, and which neither engine may share.

use super::{Paths, Run, both_near};
use crate::support::{Sandbox, assert_near};

/// The share of a link's rate that is TCP payload.
const PAYLOAD: f64 = 1448.0 / 1514.0;

#[test]
fn a_link_is_a_queue_a_rate_and_a_delay_and_nothing_more() {
    const BOTTLENECK: &str = "rate: 5mbit, delay: 20ms, queue: 30p";
    const PLAIN: &str = "delay: 0";
    let mut paths = Paths::default();
    paths
        // 2,000 packets a second.
        .case(
            "flight",
            &["delay: 1s"],
            "kind: udp, rate: 1824kbit, packet_size: 100B, stop: 1500ms",
        )
        .case("overload", &["rate: 1mbit, queue: 100p"], "kind: udp, rate: 2mbit, stop: 3s")
        .case("first", &[BOTTLENECK, PLAIN, PLAIN], "stop: 2s")
        .case("middle", &[PLAIN, BOTTLENECK, PLAIN], "stop: 2s")
        .case("bulk", &["rate: 10mbit, delay: 5ms, queue: 20p"], "stop: 3s")
        .case("v4", &["delay: 25ms", "delay: 25ms"], "kind: ping, count: 5")
        .case("v6", &["delay: 25ms", "delay: 25ms"], "kind: ping, count: 5, ip: 6");
    let sandbox = Sandbox::new();
    let runs = Run::on_both(&sandbox, &paths.yaml("4500ms"));
    runs.iter().for_each(Run::assert_valid);

    both_near(&runs, "sent into 1 s", 3000.0, 1.0, |run| run.get("flight", "sent"));
    both_near(&runs, "lost in flight", 0.0, 0.0, |run| run.get("flight", "lost"));
    // The sender is not slowed, and loses half of its packets but for those that fill the queue.
    both_near(&runs, "sent at 2 Mbit/s", 496.0, 1.0, |run| run.get("overload", "sent"));
    both_near(&runs, "lost at 1 Mbit/s", 148.0, 2.0, |run| run.get("overload", "lost"));
    both_near(&runs, "queue drops", 148.0, 2.0, |run| run.queue("overload", "drops"));
    // 20 frames wait for 24.2 ms. A packet's own transmission and its ACK's take 1.3 ms more.
    both_near(&runs, "longest wait", 23.5, 1.5, |run| run.get("bulk", "rtt_p95_ms") - 10.0 - 1.3);
    for run in &runs {
        for flow in ["v4", "v6"] {
            assert_eq!(run.get(flow, "lost"), 0.0);
            assert_near(run.get(flow, "rtt_min_ms"), 100.0, 0.2);
            assert_near(run.get(flow, "rtt_max_ms"), 100.0, 0.5);
        }
        for pair in run.series("bulk", "receiver", "arrived_bytes").windows(2) {
            let allowed = (pair[1].0 - pair[0].0) * 1250.0 * PAYLOAD + 1448.0;
            assert!(pair[1].1 - pair[0].1 <= allowed, "{pair:?}");
        }
        assert_near(run.arriving("bulk", 500.0, 2900.0), 10.0 * PAYLOAD, 0.02);
        let [first, middle] = ["first", "middle"].map(|flow| run.series(flow, "sender", "cwnd"));
        let apart: f64 = first.iter().zip(&middle).map(|(a, b)| (a.1 - b.1).abs()).sum();
        assert!(first.len() > 50 && apart < 0.5 * first.len() as f64, "{first:?}\n{middle:?}");
    }
}

#[test]
fn tcp_fills_a_link_behind_a_long_fast_one() {
    let mut paths = Paths::default();
    let links = ["rate: 1gbit, delay: 150ms", "rate: 100mbit, queue: 1bdp"];
    paths.case("tcp", &links, "slow_start: standard, ssthresh: 3000");
    let sandbox = Sandbox::new();
    let runs = Run::on_both(&sandbox, &paths.yaml("4s"));
    runs.iter().for_each(Run::assert_valid);
    both_near(&runs, "goodput", 95.64, 0.3, |run| run.arriving("tcp", 3400.0, 3950.0));
}

#[test]
fn tcp_fills_500_mbit_at_200_ms() {
    let mut paths = Paths::default();
    let flow = "initial_window: 1250, slow_start: standard, ssthresh: 10000";
    paths.case("tcp", &["rate: 500mbit, delay: 100ms"], flow);
    let sandbox = Sandbox::new();
    for run in Run::on_both(&sandbox, &paths.yaml("1500ms")) {
        let (rate, warnings) = (run.arriving("tcp", 1250.0, 1450.0), &run.summary["warnings"]);
        assert!(rate > 0.99 * 500.0 * PAYLOAD, "{rate} Mbit/s, {warnings}");
        // A SYN-ACK offers at most 64 KiB, which holds back the first flight.
        assert!(warnings.to_string().contains("Linux offers 64 KiB at first"), "{warnings}");
    }
}
