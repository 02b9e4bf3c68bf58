//! Building the ideal clock's kernel: patches, options, and the checks of each build.

use std::fs;

use crate::support::results::{runs, summary};
use crate::support::vm::{
    IDEAL, experiment, fails_with, flows, host_shell, ideal_entry, share_ideal_cache, take_log,
};
use crate::support::{Sandbox, expect_code, repository, text};

/// A panic in CUBIC for one odd initial window, and a note in a file that is never compiled.
const CRASH: &str = "\
--- a/Documentation/networking/index.rst
+++ b/Documentation/networking/index.rst
@@ -1,0 +2 @@
+A note.
--- a/net/ipv4/tcp_cubic.c
+++ b/net/ipv4/tcp_cubic.c
@@ -133 +133,3 @@
-\tbictcp_reset(ca);
+\tbictcp_reset(ca);
+\tif (tcp_snd_cwnd(tcp_sk(sk)) == 13)
+\t\t*(volatile int *)8 = 0;
";

#[test]
fn a_patched_kernel_is_compared_with_the_stock_one_and_its_panic_is_reported() {
    let sandbox = Sandbox::new();
    sandbox.write("crash.patch", CRASH);
    let [file, patch] = ["yaml", "patch"]
        .map(|ending| repository(&format!("ansible/patches/hystart-quarter-train.{ending}")));
    let patches = ["--patch", &patch, "--patch", "crash.patch"];
    sandbox.ok(&[&["run", &file, "--repetitions=1", "--out=out"], &patches[..]].concat());
    let flows = flows(&sandbox, "out");
    let window = |kernel: &str| {
        flows.iter().find(|flow| flow["kernel"] == kernel).unwrap()["exit_cwnd"].as_u64().unwrap()
    };
    assert_eq!((window("debian:6.12"), window("debian:6.12+patch")), (489, 245));
    let compare = ["compare", "cubic", "reno", "--size=20kB", "--repetitions=1"];
    let table = sandbox.ok(&[&compare[..], &patches].concat());
    assert!(table.contains("kernel=debian:6.12\n") && table.contains("6.12+patch\n"), "{table}");

    let rest = "duration: 1s\nrepetitions: 1\nflows: [{from: a, to: b, initial_window: 13}]";
    sandbox.write("e.yaml", experiment("rate: 1mbit, delay: 5ms", rest));
    let error = sandbox.fails(1, &[&["run", "e.yaml"], &patches[..]].concat());
    assert!(error.contains("kernel panicked") && error.contains("cubictcp_init"), "{error}");
    assert!(take_log(&error).contains("Call Trace"));
}

#[test]
fn a_patch_that_would_change_nothing_or_does_not_fit_is_refused() {
    let sandbox = Sandbox::new();
    let hunk = |file: &str| format!("--- a/{file}\n+++ b/{file}\n@@ -1 +1 @@\n-no such line\n+x\n");
    for (patch, named) in [
        ("just words".to_owned(), "is not a patch"),
        (hunk("drivers/gpu/drm/drm_drv.c"), "changes nothing"),
        (hunk("net/ipv4/tcp.c"), "Hunk #1 FAILED"),
        (hunk("net/ipv4/tcp.c"), "| -no such line"),
    ] {
        sandbox.write("p.patch", patch);
        let error = sandbox.fails(2, &["vm", "--patch=p.patch", "true"]);
        assert!(error.contains("p.patch") && error.contains(named), "{error}");
    }
    let error = sandbox.fails(2, &["vm", "--patch=p.patch", "--clock=virtual", "true"]);
    assert!(error.contains("only the ideal clock"), "{error}");
}

#[test]
fn what_is_no_source_is_refused_and_missing_tools_are_named() {
    let sandbox = Sandbox::new();
    sandbox.write("bzImage", [0; 1024]);
    for kernel in ["bzImage", "."] {
        let error = sandbox.fails(2, &["vm", IDEAL, "--kernel", kernel, "true"]);
        assert!(error.contains("use --vm"), "{error}");
    }
    for file in ["Makefile", "arch/um/Kconfig", "net/ipv4/tcp.c"] {
        sandbox.write(&format!("linux/{file}"), "");
    }
    let args = ["vm", IDEAL, "--kernel=linux", "true"];
    let error = fails_with(&sandbox, ("PATH", "/nowhere"), 3, &args);
    assert!(error.contains("apt-get install") && error.contains("flex bison bc"), "{error}");
    assert!(sandbox.fails(2, &args).contains("cannot fit it for the ideal clock"));
}

#[test]
fn a_damaged_kernel_is_built_again() {
    let sandbox = Sandbox::new();
    let cache = share_ideal_cache(sandbox.root());
    let whole = ideal_entry();
    let entry = cache.join("ideal-1").join(whole.file_name().unwrap());
    host_shell(&sandbox, &format!("cp -a '{}/tree' '{}'", whole.display(), entry.display()));
    for file in ["image", "modules/tcp_bbr"] {
        // The copy is a hard link, so it is replaced and not written to.
        let path = entry.join(file);
        fs::remove_file(&path).and_then(|()| fs::write(&path, "cut short")).unwrap();
    }
    let mut command = sandbox.command(&["vm", IDEAL, "modprobe", "tcp_bbr"]);
    let output = expect_code(command.env("TESTBED_CACHE_DIR", &cache).output().unwrap(), 0);
    let said = text(&output.stderr);
    assert!(said.contains(&format!("{} is damaged", entry.display())), "{said}");
    for file in ["image", "modules/tcp_bbr"] {
        assert!(fs::read(entry.join(file)).unwrap() == fs::read(whole.join(file)).unwrap());
    }
}

