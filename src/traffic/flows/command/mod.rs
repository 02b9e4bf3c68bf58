//! `command` flows: the user's own program, run in a node and measured from outside.
//!
//! During the run, the [`Monitor`] follows all that the programs exchange. Which part of that was
//! a flow's data is known only at the end, so its samples wait in a journal until then.
//!
//! The files of this module share some words:
//!
//! - A *tap* is a packet socket in a node, which sees handshakes, resets and UDP datagrams. A
//!   *sighting* is one packet that it saw.
//! - A *report* is the kernel's answer about one TCP socket, through sock_diag.
//! - A *channel* is a TCP connection or a UDP conversation. It has two *ends*, and its *owner* is
//!   the command that opened it.
//! - A *stream* is a channel that carried a flow's data, and not only control messages.
//!
//! `launch` starts a command, `monitor` and `tracker` follow it, and `measure` sums it up.

mod arrivals;
mod channel;
mod end;
mod fragments;
mod journal;
mod launch;
mod logs;
mod measure;
mod monitor;
mod multipath;
mod numbers;
mod openers;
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

use std::fs;
use std::io;
use std::os::fd::AsFd;
use std::process::ExitStatus;
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use nix::poll::PollFlags;
use nix::sys::signal::{Signal, killpg};
use nix::unistd::{Pid, User};

use self::launch::{LOGS_FOLDER, NUMBERS_FILE, OUTPUT_FILE};
pub use self::launch::{check_command, find_user};
use self::logs::Logs;
pub use self::monitor::Monitor;
use self::monitor::Observed;
pub use self::programs::Programs;
pub use self::settings::configure_nodes;
use super::Traffic;
use crate::error::{Context, Result};
use crate::plan::{self, Flow, Listener};
use crate::results::{Finding, FlowSummary};
use crate::sys::process::Process;
use crate::sys::{clock, proc_net};
use crate::traffic::context::FlowContext;
use crate::traffic::schedule::Schedule;
use crate::traffic::stacks::kernel::Algorithms;
use crate::units::{Moment, Span};

pub struct CommandFlow<'a> {
    context: FlowContext<'a>,
    plan: &'a plan::Command,
    algorithms: &'a Algorithms,
    programs: Arc<Programs<'a>>,
    user: Option<User>,
    ending: OnceLock<Ending>,
    /// The flow with the path that its data took, once that is known.
    measured: OnceLock<Flow>,
}

/// How a command ended.
enum Ending {
    /// The command's `setup` ended in this way, so the command never started.
    SetupFailed(String),
    /// The server that the command waited for never listened.
    Unserved(Listener),
    /// The command ran. The status is `None` if it was still running when its time was up.
    Ran { started: Moment, ended: Moment, status: Option<ExitStatus> },
}

impl<'a> CommandFlow<'a> {
    /// Readies the flow, and runs its `setup` if it has one.
    pub fn open(
        context: FlowContext<'a>,
        plan: &'a plan::Command,
        algorithms: &'a Algorithms,
        programs: Arc<Programs<'a>>,
    ) -> Result<Self> {
        let user = plan.user.as_deref().map(find_user).transpose()?;
        let ending = OnceLock::new();
        if let Some(setup) = &plan.setup {
            let failure = launch::command(context, user.as_ref(), setup).and_then(launch::set_up);
            if let Some(failure) = failure.or_failed(format!("cannot run `{}`", setup[0]))? {
                ending.get_or_init(|| Ending::SetupFailed(failure));
            }
            programs.with_monitor(Monitor::skip_the_past)?;
        }
        Ok(Self { context, plan, algorithms, programs, user, ending, measured: OnceLock::new() })
    }

    /// Says whether the server began to listen before the flow was over.
    fn await_listener(&self, schedule: &Schedule<'_>, server: Listener) -> io::Result<bool> {
        const POLL_INTERVAL: Span = Span::from_millis(10);
        let Listener { node, port } = server;
        let find = || Ok(proc_net::tcp_listener(port).or_else(|| proc_net::udp_socket(port)));
        while !schedule.is_over() {
            if self.context.lab.namespace(node).inside(find)?.is_some() {
                return Ok(true);
            }
            schedule.wait_until(&[], schedule.end.min(clock::now() + POLL_INTERVAL))?;
        }
        Ok(false)
    }

