//! An experiment as one YAML file that runs anywhere: the files of its topology and variants are
//! written in place, and what the command line changed is part of it.
//!
//! Files that are not YAML, such as traces, become attachments. They go into a folder `files`
//! beside the YAML file, and the paths in the experiment are changed to match.

use std::path::{Path, PathBuf};

use indexmap::{IndexMap, IndexSet};

use super::record::EXTENSION_PREFIX;
use super::value::{Content, Value};
use super::{Experiment, Files, keys};
use crate::names::stays_within;

/// A list or a mapping is written on one line if that ends by this column.
const WIDTH: usize = 100;

#[derive(Clone, Debug)]
pub struct Portable {
    /// The YAML of all keys but `repetitions` and `explore`. These two are kept apart because the
    /// file for one explored path replaces them.
    pub body: String,
    /// The YAML of `explore`, which is empty if nothing is explored.
    pub explore: String,
    /// Traces, C files and the like. Each key is a path relative to the YAML file, and its value is
    /// where the original lies.
    pub attachments: IndexMap<String, PathBuf>,
}

impl Experiment {
    pub fn portable(&self, files: &Files) -> Portable {
        let mut writer = Writer { read: files.paths(), ..Writer::default() };
        let mut body = String::new();
        let mut explore = String::new();
        for key in keys::EXPERIMENT.keys().map(|key| key.name) {
            let value = match (key, self.file.get(key)) {
                ("name", _) => self.file.with_text(&self.name),
                ("topology", _) if !self.topologies.is_empty() => continue,
                ("topology", Some(topology)) => without_anchors(topology),
                ("sweep", Some(sweep)) if !self.topologies.is_empty() => {
                    self.with_topologies(sweep)
                }
                ("variants", Some(place)) => {
                    let variants = self.variants.iter();
                    let variants =
                        variants.map(|(name, it)| (place.with_text(name), it.whole.clone()));
                    place.with(Content::Map(variants.collect()))
                }
                ("repetitions", _) | (_, None) => continue,
                (_, Some(value)) => value.clone(),
            };
            let value = writer.relocate(&value, key);
            write_entry(
                &format!("{key}:"),
                &value,
                0,
                if key == "explore" { &mut explore } else { &mut body },
            );
        }
        if let Some(listed) = &self.listed {
            for file in listed.files().filter(|file| stays_within(file)) {
                writer.attachments.insert(file.display().to_string(), listed.folder.join(file));
            }
        }
        Portable { body, explore, attachments: writer.attachments }
    }

    /// One variant's settings as a file of their own, which `compare` takes as a sender.
    pub(super) fn portable_variant(settings: &Value, files: &Files) -> Portable {
        let mut writer = Writer { read: files.paths(), ..Writer::default() };
        let mut body = String::new();
        for (key, value) in writer.relocate(settings, "").entries().unwrap_or_default() {
            write_entry(&format!("{}:", one_line(key)), value, 0, &mut body);
        }
        Portable { body, explore: String::new(), attachments: writer.attachments }
    }

    /// The sweep with its topologies written in place.
    fn with_topologies(&self, sweep: &Value) -> Value {
        let mut entries = sweep.entries().unwrap_or_default().to_vec();
        for (_, list) in entries.iter_mut().filter(|(key, _)| key.is("topology")) {
            let written = self.topologies.iter().map(|swept| without_anchors(&swept.written));
            *list = list.with(Content::List(written.collect()));
        }
        sweep.with(Content::Map(entries))
    }
}

/// The topology without its `x-` keys, which only hold YAML anchors.
fn without_anchors(topology: &Value) -> Value {
    let entries = topology.entries().unwrap_or_default().iter().cloned();
    let is_anchor = |key: &Value| key.to_string().starts_with(EXTENSION_PREFIX);
    topology.with(Content::Map(entries.filter(|(key, _)| !is_anchor(key)).collect()))
}

/// Collects the attachments while it changes the paths in an experiment.
#[derive(Default)]
struct Writer {
    /// Every file that the experiment read.
    read: Vec<PathBuf>,
    /// The folders that attachments come from. Their copies are `files`, `files-2` and so on.
    folders: IndexSet<PathBuf>,
    attachments: IndexMap<String, PathBuf>,
}

