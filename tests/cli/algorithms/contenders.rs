//! SEARCH, Rapid Start and Careful Resume on both stacks, at 40 Mbit/s and 100 ms.

use std::path::PathBuf;

use serde_json::{Value, json};

use crate::support::results::{self, number};
use crate::support::{Sandbox, assert_near, vm};

/// In segments.
const BDP: f64 = 330.0;

/// The summary of the kernel stack's run, and of the userspace stack's. Each gains the first flow's
/// `last_ssthresh`.
fn on_both_stacks(queue: &str, duration: &str, flows: &str) -> [Value; 2] {
    let sandbox = Sandbox::new();
    let link = format!("rate: 40mbit, delay: 50ms, queue: {queue}");
    let variants = "{a: {stack: kernel}, b: {stack: userspace}}";
    let rest = format!("duration: {duration}\nflows: [{flows}]\nvariants: {variants}");
    sandbox.write("e.yaml", vm::experiment(&link, &rest));
    sandbox.ok(&["run", "e.yaml", "--out=out", vm::IDEAL]);
    let runs = results::runs(&sandbox.path("out"));
    let read = |run: &PathBuf| {
        let mut summary = results::summary(run);
        let file = run.join(summary["flows"][0]["files"]["sender"].as_str().unwrap());
        summary["last_ssthresh"] = results::series(&file, "ssthresh").last().map(|it| it.1).into();
        summary
    };
    let summaries: Vec<Value> = runs.iter().map(read).collect();
    summaries.iter().for_each(|summary| assert_eq!(summary["valid"], true, "{summary}"));
    summaries.try_into().unwrap()
}

/// The name of each phase, and the window as it began.
fn phases(flow: &Value) -> (Vec<&str>, Vec<f64>) {
    let marks = flow["phases"].as_array().unwrap().iter();
    marks.map(|mark| (mark["phase"].as_str().unwrap(), number(mark, "cwnd"))).unzip()
}

#[test]
fn search_3_leaves_where_its_authors_module_does() {
    let flow = "{from: a, to: b, slow_start: {search: {version: 3}}}";
    for summary in on_both_stacks("8bdp", "1.5s", flow) {
        let flow = &summary["flows"][0];
        assert_eq!(flow["exit_reason"], "delivery");
        assert_near(number(flow, "exit_cwnd"), 2132.0, 0.05 * 2132.0);
    }
}

#[test]
fn search_4_drains_to_what_the_link_delivers_in_three_bins() {
    for summary in on_both_stacks("8bdp", "2.5s", "{from: a, to: b, slow_start: search}") {
        let flow = &summary["flows"][0];
        assert_eq!(phases(flow).0, ["slow-start", "draining", "avoidance"]);
        assert_near(number(flow, "exit_cwnd"), 1.05 * BDP, 0.02 * BDP);
    }
}

#[test]
fn rapid_start_ends_its_recovery_at_beta_times_what_the_path_holds() {
    for summary in on_both_stacks("1bdp", "1.5s", "{from: a, to: b, slow_start: rapid-start}") {
        let (names, windows) = phases(&summary["flows"][0]);
        assert_eq!((names, windows[0]), (vec!["slow-start", "tripling", "recovery"], 20.0));
        assert_near(number(&summary, "last_ssthresh"), 0.7 * 2.0 * BDP, 0.02 * BDP);
    }
}

#[test]
fn careful_resume_jumps_to_half_of_what_an_earlier_connection_delivered() {
    let flows = "{name: first, from: a, to: b, size: 2MB, slow_start: careful-resume},
        {name: second, from: a, to: b, size: 1MB, start: 1.5s, slow_start: careful-resume}";
    for summary in on_both_stacks("4bdp", "3s", flows) {
        assert_eq!(phases(results::flow(&summary, "first")).0, ["slow-start"]);
        let (names, windows) = phases(results::flow(&summary, "second"));
        assert_eq!(names, ["slow-start", "unvalidated", "validating", "slow-start"]);
        assert_near(windows[2], BDP / 2.0, 2.0);
    }
}

#[test]
fn careful_resume_retreats_from_a_stale_window() {
    let flow = "{from: a, to: b, size: 2MB, slow_start: {careful-resume: {saved_cwnd: 2000}}}";
    for summary in on_both_stacks("0.5bdp", "5s", flow) {
        let (names, _) = phases(&summary["flows"][0]);
        assert_eq!(names, ["slow-start", "unvalidated", "validating", "recovery"]);
        // The pipe is what the path holds, and the flight before the jump counts twice.
        assert_near(number(&summary, "last_ssthresh"), (1.5 * BDP + 20.0) / 2.0, 0.02 * BDP);
    }
}

/// The runs of `flows` on each stack with these keys, at 100 Mbit/s and 100 ms.
fn on_each_stack(queue: &str, flows: &str, keys: &str) -> Vec<Value> {
    let variants =
        ["kernel", "userspace", "quic"].map(|it| format!("{it}: {{stack: {it}, {keys}}}"));
    let rest = format!("duration: 30s\nflows: [{flows}]\nvariants: {{{}}}", variants.join(", "));
    let link = format!("rate: 100mbit, delay: 50ms, queue: {queue}");
    let runs = vm::valid_runs(&Sandbox::new(), &vm::experiment(&link, &rest));
    runs.into_iter().map(|(_, summary)| summary).collect()
}

