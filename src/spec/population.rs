//! Many paths in one experiment: a sweep of whole topologies, or the rows of a table.
//!
//! A table comes from `explore: {file: FILE}`. Each row gives the rate and the RTT of one link, and
//! perhaps its queue and loss. [`Rows`] turns each column into a swept key of that link.

use std::path::Path;

use super::explore::range_ends;
use super::link::overridden;
use super::series::{PathQuantity, PathTable};
use super::topology::{LinkSpec, Topology, stem};
use super::value::{Content, Value};
use super::{Files, draw, limits};
use crate::error::{Error, Result};
use crate::units::{format_duration, parse_duration};

/// The key of a point that says which row of a table it is. It changes nothing but the seeds.
pub const ROW: &str = "row";

/// One of the topologies of a sweep.
#[derive(Clone)]
pub struct SweptTopology {
    /// The topology's name in a point.
    pub label: Value,
    /// The topology's mapping, with the label as its name.
    pub written: Value,
    pub topology: Topology,
}

/// The topologies of the experiment's `sweep`, if it has any.
pub fn swept_topologies(experiment: &Value, files: &Files) -> Result<Vec<SweptTopology>> {
    if let Some(list) = experiment.get("explore").and_then(|explore| explore.get("topology")) {
        return Err(list
            .error("whole topologies cannot be explored")
            .help("list them under `sweep`"));
    }
    let Some(list) = experiment.get("sweep").and_then(|sweep| sweep.get("topology")) else {
        return Ok(Vec::new());
    };
    let items = list.one_or_more();
    if list.is_null() || items.is_empty() {
        return Err(list.error("the sweep of `topology` has no values"));
    }
    let mut labels = Vec::new();
    for (item, number) in items.iter().zip(1..) {
        labels.push(match item.get("name") {
            Some(name) => name.name()?,
            None if item.is_map() => format!("topology-{number}"),
            None => stem(Path::new(item.text()?)),
        });
    }
    let mut swept = Vec::new();
    for (item, label) in items.iter().zip(&labels) {
        // Files of one name in two folders are told apart by their paths.
        let is_shared = labels.iter().filter(|other| *other == label).count() > 1;
        let label = if is_shared && !item.is_map() { item.clone() } else { item.with_text(label) };
        let written = files.inline_or_file(item)?;
        let written = written.with_entry(&written.with_text("name"), label.clone())?;
        swept.push(SweptTopology { label, topology: Topology::decode(&written)?, written });
    }
    Ok(swept)
}

/// The keys of an `explore` that names a `file`.
pub struct Rows {
    /// Each key with a list of its value on every path.
    pub columns: Vec<(Value, Value)>,
    pub warnings: Vec<Error>,
}

impl Rows {
    /// Reads the table that `file` names. Each row is a path. Any other key of `explore` has one
    /// value, which all rows get.
    pub fn read(explore: &Value, file: &Value, topology: &Topology, files: &Files) -> Result<Self> {
        let link = match (explore.get("link"), &topology.links[..]) {
            (Some(name), _) => &topology.links[name.decode(|name| topology.link(name))?],
            (None, [only]) => only,
            (None, _) => {
                let error = file.error("the topology has several links that the rows could set");
                return Err(error.help("add `link: NAME` beside `file`"));
            }
        };
        let table = files.paths_table(file)?;
        check_link(file, topology, link, &table.quantities)?;
        let mut names = vec![file.with_text(ROW)];
        for &quantity in &table.quantities {
            names.push(file.with_text(&format!("{}.{}", link.name, link_key(quantity))));
        }
        let mut paths = link_values(&table)?;
        for (key, list) in
            explore.entries()?.iter().filter(|(it, _)| !it.is("file") && !it.is("link"))
        {
            let is_range = list.text().is_ok_and(|text| range_ends(text).is_some());
            let values = list.one_or_more();
            if values.len() != 1 || is_range || key.is("paths") {
                return Err(list
                    .error("the paths come from the file, so this takes one value")
                    .help("the shares count each row once; run the file again for each value"));
            }
            if names.iter().any(|name| key.is(&name.to_string())) {
                return Err(list.error(format!("the file already sets `{key}`")));
            }
            names.push(key.clone());
            for path in &mut paths {
                path.push(values[0].clone());
            }
        }
        check_count(paths.len(), file)?;
        let column = |(index, name): (usize, Value)| {
            (name, file.with(Content::List(paths.iter().map(|path| path[index].clone()).collect())))
        };
        let columns = names.into_iter().enumerate().map(column).collect();
        Ok(Self { columns, warnings: table.warnings })
    }
}

