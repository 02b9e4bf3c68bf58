//! `testbed export`

use std::io::IsTerminal;
use std::path::PathBuf;

use serde_json::Value;

use super::{connections, note, print};
use crate::error::{Result, escape_controls};
use crate::report;

#[derive(Debug, clap::Args)]
pub struct Args {
    /// Result folders, folders of them, captures, iperf3's JSON, logs of `ss -ti`, Flent files or qlogs
    #[arg(required = true, value_name = "DIR")]
    paths: Vec<PathBuf>,
    /// What to write
    #[arg(long, value_enum, default_value_t = Format::Json)]
    format: Format,
    /// The file to write in place of standard output; for flent and qlog, the folder, which is otherwise ./flent or ./qlog
    #[arg(long, value_name = "PATH")]
    out: Option<PathBuf>,
    #[command(flatten)]
    connections: connections::Args,
}

#[derive(Clone, Copy, Debug, clap::ValueEnum)]
enum Format {
    /// An object for each flow of each run
    Json,
    /// A row for each flow of each run
    Csv,
    /// A file for each run, which Flent plots
    Flent,
    /// A file for each run, in the log format of QUIC stacks
    Qlog,
}

pub fn run(args: Args) -> Result<()> {
    let choice = args.connections.choice();
    let text = match args.format {
        Format::Json => format!("{:#}\n", Value::Array(report::flows(&args.paths, &choice)?)),
        Format::Csv => report::to_csv(report::flows(&args.paths, &choice)?)?,
        Format::Flent => {
            let folder = args.out.unwrap_or("flent".into());
            report::export_flent(&args.paths, &choice, &folder)?.into_iter().for_each(note);
            return Ok(());
        }
        Format::Qlog => {
            let folder = args.out.unwrap_or("qlog".into());
            report::export_qlog(&args.paths, &choice, &folder)?.into_iter().for_each(note);
            return Ok(());
        }
    };
    match args.out {
        Some(path) => report::write_atomically(&path, text.as_bytes()),
        // Names come from other people's files, and must not steer the terminal.
        None if std::io::stdout().is_terminal() => print(escape_controls(&text)),
        None => print(text),
    }
}
