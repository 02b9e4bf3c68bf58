//! TCP keys that are valid, and yet do not do what they say.
//!
//! A flow follows a variant if it inherits from that variant the TCP keys that it does not set
//! itself.

use std::collections::HashSet;

use indexmap::IndexMap;

use super::experiment::Experiment;
use super::point::Setup;
use super::{Files, keys};
use crate::error::{Error, Result};

/// Which keys the flows of all runs use.
#[derive(Default)]
struct Usage {
    /// The warnings by their text, so that each comes once.
    warnings: IndexMap<String, Error>,
    /// The variants that a TCP flow follows.
    followed: HashSet<usize>,
    /// Each variant's index with each key that some flow inherits from it.
    inherited: HashSet<(usize, &'static str)>,
}

impl Experiment {
    /// A warning for each TCP key that does not do what it says.
    pub fn unused_tcp_keys(&self, files: &Files) -> Result<Vec<Error>> {
        let mut usage = Usage::default();
        for point in 0..self.point_count() {
            let setup = self.setup(point)?;
            for flow in (0..setup.flows.len()).filter(|&flow| setup.flows[flow].is_tcp()) {
                for variant in 0..self.variants.len() {
                    self.note_usage(&setup, flow, variant, files, &mut usage)?;
                }
            }
        }
        let mut warnings = Vec::from_iter(usage.warnings.into_values());
        for (variant, (name, fields)) in self.variants.iter().enumerate() {
            let why = if usage.followed.contains(&variant) {
                "each flow that follows the variant has its own"
            } else {
                "no flow that uses TCP or QUIC follows the variant"
            };
            for key in keys::TCP_KEYS.iter().map(|key| key.name) {
                if let Some(value) = fields.get(key)
                    && !usage.inherited.contains(&(variant, key))
                {
                    warnings
                        .push(value.error(format!("`{key}` of `{name}` changes nothing: {why}")));
                }
            }
        }
        Ok(warnings)
    }

    fn note_usage(
        &self,
        setup: &Setup<'_>,
        flow: usize,
        variant: usize,
        files: &Files,
        usage: &mut Usage,
    ) -> Result<()> {
        let flow_keys = &setup.flows[flow].fields;
        let followed = self.followed(flow_keys, variant)?;
        if let Some(followed) = followed {
            usage.followed.insert(followed);
            let unset = keys::TCP_KEYS.iter().filter(|key| flow_keys.get(key.name).is_none());
            usage.inherited.extend(unset.map(|key| (followed, key.name)));
        }
        let written = |key| flow_keys.get(key).or_else(|| self.variants[followed?].get(key));
        let (tcp, _) = self.tcp_settings(setup, flow, variant, files)?;
        for unused in tcp.unused(written("pacing").is_some()) {
            let warning = written(unused.key).unwrap_or(&flow_keys.whole).error(unused.message);
            usage.warnings.insert(warning.to_string(), warning);
        }
        Ok(())
    }
}
