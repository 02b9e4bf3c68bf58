//! `testbed vm`: any command, as root in a guest.

use std::path::PathBuf;
use std::time::Duration;

use super::target::{self, TargetPreference};
use crate::error::{Error, Result};
use crate::executor::{self, Invocation};
use crate::units::{Date, parse_duration};

#[derive(Debug, clap::Args)]
pub struct Args {
    #[command(flatten)]
    target: target::Args,
    /// Where to put the files that the command leaves in /out
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,
    /// How long the command may take on the guest's clock
    #[arg(long, value_name = "TIME", default_value = "3600s", value_parser = parse_duration)]
    timeout: Duration,
    /// The program and its arguments
    #[arg(required = true, trailing_var_arg = true)]
    command: Vec<String>,
}

/// Returns the command's exit code.
pub fn run(args: Args) -> Result<u8> {
    let Args { target, out, timeout, command } = args;
    let options = target.resolve(TargetPreference::Guest)?;
    if options.kernels.len() > 1 {
        return Err(Error::input("a command runs on one kernel").help("give --kernel once"));
    }
    // With a patch there are two guests, and the last has the patched kernel.
    let guest = executor::guests(&options)?.pop().expect("there is always a guest");
    let date = options.date.unwrap_or_else(Date::tomorrow);
    guest.invoke(&Invocation { argv: command, out, timeout, date })
}
