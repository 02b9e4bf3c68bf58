//! An experiment expanded into its runs.
//!
//! A suite has a run for each variant, at each point of the sweep, in each repetition. It does not
//! store them: a [`Slot`] names a run, and [`Suite::run`] plans it on request. That cannot fail,
//! because [`SuiteSurvey`] has planned every variant at every point while the suite was loaded.

use std::collections::HashMap;
use std::path::PathBuf;
use std::time::Duration;

use indexmap::{IndexMap, IndexSet};
use serde::Serialize;
use sha2::{Digest, Sha256};

use super::point::PlannedPoint;
use super::random_rates::{has_random_rates, shuffle};
use super::spread::Factors;
use super::{Expectation, Flow, Overrides, OwnMetrics, Point, Portable, Run, estimate};
use crate::congestion::{Cc, Role};
use crate::error::{Error, Result};
use crate::names::{hex, slug};
use crate::spec::{self, DRAWS, Experiment, Files, Target, Tuning, Value, limits};
use crate::units::Probability;

/// The most characters of a point's values that an ID shows.
const ID_VALUES: usize = 40;

pub struct Suite {
    pub name: String,
    pub description: Option<String>,
    /// Each variant's name and its settings in one line.
    pub variants: IndexMap<String, String>,
    pub baseline: String,
    /// The points of the sweep. There is one empty point if nothing is swept.
    pub points: Vec<Point>,
    /// Whether the points were drawn from ranges.
    pub explores: bool,
    /// The swept keys that are parameters of a sender's algorithm or module. Points that differ in
    /// nothing else share their seeds.
    pub own_keys: Vec<String>,
    pub repetitions: u32,
    /// By point: the number of further repetitions that it gets.
    pub reruns: IndexMap<usize, u32>,
    /// The most by which a repetition moves the links' rates and delays.
    pub spread: Probability,
    /// The links that differ between repetitions, through `draw` or random rates.
    pub drawn_links: Vec<String>,
    pub seed: u64,
    /// The names of the flows of every point, with one for each copy that a `count` makes.
    pub flows: Vec<String>,
    /// The metrics that the table shows.
    pub columns: Vec<String>,
    /// The metrics that commands report themselves.
    pub own_metrics: OwnMetrics,
    pub expect: Vec<Expectation>,
    /// The hash of everything that decides a run's result, however the files spell it.
    pub inputs_sha256: String,
    /// Every local file that was read, absolute. The first is the experiment, if it has a file.
    pub files: Vec<PathBuf>,
    /// Warnings about what is valid in the file, and yet unlikely to be meant.
    pub warnings: Vec<Error>,
    pub tuning: Option<Tuning>,
    pub(super) experiment: Experiment,
    /// The contents of the files that were read, from which each run is planned again.
    pub(super) contents: Files,
    /// By point, then by variant: the time that a run is likely to take.
    estimates: Vec<Vec<Duration>>,
    /// By point, then by variant: the first point at which the variant has the very same runs.
    first_alike: Vec<Vec<usize>>,
}

/// A run's place in its suite.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Slot {
    /// The run's ID, which is unique, and safe as the name of a folder.
    pub id: String,
    /// The runs of one point and repetition form a block. Blocks count from 0 in run order.
    pub block: usize,
    pub point: usize,
    pub variant: usize,
    /// The number of the repetition, which counts from 1.
    pub repetition: u32,
}

impl Suite {
    /// Reads an experiment, and checks every variant at every point.
    pub fn load(path: &std::path::Path, overrides: &Overrides) -> Result<Self> {
        let contents = Files::default();
        let suite = Self::plan(&contents.yaml(path)?, overrides, contents)?;
        suite.check_tuning()?;
        Ok(suite)
    }

    pub(super) fn plan(file: &Value, overrides: &Overrides, contents: Files) -> Result<Self> {
        let experiment = Experiment::decode(file, overrides, &contents)?;
        let survey = SuiteSurvey::of(&experiment, &contents)?;
        let describe = |(variant, name): (usize, &String)| {
            Ok((name.clone(), experiment.describe_variant(variant, &contents)?))
        };
        let flows = Vec::from_iter(survey.flows);
        let warnings = experiment.one_sided_sweeps().into_iter();
        let warnings = warnings.chain(experiment.idle_spread(experiment.repetitions));
        let warnings = warnings.chain(experiment.warnings.iter().cloned());
        Ok(Self {
            name: experiment.name.clone(),
            description: experiment.description.clone(),
            variants: experiment
                .variants
                .keys()
                .enumerate()
                .map(describe)
                .collect::<Result<_>>()?,
            baseline: experiment.baseline.clone(),
            points: survey.points,
            explores: experiment.explores,
            own_keys: survey.own_keys,
            repetitions: experiment.repetitions,
            reruns: IndexMap::new(),
            spread: experiment.spread,
            drawn_links: Vec::from_iter(survey.drawn_links),
            seed: experiment.seed,
            columns: experiment.columns.clone(),
            own_metrics: experiment.own_metrics.clone(),
            expect: experiment.expectations(&flows)?,
            flows,
            inputs_sha256: hex(&survey.hash.finalize()),
            files: contents.paths(),
            warnings: warnings.collect(),
            tuning: experiment.tuning()?,
            experiment,
            contents,
            estimates: survey.estimates,
            first_alike: survey.first_alike,
        })
    }

