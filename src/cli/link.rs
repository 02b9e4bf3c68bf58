//! `testbed link`

use super::{LabName, print, status};
use crate::error::Result;
use crate::lab::StateDir;

#[derive(Debug, clap::Args)]
pub struct Args {
    #[command(flatten)]
    lab: LabName,
    /// The link's name, as `testbed status` shows it
    link: String,
    /// Such as rate=10mbit, forward.loss=1% or state=down; the value `none` removes a setting
    #[arg(required = true, value_name = "KEY=VALUE")]
    settings: Vec<String>,
}

pub fn run(args: Args) -> Result<()> {
    let changed = args.lab.find(&StateDir::locate()?)?.change(&args.link, &args.settings)?;
    print(status::link_table(&[changed]))
}
