//! The profiles of one run's nodes, which say whether their TCP buffers are `tuned` or `stock`. A
//! node's own profile comes first, then the variant's, and then the topology's, which a sweep may
//! replace.

use super::point::PlannedPoint;
use super::{Flow, SystemSettings};
use crate::error::Result;
use crate::spec::Target;

impl PlannedPoint<'_> {
    /// The nodes that take their profile from the variant.
    fn followers(&self, system: &SystemSettings) -> Vec<usize> {
        let mut nodes = if system.profile.is_some() { system.nodes.clone() } else { Vec::new() };
        nodes.retain(|&node| self.setup.topology.nodes[node].profile.is_none());
        nodes
    }

    pub fn apply_profile(&mut self, system: &SystemSettings) {
        let Some(profile) = system.profile else { return };
        for node in self.followers(system) {
            self.network.nodes[node].profile = profile;
        }
    }

    /// Refuses a profile of the variant or of the sweep that no end of a flow would have.
    pub fn check_profiles(
        &self,
        variant: usize,
        system: &SystemSettings,
        flows: &[Flow],
    ) -> Result<()> {
        let followers = self.followers(system);
        if let Some(profile) = self.experiment.variants[variant].get("profile")
            && followers.is_empty()
        {
            return Err(profile
                .error("`profile` would change nothing: the flows' ends have profiles of their own")
                .help("remove it here, or from one of those nodes"));
        }
        let has_topology_profile = |node: usize| {
            self.setup.topology.nodes[node].profile.is_none() && !followers.contains(&node)
        };
        for axis in &self.experiment.sweep {
            let Target::Profile(Some(node)) = axis.target else { continue };
            let name = &self.experiment.topology.nodes[node].name;
            let mut ends = flows.iter().flat_map(|flow| [flow.from, flow.to]);
            if !ends.any(|end| self.network.nodes[end].name == *name) {
                let message = format!("`profile` would change nothing: no flow ends at `{name}`");
                return Err(axis.key.error(message));
            }
        }
        let swept = self.experiment.sweep.iter().find(|axis| axis.target == Target::Profile(None));
        if let Some(axis) = swept
            && !flows
                .iter()
                .any(|flow| has_topology_profile(flow.from) || has_topology_profile(flow.to))
        {
            let name = &self.experiment.variants.keys()[variant];
            return Err(axis
                .key
                .error(format!("a swept `profile` would change nothing in the variant `{name}`"))
                .help("a node's or a variant's own `profile` comes first; remove one of them"));
        }
        Ok(())
    }
}
