//! `testbed man`

use std::path::PathBuf;

use clap::CommandFactory;
use clap_mangen::Man;

use super::{Cli, print};
use crate::error::{Context, Result};

/// The end of testbed(1), in roff: what the commands' own help does not say.
const CLOSING_SECTIONS: &str = include_str!("man.roff");

#[derive(Debug, clap::Args)]
#[command(after_help = "To read the page:\n  testbed man | man -l -")]
pub struct Args {
    /// Writes testbed.1 and a page for each command into this folder
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,
}

pub fn run(args: Args) -> Result<()> {
    let command = Cli::command().disable_help_subcommand(true);
    let mut page = Vec::new();
    Man::new(command.clone()).render(&mut page).or_failed("cannot render the manual")?;
    page.extend(CLOSING_SECTIONS.bytes());
    let Some(folder) = args.out else { return print(page) };
    std::fs::create_dir_all(&folder)
        .and_then(|()| clap_mangen::generate_to(command, &folder))
        .and_then(|()| std::fs::write(folder.join("testbed.1"), page))
        .or_input(format!("cannot write to {}", folder.display()))
}