/// Refuses a topology in which the path would not be the one that a row describes. `set` has the
/// quantities that the rows set on `link`.
fn check_link(
    file: &Value,
    topology: &Topology,
    link: &LinkSpec,
    set: &[PathQuantity],
) -> Result<()> {
    for key in set.iter().map(|&quantity| link_key(quantity)) {
        if overridden(&link.settings, key).contains(&true) {
            let error =
                format!("`{}` sets `{key}` by direction, which overrides the rows", link.name);
            return Err(file.error(error).help("remove that key from the link"));
        }
    }
    let has_delay = |other: &&LinkSpec| {
        ["delay", "delay_trace"].iter().any(|key| other.settings.get(key).is_some())
            || overridden(&other.settings, "delay").contains(&true)
    };
    match topology.links.iter().filter(has_delay).find(|other| other.name != link.name) {
        None => Ok(()),
        Some(other) => Err(file
            .error(format!("the delay of `{}` would add to the RTT of each row", other.name))
            .help("leave the delays out of the other links")),
    }
}

/// Returns the topology without the `draw` of its links, and a warning if any had one. An
/// exploration runs each path once, so it has no repetitions for them to draw in.
pub fn without_draws(topology: &Value) -> Result<(Value, Option<Error>)> {
    let links = topology.get("links").map_or(&[][..], Value::one_or_more);
    let Some(drawn) = links.iter().find(|link| draw::is_drawn(link)) else {
        return Ok((topology.clone(), None));
    };
    let warning = Error::input(format!(
        "an exploration keeps the values that the links of {} state, and leaves out their `draw`",
        drawn.source().name.rsplit('/').next().unwrap_or_default()
    ));
    let plain = links.iter().map(draw::without).collect();
    let topology = topology.with_entry(&drawn.with_text("links"), drawn.with(Content::List(plain)));
    Ok((topology?, Some(warning)))
}

fn check_count(paths: usize, place: &Value) -> Result<()> {
    if paths > limits::POINTS {
        let limit = limits::POINTS;
        let error = place.error(format!("{paths} paths are over the limit of {limit}"));
        return Err(error.help("keep a random sample of the rows"));
    }
    Ok(())
}

/// The key of a link that a column sets. The data goes from the link's first node to its second,
/// and only the data is lost.
fn link_key(quantity: PathQuantity) -> &'static str {
    match quantity {
        PathQuantity::Rate => "rate",
        PathQuantity::Rtt => "delay",
        PathQuantity::Queue => "queue",
        PathQuantity::Loss => "forward.loss",
    }
}

/// For each row, its label and then the values of the link's keys. An empty cell stands for no
/// loss, or for a queue of one BDP.
fn link_values(table: &PathTable) -> Result<Vec<Vec<Value>>> {
    let mut paths = Vec::new();
    for row in &table.rows {
        let mut path = vec![row.label.clone()];
        for (quantity, value) in table.quantities.iter().zip(&row.values) {
            path.push(match (quantity, value) {
                (PathQuantity::Rtt, Some(rtt)) => {
                    let each_way = format_duration(rtt.decode(parse_duration)? / 2);
                    rtt.with_text(&each_way.replace(' ', ""))
                }
                (_, Some(value)) => value.clone(),
                (PathQuantity::Loss, None) => row.label.with_text("0%"),
                (_, None) => row.label.with_text("1bdp"),
            });
        }
        paths.push(path);
    }
    Ok(paths)
}
