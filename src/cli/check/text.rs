//! The output of `testbed check` for people: tables of what a file would build and run.

use std::time::Duration;

use indexmap::IndexSet;
use indicatif::HumanDuration;
use tabled::builder::Builder;
use tabled::settings::{Padding, Style};

use super::{host_pairs, nodes_on, totals};
use crate::error::escape_controls;
use crate::plan::{Event, Flow, IpVersion, Link, Network, Node, NodeKind, Path, Suite};
use crate::units::{ETHERNET_HEADER, format_duration};

/// A table with more rows than this is cut short.
const MOST_ROWS: usize = 60;
/// How many of the values that were drawn for one key are shown.
const MOST_EXPLORED_VALUES: usize = 5;
const PATH_COLUMNS: [&str; 4] = ["RTT", "rate", "BDP", "via"];
/// The indices of those [`PATH_COLUMNS`] that can differ on the way back.
const RATE_AND_BDP: [usize; 2] = [1, 2];

pub fn topology(network: &Network) -> String {
    let (pairs, count) = host_pairs(network, MOST_ROWS);
    let row = |(from, to): (usize, usize)| {
        let ends = [from, to].map(|node| network.nodes[node].name.clone());
        let path = network.path(from, to);
        let cells =
            path.map_or(vec!["unreachable".to_owned()], |path| two_way_cells(network, &path));
        [&ends[..], &cells].concat()
    };
    let paths =
        table(&[&["from", "to"][..], &PATH_COLUMNS].concat(), pairs.into_iter().map(row), count);
    describe_network(network) + &paths
}

pub fn experiment(suite: &Suite) -> String {
    let run = suite.first_run();
    let mut text = format!("Experiment {}\n", suite.name);
    if let Some(description) = &suite.description {
        text += &escape_controls(description);
        text += "\n";
    }
    if suite.spread.0 > 0.0 {
        text += &format!("The repetitions move the rates and delays by up to {}.\n", suite.spread);
    }
    text += "\n";
    text += &describe_network(&run.network);
    let flow = |flow: &Flow| {
        let name = |node: usize| run.network.nodes[node].name.clone();
        let head =
            [flow.name.clone(), flow.kind.name().to_string(), name(flow.from), name(flow.to)];
        let cells = match flow.command() {
            Some(_) => two_way_cells(&run.network, &flow.path),
            None => path_cells(&run.network, &flow.path),
        };
        [&head[..], &cells].concat()
    };
    let columns = [&["flow", "kind", "from", "to"][..], &PATH_COLUMNS].concat();
    text += &table(&columns, run.flows.iter().map(flow), run.flows.len());
    let event = |event: &Event| {
        let link = Link { shapes: event.shapes.clone(), ..run.network.links[event.link].clone() };
        vec![format_duration(event.at), link.name.clone(), link.label()]
    };
    text += &table(&["event", "link", "becomes"], run.events.iter().map(event), run.events.len());
    let variant = |(name, settings): (&String, &String)| {
        let is_marked = *name == suite.baseline && suite.variants.len() > 1;
        vec![format!("{name}{}", if is_marked { " (baseline)" } else { "" }), settings.clone()]
    };
    text +=
        &table(&["variant", "settings"], suite.variants.iter().map(variant), suite.variants.len());
    let axis = |key: &String| {
        let values: IndexSet<&str> = suite.points.iter().map(|point| point[key].as_str()).collect();
        let mut shown = Vec::from_iter(values);
        if suite.explores && shown.len() > MOST_EXPLORED_VALUES {
            shown.truncate(MOST_EXPLORED_VALUES);
            shown.push("...");
        }
        vec![key.clone(), shown.join(", ")]
    };
    text += &table(
        &[if suite.explores { "explore" } else { "sweep" }, "values (the first are shown above)"],
        run.point.keys().map(axis),
        run.point.len(),
    );
    let (runs, time) = totals(suite);
    let (about, unknown) = if suite.estimate_is_bound() {
        ("at most", "; each ends as soon as its commands do")
    } else {
        ("about", "")
    };
    format!(
        "{text}\n{} ({} x {} x {}), {about} {} one at a time on the real clock{unknown}\n",
        counted(runs, "run"),
        counted(suite.points.len(), "point"),
        counted(suite.variants.len(), "variant"),
        counted(suite.repetitions as usize, "repetition"),
        HumanDuration(time.max(Duration::from_secs(1))),
    )
}

