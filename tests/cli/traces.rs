//! The columns of traces, as a topology chooses them.

use crate::support::Sandbox;

fn with_link(settings: &str) -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.write("three.csv", "date,seconds,rtt\n1700000000.0,0.0,100\n1700000000.5,0.5,130\n");
    sandbox.write("two.csv", "seconds,rtt\n0.0,100\n0.5,130\n");
    sandbox.write("rates.csv", "up,down,at\n1,8,0\n1,12,1\n");
    sandbox.write("t.yaml", format!("{{hosts: [a, b], links: [{{between: [a, b], {settings}}}]}}"));
    sandbox
}

#[test]
fn the_chosen_columns_give_the_paths_rtt_and_rate() {
    for (settings, field, expected) in [
        (
            "delay_trace: {file: three.csv, time: seconds, value: rtt, round_trip: true}",
            "rtt_ms",
            100.0,
        ),
        ("delay_trace: two.csv", "rtt_ms", 100.0),
        ("delay_trace: {file: two.csv, round_trip: false}", "rtt_ms", 200.0),
        ("forward: {delay_trace: {file: two.csv, round_trip: false}}", "rtt_ms", 100.0),
        ("trace: {file: rates.csv, time: at, value: down}", "rate_mbps", 10.0),
        (
            "forward: {trace: {file: rates.csv, time: 3, value: 1}}, \
             reverse: {trace: {file: rates.csv, time: 3, value: 2}}",
            "rate_mbps",
            1.0,
        ),
    ] {
        let plan = with_link(settings).json(&["check", "t.yaml", "--json"]);
        assert_eq!(plan["paths"][0][field], expected, "{settings}");
    }
}

#[test]
fn a_choice_that_cannot_apply_is_refused() {
    for (settings, cause) in [
        ("delay_trace: three.csv", "`date`, `seconds`, `rtt` is the time"),
        ("forward: {delay_trace: two.csv}", "only one direction"),
        ("delay_trace: two.csv, reverse: {delay: 1ms}", "replaces half of the round trips"),
        ("delay_trace: {file: two.csv, time: seconds, interval: 1s}", "not both"),
        ("trace: {file: rates.csv, format: mahimahi, value: up}", "no columns to choose"),
    ] {
        let error = with_link(settings).fails(2, &["check", "t.yaml"]);
        assert!(error.contains(cause), "{error}");
    }
}
