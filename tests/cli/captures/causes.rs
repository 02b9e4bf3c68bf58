//! A run's capture gives the run's own metrics, and names the cause that was planted.

use serde_json::json;

use super::{AT_RECEIVER, AT_SENDER, assert_within, largest, record, topology};
use crate::support::results::number;
use crate::support::{Sandbox, assert_near};

const PLAIN: &str = "[a, b]";

#[test]
fn a_runs_capture_at_either_end_gives_the_runs_own_metrics() {
    const NARROW: &str = "rate: 50mbit, delay: 10ms, mtu: 1300, forward: {loss: 1%}";
    for (link, keys) in [
        ("rate: 20mbit, delay: 20ms, queue: 1bdp", "size: 3MB, slow_start: standard"),
        ("rate: 50mbit, delay: 10ms, forward: {loss: 1%}", "size: 2MB, ip: 6"),
        (NARROW, "size: 2MB"),
        ("rate: 10mbit, delay: 30ms, queue: 3bdp", "size: 2MB, cc: bbr"),
        ("rate: 20mbit, delay: 20ms, queue: 20p", "size: 2MB, stack: userspace"),
        ("rate: 20mbit, delay: 20ms", "kind: request, size: 1MB"),
    ] {
        let sandbox = Sandbox::new();
        let own = record(&sandbox, &topology(PLAIN, link), keys);
        // The receiver sees nothing of the first flight, which is too large for the narrow link.
        let files = if link == NARROW { &[AT_SENDER][..] } else { &[AT_SENDER, AT_RECEIVER] };
        for &file in files {
            let read = largest(&sandbox, file);
            println!("{link}, {keys}, {file}:\n{own}\n{read}");
            assert_eq!(read["bytes"], own["bytes"]);
            assert_eq!(read["limited_by"], own["limited_by"]);
            // A receiver cannot see a resent segment that was lost again.
            let hidden = if file == AT_SENDER { 0.0 } else { 0.1 };
            assert_within(&read["retransmits"], number(&own, "retransmits"), hidden);
            assert_within(&read["fct_ms"], number(&own, "fct_ms"), 0.005);
            assert_within(&read["rtt_min_ms"], number(&own, "rtt_min_ms"), 0.02);
            assert_within(&read["rtt_p50_ms"], number(&own, "rtt_p50_ms"), 0.05);
            assert_within(&read["rtt_p95_ms"], number(&own, "rtt_p95_ms"), 0.05);
        }
    }
}

#[test]
fn each_planted_cause_is_the_one_that_is_named_at_either_end() {
    const FAST: &str = "rate: 100mbit, delay: 25ms";
    const SMALL_RECEIVER: &str = "[a, {name: b, sysctls: {net.ipv4.tcp_rmem: 4096 100000 100000}}]";
    const SMALL_SENDER: &str = "[{name: a, sysctls: {net.ipv4.tcp_wmem: 4096 150000 150000}}, b]";
    const OUTAGE: &str = "rate: 20mbit, delay: 10ms, forward: {drop: [{packet: data, nth: [1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12]}]}";
    for (hosts, link, keys, cause, words) in [
        (PLAIN, FAST, "size: 300kB", "start-up", "still in slow start"),
        (PLAIN, FAST, "size: 2MB, cc: reno, ssthresh: 20", "start-up", "without a loss"),
        (SMALL_RECEIVER, FAST, "size: 3MB", "receiver", "receiver's window of"),
        (SMALL_SENDER, FAST, "size: 3MB", "send-buffer", "send buffer"),
        (PLAIN, FAST, "size: 1MB, rate: 2mbit", "application", "nothing to send"),
        (
            PLAIN,
            "rate: 100mbit, delay: 25ms, forward: {loss: 1%}",
            "size: 3MB",
            "loss",
            "no full queue",
        ),
        (PLAIN, OUTAGE, "size: 50kB", "time-outs", "time-out"),
        (
            PLAIN,
            "rate: 100mbit, delay: 25ms, forward: {policer: {rate: 5mbit, burst: 200kB}}",
            "size: 3MB",
            "policer",
            "Mbit/s after a burst",
        ),
        (PLAIN, "rate: 5mbit, delay: 25ms", "size: 3MB", "full-link", "5 Mbit/s"),
        (
            PLAIN,
            "rate: 5mbit, delay: 25ms, queue: 4bdp",
            "size: 3MB, cc: bbr",
            "full-link",
            "5 Mbit/s",
        ),
    ] {
        let sandbox = Sandbox::new();
        let own = record(&sandbox, &topology(hosts, link), keys);
        let read = largest(&sandbox, AT_SENDER);
        assert_eq!(read["cause"], cause, "{link}, {keys}: {read}");
        assert!(read["explanation"].as_str().unwrap().contains(words), "{read}");
        assert_eq!(read["rto_count"], own["rto_count"], "{link}, {keys}");
        // The receiver sees nothing of a first flight that was lost whole.
        if link != OUTAGE {
            let read = largest(&sandbox, AT_RECEIVER);
            assert_eq!(read["cause"], cause, "at the receiver, {link}, {keys}: {read}");
        }
    }
}

