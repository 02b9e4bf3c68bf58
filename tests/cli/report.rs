//! `report` and `export` on made-up result folders: merging, verdicts and expectations.

mod compare;
mod flent;
mod unlike;

use serde_json::{Value, json};

use crate::support::synthetic::Suite;
use crate::support::{Sandbox, assert_near, expect_code, results, text};

fn with(suite: &Suite, edit: impl Fn(&mut Value)) -> Sandbox {
    let sandbox = Sandbox::new();
    suite.write_edited(&sandbox.path("out"), |run| {
        edit(run);
        true
    });
    sandbox
}

/// The first experiment of the report on `args`.
fn report(sandbox: &Sandbox, args: &[&str]) -> Value {
    sandbox.json(&[&["report", "--format", "json"], args].concat())["experiments"][0].take()
}

/// The first estimate of the flow `main` that has these fields.
#[track_caller]
fn estimate(report: &Value, fields: Value) -> &Value {
    let fields = fields.as_object().unwrap();
    let mut all = report["estimates"].as_array().unwrap().iter();
    all.find(|one| one["flow"] == "main" && fields.iter().all(|(key, value)| one[key] == *value))
        .unwrap()
}

/// Asserts that `output` has every phrase, wherever its lines were broken.
#[track_caller]
pub fn assert_says(output: &str, phrases: &[&str]) {
    let flat = output.split_whitespace().collect::<Vec<_>>().join(" ");
    for phrase in phrases {
        assert!(flat.contains(phrase), "`{phrase}` is not in:\n{output}");
    }
}

#[test]
fn the_table_fits_100_columns_and_says_who_is_better() {
    let mut suite = Suite { rates_mbps: vec![10, 1000], repetitions: 6, ..Suite::default() };
    suite.variants[1] = "a-variant-with-a-name-that-goes-on-and-on-and-on".into();
    let table = with(&suite, |_| ()).ok(&["report", "out"]);
    assert!(table.lines().all(|line| line.chars().count() <= 100), "{table}");
    assert_says(
        &table,
        &[
            "Variant n Completion Goodput Retransmits RTT p95 Exit Exit cwnd",
            "Variant n RTT p50 RTT p95 RTT max Sent Lost",
            "bottleneck.rate=1000mbit",
            "ack-train",
            "hystart++ against linux, flow main: better in completion time (-19%",
        ],
    );
}

#[test]
fn the_baseline_and_the_columns_can_be_chosen() {
    let sandbox = with(&Suite::default(), |_| ());
    let report = report(&sandbox, &["out", "--baseline", "hystart++", "--columns", "retransmits"]);
    assert_eq!(report["comparisons"], 2);
    let linux = estimate(&report, json!({"variant": "linux"}));
    assert_eq!(linux["verdict"], "worse");
    assert_near(linux["change_percent"].as_f64().unwrap(), 300.0, 8.0);
    assert_says(&sandbox.fails(2, &["report", "out", "--baseline", "linus"]), &["mean `linux`?"]);
    assert_says(
        &sandbox.fails(2, &["report", "out", "--columns", "fct"]),
        &["mean `fct_ms` or `fct_p50_ms` or `fct_p95_ms` or `fct_p99_ms`?"],
    );
    assert_says(&sandbox.ok(&["report", "out", "--columns", "harm"]), &["No flow has a value"]);
}

#[test]
fn too_few_runs_give_a_leaning_and_the_number_that_a_verdict_takes() {
    let table = |repetitions| {
        with(&Suite { repetitions, ..Suite::default() }, |_| ()).ok(&["report", "out"])
    };
    let phrases = ["main: unconfirmed, but looks better in completion time", "`--repetitions 5`"];
    assert_says(&table(3), &phrases);
    assert_says(&table(5), &["main: better in completion time"]);
    assert!(!table(5).contains("confirm"));
}

#[test]
fn shards_merge_into_the_whole_and_gaps_copies_and_hosts_are_named() {
    let suite = Suite::default();
    let sandbox = with(&suite, |_| ());
    for (host, repetitions) in [("alpha", 1..=3), ("beta", 3..=5)] {
        suite.write_edited(&sandbox.path(&format!("shards/{host}")), |run| {
            run["environment"]["host"] = host.into();
            repetitions.contains(&run["repetition"].as_u64().unwrap())
        });
    }
    let merged = report(&sandbox, &["shards", "shards/beta", "--complete"]);
    assert_eq!(merged["estimates"], report(&sandbox, &["out"])["estimates"]);
    let notes = merged["notes"].to_string();
    assert_says(&notes, &["3 duplicate runs", "Host beta ran linux (repetitions 4-5)"]);

    let table = sandbox.ok(&["report", "shards/alpha"]);
    assert_says(&table, &["Missing 6 of 15 runs: linux (repetitions 4-5)"]);
    assert_says(&sandbox.fails(1, &["report", "shards/alpha", "--complete"]), &["missing 6 runs"]);
}

