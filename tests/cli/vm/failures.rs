//! Guests that fail, and machines that lack something.

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::process::Stdio;
use std::time::{Duration, Instant};

use crate::support::vm::{
    OLD_KERNEL, experiment, fails_with, flows, lacks_debians_kernels, take_log,
};
use crate::support::{Sandbox, text};

#[test]
fn a_panic_is_reported_with_its_log_and_the_finished_run_is_kept() {
    let sandbox = Sandbox::new();
    let rest = "duration: 5s\nrepetitions: 1\nsweep: {main.size: [1kB, 9MB]}\nflows:\n\
                - {name: main, from: a, to: b, size: 1kB}\n\
                - {name: crash, kind: command, from: b, start: 300ms, background: true,\n   \
                   run: 'echo c >/proc/sysrq-trigger'}";
    sandbox.write("e.yaml", experiment("rate: 1mbit, delay: 10ms", rest));
    let error = sandbox.fails(1, &["run", "e.yaml", "--vm", "--out", "out"]);
    assert!(error.contains("kernel panicked: sysrq triggered crash"), "{error}");
    assert!(take_log(&error).contains("Call Trace"));
    let kept = flows(&sandbox, "out");
    assert!(!kept.is_empty() && kept.iter().all(|flow| flow["point"]["main.size"] == "1kB"));
}

#[test]
fn running_out_of_memory_is_named_with_its_remedy() {
    let glutton = ["vm", "dd", "if=/dev/zero", "of=/dev/null", "bs=150M", "count=1", "conv=swab"];
    let error = fails_with(&Sandbox::new(), ("TESTBED_VM_MEMORY", "256"), 1, &glutton);
    assert!(error.contains("ran out of its 256 MiB") && error.contains("TESTBED_VM_MEMORY"));
    assert!(take_log(&error).contains("Out of memory"));
}

#[test]
fn a_guest_that_no_longer_schedules_is_found_hung() {
    if lacks_debians_kernels() {
        return;
    }
    let spin = "echo -1 >/proc/sys/kernel/sched_rt_runtime_us\n\
                echo spinning >&2; sleep 1; chrt -f 99 yes >/dev/null";
    let args = ["vm", "--kernel", OLD_KERNEL, "sh", "-c", spin];
    let error = fails_with(&Sandbox::new(), ("TESTBED_VM_PATIENCE", "3"), 1, &args);
    assert!(error.contains("spinning\nerror: the guest hung"), "{error}");
    take_log(&error);
}

#[test]
fn a_command_that_never_ends_times_out_on_the_guests_clock() {
    let error = Sandbox::new().fails(1, &["vm", "--timeout", "100s", "sleep", "101"]);
    assert!(error.contains("not done after 100s"), "{error}");
}

#[test]
fn qemu_does_not_outlive_a_killed_testbed() {
    fn wait_for<T>(what: &str, mut look: impl FnMut() -> Option<T>) -> T {
        let started = Instant::now();
        loop {
            if let Some(found) = look() {
                return found;
            }
            assert!(started.elapsed() < Duration::from_secs(300), "{what}");
            std::thread::sleep(Duration::from_millis(10));
        }
    }

    let sandbox = Sandbox::new();
    let mut command = sandbox.command(&["vm", "sh", "-c", "yes >/dev/null"]);
    let mut testbed = command.env("TMPDIR", sandbox.root()).stderr(Stdio::null()).spawn().unwrap();
    // A process that has ended has no command line.
    let is_guest = |pid: &str| {
        fs::read(format!("/proc/{pid}/cmdline")).is_ok_and(|line| text(&line).contains("-icount"))
    };
    let qemu = wait_for("QEMU did not start", || {
        let children = fs::read_dir("/proc").ok()?.flatten().filter(|process| {
            let status = fs::read_to_string(process.path().join("status")).unwrap_or_default();
            status.contains(&format!("PPid:\t{}\n", testbed.id()))
        });
        children.map(|it| it.file_name().into_string().unwrap()).find(|pid| is_guest(pid))
    });
    testbed.kill().unwrap();
    testbed.wait().unwrap();
    wait_for("QEMU lives on", || (!is_guest(&qemu)).then_some(()));
    assert_eq!(fs::read_dir(sandbox.root()).unwrap().count(), 0);
}

#[test]
fn what_the_guest_lacks_is_an_error_before_any_run() {
    let sandbox = Sandbox::new();
    for (flow, code, named) in [
        ("to: b, cc: nosuch", 3, "vegas"),
        ("kind: command, run: [no-such-tool]", 3, "no-such-tool"),
    ] {
        let rest = format!("duration: 1s\nflows: [{{name: main, from: a, {flow}}}]");
        sandbox.write("e.yaml", experiment("rate: 1mbit, delay: 10ms", &rest));
        let error = sandbox.fails(code, &["run", "e.yaml", "--vm", "--out", "out"]);
        assert!(error.contains(named) && !sandbox.path("out").exists(), "{error}");
    }
}

#[test]
fn a_missing_qemu_or_a_kvm_that_hangs_is_the_machines_lack() {
    let sandbox = Sandbox::new();
    let path = ("PATH", sandbox.root().to_str().unwrap());
    assert!(fails_with(&sandbox, path, 3, &["vm", "true"]).contains("install qemu-system-x86"));

    sandbox.write("qemu-system-x86_64", "#!/bin/sh\n[ $1 = --version ] || exec /bin/sleep 600\n");
    let executable = fs::Permissions::from_mode(0o755);
    fs::set_permissions(sandbox.path("qemu-system-x86_64"), executable).unwrap();
    let error = fails_with(&sandbox, path, 3, &["vm", "--clock", "real", "true"]);
    assert!(error.contains("KVM does not work") && error.contains("--clock virtual"), "{error}");
}