    /// Changes the number of repetitions.
    pub fn repeat(&mut self, repetitions: u32) -> Result<()> {
        self.check_repetitions(repetitions)?;
        self.repetitions = repetitions;
        Ok(())
    }

    /// The warnings about the explored paths.
    pub(super) fn path_warnings(&self) -> Vec<Error> {
        self.experiment.warnings.clone()
    }

    /// Whether the file or the command line gives a `spread`, even one of zero.
    pub fn has_chosen_spread(&self) -> bool {
        self.experiment.has_chosen_spread()
    }

    /// A warning, if the suite has a `spread` and no repetition that would use it.
    pub fn idle_spread(&self) -> Option<Error> {
        self.experiment.idle_spread(self.repetitions)
    }

    pub fn check_repetitions(&self, repetitions: u32) -> Result<()> {
        check_runs(self.points.len() * self.variants.len(), repetitions)
    }

    /// A warning for each TCP key that does not do what it says.
    pub fn unused_tcp_keys(&self) -> Vec<Error> {
        let found = self.experiment.unused_tcp_keys(&self.contents);
        found.expect("`load` read these keys from the same remembered files")
    }

    pub fn portable(&self) -> Portable {
        self.experiment.portable(&self.contents)
    }

    /// Every run, in an order that the seed shuffles, so that a drift in the machine does not
    /// favour one variant. More repetitions only add to the end.
    pub fn slots(&self) -> Vec<Slot> {
        let shuffled = |count: usize, salt: (u32, Option<usize>)| {
            let mut order: Vec<usize> = (0..count).collect();
            order.sort_by_cached_key(|item| self.random_number(&(salt, item)));
            order
        };
        let mut slots = Vec::new();
        let usual = (1..=self.repetitions).flat_map(|repetition| {
            let points = shuffled(self.points.len(), (repetition, None));
            points.into_iter().map(move |point| (point, repetition))
        });
        let further = self.reruns.iter().flat_map(|(&point, &count)| {
            (1..=count).map(move |rerun| (point, self.repetitions + rerun))
        });
        for (block, (point, repetition)) in usual.chain(further).enumerate() {
            for variant in shuffled(self.variants.len(), (repetition, Some(point))) {
                let id = self.id(point, variant, repetition);
                slots.push(Slot { id, block, point, variant, repetition });
            }
        }
        slots
    }

    pub fn run(&self, slot: &Slot) -> Run {
        const CHECKED: &str = "`load` planned this run from the same remembered files";
        let point = self.points[slot.point].clone();
        let seed = self.random_number(&(without_keys(&point, &self.own_keys), slot.repetition));
        let planned =
            PlannedPoint::new(&self.experiment, slot.point, slot.repetition, &self.contents);
        let mut planned = planned.expect(CHECKED);
        shuffle(&mut planned.network, &mut planned.events, seed);
        Factors::of(self.spread, slot.repetition).apply(&mut planned.network, &mut planned.events);
        let system = planned.system(slot.variant).expect(CHECKED);
        planned.apply_profile(&system);
        Run {
            variant: self.variants.keys()[slot.variant].clone(),
            repetition: slot.repetition,
            seed,
            point,
            duration: self.experiment.duration,
            warm_up: self.experiment.warm_up,
            sample_interval: self.experiment.sample_interval,
            flows: planned.flows(slot.variant).expect(CHECKED),
            system,
            listed: self.experiment.listed.clone(),
            network: planned.network,
            events: planned.events,
        }
    }

    /// The first variant's first run at the first point, which stands for the suite in summaries.
    pub fn first_run(&self) -> Run {
        self.run_at(0, 0, 1)
    }

    /// A run that need not be among [`Self::slots`].
    pub fn run_at(&self, point: usize, variant: usize, repetition: u32) -> Run {
        let id = self.id(point, variant, repetition);
        self.run(&Slot { id, block: 0, point, variant, repetition })
    }

    /// The ID of the run's twin: an identical run at an earlier point. A run has one if the two
    /// points differ only in keys that do not affect its variant.
    pub fn twin(&self, slot: &Slot) -> Option<String> {
        let first = self.first_alike[slot.point][slot.variant];
        (first != slot.point).then(|| self.id(first, slot.variant, slot.repetition))
    }