#[test]
fn a_capture_and_a_run_with_one_have_a_time_sequence_figure() {
    let sandbox = Sandbox::new();
    record(
        &sandbox,
        &topology(PLAIN, "rate: 20mbit, delay: 20ms, forward: {loss: 1%}"),
        "size: 1MB",
    );
    sandbox.ok(&["report", AT_SENDER, "--out=read"]);
    for folder in ["recorded/figures", "read/figures"] {
        let mut files = std::fs::read_dir(sandbox.path(folder)).unwrap().flatten();
        let file =
            files.find(|it| it.file_name().to_string_lossy().contains("sequence")).expect(folder);
        let figure = std::fs::read_to_string(file.path()).unwrap();
        for series in ["sent", "acknowledged", "SACK", "sent again", "receiver's window"] {
            assert!(figure.contains(&format!("data-name=\"{series}\"")), "{folder} lacks {series}");
        }
    }
}

#[test]
fn a_receivers_capture_without_timestamps_shows_a_full_link_and_does_not_guess_otherwise() {
    for (link, cause) in [
        ("rate: 10mbit, delay: 20ms, queue: 2bdp", json!("full-link")),
        ("rate: 100mbit, delay: 20ms, forward: {loss: 1%}", json!(null)),
    ] {
        let sandbox = Sandbox::new();
        record(&sandbox, &topology(PLAIN, link), "size: 3MB, timestamps: false");
        assert_eq!(largest(&sandbox, AT_RECEIVER)["cause"], cause, "{link}");
    }
}

#[test]
fn blind_resends_without_sack_are_not_taken_for_a_policer() {
    let sandbox = Sandbox::new();
    let link = "rate: 100mbit, delay: 8.5ms, queue: 0.5bdp";
    let own = record(&sandbox, &topology(PLAIN, link), "size: 5MB, cc: bbr, sack: false");
    assert!(number(&own, "rto_count") > 0.0 && number(&own, "retransmits") > 100.0, "{own}");
    let read = largest(&sandbox, AT_SENDER);
    assert_eq!((&read["retransmits"], &read["limited_by"]), (&own["retransmits"], &json!(null)));
    let report = sandbox.ok(&["report", AT_SENDER]);
    assert!(report.contains("had no SACK") && !report.contains("policer"), "{report}");
    assert!(sandbox.fails(2, &["fit", AT_SENDER]).contains("time-outs and no SACK"));
}

#[test]
fn a_sender_without_timestamps_is_not_taken_to_undo_its_reduction() {
    let sandbox = Sandbox::new();
    let link = "rate: 200mbit, delay: 50ms, queue: 2bdp, forward: {reorder: 2%}";
    let own = record(&sandbox, &topology(PLAIN, link), "size: 2MB, timestamps: false");
    assert_eq!(own["limited_by"], "loss", "{own}");
    assert_eq!(largest(&sandbox, AT_SENDER)["limited_by"], "loss");
}

#[test]
fn a_reduction_that_was_undone_is_not_the_limit() {
    // Overtaking starts a false recovery in the first rounds, and nothing is ever lost.
    let link = "rate: 200mbit, delay: 50ms, queue: 2bdp, forward: {reorder: 2%}";
    let senders = ["", "slow_start: standard", "slow_start: rapid-start", "stack: userspace"];
    for keys in senders {
        let sandbox = Sandbox::new();
        let own = record(&sandbox, &topology(PLAIN, link), &format!("size: 2MB, {keys}"));
        assert!(own["retransmits"] != 0 && own["queue_drops"] == 0, "{own}");
        assert_eq!(own["limited_by"], "start-up", "{keys}: {own}");
        let read = largest(&sandbox, AT_SENDER);
        assert_eq!(read["limited_by"], "start-up", "{keys}");
        assert_near(number(&read, "loss_limited"), number(&own, "loss_limited"), 0.05);
    }
}
