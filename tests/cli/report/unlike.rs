//! `report` on runs that met unlike conditions.

use std::fs;

use serde_json::{Value, json};

use super::{assert_says, report};
use crate::support::Sandbox;
use crate::support::synthetic::Suite;

const HYSTART: &str = "/environment/sysctls/tcp_cubic.hystart";

/// Writes a folder whose runs have a module parameter and a node's sysctl, before `edit`.
fn write(sandbox: &Sandbox, folder: &str, suite: &Suite, edit: impl Fn(&mut Value) -> bool) {
    suite.write_edited(&sandbox.path(folder), |run| {
        run["environment"]["vm"] = false.into();
        run["environment"]["sysctls"]["tcp_cubic.hystart"] = "1".into();
        run["environment"]["sysctls"]["h1:net.ipv4.tcp_rmem"] = run["point"].to_string().into();
        edit(run)
    });
}

fn set(run: &mut Value, pointer: &str, value: impl Into<Value>) -> bool {
    *run.pointer_mut(pointer).unwrap() = value.into();
    true
}

fn edit_manifest(sandbox: &Sandbox, folder: &str, edit: impl Fn(&mut Value)) {
    let path = sandbox.path(folder).join("manifest.json");
    let mut manifest = serde_json::from_slice(&fs::read(&path).unwrap()).unwrap();
    edit(&mut manifest);
    fs::write(path, manifest.to_string()).unwrap();
}

/// The conditions and the number of runs of each row of the first variant.
fn rows(report: &Value) -> Value {
    let all = report["estimates"].as_array().unwrap().iter();
    let rows = all.filter(|one| one["variant"] == "linux" && one["metric"] == "fct_ms");
    rows.map(|row| json!([row["conditions"], row["n"]])).collect()
}

#[test]
fn each_kind_of_difference_keeps_runs_apart_and_is_named() {
    for (pointer, name, usual, other) in [
        (HYSTART, "tcp_cubic.hystart", "1", "0"),
        ("/environment/sysctls/h1:net.ipv4.tcp_rmem", "h1:net.ipv4.tcp_rmem", "{}", "1 2 3"),
        ("/environment/kernel_release", "kernel release", "6.12.0", "6.12.1"),
        ("/environment/clock", "clock", "real", "virtual"),
        ("/environment/vm", "guest", "no", "yes"),
        ("/environment/engines/r1-r2", "engine of r1-r2", "userspace", "kernel"),
        ("/environment/version", "version", "0.1.0", "0.2.0"),
    ] {
        let (sandbox, suite) = (Sandbox::new(), Suite { repetitions: 2, ..Suite::default() });
        let value = if name == "guest" { json!(true) } else { json!(other) };
        write(&sandbox, "a", &suite, |_| true);
        write(&sandbox, "b", &suite, |run| set(run, pointer, value.clone()));
        let report = report(&sandbox, &["a", "b", "--complete"]);
        let expected = json!([[format!("{name}={usual}"), 2], [format!("{name}={other}"), 2]]);
        assert_eq!(rows(&report), expected);
        let notes = report["notes"].to_string();
        assert_says(&notes, &[&format!("They differ in {name} ({usual} in a; {other} in b).")]);
        assert!(!notes.contains("duplicate"), "{notes}");
        let flows = sandbox.json(&["export", "a", "b"]);
        assert_eq!(flows[23]["conditions"], expected[1][0]);
    }
}

#[test]
fn a_setting_that_changes_within_a_folder_or_between_shards_splits_the_rows() {
    let (sandbox, suite) = (Sandbox::new(), Suite::default());
    let is_late = |run: &Value| run["repetition"].as_u64() > Some(3);
    write(&sandbox, "resumed", &suite, |run| !is_late(run) || set(run, HYSTART, "0"));
    write(&sandbox, "shards/1", &suite, |run| !is_late(run));
    write(&sandbox, "shards/2", &suite, |run| is_late(run) && set(run, HYSTART, "0"));
    for path in ["resumed", "shards"] {
        let expected = json!([["tcp_cubic.hystart=1", 3], ["tcp_cubic.hystart=0", 2]]);
        assert_eq!(rows(&report(&sandbox, &[path, "--complete"])), expected);
    }
}

#[test]
fn like_hosts_merge_although_the_points_have_sysctls_of_their_own() {
    let (sandbox, suite) = (Sandbox::new(), Suite { rates_mbps: vec![10, 40], ..Suite::default() });
    for (host, group) in [("alpha", 0), ("beta", 1)] {
        write(&sandbox, host, &suite, |run| {
            let environment = &mut run["environment"];
            environment["host"] = host.into();
            environment["cpu"] = format!("{host}'s").into();
            environment["sysctls"]["h1:net.ipv4.ping_group_range"] = group.to_string().into();
            environment["sysctls"][format!("tcp_{host}.loaded")] = "1".into();
            run["repetition"].as_u64().unwrap() % 2 == group
        });
    }
    let report = report(&sandbox, &["alpha", "beta", "--complete"]);
    assert_eq!(rows(&report), json!([[null, 5], [null, 5]]));
    assert_says(&report["notes"].to_string(), &["The processor differs"]);
}

#[test]
fn one_variant_is_compared_across_the_conditions() {
    let (sandbox, suite) =
        (Sandbox::new(), Suite { variants: vec!["linux".into()], ..Suite::default() });
    write(&sandbox, "a", &suite, |_| true);
    write(&sandbox, "b", &Suite { seconds: 8.0, ..suite }, |run| set(run, HYSTART, "0"));
    let finding = "tcp_cubic.hystart=0 against tcp_cubic.hystart=1, flow main: worse in completion";
    assert_says(&sandbox.ok(&["report", "a", "b"]), &["Conditions n", finding]);
}

#[test]
fn other_inputs_and_another_image_of_one_name_stand_side_by_side() {
    for (field, name) in [("/inputs_sha256", "inputs"), ("/kernel_sha256/6.12.0", "kernel image")] {
        let (sandbox, suite) = (Sandbox::new(), Suite::default());
        for (folder, runs) in [("a", 5), ("b", 4)] {
            write(&sandbox, folder, &suite, |run| run["repetition"].as_u64() <= Some(runs));
            edit_manifest(&sandbox, folder, |manifest| {
                manifest["kernels"] = json!(["6.12.0"]);
                manifest["kernel_sha256"] = json!({"6.12.0": "0"});
                set(manifest, field, folder.repeat(64));
            });
        }
        let report = report(&sandbox, &["a", "b"]);
        let label = |folder: &str| format!("{name}={}", folder.repeat(12));
        assert_eq!(rows(&report), json!([[label("a"), 5], [label("b"), 4]]));
        // Another suite's runs do not stand in for those that are missing.
        assert_eq!(
            report["missing"].as_array().unwrap().len(),
            if name == "inputs" { 3 } else { 0 }
        );
    }
}