    /// [`Self::files`], and then those that were downloaded.
    pub fn inputs(&self) -> Vec<PathBuf> {
        [self.files.clone(), self.contents.downloads()].concat()
    }

    /// The time that a run is likely to take on the real clock.
    pub fn estimate(&self, slot: &Slot) -> Duration {
        self.estimates[slot.point][slot.variant]
    }

    /// Whether the runs wait for a command. Nothing tells how long a program takes, so
    /// [`Self::estimate`] gives it all the time that it may have, and is only an upper bound.
    pub fn estimate_is_bound(&self) -> bool {
        self.first_run().commands().any(|(flow, _)| !flow.background)
    }

    /// A run's ID, such as `linux_r1`, or `p2-40mbit_linux_r1` in a sweep.
    fn id(&self, point: usize, variant: usize, repetition: u32) -> String {
        let run = format!("{}_r{repetition}", slug(&self.variants.keys()[variant]));
        if self.points.len() == 1 {
            return run;
        }
        let words = self.points[point].values().flat_map(|value| {
            value.split(|c: char| !c.is_ascii_alphanumeric() && !".+".contains(c))
        });
        let mut values = words.filter(|word| !word.is_empty()).collect::<Vec<_>>().join("-");
        values.truncate(ID_VALUES);
        let width = self.points.len().to_string().len();
        format!("p{:0width$}-{values}_{run}", point + 1)
    }

    /// A random number that depends on the seed and on `what` alone. It has 53 bits, so that a JSON
    /// reader which uses floats keeps it exactly.
    fn random_number(&self, what: &impl Serialize) -> u64 {
        let mut hash = Sha256::new();
        add_to_hash(&mut hash, &(self.seed, what));
        hash.finalize()[..8].iter().fold(0, |number, &byte| number << 8 | u64::from(byte)) >> 11
    }
}

/// Checks the number of runs. A cell is one variant at one point.
fn check_runs(cells: usize, repetitions: u32) -> Result<()> {
    match cells.saturating_mul(repetitions as usize) {
        ..=limits::RUNS => Ok(()),
        runs => Err(Error::input(format!("{runs} runs are over the limit of {}", limits::RUNS))),
    }
}

fn without_keys(point: &Point, keys: &[String]) -> Point {
    let mut rest = point.clone();
    rest.retain(|key, _| !keys.contains(key));
    rest
}

fn add_to_hash(hash: &mut Sha256, what: &impl Serialize) {
    hash.update(serde_json::to_vec(what).expect("plans have a JSON form"));
}

/// What is learnt by planning each variant at each point once. The fields become those of
/// [`Suite`].
#[derive(Default)]
struct SuiteSurvey {
    points: Vec<Point>,
    flows: IndexSet<String>,
    drawn_links: IndexSet<String>,
    estimates: Vec<Vec<Duration>>,
    own_keys: Vec<String>,
    first_alike: Vec<Vec<usize>>,
    hash: Sha256,
}

impl SuiteSurvey {
    fn of(experiment: &Experiment, files: &Files) -> Result<Self> {
        let Experiment { variants, topology, events, origin, .. } = experiment;
        let points = experiment.point_count();
        check_runs(points * variants.len(), experiment.repetitions)
            .map_err(|it| origin.blame(it))?;
        // This bounds the work of planning. A point whose links draw is planned for each draw.
        let check_items = |flows: usize, draws: bool| {
            let plans = if draws { points * DRAWS as usize } else { points };
            let items = plans * (topology.links.len() + events.len() + variants.len() * flows);
            if items <= limits::SUITE_ITEMS {
                return Ok(());
            }
            let limit = limits::SUITE_ITEMS;
            Err(origin
                .error(format!("the suite is over the limit of {limit} links, events and flows"))
                .help("split it into several files"))
        };
        check_items(experiment.flows.len(), false)?;
        check_swept_parameters(experiment, files)?;
        let mut survey = Self { own_keys: experiment.own_keys(files)?, ..Self::default() };
        let names = Vec::from_iter(variants.keys());
        add_to_hash(
            &mut survey.hash,
            &(names, experiment.seed, experiment.duration, experiment.sample_interval),
        );
        // These keys enter the hash only if they are used, so that other experiments keep the hash
        // that earlier releases gave them.
        if experiment.spread.0 > 0.0 {
            add_to_hash(&mut survey.hash, &experiment.spread);
        }
        if !experiment.warm_up.is_zero() {
            add_to_hash(&mut survey.hash, &("warm_up", experiment.warm_up));
        }
        if !survey.own_keys.is_empty() {
            add_to_hash(&mut survey.hash, &("own keys", &survey.own_keys));
        }
        // By variant and by the identity of its runs: the first point that has those runs.
        let mut first_points = HashMap::new();
        for point in 0..points {
            let planned = PlannedPoint::new(experiment, point, 1, files)?;
            let other_values = without_keys(&planned.setup.point, &survey.own_keys);
            let mut estimates = Vec::new();
            let mut first_alike = Vec::new();
            for variant in 0..variants.len() {
                let flows = planned.flows(variant)?;
                check_items(flows.len(), planned.setup.draws())?;
                planned.check_rows(&flows)?;
                let system = planned.system(variant)?;
                planned.check_profiles(variant, &system, &flows)?;
                add_to_hash(&mut survey.hash, &system);
                // Only points that share their seeds can have the same runs. Without own keys none
                // do, so the point's index is identity enough.
                let mut identity = Sha256::new();
                if survey.own_keys.is_empty() {
                    add_to_hash(&mut identity, &point);
                } else {
                    add_to_hash(&mut identity, &(&other_values, &system, &flows));
                }
                let first = *first_points.entry((variant, identity.finalize())).or_insert(point);
                first_alike.push(first);
                estimates.push(estimate::likely_time(&flows, experiment.duration));
                for flow in flows {
                    survey.add_flow(flow);
                }
            }
            survey.add_draws(&planned, point)?;
            let PlannedPoint { setup, network, events, .. } = planned;
            add_to_hash(&mut survey.hash, &(&setup.point, network.nodes, network.links, events));
            survey.points.push(setup.point);
            survey.estimates.push(estimates);
            survey.first_alike.push(first_alike);
        }
        Ok(survey)
    }

