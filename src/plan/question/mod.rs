//! The experiment that `testbed compare` makes of its arguments, which are called its question.
//!
//! The experiment is built as the tree of values that a file would give, and is then planned like
//! any other. Each argument stays a value of its own, so that an error points at the flag. A flag
//! with one value is written into the topology or the flow. A list becomes a key of `sweep`, and a
//! range one of `explore`.

mod amounts;
mod path;
mod route;
mod senders;

use std::path::{Path, PathBuf};
use std::time::Duration;

use self::amounts::Amounts;
use self::path::{PathRole, ShapedPath};
use super::{Overrides, Suite};
use crate::error::Result;
use crate::spec::{self, Content, Files, Value, parse_text};
use crate::units::{Rate, Size};

const PLAIN_PATH: &str = "{hosts: [sender, receiver], links: [{name: bottleneck, \
    between: [sender, receiver], rate: 50mbit, delay: 15ms, queue: 1bdp}]}";
const DEFAULT_SIZE: &str = "5MB";
const DEFAULT_SPREAD: &str = "1%";
const FLOW: &str = "main";
/// The least time that a run is given by default. It ends earlier if its transfer does.
const LEAST_DURATION: Duration = Duration::from_secs(60);
/// By default, a run is given this many times the time that the slowest link needs for the
/// transfer.
const DURATION_FACTOR: f64 = 10.0;

/// What `--path` names.
#[derive(Debug, Default)]
pub enum Paths {
    /// One link between two hosts.
    #[default]
    Plain,
    Topologies(Vec<PathBuf>),
    /// A file with a row for each plain path.
    Table(PathBuf),
}

/// The arguments of `compare`. The texts are as they were typed: a value, a list with commas, or a
/// range.
#[derive(Debug, Default)]
pub struct Question {
    pub senders: Vec<String>,
    pub path: Paths,
    pub from: Option<String>,
    pub to: Option<String>,
    pub rate: Option<String>,
    pub rtt: Option<String>,
    pub queue: Option<String>,
    pub loss: Option<String>,
    pub size: Option<String>,
    pub duration: Option<String>,
    pub profile: Option<String>,
    pub paths: Option<String>,
    pub spread: Option<String>,
    pub seed: Option<String>,
}

impl Question {
    /// Plans the experiment, with one repetition.
    pub fn plan(&self) -> Result<Suite> {
        let files = Files::default();
        let empty = parse_text("compare", "{}")?;
        let mut paths = self.shaped_paths(&files)?;
        let topologies = paths.iter().map(|path| path.topology_matching(&paths[0]));
        let mut topologies = topologies.collect::<Result<Vec<_>>>()?;
        let mut varied = std::mem::take(&mut paths[0].varied);

        let default_size = self.duration.is_none().then(|| DEFAULT_SIZE.to_owned());
        let size = Amounts::read("--size", self.size.as_ref().or(default_size.as_ref()));
        let duration = match &self.duration {
            Some(text) => spec::argument("--duration", text),
            None => empty.with_text(&enough_time(self.least_rate(&paths, &files)?, size.as_ref())?),
        };
        let [from, to] = paths[0].route.ends.clone();
        let mut flow = vec![("name", empty.with_text(FLOW)), ("from", from), ("to", to)];
        match size {
            Some(size) if size.items.len() == 1 => flow.push(("size", size.items[0].clone())),
            Some(size) => varied.push((format!("{FLOW}.size"), size)),
            None => {}
        }
        match Amounts::read("--profile", self.profile.as_ref()) {
            Some(Amounts { items, .. }) if items.len() == 1 => {
                for topology in &mut topologies {
                    *topology =
                        topology.with_entry(&items[0].with_text("profile"), items[0].clone())?;
                }
            }
            Some(profiles) => varied.push(("profile".to_owned(), profiles)),
            None => {}
        }

        let variants = senders::variants(&self.senders, &files)?;
        let names = Vec::from_iter(variants.iter().map(|(name, _)| name.to_string()));
        let name: String = names.join(" vs ").chars().take(spec::limits::NAME).collect();
        let mut file = vec![
            ("name", empty.with_text(&name)),
            ("topology", topologies[0].clone()),
            ("duration", duration),
            ("flows", empty.with(Content::List(vec![mapping(&empty, flow)]))),
            ("variants", empty.with(Content::Map(variants))),
            ("baseline", empty.with_text(names.first().map_or("", String::as_str))),
        ];
        let spread = self.spread.as_deref().unwrap_or(DEFAULT_SPREAD);
        file.push(("spread", spec::argument("--spread", spread)));
        if let Some(seed) = &self.seed {
            file.push(("seed", spec::argument("--seed", seed)));
        }
        file.extend(self.sweep_or_explore(topologies, &varied)?);
        let mut suite = Suite::plan(&mapping(&empty, file), &Overrides::default(), files)?;
        // Two of the usual warnings do not apply, so only those about paths are kept. A sweep that
        // changes one direction is intended, since the flags are about the data's direction. And
        // `spread` is not idle, since the repetitions are chosen later.
        suite.warnings = suite.path_warnings();
        Ok(suite)
    }

