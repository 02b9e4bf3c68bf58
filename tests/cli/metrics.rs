//! Each metric and each summary is what its definition says, on paths where that is easy to miss.

use serde_json::{Value, json};

use crate::report::assert_says;
use crate::support::results::{flow, number};
use crate::support::vm::{IDEAL, valid_runs};
use crate::support::{BINARY, Sandbox, assert_near, expect_code, text};

const STACKS: &str =
    "variants: {kernel: {stack: kernel}, userspace: {stack: userspace}, quic: {stack: quic}}";

/// An experiment on one link between `a` and `b`.
fn on_link(link: &str, rest: &str) -> String {
    format!("topology: {{hosts: [a, b], links: [{{name: l, between: [a, b], {link}}}]}}\n{rest}")
}

/// The flow `main` in each run.
fn main_flows(experiment: &str) -> Vec<Value> {
    let runs = valid_runs(&Sandbox::new(), experiment);
    runs.iter().map(|(_, summary)| flow(summary, "main").clone()).collect()
}

fn report(sandbox: &Sandbox) -> Value {
    sandbox.json(&["report", "out", "--format=json"])["experiments"][0].take()
}

/// The report's estimates of one metric of one flow.
fn estimates<'a>(report: &'a Value, flow: &str, metric: &str) -> Vec<&'a Value> {
    let all = report["estimates"].as_array().unwrap().iter();
    all.filter(|it| it["flow"] == flow && it["metric"] == metric).collect()
}

#[test]
fn a_flow_that_uses_little_of_its_path_never_reaches_90_percent() {
    let flows = [
        ("rate: 500kbit, delay: 5ms", "size: 20kB, rate: 50kbit"),
        // Its segments are many and nearly empty.
        ("rate: 2mbit, delay: 1ms", "kind: request, size: 20B, count: 100, keep_alive: true"),
    ];
    for (link, settings) in flows {
        let rest = format!("flows: [{{name: main, from: a, to: b, {settings}}}]\n{STACKS}");
        for main in main_flows(&on_link(link, &rest)) {
            assert_eq!(main["time_to_90_ms"], Value::Null, "{main}");
        }
    }
}

#[test]
fn the_time_to_90_percent_does_not_depend_on_the_sample_interval() {
    let times = |interval: &str| {
        let main = "{name: main, from: a, to: b, size: 500kB}";
        let rest = format!("sample_interval: {interval}\nflows: [{main}]\n{STACKS}");
        let flows = main_flows(&on_link("rate: 100mbit, delay: 0.5ms, queue: 100p", &rest));
        Vec::from_iter(flows.iter().map(|main| number(main, "time_to_90_ms")))
    };
    let fine = times("1ms");
    // The handshake takes 1 ms, and the 20 packets of a window take 2.4 ms.
    assert!(fine.iter().all(|ms| (3.4..=6.0).contains(ms)), "{fine:?}");
    assert_eq!(times("20ms"), fine);
}

#[test]
fn timestamps_in_whole_milliseconds_put_no_rtt_below_the_base_rtt() {
    let rest = "repetitions: 2\nflows: [{name: main, from: a, to: b, size: 3MB}]\n\
                variants: {cubic: {cc: cubic}, bbr: {cc: bbr}, userspace: {stack: userspace}}";
    for main in main_flows(&on_link("rate: 1gbit, delay: 0.9ms, queue: 50p", rest)) {
        assert!((1.8..1.82).contains(&number(&main, "rtt_min_ms")), "{main}");
        assert!(number(&main, "latency_under_load_ms") >= 0.0, "{main}");
    }
}

#[test]
fn a_program_counts_in_fairness_and_its_server_does_no_harm() {
    let rest = "duration: 2s\nflows:\n\
        - {name: server, kind: command, from: b, background: true, run: iperf3 -s, variant: false}\n\
        - {name: mine, kind: command, from: a, to: b, wait_for: 5201, run: iperf3 -c b -t 1}\n\
        - {name: cross, from: a, to: b, variant: false}\n\
        variants: {cubic: {cc: cubic}, bbr: {cc: bbr}}\ncolumns: [jain_index, harm]";
    let sandbox = Sandbox::new();
    for (_, run) in valid_runs(&sandbox, &on_link("rate: 10mbit, delay: 15ms, queue: 25p", rest)) {
        let [x, y] = ["mine", "cross"].map(|name| number(flow(&run, name), "goodput_mbps"));
        for name in ["mine", "cross"] {
            let index = (x + y).powi(2) / (2.0 * (x * x + y * y));
            assert_near(number(flow(&run, name), "jain_index"), index, 1e-9);
        }
    }
    let report = report(&sandbox);
    assert_eq!(["server", "mine"].map(|name| estimates(&report, name, "harm").len()), [0, 2]);
    assert_says(
        report["scenario"].as_str().unwrap(),
        &["cubic (kernel cubic), bbr (kernel bbr; but the flow cross ran kernel cubic)"],
    );
    assert_says(
        &report["notes"].to_string(),
        &["variant bbr, the flow mine ran bbr and the flow cross ran cubic."],
    );
}