    /// Plans every network that the links of a point can draw, since any repetition may be asked
    /// for. `first` is the point's first repetition.
    fn add_draws(&mut self, first: &PlannedPoint<'_>, point: usize) -> Result<()> {
        for (link, planned) in first.setup.topology.links.iter().zip(&first.network.links) {
            if spec::is_drawn(&link.settings) || planned.shapes.iter().any(has_random_rates) {
                self.drawn_links.insert(link.name.clone());
            }
        }
        if !first.setup.draws() {
            return Ok(());
        }
        for repetition in (2..).take(DRAWS as usize) {
            let planned = PlannedPoint::new(first.experiment, point, repetition, first.files)?;
            for variant in 0..first.experiment.variants.len() {
                planned.flows(variant)?;
            }
            add_to_hash(
                &mut self.hash,
                &Vec::from_iter(planned.network.links.iter().map(|it| &it.shapes)),
            );
        }
        Ok(())
    }

    fn add_flow(&mut self, mut flow: Flow) {
        // An eBPF object enters the hash by its checksum alone, wherever its file lies.
        if let Some(tcp) = flow.kind.tcp_mut()
            && let Cc::Bpf { path, .. } = &mut tcp.cc
        {
            path.clear();
        }
        add_to_hash(&mut self.hash, &flow);
        self.flows.insert(flow.name);
    }
}

/// Refuses a swept parameter that no variant's algorithm has, since it would make every point the
/// same.
fn check_swept_parameters(experiment: &Experiment, files: &Files) -> Result<()> {
    'axes: for axis in &experiment.sweep {
        let (flows, role, owner) = match axis.target {
            Target::Algorithm(flow, role) => {
                let name = &experiment.flows[flow].name;
                (flow..flow + 1, role, format!("the `{}` of `{name}`", role.key()))
            }
            Target::Parameter => (0..experiment.flows.len(), Role::Cc, "a `source`".to_owned()),
            Target::Link(_)
            | Target::Flow(_)
            | Target::System(_)
            | Target::Topology
            | Target::Profile(_)
            | Target::Row => continue,
        };
        let mut known = IndexSet::new();
        for point in 0..experiment.point_count() {
            let setup = experiment.setup(point)?;
            for flow in flows.clone().filter(|&flow| experiment.flows[flow].is_tcp()) {
                for variant in 0..experiment.variants.len() {
                    let (mut tcp, _) = experiment.tcp_settings(&setup, flow, variant, files)?;
                    if role == Role::Cc
                        && let Some(own) = &tcp.own
                    {
                        known.extend(own.names().map(str::to_owned));
                    }
                    if let Some(choice) = spec::chosen(&mut tcp, role)
                        && axis.target != Target::Parameter
                    {
                        known.extend(choice.parameters.keys().cloned());
                    }
                }
            }
            if known.iter().any(|parameter| axis.key.is(parameter)) {
                continue 'axes;
            }
        }
        let key = &axis.key;
        let message = format!("in no variant does {owner} have `{key}`");
        return Err(key.blame(Error::input(message).suggest(key.text()?, known)));
    }
    Ok(())
}