#[test]
fn careful_resume_gives_each_later_answer_the_same_jump_after_its_first_flight() {
    let request = |keys| format!("{{kind: request, from: a, to: b, {keys}}}");
    let flows = [
        "name: long, size: 4MB",
        "name: tiny, size: 2kB, start: 2s",
        "name: page, size: 500kB, start: 2.5s",
        "name: pages, size: 500kB, start: 3s, count: 3",
    ];
    let flows = flows.map(request).join(", ");
    // QUIC's receiver could otherwise hold back the last ACK of the first flight for 25 ms.
    let keys = "slow_start: careful-resume, delayed_ack: false";
    for summary in on_each_stack("2bdp", &flows, keys) {
        assert_eq!(phases(results::flow(&summary, "tiny")).0, ["slow-start"]);
        // The handshake, the request and the first flight take three round trips. The other 320
        // segments are paced at 412 in a round trip.
        for name in ["page", "pages"] {
            assert_near(number(results::flow(&summary, name), "fct_ms"), 377.0, 3.0);
        }
    }
}

#[test]
fn careful_resume_paces_and_validates_a_jump_beyond_ssthresh() {
    let flow = "{kind: request, from: a, to: b, size: 1500kB}";
    let keys = "cc: reno, ssthresh: 300, slow_start: {careful-resume: {saved_cwnd: 800}}";
    for summary in on_each_stack("100p", flow, keys) {
        let flow = &summary["flows"][0];
        assert_eq!(phases(flow).0[1..3], ["unvalidated", "validating"]);
        assert!(flow["exit_reason"] == "ssthresh" && flow["retransmits"] == 0, "{flow}");
        assert_near(number(flow, "exit_cwnd"), 400.0, 3.0);
    }
}

#[test]
fn no_rtt_is_below_the_paths_when_an_algorithm_stops_pacing() {
    let rest = "duration: 2s
flows: [{name: main, from: a, to: b, size: 500kB, delayed_ack: false, slow_start: rapid-start}]
sweep: {main.ssthresh: [17, 24, 30]}";
    // Nothing is lost, since Linux times a retransmission in whole milliseconds.
    let link = "rate: 100mbit, delay: 50ms, queue: 2bdp";
    for (_, summary) in vm::valid_runs(&Sandbox::new(), &vm::experiment(link, rest)) {
        // The least RTT is the handshake's: the delay, and 12 µs to send two small frames.
        assert_near(number(&summary["flows"][0], "rtt_min_ms"), 100.012, 0.002);
    }
}

#[test]
fn a_programs_own_limit_on_its_rate_outlasts_a_paced_start_up() {
    let sandbox = Sandbox::new();
    let sink = "$peer = IO::Socket::INET->new(LocalPort => 7000, Listen => 1)->accept;
        1 while read $peer, $data, 65536";
    // Option 47 is SO_MAX_PACING_RATE, and 250,000 bytes a second are 2 Mbit/s.
    let source = "$peer = IO::Socket::INET->new('b:7000');
        setsockopt($peer, SOL_SOCKET, 47, 250000);
        print $peer 'x' x 5000000";
    let perl = |script: &str| json!(["perl", "-MIO::Socket::INET", "-e", script]);
    let flows = json!([
        {"name": "sink", "kind": "command", "from": "b", "run": perl(sink), "background": true},
        {"name": "source", "kind": "command", "from": "a", "to": "b", "run": perl(source),
         "wait_for": 7000, "background": true, "slow_start": "rapid-start", "ssthresh": 60},
    ]);
    let rest = format!("duration: 3s\nflows: {flows}");
    let runs = vm::valid_runs(&sandbox, &vm::experiment("rate: 100mbit, delay: 50ms", &rest));
    let source = results::flow(&runs[0].1, "source");
    assert_eq!(source["exit_reason"], "ssthresh");
    assert_near(number(source, "goodput_mbps"), 2.0, 0.15);
}

#[test]
fn an_idle_restart_that_linux_would_leave_out_is_refused() {
    let sandbox = Sandbox::new();
    let rest = "duration: 1s
flows: [{kind: request, from: a, to: b, size: 9kB, count: 2, keep_alive: true, gap: 500ms}]
variants: {v: {slow_start: rapid-start, sysctls: {net.ipv4.tcp_slow_start_after_idle: 1}}}";
    sandbox.write("e.yaml", vm::experiment("delay: 5ms", rest));
    assert!(sandbox.fails(2, &["run", "e.yaml", vm::IDEAL]).contains("after a `gap`"));
}

#[test]
fn the_three_stacks_leave_start_up_alike_when_they_pace_and_acknowledge_alike() {
    let shallow = "standard, hystart, hystart++, hystart++-lss, hoe, rapid-start, \
        {careful-resume: {saved_cwnd: 330}}, {limited: {max_ssthresh: 500}}";
    let deep = "search, {search: {version: 3}}";
    for (algorithms, queue, duration) in [(shallow, "1bdp", "1.3s"), (deep, "8bdp", "2.2s")] {
        let rest = format!(
            "duration: {duration}
flows: [{{name: main, from: a, to: b, pacing: true, delayed_ack: false}}]
sweep: {{main.slow_start: [{algorithms}]}}
variants: {{a: {{stack: kernel}}, b: {{stack: userspace}}, c: {{stack: quic}}}}"
        );
        let link = format!("rate: 40mbit, delay: 50ms, queue: {queue}");
        let runs = vm::valid_runs(&Sandbox::new(), &vm::experiment(&link, &rest));
        for (_, run) in &runs {
            let is_linux = |it: &&Value| it["variant"] == "a" && it["point"] == run["point"];
            let linux = &runs.iter().map(|(_, it)| it).find(is_linux).unwrap()["flows"][0];
            let (flow, window) = (&run["flows"][0], number(linux, "exit_cwnd"));
            assert_eq!(flow["exit_reason"], linux["exit_reason"], "{}", run["point"]);
            assert_near(number(flow, "exit_cwnd"), window, 0.15 * window);
        }
    }
}