    /// The paths to compare on, with the flags applied. There is at least one.
    fn shaped_paths(&self, files: &Files) -> Result<Vec<ShapedPath>> {
        let plain = parse_text("compare", PLAIN_PATH)?;
        let (topologies, role) = match &self.path {
            Paths::Plain => (vec![plain], PathRole::Only),
            Paths::Table(_) => (vec![plain], PathRole::Template),
            Paths::Topologies(paths) if paths.len() == 1 => {
                (vec![topology_in(&paths[0], files)?], PathRole::Only)
            }
            Paths::Topologies(paths) => (named_topologies(paths, files)?, PathRole::OneOfSeveral),
        };
        topologies.iter().map(|topology| ShapedPath::new(self, topology, role, files)).collect()
    }

    /// The rate of the slowest path, if any has one.
    fn least_rate(&self, paths: &[ShapedPath], files: &Files) -> Result<Option<Rate>> {
        let written = match &self.path {
            Paths::Table(file) => files.paths_table(&path_argument(file))?.rates(),
            _ => Amounts::read("--rate", self.rate.as_ref()).map_or(Vec::new(), |rate| rate.items),
        };
        let rates = written.iter().map(Value::parse::<Rate>).collect::<Result<Vec<_>>>()?;
        Ok(rates.into_iter().min().or(paths.iter().filter_map(|path| path.route.rate).min()))
    }

    /// The experiment's key `sweep` with the lists, or its key `explore` if there is a range or a
    /// table. It is `None` if nothing varies.
    fn sweep_or_explore(
        &self,
        topologies: Vec<Value>,
        varied: &[(String, Amounts)],
    ) -> Result<Option<(&'static str, Value)>> {
        let range = varied.iter().map(|(_, amounts)| amounts).find(|amounts| amounts.is_range);
        let mut entries = Vec::new();
        if let Some(paths) = &self.paths {
            let paths = spec::argument("--paths", paths);
            if range.is_none() {
                return Err(paths
                    .error("there is no range to draw paths from")
                    .help("give one, such as `--rate 1mbit..1gbit`"));
            }
            entries.push(("paths", paths));
        }
        if topologies.len() > 1 {
            if let Some(range) = range {
                return Err(range
                    .whole
                    .error("a range is explored on one path at a time")
                    .help("give a list, or one --path"));
            }
            entries.push(("topology", topologies[0].clone().with(Content::List(topologies))));
        }
        if let Paths::Table(file) = &self.path {
            entries.push(("file", path_argument(file)));
        }
        entries.extend(varied.iter().map(|(key, amounts)| (key.as_str(), amounts.spelled())));
        let Some(place) = entries.first().map(|(_, value)| value.clone()) else { return Ok(None) };
        let explores = range.is_some() || matches!(self.path, Paths::Table(_));
        Ok(Some((if explores { "explore" } else { "sweep" }, mapping(&place, entries))))
    }
}

impl Suite {
    /// Plans the experiment in `text`, which has no variants, with a variant for each of `senders`.
    /// These are written as for `compare`.
    pub fn with_senders(text: &str, senders: &[String]) -> Result<Self> {
        let files = Files::default();
        let file = parse_text("the experiment", text)?;
        let variants = senders::variants(senders, &files)?;
        let baseline = variants[0].0.clone();
        let file =
            file.with_entry(&file.with_text("variants"), file.with(Content::Map(variants)))?;
        let file = file.with_entry(&file.with_text("baseline"), baseline)?;
        Self::plan(&file, &Overrides::default(), files)
    }
}

fn path_argument(file: &Path) -> Value {
    spec::argument("--path", &file.to_string_lossy())
}

fn topology_in(path: &Path, files: &Files) -> Result<Value> {
    let file = files.yaml(path)?;
    match file.get("topology") {
        Some(topology) => Err(topology
            .error("this is an experiment, whose flows and events `compare` would leave out")
            .help("give --path a topology, or run the experiment with `testbed run`")),
        None => Ok(file),
    }
}

/// Reads several topologies. Each is named after its file, or after its whole path if another file
/// has the same name.
fn named_topologies(paths: &[PathBuf], files: &Files) -> Result<Vec<Value>> {
    let mut topologies = Vec::new();
    for path in paths {
        let namesakes = paths.iter().filter(|other| other.file_stem() == path.file_stem());
        let is_unique = namesakes.filter(|other| *other != path).count() == 0;
        let name = if is_unique { Path::new(path.file_stem().unwrap_or_default()) } else { path };
        let topology = topology_in(path, files)?;
        topologies.push(topology.with_entry(&topology.with_text("name"), path_argument(name))?);
    }
    Ok(topologies)
}

/// A `duration` in which the largest transfer can finish on the slowest path.
fn enough_time(slowest: Option<Rate>, size: Option<&Amounts>) -> Result<String> {
    let sizes = size.iter().flat_map(|size| &size.items).map(Value::parse::<Size>);
    let largest = sizes.collect::<Result<Vec<_>>>()?.into_iter().max();
    let needed = match (largest, slowest) {
        (Some(size), Some(rate)) => size.0 as f64 * 8.0 / rate.0 as f64,
        _ => 0.0,
    };
    let [least, most] = [LEAST_DURATION, spec::limits::DURATION].map(|time| time.as_secs_f64());
    Ok(format!("{}s", (needed * DURATION_FACTOR).clamp(least, most).ceil()))
}

/// A mapping that is located at `place`. Errors about a key point at that key's value.
fn mapping(place: &Value, entries: Vec<(&str, Value)>) -> Value {
    let entry = |(key, value): (&str, Value)| (value.with_text(key), value);
    place.with(Content::Map(entries.into_iter().map(entry).collect()))
}
