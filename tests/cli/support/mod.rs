//! What the tests share: a scratch folder in which to run the binary.
#![allow(dead_code)]

pub mod process;
pub mod results;
mod skip;
pub mod synthetic;
pub mod vm;

use std::path::{Path, PathBuf};
use std::process::{Command, Output};

use serde_json::Value;
pub use skip::skip;

pub const BINARY: &str = env!("CARGO_BIN_EXE_testbed");

/// A file of the repository.
pub fn repository(path: &str) -> String {
    format!("{}/{path}", env!("CARGO_MANIFEST_DIR"))
}

/// A working folder and a state folder of the test's own.
pub struct Sandbox {
    folder: tempfile::TempDir,
}

impl Sandbox {
    pub fn new() -> Self {
        Self { folder: tempfile::tempdir().unwrap() }
    }

    pub fn root(&self) -> &Path {
        self.folder.path()
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.root().join(name)
    }

    pub fn write(&self, name: &str, content: impl AsRef<[u8]>) {
        let path = self.path(name);
        std::fs::create_dir_all(path.parent().unwrap()).unwrap();
        std::fs::write(path, content).unwrap();
    }

    pub fn command(&self, args: &[&str]) -> Command {
        let mut command = Command::new(BINARY);
        command.args(args).current_dir(self.root()).env("TESTBED_STATE_DIR", self.path("state"));
        command.env("TESTBED_CACHE_DIR", vm::cache());
        allow_disturbance(&mut command, args);
        command
    }

    /// Runs testbed, expects success and returns its standard output.
    #[track_caller]
    pub fn ok(&self, args: &[&str]) -> String {
        text(&expect_code(self.command(args).output().unwrap(), 0).stdout)
    }

    /// Runs testbed, expects this exit code and returns its standard error.
    #[track_caller]
    pub fn fails(&self, code: i32, args: &[&str]) -> String {
        text(&expect_code(self.command(args).output().unwrap(), code).stderr)
    }

    #[track_caller]
    pub fn json(&self, args: &[&str]) -> Value {
        serde_json::from_str(&self.ok(args)).unwrap()
    }
}

impl Drop for Sandbox {
    fn drop(&mut self) {
        if self.path("state").exists() {
            let _ = self.command(&["down", "--all"]).output();
        }
    }
}

/// A busy machine can disturb every run on its own clock, of which no test asserts anything.
fn allow_disturbance(command: &mut Command, args: &[&str]) {
    if !args.iter().any(|arg| ["--vm", "--clock", "--patch"].iter().any(|it| arg.starts_with(it))) {
        command.env("TESTBED_ALLOW_INVALID", "true");
    }
}

pub fn text(bytes: &[u8]) -> String {
    String::from_utf8_lossy(bytes).into_owned()
}

#[track_caller]
pub fn expect_code(output: Output, code: i32) -> Output {
    assert_eq!(
        output.status.code(),
        Some(code),
        "{}{}",
        text(&output.stdout),
        text(&output.stderr)
    );
    output
}

/// Asserts that `value` is within `tolerance` of `expected`.
#[track_caller]
pub fn assert_near(value: f64, expected: f64, tolerance: f64) {
    assert!((value - expected).abs() <= tolerance, "{value} is not {expected} ± {tolerance}");
}
