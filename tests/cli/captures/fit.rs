//! `fit` finds the values that a path was given, and `compare` asks on the path that it finds.

use serde_json::json;

use super::{AT_RECEIVER, AT_SENDER, assert_within, record, topology};
use crate::support::Sandbox;
use crate::support::results::number;

/// The capture of one flow over a link, in a new sandbox.
fn captured(link: &str, keys: &str) -> Sandbox {
    let sandbox = Sandbox::new();
    record(&sandbox, &topology("[a, b]", link), keys);
    sandbox
}

#[test]
fn a_link_and_its_queue_are_found_at_either_end_and_with_several_connections() {
    for keys in ["size: 4MB", "size: 1MB, count: 4"] {
        let sandbox = captured("rate: 20mbit, delay: 20ms, queue: 50p", keys);
        for file in [AT_SENDER, AT_RECEIVER] {
            let fit = sandbox.json(&["fit", file, "--json"]);
            println!("{keys}, {file}: {fit}");
            assert_within(&fit["rate_mbps"], 20.0, 0.01);
            assert_within(&fit["rtt_ms"], 40.0, 0.01);
            assert_within(&fit["queue_bytes"], 50.0 * 1514.0, 0.06);
            assert_eq!(
                [&fit["loss"], &fit["policer"], &fit["lower_bounds"]],
                [&json!(0.0), &json!(null), &json!([])]
            );
            assert_eq!(fit["explains"], true);
        }
    }
}

#[test]
fn loss_a_policer_and_bunched_acks_are_each_found_and_a_queue_that_held_is_a_bound() {
    let fit = |link: &str, keys: &str| {
        let fit = captured(link, keys).json(&["fit", AT_SENDER, "--json"]);
        println!("{link}: {fit}");
        assert_eq!(fit["explains"], true);
        fit
    };
    let lossy = fit("rate: 20mbit, delay: 10ms, queue: 500p, forward: {loss: 1%}", "size: 6MB");
    assert_within(&lossy["loss"], 0.01, 0.3);
    assert_eq!(
        (&lossy["policer"], &lossy["lower_bounds"]),
        (&json!(null), &json!(["queue_bytes"]))
    );

    let policed = fit(
        "rate: 50mbit, delay: 20ms, queue: 999p, forward: {policer: {rate: 8mbit, burst: 300kB}}",
        "size: 3MB",
    );
    assert_within(&policed["policer"]["rate_mbps"], 8.0, 0.02);
    assert_within(&policed["policer"]["burst_bytes"], 300_000.0, 0.05);
    assert_within(&policed["rate_mbps"], 50.0, 0.02);

    let bunched = fit(
        "rate: 30mbit, delay: 20ms, queue: 200p, reverse: {slots: {min: 5ms, max: 15ms}}",
        "size: 5MB",
    );
    assert_within(&bunched["ack_wait_ms"]["max"], 15.0, 0.2);
    assert_within(&bunched["rate_mbps"], 30.0, 0.03);
}

#[test]
fn a_varying_rate_and_a_small_receiver_are_replayed() {
    let varying = captured(
        "delay: 20ms, forward: {trace: {every: 1s, rates: [20mbit, 4mbit, 10mbit]}, queue: 300p}",
        "size: 4MB",
    );
    let fit = varying.json(&["fit", AT_SENDER, "--json"]);
    assert!(fit["rate_varies"] == true && number(&fit, "replay_error") < 0.03, "{fit}");

    let sandbox = Sandbox::new();
    let hosts = "[a, {name: b, sysctls: {net.ipv4.tcp_rmem: 4096 200000 200000}}]";
    record(&sandbox, &topology(hosts, "rate: 100mbit, delay: 25ms"), "size: 4MB");
    let fit = sandbox.json(&["fit", AT_SENDER, "--json"]);
    assert!(
        number(&fit, "receiver_window_bytes") < 200_000.0 && number(&fit, "replay_error") < 0.03,
        "{fit}"
    );

    sandbox.write("fitted.yaml", sandbox.ok(&["fit", AT_SENDER]));
    let network = sandbox.ok(&["check", "fitted.yaml"]);
    assert!(
        ["sender", "receiver", "bottleneck"].iter().all(|name| network.contains(name)),
        "{network}"
    );
}

#[test]
fn a_transfer_that_no_path_explains_is_said_to_be_so() {
    // A sender that stays at 20 segments for no reason that a path could have.
    let sandbox = captured("rate: 100mbit, delay: 25ms", "size: 2MB, cc: reno, ssthresh: 10");
    assert_eq!(sandbox.json(&["fit", AT_SENDER, "--json"])["explains"], false);
    assert!(sandbox.ok(&["fit", AT_SENDER]).contains("# No path that testbed can fit explains"));
}

#[test]
fn compare_shows_the_real_transfer_and_says_which_verdicts_turn_on_a_bound() {
    // HyStart never fills this queue, and standard slow start would overflow a much smaller one.
    let sandbox = captured("rate: 20mbit, delay: 20ms, queue: 2000p", "size: 1500kB");
    let shown = sandbox.ok(&["compare", "cubic", "standard", "--path", AT_SENDER, "--out=out"]);
    let words = Vec::from_iter(shown.split_whitespace()).join(" ");
    for promised in [
        "The transfer in near.pcap",
        "real 1500000",
        "replay (cubic) 1500000",
        "turn on it: retransmits of standard",
    ] {
        assert!(words.contains(promised), "no `{promised}` in:\n{shown}");
    }
    assert_eq!(sandbox.ok(&["report", "out"]), shown);

    let chosen =
        sandbox.ok(&["compare", "cubic", "standard", "--path", AT_SENDER, "--queue=2000p"]);
    assert!(!chosen.contains("lower bound") && !chosen.contains("at-bounds"), "{chosen}");
}

#[test]
fn connections_side_by_side_count_as_their_sum_and_a_profile_replaces_the_fitted_hosts() {
    let sandbox = captured("rate: 20mbit, delay: 20ms, queue: 50p", "size: 1MB, count: 3");
    let shown = sandbox.ok(&[
        "compare",
        "cubic",
        "bbr",
        "--path",
        AT_SENDER,
        "--profile=tuned",
        "--repetitions=1",
    ]);
    let words = Vec::from_iter(shown.split_whitespace()).join(" ");
    for promised in
        ["real 3000000", "1 tcp flow of 3 MB", "Hosts: tuned", "the sum of 3 connections"]
    {
        assert!(words.contains(promised), "no `{promised}` in:\n{shown}");
    }
}
