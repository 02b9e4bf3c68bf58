//! The keys of a sweep: what each one changes, and its values.
//!
//! A key such as `bottleneck.rate` is split into its [`Target`], here the link `bottleneck`, and
//! the key within that target, here `rate`. A point has one value from each [`Axis`].

use std::collections::HashSet;

use indexmap::IndexMap;

use super::flow::FlowSpec;
use super::link::{DIRECTIONS, overridden};
use super::population::{ROW, SweptTopology};
use super::record::{Fields, Sweeping};
use super::system::SystemKey;
use super::topology::{LinkSpec, Topology};
use super::value::{Value, same_word};
use super::{explore, keys, limits};
use crate::congestion::Role;
use crate::error::{Error, Result};

/// Sweep keys and their values as written, in the order of the file.
pub type Point = IndexMap<String, String>;

/// One swept key.
pub struct Axis {
    /// The key as it is written, such as `bottleneck.rate`.
    pub name: String,
    pub target: Target,
    /// What follows the target in the name.
    pub key: Value,
    pub values: Vec<Value>,
    /// Whether the axis has one value, which `testbed tune` is trying. It is then no part of a
    /// point, and so leaves the seeds as they are.
    pub is_tuned: bool,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Target {
    /// A key of the link with this index.
    Link(usize),
    /// A key of the flow with this index.
    Flow(usize),
    /// A parameter of one of the flow's algorithms.
    Algorithm(usize, Role),
    /// A parameter of the user's own algorithms, in any flow.
    Parameter,
    /// A sysctl, the modules, a module's parameter or an environment variable.
    System(SystemKey),
    /// The whole topology. The values are the labels of the experiment's `topologies`.
    Topology,
    /// The profile of one node, or else the topology's.
    Profile(Option<usize>),
    /// The name of a row in a table of paths.
    Row,
}

impl Axis {
    /// Decodes the axes of an experiment's `sweep`. If `drawn` is given, its keys and lists take
    /// the sweep's place, and are not checked as a grid.
    pub(super) fn decode_all(
        experiment: &Fields,
        drawn: Option<&[(Value, Value)]>,
        topologies: &[SweptTopology],
        topology: &Topology,
        flows: &[FlowSpec],
    ) -> Result<Vec<Self>> {
        let entries = drawn.unwrap_or(experiment.entries("sweep")?);
        let labels = Vec::from_iter(topologies.iter().map(|swept| swept.label.clone()));
        let mut axes: Vec<Self> = Vec::new();
        let mut points = 1;
        for (name, list) in entries {
            let (target, key) = find_target(name, topology, flows)?;
            if axes.iter().any(|axis| axis.target == target && axis.key.is(key)) {
                return Err(name.duplicate_key());
            }
            if let Target::Link(link) = target {
                let all = topologies.iter().map(|swept| &swept.topology).chain([topology]);
                let namesakes = all.flat_map(|it| &it.links);
                for link in namesakes.filter(|it| it.name == topology.links[link].name) {
                    check_reach(name, link, key)?;
                }
            }
            let values = if target == Target::Topology { &labels } else { list.one_or_more() };
            if values.is_empty() || list.is_null() {
                return Err(list.error(format!("the sweep of `{name}` has no values")));
            }
            if drawn.is_none() {
                points *= values.len();
                check_grid(name, values, points)?;
            }
            let key = name.with_text(key);
            let values = values.to_vec();
            axes.push(Self { name: name.text()?.to_owned(), target, key, values, is_tuned: false });
        }
        Ok(axes)
    }

