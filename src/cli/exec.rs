//! `testbed exec`

use std::ffi::OsString;

use super::LabName;
use crate::error::Result;
use crate::lab::StateDir;

#[derive(Debug, clap::Args)]
pub struct Args {
    #[command(flatten)]
    lab: LabName,
    /// The host, router or switch
    node: String,
    /// The program and its arguments [default: your shell]
    #[arg(trailing_var_arg = true)]
    command: Vec<OsString>,
}

/// Returns the command's exit code.
pub fn run(args: Args) -> Result<u8> {
    args.lab.find(&StateDir::locate()?)?.exec(&args.node, &args.command)
}
