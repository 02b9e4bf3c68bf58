//! The files that a topology or an experiment refers to. Each is read once and then remembered.

use std::collections::{HashMap, HashSet};
use std::hash::Hash;
use std::path::{Path, PathBuf};
use std::sync::{Mutex, MutexGuard};
use std::time::Duration;

use indexmap::{IndexMap, IndexSet};
use sha2::{Digest, Sha256};

use super::module::Module;
use super::series::{Columns, DelayOptions, Delays, PathTable, SizeTable};
use super::text::{self, Source};
use super::value::Value;
use super::{Fields, Trace, keys, limits, series, trace, yaml};
use crate::congestion::{Cc, OwnAlgorithm};
use crate::error::Result;
use crate::names::hex;
use crate::sys::lock::lock;

#[derive(Default)]
pub struct Files(Mutex<Memory>);

#[derive(Default)]
struct Memory {
    /// Every local file that was read, by its absolute path.
    paths: IndexSet<PathBuf>,
    /// The traces that are already in `paths`, by the path that the file gives them.
    noted_traces: HashSet<PathBuf>,
    /// The traces of capacity, by path and by the columns that were read. A trace in Mahimahi's
    /// format has no columns.
    traces: HashMap<(PathBuf, Option<Columns>), Trace>,
    delays: HashMap<(PathBuf, DelayOptions), Delays>,
    sizes: HashMap<(PathBuf, ()), SizeTable>,
    /// The paths of the downloads in the cache, by checksum.
    downloads: IndexMap<String, PathBuf>,
    bpf_objects: HashMap<PathBuf, Cc>,
    own_algorithms: HashMap<PathBuf, OwnAlgorithm>,
    modules: HashMap<PathBuf, Module>,
}

impl Memory {
    /// Counts a file among the inputs, and returns its absolute path.
    fn note(&mut self, path: &Path) -> PathBuf {
        // A pipe has no canonical path.
        let absolute = path.canonicalize().unwrap_or_else(|_| path.to_owned());
        self.paths.insert(absolute.clone());
        absolute
    }
}

impl Files {
    fn memory(&self) -> MutexGuard<'_, Memory> {
        lock(&self.0)
    }

    /// The local files read so far, absolute and in order.
    pub fn paths(&self) -> Vec<PathBuf> {
        self.memory().paths.iter().cloned().collect()
    }

    /// Counts a file among the inputs, without reading it.
    pub(super) fn note(&self, path: &Path) {
        self.memory().note(path);
    }

    /// The files downloaded so far, in the cache.
    pub fn downloads(&self) -> Vec<PathBuf> {
        self.memory().downloads.values().cloned().collect()
    }

    pub fn yaml(&self, path: &Path) -> Result<Value> {
        let wanted = "topologies, experiments and variants are text files in YAML";
        let source = Source::read_leniently(path, limits::YAML_FILE, wanted)?;
        self.memory().note(path);
        yaml::parse(source, 0)
    }

    /// The mapping that `value` is, or else the content of the YAML file that it names.
    pub fn inline_or_file(&self, value: &Value) -> Result<Value> {
        if value.is_map() {
            return Ok(value.clone());
        }
        self.yaml(&value.path()?).map_err(|error| value.blame(error))
    }

    /// A table with a row for each network path.
    pub fn paths_table(&self, value: &Value) -> Result<PathTable> {
        let path = value.path()?;
        let table = series::read_paths(&path).map_err(|error| value.blame(error))?;
        self.memory().note(&path);
        Ok(table)
    }

    pub fn size_table(&self, value: &Value) -> Result<SizeTable> {
        let path = value.path()?;
        let mut memory = self.memory();
        let table = remember(&mut memory.sizes, (path.clone(), ()), SizeTable::read);
        memory.note(&path);
        table.map_err(|error| value.blame(error))
    }

    /// Reads a trace of capacity. `value` is a path, or a mapping that says where the trace is and
    /// in which format.
    pub fn trace(&self, value: &Value) -> Result<Trace> {
        let fields = if value.is_map() { Some(keys::TRACE.read(value)?) } else { None };
        if let Some(random) = value.get("pareto") {
            if value.entries()?.len() > 1 {
                return Err(random
                    .error("random rates come from no file")
                    .help("keep only `pareto`"));
            }
            return trace::random_rates(random);
        }
        if let Some(fields) = &fields
            && (fields.get("rates").is_some() || fields.get("every").is_some())
        {
            return trace::listed_rates(value, fields);
        }
        let columns = match &fields {
            Some(fields) => rate_columns(fields)?,
            None => None,
        };
        let key = (self.locate(value, fields.as_ref())?, columns.clone());
        let read = |path: &Path| match &columns {
            Some(columns) => series::read_rates(path, columns).map(Trace::Rates),
            None => trace::read_mahimahi(path),
        };
        remember(&mut self.memory().traces, key, read).map_err(|error| value.blame(error))
    }

    /// Reads a trace of delays. `value` is a path, or a mapping that says where the trace is and
    /// how to read it.
    pub fn delay_trace(&self, value: &Value) -> Result<Delays> {
        let fields = if value.is_map() { Some(keys::DELAY_TRACE.read(value)?) } else { None };
        let options = match &fields {
            Some(fields) => delay_options(fields)?,
            None => DelayOptions::default(),
        };
        let key = (self.locate(value, fields.as_ref())?, options.clone());
        remember(&mut self.memory().delays, key, |path| series::read_delays(path, &options))
            .map_err(|error| value.blame(error))
    }

    /// Where a trace is on this machine, once it has been downloaded if need be.
    fn locate(&self, value: &Value, fields: Option<&Fields>) -> Result<PathBuf> {
        let mut memory = self.memory();
        if let Some(fields) = fields
            && (fields.get("url").is_some() || fields.get("sha256").is_some())
        {
            if let Some(file) = fields.get("file") {
                return Err(file.error("give `file`, or `url` with `sha256`, and not both"));
            }
            let (url, sha256) = download_source(fields)?;
            if !memory.downloads.contains_key(&sha256) {
                let path = crate::download::fetch(&url, &sha256).map_err(|e| value.blame(e))?;
                memory.downloads.insert(sha256.clone(), path);
            }
            return Ok(memory.downloads[&sha256].clone());
        }
        let file = match fields {
            Some(fields) => fields.require("file")?,
            None => value,
        };
        if file.text()?.contains("://") {
            return Err(file
                .error("a trace from a URL needs its checksum")
                .help("write `{url: URL, sha256: HEX}`"));
        }
        let path = file.path()?;
        if memory.noted_traces.insert(path.clone()) {
            memory.note(&path);
        }
        Ok(path)
    }

    /// The user's own start-up algorithm, with its parameters' defaults.
    pub fn own_algorithm(&self, value: &Value) -> Result<OwnAlgorithm> {
        let path = value.path()?;
        let mut memory = self.memory();
        if let Some(own) = memory.own_algorithms.get(&path) {
            return Ok(own.clone());
        }
        let bytes = text::read_bytes(&path, limits::YAML_FILE).map_err(|e| value.blame(e))?;
        let source = String::from_utf8_lossy(&bytes);
        // Every start-up algorithm defines `observe`, and no text file has a zero byte.
        if !source.contains("observe") || bytes.contains(&0) {
            return Err(value
                .error(format!("{} is not a start-up algorithm in C", path.display()))
                .help(
                    "start from examples/half_again.bpf.c; a kernel module goes under `modules`",
                ));
        }
        let own = OwnAlgorithm::new(value.text()?, source.trim_start_matches('\u{feff}'))?;
        own.check_functions().map_err(|error| value.blame(error))?;
        memory.note(&path);
        memory.own_algorithms.insert(path, own.clone());
        Ok(own)
    }

    pub fn module(&self, value: &Value) -> Result<Module> {
        let path = value.path()?;
        let mut memory = self.memory();
        if let Some(module) = memory.modules.get(&path) {
            return Ok(module.clone());
        }
        let (module, read) = Module::read(value.text()?, &path).map_err(|e| value.blame(e))?;
        for path in &read {
            memory.note(path);
        }
        memory.modules.insert(path, module.clone());
        Ok(module)
    }

    /// The user's own congestion control.
    pub fn bpf_object(&self, value: &Value) -> Result<Cc> {
        let path = value.path()?;
        let mut memory = self.memory();
        if let Some(object) = memory.bpf_objects.get(&path) {
            return Ok(object.clone());
        }
        let bytes = text::read_bytes(&path, limits::DATA_FILE).map_err(|e| value.blame(e))?;
        if !bytes.starts_with(b"\x7fELF") {
            return Err(value
                .error(format!("{} is not an eBPF object", path.display()))
                .help("compile it with `clang -O2 -g -target bpf -c`"));
        }
        let object = Cc::Bpf { path: memory.note(&path), sha256: hex(&Sha256::digest(bytes)) };
        memory.bpf_objects.insert(path, object.clone());
        Ok(object)
    }
}

