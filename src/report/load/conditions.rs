//! What a run met beyond its variant and point, and which runs are alike enough to share a cell.
//!
//! A run's [`Conditions`] are a set of named *facts*, such as its kernel, its clock and its
//! sysctls. Runs that agree in every fact that both recorded belong to one platform.

use indexmap::IndexMap;
use serde::Serialize;

use crate::plan::Point;
use crate::results::{Environment, Manifest, RunSummary};
use crate::units::Probability;

// The names of the facts that other modules look for.
pub const KERNEL: &str = "kernel";
pub const RELEASE: &str = "kernel release";
pub const IMAGE: &str = "kernel image";
pub const INPUTS: &str = "inputs";
/// The prefix of a fact that holds a program's hash. The program's name follows.
const BUILD: &str = "build of ";

/// A sysctl that may differ between like runs. It holds the group of whoever ran testbed, and only
/// lets a ping open its socket.
const HARMLESS_SYSCTL: &str = "net.ipv4.ping_group_range";

/// One thing that can change a run's numbers.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
struct Fact {
    name: String,
    /// The cell for which the fact holds, if the plan may give it another value at another point or
    /// in another variant.
    cell: Option<String>,
}

/// What is known of a run, or of several that are alike. A fact that only one of two runs recorded
/// is no difference between them. For example, a module has parameters only once something has
/// loaded it.
#[derive(Clone, Debug, Default)]
pub struct Conditions(IndexMap<Fact, String>);

/// A fact, and its value in each of several conditions.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Difference {
    pub name: String,
    pub values: Vec<Option<String>>,
}

impl Conditions {
    /// The conditions that the manifest alone gives for its runs on `kernel`, even if none has run.
    pub fn promised(manifest: &Manifest, kernel: &str) -> Self {
        let mut conditions = Self::default();
        conditions.set(KERNEL, kernel);
        conditions.set(IMAGE, manifest.kernel_sha256.get(kernel).map_or("", |hash| hash));
        conditions.set("seed", &manifest.seed.to_string());
        conditions.set("spread", &Probability(manifest.spread).to_string());
        conditions.set(INPUTS, &manifest.inputs_sha256);
        conditions
    }

    pub fn of(manifest: &Manifest, run: &RunSummary) -> Self {
        // The pattern names every field, so that a new one cannot be forgotten. The host and its
        // processors are no condition: several hosts may run shards of one suite, and the
        // self-check shows whether each kept up.
        let Environment {
            version,
            host: _,
            kernel_release,
            cpu: _,
            cpus: _,
            vm,
            clock,
            mode: _,
            started: _,
            engines,
            sysctls,
            // Stock and tuned hosts already differ in their sysctls.
            stock_hosts: _,
            programs,
        } = &run.environment;
        let mut conditions = Self::promised(manifest, &run.kernel);
        conditions.set(RELEASE, kernel_release);
        conditions.set("clock", &word(clock));
        conditions.set("guest", if *vm { "yes" } else { "no" });
        conditions.set("version", version);
        // If each repetition has a path of its own, its buffers are sized for that path. Facts of a
        // cell are then compared only within one repetition.
        let path = if manifest.varies_path() { run.repetition } else { 0 };
        let cell = Some(format!("{:?}", (&run.variant, identity(&run.point), path)));
        for (link, engine) in engines {
            let fact = Fact { name: format!("engine of {link}"), cell: cell.clone() };
            conditions.0.insert(fact, word(engine));
        }
        for (name, hash) in programs {
            conditions.set(&format!("{BUILD}{name}"), hash);
        }
        for (name, value) in sysctls.iter().filter(|(name, _)| !name.ends_with(HARMLESS_SYSCTL)) {
            // A node's sysctls are named `NODE:NAME`, and belong to the cell. The others are the
            // machine's.
            let cell = if name.contains(':') { cell.clone() } else { None };
            conditions.0.insert(Fact { name: name.clone(), cell }, value.clone());
        }
        conditions
    }

    /// Records a fact. An empty value is unknown, and is left out.
    pub fn set(&mut self, name: &str, value: &str) {
        if !value.is_empty() {
            self.0.insert(Fact { name: name.to_owned(), cell: None }, value.to_owned());
        }
    }

    pub fn get(&self, name: &str) -> Option<&String> {
        self.0.get(&Fact { name: name.to_owned(), cell: None })
    }

