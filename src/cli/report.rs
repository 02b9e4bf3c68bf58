//! `testbed report`

use std::path::PathBuf;

use super::{connections, note, print};
use crate::error::Result;
use crate::report::{Format, ReportOptions, ResultsReport, Verdict};

#[derive(Debug, clap::Args)]
pub struct Args {
    /// Result folders, folders of them, captures, iperf3's JSON, logs of `ss -ti`, Flent files or qlogs.
    /// Shards of one suite are merged
    #[arg(required = true, value_name = "DIR")]
    paths: Vec<PathBuf>,
    /// What to print
    #[arg(long, value_enum, default_value_t = Format::Table)]
    format: Format,
    /// The variant, kernel or folder to compare the others with
    #[arg(long, value_name = "VARIANT")]
    baseline: Option<String>,
    /// The metrics to show, such as fct_ms,retransmits,harm
    #[arg(long, value_delimiter = ',', value_name = "METRICS")]
    columns: Vec<String>,
    /// Also writes report.md, report.html and figures/*.svg into this folder
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,
    /// Exits with 1 if a run is missing, as it does if an expectation fails
    #[arg(long)]
    complete: bool,
    /// Exits with 1 on this verdict. If several folders hold the same experiment, each is judged against the first
    #[arg(long, value_enum, value_delimiter = ',', value_name = "VERDICT", ignore_case = true)]
    fail_on: Vec<Verdict>,
    /// Lets an expectation pass although no run on one of its sides is valid
    #[arg(long, env = "TESTBED_ALLOW_INVALID", hide_env = true)]
    allow_invalid: bool,
    #[command(flatten)]
    connections: connections::Args,
}

pub fn run(args: Args) -> Result<()> {
    let options = ReportOptions {
        baseline: args.baseline,
        columns: args.columns,
        allow_invalid: args.allow_invalid,
        choice: args.connections.choice(),
        fail_on: args.fail_on,
    };
    let report = ResultsReport::load(&args.paths, &options)?;
    match args.format {
        Format::Table => print(report.table())?,
        format => print(report.render(format)?)?,
    }
    if let Some(folder) = args.out {
        report.write(&folder)?;
        note(format_args!("wrote {}", folder.join("report.html").display()));
    }
    report.check()?;
    if args.complete { report.check_complete() } else { Ok(()) }
}
