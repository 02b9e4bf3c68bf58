//! An experiment file, before its sweep is expanded.
//!
//! An experiment runs its flows for each variant (a set of settings to compare) at each point (one
//! combination of the swept values). Each swept key is an [`Axis`]. The keys under `explore` and
//! `tune` become axes too. [`Experiment::setup`] puts the values of one point in place.

use std::path::Path;
use std::time::Duration;

use indexmap::IndexMap;

use super::flow::{FlowSpec, OwnMetrics, decode_flows, own_metrics};
use super::population::{Rows, SweptTopology, swept_topologies, without_draws};
use super::record::Fields;
use super::sweep::{Axis, add_tuned_axes};
use super::topology::{Topology, stem};
use super::value::{Content, Value};
use super::{Files, KindName, Listed, explore, keys, limits, yaml};
use crate::error::{Error, Result};
use crate::metric::{self, METRICS};
use crate::units::Probability;

const DEFAULT_DURATION: Duration = Duration::from_secs(30);
const DEFAULT_SAMPLE_INTERVAL: Duration = Duration::from_millis(5);
/// The least duration, and the least sample interval.
const SHORTEST: Duration = Duration::from_millis(1);

/// What the command line changes in an experiment.
#[derive(Clone, Debug, Default)]
pub struct Overrides {
    pub repetitions: Option<u32>,
    /// The value of `spread`, as it was typed.
    pub spread: Option<String>,
    /// YAML that replaces the settings of the variant named `candidate`.
    pub candidate: Option<String>,
    /// YAML that replaces the settings of the variant named `baseline`.
    pub baseline: Option<String>,
    /// A value for each key under `tune`.
    pub tuned: Vec<(Value, Value)>,
}

pub struct Experiment {
    pub name: String,
    pub description: Option<String>,
    /// If topologies are swept, this is the first. Sweeps and events name links by their index in
    /// it.
    pub topology: Topology,
    /// The swept topologies. There are none unless the sweep has the key `topology`.
    pub(super) topologies: Vec<SweptTopology>,
    pub duration: Duration,
    /// Rates, RTTs and shares leave out the time before this.
    pub warm_up: Duration,
    pub repetitions: u32,
    /// The most by which a repetition moves the links' rates and delays.
    pub spread: Probability,
    pub seed: u64,
    pub sample_interval: Duration,
    pub flows: Vec<FlowSpec>,
    /// The files that commands need, from the key `files`.
    pub listed: Option<Listed>,
    /// The metrics that commands report themselves.
    pub own_metrics: OwnMetrics,
    pub variants: IndexMap<String, Fields>,
    pub baseline: String,
    pub sweep: Vec<Axis>,
    /// Whether the experiment explores. Its axes then hold a value for each point, and are not
    /// combined with each other.
    pub explores: bool,
    /// The changes to links, sorted by time.
    pub events: Vec<EventSpec>,
    /// The metrics that the table shows.
    pub columns: Vec<String>,
    /// Warnings about the explored paths.
    pub warnings: Vec<Error>,
    pub(super) expect: Vec<Value>,
    /// Where errors about the size of the suite point.
    pub origin: Value,
    /// The whole file as it was read, with the topology in place of its path.
    pub file: Value,
}

pub struct EventSpec {
    pub at: Duration,
    pub link: usize,
    /// The link's keys that change, with their new values.
    pub set: Value,
}

/// Whether a file has more of an experiment's keys than of a topology's.
pub fn is_experiment(file: &Value) -> bool {
    let [experiment, topology] = [&keys::EXPERIMENT, &keys::TOPOLOGY]
        .map(|record| record.keys().filter(|key| file.get(key.name).is_some()).count());
    experiment > topology
}

impl Experiment {
    /// Decodes only the topology of an experiment file: the first, if several are swept.
    pub fn topology_of(file: &Value, files: &Files) -> Result<Topology> {
        let fields = keys::EXPERIMENT.read(file)?;
        Topology::decode(&first_topology(&fields, &swept_topologies(file, files)?, files)?)
    }

