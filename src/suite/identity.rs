//! All that decides a run's numbers, so that a folder never holds unlike runs.

use indexmap::IndexMap;
use sha2::{Digest, Sha256};

use super::Settings;
use super::named::Named;
use crate::executor::{Identity, inputs};
use crate::names::hex;
use crate::plan::{Run, Suite};
use crate::results::Environment;
use crate::run::environment;

/// The hash of those inputs that are the same on every machine that takes a shard. The kernels are
/// not among them, since the manifest stores their hashes separately.
pub fn inputs_sha256(suite: &Suite, settings: &Settings, executor: &Identity) -> String {
    // Every field is named, so that a new setting cannot be forgotten. `pcap` counts because a
    // capture turns off batching in links.
    let Settings {
        engine,
        pcap,
        shard: _,
        site: _,
        existing: _,
        allow_invalid: _,
        jobs: _,
        command: _,
        options: _,
        looks: _,
        observed: _,
        // The folder stores its date separately, and shards of different days must still merge.
        date: _,
    } = settings;
    let Identity { target, kernel, extra_files, memory_mib } = executor;
    let clock = target.clock();
    let version = env!("CARGO_PKG_VERSION");
    let local = kernel.is_none();
    let guest = (extra_files, memory_mib);
    let all = serde_json::json!([suite.inputs_sha256, engine, clock, local, version, pcap, guest]);
    hex(&Sha256::digest(all.to_string()))
}

/// The hashes of the programs that some runs start, and of the experiment's `files`.
///
/// The outer key is a run's [`Named::texts`], so runs with the same commands share an entry. The
/// inner key is the word that names a program or a file.
#[derive(Debug, Default)]
pub struct Programs(IndexMap<Vec<String>, IndexMap<String, String>>);

impl Programs {
    pub fn of(runs: impl Iterator<Item = Run>) -> Self {
        let mut known = IndexMap::new();
        let mut listed = None;
        for run in runs {
            let listed = listed.get_or_insert_with(|| run.listed.as_ref().map(inputs::listed));
            let Named { texts, folder, .. } = Named::of(&run);
            known.entry(texts).or_insert_with_key(|texts| {
                let mut hashes = inputs::programs(texts, &folder);
                hashes.extend(listed.clone().unwrap_or_default());
                hashes
            });
        }
        Self(known)
    }

    pub fn of_run(&self, run: &Run) -> IndexMap<String, String> {
        self.0.get(&Named::of(run).texts).cloned().unwrap_or_default()
    }

    /// Describes the first program that has changed on this machine since the stored run with the
    /// environment `then`. If the runs use this machine's kernel, its release and its machine-wide
    /// settings are compared too.
    pub fn change_since(&self, then: &Environment, uses_local_kernel: bool) -> Option<String> {
        let mut now: Vec<_> = self.0.values().flat_map(IndexMap::clone).collect();
        let mut stored = then.programs.clone();
        if uses_local_kernel {
            now.push(("the kernel".to_owned(), environment::kernel_release()));
            now.extend(environment::shared_settings());
            stored.insert("the kernel".to_owned(), then.kernel_release.clone());
            stored.extend(then.sysctls.as_ref().clone());
        }
        now.into_iter().find_map(|(name, now)| {
            let then = stored.get(&name).filter(|then| **then != now)?;
            Some(format!("{name} was {then} and is {now}"))
        })
    }
}
