//! Guests on the ideal clock that fail, and what that clock cannot do.

use std::fs;
use std::io::{BufRead, BufReader};
use std::process::Stdio;

use crate::support::process::eventually;
use crate::support::vm::{IDEAL, experiment, fails_with, take_log};
use crate::support::{Sandbox, text};

#[test]
fn a_program_that_spins_is_named_and_one_that_polls_the_clock_ends() {
    let (sandbox, patience) = (Sandbox::new(), ("TESTBED_VM_PATIENCE", "2"));
    let error =
        fails_with(&sandbox, patience, 1, &["vm", IDEAL, "sh", "-c", "while :; do :; done"]);
    assert!(error.contains("`sh` has computed for 2s") && error.contains("--vm"), "{error}");

    let polls = "import time\nend = time.monotonic() + 0.1\nwhile time.monotonic() < end: pass";
    sandbox.ok(&["vm", IDEAL, "/usr/bin/python3", "-c", polls]);
}

#[test]
fn running_out_of_memory_is_named_with_its_remedy() {
    let glutton = ["vm", IDEAL, "sh", "-c", "tail /dev/zero"];
    let error = fails_with(&Sandbox::new(), ("TESTBED_VM_MEMORY", "256"), 1, &glutton);
    assert!(error.contains("ran out of its 256 MiB") && error.contains("TESTBED_VM_MEMORY"));
    assert!(take_log(&error).contains("Out of memory"));
}

#[test]
fn no_process_outlives_a_killed_testbed() {
    let sandbox = Sandbox::new();
    let script = "sleep 1000 & echo started; sleep 1; while :; do :; done";
    let mut command = sandbox.command(&["vm", IDEAL, "sh", "-c", script]);
    let mut testbed = command.stdout(Stdio::piped()).spawn().unwrap();
    let mut output = BufReader::new(testbed.stdout.take().unwrap()).lines();
    assert_eq!(output.next().unwrap().unwrap(), "started");
    let children = |id: &str| {
        let tasks = fs::read_dir(format!("/proc/{id}/task")).unwrap().flatten();
        let lists = tasks.map(|task| fs::read_to_string(task.path().join("children")).unwrap());
        lists.collect::<String>().split_whitespace().map(str::to_owned).collect::<Vec<_>>()
    };
    let mut family = children(&testbed.id().to_string());
    family.extend(children(&family[0]));
    assert!(family.len() >= 3, "the kernel, init and the shell: {family:?}");

    testbed.kill().and_then(|()| testbed.wait()).unwrap();
    let lives = |id: &String| {
        fs::read(format!("/proc/{id}/stat")).is_ok_and(|stat| !text(&stat).contains(") Z "))
    };
    eventually("the guest's processes ended", || !family.iter().any(lives));
}

#[test]
fn what_the_clock_cannot_do_is_an_error_before_any_run() {
    let sandbox = Sandbox::new();
    sandbox.write("mine.o", "\x7fELF");
    for (link, flow, code, named) in [
        ("delay: 1ms", "to: b, cc: nosuch", 3, "vegas"),
        ("delay: 1ms", "kind: command, run: [no-such-tool]", 3, "no-such-tool"),
        ("delay: 1ms", "to: b, cc: {bpf: mine.o}", 2, "use --vm"),
        ("mtu: 1500", "to: b", 2, "neither a rate nor a delay"),
        (
            "rate: 1mbit",
            "to: b}]\nsweep: {wire.rate: [1mbit, none]}\nx-rest: [{",
            2,
            "neither a rate",
        ),
    ] {
        let rest = format!("duration: 1s\nflows: [{{name: main, from: a, {flow}}}]");
        sandbox.write("e.yaml", experiment(link, &rest));
        let error = sandbox.fails(code, &["run", "e.yaml", IDEAL, "--out", "out"]);
        assert!(error.contains(named) && !sandbox.path("out").exists(), "{error}");
    }
}

#[test]
fn a_program_that_nothing_limits_makes_its_run_invalid() {
    let sandbox = Sandbox::new();
    let rest = "duration: 1s\nflows:\n\
                - {kind: command, from: b, run: iperf3 -s, background: true}\n\
                - {kind: command, from: a, wait_for: 'b:5201', run: iperf3 -c b -n 1M}";
    sandbox.write("e.yaml", experiment("mtu: 1500", rest));
    sandbox.fails(1, &["run", "e.yaml", IDEAL, "--out=out"]);
    assert!(sandbox.ok(&["export", "out", "--format=json"]).contains("neither a rate"));
}
