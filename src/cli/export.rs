//! `testbed export`

use std::fs::File;
use std::io::{self, IsTerminal, Write};
use std::path::PathBuf;

use serde_json::Value;

use super::{connections, note, print};
use crate::error::{Context, Error, Result, escape_controls};
use crate::report;

#[derive(Debug, clap::Args)]
pub struct Args {
    /// Result folders, folders of them, captures, iperf3's JSON, logs of `ss -ti`, Flent files or qlogs
    #[arg(required = true, value_name = "DIR")]
    paths: Vec<PathBuf>,
    /// What to write [default: json; with --series, csv]
    #[arg(long, value_enum)]
    format: Option<ExportFormat>,
    /// Writes the time series as one table, with a row for each value: all, or those in a list such
    /// as --series=cwnd,rtt_ms
    #[arg(long, value_name = "NAMES", num_args = 0..=1, require_equals = true, value_delimiter = ',')]
    series: Option<Vec<String>>,
    /// The file to write in place of standard output; for flent and qlog, the folder, which is otherwise ./flent or ./qlog
    #[arg(long, value_name = "PATH")]
    out: Option<PathBuf>,
    #[command(flatten)]
    connections: connections::Args,
}

#[derive(Clone, Copy, Debug, clap::ValueEnum)]
enum ExportFormat {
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
    if let Some(names) = &args.series {
        return write_series(&args, names);
    }
    let text = match args.format.unwrap_or(ExportFormat::Json) {
        ExportFormat::Json => format!("{:#}\n", Value::Array(report::flows(&args.paths, &choice)?)),
        ExportFormat::Csv => report::to_csv(report::flows(&args.paths, &choice)?)?,
        ExportFormat::Flent => {
            let folder = args.out.unwrap_or("flent".into());
            for remark in report::export_flent(&args.paths, &choice, &folder)? {
                note(remark);
            }
            return Ok(());
        }
        ExportFormat::Qlog => {
            let folder = args.out.unwrap_or("qlog".into());
            for remark in report::export_qlog(&args.paths, &choice, &folder)? {
                note(remark);
            }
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

fn write_series(args: &Args, names: &[String]) -> Result<()> {
    if !matches!(args.format, None | Some(ExportFormat::Csv)) {
        return Err(Error::input("--series writes only CSV").help("leave out --format"));
    }
    let choice = args.connections.choice();
    let Some(path) = &args.out else {
        return report::export_series(&args.paths, &choice, names, StandardOutput);
    };
    let file = File::create(path).or_failed(format!("cannot write {}", path.display()))?;
    report::export_series(&args.paths, &choice, names, file)
}

/// A writer to standard output that keeps control characters in names from steering a terminal.
struct StandardOutput;

impl Write for StandardOutput {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let mut out = io::stdout();
        let written = if out.is_terminal() {
            out.write_all(escape_controls(&String::from_utf8_lossy(bytes)).as_bytes())
        } else {
            out.write_all(bytes)
        };
        match written {
            // The reader has closed the pipe, as `head` does once it has enough. That is no error.
            Err(error) if error.kind() == io::ErrorKind::BrokenPipe => std::process::exit(0),
            other => other.map(|()| bytes.len()),
        }
    }

    fn flush(&mut self) -> io::Result<()> {
        io::stdout().flush()
    }
}
