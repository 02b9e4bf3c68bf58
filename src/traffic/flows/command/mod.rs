//! `command` flows: the user's own program, run in a node and measured from outside.
//!
//! During the run, the [`Monitor`] follows all that the programs exchange. Which part of that was
//! a flow's data is known only at the end, so its samples wait in a journal until then.

mod channel;
mod end;
mod fragments;
mod journal;
mod logs;
mod measure;
mod monitor;
mod numbers;
mod output;
mod owners;
mod probes;
mod programs;
mod quic;
mod replay;
mod settings;
mod side;
mod streams;
mod tracker;

use std::fs::{self, File};
use std::io;
use std::os::fd::AsFd;
use std::os::unix::process::CommandExt;
use std::path::PathBuf;
use std::process::{Command, ExitStatus, Stdio};
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use nix::poll::PollFlags;
use nix::sys::signal::{Signal, killpg};
use nix::unistd::Pid;

use self::logs::Logs;
pub use self::monitor::Monitor;
use self::monitor::Observed;
pub use self::programs::Programs;
pub use self::settings::configure_nodes;
use super::Traffic;
use crate::error::{Context, Error, Result};
use crate::lab;
use crate::plan::{self, Flow, Listener};
use crate::results::{Finding, FlowSummary};
use crate::sys::confine::confine;
use crate::sys::process::Process;
use crate::sys::program::{is_runnable, search};
use crate::sys::{clock, proc_net};
use crate::traffic::context::FlowContext;
use crate::traffic::schedule::Schedule;
use crate::traffic::stacks::kernel::Algorithms;
use crate::units::{Nanos, millis};

const OUTPUT: &str = "output.txt";
/// A folder for each command, since both ends of a connection may give their logs one name.
const LOGS: &str = "logs";
const NUMBERS: &str = "metrics.json";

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
    plan: &'a plan::Command,
    algorithms: &'a Algorithms,
    programs: Arc<Programs<'a>>,
    ending: OnceLock<Ending>,
    measured: OnceLock<Flow>,
}

enum Ending {
    /// The server that it waited for never listened.
    Unserved(Listener),
    /// The status is `None` if it was still running when its time was up.
    Ran { started: Nanos, ended: Nanos, status: Option<ExitStatus> },
}

impl<'a> CommandFlow<'a> {
    pub fn new(
        context: FlowContext<'a>,
        plan: &'a plan::Command,
        algorithms: &'a Algorithms,
        programs: Arc<Programs<'a>>,
    ) -> Self {
        let (ending, measured) = Default::default();
        Self { context, plan, algorithms, programs, ending, measured }
    }

    fn command(&self) -> io::Result<Command> {
        let FlowContext { lab, run, folder, flow, .. } = self.context;
        let output = File::create(folder.join(self.context.file(OUTPUT)))?;
        let logs = folder.join(self.context.file(LOGS));
        fs::create_dir_all(&logs)?;
        let point = Vec::from_iter(run.point.iter().map(|(key, value)| format!("{key}={value}")));
        let mut command = Command::new(&self.plan.argv[0]);
        command.args(&self.plan.argv[1..]).process_group(0).stdin(Stdio::null());
        command.stdout(output.try_clone()?).stderr(output);
        command.env("TESTBED_RUN_DIR", folder).env("QLOGDIR", logs);
        command.env("TESTBED_METRICS", folder.join(self.context.file(NUMBERS)));
        command.env("TESTBED_VARIANT", &run.variant).env("TESTBED_POINT", point.join(", "));
        command.env("TESTBED_SEED", run.seed.to_string()).envs(&run.system.env);
        confine(&mut command, lab::view(lab, flow.from)?)?;
        Ok(command)
    }

    /// Says whether the server began to listen before the flow was over.
    fn await_listener(&self, schedule: &Schedule<'_>, server: Listener) -> io::Result<bool> {
        const EVERY: Nanos = 10_000_000;
        let Listener { node, port } = server;
        let find = || Ok(proc_net::tcp_listener(port).or_else(|| proc_net::udp_socket(port)));
        while !schedule.is_over() {
            if self.context.lab.namespace(node).inside(find)?.is_some() {
                return Ok(true);
            }
            schedule.wait_until(&[], schedule.end.min(clock::now() + EVERY))?;
        }
        Ok(false)
    }