fn counted(count: usize, noun: &str) -> String {
    let ending = if noun.ends_with("ch") { "es" } else { "s" };
    format!("{count} {noun}{}", if count == 1 { "" } else { ending })
}

fn kind_name(kind: NodeKind) -> &'static str {
    match kind {
        NodeKind::Host => "host",
        NodeKind::Router => "router",
        NodeKind::Switch => "switch",
    }
}

fn describe_network(network: &Network) -> String {
    let Network { name, nodes, links } = network;
    let mut counts = Vec::new();
    for kind in [NodeKind::Host, NodeKind::Router, NodeKind::Switch] {
        let count = nodes.iter().filter(|node| node.kind == kind).count();
        if count > 0 {
            counts.push(counted(count, kind_name(kind)));
        }
    }
    counts.push(counted(links.len(), "link"));
    let node = |node: &Node| {
        let addresses = IpVersion::BOTH.into_iter().filter_map(|version| node.address(version));
        let head = [node.name.clone(), kind_name(node.kind).to_owned()];
        head.into_iter().chain(addresses.map(|address| address.to_string())).collect()
    };
    let link = |link: &Link| {
        let ends = link.ends.map(|end| nodes[end.node].name.as_str()).join(" ");
        vec![link.name.clone(), ends, link.mtu.to_string(), link.label()]
    };
    format!(
        "Topology {name}: {}\n{}{}",
        counts.join(", "),
        table(&["node", "kind", "IPv4", "IPv6"], nodes.iter().map(node), nodes.len()),
        table(&["link", "between", "MTU", "each way"], links.iter().map(link), links.len()),
    )
}

/// The table cells for a path whose data may go either way. If the way back has another rate, the
/// cells for the rate and the BDP give both directions.
fn two_way_cells(network: &Network, path: &Path) -> Vec<String> {
    let mut cells = path_cells(network, path);
    let rate = path.back.iter().filter_map(|&hop| network.shape(hop).rate()).min();
    if rate != path.rate {
        let back = path_cells(network, &Path { rate, ..path.clone() });
        for column in RATE_AND_BDP {
            let [there, back] = [&cells[column], &back[column]]
                .map(|cell| if cell.is_empty() { "none" } else { cell });
            cells[column] = format!("{there}; back {back}");
        }
    }
    cells
}

/// A table cell for each of the [`PATH_COLUMNS`].
fn path_cells(network: &Network, path: &Path) -> Vec<String> {
    let frame = f64::from(path.mtu + ETHERNET_HEADER);
    let bdp = path.bdp().map(|bdp| format!("{bdp:.1}, {:.0} packets", bdp.0 as f64 / frame));
    let down = path.there.iter().chain(&path.back).find(|&&hop| network.shape(hop).down);
    let down = down.map(|hop| format!(" ({} is down)", network.links[hop.link].name));
    vec![
        format_duration(path.rtt),
        path.rate.map_or("no limit".to_owned(), |rate| format!("{rate:.2}")),
        bdp.unwrap_or_default(),
        nodes_on(network, &path.there).join(" ") + &down.unwrap_or_default(),
    ]
}

/// A blank line and a table, or nothing if there are no rows. `count` is the number of all rows,
/// including those that are not shown.
fn table(columns: &[&str], rows: impl Iterator<Item = Vec<String>>, count: usize) -> String {
    if count == 0 {
        return String::new();
    }
    let mut builder = Builder::new();
    builder.push_record(columns.iter().copied());
    for row in rows.take(MOST_ROWS) {
        builder.push_record(row);
    }
    let table = builder.build().with(Style::empty()).with(Padding::new(0, 2, 0, 0)).to_string();
    let lines: String = table.lines().map(|line| format!("{}\n", line.trim_end())).collect();
    match count.saturating_sub(MOST_ROWS) {
        0 => format!("\n{lines}"),
        more => format!("\n{lines}... and {more} more; see --json\n"),
    }
}
