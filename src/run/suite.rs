//! One experiment's runs and the folder that they go to.

use std::path::Path;
use std::str::FromStr;

use sha2::{Digest, Sha256};

use super::{Executor, Job, environment};
use crate::error::{Error, Result};
use crate::link::EngineChoice;
use crate::names::{hex, slug};
use crate::plan::{Network, Slot, Suite};
use crate::results::{
    Clock, Diagram, DiagramLink, Existing, FORMAT, Manifest, Store, changed_inputs,
};

/// What the command line says about all experiments.
#[derive(Clone, Debug)]
pub struct Settings {
    pub engine: EngineChoice,
    pub pcap: bool,
    pub shard: Option<Shard>,
    pub existing: Existing,
    /// `None` leaves it to the self-check.
    pub jobs: Option<usize>,
    pub command: Vec<String>,
}

/// Where runs are carried out.
pub struct Venue {
    pub executor: Box<dyn Executor>,
    /// Of the kernel's image, for a VM.
    pub fingerprint: Option<String>,
}

/// One of `count` parts of a suite. A part has whole blocks, so the variants that are compared
/// with each other run on one machine.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Shard {
    /// Counts from 1.
    index: usize,
    count: usize,
}

impl FromStr for Shard {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let parsed = text.split_once('/').and_then(|(index, count)| {
            Some(Self { index: index.trim().parse().ok()?, count: count.trim().parse().ok()? })
        });
        parsed
            .filter(|shard| (1..=shard.count).contains(&shard.index))
            .ok_or_else(|| "write I/N with I from 1 to N, such as 1/4".to_owned())
    }
}

impl Shard {
    pub fn is_whole(self) -> bool {
        self.count == 1
    }

    fn holds(self, slot: &Slot) -> bool {
        slot.block % self.count == self.index - 1
    }
}

/// A run that is still to be done.
#[derive(Clone)]
pub(super) struct Task<'a> {
    pub batch: &'a Batch,
    pub executor: &'a dyn Executor,
    pub slot: Slot,
    pub id: String,
}

pub struct Batch {
    pub(super) suite: Suite,
    pub(super) store: Store,
    pub(super) settings: Settings,
}

impl Batch {
    /// Refuses an experiment that one of the venues cannot run. It writes nothing.
    pub fn check(suite: &Suite, venues: &[Venue], settings: &Settings) -> Result<()> {
        venues.iter().try_for_each(|Venue { executor, .. }| {
            executor
                .check(&mut cells(suite).map(|slot| job(suite, &slot, settings, executor.clock())))
        })
    }

    /// Takes the folder `out`, which may hold runs of the same experiment already.
    pub fn open(suite: Suite, out: &Path, venues: &[Venue], settings: &Settings) -> Result<Self> {
        let first =
            cells(&suite).next().ok_or_else(|| Error::input("the experiment has no runs"))?;
        let manifest = manifest(&suite, &suite.run(&first).network, venues, settings);
        let local = manifest.kernels.is_empty();
        let store = Store::open(out, manifest, settings.existing)?;
        if let Some(run) = store.any_run().transpose()?.filter(|_| local) {
            let (then, now) =
                (run.summary.environment.kernel_release, environment::kernel_release());
            if then != now {
                return Err(changed_inputs(out, &format!("the kernel was {then} and is {now}")));
            }
        }
        store.keep_inputs(&suite.files, cells(&suite).map(|slot| suite.run(&slot)))?;
        Ok(Self { suite, store, settings: settings.clone() })
    }

    pub fn has_runs(&self) -> bool {
        self.store.any_run().is_some()
    }

    /// The runs of this shard, finished or not, in the order in which to do them.
    pub(super) fn tasks<'a>(&'a self, venues: &'a [Venue]) -> Vec<Task<'a>> {
        let mut slots = self.suite.slots();
        slots.retain(|slot| self.settings.shard.is_none_or(|shard| shard.holds(slot)));
        let task = |slot: &Slot, venue: &'a Venue| {
            let kernel = venue.executor.kernel().map(|kernel| slug(&kernel) + "_");
            let id = kernel.unwrap_or_default() + &slot.id;
            Task { batch: self, executor: venue.executor.as_ref(), slot: slot.clone(), id }
        };
        slots.iter().flat_map(|slot| venues.iter().map(move |venue| task(slot, venue))).collect()
    }
}

impl Task<'_> {
    pub fn job(&self) -> Job {
        job(&self.batch.suite, &self.slot, &self.batch.settings, self.executor.clock())
    }
}

/// The first repetition of every point and variant.
fn cells(suite: &Suite) -> impl Iterator<Item = Slot> {
    let mut slots = suite.slots();
    slots.retain(|slot| slot.repetition == 1);
    slots.sort_by_key(|slot| (slot.point, slot.variant));
    slots.into_iter()
}

fn job(suite: &Suite, slot: &Slot, settings: &Settings, clock: Clock) -> Job {
    Job {
        run: suite.run(slot),
        engine: settings.engine,
        pcap: settings.pcap,
        clock,
        repeatable: false,
    }
}

fn manifest(suite: &Suite, network: &Network, venues: &[Venue], settings: &Settings) -> Manifest {
    let kernel = |venue: &Venue| venue.executor.kernel().zip(venue.fingerprint.clone());
    let kernel_sha256: indexmap::IndexMap<_, _> = venues.iter().filter_map(kernel).collect();
    let clock = venues.first().map(|venue| venue.executor.clock());
    let version = env!("CARGO_PKG_VERSION");
    let inputs = serde_json::json!([
        suite.inputs_sha256,
        settings.engine,
        clock,
        kernel_sha256.is_empty(),
        version
    ]);
    Manifest {
        format: FORMAT,
        name: suite.name.clone(),
        description: suite.description.clone(),
        inputs_sha256: hex(&Sha256::digest(inputs.to_string())),
        variants: suite.variants.clone(),
        baseline: suite.baseline.clone(),
        points: suite.points.clone(),
        repetitions: suite.repetitions,
        seed: suite.seed,
        kernels: kernel_sha256.keys().cloned().collect(),
        kernel_sha256,
        flows: suite.flows.clone(),
        columns: suite.columns.clone(),
        expect: suite.expect.clone(),
        topology: diagram(network),
        command: settings.command.clone(),
    }
}

fn diagram(network: &Network) -> Diagram {
    let links = network.links.iter().map(|link| DiagramLink {
        name: link.name.clone(),
        between: link.ends.map(|end| network.nodes[end.node].name.clone()),
        label: link.label(),
    });
    Diagram {
        nodes: network.nodes.iter().map(|node| (node.name.clone(), node.kind)).collect(),
        links: links.collect(),
    }
}
