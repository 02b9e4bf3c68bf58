//! Guests on the ideal clock that fail, and what that clock cannot do.

use std::fs;
use std::io::{BufRead, BufReader};
use std::process::Stdio;

use crate::support::process::eventually;
use crate::support::results::runs;
use crate::support::vm::{IDEAL, experiment, fails_with, take_log, valid_runs};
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

#[test]
fn a_failed_command_shows_its_last_lines_and_runs_that_all_fail_alike_stop_early() {
    let sandbox = Sandbox::new();
    let rest = "repetitions: 7\n\
                flows: [{name: app, kind: command, from: a, run: 'seq 100; echo no config; exit 3'}]";
    sandbox.write("e.yaml", experiment("delay: 1ms", rest));
    let run = ["run", "e.yaml", IDEAL, "--out=out", "--jobs=1"];
    let error = sandbox.fails(1, &run);
    let (_, path) = error.split_once("the output of `app` is ").expect(&error);
    assert!(sandbox.path(path.split(',').next().unwrap()).is_file(), "{error}");
    assert_eq!(error.matches("  | 100\n  | no config\n").count(), 1, "{error}");
    assert!(error.contains("(exit status: 3) in every run"), "{error}");
    assert_eq!(runs(&sandbox.path("out")).len(), 5);
    sandbox.ok(&[&run[..], &["--allow-invalid"]].concat());
    assert_eq!(runs(&sandbox.path("out")).len(), 7);
}

#[test]
fn a_command_that_writes_without_end_is_stopped_and_nothing_is_stored() {
    let (sandbox, limit) = (Sandbox::new(), ("TESTBED_OUTPUT_LIMIT", "1MB"));
    let endless = "while head -c 50000 /dev/zero; do sleep 0.01; done";
    let rest =
        format!("duration: 600s\nflows: [{{name: app, kind: command, from: a, run: '{endless}'}}]");
    sandbox.write("e.yaml", experiment("delay: 1ms", &rest));
    for option in [IDEAL, "--engine=auto"] {
        let error = fails_with(&sandbox, limit, 1, &["run", "e.yaml", option, "--out=out"]);
        assert!(error.contains("over 1 MB") && error.contains("app.output.txt"), "{error}");
        assert!(runs(&sandbox.path("out")).is_empty());
    }
    let error = sandbox.fails(1, &["vm", IDEAL, "--out=o", "truncate", "-s", "2G", "/out/big"]);
    assert!(error.contains("over 1 GB") && error.contains("TESTBED_OUTPUT_LIMIT"), "{error}");
}

#[test]
fn a_long_output_is_shortened_with_a_warning() {
    let rest =
        "flows: [{name: app, kind: command, from: a, run: 'head -c 12000000 /dev/zero; echo end'}]";
    let sandbox = Sandbox::new();
    let (folder, run) = &valid_runs(&sandbox, &experiment("delay: 1ms", rest))[0];
    assert!(run["warnings"].to_string().contains("2000004 bytes were cut"), "{run}");
    let output = fs::read(folder.join("app.output.txt")).unwrap();
    assert!(output.len() < 10_000_100 && output.ends_with(b"\0end\n"));
}
