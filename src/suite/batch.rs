//! One experiment's runs and the folder that they go to.
//!
//! A batch opens the result folder, refuses it if its runs came from other inputs, and lists the
//! runs to do. A slot is one run's point, variant and repetition. An executor is where a run
//! happens: this machine, or a guest with one kernel. Each slot is run once on each executor.

use std::path::{Path, PathBuf};
use std::sync::Mutex;
use std::time::SystemTime;

use super::failures::CommandFailures;
use super::identity::{self, Programs};
use super::named::Named;
use super::watched::{InputWatcher, KnownBy, RECORD, Record};
use super::{Progress, Settings, Site, recipe};
use crate::error::{Context, Error, Result};
use crate::executor::Executor;
use crate::executor::inputs::Accesses;
use crate::names::slug;
use crate::plan::{Network, Point, Run, Slot, Suite};
use crate::results::{
    Diagram, DiagramLink, FORMAT, Folder, Manifest, RUNS, RunSummary, Store, StoredRun,
    changed_inputs,
};
use crate::run::Job;
use crate::sys::lock::lock;
use crate::target::Target;
use crate::units::{Date, Span};

/// One slot of a batch on one executor. The scheduler calls it a task.
#[derive(Clone)]
pub(super) struct PlannedRun<'a> {
    pub batch: &'a Batch,
    pub executor: &'a dyn Executor,
    pub slot: Slot,
    pub id: String,
    /// The ID of a run at an earlier point that is the same as this one, and so can be copied.
    pub twin: Option<String>,
}

/// A suite together with its result folder, which it holds locked.
pub struct Batch {
    pub(super) suite: Suite,
    pub(super) store: Store,
    pub(super) settings: Settings,
    pub(super) programs: Programs,
    pub(super) failures: Mutex<CommandFailures>,
    pub(super) watched: Mutex<InputWatcher>,
    folder: PathBuf,
}

impl Batch {
    /// Refuses an experiment that one of the executors cannot run. It writes nothing.
    pub fn check(
        suite: &Suite,
        executors: &[Box<dyn Executor>],
        settings: &Settings,
    ) -> Result<()> {
        if settings.date.is_some() && !suite.first_run().has_commands() {
            return Err(Error::input(format!(
                "--date is for programs, and `{}` runs none",
                suite.name
            ))
            .help("leave it out"));
        }
        for executor in executors {
            let target = executor.identity().target;
            executor.check(&mut cells(suite).map(|slot| job(suite, &slot, settings, target)))?;
        }
        Ok(())
    }

    /// Opens and locks the folder `out`, which may hold runs of the same experiment already. It
    /// fails if a file or a program that those runs used has changed since.
    pub fn open(
        suite: Suite,
        out: &Path,
        executors: &[Box<dyn Executor>],
        settings: &Settings,
    ) -> Result<Self> {
        let first =
            cells(&suite).next().ok_or_else(|| Error::input("the experiment has no runs"))?;
        let manifest = manifest(&suite, &suite.run(&first), executors, settings);
        let uses_local_kernel = manifest.kernels.is_empty() && settings.site != Site::Login;
        let store = Store::open(out, manifest, settings.existing)?;
        let programs = Programs::of(cells(&suite).map(|slot| suite.run(&slot)));
        let stored = Folder::open(out)?.runs;
        let change =
            |run: &StoredRun| programs.change_since(&run.summary.environment, uses_local_kernel);
        let mut watched = open_watcher(&store, out)?;
        if let Some(change) = watched.change().or_else(|| stored.iter().find_map(change)) {
            return Err(changed_inputs(out, &change));
        }
        if let Some((stored, chosen)) = store.date().zip(settings.date)
            && stored != chosen
        {
            return Err(changed_inputs(out, &format!("their guests' date was {stored}")));
        }
        store.keep_inputs(&suite.inputs(), cells(&suite).map(|slot| suite.run(&slot)))?;
        let mut failures = CommandFailures::default();
        for run in &stored {
            failures.add_stored(&run.summary);
        }
        let batch = Self {
            suite,
            store,
            settings: settings.clone(),
            programs,
            failures: failures.into(),
            watched: watched.into(),
            folder: out.to_owned(),
        };
        batch.complete_recipe(&batch.suite.run(&first), &lock(&batch.watched))?;
        Ok(batch)
    }

