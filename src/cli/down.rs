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
    let end = |lab: &Client<'_>| {
        lab.down().map(|()| note(format_args!("lab {} is down", lab.name()))).err()
    };
    let mut errors: Vec<_> = labs.iter().filter_map(end).collect();
    let last = errors.pop();
    errors.iter().for_each(|error| note(format_args!("error: {error}")));
    last.map_or(Ok(()), Err)
}
