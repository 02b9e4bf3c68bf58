//! The command line: a thin file for each command, with its `Args` and its `run`.
//!
//! A few files are no command, and hold options that several commands share: `running` for `run`
//! and `compare`, `searching` for `tune` and `hunt`, `target`, `slurm` and `connections`. `review`
//! unpacks a report for `run`, and `remedies` answers options that do not exist. The doc comments on
//! commands and options are the text of `--help`.

mod algorithms;
mod capture;
mod check;
mod compare;
mod completions;
mod connections;
mod doctor;
mod down;
mod exec;
mod export;
mod fit;
mod hunt;
mod import;
mod init;
mod link;
mod man;
mod model;
mod remedies;
mod report;
mod review;
mod run;
mod running;
mod schema;
mod searching;
mod slurm;
mod status;
mod target;
mod top;
mod tune;
mod up;
mod verbose;
mod verify;
mod vm;

use std::io::Write;
use std::num::{IntErrorKind, ParseIntError};
use std::path::PathBuf;
use std::process::ExitCode;
use std::str::FromStr;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use clap::{Parser, Subcommand};

use crate::error::{Context, Result, escape_controls};
use crate::lab::{Client, StateDir};

/// Emulates networks, and compares TCP start-up algorithms on them
#[derive(Debug, Parser)]
#[command(name = "testbed", version, max_term_width = 100)]
struct Cli {
    #[command(subcommand)]
    command: Command,
    /// Says what testbed is doing, for a bug report
    #[arg(short, long, global = true, display_order = 1000)]
    verbose: bool,
    /// Where the library wants an error as JSON
    #[arg(long, hide = true)]
    error_file: Option<PathBuf>,
}

#[derive(Debug, Subcommand)]
enum Command {
    /// Shows what this machine can do, and the remedy for each lack
    Doctor,
    /// Builds a lab, and returns once it carries traffic
    Up(up::Args),
    /// Lists the labs that are up
    Status(status::Args),
    /// Runs a command or a shell in a node
    Exec(exec::Args),
    /// Changes a link of a lab that is up
    Link(link::Args),
    /// Shows a lab's links and TCP connections, live
    Top(top::Args),
    /// Writes the frames on a link of a lab as a pcap file, with no need for root
    Capture(capture::Args),
    /// Measures a lab's reachability, round-trip times and rates against its topology
    Verify(verify::Args),
    /// Ends a lab and its processes
    Down(down::Args),
    /// Compares senders on one path or on many, with no file to write
    Compare(Box<compare::Args>),
    /// Runs experiments, prints the comparison and writes the reports; the same command resumes
    Run(Box<run::Args>),
    /// Finds the best values for the ranges under an experiment's `tune`
    Tune(tune::Args),
    /// Finds a path on which a sender does far worse than the baseline
    Hunt(Box<hunt::Args>),
    #[command(name = crate::lab::HOLD, hide = true)]
    Hold,
    #[command(name = crate::run::WORK, hide = true)]
    Work,
    /// Prints the folders that `scripts/stage-package.sh` copies into a package
    #[command(hide = true)]
    FoldersToPackage,
    /// Compares the variants in result folders, or explains the transfers in a capture
    Report(report::Args),
    /// Writes what each run measured, for other programs
    Export(export::Args),
    /// Prints the topology of the path that a capture, iperf3 or ss has seen
    Fit(fit::Args),
    /// Runs any command as root in a VM, with testbed on its PATH
    Vm(vm::Args),
    /// Lists the algorithms, their parameters and their sources
    Algorithms(algorithms::Args),
    /// Predicts how long a short transfer takes, phase by phase
    Model(model::Args),
    /// Validates a topology or an experiment, and shows what it would build and run
    Check(check::Args),
    /// Prints a topology made from GraphML or from Mininet's --topo
    Import(import::Args),
    /// Prints the JSON Schema of a file format, for editors
    Schema(schema::Args),
    /// Writes the bundled topologies and experiments into a folder
    Init(init::Args),
    /// Prints a completion script for a shell
    Completions(completions::Args),
    /// Prints the manual page
    Man(man::Args),
}

/// The `--lab` option.
#[derive(Debug, clap::Args)]
struct LabName {
    /// The lab [default: the only one that is up]
    #[arg(long, value_name = "NAME")]
    lab: Option<String>,
}

impl LabName {
    fn find<'a>(&self, state: &'a StateDir) -> Result<Client<'a>> {
        Client::find(state, self.lab.as_deref())
    }
}

