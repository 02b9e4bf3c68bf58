//! `testbed completions`

use clap::{Command, CommandFactory};
use clap_complete::Shell;

use super::{Cli, print};
use crate::error::Result;

#[derive(Debug, clap::Args)]
#[command(after_help = "For bash, add this to ~/.bashrc:\n  source <(testbed completions bash)")]
pub struct Args {
    /// The shell to complete for
    shell: Shell,
}

pub fn run(args: Args) -> Result<()> {
    // The command is rebuilt without the hidden commands. clap's generators would otherwise offer
    // the commands that only testbed itself calls.
    let all = Cli::command();
    let mut offered = Command::new("testbed")
        .version(env!("CARGO_PKG_VERSION"))
        .args(all.get_arguments().filter(|argument| !argument.is_hide_set()))
        .subcommands(all.get_subcommands().filter(|command| !command.is_hide_set()));
    let mut script = Vec::new();
    clap_complete::generate(args.shell, &mut offered, "testbed", &mut script);
    print(script)
}
