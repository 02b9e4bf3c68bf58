//! A suite with a value in place for each key under `tune`.

use super::{Overrides, Suite};
use crate::error::Result;
use crate::spec::{Files, TunedVariant, Tuning, Value};

/// The share of the way through a range at which its last value lies.
const LAST_SHARE: f64 = 1.0 - 1e-9;

impl Suite {
    /// This suite with `values` for the tuned keys. The points and the seeds stay the same.
    pub fn tuned(&self, tuning: &Tuning, values: &[Value]) -> Result<Self> {
        let overrides = Overrides { tuned: tuning.entries(values), ..Overrides::default() };
        Self::plan(&self.experiment.file, &overrides, Files::default())
    }

    /// The tuned variant with its values written in. The suite must come from [`Self::tuned`].
    pub fn tuned_variant(&self, tuning: &Tuning) -> Result<TunedVariant> {
        self.experiment.tuned_variant(tuning.variant, &self.contents)
    }

    /// Plans the ends of each range, and refuses a key that the tuned variant would not feel.
    pub(super) fn check_tuning(&self) -> Result<()> {
        let Some(tuning) = &self.tuning else { return Ok(()) };
        let serialised_run = |shares: &[f64]| -> Result<Vec<u8>> {
            let suite = self.tuned(tuning, &tuning.values(shares))?;
            let run = suite.run_at(0, tuning.variant, 1);
            let parts = (&run.flows, &run.system, &run.network.nodes, &run.network.links);
            Ok(serde_json::to_vec(&parts).expect("plans have a JSON form"))
        };
        let lowest = vec![0.0; tuning.ranges.len()];
        let first = serialised_run(&lowest)?;
        for (index, (key, range)) in tuning.ranges.iter().enumerate() {
            let mut shares = lowest.clone();
            shares[index] = LAST_SHARE;
            let is_fixed = range.one_or_more().len() == 1 && !range.to_string().contains("..");
            if serialised_run(&shares)? == first && !is_fixed {
                let variant = &self.variants.keys()[tuning.variant];
                return Err(key
                    .error(format!("`{key}` would change nothing in the variant `{variant}`"))
                    .help("remove it, or tune the variant that has it"));
            }
        }
        Ok(())
    }
}