    fn run(&self, schedule: &Schedule<'_>) -> io::Result<()> {
        /// The wait after SIGTERM, in which a program can print its totals.
        const GRACE: Duration = Duration::from_secs(1);
        if self.ending.get().is_some() {
            // The setup has failed. Without this command, the other flows would not measure what
            // was meant, so the whole run ends.
            schedule.halt.raise();
            return Ok(());
        }
        let index = self.context.index;
        let mut command = launch::command(self.context, self.user.as_ref(), &self.plan.argv)?;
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
        self.programs.with_monitor(|monitor| monitor.owners.handle_started(index, started));
        let mut child = command.spawn()?;
        let group = Pid::from_raw(child.id() as i32);
        self.programs.with_monitor(|monitor| monitor.owners.handle_spawned(index, group.as_raw()));
        let process = Process::open(group.as_raw())?;
        let has_exited = schedule.wait(&[(process.as_fd(), PollFlags::POLLIN)])?.is_some();
        let ended = clock::now();
        if !has_exited {
            // Until it is waited for, the child keeps its group's number from being reused.
            killpg(group, Signal::SIGTERM)?;
            process.ends_within(GRACE);
            killpg(group, Signal::SIGKILL)?;
        }
        let status = child.wait()?;
        let status = has_exited.then_some(status);
        self.ending.get_or_init(|| Ending::Ran { started, ended, status });
        self.programs.with_monitor(|monitor| monitor.owners.handle_ended(index, clock::now()));
        Ok(())
    }

    fn summarise(
        &self,
        origin: Moment,
        observed: Observed<'_>,
        logs: &mut Logs,
        summary: &mut FlowSummary,
    ) -> Result<Vec<Finding>> {
        // This removes the folder for qlogs only if it is empty, as it is for most commands.
        let _ = fs::remove_dir(self.context.folder.join(self.context.file(LOGS_FOLDER)));
        let output = self.context.file(OUTPUT_FILE);
        summary.files.output = Some(output.clone());
        summary.background = self.context.flow.background;
        let (started, ended, status) = match self.ending.get() {
            Some(&Ending::Ran { started, ended, status }) => (started, ended, status),
            Some(&Ending::Unserved(Listener { node, port })) => {
                let node = self.context.run.network.nodes[node].name.clone();
                return Ok(vec![Finding::NeverListened { node, port }]);
            }
            Some(Ending::SetupFailed(failure)) => {
                summary.failure = Some(format!("its setup: {failure}"));
                return Ok(vec![Finding::SetupFailed { status: failure.clone(), output }]);
            }
            None => return Ok(Vec::new()),
        };
        summary.start_ms = started.saturating_since(origin).as_millis_f64();
        let succeeded = status.is_some_and(|status| status.success());
        summary.metrics.fct_ms = succeeded.then(|| (ended - started).as_millis_f64());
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

        let file = self.context.file(NUMBERS_FILE);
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
        if self.programs.sampling_flow == Some(self.context.index) {
            self.programs.with_monitor(Monitor::sample)?;
        }
        Ok(())
    }

    /// A program can exit while the kernel is still delivering its data.
    fn has_drained(&self, schedule: &Schedule<'_>, at: Moment) -> Result<bool> {
        match self.ending.get() {
            Some(&Ending::Ran { ended, .. }) if !schedule.is_over() => self
                .programs
                .with_monitor(|monitor| monitor.has_drained(self.context.index, ended, at)),
            _ => Ok(true),
        }
    }

    fn finish(&self, origin: Moment, summary: &mut FlowSummary) -> Result<Vec<Finding>> {
        self.programs.measure(self.context.index, |observed, logs| {
            self.summarise(origin, observed, logs, summary)
        })
    }

    fn as_measured(&self) -> Option<&Flow> {
        self.measured.get()
    }
}
