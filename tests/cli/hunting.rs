//! `testbed hunt`, on Reno with planted faults.

use std::fs;
use std::process::Stdio;

use serde_json::{Value, json};

use crate::support::process::eventually;
use crate::support::results::number;
use crate::support::vm::{IDEAL, flows};
use crate::support::{Sandbox, assert_near, repository};

fn with_module() -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.write("tcp_planted.c", fs::read(repository("tests/fixtures/tcp_planted.c")).unwrap());
    sandbox
}

/// The numbers are those of `enum fault` in the module.
fn planted(fault: u32) -> String {
    format!(
        "planted={{cc: planted, modules: [tcp_planted.c], module_params: {{tcp_planted.fault: {fault}}}}}"
    )
}

fn hunt(sandbox: &Sandbox, fault: u32, options: &[&str]) -> Value {
    sandbox.json(
        &[&["hunt", "reno", &planted(fault), "--json", "--size=200kB..1MB"], options].concat(),
    )
}

#[test]
fn a_planted_fault_is_found_shrunk_and_repeated_from_its_file() {
    let sandbox = with_module();
    let result = hunt(&sandbox, 1, &["--runs=400", "--out=out", "--events=outage,rate,pause"]);
    assert!(number(&result, "runs") <= 400.0);
    let finding = &result["findings"][0];
    assert_eq!(finding["events"], json!(["outage"]), "{result}");
    for file in ["baseline.pcap", "sender.pcap", "figures/main-sequence-planted.svg"] {
        assert!(sandbox.path(&format!("out/worst/{file}")).exists(), "{file}");
    }

    fs::remove_file(sandbox.path("tcp_planted.c")).unwrap();
    sandbox.ok(&["run", "out/worst.yaml", IDEAL, "--out=again"]);
    let again = flows(&sandbox, "again");
    let goodputs = |all: &[Value]| Vec::from_iter(all.iter().map(|it| number(it, "goodput_mbps")));
    assert_eq!(goodputs(&flows(&sandbox, "out/worst")), goodputs(&again));
    for (variant, side) in [("reno", "baseline"), ("planted", "sender")] {
        let runs = again.iter().filter(|flow| flow["variant"] == variant);
        let mean = runs.map(|flow| number(flow, "goodput_mbps")).sum::<f64>() / 9.0;
        assert_near(mean, number(finding, side), 1e-6);
    }
    assert!(number(finding, "baseline") > 1.25 * number(finding, "sender"));
}

#[test]
fn two_equal_senders_give_no_finding() {
    assert_eq!(hunt(&with_module(), 0, &["--runs=300"])["findings"], json!([]));
}

#[test]
fn a_warning_and_a_panic_of_the_kernel_are_findings() {
    for (fault, symptom, words) in
        [(6, "warning", "warned: tcp_planted.c:"), (7, "failure", "panicked: planted")]
    {
        let result = hunt(
            &with_module(),
            fault,
            &["--runs=210", "--events=pause,rate", "--rate=10mbit", "--rtt=20ms"],
        );
        let finding = &result["findings"][0];
        assert_eq!(
            (&finding["symptom"], &finding["events"]),
            (&json!(symptom), &json!(["pause"])),
            "{result}"
        );
        assert!(finding["sentence"].as_str().unwrap().contains(words), "{result}");
    }
}

#[test]
fn a_killed_hunt_resumes_and_ends_as_it_would_have_with_any_jobs() {
    let sandbox = with_module();
    let options = ["--runs=250", "--events=pause,loss", "--out=out"];
    let calm = hunt(&sandbox, 4, &[&options[..], &["--jobs=3"]].concat());
    assert_ne!(calm["findings"], json!([]));
    fs::remove_dir_all(sandbox.path("out")).unwrap();

    let sender = planted(4);
    let mut command =
        sandbox.command(&[&["hunt", "reno", &sender, "--size=200kB..1MB"], &options[..]].concat());
    let mut testbed = command.stdout(Stdio::null()).stderr(Stdio::null()).spawn().unwrap();
    let journal = || fs::read_to_string(sandbox.path("out/trials.jsonl")).unwrap_or_default();
    eventually("some runs were done", || journal().lines().count() > 10);
    testbed.kill().and_then(|()| testbed.wait()).unwrap();
    let kept = journal();
    sandbox.write("out/trials.jsonl", format!("{kept}[\"cut sho"));

    assert_eq!(hunt(&sandbox, 4, &[&options[..], &["--jobs=1"]].concat()), calm);
    assert!(journal().starts_with(&kept));
    assert_eq!(journal().lines().count() as f64, number(&calm, "runs"));
}

#[test]
fn a_hunt_that_cannot_work_is_refused() {
    let sandbox = Sandbox::new();
    sandbox.write("mine/notes.txt", "");
    for (options, phrase) in [
        (&["cubic"][..], "nothing to set one sender against"),
        (&["cubic", "bbrr"], "did you mean `bbr`"),
        (&["cubic", "bbr", "--runs=20"], "too few"),
        (&["cubic", "bbr", "--metric=exit_cwnd"], "no metric in which"),
        (&["cubic", "bbr", "--events=outgae"], "did you mean `outage`"),
        (&["cubic", "bbr", "--events=outage=2s..1s"], "must rise"),
        (&["cubic", "bbr", "--queue=100p"], "0.5bdp"),
        (&["cubic", "{stack: quic}", "--events=no-sack"], "cannot be used"),
        (&["cubic", "bbr", "--out=mine"], "something other than a search"),
    ] {
        let error = sandbox.fails(2, &[&["hunt"], options].concat());
        assert!(error.contains(phrase), "{error}");
    }
}

#[test]
fn an_event_that_only_the_guest_refuses_is_left_out_too() {
    let sandbox = Sandbox::new();
    let hunt = ["hunt", "standard", "rapid-start", "--runs=210", "--size=50kB"];
    let output = sandbox.command(&hunt).output().unwrap();
    let said = String::from_utf8_lossy(&output.stderr);
    assert!(output.status.success() && said.contains("the event `pause` is left out"), "{said}");
    let error = sandbox.fails(2, &[&hunt[..], &["--events=pause"]].concat());
    assert!(error.contains("the event `pause` cannot be used"), "{error}");
}