    pub fn decode(file: &Value, overrides: &Overrides, files: &Files) -> Result<Self> {
        if !is_experiment(file) && file.get("links").is_some() {
            return Err(Error::input(format!(
                "{} is a topology, not an experiment",
                file.source().name
            ))
            .help("an experiment names it under `topology`, and has `flows`"));
        }
        let file = &match &overrides.spread {
            Some(text) => {
                file.with_entry(&file.with_text("spread"), yaml::argument("--spread", text))?
            }
            None => file.clone(),
        };
        let fields = keys::EXPERIMENT.read(file)?;
        let time = |key| fields.optional(key, |value| value.duration_from(SHORTEST));
        let topologies = swept_topologies(file, files)?;
        let written_topology = first_topology(&fields, &topologies, files)?;
        let (written_topology, draw_warning) = match fields.get("explore") {
            Some(_) => without_draws(&written_topology)?,
            None => (written_topology, None),
        };
        let topology = Topology::decode(&written_topology)?;
        let seed = fields.optional("seed", |value| value.integer(0..=u64::MAX))?.unwrap_or(1);
        let duration = time("duration")?.unwrap_or(DEFAULT_DURATION);
        let repetitions = fields.optional("repetitions", |it| it.count_up_to(limits::RUNS))?;
        let flows = decode_flows(fields.require("flows")?)?;
        if let Some(listed) = fields.get("files")
            && flows.iter().all(|flow| flow.kind != KindName::Command)
        {
            return Err(listed
                .error("`files` is for commands, and no flow is one")
                .help("remove it; a trace or a C file is found by the key that names it"));
        }
        let variants = decode_variants(&fields, overrides, files)?;
        let default_baseline = variants.get_index_of("baseline").unwrap_or_default();
        let columns = fields.items("columns")?.iter().map(metric_name);
        let explored = explored_paths(&fields, seed, &topology, files)?;
        let drawn = explored.as_ref().map(|rows| &rows.columns[..]);
        let mut sweep = Axis::decode_all(&fields, drawn, &topologies, &topology, &flows)?;
        let tuned = Axis::decode_all(&fields, Some(&overrides.tuned), &[], &topology, &flows)?;
        add_tuned_axes(&mut sweep, tuned)?;
        let mut experiment = Self {
            name: (fields.optional("name", Value::name)?)
                .unwrap_or_else(|| stem(Path::new(&file.source().name))),
            description: fields.optional("description", |v| Ok(v.text()?.trim().to_owned()))?,
            duration,
            warm_up: (fields.optional("warm_up", |it| it.instant_before(duration))?)
                .unwrap_or_default(),
            repetitions: overrides.repetitions.or(repetitions).unwrap_or(1),
            spread: fields.optional("spread", decode_spread)?.unwrap_or_default(),
            seed,
            sample_interval: time("sample_interval")?.unwrap_or(DEFAULT_SAMPLE_INTERVAL),
            baseline: variants.keys()[default_baseline].clone(),
            sweep,
            explores: explored.is_some(),
            warnings: explored
                .into_iter()
                .flat_map(|rows| rows.warnings)
                .chain(draw_warning)
                .collect(),
            file: file.with_entry(&file.with_text("topology"), written_topology)?,
            events: decode_events(fields.items("events")?, &topology, duration)?,
            columns: columns.collect::<Result<_>>()?,
            expect: fields.items("expect")?.to_vec(),
            origin: ["sweep", "explore", "repetitions"]
                .iter()
                .find_map(|key| fields.get(key))
                .unwrap_or(file)
                .clone(),
            listed: fields.optional("files", |value| Listed::decode(value, files))?,
            own_metrics: own_metrics(&flows)?,
            topology,
            topologies,
            flows,
            variants,
        };
        if let Some(name) = fields.get("baseline") {
            experiment.baseline = experiment.variant_named(name)?;
        }
        if experiment.repetitions == 0 {
            return Err(Error::input("a suite needs at least one repetition"));
        }
        Ok(experiment)
    }

    pub fn has_chosen_spread(&self) -> bool {
        self.file.get("spread").is_some()
    }

    /// A warning, if the experiment has a `spread` but only one repetition, which does not use it.
    pub fn idle_spread(&self, repetitions: u32) -> Option<Error> {
        // An exploration does use it, when it runs its worst paths again.
        if self.spread.0 == 0.0 || repetitions > 1 || self.explores {
            return None;
        }
        let message = "`spread` does nothing with one repetition, which runs the exact path";
        Some(self.file.get("spread")?.error(message).help("raise `repetitions` to 5"))
    }

    pub(super) fn variant_index(&self, name: &Value) -> Result<usize> {
        name.index_in("variant", self.variants.keys().map(String::as_str))
    }

