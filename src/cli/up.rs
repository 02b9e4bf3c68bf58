//! `testbed up`

use std::path::{Path, PathBuf};

use super::{check, note, print, status};
use crate::error::{Error, Result};
use crate::lab::{Client, StateDir};
use crate::link::EngineChoice;
use crate::names::slug;
use crate::plan;

#[derive(Debug, clap::Args)]
pub struct Args {
    /// A topology file, or an experiment file whose topology to build
    file: PathBuf,
    /// The lab's name [default: the topology's]
    #[arg(long, value_name = "NAME")]
    lab: Option<String>,
    /// What emulates the links
    #[arg(long, value_enum, default_value_t, ignore_case = true)]
    engine: EngineChoice,
}

pub fn run(args: Args) -> Result<()> {
    if let Some(name) = args.lab.as_ref().filter(|name| slug(name) != **name) {
        return Err(Error::input(format!("a lab cannot be named `{}`", name.escape_debug()))
            .help("use up to 48 letters, digits and `-_.+`, beginning with a letter or a digit"));
    }
    let network = plan::load_network(&args.file)?;
    if let Some(doubt) = check::stranded_hosts(&network) {
        note(format_args!("warning: {doubt}"));
    }
    let name = args.lab.unwrap_or_else(|| slug(&network.name));
    let state = StateDir::locate()?;
    let (status, lifetime) =
        Client::new(&state, &name).up(Path::new("/proc/self/exe"), network, args.engine)?;
    // Without this, the lab would end when this command does.
    lifetime.detach()?;
    print(status::describe(&status))?;
    if let Some(node) = status.nodes.first() {
        note(format_args!(
            "enter it with `testbed exec {}`, and end it with `testbed down`",
            node.name
        ));
    }
    Ok(())
}
