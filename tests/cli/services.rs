//! A team's own service: its files, its setup, its user, and the numbers that it hands back.

use std::fs;
use std::os::unix::fs::PermissionsExt;

use serde_json::Value;

use crate::support::process::NOBODY;
use crate::support::results::number;
use crate::support::vm::{self, IDEAL, experiment, valid_runs};
use crate::support::{Sandbox, expect_code, text};

const LINK: &str = "rate: 20mbit, delay: 25ms";

fn report(sandbox: &Sandbox, folder: &str) -> Value {
    sandbox.json(&["report", folder, "--format=json"])["experiments"][0].take()
}

/// Each variant's command hands back the number in its `MS`.
fn pages(metrics: &str, variants: &str) -> String {
    let rest = format!(
        r#"repetitions: 5
flows:
  - {{name: bulk, from: a, to: b, size: 10kB}}
  - {{name: server, kind: command, from: b, run: 'true', background: true}}
  - name: page
    kind: command
    from: a
    run: 'echo "{{\"Page_ms\": $MS}}" > $TESTBED_METRICS'
    {metrics}
variants: {variants}"#
    );
    experiment(LINK, &rest)
}

#[test]
fn an_own_number_shows_its_change_and_gets_no_verdict_unasked() {
    let sandbox = Sandbox::new();
    valid_runs(&sandbox, &pages("", "{old: {env: {MS: 600}}, new: {env: {MS: 400}}}"));
    let table = sandbox.ok(&["report", "out", "--columns=own.Page_ms"]);
    assert!(table.contains("-33% ±1\n"), "{table}");
}

#[test]
fn a_declared_number_comes_first_and_its_best_variant_is_named() {
    let sandbox = Sandbox::new();
    let variants = "{old: {env: {MS: 600}}, slow: {env: {MS: 700}}, fast: {env: {MS: 400}}}";
    valid_runs(&sandbox, &pages("metrics: {Page_ms: lower, hits: higher}", variants));
    let report = report(&sandbox, "out");
    let first = &report["estimates"][0];
    assert_eq!((&first["flow"], &first["metric"]), (&"page".into(), &"own.Page_ms".into()));
    let verdicts = [1, 2].map(|row| {
        let mut own = report["estimates"]
            .as_array()
            .unwrap()
            .iter()
            .filter(|it| it["metric"] == "own.Page_ms");
        own.nth(row).unwrap()["verdict"].clone()
    });
    assert_eq!(verdicts, ["worse", "better"]);
    let lead = report["findings"][0].as_str().unwrap();
    assert!(
        lead.starts_with("The lowest Page_ms is that of fast (400.0), clearly ahead of old"),
        "{lead}"
    );
    assert!(report["notes"].to_string().contains("has hits under `metrics`, but wrote no such"));
    assert!(!sandbox.ok(&["report", "out"]).contains("Flow server"));
    assert!(sandbox.path("out/figures/page-own.Page_ms-means.svg").exists());
}

#[test]
fn a_setup_runs_first_as_its_user_beside_the_files_and_is_not_measured() {
    let rest = "files: [conf/]
flows:
  - name: tool
    kind: command
    from: a
    user: nobody
    setup: sleep 2; cat conf/word > $TESTBED_SCRATCH/made
    run: sleep 0.1; echo $(id -u) $(cat $TESTBED_SCRATCH/made) > $TESTBED_RUN_DIR/seen";
    for (user, clock) in [(0, IDEAL), (0, "--allow-invalid"), (NOBODY - 1, "--allow-invalid")] {
        let sandbox = Sandbox::new();
        sandbox.write("work/conf/word", "hello");
        sandbox.write("work/e.yaml", experiment(LINK, rest));
        let args = ["run", "work/e.yaml", "--out=out", clock];
        let mut command =
            if user == 0 { sandbox.command(&args) } else { sandbox.command_as(user, &args) };
        expect_code(command.env("PATH", "/usr/bin:/bin").output().unwrap(), 0);
        let run = crate::support::results::runs(&sandbox.path("out")).remove(0);
        assert_eq!(fs::read_to_string(run.join("seen")).unwrap(), "65534 hello\n");
        assert!(!run.join(".scratch").exists());
        if clock == IDEAL {
            assert!(number(&vm::flows(&sandbox, "out")[0], "fct_ms") < 101.0);
        }
        sandbox.write("work/conf/another", "");
        let error = text(&expect_code(command.output().unwrap(), 2).stderr);
        assert!(error.contains("--fresh") && error.contains("conf"), "{error}");
    }
}