#[test]
fn kernels_are_compared_if_there_is_one_variant_and_are_kept_apart_otherwise() {
    for variants in [1, 3] {
        let (sandbox, mut suite) = (Sandbox::new(), Suite::default());
        suite.variants.truncate(variants);
        for (kernel, seconds) in [("6.12", 4.0), ("6.1", 8.0)] {
            Suite { seconds, ..suite.clone() }.write_edited(&sandbox.path(kernel), |run| {
                run["kernel"] = kernel.into();
                run["environment"]["kernel_release"] = kernel.into();
                true
            });
        }
        let report = report(&sandbox, &["6.12", "6.1"]);
        let old = estimate(&report, json!({"kernel": "6.1", "variant": "linux"}));
        assert_near(old["mean"].as_f64().unwrap(), 8000.0, 80.0);
        assert_eq!(old["verdict"], if variants == 1 { json!("worse") } else { Value::Null });
        assert_says(&report["notes"].to_string(), &["The kernel differs"]);
    }
}

#[test]
fn another_congestion_control_is_noted_between_variants_and_not_between_points() {
    let suite = Suite { rates_mbps: vec![10, 40], ..Suite::default() };
    for (field, value, noted) in [("variant", "standard", true), ("point", "10mbit", false)] {
        let sandbox = with(&suite, |run| {
            if run[field].to_string().contains(value) {
                run["flows"][0]["cc"] = "reno".into();
            }
        });
        let notes = report(&sandbox, &["out"])["notes"].to_string();
        assert_eq!(notes.contains("congestion control differs"), noted, "{notes}");
    }
}

#[test]
fn different_experiments_get_sections_of_their_own() {
    let sandbox = Sandbox::new();
    Suite::default().write(&sandbox.path("all/one"));
    Suite { rates_mbps: vec![10, 20], ..Suite::default() }.write(&sandbox.path("all/two"));
    Suite { name: "twin".into(), ..Suite::default() }.write(&sandbox.path("all/same-inputs"));
    let table = sandbox.ok(&["report", "all"]);
    assert_says(&table, &["startup in all/one", "startup in all/two", "twin ===="]);
    assert_says(&table, &["all/two do not have the same sweep."]);
}

#[test]
fn disturbed_runs_and_unfinished_flows_are_counted_in_their_cells() {
    let sandbox = with(&Suite::default(), |run| {
        run["environment"]["clock"] = "virtual".into();
        if run["variant"] == "standard" && run["repetition"] == 2 {
            run["valid"] = false.into();
            run["disturbed"] = true.into();
            run["warnings"] = json!(["the link stalled for 9 ms"]);
        }
        if run["variant"] == "linux" && run["repetition"] == 2 {
            run["valid"] = false.into();
        }
        if run["variant"] == "hystart++" && run["repetition"] == 1 {
            run["flows"][0]["fct_ms"] = Value::Null;
        }
    });
    let table = sandbox.ok(&["report", "out"]);
    let phrases = ["1 disturbed", "stalled for 9 ms", "1 unfinished", "≥32", "through their seed"];
    assert_says(&table, &phrases);
    assert_says(&table, &["1 invalid", "2 runs that failed the self-check"]);
    let report = report(&sandbox, &["out"]);
    let completion = estimate(&report, json!({"variant": "hystart++", "metric": "fct_ms"}));
    assert_eq!((&completion["n"], &completion["verdict"]), (&json!(5), &json!("unclear")));
}

#[test]
fn a_mean_does_not_gain_from_runs_that_ended_early_or_have_no_value() {
    let sandbox = with(&Suite::default(), |run| {
        // The flow had 4 s, and the links then took another to drain.
        run["duration_ms"] = 5000.into();
        run["flows"][0]["bytes"] = 1_000_000.into();
        run["flows"][0]["goodput_mbps"] = 2.into();
        run["flows"][0]["kind"] = "request".into();
        run["flows"][0]["count"] = 8.into();
        run["flows"][0]["fct_ms"] = Value::Null;
        if run["variant"] == "standard" {
            run["flows"][0]["rtt_p50_ms"] = json!((run["repetition"] != 1).then_some(50.0));
        }
    });
    let report = report(&sandbox, &["out", "--columns", "fct_ms,rtt_p50_ms"]);
    let completion = estimate(&report, json!({"metric": "fct_ms"}));
    assert_eq!((&completion["mean"], &completion["lower_bound"]), (&json!(500.0), &json!(true)));
    let rtt = estimate(&report, json!({"variant": "standard", "metric": "rtt_p50_ms"}));
    assert_eq!((&rtt["n"], &rtt["verdict"]), (&json!(4), &json!("unclear")));
}