    /// Merges these conditions into the first of `known` that agrees with them, or else appends
    /// them. Returns their index in `known`.
    pub fn join(self, known: &mut Vec<Self>) -> usize {
        let agrees = |other: &Self| {
            self.0.iter().all(|(fact, ours)| other.0.get(fact).is_none_or(|theirs| ours == theirs))
        };
        let index = known.iter().position(agrees).unwrap_or(known.len());
        match known.get_mut(index) {
            Some(other) => other.0.extend(self.0),
            None => known.push(self),
        }
        index
    }
}

impl Difference {
    /// Whether the conditions at the indices `a` and `b` both know this fact, and disagree on it.
    fn separates(&self, a: usize, b: usize) -> bool {
        matches!((&self.values[a], &self.values[b]), (Some(a), Some(b)) if a != b)
    }

    /// The value in one of the conditions, for a reader.
    pub fn shown(&self, index: usize) -> String {
        match (&self.values[index], self.name.as_str()) {
            (None, _) => "unknown".to_owned(),
            (Some(hash), IMAGE | INPUTS) => short(hash).to_owned(),
            (Some(value), _) => value.clone(),
        }
    }
}

/// Every fact on which some of the conditions disagree, the most informative first.
pub fn differences(all: &[Conditions]) -> Vec<Difference> {
    let mut values: IndexMap<&Fact, Vec<Option<&String>>> = IndexMap::new();
    for (index, conditions) in all.iter().enumerate() {
        for (fact, value) in &conditions.0 {
            values.entry(fact).or_insert_with(|| vec![None; all.len()])[index] = Some(value);
        }
    }
    let mut found = Vec::new();
    for (fact, values) in values {
        let first = values.iter().flatten().next();
        if values.iter().flatten().any(|value| Some(value) != first) {
            let values = values.into_iter().map(Option::<&String>::cloned).collect();
            let difference = Difference { name: fact.name.clone(), values };
            if !found.contains(&difference) {
                found.push(difference);
            }
        }
    }
    // The hashes come last, since they say only that something differs.
    found.sort_by_key(|difference| (difference.name == INPUTS, difference.name == IMAGE));
    found
}

/// For each of the conditions, the names and values of as few facts as tell them all apart.
pub fn labels(all: &[Conditions]) -> Vec<Vec<(String, String)>> {
    // The pairs of conditions that no fact so far has told apart.
    let mut pairs: Vec<_> = (0..all.len()).flat_map(|a| (0..a).map(move |b| (a, b))).collect();
    let mut labels = vec![Vec::new(); all.len()];
    for difference in differences(all) {
        let pairs_before = pairs.len();
        pairs.retain(|&(a, b)| !difference.separates(a, b));
        if pairs.len() < pairs_before {
            for (index, label) in labels.iter_mut().enumerate() {
                label.push((difference.name.clone(), difference.shown(index)));
            }
        }
    }
    labels
}

/// The parts in which two manifests differ so much that their folders cannot share tables. The list
/// is empty if they are of one suite, or differ only in their [`Conditions`].
pub fn obstacles(a: &Manifest, b: &Manifest) -> Vec<&'static str> {
    if a.inputs_sha256 == b.inputs_sha256 {
        return Vec::new();
    }
    let parts = [
        ("variants", a.variants != b.variants || a.baseline != b.baseline),
        ("sweep", a.points != b.points),
        ("flows", a.flows != b.flows),
        ("network", a.topology != b.topology),
        ("expectations", a.expect != b.expect),
    ];
    parts.into_iter().filter(|&(_, differs)| differs).map(|(name, _)| name).collect()
}

/// Whether the fact of this name is a hash, which says only that something differs.
pub fn is_hash(name: &str) -> bool {
    [IMAGE, INPUTS].contains(&name) || name.starts_with(BUILD)
}

/// Enough of a hash to tell it from others.
pub fn short(hash: &str) -> &str {
    &hash[..hash.floor_char_boundary(12)]
}

/// A point's keys and values, sorted so that points compare equal whatever their keys' order.
pub fn identity(point: &Point) -> Vec<(String, String)> {
    let mut pairs: Vec<_> = point.clone().into_iter().collect();
    pairs.sort();
    pairs
}

/// A variant of an enum, as result files spell it.
pub fn word(value: &impl Serialize) -> String {
    serde_json::json!(value).as_str().unwrap_or_default().to_owned()
}