fn columns(fields: &Fields) -> Result<Columns> {
    let column = |key| fields.optional(key, |value| Ok(value.text()?.trim().to_owned()));
    Ok(Columns { time: column("time")?, value: column("value")? })
}

/// The columns of a series of rates, or `None` for a trace in Mahimahi's format.
fn rate_columns(fields: &Fields) -> Result<Option<Columns>> {
    let columns = columns(fields)?;
    match fields.optional("format", |format| format.word("format", keys::TRACE_FORMATS))? {
        Some("rates") => Ok(Some(columns)),
        Some(_) if columns.has_any_chosen() => Err(fields
            .require("format")?
            .error("a trace in Mahimahi's format has no columns to choose")
            .help("write `format: rates`, or remove `time` and `value`")),
        None if columns.has_any_chosen() => Ok(Some(columns)),
        _ => Ok(None),
    }
}

fn delay_options(fields: &Fields) -> Result<DelayOptions> {
    let interval = fields.optional("interval", |it| it.duration_from(Duration::from_micros(1)))?;
    if let Some(time) = fields.get("time")
        && interval.is_some()
    {
        return Err(time.error("give `time` or `interval`, not both"));
    }
    let round_trip = fields.optional("round_trip", Value::flag)?;
    Ok(DelayOptions { columns: columns(fields)?, interval, round_trip })
}

/// The content that is `known` under `key`. If there is none yet, the key's path is read.
fn remember<K: Eq + Hash, T: Clone>(
    known: &mut HashMap<(PathBuf, K), T>,
    key: (PathBuf, K),
    read: impl FnOnce(&Path) -> Result<T>,
) -> Result<T> {
    if let Some(found) = known.get(&key) {
        return Ok(found.clone());
    }
    let content = read(&key.0)?;
    Ok(known.entry(key).or_insert(content).clone())
}

/// The URL of a download, and its checksum in lower case.
fn download_source(fields: &Fields) -> Result<(String, String)> {
    let checksum = fields.require("sha256")?;
    let sha256 = checksum.text()?.to_lowercase();
    if sha256.len() != 64 || !sha256.bytes().all(|byte| byte.is_ascii_hexdigit()) {
        return Err(checksum
            .error("a SHA-256 has 64 hex digits")
            .help("`sha256sum FILE` prints it"));
    }
    Ok((fields.require("url")?.text()?.to_owned(), sha256))
}
