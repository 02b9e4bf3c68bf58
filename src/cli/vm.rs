//! `testbed vm`: any command, as root in a guest.

use std::path::PathBuf;
use std::time::Duration;

use crate::error::Result;
use crate::executor::{self, GuestOptions, Invocation};
use crate::results::Clock;
use crate::units::parse_duration;

#[derive(Debug, clap::Args)]
pub struct Args {
    /// debian:6.12, debian:6.1, a .deb, a build tree, a bzImage, or URL#sha256=HEX
    #[arg(long)]
    kernel: Option<String>,
    /// The guest's clock
    #[arg(long, value_enum, default_value_t = Clock::Virtual)]
    clock: Clock,
    /// A file, folder or program to carry in, beyond those that the command names
    #[arg(long, value_name = "PATH")]
    with: Vec<PathBuf>,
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
    let Args { kernel, clock, with, out, timeout, command } = args;
    let options = GuestOptions { kernels: kernel.into_iter().collect(), clock, with };
    executor::guests(&options)?[0].invoke(&Invocation { argv: command, out, timeout })
}