#[test]
fn acks_that_overflow_the_way_back_are_in_the_report() {
    let sandbox = Sandbox::new();
    let link =
        "between: [a, b], delay: 1ms, forward: {rate: 50mbit}, reverse: {rate: 50kbit, queue: 3p}";
    let flows = "flows: [{name: main, from: a, to: b}]\ncolumns: [queue_drops]\nduration: 500ms";
    sandbox.write("e.yaml", format!("topology: {{hosts: [a, b], links: [{{{link}}}]}}\n{flows}"));
    let table = sandbox.ok(&["run", "e.yaml", "--clock=ideal", "--out=out"]);
    let summary = results::summary(&results::runs(&sandbox.path("out"))[0]);
    let (main, back) = (results::flow(&summary, "main"), &summary["queues"][1]);
    assert!(back["drops"].as_u64() > Some(0), "{summary}");
    assert_eq!((&main["return_drops"], &main["return_peak_packets"]), (&back["drops"], &json!(3)));
    assert_says(
        &table,
        &["Queue drops Return drops", &format!("dropped up to {} ", back["drops"])],
    );
}

#[test]
fn harm_is_the_goodput_that_the_other_flows_lose() {
    let sandbox = with(&Suite::default(), |run| {
        let goodput = if run["variant"] == "standard" { 6.0 } else { 8.0 };
        let cross = json!({"flow": "cross", "kind": "udp", "goodput_mbps": goodput});
        run["flows"].as_array_mut().unwrap().push(cross);
    });
    let report = report(&sandbox, &["out", "--columns", "harm"]);
    let harm = estimate(&report, json!({"variant": "standard"}));
    assert_eq!((&harm["mean"], &harm["verdict"]), (&json!(0.25), &json!("worse")));
    let rows = sandbox.json(&["export", "out"]);
    let row = rows.as_array().unwrap().iter().find(|row| row["variant"] == "standard").unwrap();
    assert_eq!(row["harm"], 0.25);
}

#[test]
fn expectations_pass_fail_or_wait_for_their_runs() {
    let below = |limit: f64| json!({"below": {"absolute": limit}});
    let under = |factor: f64| json!({"below": {"relative": {"factor": factor, "variant": null}}});
    let cases = [
        ("retransmits", Some("linux"), below(700.0), vec!["passed", "not-checked"]),
        ("retransmits", Some("linux"), below(600.0), vec!["failed", "not-checked"]),
        ("retransmits", None, under(0.4), vec!["failed", "passed", "not-checked", "not-checked"]),
        ("exit_reason", Some("standard"), json!({"is": "delay"}), vec!["passed", "not-checked"]),
        ("exit_reason", Some("linux"), json!({"is": "delay"}), vec!["failed", "not-checked"]),
        ("jain_index", Some("linux"), below(2.0), vec!["failed", "not-checked"]),
        ("fct_ms", Some("standard"), below(1e9), vec!["failed", "not-checked"]),
        ("fct_ms", Some("nobody"), below(1e9), vec!["failed"]),
    ];
    for (metric, variant, test, expected) in cases {
        let expect = json!([
            {"flow": "main", "metric": metric, "variant": variant, "point": {}, "test": test}
        ]);
        let sandbox = Sandbox::new();
        let suite = Suite { expect, rates_mbps: vec![10, 40], repetitions: 2, ..Suite::default() };
        suite.write_edited(&sandbox.path("out"), |run| {
            if run["variant"] == "standard" && run["repetition"] == 1 {
                run["flows"][0]["fct_ms"] = Value::Null;
            }
            run["point"]["bottleneck.rate"] == "10mbit"
        });
        let fails = expected.contains(&"failed");
        let output = sandbox.command(&["report", "out", "--format", "json"]).output().unwrap();
        let output = expect_code(output, i32::from(fails));
        assert_eq!(text(&output.stderr).contains(&format!("{metric} of main")), fails);
        let report: Value = serde_json::from_slice(&output.stdout).unwrap();
        let checks = report["experiments"][0]["expectations"].as_array().unwrap();
        assert_eq!(Vec::from_iter(checks.iter().map(|check| &check["status"])), expected, "{test}");
    }
}

