//! Many paths in one experiment: lists of topologies, tables of paths and links that draw.

use std::collections::BTreeSet;

use serde_json::Value;

use crate::support::results::{flow, number};
use crate::support::vm::{IDEAL, experiment, flows, valid_runs};
use crate::support::{Sandbox, assert_near, expect_code, text};

fn compare(sandbox: &Sandbox, options: &[&str]) -> String {
    sandbox.ok(&[&["compare", "cubic", "bbr", "--size=200kB", "--out=out"], options].concat())
}

fn at<'a>(records: &'a [Value], key: &str, value: &str) -> &'a Value {
    records.iter().find(|record| record["point"][key] == value).unwrap()
}

#[test]
fn each_topology_of_a_list_gives_what_it_gives_alone() {
    let together = Sandbox::new();
    compare(&together, &["--path=satellite,policed", "--repetitions=1"]);
    let records = flows(&together, "out");
    for name in ["satellite", "policed"] {
        let alone = Sandbox::new();
        compare(&alone, &["--path", name, "--repetitions=1"]);
        let time = number(&flows(&alone, "out")[0], "fct_ms");
        assert_near(number(at(&records, "topology", name), "fct_ms"), time, 0.005 * time);
    }
    // The stored experiment holds both, and needs no other file.
    together.ok(&["run", "out/experiment.yaml", IDEAL, "--out=again"]);
    assert_eq!(flows(&together, "again"), records);
}

#[test]
fn each_row_of_a_table_is_a_path_with_that_rate_and_rtt() {
    let sandbox = Sandbox::new();
    let table = "\u{feff}Site;Rate (Mbit/s);RTT (ms);Queue (kB);Users\r\n\
                 north;1,5;80;30;7\r\nsouth;20;10,5;100;9\r\n";
    sandbox.write("paths.csv", table);
    let arguments = ["compare", "cubic", "bbr", "--size=200kB", "--out=out", "--path=paths.csv"];
    let output = expect_code(sandbox.command(&arguments).output().unwrap(), 0);
    assert!(text(&output.stderr).contains("the column `Users` is not used"));
    assert!(text(&output.stdout).contains("A table of 2 paths"));
    let records = flows(&sandbox, "out");
    for (row, rate, rtt) in [("2 north", 1.5, 80.0), ("3 south", 20.0, 10.5)] {
        let record = at(&records, "row", row);
        assert_near(number(record, "path_rate_mbps"), rate, 1e-9);
        assert_near(number(record, "base_rtt_ms"), rtt, 1e-9);
    }
    let report = sandbox.json(&["report", "out", "--format=json"]);
    assert!(!report["experiments"][0]["exploration"]["shares"].as_array().unwrap().is_empty());

    std::fs::remove_file(sandbox.path("paths.csv")).unwrap();
    sandbox.ok(&["check", "out/experiment.yaml"]);
}

#[test]
fn a_bad_row_is_named_by_its_line() {
    let sandbox = Sandbox::new();
    sandbox.write("paths.csv", "rate_mbps,rtt_ms\n10,20\nfast,20\n");
    let error = sandbox.fails(2, &["compare", "cubic", "bbr", "--path=paths.csv"]);
    assert!(error.contains("paths.csv:3"), "{error}");
    sandbox.write("paths.csv", "rate_mbps,rtt_ms\n10,20\n");
    let error = sandbox.fails(2, &["compare", "cubic", "bbr", "--path=paths.csv", "--rate=1mbit"]);
    assert!(error.contains("the file already sets"), "{error}");
}

#[test]
fn each_repetition_draws_a_path_that_all_variants_share() {
    let link = "rate: 7mbit, delay: 5ms, draw: {rate: 10mbit..20mbit}";
    let rest = "repetitions: 3\nflows: [{name: main, from: a, to: b, size: 100kB}]\n\
                variants: {cubic: {}, bbr: {cc: bbr}}";
    let mut drawn = BTreeSet::new();
    for (_, summary) in valid_runs(&Sandbox::new(), &experiment(link, rest)) {
        let rate = number(flow(&summary, "main"), "rate_mbps");
        let is_first = summary["repetition"] == 1;
        assert!(if is_first { rate == 7.0 } else { (10.0..=20.0).contains(&rate) }, "{rate}");
        drawn.insert(rate.to_bits());
    }
    assert_eq!(drawn.len(), 3);
}

#[test]
fn a_setting_that_would_miss_some_path_is_refused() {
    let sandbox = Sandbox::new();
    sandbox.write("paths.csv", "rate_mbps,rtt_ms,loss_percent\n10,20,1\n");
    let pair =
        |link: &str| format!("{{hosts: [a, b], links: [{{name: l, between: [a, b], {link}}}]}}");
    let split = pair("forward: {rate: 9mbit}, reverse: {rate: 1mbit}");
    let chain = "{hosts: [a, b], routers: [r], \
                 links: [{name: l, between: [a, r]}, {between: [r, b], delay: 5ms}]}";
    let turned = "{hosts: [a, b], links: [{between: [b, a]}]}";
    for (rest, phrase) in [
        (
            format!("sweep: {{topology: [{}, {split}], l.rate: [1mbit]}}", pair("rate: 5mbit")),
            "by direction",
        ),
        (format!("topology: {split}\nexplore: {{file: paths.csv}}"), "by direction"),
        (format!("topology: {chain}\nexplore: {{file: paths.csv, link: l}}"), "add to the RTT"),
        (format!("topology: {turned}\nexplore: {{file: paths.csv}}"), "no flow's data"),
        (
            format!("topology: {}", pair("forward: {rate: 9mbit}, draw: {rate: 1mbit..2mbit}")),
            "by direction",
        ),
    ] {
        sandbox.write("e.yaml", format!("flows: [{{from: a, to: b}}]\n{rest}"));
        let error = sandbox.fails(2, &["check", "e.yaml"]);
        assert!(error.contains(phrase), "{error}");
    }
}

#[test]
fn topologies_whose_hosts_have_each_others_names_can_be_listed() {
    compare(&Sandbox::new(), &["--path=dumbbell,datacentre", "--repetitions=1"]);
}