impl Writer {
    /// The value of `key`, with each path in it replaced by that of an attachment.
    fn relocate(&mut self, value: &Value, key: &str) -> Value {
        match value.content() {
            Content::Null => value.clone(),
            Content::Text(_) => self.attach(value, key).unwrap_or_else(|| value.clone()),
            Content::List(items) => {
                value.with(Content::List(items.iter().map(|it| self.relocate(it, key)).collect()))
            }
            Content::Map(entries) => {
                let entry =
                    |(key, it): &(Value, Value)| (key.clone(), self.relocate(it, &key.to_string()));
                value.with(Content::Map(entries.iter().map(entry).collect()))
            }
        }
    }

    /// If `value` names a file or a folder that the experiment read, attaches it and returns its
    /// new path. `key` is the key whose value it is.
    fn attach(&mut self, value: &Value, key: &str) -> Option<Value> {
        let key = key.to_lowercase();
        let is_module = key == "modules";
        let last_word = key.rsplit(['.', '_', '-']).next().unwrap_or_default();
        if !is_module && !["trace", "file", "source", "bpf", "cdf"].contains(&last_word) {
            return None;
        }
        let path = value.path().ok()?.canonicalize().ok()?;
        if !self.read.iter().any(|file| file.starts_with(&path)) {
            return None;
        }
        let parent = path.parent()?;
        // Files of one name in two folders must stay apart.
        let folder = match self.folders.insert_full(parent.to_owned()).0 {
            0 => PathBuf::from("files"),
            index => PathBuf::from(format!("files-{}", index + 1)),
        };
        let name =
            |file: &Path| Some(folder.join(file.strip_prefix(parent).ok()?).display().to_string());
        // A module's C file needs the headers that lie beside it.
        let is_header = |file: &Path| is_module && file.extension().is_some_and(|it| it == "h");
        for file in self.read.iter().filter(|file| file.starts_with(&path) || is_header(file)) {
            if let Some(name) = name(file) {
                self.attachments.insert(name, file.clone());
            }
        }
        Some(value.with_text(&name(&path)?))
    }
}

/// Text as a YAML scalar, in quotes unless it is plainly safe.
pub fn scalar(text: &str) -> String {
    let is_safe = |c: char| c.is_ascii_alphanumeric() || "+-_./% ".contains(c);
    let is_plain = text.starts_with(|c: char| c.is_ascii_alphanumeric())
        && !text.ends_with(' ')
        && !text.eq_ignore_ascii_case("null")
        && text.chars().all(is_safe);
    if is_plain { text.to_owned() } else { serde_json::Value::from(text).to_string() }
}

fn one_line(value: &Value) -> String {
    match value.content() {
        Content::Null => "null".to_owned(),
        Content::Text(text) => scalar(text),
        Content::List(items) => {
            format!("[{}]", Vec::from_iter(items.iter().map(one_line)).join(", "))
        }
        Content::Map(entries) => {
            let entries = entries.iter().map(|(k, v)| format!("{}: {}", one_line(k), one_line(v)));
            format!("{{{}}}", Vec::from_iter(entries).join(", "))
        }
    }
}

/// Appends one entry as YAML. `head` is a key with its colon, or the dash of a list's item.
fn write_entry(head: &str, value: &Value, indent: usize, out: &mut String) {
    let head = format!("{:indent$}{head}", "");
    let line = one_line(value);
    let is_nested = indent == 0 && value.depth() > 1;
    let is_empty = line.len() <= "[]".len();
    if value.depth() == 0 || is_empty || (!is_nested && head.len() + line.len() < WIDTH) {
        *out += &format!("{head} {line}\n");
        return;
    }
    *out += &format!("{head}\n");
    match value.content() {
        Content::Map(entries) => {
            for (key, value) in entries {
                write_entry(&format!("{}:", one_line(key)), value, indent + 2, out);
            }
        }
        _ => {
            for item in value.one_or_more() {
                write_entry("-", item, indent + 2, out);
            }
        }
    }
}
