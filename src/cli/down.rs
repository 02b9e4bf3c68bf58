//! `testbed down`

use super::{LabName, note};
use crate::error::Result;
use crate::lab::{Client, StateDir};

#[derive(Debug, clap::Args)]
pub struct Args {
    #[command(flatten)]
    lab: LabName,
    /// Ends every lab
    #[arg(long, conflicts_with = "lab")]
    all: bool,
}

pub fn run(args: Args) -> Result<()> {
    let state = StateDir::locate()?;
    let mut labs = Client::all(&state)?;
    if labs.is_empty() && args.lab.lab.is_none() {
        note("no lab is up");
    } else if !args.all {
        labs = vec![args.lab.find(&state)?];
    }
    // One lab that will not end does not keep the others up.
    let mut errors = Vec::new();
    for lab in &labs {
        match lab.down() {
            Ok(()) => note(format_args!("lab {} is down", lab.name())),
            Err(error) => errors.push(error),
        }
    }
    // `main` prints the error that is returned.
    let Some(last) = errors.pop() else { return Ok(()) };
    for error in errors {
        note(format_args!("error: {error}"));
    }
    Err(last)
}
