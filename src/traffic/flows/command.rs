//! `command` flows: the user's own program, run in a node.

use std::fs::File;
use std::io;
use std::os::fd::AsFd;
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Command, ExitStatus, Stdio};
use std::sync::OnceLock;
use std::time::Duration;

use nix::poll::PollFlags;
use nix::sys::signal::{Signal, killpg};
use nix::unistd::Pid;

use super::Traffic;
use crate::error::{Context, Error, Result};
use crate::lab;
use crate::results::{Finding, FlowSummary};
use crate::sys::clock;
use crate::sys::confine::confine;
use crate::sys::process::Process;
use crate::sys::program::{is_runnable, search};
use crate::traffic::context::FlowContext;
use crate::traffic::schedule::Schedule;
use crate::units::{Nanos, millis};

/// The file that running `program` would run.
pub fn find_program(program: &str) -> Result<PathBuf> {
    let path =
        Some(PathBuf::from(program)).filter(|path| program.contains('/') && is_runnable(path));
    path.or_else(|| search(program, &[])).ok_or_else(|| {
        Error::machine(format!("there is no program `{program}`"))
            .help("install it, or give its path")
    })
}

pub struct CommandFlow<'a> {
    context: FlowContext<'a>,
    argv: &'a [String],
    missed_keys: &'a [String],
    ending: OnceLock<Ending>,
}

struct Ending {
    started: Nanos,
    ended: Nanos,
    /// `None` if it was still running when its time was up.
    status: Option<ExitStatus>,
}

impl<'a> CommandFlow<'a> {
    pub fn new(context: FlowContext<'a>, argv: &'a [String], missed_keys: &'a [String]) -> Self {
        Self { context, argv, missed_keys, ending: OnceLock::new() }
    }

    fn run(&self, schedule: &Schedule<'_>, output: &Path) -> io::Result<()> {
        /// After SIGTERM, so that a program can print its totals.
        const GRACE: Duration = Duration::from_secs(1);
        let output = File::create(output)?;
        let mut command = Command::new(&self.argv[0]);
        command.args(&self.argv[1..]).process_group(0).stdin(Stdio::null());
        command
            .stdout(output.try_clone()?)
            .stderr(output)
            .env("TESTBED_RUN_DIR", self.context.folder)
            .envs(&self.context.run.system.env);
        confine(&mut command, lab::view(self.context.lab, self.context.flow.from)?)?;
        if !schedule.await_start()? {
            return Ok(());
        }
        let started = clock::now();
        let mut child = command.spawn()?;
        let group = Pid::from_raw(child.id() as i32);
        let process = Process::open(group.as_raw())?;
        let by_itself = schedule.wait(&[(process.as_fd(), PollFlags::POLLIN)])?.is_some();
        let ended = clock::now();
        if !by_itself {
            // Until it is waited for, the child keeps its group's number from being reused.
            killpg(group, Signal::SIGTERM)?;
            process.ends_within(GRACE);
            killpg(group, Signal::SIGKILL)?;
        }
        let status = Some(child.wait()?).filter(|_| by_itself);
        self.ending.get_or_init(|| Ending { started, ended, status });
        Ok(())
    }
}

impl Traffic for CommandFlow<'_> {
    fn send(&self, schedule: &Schedule<'_>) -> Result<()> {
        let output = self.context.folder.join(self.context.file("output.txt"));
        self.run(schedule, &output).or_failed(format!("cannot run `{}`", self.argv[0]))
    }

    fn finish(&self, origin: Nanos, summary: &mut FlowSummary) -> Result<Vec<Finding>> {
        let output = self.context.file("output.txt");
        summary.files.output = Some(output.clone());
        let Some(&Ending { started, ended, status }) = self.ending.get() else {
            return Ok(Vec::new());
        };
        summary.start_ms = millis(started.saturating_sub(origin));
        summary.metrics.fct_ms =
            status.filter(ExitStatus::success).map(|_| millis(ended - started));
        let failure = status.filter(|status| !status.success());
        let failure = failure.map(|it| Finding::CommandFailed { status: it.to_string(), output });
        let keys = self.missed_keys.to_vec();
        let missed = (!keys.is_empty()).then_some(Finding::MissedKeys { keys });
        Ok(failure.into_iter().chain(missed).collect())
    }
}