    /// A warning, if the axis sweeps a key of a whole link, and one direction overrides that key.
    pub fn one_sided(&self, link: &LinkSpec) -> Option<Error> {
        let key = self.key.text().ok()?;
        let kept = overridden(&link.settings, key).iter().position(|&overrides| overrides)?;
        let owner = &link.name;
        let changed = DIRECTIONS[1 - kept];
        let kept = DIRECTIONS[kept];
        let message = format!(
            "the sweep of `{}` changes only the {changed} direction, because `{kept}` overrides it",
            self.name
        );
        Some(
            self.key
                .error(message)
                .help(format!("if that is meant, sweep `{owner}.{changed}.{key}`")),
        )
    }
}

/// Adds the values that `testbed tune` is trying to the sweep, each as an axis.
pub(super) fn add_tuned_axes(sweep: &mut Vec<Axis>, tuned: Vec<Axis>) -> Result<()> {
    for axis in tuned {
        if sweep.iter().any(|other| other.name == axis.name) {
            return Err(axis
                .key
                .error(format!("`{}` is both varied and tuned", axis.name))
                .help("keep one of the two"));
        }
        sweep.push(Axis { is_tuned: true, ..axis });
    }
    Ok(())
}

/// Checks the values of one swept key. `points` counts the combinations up to this key.
fn check_grid(name: &Value, values: &[Value], points: usize) -> Result<()> {
    if points > limits::POINTS {
        return Err(name.error(format!("a sweep over the limit of {} points", limits::POINTS)));
    }
    let mut seen = HashSet::new();
    if let Some(again) = values.iter().find(|value| !seen.insert(value.to_string())) {
        return Err(again.error(format!("`{again}` is in the sweep twice")));
    }
    if let Some(range) = values.iter().find(|value| value.text().is_ok_and(is_range)) {
        return Err(range
            .error("a sweep takes a list, not a range")
            .help("write `explore` in place of `sweep`"));
    }
    Ok(())
}

fn is_range(text: &str) -> bool {
    !text.contains([' ', '/']) && explore::range_ends(text).is_some()
}

/// Refuses a sweep of a link's `key` if both directions override it. For a key that is usually set
/// by direction, one override is enough.
fn check_reach(name: &Value, link: &LinkSpec, key: &str) -> Result<()> {
    let misses = match overridden(&link.settings, key) {
        [true, true] => true,
        [false, false] => false,
        _ => keys::LINK.head_of(key).is_some_and(|key| key.sweeping == Sweeping::ByDirection),
    };
    if !misses {
        return Ok(());
    }
    let owner = &link.name;
    Err(name
        .error(format!("`{owner}` sets `{key}` by direction, which overrides this"))
        .help(format!("sweep `{owner}.forward.{key}` or `{owner}.reverse.{key}`")))
}

/// Whether a key of a link or of a flow must be the same at every point.
fn is_fixed(key: &str) -> bool {
    let mut known = keys::LINK.keys().chain(keys::TCP.keys());
    known.any(|known| known.sweeping == Sweeping::Never && same_word(known.name, key))
}

/// What a swept key changes, and the rest of the key. The name of a link or a flow may hold dots
/// itself, so the longest name that fits is taken.
fn find_target<'a>(
    name: &'a Value,
    topology: &Topology,
    flows: &[FlowSpec],
) -> Result<(Target, &'a str)> {
    let text = name.text()?;
    let whole =
        [("topology", Target::Topology), ("profile", Target::Profile(None)), (ROW, Target::Row)];
    if let Some((_, target)) = whole.into_iter().find(|(word, _)| name.is(word)) {
        return Ok((target, text));
    }
    if let Some((owner, key)) = text.rsplit_once('.')
        && same_word(key, "profile")
        && let Some(node) = topology.nodes.iter().position(|node| node.name == owner)
    {
        return Ok((Target::Profile(Some(node)), key));
    }
    for (dot, _) in text.rmatch_indices('.') {
        let owner = &text[..dot];
        let key = &text[dot + 1..];
        let link = topology.links.iter().position(|link| link.name == owner);
        let flow = flows.iter().position(|flow| flow.name == owner);
        let target = match (link, flow) {
            (None, None) => continue,
            (Some(link), None) => Target::Link(link),
            (None, Some(flow)) => Target::Flow(flow),
            (Some(_), Some(_)) => {
                let error = name.error(format!("`{owner}` is both a link and a flow"));
                return Err(error.help("rename one"));
            }
        };
        if is_fixed(key) {
            return Err(name.error(format!("`{key}` cannot be swept")));
        }
        // In `main.slow_start.NAME`, the flow's key is itself followed by a parameter.
        if let Target::Flow(flow) = target
            && let Some((head, parameter)) = key.split_once('.')
            && let Some(role) = Role::ALL.into_iter().find(|role| same_word(role.key(), head))
        {
            let parameter = parameter.trim_start_matches("parameters.");
            return Ok((Target::Algorithm(flow, role), parameter));
        }
        return Ok((target, key));
    }
    if let Some((key, setting)) = SystemKey::split(text) {
        return Ok((Target::System(key), setting));
    }
    if let Some(parameter) = text.strip_prefix("parameters.") {
        return Ok((Target::Parameter, parameter));
    }
    let Some((owner, _)) = text.split_once('.') else {
        return Err(name
            .error(format!("`{text}` cannot be swept"))
            .help("write LINK.KEY, FLOW.KEY, topology, profile, sysctls.NAME, module_params.NAME or env.NAME"));
    };
    let names = flows.iter().map(|f| &f.name).chain(topology.links.iter().map(|link| &link.name));
    let error = name.error(format!("no link or flow named `{owner}`")).suggest(owner, names);
    Err(topology.hint_at_link(error, owner))
}
