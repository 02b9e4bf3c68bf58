//! The warnings for TCP keys that are accepted, and yet do not do what they say.

use crate::support::{Sandbox, expect_code, text, vm};

const UPLOAD: &str = "{from: a, to: b, size: 1MB}";

/// What `check` warns of, if these flows follow a variant with these keys.
fn warnings(flows: &str, keys: &str) -> String {
    let sandbox = Sandbox::new();
    let rest = format!("flows: [{flows}]\nvariants: {{v: {{{keys}}}}}");
    sandbox.write("e.yaml", vm::experiment("rate: 10mbit, delay: 5ms", &rest));
    text(&expect_code(sandbox.command(&["check", "e.yaml"]).output().unwrap(), 0).stderr)
}

#[test]
fn a_key_that_another_key_overrules_is_warned_of_where_it_is_written() {
    let resume = |parameters| format!("slow_start: {{careful-resume: {{{parameters}}}}}");
    for (keys, warning) in [
        ("cc: bbr, pacing: false", "`bbr` always paces"),
        ("cc: bbr, pacing: true", "`bbr` always paces"),
        ("slow_start: rapid-start, pacing: false", "paces its start-up in spite of"),
        (&format!("{}, pacing: false", resume("saved_cwnd: 99")), "paces its jump in spite of"),
        (&resume("saved_cwnd: 20"), "its jump is no larger"),
        (&resume("saved_cwnd: 99, saved_rtt: 10ms, lifetime: 1s"), "`lifetime` of"),
        ("slow_start: search, ssthresh: 10", "not above the initial window"),
        ("slow_start: limited, ssthresh: 100", "not above its `max_ssthresh`"),
        ("slow_start: hystart, ssthresh: 16", "not above its `low_window`"),
        ("slow_start: {hystart: {detect: delay, ack_delta: 1ms}}", "`ack_delta` of"),
        ("slow_start: {hystart: {detect: train, n_rtt_sample: 4}}", "`n_rtt_sample` of"),
        ("slow_start: {hystart++: {ack_limit: 2}}, pacing: true", "`ack_limit` of"),
        ("slow_start: {search: {version: 3, drain_rate: 2}}", "`drain_rate` of"),
        ("slow_start: {rapid-start: {first_flight: 1.5}}, ssthresh: 15", "`first_flight` of"),
        ("syn_loss: {tsl: {min_ssthresh: 8}}", "`min_ssthresh` of"),
        ("stack: quic, cc: {vegas: {gamma: 2}}, slow_start: hoe", "`gamma` of"),
    ] {
        let found = warnings(UPLOAD, keys);
        assert!(found.contains(warning) && found.contains("e.yaml:4:"), "{keys}: {found}");
        assert_eq!(found.matches("warning:").count(), 1, "{keys}: {found}");
    }
}

#[test]
fn keys_that_take_effect_are_not_warned_of() {
    for keys in [
        "cc: bbr",
        "cc: cubic, pacing: false",
        "slow_start: rapid-start, pacing: true",
        "slow_start: {careful-resume: {saved_cwnd: 99}}, ssthresh: 5",
        "slow_start: limited, ssthresh: 101",
        "slow_start: {hystart++: {ack_limit: 2}}",
        "slow_start: {search: {version: 3, exit: drain, drain_rate: 2}}",
        "slow_start: {search: {drain_rate: 2}}",
        "syn_loss: {tsl: {min_ssthresh: 8}}, ssthresh: 20",
        "stack: quic, cc: {vegas: {gamma: 2}}",
    ] {
        assert_eq!(warnings(UPLOAD, keys), "", "{keys}");
    }
}

#[test]
fn a_variants_key_that_reaches_no_flow_is_warned_of() {
    let own = "{name: own, from: a, to: b, cc: cubic}";
    assert!(warnings(own, "cc: reno").contains("each flow that follows the variant has its own"));
    assert!(warnings("{kind: ping, from: a, to: b}", "cc: reno").contains("no flow that uses TCP"));
    assert_eq!(warnings(&format!("{own}, {UPLOAD}"), "cc: reno"), "");
}

#[test]
fn careful_resume_is_warned_of_if_no_connection_can_have_saved_anything() {
    let is_warned_of =
        |flows: &str| warnings(flows, "slow_start: careful-resume").contains("nothing to resume");
    let download = |keys| format!("{{name: page, kind: request, size: 1MB, {keys}}}");
    assert!(is_warned_of(UPLOAD));
    assert!(is_warned_of(&download("from: a, to: b, count: 2, keep_alive: true")));
    assert!(is_warned_of(&format!("{UPLOAD}, {}", download("from: a, to: b"))));
    assert!(!is_warned_of(&download("from: a, to: b, count: 2")));
    assert!(!is_warned_of(&format!("{UPLOAD}, {}", download("from: b, to: a, start: 3s"))));
}

#[test]
fn compare_warns_too() {
    let sandbox = Sandbox::new();
    let senders = ["cubic", "{cc: bbr, pacing: false}"];
    let options = ["--size=10kB", "--repetitions=1", "--jobs=1", vm::IDEAL];
    let output =
        sandbox.command(&[&["compare"], &senders[..], &options].concat()).output().unwrap();
    assert!(text(&expect_code(output, 0).stderr).contains("`bbr` always paces"));
}
