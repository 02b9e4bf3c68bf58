//! `testbed schema`

use super::print;
use crate::error::Result;
use crate::spec::schema;

#[derive(Debug, clap::Args)]
pub struct Args {
    /// The kind of file
    #[arg(value_enum, default_value_t = SchemaKind::Experiment)]
    kind: SchemaKind,
}

#[derive(Clone, Copy, Debug, clap::ValueEnum)]
enum SchemaKind {
    Topology,
    Experiment,
}

pub fn run(args: Args) -> Result<()> {
    let schema = match args.kind {
        SchemaKind::Topology => schema::topology(),
        SchemaKind::Experiment => schema::experiment(),
    };
    print(format!("{schema:#}\n"))
}
