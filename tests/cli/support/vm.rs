//! Tests in a guest: as root, and on a clock that load cannot disturb.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::LazyLock;
use std::{env, fs};

use serde_json::Value;
use walkdir::WalkDir;

use super::{BINARY, Sandbox, expect_code, repository, skip, text};

pub const NEW_KERNEL: &str = "debian:6.12";
pub const OLD_KERNEL: &str = "debian:6.1";
/// In place of a kernel, for a test that needs only exact time. QEMU is for eBPF and for Debian's
/// own kernels.
pub const IDEAL: &str = "--clock=ideal";
const IN_GUEST: &str = "TESTBED_TEST_IN_GUEST";

/// The newest Linux that the ideal clock has been tried with.
pub fn newest_kernel() -> String {
    env::var("TESTBED_TEST_NEWEST").unwrap_or("debian:7.3".to_owned())
}

/// Where the kernels are kept from one test, and one `cargo test`, to the next.
pub fn cache() -> PathBuf {
    env::var_os("TESTBED_CACHE_DIR")
        .map_or_else(|| Path::new(env!("CARGO_TARGET_TMPDIR")).join("cache"), PathBuf::from)
}

/// Says that the calling test is skipped, and is true, unless apt offers both of Debian 12's kernels.
#[track_caller]
pub fn lacks_debians_kernels() -> bool {
    static OFFERED: LazyLock<bool> = LazyLock::new(|| {
        let search = ["search", "--names-only", "^linux-image-6.*-cloud-amd64$"];
        let listing = Command::new("apt-cache").args(search).output();
        listing.is_ok_and(|it| ["-6.1.", "-6.12."].iter().all(|v| text(&it.stdout).contains(v)))
    });
    if !*OFFERED {
        skip(format_args!("apt does not offer {OLD_KERNEL} and {NEW_KERNEL}"));
    }
    !*OFFERED
}

/// The options of `run` that choose this kernel, or the ideal clock.
pub fn options(kernel: &str) -> Vec<&str> {
    if kernel == IDEAL { vec![IDEAL] } else { vec!["--vm", "--kernel", kernel] }
}

/// `testbed vm` on this kernel, with the programs and files in `with`.
fn command_line<'a>(kernel: &'a str, with: impl IntoIterator<Item = &'a str>) -> Vec<&'a str> {
    if kernel == IDEAL {
        return vec!["vm", IDEAL];
    }
    let carried = with.into_iter().flat_map(|path| ["--with", path]);
    ["vm", "--kernel", kernel].into_iter().chain(carried).collect()
}

/// Runs `script` with `sh -e` in a guest, expects success and returns its standard output.
///
/// The guest has the sandbox's files in its working folder, `testbed`, and every program that the
/// script names. What the script leaves in `/out` comes back in the sandbox's `out`.
#[track_caller]
pub fn shell(sandbox: &Sandbox, kernel: &str, script: &str) -> String {
    sandbox.ok(&[command_line(kernel, ["."]), vec!["--out=out", "sh", "-ec", script]].concat())
}

/// Moves the calling test into a guest that also has the programs and files in `with`.
///
/// Start the test with `if vm::ran_in_guest(vm::IDEAL, &["tc"]) { return; }`. On the host this
/// runs the test in a guest, expects it to pass and is true. In the guest it is false.
#[track_caller]
pub fn ran_in_guest(kernel: &str, with: &[&str]) -> bool {
    if env::var_os(IN_GUEST).is_some() {
        return false;
    }
    if kernel != IDEAL && lacks_debians_kernels() {
        return true;
    }
    let (program, thread) = (env::current_exe().unwrap(), std::thread::current());
    let examples = [repository("topologies"), repository("experiments")];
    let examples = examples.iter().map(String::as_str).filter(|path| Path::new(path).exists());
    let mut args = command_line(kernel, examples.chain([BINARY]).chain(with.iter().copied()));
    let marker = format!("{IN_GUEST}=1");
    args.extend(["env", &marker, program.to_str().unwrap(), thread.name().unwrap()]);
    args.extend(["--exact", "--nocapture", "--include-ignored"]);
    let output = Sandbox::new().ok(&args);
    assert!(output.contains(" 1 passed"), "the guest did not find the test: {output}");
    print!("{output}");
    true
}

/// An experiment on two hosts that are joined by a link with the settings `link`.
pub fn experiment(link: &str, rest: &str) -> String {
    let links = format!("[{{name: wire, between: [a, b], {link}}}]");
    format!("name: pair\ntopology: {{name: pair, hosts: [a, b], links: {links}}}\n{rest}\n")
}

