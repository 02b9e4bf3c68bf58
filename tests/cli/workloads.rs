//! Flows that their applications limit, kept connections and arriving requests, on both stacks.

use serde_json::{Value, json};

use crate::support::results::{flow, number, series};
use crate::support::{Sandbox, assert_near, vm};

const STACKS: &str = "variants: {kernel: {}, user: {stack: userspace}}";

#[test]
fn an_application_with_a_rate_gets_that_rate_and_builds_no_queue() {
    let rest = format!(
        "flows:
  - {{name: main, from: a, to: b, rate: 2mbit, size: 500kB}}
  - {{name: behind, from: b, to: a, rate: 1mbit, background: true}}
{STACKS}"
    );
    let sandbox = Sandbox::new();
    for (_, run) in vm::valid_runs(&sandbox, &vm::experiment("rate: 20mbit, delay: 10ms", &rest)) {
        // The handshake, 345 gaps between segments, and the last one's way.
        let main = flow(&run, "main");
        assert_near(number(main, "fct_ms"), 20.0 + 345.0 * 5.792 + 10.0, 1.5);
        assert_eq!((number(main, "bytes"), number(main, "retransmits")), (500_000.0, 0.0));
        assert!(number(main, "peak_queue_packets") <= 2.0, "{main}");
        assert_near(number(flow(&run, "behind"), "goodput_mbps"), 0.99, 0.02);
        assert!(number(&run, "duration_ms") < 2100.0);
    }
}

#[test]
fn a_kept_connection_starts_again_after_a_pause_unless_its_node_says_not_to() {
    let rest = format!(
        "flows: [{{name: web, kind: request, from: a, to: b, size: 200kB, count: 2, keep_alive: true, gap: 2s}}]
sweep: {{sysctls.net.ipv4.tcp_slow_start_after_idle: [0, 1]}}
{STACKS}"
    );
    let sandbox = Sandbox::new();
    let link = "rate: 1gbit, delay: 20ms, queue: 1000p";
    for (folder, run) in vm::valid_runs(&sandbox, &vm::experiment(link, &rest)) {
        let restarts = run["point"]["sysctls.net.ipv4.tcp_slow_start_after_idle"] == "1";
        let times = series(&folder.join("web.requests.csv"), "fct_ms");
        // Windows of 10, 20, 40 and 80 segments, the first time after a handshake.
        let rounds = Vec::from_iter(times.iter().map(|(_, ms)| (ms / 40.0).round()));
        assert_eq!(rounds, [5.0, if restarts { 4.0 } else { 1.0 }], "{}", folder.display());
        assert_near(times[1].0 - times[0].0 - times[0].1, 2000.0, 0.1);
        let connections = series(&folder.join("web.sender.csv"), "connection");
        assert!(connections.iter().all(|&(_, connection)| connection == 1.0));
        assert_eq!(number(flow(&run, "web"), "bytes"), 400_000.0);
    }
}

#[test]
fn every_variant_meets_the_same_arrivals_and_gets_percentiles_by_size() {
    let rest = format!(
        "flows:
  - {{name: web, kind: request, from: a, to: b, arrivals: 100/s, count: 60,
     size: {{lognormal: {{median: 20kB, sigma: 1.5, max: 400kB}}}}}}
{STACKS}"
    );
    let sandbox = Sandbox::new();
    let runs = vm::valid_runs(&sandbox, &vm::experiment("rate: 200mbit, delay: 20ms", &rest));
    let mut workloads = Vec::new();
    for (folder, run) in &runs {
        let (web, file) = (flow(run, "web"), folder.join("web.requests.csv"));
        let counts = [&web["requests"], &web["unfinished_requests"], &web["bytes"]];
        assert_eq!(counts, [&json!(60), &json!(0), &web["size"]]);
        // A small answer fits the first window, and a large one takes three more.
        assert_near(number(web, "small_p50_ms"), 80.5, 0.6);
        assert!(
            number(web, "medium_p50_ms") > 119.0 && number(web, "large_p50_ms") > 159.0,
            "{web}"
        );
        assert_eq!(web["files"]["parallel"], "web.parallel.csv");
        let mut made = series(&file, "size");
        made.sort_by(|a, b| a.0.total_cmp(&b.0));
        workloads.push(made);
    }
    for (kernel, user) in workloads[0].iter().zip(&workloads[1]) {
        assert_near(kernel.0, user.0, 0.1);
        assert_eq!(kernel.1, user.1);
    }
    assert!(sandbox.ok(&["report", "out"]).contains("Large p95"));
}

#[test]
fn arrivals_in_the_background_end_with_the_run_and_count_what_was_cut_off() {
    let rest = format!(
        "flows:
  - {{name: main, from: b, to: a, size: 500kB}}
  - {{name: web, kind: request, from: a, to: b, arrivals: 200/s, size: 2kB, background: true}}
{STACKS}"
    );
    let sandbox = Sandbox::new();
    for (_, run) in vm::valid_runs(&sandbox, &vm::experiment("rate: 20mbit, delay: 20ms", &rest)) {
        let web = flow(&run, "web");
        assert!(number(&run, "duration_ms") < number(flow(&run, "main"), "fct_ms") + 100.0);
        assert!(
            number(web, "requests") > 30.0 && number(web, "unfinished_requests") > 3.0,
            "{web}"
        );
        assert_eq!(web["size"], Value::Null);
    }
}

#[test]
fn a_workload_that_makes_no_sense_is_refused_with_its_place() {
    let sandbox = Sandbox::new();
    for (keys, words) in [
        ("size: 1kB, arrivals: 20", "`20/s`"),
        ("size: 1kB, arrivals: 1/0s", "out of range"),
        ("size: 1kB, arrivals: 5/s, keep_alive: true", "remove one"),
        ("size: {normal: {median: 1kB}}", "unknown distribution"),
        ("size: {lognormal: {median: 1kB}}", "needs `sigma`"),
        ("size: {pareto: {min: 9kB, shape: 0}}", "from 0.1 to 10"),
        ("size: {pareto: {min: 9kB, shape: 1, max: 1kB}}", "raise `max`"),
    ] {
        let flows = format!("flows: [{{kind: request, from: a, to: b, {keys}}}]");
        sandbox.write("run.yaml", vm::experiment("delay: 1ms", &flows));
        let error = sandbox.fails(2, &["check", "run.yaml"]);
        assert!(error.contains("run.yaml:3:") && error.contains(words), "{error}");
    }
}
