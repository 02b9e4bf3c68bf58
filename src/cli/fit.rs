//! `testbed fit`

use std::path::PathBuf;

use super::{connections, note, print, print_json, stop_on_signals};
use crate::error::Result;
use crate::fit::{Fitted, Replayer, Subject};

#[derive(Debug, clap::Args)]
pub struct Args {
    /// Captures, iperf3's JSON or logs of `ss -ti`, all of one path
    #[arg(required = true, value_name = "FILE")]
    files: Vec<PathBuf>,
    /// Prints the values as JSON
    #[arg(long)]
    json: bool,
    /// Prints the estimates from the evidence without replaying the transfer. This needs no kernel
    #[arg(long, conflicts_with = "kernel")]
    no_replay: bool,
    /// The kernel of the replays, as `compare` takes it [default: debian:6.12]
    #[arg(long, value_name = "K")]
    kernel: Option<String>,
    #[command(flatten)]
    connections: connections::Args,
}

pub fn run(args: Args) -> Result<()> {
    let subject = Subject::read(&args.files, &args.connections.choice())?;
    let fitted = if args.no_replay {
        Fitted::new(subject, None)?
    } else {
        replayed(subject, args.kernel.as_slice())?
    };
    if args.json {
        print_json(&fitted.json())?;
    } else {
        print(fitted.file())?;
    }
    note(fitted.verdict());
    for warning in fitted.warnings() {
        note(format_args!("warning: {warning}"));
    }
    Ok(())
}

/// Fits the path with replays on the first of `kernels`, or else on the usual one. A transfer with
/// no stretch to replay keeps its first estimates.
pub fn replayed(subject: Subject, kernels: &[String]) -> Result<Fitted> {
    if subject.stretch.is_none() {
        return Fitted::new(subject, None);
    }
    let replayer = Replayer::new(kernels)?;
    let cancel = stop_on_signals()?;
    Fitted::new(subject, Some(&replayer.cancelled_by(cancel)))
}
