//! Objects of the user's own, and what a load leaves behind.

use std::process::Command;

use super::*;
use crate::support::vm;

/// Builds an example as the guide says.
fn build(sandbox: &Sandbox, name: &str) {
    sandbox.ok(&["algorithms", "--headers", "include"]);
    let mut clang = Command::new(std::env::var("CLANG").unwrap_or_else(|_| "clang".into()));
    clang.args(["-target", "bpf", "-O2", "-g", "-Wall", "-Werror", "-I", "include", "-c"]);
    clang.args([&repository(&format!("examples/{name}.bpf.c")), "-o", &format!("{name}.bpf.o")]);
    crate::support::expect_code(clang.current_dir(sandbox.root()).output().unwrap(), 0);
}

#[test]
fn the_examples_build_and_run() {
    if vm::lacks_debians_kernels() {
        return;
    }
    let sandbox = Sandbox::new();
    build(&sandbox, "half_again");
    build(&sandbox, "fixed_window");
    let variants = "variants:
  half: {cc: {bpf: half_again.bpf.o}}
  fixed: {cc: {bpf: fixed_window.bpf.o}}";
    let records = run_in_vm(&sandbox, vm::NEW_KERNEL, &(on_dumbbell("1.5s") + variants));

    let half = find(&records, "half");
    assert_eq!((&half["exit_reason"], &half["retransmits"]), (&json!("delay"), &json!(0)));
    assert!((100.0..332.0).contains(&number(&half["exit_cwnd"])), "{half}");
    // After the handshake: 10 segments, then 20 in each of 13 more round trips.
    assert_eq!(find(&records, "fixed")["bytes"], (10 + 13 * 20) * 1448);
}

#[test]
fn a_kernel_without_links_is_swept_of_dead_registrations_only_and_bad_objects_are_explained() {
    if vm::lacks_debians_kernels() {
        return;
    }
    let sandbox = Sandbox::new();
    let experiment = |duration, variant| {
        format!(
            "name: e\nduration: {duration}\nrepetitions: 1\nvariants: {{v: {variant}}}\n\
             topology: {{hosts: [a, b], links: [{{between: [a, b], rate: 1mbit, delay: 9ms}}]}}\n\
             flows: [{{name: main, from: a, to: b}}]"
        )
    };
    sandbox.write("long.yaml", experiment("100s", "{slow_start: hoe}"));
    sandbox.write("short.yaml", experiment("100ms", "{slow_start: hoe}"));
    sandbox.write("bad.yaml", experiment("100ms", "{cc: {bpf: bad.o}}"));
    // The kernel lets only a GPL-compatible program be a congestion control.
    build(&sandbox, "fixed_window");
    let mut object = std::fs::read(sandbox.path("fixed_window.bpf.o")).unwrap();
    let licence = object.windows(13).position(|text| text == b"Dual MIT/GPL\0").unwrap();
    object[licence] = b'N';
    sandbox.write("bad.o", object);

    let script =
        "count() { grep -o testbed /proc/sys/net/ipv4/tcp_available_congestion_control | wc -l; }
        kill_tree() {
            kill -STOP $1
            for child in $(cat /proc/$1/task/*/children); do kill_tree $child; done
            kill -9 $1
        }
        testbed run long.yaml --out long >/dev/null 2>&1 & long=$!
        for try in $(seq 100); do [ $(count) = 0 ] || break; sleep 0.1; done
        testbed run short.yaml --out one >/dev/null 2>&1; count
        kill_tree $long; sleep 1; count
        testbed run short.yaml --out two >/dev/null 2>&1; count
        testbed run bad.yaml --out bad 2>&1 || echo exit $?";
    let output = vm::shell(&sandbox, vm::OLD_KERNEL, script);
    assert!(output.starts_with("1\n1\n0\n"), "{output}");
    assert!(output.contains("bad.o") && output.contains("GPL"), "{output}");
    assert!(output.ends_with("exit 2\n"), "{output}");
}
