//! The ideal clock under a container's rules and limits.

use std::process::{Command, Output};

use crate::support::results::{runs, summary};
use crate::support::vm::{IDEAL, cache, experiment, run_files};
use crate::support::{BINARY, Sandbox, expect_code, repository, text};

/// Runs testbed as the last argument of `wrapper`.
fn wrapped(sandbox: &Sandbox, wrapper: &[&str], args: &[&str]) -> Output {
    let mut command = Command::new(wrapper[0]);
    command.args(&wrapper[1..]).arg(BINARY).args(args).current_dir(sandbox.root());
    command.env("TESTBED_CACHE_DIR", cache()).output().unwrap()
}

#[test]
fn the_default_seccomp_rules_change_no_result_and_doctor_says_what_they_forbid() {
    let sandbox = Sandbox::new();
    let rest = "repetitions: 3\nduration: 2s\nflows:\n\
                - {name: main, from: a, to: b, slow_start: hystart++, size: 1MB}\n\
                - {name: tool, kind: command, from: b, run: ping -c3 -i0.2 a}";
    sandbox.write("e.yaml", experiment("rate: 20mbit, delay: 10ms, loss: 0.5%", rest));
    let run = ["run", "e.yaml", IDEAL, "--date=2027-01-01"];
    sandbox.ok(&[&run[..], &["--out=free"]].concat());

    let script = repository("tests/fixtures/contained.py");
    let contained = |args: &[&str]| wrapped(&sandbox, &["/usr/bin/python3", &script], args);
    expect_code(contained(&[&run[..], &["--out=contained"]].concat()), 0);
    assert!(run_files(&sandbox.path("free")) == run_files(&sandbox.path("contained")));
    let mode = |out: &str| summary(&runs(&sandbox.path(out))[0])["environment"]["mode"].take();
    assert_eq!(mode("contained"), mode("free"));

    let doctor = text(&expect_code(contained(&["doctor"]), 3).stdout);
    assert!(doctor.contains("no  labs") && doctor.contains("or use `--clock ideal`"), "{doctor}");
    assert!(doctor.contains("ok  ideal clock    a guest has booted"), "{doctor}");
}

#[test]
fn runs_side_by_side_fit_into_the_share_of_processors_and_memory() {
    let sandbox = Sandbox::new();
    let rest = "repetitions: 8\nflows: [{from: a, to: b, size: 10kB}]";
    sandbox.write("e.yaml", experiment("rate: 20mbit, delay: 10ms", rest));
    let progress = |wrapper: &[&str], options: &[&str]| {
        let args = [&["run", "e.yaml", IDEAL, "--fresh"], options].concat();
        text(&expect_code(wrapped(&sandbox, wrapper, &args), 0).stderr)
    };
    // These files stand in for a control group's, in a mount namespace of the test's own.
    let limit = |mib: u64| {
        format!(
            "mount -t tmpfs none /sys/fs/cgroup && cd /sys/fs/cgroup && mkdir memory && \
             echo {} | tee memory.max > memory/memory.limit_in_bytes && cd \"$OLDPWD\" && exec \"$@\"",
            mib << 20
        )
    };
    let limited = |mib, options: &[&str]| {
        progress(&["unshare", "--map-root-user", "--mount", "sh", "-c", &limit(mib), "sh"], options)
    };
    let processors = std::thread::available_parallelism().unwrap().get();
    // Each of these guests may use 320 MiB.
    assert!(limited(700, &[]).contains(&format!(" {} at a time", processors.min(2))));
    assert!(limited(600, &[]).contains(" 1 at a time"));
    assert!(limited(600, &["--jobs=3"]).contains(" 3 at a time"));

    let one_processor = nix::sched::sched_getcpu().unwrap().to_string();
    assert!(progress(&["taskset", "--cpu-list", &one_processor], &[]).contains(" 1 at a time"));
}