#[test]
fn the_total_goodput_of_requests_includes_their_pauses() {
    let user = |n: u32| {
        format!(
            "- {{name: user-{n}, kind: request, from: a, to: b, size: 50kB, count: 3, gap: 1s, \
             start: {}ms}}\n",
            100 * n
        )
    };
    let flows = format!("flows:\n{}columns: [goodput_mbps]", String::from_iter((0..5).map(user)));
    let sandbox = Sandbox::new();
    let runs = valid_runs(&sandbox, &on_link("rate: 10mbit, delay: 5ms", &flows));
    let last_end_ms = 400.0 + 2000.0 + 3.0 * number(flow(&runs[0].1, "user-4"), "fct_ms");
    let total = number(estimates(&report(&sandbox), "user", "goodput_mbps")[0], "mean");
    assert_near(total, 750_000.0 * 8e-3 / last_end_ms, 0.01);
}

#[test]
fn a_flow_whose_requests_were_cut_off_is_still_the_worst_of_its_group() {
    let user = |n: u32| {
        let from = if n == 0 { "far" } else { "near" };
        format!(
            "- {{name: user-{n}, kind: request, from: {from}, to: b, arrivals: 5/s, size: 200kB}}\n"
        )
    };
    let experiment = format!(
        "topology:\n  hosts: [b, near, far]\n  links:\n  \
         - {{between: [b, near], rate: 100mbit, delay: 10ms}}\n  \
         - {{name: slow, between: [b, far], rate: 100mbit, delay: 10ms}}\n\
         duration: 2s\nsweep: {{slow.rate: [10mbit, 1mbit]}}\n\
         columns: [fct_ms, fct_p95_ms, large_p95_ms]\nflows:\n{}",
        String::from_iter((0..5).map(user))
    );
    let sandbox = Sandbox::new();
    valid_runs(&sandbox, &experiment);
    let report = report(&sandbox);
    for metric in ["fct_ms", "fct_p95_ms", "large_p95_ms"] {
        let mut worst = estimates(&report, "user", metric);
        worst.retain(|it| it["statistic"] == "max");
        assert!(number(worst[1], "mean") > number(worst[0], "mean"), "{worst:?}");
        assert_eq!(worst[1]["lower_bound"], true, "{metric}");
    }
}

#[test]
fn a_run_with_no_traffic_claims_no_path() {
    let sandbox = Sandbox::new();
    let flows = "flows: [{name: p, kind: command, from: a, run: sleep 0.1}]";
    valid_runs(&sandbox, &on_link("rate: 10mbit, delay: 5ms", flows));
    let scenario = &report(&sandbox)["scenario"];
    assert!(scenario.as_str().unwrap().starts_with("Traffic: the command p in a."), "{scenario}");
}

#[test]
fn an_expectation_fails_if_every_run_of_a_side_crashed() {
    let rest = "flows: [{name: p, kind: command, from: a, \
                run: 'echo {\\\"score\\\": 1} > $TESTBED_METRICS; exit $CODE'}]\n\
                variants: {baseline: {env: {CODE: '0'}}, candidate: {env: {CODE: '1'}}}\n\
                expect: [{metric: own.score, above: 0.95 x baseline}]";
    let sandbox = Sandbox::new();
    sandbox.write("e.yaml", on_link("rate: 10mbit, delay: 5ms", rest));
    let testbed =
        |args: &[&str]| sandbox.command(args).env_remove("TESTBED_ALLOW_INVALID").output().unwrap();
    for command in [&["run", "e.yaml", IDEAL, "--out=out"][..], &["report", "out"]] {
        let error = text(&expect_code(testbed(command), 1).stderr);
        assert_says(&error, &["no run of candidate is valid"]);
        expect_code(testbed(&[command, &["--allow-invalid"]].concat()), 0);
    }
    let error = testbed::Testbed::at(BINARY).run(sandbox.path("e.yaml"), sandbox.path("library"));
    assert_says(&error.unwrap_err().to_string(), &["1 expectation failed", "is valid"]);
}

#[test]
fn a_verdict_on_one_exact_path_says_so_and_a_spread_keeps_the_path_that_was_asked_for() {
    const NOTE: &str = "rest on one exact path";
    let run = |spread: &str| {
        let rest = format!(
            "spread: {spread}\nrepetitions: 4\ncolumns: [fct_ms]\n\
             flows: [{{name: main, from: a, to: b, size: 100kB}}]\n\
             variants: {{small: {{initial_window: 2}}, usual: {{}}}}"
        );
        let sandbox = Sandbox::new();
        valid_runs(&sandbox, &on_link("rate: 500mbit, delay: 100ms", &rest));
        sandbox
    };
    let exact = run("0%");
    for format in ["table", "markdown", "latex", "csv", "json", "html"] {
        assert_says(&exact.ok(&["report", "out", "--format", format]), &[NOTE]);
    }
    let spread = report(&run("1%"));
    assert_says(
        spread["scenario"].as_str().unwrap(),
        &["Path: 500 Mbit/s and a base RTT of 200 ms", "delays by up to 1%"],
    );
    let completions = estimates(&spread, "main", "fct_ms");
    let found = Vec::from_iter(completions.iter().map(|it| json!([it["n"], it["verdict"]])));
    assert_eq!(found, [json!([4, null]), json!([4, "better"])]);
    assert!(!spread["notes"].to_string().contains(NOTE), "{}", spread["notes"]);
}