    /// Adds to the manifest's recipe what the plan cannot tell: the guests' date, and the files
    /// that the runs have read. Only an experiment with commands has either.
    pub(super) fn complete_recipe(&self, run: &Run, watched: &InputWatcher) -> Result<()> {
        if !run.has_commands() {
            return Ok(());
        }
        let folder = run.working_folder().unwrap_or(Path::new(""));
        self.store.update_manifest(|manifest| {
            let Some(recipe) = &mut manifest.recipe else { return };
            if let Some(date) = manifest.date
                && !recipe.options.iter().any(|word| word == "--date")
            {
                recipe.options.extend(["--date".to_owned(), date.to_string()]);
            }
            for name in watched.read_within(folder) {
                let added = recipe::list(recipe, &name, &folder.join(&name));
                if run.listed.is_none()
                    && let Some(added) = added
                {
                    recipe.named.push(added);
                }
            }
        })
    }

    /// Records the files that a run used: those that its guest `observed`, or else those that its
    /// commands name. The run began at `started`, and is about to be stored. Returns the names of
    /// the files that have changed while the folder's runs were under way.
    pub(super) fn watch(
        &self,
        run: &Run,
        observed: Option<Accesses>,
        started: SystemTime,
    ) -> Result<Vec<String>> {
        let named = Named::of(run);
        let mut watched = lock(&self.watched);
        let before = watched.record.clone();
        watched.add_variables(&named.variables);
        let unsteady = match observed {
            Some(accesses) => watched.add(accesses, KnownBy::Observation, started),
            None => watched.add(named.files(), KnownBy::Name, started),
        };
        if watched.record != before {
            self.store.write_input(RECORD, &watched.record)?;
            self.complete_recipe(run, &watched)?;
        }
        Ok(unsteady)
    }

    /// Tells the user what is wrong with a run that has just been stored, if anything is.
    pub(super) fn remark_on(&self, id: &str, summary: &RunSummary, progress: &Progress) {
        if !summary.valid {
            let reasons = summary.warnings.join("; ");
            progress.say(format_args!("warning: run {id} is not valid: {reasons}"));
        }
        for output in lock(&self.failures).add(summary, &self.run_folder(id)) {
            progress.say(output);
        }
    }

    pub fn folder(&self) -> &Path {
        &self.folder
    }

    /// The folder of a stored run, as the user would write it.
    pub(super) fn run_folder(&self, id: &str) -> PathBuf {
        self.folder.join(RUNS).join(id)
    }

    /// Unlocks the folder, and gives the suite back.
    pub fn close(self) -> Suite {
        self.suite
    }

    /// Adds further repetitions at some points, each up to the repetition that is given.
    pub fn rerun(&mut self, points: impl IntoIterator<Item = (Point, u32)>) {
        let Suite { points: all, reruns, repetitions, .. } = &mut self.suite;
        for (point, last) in points {
            if let Some(index) = all.iter().position(|it| *it == point) {
                reruns.insert(index, last.saturating_sub(*repetitions));
            }
        }
    }

    pub fn suite(&self) -> &Suite {
        &self.suite
    }

    pub fn has_runs(&self) -> bool {
        self.store.any_run().is_some()
    }

    /// Fails if no run is valid, since the suite has then measured nothing that can be trusted.
    pub fn check_any_valid(&self) -> Result<()> {
        if Folder::open(&self.folder)?.runs.iter().any(|run| run.summary.valid) {
            return Ok(());
        }
        Err(Error::failed(format!("no run of `{}` is valid", self.suite.name))
            .help("the warnings above say why; once that is mended, run it again with --fresh"))
    }