#[test]
fn a_version_newer_than_any_that_was_tried_gets_a_note() {
    let sandbox = Sandbox::new();
    let entry = ideal_entry();
    let cache = share_ideal_cache(sandbox.root());
    let said = || {
        let mut command = sandbox.command(&["vm", IDEAL, "true"]);
        text(&expect_code(command.env("TESTBED_CACHE_DIR", &cache).output().unwrap(), 0).stderr)
    };
    assert_eq!(said(), "");
    let path = cache.join("ideal-1").join(entry.file_name().unwrap()).join("kernel.json");
    let newer = fs::read_to_string(&path).unwrap().replace("\"6.12.", "\"9.0.");
    fs::remove_file(&path).and_then(|()| fs::write(&path, newer)).unwrap();
    assert!(said().contains("newer than any"));
}

/// A patch of one line, wherever in the file it is.
fn change(file: &str, old: &str, new: &str) -> String {
    format!("--- a/{file}\n+++ b/{file}\n@@ -1 +1 @@\n-{old}\n+{new}\n")
}

#[test]
fn a_source_that_would_lose_a_stand_in_or_the_tick_is_refused_before_it_is_built() {
    let sandbox = Sandbox::new();
    for (patch, cause) in [
        (change("arch/um/os-Linux/start_up.c", "\tcheck_tmpexec();", ""), "for check_tmpexec,"),
        (change("arch/um/Kconfig", "\tdefault 250", "\tdefault 300"), "CONFIG_HZ=250, but"),
    ] {
        sandbox.write("p.patch", patch);
        let error = sandbox.fails(2, &["vm", "--patch=p.patch", "true"]);
        assert!(error.contains(cause), "{error}");
    }
}

#[test]
fn a_kernel_whose_clock_is_not_exact_fails_its_first_boot() {
    let sandbox = Sandbox::new();
    let exact = "\tdelta = max(delta, (int64_t) dev->min_delta_ns);";
    sandbox.write("p.patch", change("kernel/time/clockevents.c", exact, "\tdelta += 1;"));
    let error = sandbox.fails(1, &["vm", "--patch=p.patch", "true"]);
    assert!(error.contains("first boot: a sleep takes 1.234568ms"), "{error}");
}

/// The series also breaks the direct mode, which the kernel must then do without.
#[test]
fn a_folder_of_patches_adds_a_congestion_control_that_only_the_patched_kernel_runs() {
    let sandbox = Sandbox::new();
    let source = fs::read_to_string(repository("examples/tcp_capped.c")).unwrap();
    let added: String = source.lines().map(|line| format!("+{line}\n")).collect();
    let lines = source.lines().count();
    let file =
        format!("--- /dev/null\n+++ b/net/ipv4/tcp_capped.c\n@@ -0,0 +1,{lines} @@\n{added}");
    let rule =
        "--- a/net/ipv4/Makefile\n+++ b/net/ipv4/Makefile\n@@ -1,0 +2 @@\n+obj-m += tcp_capped.o\n";
    sandbox.write("series/0001-add.patch", file + rule);
    let misfit = change("arch/um/direct.c", "#define TIF_TRACED 30", "#error it does not fit");
    sandbox.write("series/0002-break.patch", misfit);
    let compare = ["compare", "cubic", "capped", "--size=100kB", "--patch=series", "--out=out"];
    let output = expect_code(sandbox.command(&compare).output().unwrap(), 0);
    assert!(text(&output.stderr).contains("only the patched kernel has tcp_capped"));
    assert!(flows(&sandbox, "out").iter().all(|flow| flow["kernel"] == "debian:6.12+patch"));
    assert_eq!(summary(&runs(&sandbox.path("out"))[0])["environment"]["mode"], "ptrace");
}

#[test]
fn kconfig_adds_an_option_and_names_the_line_of_one_that_does_not_hold() {
    let sandbox = Sandbox::new();
    let script = "tc qdisc add dev lo root sfq && tc qdisc show dev lo";
    sandbox.fails(2, &["vm", IDEAL, "--", "sh", "-c", script]);
    sandbox.write("more", "CONFIG_NET_SCH_SFQ=m\n");
    assert!(sandbox.ok(&["vm", "--kconfig=more", "--", "sh", "-c", script]).contains("qdisc sfq"));
    for (line, cause) in [
        ("CONFIG_NET_SCH_SQF=m", "did you mean `CONFIG_NET_SCH_SFQ`?"),
        ("CONFIG_NET_CLS_CGROUP=m", "CGROUPS"),
    ] {
        sandbox.write("more", format!("# More\n{line}\n"));
        let error = sandbox.fails(2, &["vm", "--kconfig=more", "true"]);
        assert!(error.contains(cause) && error.contains("more:2:1"), "{error}");
    }
    let error = sandbox.fails(2, &["vm", "--kconfig=more", "--clock=virtual", "true"]);
    assert!(error.contains("only the ideal clock"), "{error}");
}
