//! Recoveries in which a small departure from Linux changes a whole transfer.

use std::path::PathBuf;

use serde_json::Value;

use crate::support::results::{self, number, series};
use crate::support::{Sandbox, assert_near, vm};

const STACKS: &str = "{a: {stack: kernel}, b: {stack: userspace}}";

struct Transfer {
    metrics: Value,
    sender: PathBuf,
}

impl Transfer {
    /// Each value that ssthresh took.
    fn thresholds(&self) -> Vec<f64> {
        let mut values: Vec<f64> = series(&self.sender, "ssthresh").iter().map(|it| it.1).collect();
        values.dedup();
        values
    }
}

/// The flow of the variants `a` and `b`.
fn run(sandbox: &Sandbox, experiment: &str, variants: &str) -> [Transfer; 2] {
    sandbox.write("e.yaml", format!("{experiment}\nvariants: {variants}"));
    sandbox.ok(&["run", "e.yaml", "--out=out", "--engine=userspace", vm::IDEAL]);
    let runs: [PathBuf; 2] = results::runs(&sandbox.path("out")).try_into().unwrap();
    runs.map(|run| {
        let summary = results::summary(&run);
        assert_eq!(summary["valid"], true, "{summary}");
        let metrics = summary["flows"][0].clone();
        Transfer { sender: run.join(metrics["files"]["sender"].as_str().unwrap()), metrics }
    })
}

/// 12 MB through a queue of half a BDP.
fn overshoot(link: &str, flow: &str) -> String {
    format!(
        "topology:
  hosts: [h1, h3]
  routers: [r1, r2]
  links:
    - {{between: [h1, r1], rate: 500mbit, delay: 0.1ms}}
    - {{between: [r1, r2], rate: 40mbit, delay: 50ms, queue: 166p, {link}}}
    - {{between: [r2, h3], rate: 500mbit, delay: 0.1ms}}
duration: 5s
flows: [{{from: h1, to: h3, size: 12MB, {flow}}}]"
    )
}

/// Both made these reductions, to within 1% and two segments, and retransmitted alike.
#[track_caller]
fn assert_alike([a, b]: &[Transfer; 2], expected: &[f64]) {
    for thresholds in [a.thresholds(), b.thresholds()] {
        assert_eq!(thresholds.len(), expected.len(), "{thresholds:?}");
        for (threshold, expected) in thresholds.into_iter().zip(expected) {
            assert_near(threshold, *expected, 0.01 * expected + 2.0);
        }
    }
    let [a, b] = [a, b].map(|transfer| number(&transfer.metrics, "retransmits"));
    assert_near(b, a, 0.025 * a);
}

#[test]
fn a_recovery_that_directly_follows_another_stands() {
    let link = "forward: {drop: [{packet: data, nth: [2075]}]}";
    let experiment = overshoot(link, "slow_start: standard");
    assert_alike(&run(&Sandbox::new(), &experiment, STACKS), &[683.0, 478.0, 354.0]);
}

#[test]
fn our_hystart_fires_in_a_recovery_as_linuxs_does() {
    let experiment = overshoot("", "cc: cubic, pacing: true");
    let variants = "{a: {slow_start: none}, b: {slow_start: hystart}}";
    assert_alike(&run(&Sandbox::new(), &experiment, variants), &[680.0, 657.0, 459.0, 353.0]);
}

#[test]
fn losing_the_retransmissions_of_a_time_out_brings_a_second_reduction() {
    let experiment = "topology:
  hosts: [h1, h3]
  links: [{name: bottleneck, between: [h1, h3], rate: 40mbit, delay: 50ms, queue: 0.5bdp}]
duration: 3.2s
flows: [{from: h1, to: h3, slow_start: standard}]
events:
  - {at: 0.8s, link: bottleneck, set: {forward: {state: down}}}
  - {at: 1.0s, link: bottleneck, set: {forward: {state: up, rate: 4mbit, queue: 10p}}}";
    assert_alike(&run(&Sandbox::new(), experiment, STACKS), &[681.0, 36.0]);
}

#[test]
fn reordering_does_not_hold_slow_start_back() {
    // With some seeds a segment is so late that a needless recovery costs a part of a round.
    const SEEDS: u32 = 8;
    let experiment = "topology:
  hosts: [h1, h3]
  routers: [r1]
  links:
    - {between: [h1, r1], rate: 40mbit, delay: 45ms}
    - {between: [r1, h3], delay: 5ms, forward: {reorder: 25%}}
duration: 1s
flows: [{from: h1, to: h3, size: 1MB, slow_start: hystart++}]";
    let mut means = [0.0; 2];
    for seed in 1..=SEEDS {
        let sandbox = Sandbox::new();
        let transfers = run(&sandbox, &format!("seed: {seed}\n{experiment}"), STACKS);
        for (mean, transfer) in means.iter_mut().zip(transfers) {
            let windows = series(&transfer.sender, "cwnd");
            let (_, window) = windows.into_iter().find(|(t_ms, _)| *t_ms >= 650.0).unwrap();
            *mean += window / f64::from(SEEDS);
        }
    }
    let [kernel, userspace] = means;
    assert!(kernel > 250.0, "{kernel}");
    assert_near(userspace, kernel, 0.1 * kernel);
}
