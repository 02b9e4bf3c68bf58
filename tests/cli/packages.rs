//! The kernel that the Debian package and the wheel carry. `python/tests/test_wheel.py` installs the latter.

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::os::unix::process::CommandExt;
use std::path::PathBuf;
use std::process::{Command, Output};

use crate::support::process::NOBODY;
use crate::support::vm::{IDEAL, NEW_KERNEL, cache, experiment, run_files};
use crate::support::{BINARY, Sandbox, expect_code, repository, text};

const COMPARISON: [&str; 4] = ["compare", "cubic", "hystart++", "--size=500kB"];

/// A package in `prefix`, and a user who has an empty cache and cannot write to the package.
struct Installed {
    sandbox: Sandbox,
}

impl Installed {
    fn new() -> Self {
        let sandbox = Sandbox::new();
        let mut stage = Command::new(repository("scripts/stage-package.sh"));
        stage.arg(BINARY).arg(sandbox.path("prefix")).env("TESTBED_CACHE_DIR", cache());
        expect_code(stage.output().unwrap(), 0);
        fs::set_permissions(sandbox.root(), PermissionsExt::from_mode(0o777)).unwrap();
        Self { sandbox }
    }

    fn run(&self, path: &str, args: &[&str]) -> Output {
        let mut command = Command::new(self.sandbox.path("prefix/bin/testbed"));
        command.args(args).current_dir(self.sandbox.root());
        command.env_clear().env("HOME", self.sandbox.root()).env("PATH", path);
        if nix::unistd::geteuid().is_root() {
            command.uid(NOBODY).gid(NOBODY);
        }
        command.output().unwrap()
    }

    /// Returns what testbed has written to standard error.
    #[track_caller]
    fn without_tools(&self, code: i32, args: &[&str]) -> String {
        text(&expect_code(self.run("/nowhere", args), code).stderr)
    }

    /// The one entry in this part of the package.
    fn entry(&self, part: &str) -> PathBuf {
        let folder = self.sandbox.path("prefix/lib/testbed").join(part);
        fs::read_dir(folder).unwrap().next().unwrap().unwrap().path()
    }

    #[track_caller]
    fn assert_same_as_from_the_cache(&self, args: &[&str], out: &str) {
        let theirs = format!("{out}-from-the-cache");
        self.sandbox.ok(&[args, &["--kernel", NEW_KERNEL, "--out", &theirs]].concat());
        assert!(run_files(&self.sandbox.path(out)) == run_files(&self.sandbox.path(&theirs)));
    }
}

#[test]
fn a_package_needs_a_compiler_only_for_the_users_own_code_and_says_which() {
    let installed = Installed::new();
    installed.without_tools(0, &[&COMPARISON[..], &["--out=built-in"]].concat());
    installed.assert_same_as_from_the_cache(&COMPARISON, "built-in");
    let doctor = text(&installed.run("/nowhere", &["doctor"]).stdout);
    assert!(doctor.contains("ok  ideal clock    the package's Linux 6.12"), "{doctor}");

    installed.without_tools(0, &["init"]);
    let rest = "flows: [{from: a, to: b, size: 500kB}]\nvariants:\n\
                  \x20 algorithm: {cc: {source: examples/queue_limit.c}}\n\
                  \x20 module: {cc: capped, modules: [examples/tcp_capped.c]}";
    installed.sandbox.write("own.yaml", experiment("rate: 10mbit, delay: 20ms", rest));
    let own = ["run", "own.yaml", IDEAL];
    let error = installed.without_tools(3, &own);
    assert!(error.contains("queue_limit.c needs gcc make\n"), "{error}");
    expect_code(installed.run("/usr/bin:/bin", &[&own[..], &["--out=own"]].concat()), 0);
    installed.assert_same_as_from_the_cache(&own, "own");

    let patch = "--patch=experiments/linux/hystart-round.patch";
    for other_kernel in [patch, "--kernel=debian:7.3"] {
        let error = installed.without_tools(3, &[&COMPARISON[..], &[other_kernel]].concat());
        assert!(error.contains("install libc6-dev gcc make flex bison"), "{error}");
    }
    let built = fs::read_dir(installed.sandbox.path(".cache/testbed/ideal-1"));
    assert!(!built.into_iter().flatten().any(|entry| entry.unwrap().path().is_dir()));
}

#[test]
fn a_damaged_package_is_refused() {
    let installed = Installed::new();
    let files = [("modules-1", "hystart_pp.ko"), ("ideal-1", "modules/tcp_bbr")];
    for (part, file) in files {
        let entry = installed.entry(part);
        let mut bytes = fs::read(entry.join(file)).unwrap();
        bytes[1000] ^= 1;
        fs::write(entry.join(file), bytes).unwrap();
        let error = installed.without_tools(3, &COMPARISON);
        assert!(error.contains(&format!("{} is damaged", entry.display())), "{error}");
        assert!(error.contains("install testbed again"));
    }
}
