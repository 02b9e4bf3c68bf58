//! The files that a topology or an experiment refers to. Each is read once and then remembered.

use std::collections::HashMap;
use std::path::{Path, PathBuf};
use std::sync::{Mutex, MutexGuard};

use indexmap::IndexSet;
use sha2::{Digest, Sha256};

use super::module::Module;
use super::text::{self, Source};
use super::value::Value;
use super::{SharedList, keys, limits, trace, yaml};
use crate::congestion::{Cc, OwnAlgorithm};
use crate::error::Result;
use crate::names::hex;
use crate::sys::lock::lock;

#[derive(Default)]
pub struct Files(Mutex<Memory>);

#[derive(Default)]
struct Memory {
    paths: IndexSet<PathBuf>,
    /// By path, or by the checksum of a download.
    traces: HashMap<PathBuf, SharedList<u32>>,
    downloads: Vec<PathBuf>,
    objects: HashMap<PathBuf, Cc>,
    sources: HashMap<PathBuf, OwnAlgorithm>,
    modules: HashMap<PathBuf, Module>,
}

impl Memory {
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

    /// The files downloaded so far, in the cache.
    pub fn downloads(&self) -> Vec<PathBuf> {
        self.memory().downloads.clone()
    }

    pub fn yaml(&self, path: &Path) -> Result<Value> {
        let source = Source::read_leniently(path, limits::YAML_FILE)?;
        self.memory().note(path);
        yaml::parse(source, 0)
    }

    /// A mapping that is written in place, or in the file whose path is.
    pub fn inline_or_file(&self, value: &Value) -> Result<Value> {
        if value.is_map() {
            return Ok(value.clone());
        }
        self.yaml(&value.path()?).map_err(|error| value.blame(error))
    }

    /// A path, or a URL with its checksum.
    pub fn trace(&self, value: &Value) -> Result<SharedList<u32>> {
        let download = value.is_map().then(|| download_source(value)).transpose()?;
        let key = match &download {
            Some((_, sha256)) => sha256.into(),
            None if value.text()?.contains("://") => {
                return Err(value
                    .error("a trace from a URL needs its checksum")
                    .help("write `trace: {url: URL, sha256: HEX}`"));
            }
            None => value.path()?,
        };
        let mut memory = self.memory();
        if let Some(trace) = memory.traces.get(&key) {
            return Ok(trace.clone());
        }
        let trace = match &download {
            Some((url, sha256)) => crate::download::fetch(url, sha256).and_then(|path| {
                memory.downloads.push(path.clone());
                trace::read(&path)
            }),
            None => {
                memory.note(&key);
                trace::read(&key)
            }
        };
        let trace = SharedList::from(trace.map_err(|error| value.blame(error))?);
        memory.traces.insert(key, trace.clone());
        Ok(trace)
    }

    /// The user's own start-up algorithm, with its parameters' defaults.
    pub fn own_algorithm(&self, value: &Value) -> Result<OwnAlgorithm> {
        let path = value.path()?;
        let mut memory = self.memory();
        if let Some(own) = memory.sources.get(&path) {
            return Ok(own.clone());
        }
        let bytes = text::read_bytes(&path, limits::YAML_FILE).map_err(|e| value.blame(e))?;
        let source = String::from_utf8_lossy(&bytes);
        if !source.contains("observe") || bytes.contains(&0) {
            return Err(value
                .error(format!("{} is not a start-up algorithm in C", path.display()))
                .help(
                    "start from examples/half_again.bpf.c; a kernel module goes under `modules`",
                ));
        }
        let own = OwnAlgorithm::new(value.text()?, source.trim_start_matches('\u{feff}'))?;
        memory.note(&path);
        memory.sources.insert(path, own.clone());
        Ok(own)
    }

    pub fn module(&self, value: &Value) -> Result<Module> {
        let path = value.path()?;
        let mut memory = self.memory();
        if let Some(module) = memory.modules.get(&path) {
            return Ok(module.clone());
        }
        let (module, read) = Module::read(value.text()?, &path).map_err(|e| value.blame(e))?;
        read.iter().for_each(|path| drop(memory.note(path)));
        memory.modules.insert(path, module.clone());
        Ok(module)
    }

    /// The user's own congestion control.
    pub fn bpf_object(&self, value: &Value) -> Result<Cc> {
        let path = value.path()?;
        let mut memory = self.memory();
        if let Some(object) = memory.objects.get(&path) {
            return Ok(object.clone());
        }
        let bytes = text::read_bytes(&path, limits::DATA_FILE).map_err(|e| value.blame(e))?;
        if !bytes.starts_with(b"\x7fELF") {
            return Err(value
                .error(format!("{} is not an eBPF object", path.display()))
                .help("compile it with `clang -O2 -g -target bpf -c`"));
        }
        let object = Cc::Bpf { path: memory.note(&path), sha256: hex(&Sha256::digest(bytes)) };
        memory.objects.insert(path, object.clone());
        Ok(object)
    }
}

fn download_source(value: &Value) -> Result<(String, String)> {
    let fields = keys::DOWNLOAD.read(value)?;
    let checksum = fields.require("sha256")?;
    let sha256 = checksum.text()?.to_lowercase();
    if sha256.len() != 64 || !sha256.bytes().all(|byte| byte.is_ascii_hexdigit()) {
        return Err(checksum
            .error("a SHA-256 has 64 hex digits")
            .help("`sha256sum FILE` prints it"));
    }
    Ok((fields.require("url")?.text()?.to_owned(), sha256))
}
