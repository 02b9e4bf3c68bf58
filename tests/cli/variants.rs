//! Variants that change more than TCP keys: sysctls, modules, the environment and the user's C.

use std::fs;

use serde_json::Value;

use crate::support::results::{number, runs, series, summary};
use crate::support::vm::{self, IDEAL, NEW_KERNEL, experiment, flows, lacks_debians_kernels};
use crate::support::{Sandbox, assert_near, repository};

const LINK: &str = "rate: 20mbit, delay: 15ms, queue: 4bdp";
const TRANSFER: &str = "duration: 3s\nflows: [{name: main, from: a, to: b, size: 1MB}]";

fn with_examples() -> Sandbox {
    let sandbox = Sandbox::new();
    for name in ["queue_limit.c", "tcp_capped.c"] {
        sandbox.write(name, fs::read(repository(&format!("examples/{name}"))).unwrap());
    }
    sandbox
}

/// Runs the transfer with `rest` in a guest, and returns its valid records.
fn run(sandbox: &Sandbox, kernel: &str, rest: &str) -> Vec<Value> {
    sandbox.write("e.yaml", experiment(LINK, &format!("{TRANSFER}\n{rest}")));
    sandbox.ok(&[&["run", "e.yaml", "--out=out", "--fresh"], &vm::options(kernel)[..]].concat());
    let flows = flows(sandbox, "out");
    assert!(flows.iter().all(|flow| flow["valid"] == true), "{flows:?}");
    flows
}

fn peak_windows(sandbox: &Sandbox) -> Vec<f64> {
    let peak = |run: std::path::PathBuf| {
        series(&run.join("main.sender.csv"), "cwnd").iter().map(|it| it.1).fold(0.0, f64::max)
    };
    runs(&sandbox.path("out")).into_iter().map(peak).collect()
}

#[test]
fn cubic_without_its_hystart_is_standard_slow_start_in_one_table() {
    let sandbox = Sandbox::new();
    let variants = "variants:\n  stock: {}\n  off: {module_params: {tcp_cubic.hystart: 0}}\n  \
                    standard: {slow_start: standard}";
    let [stock, off, standard] = &run(&sandbox, IDEAL, variants)[..] else { panic!() };
    assert!(stock["exit_reason"] != "loss" && off["exit_reason"] == "loss", "{stock} {off}");
    assert_eq!(off["retransmits"], standard["retransmits"]);
    assert_near(number(off, "fct_ms"), number(standard, "fct_ms"), 0.01);
    assert_near(number(off, "exit_cwnd"), number(standard, "exit_cwnd"), 1.0);
    assert!(!sandbox.ok(&["report", "out"]).contains("Unlike runs"));
}

#[test]
fn cubics_constants_that_are_fixed_at_its_start_can_be_changed() {
    let sandbox = Sandbox::new();
    let rest = "duration: 1s\nflows: [{name: show, kind: command, from: a, run: cat /proc/cmdline}]\n\
                variants: {mine: {module_params: {tcp_cubic.beta: 512, tcp_cubic.bic_scale: 20}}}";
    sandbox.write("e.yaml", experiment(LINK, rest));
    sandbox.ok(&["run", "e.yaml", IDEAL, "--out=out"]);
    let line = fs::read_to_string(runs(&sandbox.path("out"))[0].join("show.output.txt")).unwrap();
    assert!(line.contains("tcp_cubic.beta=512 tcp_cubic.bic_scale=20"), "{line}");
}

#[test]
fn a_module_is_built_from_its_source_and_its_parameter_is_swept() {
    let sandbox = with_examples();
    let mine = "variants: {mine: {cc: capped, modules: [tcp_capped.c]}}";
    run(&sandbox, IDEAL, &format!("{mine}\nsweep: {{module_params.tcp_capped.most: [15, 30]}}"));
    assert_eq!(peak_windows(&sandbox), [15.0, 30.0]);

    let source = fs::read_to_string(sandbox.path("tcp_capped.c")).unwrap();
    sandbox.write("folder/tcp_capped.c", source.replace("most = 20", "most = MOST"));
    let in_folder = mine.replace("tcp_capped.c", "folder");
    sandbox.write("e.yaml", experiment(LINK, &format!("{TRANSFER}\n{in_folder}")));
    let error = sandbox.fails(2, &["run", "e.yaml", IDEAL]);
    assert!(error.contains("| folder/tcp_capped.c:10:") && error.contains("MOST"), "{error}");
}