/// Runs the command that the process's arguments name.
pub fn main() -> ExitCode {
    // In a guest, this same binary is also init and modprobe.
    if let Some(code) = crate::executor::guest::init::act() {
        return code;
    }
    let Cli { command, verbose, error_file } = match Cli::try_parse() {
        Ok(cli) => cli,
        Err(refusal) => {
            let Some(error) = remedies::for_unknown_option(&refusal) else { refusal.exit() };
            note(format_args!("error: {error}"));
            return ExitCode::from(error.exit_code());
        }
    };
    if verbose {
        verbose::enable();
    }
    let result = match command {
        Command::Doctor => doctor::run(),
        Command::Up(args) => up::run(args),
        Command::Status(args) => status::run(args),
        Command::Exec(args) => match exec::run(args) {
            Ok(code) => return ExitCode::from(code),
            Err(error) => Err(error),
        },
        Command::Link(args) => link::run(args),
        Command::Top(args) => top::run(args),
        Command::Capture(args) => capture::run(args),
        Command::Verify(args) => verify::run(args),
        Command::Down(args) => down::run(args),
        Command::Compare(args) => compare::run(*args),
        Command::Run(args) => run::run(*args),
        Command::Tune(args) => tune::run(&args),
        Command::Hunt(args) => hunt::run(*args),
        Command::Hold => crate::lab::hold(),
        Command::Work => crate::run::work(),
        Command::FoldersToPackage => print_folders_to_package(),
        Command::Report(args) => report::run(args),
        Command::Export(args) => export::run(args),
        Command::Fit(args) => fit::run(args),
        Command::Vm(args) => match vm::run(args) {
            Ok(code) => std::process::exit(code.into()),
            Err(error) => Err(error),
        },
        Command::Algorithms(args) => algorithms::run(args),
        Command::Model(args) => model::run(args),
        Command::Check(args) => check::run(args),
        Command::Import(args) => import::run(args),
        Command::Schema(args) => schema::run(args),
        Command::Init(args) => init::run(args),
        Command::Completions(args) => completions::run(args),
        Command::Man(args) => man::run(args),
    };
    match result {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            note(format_args!("error: {error}"));
            if let Some(file) = error_file {
                let _ = std::fs::write(file, serde_json::to_vec(&error).unwrap_or_default());
            }
            ExitCode::from(error.exit_code())
        }
    }
}

fn print_folders_to_package() -> Result<()> {
    for folder in crate::executor::folders_to_package()? {
        print(format!("{}\n", folder.display()))?;
    }
    Ok(())
}

/// Reads the value of an option that counts something.
fn count<N: FromStr<Err = ParseIntError>>(text: &str) -> Result<N, &'static str> {
    text.trim().parse().map_err(|error: ParseIntError| match error.kind() {
        IntErrorKind::Zero => "it must be at least 1",
        IntErrorKind::PosOverflow => "it is too large",
        _ => "write a whole number, such as 5",
    })
}

/// Returns a flag that the first SIGINT or SIGTERM sets. A second signal makes the process exit
/// with 1.
fn stop_on_signals() -> Result<Arc<AtomicBool>> {
    let stop = Arc::new(AtomicBool::new(false));
    for signal in [libc::SIGINT, libc::SIGTERM] {
        signal_hook::flag::register_conditional_shutdown(signal, 1, stop.clone())
            .and_then(|_| signal_hook::flag::register(signal, stop.clone()))
            .or_failed("cannot take over signals")?;
    }
    Ok(stop)
}

/// Like [`stop_on_signals`], but the process dies of the second signal, and so has no exit code.
fn cancel_on_signals() -> Result<Arc<AtomicBool>> {
    let cancel = Arc::new(AtomicBool::new(false));
    for signal in [libc::SIGINT, libc::SIGTERM] {
        signal_hook::flag::register_conditional_default(signal, cancel.clone())
            .and_then(|_| signal_hook::flag::register(signal, cancel.clone()))
            .or_failed("cannot handle signals")?;
    }
    Ok(cancel)
}

/// Writes results to standard output. A reader that has gone away, like `head`, is no error.
fn print(text: impl AsRef<[u8]>) -> Result<()> {
    let mut out = std::io::stdout().lock();
    match out.write_all(text.as_ref()).and_then(|()| out.flush()) {
        Err(error) if error.kind() == std::io::ErrorKind::BrokenPipe => Ok(()),
        result => result.or_failed("cannot write to standard output"),
    }
}

fn print_json(value: &impl serde::Serialize) -> Result<()> {
    print(serde_json::to_string_pretty(value).or_failed("cannot write JSON")? + "\n")
}

/// A table with no borders.
fn columns(
    header: impl IntoIterator<Item = impl Into<String>>,
    rows: impl IntoIterator<Item = impl IntoIterator<Item = String>>,
) -> String {
    let mut builder = tabled::builder::Builder::default();
    builder.push_record(header);
    for row in rows {
        builder.push_record(row);
    }
    let table = builder.build().with(tabled::settings::Style::blank()).to_string();
    table.lines().map(|line| line.trim_end().to_owned() + "\n").collect()
}

/// Writes a line of progress or advice to standard error. A failure to write is ignored.
fn note(text: impl std::fmt::Display) {
    let _ = writeln!(std::io::stderr(), "{}", escape_controls(&text.to_string()));
}
