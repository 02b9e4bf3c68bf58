//! The public Rust items.

use testbed::{ErrorKind, Testbed};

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