#[test]
fn a_short_last_packet_does_not_change_the_goodput_of_udp() {
    // The slower of the flow and the link gives 1 Mbit/s of frames.
    for (link, rate) in [("100mbit", "1mbit"), ("1mbit", "100mbit")] {
        let rest = format!(
            "flows: [{{name: main, kind: udp, from: a, to: b, rate: {rate}, size: 1kB}}]
sweep: {{main.size: [2kB, 3kB, 10kB, 14720B]}}"
        );
        let flows = main_flows(&on_link(&format!("rate: {link}, delay: 10ms, queue: 20p"), &rest));
        let (too_short, others): (Vec<_>, Vec<_>) =
            flows.iter().partition(|it| it["bytes"] == 2000);
        let over_whole_time = 2000.0 * 8e-3 / number(too_short[0], "fct_ms");
        assert_near(number(too_short[0], "goodput_mbps"), over_whole_time, 0.001);
        assert_eq!(others.len(), 3);
        for flow in others {
            assert_near(number(flow, "goodput_mbps"), 1472.0 / 1514.0, 0.001);
        }
    }
}

#[test]
fn requests_for_which_no_time_was_left_are_unfinished() {
    let rest = "duration: 2s
flows: [{name: main, kind: request, from: a, to: b, size: 100kB, count: 20, gap: 100ms}]";
    let [slow, fast] = ["1mbit", "100mbit"].map(|rate| {
        let main = main_flows(&on_link(&format!("rate: {rate}, delay: 20ms"), rest)).remove(0);
        ["requests", "unfinished_requests"].map(|metric| number(&main, metric))
    });
    assert_eq!([slow, fast], [[2.0, 18.0], [7.0, 13.0]]);
}

#[test]
fn the_lower_bound_of_unfinished_requests_leaves_out_their_gaps_in_a_warm_up() {
    let sandbox = Sandbox::new();
    let rest = "duration: 6s\nwarm_up: 5s
flows: [{name: main, kind: request, from: a, to: b, size: 10kB, count: 10, gap: 700ms}]";
    let runs = valid_runs(&sandbox, &on_link("rate: 10mbit, delay: 20ms", rest));
    let main = flow(&runs[0].1, "main");
    let report = report(&sandbox);
    let bound = estimates(&report, "main", "fct_ms")[0];
    assert_eq!(bound["lower_bound"], true);
    let answered = number(main, "requests") / 10.0;
    assert_near(number(bound, "mean"), answered * number(main, "fct_p50_ms"), 1.0);
}

#[test]
fn harm_has_no_value_if_its_victim_ends_within_the_warm_up() {
    let sandbox = Sandbox::new();
    let rest = "duration: 4s\nwarm_up: 1500ms
flows:
  - {name: main, from: a, to: b, size: 1500kB}
  - {name: victim, from: a, to: b, size: 800kB, variant: false}
  - {name: steady, from: a, to: b, rate: 1mbit, variant: false}
variants: {gentle: {cc: reno, ssthresh: 2}, hard: {cc: bbr, initial_window: 40}}";
    valid_runs(&sandbox, &on_link("rate: 10mbit, delay: 20ms", rest));
    let rows = sandbox.json(&["export", "out"]);
    let row = |flow: &str, variant: &str| {
        let mut rows = rows.as_array().unwrap().iter();
        rows.find(|it| it["flow"] == flow && it["variant"] == variant).unwrap()
    };
    assert!(row("victim", "gentle")["goodput_mbps"].is_null());
    assert!(row("main", "hard")["harm"].is_null());
}

#[test]
fn an_expectation_covers_the_copies_that_each_point_has() {
    let sandbox = Sandbox::new();
    let run = |code, bound: &str| {
        let rest = format!(
            "flows: [{{name: main, from: a, to: b, count: 2, stop: 1s}}]
sweep: {{main.count: [1, 2, 3]}}
expect: [{{metric: goodput_mbps, {bound}}}]"
        );
        sandbox.write("e.yaml", on_link("rate: 10mbit, delay: 20ms", &rest));
        let output = sandbox.command(&["run", "e.yaml", IDEAL, "--out=out"]).output().unwrap();
        text(&expect_code(output, code).stdout)
    };
    assert_says(&run(0, "flow: main, above: 0.1"), &["6 passed"]);
    assert_says(&run(1, "flow: main, above: 10"), &["6 FAILED"]);
    assert_says(&run(1, "flow: main-3, point: {main.count: 2}, above: 0.1"), &["selects no cell"]);
}