    fn run(&self, schedule: &Schedule<'_>) -> io::Result<()> {
        /// After SIGTERM, so that a program can print its totals.
        const GRACE: Duration = Duration::from_secs(1);
        let (mut command, index) = (self.command()?, self.context.index);
        if !schedule.await_start()? {
            return Ok(());
        }
        if let Some(server) = self.plan.wait_for
            && !self.await_listener(schedule, server)?
        {
            self.ending.get_or_init(|| Ending::Unserved(server));
            return Ok(());
        }
        let started = clock::now();
        self.programs.watch(|monitor| monitor.owners.started(index, started));
        let mut child = command.spawn()?;
        let group = Pid::from_raw(child.id() as i32);
        self.programs.watch(|monitor| monitor.owners.spawned(index, group.as_raw()));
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
        self.ending.get_or_init(|| Ending::Ran { started, ended, status });
        self.programs.watch(|monitor| monitor.owners.ended(index, clock::now()));
        Ok(())
    }

    fn summarise(
        &self,
        origin: Nanos,
        observed: Observed<'_>,
        logs: &mut Logs,
        summary: &mut FlowSummary,
    ) -> Result<Vec<Finding>> {
        // This removes it only if it is empty, as it is for most commands.
        let _ = fs::remove_dir(self.context.folder.join(self.context.file(LOGS)));
        let output = self.context.file(OUTPUT);
        summary.files.output = Some(output.clone());
        let (started, ended, status) = match self.ending.get() {
            Some(&Ending::Ran { started, ended, status }) => (started, ended, status),
            Some(&Ending::Unserved(Listener { node, port })) => {
                let node = self.context.run.network.nodes[node].name.clone();
                return Ok(vec![Finding::NeverListened { node, port }]);
            }
            None => return Ok(Vec::new()),
        };
        summary.start_ms = millis(started.saturating_sub(origin));
        summary.metrics.fct_ms =
            status.filter(ExitStatus::success).map(|_| millis(ended - started));
        let mut findings = Vec::new();
        let removed = output::shorten(&self.context.folder.join(&output), output::MOST_BYTES);
        let removed = removed.or_failed(format!("cannot shorten {output}"))?;
        if removed > 0 {
            findings.push(Finding::OutputShortened { output: output.clone(), removed });
        }
        if let Some(status) = status.filter(|status| !status.success()) {
            summary.failure = Some(status.to_string());
            findings.push(Finding::CommandFailed { status: status.to_string(), output });
        }

        let file = self.context.file(NUMBERS);
        match numbers::read(&self.context.folder.join(&file)) {
            Ok(numbers) => summary.metrics.own = numbers,
            Err(why) => findings.push(Finding::BadNumbers { file, why }),
        }
        findings.extend(logs.take_unreadable());
        let mut measurement =
            measure::Measurement { plan: self.plan, algorithms: self.algorithms, origin, logs };
        if let Some(flow) = measurement.summarise(self.context, observed, summary, &mut findings)? {
            self.measured.get_or_init(|| flow);
        }
        Ok(findings)
    }
}

impl Traffic for CommandFlow<'_> {
    fn send(&self, schedule: &Schedule<'_>) -> Result<()> {
        self.run(schedule).or_failed(format!("cannot run `{}`", self.plan.argv[0]))
    }

    fn sample(&self, _: &Schedule<'_>) -> Result<()> {
        if self.programs.sampler == Some(self.context.index) {
            self.programs.watch(Monitor::sample)?;
        }
        Ok(())
    }

    /// A program can exit while the kernel still has data of its to deliver.
    fn has_drained(&self, schedule: &Schedule<'_>, at: Nanos) -> Result<bool> {
        match self.ending.get() {
            Some(&Ending::Ran { ended, .. }) if !schedule.is_over() => {
                self.programs.watch(|monitor| monitor.has_drained(self.context.index, ended, at))
            }
            _ => Ok(true),
        }
    }

    fn finish(&self, origin: Nanos, summary: &mut FlowSummary) -> Result<Vec<Finding>> {
        self.programs.measure(self.context.index, |observed, logs| {
            self.summarise(origin, observed, logs, summary)
        })
    }

    fn as_measured(&self) -> Option<&Flow> {
        self.measured.get()
    }
}
