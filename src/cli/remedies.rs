//! Remedies for options that are easily tried, but that a command does not have.

use clap::CommandFactory;
use clap::error::{ContextKind, ErrorKind};

use super::Cli;
use crate::error::Error;

/// A more helpful error than clap's `refusal`, if there is one.
pub fn for_unknown_option(refusal: &clap::Error) -> Option<Error> {
    if refusal.kind() != ErrorKind::UnknownArgument {
        return None;
    }
    let option = refusal.get(ContextKind::InvalidArg)?.to_string();
    let is_misspelt = refusal.get(ContextKind::SuggestedArg).is_some();
    let matches = Cli::command().ignore_errors(true).try_get_matches().ok()?;
    let command = matches.subcommand_name()?;
    let remedy = match command {
        "compare" if option == "--delay" => {
            "give the round-trip time with --rtt, which is twice the delay of each direction"
        }
        "link" if !is_misspelt => "write a setting without dashes, as in delay=10ms",
        _ => return None,
    };
    Some(Error::input(format!("`{command}` has no {option}")).help(remedy))
}
