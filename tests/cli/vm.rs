//! Suites and commands in a guest: repeatability, failures, and where kernels come from.

mod failures;
mod kernels;

use std::fs;
use std::os::unix::fs::{PermissionsExt, chown};
use std::os::unix::process::CommandExt;
use std::process::Command;

use serde_json::Value;

use crate::support::process::{NOBODY, copy_binary};
use crate::support::vm::{
    NEW_KERNEL, OLD_KERNEL, experiment, flows, lacks_debians_kernels, run_files,
};
use crate::support::{Sandbox, expect_code, text};

const EBPF: bool = cfg!(feature = "ebpf");

#[test]
#[cfg_attr(not(feature = "ebpf"), ignore = "one variant needs eBPF")]
fn runs_repeat_exactly_for_another_user_with_other_paths_and_load() {
    if lacks_debians_kernels() {
        return;
    }
    let sandbox = Sandbox::new();
    let options = ["--vm", "--repetitions", "1"];
    let rest = "flows: [{from: a, to: b, size: 1MB}]\n\
                variants: {linux: {}, hystart++: {slow_start: hystart++}, user: {stack: userspace}}";
    let file = experiment("rate: 40mbit, delay: 10ms, loss: 0.1%", rest);
    sandbox.write("e.yaml", &file);
    let own = ["run", "e.yaml", "--kernel", NEW_KERNEL, "--jobs", "1", "--out", "first"];
    sandbox.ok(&[&own[..], &options].concat());

    // An ordinary user with an empty home, and so many guests at once that they fight for cores.
    let home = sandbox.path("home");
    sandbox.write("home/other/name.yaml", &file);
    copy_binary(&home.join("renamed"));
    let mut other = Command::new(home.join("renamed"));
    other.args(["run", "other/name.yaml", "--jobs", "8", "--out", "second"]);
    other.args(options).current_dir(&home).env_clear().env("HOME", &home);
    other.env("PATH", std::env::var_os("PATH").unwrap());
    other.env("TESTBED_CACHE_DIR", kernels::copy_of_cache(&home, NEW_KERNEL));
    if nix::unistd::geteuid().is_root() {
        fs::set_permissions(sandbox.root(), fs::Permissions::from_mode(0o755)).unwrap();
        chown(&home, Some(NOBODY), Some(NOBODY)).unwrap();
        other.uid(NOBODY).gid(NOBODY);
    }
    let output = expect_code(other.output().unwrap(), 0);
    assert!(text(&output.stderr).contains("using the kernel debian:6.12"));
    assert!(text(&output.stdout).contains("hystart++"));

    let (first, second) = (run_files(&sandbox.path("first")), run_files(&home.join("second")));
    assert!(first.keys().eq(second.keys()));
    for (name, content) in &first {
        assert!(*content == second[name], "{} differs", name.display());
    }
    let summaries = first.iter().filter(|(name, _)| name.ends_with("summary.json"));
    let summaries: Vec<Value> =
        summaries.map(|(_, it)| serde_json::from_slice(it).unwrap()).collect();
    assert!(summaries.len() >= 3);
    for summary in summaries {
        assert_eq!(summary["valid"], true, "{summary}");
        assert_eq!(summary["environment"]["vm"], true);
        assert_eq!(summary["environment"]["engines"]["wire"], "kernel");
        assert_eq!(summary["flows"][0]["bytes"], 1_000_000);
    }
}

