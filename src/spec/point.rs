//! An experiment with the values of one point of its sweep in place.

use super::draw;
use super::experiment::Experiment;
use super::flow::FlowSpec;
use super::profile::Profile;
use super::sweep::{Axis, Point, Target};
use super::topology::Topology;
use super::value::{Value, find_name};
use crate::error::{Error, Result};

/// The experiment at one point.
pub struct Setup<'a> {
    pub point: Point,
    pub topology: Topology,
    pub flows: Vec<FlowSpec>,
    /// Each axis with its value at this point. Those of algorithms and of system settings have not
    /// been applied, since they depend on the variant.
    pub(super) values: Vec<(&'a Axis, &'a Value)>,
}

impl Experiment {
    pub fn point_count(&self) -> usize {
        let lengths = self.sweep.iter().map(|axis| axis.values.len());
        if self.explores { lengths.max().unwrap_or(1) } else { lengths.product() }
    }

    /// The experiment at one point. Points count through the combinations with the last key
    /// changing fastest.
    pub fn setup(&self, point: usize) -> Result<Setup<'_>> {
        let mut stride = self.point_count();
        let mut values = Vec::new();
        for axis in &self.sweep {
            stride = if self.explores { 1 } else { stride / axis.values.len() };
            values.push((axis, &axis.values[point / stride % axis.values.len()]));
        }
        let swept = values.iter().filter(|(axis, _)| !axis.is_tuned);
        let point = swept.map(|(axis, value)| (axis.name.clone(), value.to_string())).collect();
        let mut topology = self.topology_among(&values).clone();
        let mut flows = self.flows.clone();
        // Shorter keys come first, since `aqm` must be in place before `aqm.target` changes it.
        values.sort_by_key(|(axis, _)| axis.name.len());
        for &(axis, value) in &values {
            match axis.target {
                Target::Link(link) => {
                    let link = self.same_link(link, &topology).map_err(|it| axis.key.blame(it))?;
                    let settings = &mut topology.links[link].settings;
                    *settings = draw::with_fixed_setting(settings, &axis.key, value.clone())?;
                }
                Target::Flow(flow) => {
                    let changed = flows[flow].fields.whole.with_entry(&axis.key, value.clone())?;
                    flows[flow] = FlowSpec::decode(&changed, flows[flow].name.clone())?;
                }
                Target::Profile(None) => topology.profile = Profile::decode(value)?,
                Target::Profile(Some(node)) => {
                    let names = topology.nodes.iter().map(|node| node.name.as_str());
                    let node = find_name("node", &self.topology.nodes[node].name, names);
                    let node = node.map_err(|error| axis.key.blame(error))?;
                    topology.nodes[node].profile = Some(Profile::decode(value)?);
                }
                Target::Algorithm(..)
                | Target::Parameter
                | Target::System(_)
                | Target::Topology
                | Target::Row => {}
            }
        }
        Ok(Setup { point, topology, flows, values })
    }

    /// A warning for each swept key of a link that one direction overrides, in any topology.
    pub fn one_sided_sweeps(&self) -> Vec<Error> {
        let warning = |axis: &Axis| {
            let Target::Link(link) = axis.target else { return None };
            let all = self.topologies.iter().map(|swept| &swept.topology).chain([&self.topology]);
            let links = all.flat_map(|topology| &topology.links);
            let mut namesakes = links.filter(|it| it.name == self.topology.links[link].name);
            namesakes.find_map(|link| axis.one_sided(link))
        };
        self.sweep.iter().filter_map(warning).collect()
    }

    /// The topology that a point's values choose.
    fn topology_among(&self, values: &[(&Axis, &Value)]) -> &Topology {
        let Some((_, label)) = values.iter().find(|(axis, _)| axis.target == Target::Topology)
        else {
            return &self.topology;
        };
        let label = label.to_string();
        let swept = self.topologies.iter().find(|swept| swept.label.to_string() == label);
        swept.map_or(&self.topology, |swept| &swept.topology)
    }

    /// Finds a link of the experiment's first topology in `other`, by its name, and returns its
    /// index there.
    pub fn same_link(&self, link: usize, other: &Topology) -> Result<usize> {
        if self.topologies.is_empty() {
            return Ok(link);
        }
        let found = other.link(&self.topology.links[link].name);
        found.map_err(|error| error.during(format_args!("in the topology `{}`", other.name)))
    }
}

impl Setup<'_> {
    /// Whether a link has a `draw`.
    pub fn draws(&self) -> bool {
        self.topology.links.iter().any(|link| draw::is_drawn(&link.settings))
    }

    /// Gives the links the values that they draw in a repetition.
    pub fn draw(&mut self, repetition: u32, seed: u64) -> Result<()> {
        for link in &mut self.topology.links {
            link.settings = draw::in_repetition(&link.settings, repetition, seed)?;
        }
        Ok(())
    }
}