    /// The runs of this shard, finished or not, in the order in which to do them.
    pub(super) fn tasks<'a>(&'a self, executors: &'a [Box<dyn Executor>]) -> Vec<PlannedRun<'a>> {
        let mut slots = self.suite.slots();
        // A repetition beyond the suite's own is a rerun of one of the worst points. Each shard
        // chooses its reruns itself, so it keeps them all.
        let is_in_shard = |slot: &Slot| self.settings.shard.is_none_or(|shard| shard.holds(slot));
        slots.retain(|slot| is_in_shard(slot) || slot.repetition > self.suite.repetitions);
        let task = |slot: &Slot, executor: &'a dyn Executor| {
            let kernel = executor.identity().kernel.map(|kernel| slug(&kernel.label) + "_");
            let kernel = kernel.unwrap_or_default();
            let twin = self.suite.twin(slot).map(|id| format!("{kernel}{id}"));
            PlannedRun { batch: self, executor, slot: slot.clone(), id: kernel + &slot.id, twin }
        };
        let tasks =
            slots.iter().flat_map(|slot| executors.iter().map(move |it| task(slot, it.as_ref())));
        match &self.settings.site {
            Site::Local | Site::Login => tasks.collect(),
            Site::Node(ids) => tasks.filter(|task| ids.contains(&task.id)).collect(),
        }
    }
}

impl PlannedRun<'_> {
    pub fn job(&self) -> Job {
        let Batch { suite, settings, store, .. } = self.batch;
        Job {
            date: store.date(),
            ..job(suite, &self.slot, settings, self.executor.identity().target)
        }
    }

    /// Whether this is the suite's first run on its kernel.
    pub fn is_first(&self) -> bool {
        let Slot { point, variant, repetition, .. } = self.slot;
        (point, variant, repetition) == (0, 0, 1)
    }
}

/// Reads the folder's record of the files that its runs used. A folder has no record if its
/// experiment has no commands, or if an earlier release wrote it.
fn open_watcher(store: &Store, out: &Path) -> Result<InputWatcher> {
    let record: Option<Record> = store.read_input(RECORD)?;
    let work = std::env::current_dir().or_input("the working folder is gone")?;
    let results = out.canonicalize().or_input(format!("cannot find {}", out.display()))?;
    Ok(InputWatcher::new(record.unwrap_or_default(), work, results))
}

/// One slot for each cell, which is a variant at a point. It is the cell's first repetition.
pub fn cells(suite: &Suite) -> impl Iterator<Item = Slot> {
    let mut slots = suite.slots();
    slots.retain(|slot| slot.repetition == 1);
    slots.sort_by_key(|slot| (slot.point, slot.variant));
    slots.into_iter()
}

fn job(suite: &Suite, slot: &Slot, settings: &Settings, target: Target) -> Job {
    Job {
        run: suite.run(slot),
        engine: settings.engine,
        pcap: settings.pcap,
        target,
        date: None,
        repeatable: false,
    }
}

fn manifest(
    suite: &Suite,
    first: &Run,
    executors: &[Box<dyn Executor>],
    settings: &Settings,
) -> Manifest {
    let kernels = executors.iter().filter_map(|executor| executor.identity().kernel);
    let kernel_sha256: indexmap::IndexMap<_, _> = kernels.map(|it| (it.label, it.sha256)).collect();
    let changing = first.events.iter().map(|event| &first.network.links[event.link].name);
    let has_date = first.has_commands() && executors[0].identity().target.is_guest();
    // The recipe needs the runs only for the files that their commands name.
    let runs = cells(suite).take_while(|_| first.has_commands()).map(|slot| suite.run(&slot));
    Manifest {
        format: FORMAT,
        name: suite.name.clone(),
        description: suite.description.clone(),
        inputs_sha256: identity::inputs_sha256(suite, settings, &executors[0].identity()),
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
        topology: diagram(&first.network),
        command: settings.command.clone(),
        explores: suite.explores,
        own_keys: suite.own_keys.clone(),
        looks: settings.looks,
        changing_links: indexmap::IndexSet::<_>::from_iter(changing).into_iter().cloned().collect(),
        spread: suite.spread.0,
        warm_up_ms: if first.warm_up.is_zero() {
            None
        } else {
            Some(Span::from(first.warm_up).as_millis_f64())
        },
        drawn_links: suite.drawn_links.clone(),
        date: if has_date { Some(settings.date.unwrap_or_else(Date::tomorrow)) } else { None },
        own_metrics: suite.own_metrics.clone(),
        recipe: Some(recipe::recipe(suite, runs, &settings.options)),
        observed: settings.observed.clone(),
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
