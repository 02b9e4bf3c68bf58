//! The process that carries out one run. It has a lab to itself, which ends with it.

use std::path::PathBuf;
use std::sync::{Arc, mpsc};
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::{Job, single, system};
use crate::congestion::{Cc, Stack, TcpSettings, kernel};
use crate::error::{Context, Result};
use crate::plan::{Flow, Run};
use crate::sys::channel::Channel;
use crate::sys::process::Parent;
use crate::sys::sysctl;
use crate::traffic::{Halt, check_algorithm, check_command};
use crate::{lab, link};

/// The hidden subcommand that runs [`work`].
pub const WORK: &str = "work-run";

/// What a worker is told to do. Each order gets a `Result` in reply.
#[derive(Debug, Serialize, Deserialize)]
pub enum Order {
    /// The reply is a [`Survey`].
    Survey,
    /// Asks whether this machine has everything that the job needs.
    Check(Job),
    /// Carries out the job, and writes its results to `folder`.
    Run { job: Job, folder: PathBuf },
}

/// What a lab on this machine has to work with.
#[derive(Debug, Serialize, Deserialize)]
pub struct Survey {
    pub missing_qdiscs: Vec<String>,
    pub algorithms: Vec<String>,
}

/// Obeys the orders on standard input until it ends.
pub fn work() -> Result<()> {
    /// How long a run has to tidy up once nobody is waiting for it.
    const GRACE: Duration = Duration::from_millis(500);
    // The right to load eBPF is checked before `isolate`, because in a user namespace this process
    // looks like root.
    let ebpf = kernel::check();
    let isolated = lab::isolate(Parent::Waits);
    let channel = Arc::new(Channel::from_stdin().or_failed("no channel")?);
    if let Err(error) = isolated {
        channel.receive::<Order>().or_failed("no order")?;
        return channel.send(&Err::<(), _>(error)).or_failed("cannot reply");
    }
    let halt = Arc::new(Halt::new().or_machine("cannot make an eventfd")?);
    let (forward, orders) = mpsc::channel();
    let listener = (Arc::clone(&channel), Arc::clone(&halt));
    // This thread passes the orders on. When the parent closes the channel, it halts the run.
    std::thread::spawn(move || {
        let (channel, halt) = listener;
        while let Ok(order) = channel.receive() {
            if forward.send(order).is_err() {
                break;
            }
        }
        drop(forward);
        halt.raise();
        std::thread::sleep(GRACE);
        std::process::exit(1);
    });
    for order in orders {
        let replied = match order {
            Order::Survey => channel.send(&survey()),
            Order::Check(mut job) => channel.send(&prepare(&mut job, &ebpf)),
            Order::Run { mut job, folder } => {
                let prepared = prepare(&mut job, &ebpf);
                channel.send(&prepared.and_then(|()| single::run(&job, &folder, &halt)))
            }
        };
        if replied.is_err() {
            break;
        }
    }
    Ok(())
}

fn survey() -> Result<Survey> {
    let algorithms = sysctl::read("net.ipv4.tcp_available_congestion_control");
    Ok(Survey {
        missing_qdiscs: link::missing_qdiscs().into_iter().map(str::to_owned).collect(),
        algorithms: algorithms.or_machine("no TCP")?.split(' ').map(str::to_owned).collect(),
    })
}

fn prepare(job: &mut Job, ebpf: &Result<()>) -> Result<()> {
    let settled = system::settle(&mut job.run);
    settled.map_err(|error| error.during(format_args!("variant `{}`", job.run.variant)))?;
    check(job, ebpf)
}

/// Fails unless this machine has everything that the job names. `ebpf` is the outcome of
/// [`kernel::check`].
fn check(job: &Job, ebpf: &Result<()>) -> Result<()> {
    let run = &job.run;
    link::choose_engines(&run.network, &run.events, job.engine)?;
    for flow in &run.flows {
        check_flow(run, flow, ebpf).map_err(|error| {
            error.during(format_args!("variant `{}`, flow `{}`", run.variant, flow.name))
        })?;
    }
    Ok(())
}

fn check_flow(run: &Run, flow: &Flow, ebpf: &Result<()>) -> Result<()> {
    if let Some(command) = flow.command() {
        check_command(run, command)?;
    }
    let Some(tcp) = flow.tcp() else { return Ok(()) };
    if tcp.needs_bpf() {
        return ebpf.clone();
    }
    // A command for which no algorithm is named uses its node's default.
    if flow.command().is_some_and(|command| !command.names_algorithm) {
        return Ok(());
    }
    match tcp {
        TcpSettings { stack: Stack::Kernel, cc: Cc::Named(choice), .. } => {
            check_algorithm(&choice.name)
        }
        _ => Ok(()),
    }
}
