//! What ordinary Linux does is no fault of the emulation, and leaves a run valid.

use serde_json::{Value, json};

use crate::support::Sandbox;
use crate::support::results::series;
use crate::support::vm::valid_runs;

const TCP_STACKS: &str = "variants: {linux: {cc: cubic}, user: {stack: userspace}}";

/// The summaries of the runs, all valid, of a flow from `a` to `b` over one link.
fn runs(sysctls: [&str; 2], link: &str, flow: &str, rest: &str) -> Vec<Value> {
    let [a, b] = sysctls;
    summaries(&format!(
        "topology:\n  hosts: [{{name: a, sysctls: {{{a}}}}}, {{name: b, sysctls: {{{b}}}}}]\n  \
         links: [{{between: [a, b], {link}}}]\n\
         flows: [{{name: main, from: a, to: b, {flow}}}]\n{rest}"
    ))
}

fn summaries(experiment: &str) -> Vec<Value> {
    valid_runs(&Sandbox::new(), experiment).into_iter().map(|(_, summary)| summary).collect()
}

#[test]
fn a_first_flight_above_64_kib_waits_for_the_window_and_not_for_the_buffer() {
    let jumbo = runs(["", ""], "rate: 1gbit, delay: 10ms, mtu: 9000", "size: 1MB", TCP_STACKS);
    let large = runs(["", ""], "delay: 20ms", "size: 3MB, initial_window: 3000", TCP_STACKS);
    for run in jumbo.iter().chain(&large) {
        assert_eq!(run["warning_kinds"], json!(["window-limited"]));
    }
}

#[test]
fn a_receiver_without_window_scaling_is_valid() {
    let unscaled = ["", "net.ipv4.tcp_window_scaling: 0"];
    let run = &runs(unscaled, "rate: 20mbit, delay: 40ms", "size: 500kB", "")[0];
    assert_eq!(run["warning_kinds"], json!(["window-limited"]));
}

#[test]
fn a_chosen_send_buffer_is_named_and_the_cpu_is_not() {
    let small = ["net.ipv4.tcp_wmem: 4096 16384 262144", ""];
    let run = &runs(small, "rate: 40mbit, delay: 50ms", "", "duration: 2s")[0];
    assert_eq!(run["warning_kinds"], json!(["buffer-limited"]));
    assert!(run["warnings"].to_string().contains("the send buffer limited it"), "{run}");
}

#[test]
fn what_a_chosen_buffer_or_backlog_drops_is_no_stray_drop() {
    let tiny = ["", "net.ipv4.tcp_rmem: 4096 4096 4096"];
    let link = "rate: 20mbit, delay: 10ms, loss: 3%, reorder: 5%";
    for run in runs(tiny, link, "size: 1MB", &format!("duration: 2s\n{TCP_STACKS}")) {
        assert_eq!(run["health"]["stray_drops"], 0.0);
    }
    let requests = "kind: request, size: 1kB, arrivals: 500/s";
    let backlog = ["", "net.core.somaxconn: 1"];
    let run = &runs(backlog, "rate: 20mbit, delay: 10ms", requests, "duration: 500ms")[0];
    assert_eq!(run["health"]["stray_drops"], 0.0);
}

/// The FIN passes the router that drops the data, and its SACK makes Linux take the data that it has
/// resent for lost. Debian's 6.12 in QEMU does the same, with the same 16 retransmits.
#[test]
fn a_smaller_mtu_that_makes_linux_reduce_its_window_is_valid_and_named() {
    let experiment = "\
topology:
  hosts: [a, b]
  routers: [r, s]
  links:
    - {between: [a, r], delay: 4ms}
    - {between: [r, s], rate: 10mbit, delay: 20ms, mtu: 1280}
    - {between: [s, b], delay: 4ms}
flows: [{name: main, from: a, to: b, size: 10kB}]
variants: {linux: {cc: cubic}, plus: {slow_start: hystart++}}";
    for (folder, run) in valid_runs(&Sandbox::new(), experiment) {
        let flow = &run["flows"][0];
        assert!(flow["retransmits"] == 16 && flow["queue_drops"] == 0, "{flow}");
        assert!(!series(&folder.join("main.sender.csv"), "ssthresh").is_empty());
        assert_eq!(flow["exit_reason"], "loss");
        assert_eq!(run["warning_kinds"], json!(["exit-on-smaller-mtu"]));
    }
}
