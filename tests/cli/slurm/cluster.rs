//! A real Slurm cluster of the test's own, which `cluster.sh` starts, and commands on its login node.

use std::fs::{self, File};
use std::io::{BufRead, BufReader};
use std::path::PathBuf;
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use crate::support::process::{Signal, is_root, signal};
use crate::support::{BINARY, Sandbox, expect_code, repository, skip, text, vm};

/// The daemons and their jobs end when `holder` loses its input.
pub struct Cluster {
    holder: Child,
    pub sandbox: Sandbox,
}

/// A testbed that is running on the login node.
pub struct Running {
    child: Child,
    /// The file that has its standard output and error.
    log: PathBuf,
}

impl Cluster {
    /// `None` if the test has to be skipped.
    pub fn start() -> Option<Self> {
        if !is_root() {
            return None;
        }
        for program in ["/usr/sbin/slurmctld", "/usr/sbin/slurmd", "/usr/bin/sbatch"] {
            if !fs::exists(program).unwrap() {
                skip(format_args!("it needs {program}, which `scripts/setup.sh test` installs"));
                return None;
            }
        }
        let sandbox = Sandbox::new();
        let mut holder = Command::new("unshare")
            .args(["--net", "--uts", "--pid", "--mount-proc", "--fork", "--kill-child", "bash"])
            .arg(repository("tests/cli/slurm/cluster.sh"))
            .current_dir(sandbox.root())
            .env_clear()
            .env("PATH", "/usr/sbin:/usr/bin:/sbin:/bin")
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .spawn()
            .unwrap();
        let ready = BufReader::new(holder.stdout.take().unwrap()).lines().next();
        assert_eq!(ready.expect("the cluster did not start").unwrap(), "ready");
        Some(Self { holder, sandbox })
    }

    fn command(&self, program: &str, args: &[&str]) -> Command {
        let mut command = Command::new("nsenter");
        command.args(["--target", &self.holder.id().to_string(), "--net", "--uts", program]);
        command.args(args).current_dir(self.sandbox.root()).stdin(Stdio::null());
        command.env("SLURM_CONF", self.sandbox.path("cluster/slurm.conf"));
        command.env("TESTBED_STATE_DIR", self.sandbox.path("state"));
        command.env("TESTBED_CACHE_DIR", vm::cache());
        command
    }

    /// Runs one of Slurm's commands, and returns its output.
    #[track_caller]
    pub fn slurm(&self, program: &str, args: &[&str]) -> String {
        text(&expect_code(self.command(program, args).output().unwrap(), 0).stdout)
    }

    /// The number of jobs that have ever been submitted.
    pub fn jobs(&self) -> usize {
        let listed = self.slurm("squeue", &["--noheader", "--states=all", "--format=%F"]);
        std::collections::BTreeSet::from_iter(listed.lines()).len()
    }

    pub fn is_idle(&self) -> bool {
        self.slurm("squeue", &["--noheader"]).is_empty()
    }

    pub fn testbed(&self, args: &[&str]) -> Running {
        let (file, log) =
            tempfile::NamedTempFile::new_in(self.sandbox.path("cluster")).unwrap().keep().unwrap();
        let mut command = self.command(BINARY, args);
        // A user's usual filter must not hide the job from testbed.
        command.env("SQUEUE_NAMES", "another");
        command.stdout(File::try_clone(&file).unwrap()).stderr(file);
        Running { child: command.spawn().unwrap(), log }
    }

    /// The process of the task with this index.
    pub fn process_of_task(&self, index: u32) -> u32 {
        let has = |pid: u32, file: &str, word: &str| {
            let words = fs::read(format!("/proc/{pid}/{file}")).unwrap_or_default();
            words.split(|&byte| byte == 0).any(|it| it == word.as_bytes())
        };
        let variable = format!("SLURM_ARRAY_TASK_ID={index}");
        let is_it =
            |&pid: &u32| has(pid, "cmdline", "--slurm-task") && has(pid, "environ", &variable);
        // A child that has yet to start its own program looks the same.
        let alike = Vec::from_iter(self.sandbox.processes().into_iter().filter(is_it));
        let is_child = |pid: &u32| {
            let status = fs::read_to_string(format!("/proc/{pid}/status")).unwrap_or_default();
            status.is_empty() || alike.iter().any(|it| status.contains(&format!("PPid:\t{it}\n")))
        };
        *alike.iter().find(|pid| !is_child(pid)).expect("the task is running")
    }
}

impl Drop for Cluster {
    fn drop(&mut self) {
        drop(self.holder.stdin.take());
        let _ = self.holder.wait();
    }
}

impl Running {
    fn output(&self) -> String {
        fs::read_to_string(&self.log).unwrap()
    }

    /// The limit leaves time to build a kernel.
    #[track_caller]
    fn wait(&mut self, mut happened: impl FnMut(&mut Self) -> bool) {
        let deadline = Instant::now() + Duration::from_secs(1800);
        loop {
            let has_ended = self.child.try_wait().unwrap().is_some();
            if happened(self) {
                return;
            }
            assert!(!has_ended && Instant::now() < deadline, "waited in vain:\n{}", self.output());
            std::thread::sleep(Duration::from_millis(10));
        }
    }

    #[track_caller]
    pub fn until(&mut self, mut happened: impl FnMut() -> bool) {
        self.wait(|_| happened());
    }

    #[track_caller]
    pub fn until_it_says(&mut self, words: &str) {
        self.wait(|running| running.output().contains(words));
    }

    #[track_caller]
    pub fn ends_with(mut self, code: i32) -> String {
        self.wait(|running| running.child.try_wait().unwrap().is_some());
        assert_eq!(self.child.wait().unwrap().code(), Some(code), "{}", self.output());
        self.output()
    }

    #[track_caller]
    pub fn interrupt(self) -> String {
        signal(self.child.id(), Signal::SIGINT);
        self.ends_with(1)
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}