#[test]
fn a_failing_setup_shows_its_last_lines_and_does_not_run_fifty_times() {
    let sandbox = Sandbox::new();
    let rest = "repetitions: 50
flows: [{name: db, kind: command, from: a, setup: 'echo no such table; exit 3', run: sleep 1}]";
    sandbox.write("e.yaml", experiment(LINK, rest));
    let error = sandbox.fails(1, &["run", "e.yaml", "--out=out", "--jobs=1", IDEAL]);
    assert!(error.contains("| no such table"), "{error}");
    assert_eq!(crate::support::results::runs(&sandbox.path("out")).len(), 5);
}

#[test]
fn a_certificate_of_today_is_valid_in_the_guest_and_a_folder_keeps_its_date() {
    let sandbox = Sandbox::new();
    vm::host_shell(
        &sandbox,
        "openssl req -x509 -newkey ed25519 -nodes -subj /CN=b -keyout k -out c",
    );
    let flows = "flows: [{name: tls, kind: command, from: a, run: openssl verify -CAfile c c}]";
    valid_runs(&sandbox, &experiment(LINK, flows));
    let error = sandbox.fails(2, &["run", "run.yaml", "--out=out", IDEAL, "--date=2020-01-01"]);
    assert!(error.contains("date"), "{error}");
    let error = sandbox.fails(1, &["run", "run.yaml", "--out=old", IDEAL, "--date=2020-01-01"]);
    assert!(error.contains("certificate is not yet valid"), "{error}");
}

#[test]
fn the_cycle_counter_follows_the_ideal_clock_and_a_program_that_escapes_it_is_named() {
    const PROGRAM: &str = r#"#include <stdio.h>
#include <unistd.h>
#include <x86intrin.h>
int main(int count, char **arguments) {
    unsigned long long drawn, before = __rdtsc();
    sleep(1);
    printf("%llu\n", (__rdtsc() - before) / 1000000);
    if (count > 1 && _rdrand64_step(&drawn))
        printf("%llu\n", drawn);
}"#;
    let sandbox = Sandbox::new();
    sandbox.write("counter.c", PROGRAM);
    vm::host_shell(&sandbox, "cc -mrdrnd -o counter counter.c");
    let run = |line: &str| {
        let _ = fs::remove_dir_all(sandbox.path("out"));
        let flows = format!("flows: [{{name: p, kind: command, from: a, run: {line}}}]");
        valid_runs(&sandbox, &experiment(LINK, &flows)).remove(0)
    };
    let (folder, summary) = run("./counter");
    assert_eq!(fs::read_to_string(folder.join("p.output.txt")).unwrap(), "1000\n");
    assert_eq!(summary["warnings"], serde_json::json!([]));
    assert_eq!(run("./counter draw").1["warning_kinds"][0], "does-not-repeat");
}

#[test]
fn the_web_example_runs_for_an_ordinary_user_and_its_markdown_alone_repeats_the_table() {
    let sandbox = Sandbox::new();
    let cache = vm::share_ideal_cache(sandbox.root());
    let as_user = |folder: &str, args: &[&str]| {
        let mut command = sandbox.command_as(NOBODY, args);
        command.current_dir(sandbox.path(folder)).env("TESTBED_CACHE_DIR", &cache);
        text(&expect_code(command.env("PATH", "/usr/bin:/bin").output().unwrap(), 0).stdout)
    };
    as_user("", &["init"]);
    let first = as_user("", &["run", "examples/web/web.yaml", IDEAL, "--repetitions=1"]);
    assert_eq!(first.matches("Flow ").count(), 1, "{first}");
    assert_eq!(first.matches("- The lowest page_ms at topology=").count(), 2, "{first}");
    assert!(!first.contains("warnings"), "{first}");

    sandbox.write("empty/review.md", as_user("", &["report", "results", "--format=markdown"]));
    fs::set_permissions(sandbox.path("empty"), fs::Permissions::from_mode(0o777)).unwrap();
    assert_eq!(as_user("empty", &["run", "review.md", "--yes"]), first);
}
