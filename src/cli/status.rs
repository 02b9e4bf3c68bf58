//! `testbed status`

use super::{columns, print, print_json};
use crate::error::Result;
use crate::lab::{Client, LinkStatus, StateDir, Status};

#[derive(Debug, clap::Args)]
pub struct Args {
    /// Prints a list of labs, with every node, every link and the links' counters
    #[arg(long)]
    json: bool,
}

pub fn run(args: Args) -> Result<()> {
    let state = StateDir::locate()?;
    let labs = Client::all(&state)?
        .iter()
        .filter_map(|lab| lab.status().transpose())
        .collect::<Result<Vec<_>>>()?;
    if args.json {
        print_json(&labs)
    } else if labs.is_empty() {
        print("no lab is up\n")
    } else {
        print(labs.iter().map(describe).collect::<Vec<_>>().join("\n"))
    }
}

pub fn describe(lab: &Status) -> String {
    /// The most rows of each table. More would push what matters off the screen.
    const MOST_ROWS: usize = 20;
    let Status { name, pid, nodes, links, notes, .. } = lab;
    let mut text = format!("lab {name} is up in process {pid}\n\n");
    let node_rows = nodes.iter().take(MOST_ROWS).map(|node| {
        let addresses: Vec<String> = node.addresses.iter().map(ToString::to_string).collect();
        [node.name.clone(), format!("{:?}", node.kind).to_lowercase(), addresses.join("  ")]
    });
    text += &columns(["Node", "Kind", "Addresses"], node_rows);
    text += "\n";
    text += &link_table(&links[..links.len().min(MOST_ROWS)]);
    if nodes.len().max(links.len()) > MOST_ROWS {
        text += &format!(
            "\n`testbed status --json` lists all {} nodes and {} links\n",
            nodes.len(),
            links.len()
        );
    }
    for note in notes {
        text += &format!("\nnote: {note}\n");
    }
    text
}

pub fn link_table(links: &[LinkStatus]) -> String {
    let row = |link: &LinkStatus| {
        [
            link.name.clone(),
            link.between.join(" - "),
            link.engine.to_string(),
            link.settings.clone(),
        ]
    };
    columns(["Link", "Between", "Engine", "Settings"], links.iter().map(row))
}
