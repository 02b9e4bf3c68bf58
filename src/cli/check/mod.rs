//! `testbed check`

mod dot;
mod doubts;
mod json;
mod text;

use std::path::PathBuf;
use std::time::Duration;

pub(super) use self::doubts::{doubts, stranded_hosts};
use super::{note, print};
use crate::error::Result;
use crate::plan::{Hop, Network, NodeKind, Plan, Suite};

#[derive(Debug, clap::Args)]
pub struct Args {
    /// Topology or experiment files
    #[arg(required = true, value_name = "FILE")]
    files: Vec<PathBuf>,
    /// Prints a JSON object for each file
    #[arg(long)]
    json: bool,
    /// Draws the network for Graphviz
    #[arg(long, conflicts_with = "json")]
    dot: bool,
}

pub fn run(args: Args) -> Result<()> {
    for (index, file) in args.files.iter().enumerate() {
        let plan = Plan::load(file)?;
        let output = match &plan {
            Plan::Network(network, _) if args.dot => dot::draw(network),
            Plan::Suite(suite) if args.dot => dot::draw(&suite.first_run().network),
            Plan::Network(network, files) if args.json => json::topology(network, files),
            Plan::Suite(suite) if args.json => json::experiment(suite),
            Plan::Network(network, _) => text::topology(network),
            Plan::Suite(suite) => text::experiment(suite),
        };
        print(format!("{}{output}", if index > 0 { "\n" } else { "" }))?;
        let doubts = match &plan {
            Plan::Network(network, _) => Vec::from_iter(stranded_hosts(network)),
            Plan::Suite(suite) => doubts(suite),
        };
        for doubt in doubts {
            note(format_args!("warning: {}: {doubt}", file.display()));
        }
    }
    Ok(())
}

/// The first `most` pairs of hosts, as indices of nodes, and the number of all pairs.
fn host_pairs(network: &Network, most: usize) -> (Vec<(usize, usize)>, usize) {
    let is_host = |&node: &usize| network.nodes[node].kind == NodeKind::Host;
    let hosts: Vec<usize> = (0..network.nodes.len()).filter(is_host).collect();
    let pairs =
        hosts.iter().zip(1..).flat_map(|(&a, next)| hosts[next..].iter().map(move |&b| (a, b)));
    (pairs.take(most).collect(), hosts.len() * hosts.len().saturating_sub(1) / 2)
}

/// The nodes that a packet passes between its ends.
fn nodes_on<'a>(network: &'a Network, hops: &[Hop]) -> Vec<&'a str> {
    let nodes = hops.iter().skip(1).map(|hop| network.links[hop.link].ends[hop.from].node);
    nodes.map(|node| network.nodes[node].name.as_str()).collect()
}

/// The number of runs, and their likely time one after another.
fn totals(suite: &Suite) -> (usize, Duration) {
    let slots = suite.slots();
    (slots.len(), slots.iter().map(|slot| suite.estimate(slot)).sum())
}
