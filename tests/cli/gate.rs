//! `--fail-on`, between variants and against a stored result.

use crate::support::Sandbox;
use crate::support::vm::{IDEAL, experiment, fails_with};

const GATE: &str = "--fail-on=worse";

/// Stores the result of a script that hands back `own.ms` in `folder`.
fn store(sandbox: &Sandbox, folder: &str, script: &str, variants: &str, options: &[&str]) {
    let rest = format!(
        "repetitions: 4
flows: [{{name: app, kind: command, from: a, run: sh app, metrics: {{ms: lower}}}}]
columns: [own.ms]
{variants}"
    );
    sandbox.write("ci.yaml", experiment("delay: 1ms", &rest));
    sandbox.write(
        "app",
        format!("{script}\n[ -z \"$ms\" ] || echo \"{{\\\"ms\\\": $ms}}\" > $TESTBED_METRICS"),
    );
    sandbox.ok(&[&["run", "ci.yaml", IDEAL, "--out", folder], options].concat());
}

#[test]
fn a_worse_result_fails_and_its_rows_are_named_after_the_folders() {
    let sandbox = Sandbox::new();
    for (folder, script) in [("main", "ms=100"), ("same", "ms=100"), ("pr", "ms=200")] {
        store(&sandbox, folder, script, "", &[]);
    }
    let error = sandbox.fails(1, &["report", "main", "pr", GATE]);
    assert!(error.contains("pr against main is worse in ms of app (+100% ±1)"), "{error}");
    assert!(sandbox.ok(&["report", "pr", "main", GATE]).contains("main against pr: better in ms"));
    assert!(
        sandbox.ok(&["report", "main", "same", GATE]).contains("same against main: the same in ms")
    );
    sandbox.fails(1, &["report", "pr", "main", "--fail-on=worse,better"]);

    assert!(sandbox.ok(&["report", "main", "pr"]).contains("pr against main: worse in ms"));
    assert!(sandbox.ok(&["report", "pr", "main", "--baseline=main"]).contains("pr against main"));
}

#[test]
fn each_variant_is_judged_against_itself_and_shards_are_still_merged() {
    let sandbox = Sandbox::new();
    let variants = "variants: {quick: {env: {BASE: 100}}, slow: {env: {BASE: 300}}}";
    store(&sandbox, "main", "ms=$BASE", variants, &[]);
    store(&sandbox, "pr", "ms=$((BASE == 100 ? 150 : 300))", variants, &[]);
    let error = sandbox.fails(1, &["report", "main", "pr", GATE]);
    assert!(error.contains("pr at variant=quick against main is worse"), "{error}");
    assert!(!error.contains("slow"), "{error}");

    // A job that was killed leaves a folder with no run, which is no shard.
    std::fs::remove_dir_all(sandbox.path("pr/runs")).unwrap();
    let error = sandbox.fails(1, &["report", "main", "pr", GATE, "--baseline=main"]);
    assert!(error.contains("it lacks 8 runs"), "{error}");

    store(&sandbox, "one", "ms=$BASE", variants, &["--shard=1/2"]);
    store(&sandbox, "two", "ms=$BASE", variants, &["--shard=2/2"]);
    assert!(
        sandbox.fails(1, &["report", "one", "two", GATE]).contains("slow against quick is worse")
    );
    let error = sandbox.fails(1, &["run", "ci.yaml", IDEAL, "--out=main", "--fresh", GATE]);
    assert!(error.contains("slow against quick is worse"), "{error}");
}

#[test]
fn a_gate_that_cannot_tell_does_not_pass() {
    let sandbox = Sandbox::new();
    store(&sandbox, "main", "ms=100", "", &[]);
    for (script, option, why) in [
        ("ms=", "--fresh", "has no full value for ms of app in 4 of 4 runs"),
        ("ms=1; trap 'exit 1' EXIT", "--allow-invalid", "4 of 4 runs of pr failed the self-check"),
        ("ms=100", "--repetitions=2", "a verdict takes 3 runs"),
        ("ms=100 # changed", "--shard=1/2", "it lacks 2 runs"),
    ] {
        let _ = std::fs::remove_dir_all(sandbox.path("pr"));
        store(&sandbox, "pr", script, "", &[option]);
        let strict = ("TESTBED_ALLOW_INVALID", "false");
        let error = fails_with(&sandbox, strict, 1, &["report", "main", "pr", GATE]);
        assert!(error.contains(why), "{error}");
    }
    store(&sandbox, "longer", "ms=100", "duration: 1h", &[]);
    assert!(sandbox.fails(1, &["report", "main", "longer", GATE]).contains("differ in `duration`"));
    assert!(sandbox.fails(1, &["report", "main", GATE]).contains("nothing to compare it with"));
    assert!(sandbox.fails(2, &["run", "ci.yaml", IDEAL, GATE]).contains("one variant"));
}