#[test]
#[cfg_attr(not(feature = "ebpf"), ignore = "QEMU needs eBPF for the algorithm")]
fn the_same_c_files_run_on_debians_kernel() {
    if lacks_debians_kernels() {
        return;
    }
    let sandbox = with_examples();
    let variants = "variants:\n  a: {cc: capped, modules: tcp_capped.c}\n  \
                    b: {cc: {source: queue_limit.c, parameters: {rise_us: 25ms}}}";
    let in_qemu = run(&sandbox, NEW_KERNEL, variants);
    assert_eq!(peak_windows(&sandbox)[0], 20.0);
    let ideal = run(&sandbox, IDEAL, variants);
    assert_eq!(in_qemu[1]["exit_reason"], "delay");
    assert_near(number(&in_qemu[1], "exit_cwnd"), number(&ideal[1], "exit_cwnd"), 3.0);
}

#[test]
fn a_start_up_algorithm_in_c_takes_swept_parameters_and_its_errors_have_its_lines() {
    let sandbox = with_examples();
    let mine = "variants: {mine: {cc: {source: queue_limit.c}}}";
    let flows =
        run(&sandbox, IDEAL, &format!("{mine}\nsweep: {{parameters.rise_us: [5ms, 40ms]}}"));
    assert!(flows.iter().all(|flow| flow["exit_reason"] == "delay"), "{flows:?}");
    assert_eq!(flows[0]["slow_start"], "queue_limit.c");
    assert!(number(&flows[1], "exit_cwnd") > 2.0 * number(&flows[0], "exit_cwnd"), "{flows:?}");

    let source = fs::read_to_string(sandbox.path("queue_limit.c")).unwrap();
    sandbox.write("queue_limit.c", source.replace("return acked;", "return aked;"));
    let line = source.lines().position(|line| line.contains("return acked;")).unwrap() + 1;
    for guest in [IDEAL, "--vm"] {
        let error = sandbox.fails(2, &["run", "e.yaml", guest]);
        assert!(error.contains(&format!("| queue_limit.c:{line}:")), "{error}");
    }
}

#[test]
fn sysctls_reach_the_flows_ends_and_a_guest_and_env_reaches_commands() {
    let sandbox = Sandbox::new();
    let rest = "duration: 1s\nflows:\n\
        - {name: show, kind: command, from: a, run: 'echo $WORD; cd /proc/sys; cat net/ipv4/tcp_slow_start_after_idle vm/swappiness'}\n\
        variants: {warm: {sysctls: {net.ipv4.tcp_slow_start_after_idle: 0, vm.swappiness: 7}}}\n\
        sweep: {env.WORD: [hello]}";
    sandbox.write("e.yaml", experiment(LINK, rest));
    sandbox.ok(&["run", "e.yaml", IDEAL, "--out=out"]);
    let run = &runs(&sandbox.path("out"))[0];
    assert_eq!(fs::read_to_string(run.join("show.output.txt")).unwrap(), "hello\n0\n7\n");
    assert_eq!(summary(run)["environment"]["sysctls"]["(guest):vm.swappiness"], "7");
}

#[test]
fn what_cannot_be_applied_is_refused_before_any_run() {
    let sandbox = with_examples();
    sandbox.write("odd.ko", "not a module");
    let (here, guest) = ("--engine=auto", "only in a guest");
    for (variant, place, named) in [
        ("module_params: {tcp_cubic.hystart: 0}", here, guest),
        ("cc: capped, modules: [tcp_capped.c]", here, guest),
        ("sysctls: {net.ipv4.tcp_mem: 1 2 3}", here, guest),
        ("sysctls: {vm.swappiness: 1}", here, guest),
        ("env: {A: b}", here, "only a `command` flow"),
        ("stack: userspace, module_params: {tcp_cubic.beta: 300}", IDEAL, "the kernel's TCP"),
        ("modules: tcp_capped.c", IDEAL, "add `cc`"),
        ("sysctls: {net.core.default_qdisc: fq}", IDEAL, "pacing: true"),
        ("sysctls: {net.ipv4.tcp_sack: 0}", IDEAL, "`sack: false`"),
        ("sysctls: {vm.swappiness: 0 garbage}", IDEAL, "cannot set vm.swappiness"),
        ("stack: userspace, cc: {source: queue_limit.c}", here, "stack: kernel"),
        ("cc: {source: queue_limit.c, parameters: {rise: 1}}", here, "rise_us"),
        ("cc: {source: tcp_capped.c}", here, "goes under `modules`"),
        ("module_params: {tcp_cubic.histart: 0}", IDEAL, "did you mean `hystart`"),
        ("module_params: {tcp_cubic.hystart: maybe}", IDEAL, "refuses it"),
        ("sysctls: {net.ipv4.tcp_sak: 0}", IDEAL, "did you mean `tcp_sack`"),
        ("modules: [odd.ko]", IDEAL, "not a kernel module"),
    ] {
        let rest = format!("{TRANSFER}\nvariants: {{mine: {{{variant}}}}}");
        sandbox.write("e.yaml", experiment(LINK, &rest));
        let error = sandbox.fails(2, &["run", "e.yaml", place, "--out=out"]);
        assert!(error.contains(named) && !sandbox.path("out").exists(), "{variant}: {error}");
    }
}