/// Runs an experiment on the ideal clock into `out`, and returns each run's folder and summary.
#[track_caller]
pub fn valid_runs(sandbox: &Sandbox, experiment: &str) -> Vec<(PathBuf, Value)> {
    sandbox.write("run.yaml", experiment);
    sandbox.ok(&["run", "run.yaml", "--out=out", IDEAL]);
    let read = |folder: PathBuf| {
        let summary = super::results::summary(&folder);
        assert_eq!(summary["valid"], true, "{}", summary["warnings"]);
        (folder, summary)
    };
    super::results::runs(&sandbox.path("out")).into_iter().map(read).collect()
}

pub fn flows(sandbox: &Sandbox, folder: &str) -> Vec<Value> {
    sandbox.json(&["export", folder, "--format", "json"]).as_array().unwrap().clone()
}

/// Reads and removes the console log that `error` names.
pub fn take_log(error: &str) -> String {
    let (_, rest) = error.rsplit_once("the console log is ").expect(error);
    let path = rest.lines().next().unwrap();
    let log = text(&fs::read(path).unwrap());
    fs::remove_file(path).unwrap();
    log
}

pub fn fails_with(sandbox: &Sandbox, variable: (&str, &str), code: i32, args: &[&str]) -> String {
    let output = sandbox.command(args).env(variable.0, variable.1).output().unwrap();
    text(&expect_code(output, code).stderr)
}

/// Every file of every run in a result folder, less the date and the mode in the summaries.
pub fn run_files(folder: &Path) -> BTreeMap<PathBuf, Vec<u8>> {
    let entries = |path: PathBuf| fs::read_dir(path).unwrap().map(|entry| entry.unwrap().path());
    let read = |path: PathBuf| {
        let content = fs::read(&path).unwrap();
        let lines = content.split_inclusive(|&byte| byte == b'\n');
        let varies = |line: &[u8]| {
            let starts_with = |key: &str| line.trim_ascii_start().starts_with(key.as_bytes());
            starts_with("\"started\"") || starts_with("\"mode\"")
        };
        let undated = lines.filter(|line| !varies(line));
        (path.strip_prefix(folder).unwrap().to_owned(), undated.flatten().copied().collect())
    };
    entries(folder.join("runs")).flat_map(entries).map(read).collect()
}

/// A cache in `folder` with the ideal clock's kernel, for a user who cannot read the usual one.
pub fn share_ideal_cache(folder: &Path) -> PathBuf {
    let entries = ["ideal-1", "modules-1"].map(|part| cache().join(part));
    let files = entries.iter().flat_map(|part| {
        WalkDir::new(part).into_iter().filter_entry(|entry| {
            entry.file_name() != "tree" && !entry.file_name().as_encoded_bytes().starts_with(b".")
        })
    });
    for file in files.flatten().filter(|entry| entry.file_type().is_file()) {
        let copy = folder.join("cache").join(file.path().strip_prefix(cache()).unwrap());
        fs::create_dir_all(copy.parent().unwrap()).unwrap();
        // Another process writes it, since a program that this one has open cannot be run.
        let linked = fs::hard_link(file.path(), &copy).is_ok();
        assert!(
            linked || Command::new("cp").arg(file.path()).arg(copy).status().unwrap().success()
        );
    }
    folder.join("cache")
}

/// The cache's entry for the ideal clock's usual kernel.
pub fn ideal_entry() -> PathBuf {
    let mounts = Sandbox::new().ok(&["vm", IDEAL, "cat", "/proc/mounts"]);
    let line = mounts.lines().find(|line| line.contains(" /testbed/modules ")).unwrap();
    let mut entries = fs::read_dir(cache().join("ideal-1")).unwrap().flatten();
    let is_mounted = |name: &str| line.contains(&format!("/{name}/modules"));
    entries.find(|entry| is_mounted(&entry.file_name().to_string_lossy())).unwrap().path()
}

/// Runs a script of the test's own on the host, with `testbed` on its `PATH`. Returns its output.
#[track_caller]
pub fn host_shell(sandbox: &Sandbox, script: &str) -> String {
    let binaries = Path::new(BINARY).parent().unwrap().display();
    let mut command = Command::new("sh");
    command.args(["-ec", script]).current_dir(sandbox.root());
    command.env("PATH", format!("{binaries}:{}", env::var("PATH").unwrap()));
    command.env("TESTBED_STATE_DIR", sandbox.path("state")).env("TESTBED_CACHE_DIR", cache());
    text(&expect_code(command.output().unwrap(), 0).stdout)
}
