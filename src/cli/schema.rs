//! `testbed schema`

use super::print;
use crate::error::Result;
use crate::spec::schema;

#[derive(Debug, clap::Args)]
pub struct Args {
    /// The kind of file
    #[arg(value_enum, default_value_t = Kind::Experiment)]
    kind: Kind,
}

#[derive(Clone, Copy, Debug, clap::ValueEnum)]
enum Kind {
    Topology,
    Experiment,
}

pub fn run(args: Args) -> Result<()> {
    let schema = match args.kind {
        Kind::Topology => schema::topology(),
        Kind::Experiment => schema::experiment(),
    };
    print(format!("{schema:#}\n"))
}
