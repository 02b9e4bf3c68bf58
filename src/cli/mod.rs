//! The command line: a thin file for each command.

mod algorithms;
mod completions;
mod export;
mod init;
mod man;
mod model;
mod report;
mod vm;

use std::io::Write;
use std::process::ExitCode;

use clap::{Parser, Subcommand};

use crate::error::{Context, Result};

/// Emulates networks, and compares TCP start-up algorithms on them
#[derive(Debug, Parser)]
#[command(name = "testbed", version, max_term_width = 100)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Debug, Subcommand)]
enum Command {
    /// Shows what this machine can do, and the remedy for each lack
    Doctor,
    /// Compares the variants in one or several result folders
    Report(report::Args),
    /// Writes what each run measured, for other programs
    Export(export::Args),
    /// Runs any command as root in a VM, with testbed on its PATH
    Vm(vm::Args),
    /// Lists the algorithms, their parameters and their sources
    Algorithms(algorithms::Args),
    /// Predicts how long a short transfer takes, phase by phase
    Model(model::Args),
    /// Writes the bundled topologies and experiments into a folder
    Init(init::Args),
    /// Prints a completion script for a shell
    Completions(completions::Args),
    /// Prints the manual page
    Man(man::Args),
}

/// Runs the command that the process's arguments name.
pub fn main() -> ExitCode {
    if let Some(code) = crate::vm::guest::act() {
        return code;
    }
    let result = match Cli::parse().command {
        Command::Doctor => print(""),
        Command::Report(args) => report::run(args),
        Command::Export(args) => export::run(args),
        Command::Vm(args) => vm::run(args).map(|code| std::process::exit(code.into())),
        Command::Algorithms(args) => algorithms::run(args),
        Command::Model(args) => model::run(args),
        Command::Init(args) => init::run(args),
        Command::Completions(args) => completions::run(args),
        Command::Man(args) => man::run(args),
    };
    match result {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            note(format_args!("error: {error}"));
            ExitCode::from(error.exit_code())
        }
    }
}

/// Writes results to standard output. A reader that has gone away, like `head`, is no error.
fn print(text: impl AsRef<[u8]>) -> Result<()> {
    let mut out = std::io::stdout().lock();
    match out.write_all(text.as_ref()).and_then(|()| out.flush()) {
        Err(error) if error.kind() == std::io::ErrorKind::BrokenPipe => Ok(()),
        result => result.or_failed("cannot write to standard output"),
    }
}

/// Writes a line of progress or advice to standard error, if there is one.
fn note(text: impl std::fmt::Display) {
    let _ = writeln!(std::io::stderr(), "{text}");
}
