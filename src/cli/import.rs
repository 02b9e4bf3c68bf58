//! `testbed import`

use super::{note, print};
use crate::error::Result;
use crate::plan;
use crate::spec::import::{Imported, Speeds, import};

#[derive(Debug, clap::Args)]
pub struct Args {
    /// A GraphML file, or Mininet's --topo: minimal, single,K, reversed,K, linear,K,N,
    /// tree,DEPTH,FANOUT or torus,X,Y,N
    source: String,
    /// Settings for the links, as Mininet takes them: tc,bw=10,delay=5ms
    #[arg(long, value_name = "OPTIONS")]
    link: Option<String>,
    /// Limits links to the speeds in the GraphML file, which may be more than a machine can carry
    #[arg(long)]
    speeds: bool,
}

pub fn run(args: Args) -> Result<()> {
    let speeds = if args.speeds { Speeds::Applied } else { Speeds::InComments };
    let Imported { text, remarks } = import(&args.source, args.link.as_deref(), speeds)?;
    // The topology is planned only to check that it is valid.
    plan::network_from_text("<imported topology>", &text)?;
    for remark in remarks {
        note(remark);
    }
    print(text)
}
