//! Building the ideal clock's kernel: patches, and sources that will not do.

use std::fs;
use std::os::unix::fs::PermissionsExt;

use crate::support::vm::{IDEAL, experiment, fails_with, flows, share_ideal_cache, take_log};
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
fn a_damaged_kernel_is_named_with_the_folder_to_delete() {
    let (sandbox, boot) = (Sandbox::new(), ["vm", IDEAL, "true"]);
    sandbox.ok(&boot);
    for file in ["image", "modules/tcp_bbr"] {
        let home = tempfile::tempdir().unwrap();
        let cache = share_ideal_cache(home.path());
        for entry in fs::read_dir(cache.join("ideal-1")).unwrap() {
            // The copy is a hard link, so it is replaced and not written to.
            let path = entry.unwrap().path().join(file);
            fs::remove_file(&path).and_then(|()| fs::write(&path, "cut short")).unwrap();
        }
        let error = fails_with(&sandbox, ("TESTBED_CACHE_DIR", cache.to_str().unwrap()), 3, &boot);
        assert!(error.contains(&format!("kernel in {}/ideal-1/", cache.display())), "{error}");
        assert!(error.contains("is damaged") && error.contains("delete that folder"), "{error}");
    }
}

/// As a regular expression, each of these names matches a package that the stand-in for apt has.
#[test]
fn only_a_package_of_exactly_that_name_is_ever_downloaded() {
    let sandbox = Sandbox::new();
    for (name, script) in [
        ("apt-get", "touch \"$0.ran\"; exit 1"),
        ("apt-cache", "echo linux-image-6.1.0-50-rt-amd64; echo linux-source-6.12"),
    ] {
        sandbox.write(&format!("bin/{name}"), format!("#!/bin/sh\n{script}\n"));
        let path = sandbox.path(&format!("bin/{name}"));
        fs::set_permissions(path, fs::Permissions::from_mode(0o755)).unwrap();
    }
    let path = format!("{}:{}", sandbox.path("bin").display(), std::env::var("PATH").unwrap());
    for (clock, kernel) in [("--clock=virtual", "debian:6.1.0-50"), (IDEAL, "debian:6.1")] {
        let mut command = sandbox.command(&["vm", clock, "--kernel", kernel, "true"]);
        command.env("PATH", &path).env("TESTBED_CACHE_DIR", sandbox.path("cache"));
        let error = text(&expect_code(command.output().unwrap(), 3).stderr);
        assert!(error.contains("apt offers no package"), "{error}");
        assert!(!sandbox.path("bin/apt-get.ran").exists());
    }
}
