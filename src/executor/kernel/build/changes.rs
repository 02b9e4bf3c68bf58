//! What the user changes in every kernel, through `--kconfig` and `--patch`.

use std::path::PathBuf;

use super::options::{self, Author, Setting};
use super::patch::Patch;
use super::{digest, fit, series};
use crate::error::Result;

#[derive(Clone, Debug, Default)]
pub struct Changes {
    /// The options for the kernels with and without the patches.
    pub(super) options: Vec<Setting>,
    pub(super) patches: Vec<Patch>,
    /// The settings of the options that the patches add, which only the patched kernel has.
    pub(super) new_options: Vec<Setting>,
}

impl Changes {
    pub fn read(kconfigs: &[PathBuf], patches: &[PathBuf]) -> Result<Self> {
        let patches = series::read(patches)?;
        let added: Vec<_> = patches.iter().flat_map(Patch::new_options).collect();
        let is_added = |setting: &Setting| added.iter().any(|option| option.name == setting.name);
        let (mut new_options, options): (Vec<_>, _) =
            options::read(kconfigs)?.into_iter().partition(is_added);
        // A yes-or-no option that a patch adds is turned on, unless the user has set it.
        for option in added.iter().filter(|option| option.is_switch) {
            // Every congestion control becomes a module anyway.
            let is_set = option.name.starts_with("TCP_CONG_")
                || new_options.iter().any(|setting| setting.name == option.name);
            if !is_set {
                new_options.push(Setting::new(&option.name, "y", Author::Patch));
            }
        }
        Ok(Self { options, patches, new_options })
    }

    /// All that the patched kernel has beyond testbed's own options.
    pub(super) fn patched_options(&self) -> Vec<Setting> {
        [&self.options[..], &self.new_options].concat()
    }

    pub(super) fn option_lines(&self) -> String {
        self.options.iter().map(Setting::line).collect()
    }

    /// The name of the unpatched kernel's entry, for a source in this `state`.
    pub(super) fn entry_name(&self, state: &str) -> String {
        digest(&[state, options::OURS, &self.option_lines(), &fit::additions()])
    }

    /// The name of the patched kernel's entry, from the name and the hash of the unpatched one.
    pub(super) fn patched_entry_name(&self, base_name: &str, base_sha256: &str) -> String {
        let options: String = self.new_options.iter().map(Setting::line).collect();
        let mut parts = vec![base_name, base_sha256, &options];
        parts.extend(self.patches.iter().map(Patch::text));
        digest(&parts)
    }
}
