//! The public Rust items.

use testbed::{Clock, ErrorKind, RunOptions, Testbed};

use crate::support::results::{runs, summary};
use crate::support::vm::experiment;
use crate::support::{BINARY, Sandbox, repository};

#[test]
fn a_test_builds_a_lab_and_runs_a_command_in_it() {
    let lab = Testbed::at(BINARY).up(repository("topologies/dumbbell.yaml")).unwrap();
    let ping =
        || lab.command("h1", "ping").args(["-c1", "-W2", "h3"]).output().unwrap().status.success();
    assert!(ping());
    lab.set_link("bottleneck", &["state=down"]).unwrap();
    assert!(!ping());
    assert_eq!(lab.set_link("bottleneck", &["rate=40"]).unwrap_err().kind(), ErrorKind::Input);
}

#[test]
fn a_test_runs_an_experiment_and_reads_its_measurements() {
    let (sandbox, testbed) = (Sandbox::new(), Testbed::at(BINARY));
    let path = "{hosts: [a, b], links: [{between: [a, b], delay: 1ms}]}";
    sandbox.write(
        "run.yaml",
        format!("{{topology: {path}, flows: [{{name: main, from: a, to: b, size: 9kB}}]}}"),
    );
    let flows = testbed.run(sandbox.path("run.yaml"), sandbox.path("out")).unwrap();
    assert_eq!((flows[0].text("flow"), flows[0].number("bytes")), (Some("main"), Some(9000.0)));
    assert_eq!(flows[0].number("lost"), None);
    let missing = testbed.run(sandbox.path("none.yaml"), sandbox.path("out")).unwrap_err();
    assert!(missing.kind() == ErrorKind::Input && missing.to_string().contains("none.yaml"));
}

#[test]
fn a_test_chooses_the_clock_and_the_other_options() {
    let (sandbox, testbed) = (Sandbox::new(), Testbed::at(BINARY));
    let rest = "flows: [{name: main, from: a, to: b, size: 300kB}]\n\
                variants: {usual: {initial_window: 10}, timid: {initial_window: 1}}";
    sandbox.write("run.yaml", experiment("rate: 20mbit, delay: 20ms", rest));
    let ideal = RunOptions::default().clock(Clock::Ideal).option("repetitions", "3");
    let run = |options: RunOptions| {
        testbed.run_with(sandbox.path("run.yaml"), sandbox.path("out"), &options.flag("fresh"))
    };

    let flows = run(ideal.clone().flag("pcap")).unwrap();
    assert_eq!(flows.len(), 6);
    for folder in runs(&sandbox.path("out")) {
        assert_eq!(summary(&folder)["environment"]["clock"], "ideal");
        assert!(folder.join("wire.pcap").exists());
    }
    assert_eq!(run(ideal.clone().option("shard", "1/3")).unwrap().len(), 2);

    let gate = run(ideal.clone().option("fail-on", "worse")).unwrap_err();
    assert!(gate.kind() == ErrorKind::Failed && gate.to_string().contains("timid"), "{gate}");
    let mistyped = run(ideal.flag("pacp")).unwrap_err();
    assert!(mistyped.kind() == ErrorKind::Input && mistyped.to_string().contains("--pacp"));
    let contrary = run(RunOptions::default().clock(Clock::Real).option("patch", "a.patch"));
    assert_eq!(contrary.unwrap_err().kind(), ErrorKind::Input);
}
