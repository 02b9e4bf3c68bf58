//! Tests in a guest: as root, on Debian's kernel, and on the virtual clock.

use std::env;
use std::path::{Path, PathBuf};

use super::{BINARY, Sandbox, repository};

pub const NEW_KERNEL: &str = "debian:6.12";
pub const OLD_KERNEL: &str = "debian:6.1";
const IN_GUEST: &str = "TESTBED_TEST_IN_GUEST";

/// Where the kernels are kept from one test, and one `cargo test`, to the next.
pub fn cache() -> PathBuf {
    env::var_os("TESTBED_CACHE_DIR")
        .map_or_else(|| Path::new(env!("CARGO_TARGET_TMPDIR")).join("cache"), PathBuf::from)
}

/// Runs `script` with `sh -e` in a guest, expects success and returns its standard output.
///
/// The guest has the sandbox's files in its working folder, `testbed`, and every program that the
/// script names. What the script leaves in `/out` comes back in the sandbox's `out`.
#[track_caller]
pub fn shell(sandbox: &Sandbox, kernel: &str, script: &str) -> String {
    sandbox.ok(&["vm", "--kernel", kernel, "--with=.", "--out=out", "sh", "-ec", script])
}

/// Moves the calling test into a guest that also has the programs and files in `with`.
///
/// Start the test with `if vm::ran_in_guest(vm::NEW_KERNEL, &["tc"]) { return; }`. On the host this
/// runs the test in a guest, expects it to pass and is true. In the guest it is false.
#[track_caller]
pub fn ran_in_guest(kernel: &str, with: &[&str]) -> bool {
    if env::var_os(IN_GUEST).is_some() {
        return false;
    }
    let (program, thread) = (env::current_exe().unwrap(), std::thread::current());
    let examples = [repository("topologies"), repository("experiments")];
    let examples = examples.iter().map(String::as_str).filter(|path| Path::new(path).exists());
    let mut args = vec!["vm", "--kernel", kernel];
    args.extend(examples.chain([BINARY]).chain(with.iter().copied()).flat_map(|it| ["--with", it]));
    let marker = format!("{IN_GUEST}=1");
    args.extend(["env", &marker, program.to_str().unwrap(), thread.name().unwrap()]);
    args.extend(["--exact", "--nocapture", "--include-ignored"]);
    let output = Sandbox::new().ok(&args);
    assert!(output.contains(" 1 passed"), "the guest did not find the test: {output}");
    print!("{output}");
    true
}
