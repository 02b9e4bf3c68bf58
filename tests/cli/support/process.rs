//! Finding and signalling the processes that one sandbox started, and acting as another user.

use std::os::unix::fs::PermissionsExt;
use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::Command;
use std::time::{Duration, Instant};

pub use nix::sys::signal::Signal;
use nix::unistd::{Pid, geteuid};

use super::{BINARY, Sandbox, skip};

pub const NOBODY: u32 = 65534;

/// Whether the tests run as root. If not, this one is skipped.
pub fn is_root() -> bool {
    if !geteuid().is_root() {
        skip("it needs root");
    }
    geteuid().is_root()
}

/// A process that has already ended needs no signal.
pub fn signal(pid: u32, signal: Signal) {
    let _ = nix::sys::signal::kill(Pid::from_raw(pid as i32), signal);
}

#[track_caller]
pub fn eventually(what: &str, mut holds: impl FnMut() -> bool) {
    let started = Instant::now();
    while !holds() {
        assert!(started.elapsed() < Duration::from_secs(300), "it never happened that {what}");
        std::thread::sleep(Duration::from_millis(10));
    }
}

/// A copy by another process is safe to run, where one of ours could still be open in a child that
/// a parallel test has forked.
pub fn copy_binary(to: &Path) {
    assert!(Command::new("cp").arg(BINARY).arg(to).status().unwrap().success());
}

impl Sandbox {
    /// The living processes that have inherited this sandbox's state folder.
    pub fn processes(&self) -> Vec<u32> {
        let mark = format!("TESTBED_STATE_DIR={}\0", self.path("state").display());
        let ours = |pid: &u32| {
            let environment = std::fs::read(format!("/proc/{pid}/environ")).unwrap_or_default();
            environment.windows(mark.len()).any(|window| window == mark.as_bytes())
        };
        let entries = std::fs::read_dir("/proc").unwrap().flatten();
        entries.filter_map(|entry| entry.file_name().to_str()?.parse().ok()).filter(ours).collect()
    }

    /// testbed as an ordinary user: `user` if the tests run as root, and otherwise their own.
    pub fn command_as(&self, user: u32, args: &[&str]) -> Command {
        if !geteuid().is_root() {
            return self.command(args);
        }
        // The build folder may be closed to other users.
        let binary = self.path("testbed");
        if !binary.exists() {
            copy_binary(&binary);
            std::fs::create_dir_all(self.path("state")).unwrap();
            for folder in [self.root(), &self.path("state")] {
                std::fs::set_permissions(folder, PermissionsExt::from_mode(0o777)).unwrap();
            }
        }
        let mut command = Command::new(binary);
        command.args(args).current_dir(self.root()).env("TESTBED_STATE_DIR", self.path("state"));
        command.uid(user).gid(user);
        super::allow_disturbance(&mut command, args);
        command
    }
}