#[test]
fn an_export_has_every_field_for_every_flow() {
    let sandbox = with(&Suite { rates_mbps: vec![10, 40], ..Suite::default() }, |_| ());
    let rows = sandbox.json(&["export", "out", "--format", "json"]);
    assert_eq!(rows.as_array().unwrap().len(), 2 * 3 * 5 * 2);
    let fields = "variant point repetition flow kernel host valid warnings bytes goodput_mbps fct_ms \
        handshake_wait_ms retransmits rto_count exit_reason exit_ms exit_cwnd rtt_min_ms \
        rtt_p50_ms rtt_p95_ms rtt_max_ms sent lost reordered";
    assert!(fields.split(' ').all(|field| rows[1].get(field).is_some()), "{}", rows[1]);
    assert_eq!(rows[1]["point"], json!({"bottleneck.rate": "10mbit"}));
    assert_eq!((&rows[1]["fct_ms"], &rows[1]["sent"]), (&Value::Null, &json!(200)));

    sandbox.ok(&["export", "out", "--format", "csv", "--out", "flows.csv"]);
    let csv = std::fs::read_to_string(sandbox.path("flows.csv")).unwrap();
    assert!(csv.starts_with("experiment,variant,bottleneck.rate,repetition,flow,"), "{csv}");
    assert_eq!(csv.lines().count(), 61);
}

#[test]
fn bad_inputs_are_named_and_a_damaged_series_costs_only_its_line() {
    let sandbox = with(&Suite { repetitions: 1, ..Suite::default() }, |_| ());
    sandbox.write("empty/notes.txt", "");
    sandbox.write("cut.flent.gz", [0x1f, 0x8b, 8]);
    for (path, phrase) in [
        ("nowhere", "cannot read nowhere"),
        ("empty", "empty holds no results"),
        ("cut.flent.gz", "cut.flent.gz is not a Flent data file"),
    ] {
        assert_says(&sandbox.fails(2, &["report", path]), &[phrase]);
    }
    sandbox.write("out/runs/40-0-1/main.sender.csv", "t_ms,cwnd\n0,ten\n");
    let page = sandbox.ok(&["report", "out", "--format", "html"]);
    assert_says(&page, &["Not plotted: cannot read out/runs/40-0-1", "Congestion window"]);

    Suite::default().write_edited(&sandbox.path("new"), |_| false);
    assert_says(&sandbox.ok(&["report", "new", "--out", "new"]), &["Missing 15 of 15 runs"]);
}

#[test]
fn every_format_states_the_scenario() {
    let sandbox = with(&Suite::default(), |_| ());
    for format in ["table", "markdown", "latex", "csv", "json", "html"] {
        let phrases = [
            "Path: 40 Mbit/s and a base RTT of 100 ms (link r1-r2: 40 Mbit/s, 50 ms, 166 packets;",
            "Traffic: 1 tcp flow of 13 MB from h1 to h3; 1 ping flow from h2 to h4.",
            "Senders: linux (kernel cubic), standard",
            "Run on Linux 6.12.0, with the real clock.",
        ];
        assert_says(&sandbox.ok(&["report", "out", "--format", format]), &phrases);
    }
}

#[test]
fn many_flows_make_one_table_and_each_warning_comes_once() {
    let sandbox = with(&Suite::default(), |run| {
        // They take turns, each with 1 MB in 100 ms and a little more.
        let copy = |n: u32| {
            let ms = f64::from(100 + n);
            json!({"flow": format!("main-{n}"), "kind": "tcp", "size": 1_000_000, "bytes": 1_000_000,
                "start_ms": 200 * n, "fct_ms": ms, "goodput_mbps": 8000.0 / ms, "retransmits": 2,
                "jain_index": 0.9})
        };
        run["flows"] = (1..=20).map(copy).collect();
        run["warnings"] = (1..=20).map(|n| format!("main-{n} was starved")).collect();
    });
    let markdown = sandbox.ok(&["report", "out", "--format", "markdown"]);
    assert_eq!(
        (markdown.matches("**Flow").count(), markdown.matches("was starved").count()),
        (1, 2)
    );
    assert_says(&markdown, &["Flows main (20 × tcp)", "Jain's index"]);
    let report = report(&sandbox, &["out"]);
    for (metric, statistic, mean) in [
        ("fct_ms", "p50", 110.0),
        ("fct_ms", "p95", 119.0),
        ("fct_ms", "max", 120.0),
        ("retransmits", "total", 40.0),
        ("goodput_mbps", "total", 160_000.0 / 3920.0),
    ] {
        let found = estimate(&report, json!({"metric": metric, "statistic": statistic}));
        assert_near(found["mean"].as_f64().unwrap(), mean, 1e-9);
    }
    assert!(report["estimates"].as_array().unwrap().iter().any(|it| it["flow"] == "main-7"));
}