#[test]
fn kernels_are_a_dimension_and_each_runs_ebpf_modules_and_programs() {
    if lacks_debians_kernels() {
        return;
    }
    let sandbox = Sandbox::new();
    let ours = if EBPF { "slow_start: hystart++" } else { "cc: reno" };
    let rest = format!(
        "duration: 5s\nrepetitions: 1\nflows:\n\
         - {{name: ours, from: a, to: b, size: 200kB, {ours}}}\n\
         - {{name: module, from: a, to: b, size: 200kB, cc: vegas}}\n\
         - {{name: tool, kind: command, from: a, run: 'uname -r | tr - _'}}"
    );
    sandbox.write("e.yaml", experiment("rate: 10mbit, delay: 10ms, aqm: fq_codel", &rest));
    let kernels = ["--kernel", OLD_KERNEL, "--kernel", NEW_KERNEL];
    sandbox.ok(&[&["run", "e.yaml", "--vm", "--out", "out"], &kernels[..]].concat());

    let flows = flows(&sandbox, "out");
    assert!(flows.iter().all(|flow| flow["valid"] == true), "{flows:?}");
    for kernel in [OLD_KERNEL, NEW_KERNEL] {
        let done = |flow: &&Value| flow["kernel"] == kernel && flow["bytes"] == 200_000;
        assert_eq!(flows.iter().filter(done).count(), 2, "{flows:?}");
    }
    let files = run_files(&sandbox.path("out"));
    for release in ["6.1.", "6.12."] {
        assert!(
            files
                .values()
                .map(|it| text(it))
                .any(|it| it.starts_with(release) && it.ends_with("_cloud_amd64\n"))
        );
    }
}

#[test]
fn a_rate_that_the_guest_cannot_carry_makes_the_run_invalid() {
    let sandbox = Sandbox::new();
    let rest = "duration: 300ms\nrepetitions: 1\nflows: [{name: main, from: a, to: b}]";
    sandbox.write("e.yaml", experiment("rate: 5gbit, delay: 1ms", rest));
    sandbox.command(&["run", "e.yaml", "--vm", "--out", "out"]).output().unwrap();
    let flow = &flows(&sandbox, "out")[0];
    assert_eq!(flow["valid"], false, "{flow}");
    assert!(flow["warnings"].to_string().contains("guest's CPU was the bottleneck"), "{flow}");
}

#[test]
fn a_command_runs_as_root_with_no_network_and_its_output_and_code_come_back() {
    let sandbox = Sandbox::new();
    sandbox.write("data/deep/note", "carried\n");
    let script = "id -u; ls /sys/class/net; cat data/*/note; testbed --version >&2\n\
                  ip link add br0 type bridge && mkdir /out/a && seq 100000 >/out/a/b\n\
                  sleep 1000 & exit 7";
    let mut command = sandbox.command(&["vm", "--with=data", "--out=o", "--", "sh", "-c", script]);
    let output = expect_code(command.output().unwrap(), 7);
    assert_eq!(text(&output.stdout), "0\nlo\ncarried\n");
    assert!(text(&output.stderr).ends_with(&sandbox.ok(&["--version"])));
    let numbers: String = (1..=100_000).map(|n| format!("{n}\n")).collect();
    assert!(fs::read_to_string(sandbox.path("o/a/b")).unwrap() == numbers);
}

#[test]
fn a_program_and_a_name_mean_in_a_guest_what_they_do_in_a_lab_on_the_host() {
    if lacks_debians_kernels() {
        return;
    }
    let sandbox = Sandbox::new();
    sandbox.write("wrappers/uname", "#!/bin/sh\necho wrapper\n");
    fs::set_permissions(sandbox.path("wrappers/uname"), fs::Permissions::from_mode(0o755)).unwrap();
    sandbox.write("t.yaml", "hosts: [a, b]\nlinks: [{between: [a, b]}]");
    let script = "uname; /usr/bin/uname; testbed up t.yaml >&2; testbed exec a -- ping -nc1 b";
    let mut command = sandbox.command(&["vm", "--kernel", NEW_KERNEL, "sh", "-c", script]);
    command.env("PATH", format!("{}:/usr/bin:/bin", sandbox.path("wrappers").display()));
    let output = text(&expect_code(command.output().unwrap(), 0).stdout);
    assert!(output.starts_with("wrapper\nLinux\nPING b (198.18."), "{output}");
}
