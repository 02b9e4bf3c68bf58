//! Mappings with fixed keys. One description of each serves both the reader and the schema.
//!
//! A [`KeyedRecord`] describes a kind of mapping, with a [`Key`] for each key that it may have. The
//! records themselves are in `keys.rs`. [`KeyedRecord::read`] checks a mapping and gives its
//! [`Fields`].

use super::value::{Value, same_word};
use crate::congestion::Role;
use crate::error::Result;

/// What a value looks like in the JSON Schema.
#[derive(Clone, Copy)]
pub enum Form {
    /// A name, a path, or a number with its unit.
    Text,
    Integer,
    Number,
    Flag,
    Words(&'static [&'static str]),
    Metric,
    Algorithm(Role),
    List(&'static Form),
    /// A mapping whose keys are the user's own.
    Named(&'static Form),
    Record(&'static KeyedRecord),
    Either(&'static [Form]),
    Any,
}

pub struct Key {
    pub name: &'static str,
    pub form: Form,
    /// One line of help, for editors and for the error about a missing key.
    pub about: &'static str,
    /// Typical values, which editors offer. The random tests draw their values around these.
    pub examples: &'static [&'static str],
    /// The other key of a pair of which only one can apply, such as `trace` for `rate`.
    pub rival: Option<&'static str>,
    pub parameters: Parameters,
    pub sweeping: Sweeping,
}

/// Where the last part of a dotted key, such as `aqm.target`, goes in the key's value.
#[derive(Clone, Copy, PartialEq)]
pub enum Parameters {
    /// The value is a mapping of the parameters.
    Direct,
    /// The parameters go beside `file`. A value that is only a path stands for `{file: PATH}`.
    BesideFile,
    /// The parameters go under the name of a choice. Errors give this name as an example.
    UnderChoice(&'static str),
}

/// What a sweep may do with a key.
#[derive(Clone, Copy, PartialEq)]
pub enum Sweeping {
    Free,
    /// The key is usually set for one direction of a link. A sweep is then meant to change that
    /// direction, and must name it.
    ByDirection,
    /// The key names a link or a flow, or says what it is, and so is the same at every point.
    Never,
}

pub const fn key(name: &'static str, form: Form, about: &'static str) -> Key {
    Key {
        name,
        form,
        about,
        examples: &[],
        rival: None,
        parameters: Parameters::Direct,
        sweeping: Sweeping::Free,
    }
}

impl Key {
    /// Sets the key's `examples`.
    pub const fn like(self, examples: &'static [&'static str]) -> Self {
        Self { examples, ..self }
    }

    pub const fn rival(self, name: &'static str) -> Self {
        Self { rival: Some(name), ..self }
    }

    pub const fn parameters(self, parameters: Parameters) -> Self {
        Self { parameters, ..self }
    }

    pub const fn swept(self, sweeping: Sweeping) -> Self {
        Self { sweeping, ..self }
    }
}

pub struct KeyedRecord {
    /// What errors call the mapping, with its article, as in "a link".
    pub what: &'static str,
    /// The keys, in groups that records can share.
    pub groups: &'static [&'static [Key]],
    pub required: &'static [&'static str],
}

/// Keys that begin with this are ignored. They hold anchors.
pub const EXTENSION_PREFIX: &str = "x-";

impl KeyedRecord {
    pub fn keys(&self) -> impl Iterator<Item = &'static Key> + Clone + use<> {
        self.groups.iter().copied().flatten()
    }

    /// The key that `dotted` begins with, such as `aqm` for `aqm.target`.
    pub fn head_of(&self, dotted: &str) -> Option<&'static Key> {
        let head = dotted.split('.').next().unwrap_or(dotted);
        self.keys().find(|key| same_word(key.name, head))
    }

    /// Checks that a mapping has these keys, and no others.
    pub fn read(&'static self, value: &Value) -> Result<Fields> {
        let mut entries: Vec<(&str, Value)> = Vec::new();
        for (key, item) in value.entries()? {
            let text = key.text()?;
            match self.keys().find(|known| key.is(known.name)) {
                Some(known) if entries.iter().any(|(name, _)| *name == known.name) => {
                    return Err(key.duplicate_key());
                }
                Some(known) => entries.push((known.name, item.clone())),
                None if text.starts_with(EXTENSION_PREFIX) => {}
                None => {
                    let error = key.error(format!("unknown key `{text}` in {}", self.what));
                    return Err(match text.split_once([':', '=']) {
                        Some((name, rest)) => error.help(format!("write `{name}: {rest}`")),
                        None if text.starts_with(char::is_whitespace) => {
                            error.help("indent with plain spaces, not non-breaking ones")
                        }
                        None => error.suggest(text, self.keys().map(|key| key.name)),
                    });
                }
            }
        }
        let fields = Fields { record: self, whole: value.clone(), entries };
        for name in self.required {
            fields.require(name)?;
        }
        Ok(fields)
    }
}

/// A mapping that [`KeyedRecord::read`] has checked.
#[derive(Clone)]
pub struct Fields {
    record: &'static KeyedRecord,
    /// The mapping as it was written.
    pub whole: Value,
    entries: Vec<(&'static str, Value)>,
}

impl Fields {
    pub fn get(&self, name: &str) -> Option<&Value> {
        debug_assert!(self.record.keys().any(|key| key.name == name), "{name} is not described");
        self.entries.iter().find(|(key, _)| *key == name).map(|(_, value)| value)
    }

    pub fn require(&self, name: &str) -> Result<&Value> {
        self.get(name).ok_or_else(|| {
            let about = self.record.keys().find(|key| key.name == name).map_or("", |key| key.about);
            self.whole.error(format!("{} needs `{name}`", self.record.what)).help(about)
        })
    }

    /// Decodes the value of a key that may be absent.
    pub fn optional<T>(
        &self,
        name: &str,
        decode: impl FnOnce(&Value) -> Result<T>,
    ) -> Result<Option<T>> {
        self.get(name).map(decode).transpose()
    }

    /// The items of a list that may be absent.
    pub fn items(&self, name: &str) -> Result<&[Value]> {
        self.get(name).map_or(Ok(&[]), Value::items)
    }

    /// The entries of a mapping that may be absent.
    pub fn entries(&self, name: &str) -> Result<&[(Value, Value)]> {
        self.get(name).map_or(Ok(&[]), Value::entries)
    }
}