    pub(super) fn variant_named(&self, name: &Value) -> Result<String> {
        Ok(self.variants.keys()[self.variant_index(name)?].clone())
    }
}

/// The mapping of the first swept topology, or else that of the key `topology`. An experiment that
/// sweeps topologies does not need that key.
fn first_topology(experiment: &Fields, swept: &[SweptTopology], files: &Files) -> Result<Value> {
    let Some(first) = swept.first() else {
        return files.inline_or_file(experiment.require("topology")?);
    };
    if let Some(unused) = experiment.get("topology") {
        // The sweep replaces this topology, but a mistake in it is still an error.
        Topology::decode(&files.inline_or_file(unused)?)?;
    }
    Ok(first.written.clone())
}

/// The paths of the experiment's `explore`, if it has one.
fn explored_paths(
    experiment: &Fields,
    seed: u64,
    topology: &Topology,
    files: &Files,
) -> Result<Option<Rows>> {
    let Some(explore) = experiment.get("explore") else { return Ok(None) };
    if let Some(sweep) = experiment.get("sweep") {
        return Err(sweep
            .error("an experiment either sweeps or explores")
            .help("move these lists under `explore`, which draws evenly from a list too"));
    }
    Ok(Some(match explore.get("file") {
        Some(file) => Rows::read(explore, file, topology, files)?,
        None => Rows { columns: explore::draw(explore, seed)?, warnings: Vec::new() },
    }))
}

fn decode_spread(value: &Value) -> Result<Probability> {
    let spread: Probability = value.parse().map_err(|_| {
        value
            .error(format!("`{value}` is not a spread"))
            .help("write a percentage such as `1%`, or 0")
    })?;
    if spread.0 > limits::SPREAD.0 {
        return Err(value
            .error(format!("a spread of {spread} is over the limit of {}", limits::SPREAD))
            .help("use `explore` to cover a wide range of paths"));
    }
    Ok(spread)
}

pub(super) fn metric_name(value: &Value) -> Result<String> {
    if let Some(metric) = metric::find(value.text()?) {
        return Ok(metric.name.to_owned());
    }
    let names: Vec<_> = METRICS.iter().map(|metric| metric.name).collect();
    value.word("metric", &names).map(str::to_owned)
}

fn decode_variants(
    experiment: &Fields,
    overrides: &Overrides,
    files: &Files,
) -> Result<IndexMap<String, Fields>> {
    let mut variants = IndexMap::new();
    if let Some(value) = experiment.get("variants") {
        if matches!(value.content(), Content::List(_)) {
            return Err(value
                .error("variants have names")
                .help("write each as `NAME: {cc: cubic}`"));
        }
        for (name, settings) in files.inline_or_file(value)?.entries()? {
            variants.insert(name.name()?, keys::VARIANT.read(settings)?);
        }
    }
    if variants.is_empty() {
        let nothing = experiment.whole.with(Content::Null);
        variants.insert("default".to_owned(), keys::VARIANT.read(&nothing)?);
    }
    let replacements = [
        ("candidate", "--candidate", &overrides.candidate),
        ("baseline", "--against", &overrides.baseline),
    ];
    for (name, flag, text) in replacements {
        let Some(text) = text else { continue };
        let Some(variant) = variants.get_mut(name) else {
            let file = &experiment.whole.source().name;
            return Err(Error::input(format!("{file} has no variant named `{name}`"))
                .help(format!("{flag} replaces the settings of the variant of that name")));
        };
        *variant = keys::VARIANT.read(&yaml::parse_text(flag, text)?)?;
    }
    Ok(variants)
}

fn decode_events(items: &[Value], topology: &Topology, end: Duration) -> Result<Vec<EventSpec>> {
    if let Some(extra) = items.get(limits::EVENTS) {
        return Err(extra.error(format!("over the limit of {} events", limits::EVENTS)));
    }
    let decode = |item| {
        let fields = keys::EVENT.read(item)?;
        Ok(EventSpec {
            at: fields.require("at")?.instant_before(end)?,
            link: fields.require("link")?.decode(|name| topology.link(name))?,
            set: fields.require("set")?.clone(),
        })
    };
    let mut events = items.iter().map(decode).collect::<Result<Vec<_>>>()?;
    events.sort_by_key(|event| event.at);
    Ok(events)
}
