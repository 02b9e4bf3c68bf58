//! Parses a Flent file, within limits that keep a small packed file from filling the memory.
//!
//! The serde visitors are written by hand, so that they can count items as they read them, and stop
//! at a limit before the whole file is in memory.

use std::cell::Cell;
use std::fmt;
use std::io::BufReader;
use std::marker::PhantomData;
use std::path::Path;

use indexmap::IndexMap;
use serde::Deserialize;
use serde::de::{self, DeserializeSeed, Deserializer, IgnoredAny, MapAccess, SeqAccess, Visitor};
use serde_json::{Map, Value};

use crate::error::{Context, Error, Result};
use crate::input::{Metered, Sizes, is_over_limit, open_text};
use crate::report::files::cannot_read;

#[derive(Clone, Copy)]
struct FlentLimits {
    /// The most bytes in the file and in a record, which is the metadata or one sample.
    sizes: Sizes,
    /// The most measured samples in all series.
    samples: usize,
    /// The most interpolated values in all series, with their times.
    values: usize,
    series: usize,
}

/// An hour of Flent's largest test stays far below each of these limits.
const LIMITS: FlentLimits = FlentLimits {
    sizes: Sizes { file: 1 << 29, record: 4 << 20 },
    samples: 4_000_000,
    values: 16_000_000,
    series: 50_000,
};
/// The most bytes in the name of a series.
const LONGEST_NAME: usize = 1000;

#[derive(Debug, Default)]
pub struct FlentContent {
    pub version: u32,
    pub metadata: Map<String, Value>,
    pub x_values: Vec<f64>,
    pub results: IndexMap<String, Vec<Option<f64>>>,
    pub raw_values: IndexMap<String, Vec<Raw>>,
}

/// One sample as it was measured, under Flent's names.
#[derive(Debug, Deserialize)]
pub struct Raw {
    /// The sample's time. It is in Unix seconds in the file, and in seconds since the test began
    /// after `Data::open`.
    pub t: Option<f64>,
    pub val: Option<f64>,
    /// The seconds before `t` that a sample of netperf's covers.
    pub dur: Option<f64>,
    pub seq: Option<f64>,
    /// The packet's size. Only D-ITG records it, and D-ITG's values are one-way delays.
    pub size: Option<f64>,
    pub tcp_cwnd: Option<f64>,
    pub tcp_rtt: Option<f64>,
}

pub fn read(path: &Path) -> Result<FlentContent> {
    read_within(path, LIMITS)
}

fn read_within(path: &Path, limits: FlentLimits) -> Result<FlentContent> {
    let visitor = FileVisitor { limits, record: Cell::new(0), is_over_limit: Cell::new(false) };
    let source = open_text(path).or_input(cannot_read(path))?;
    let text = BufReader::new(Metered::new(source, limits.sizes, &visitor.record));
    let mut json = serde_json::Deserializer::from_reader(text);
    let content = json.deserialize_map(&visitor).and_then(|content| json.end().map(|()| content));
    content.map_err(|cause| {
        let path = path.display();
        if is_over_limit(&cause) || visitor.is_over_limit.get() {
            return Error::input(format!("{path} is over a limit: {cause}"))
                .help("docs/reference/reports.md has the limits of Flent files");
        }
        // The message is cut short, because the parser quotes a misplaced string however long it
        // is.
        let why = String::from_iter(cause.to_string().chars().take(200));
        Error::input(format!("{path} is not a Flent data file: {why}"))
    })
}

/// The visitor of the whole file, with what its parts share.
struct FileVisitor {
    limits: FlentLimits,
    /// The bytes read since the current record began.
    record: Cell<u64>,
    is_over_limit: Cell<bool>,
}

impl FileVisitor {
    /// Records that a limit was exceeded, and returns the error that says so.
    fn refuse<E: de::Error>(&self, limit: usize, what: &str) -> E {
        self.is_over_limit.set(true);
        E::custom(format!("it has over {limit} {what}"))
    }
}

impl<'de> Visitor<'de> for &FileVisitor {
    type Value = FlentContent;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("an object")
    }

    fn visit_map<A: MapAccess<'de>>(self, mut fields: A) -> Result<FlentContent, A::Error> {
        let quota = |limit, what| Quota { visitor: self, limit, what, used: Cell::new(0) };
        let samples = quota(self.limits.samples, "measured samples");
        let values = quota(self.limits.values, "interpolated values");
        let mut content = FlentContent::default();
        let mut missing = vec!["metadata", "x_values", "results"];
        while let Some(key) = fields.next_key::<String>()? {
            self.record.set(0);
            missing.retain(|name| *name != key);
            match key.as_str() {
                "version" => content.version = fields.next_value()?,
                "metadata" => content.metadata = fields.next_value()?,
                "x_values" => content.x_values = fields.next_value_seed(values.list())?,
                "results" => content.results = fields.next_value_seed(values.series())?,
                "raw_values" => content.raw_values = fields.next_value_seed(samples.series())?,
                _ => _ = fields.next_value::<IgnoredAny>()?,
            }
        }
        match missing.first() {
            Some(name) => Err(de::Error::missing_field(name)),
            None => Ok(content),
        }
    }
}

/// How many items some lists may have together.
struct Quota<'a> {
    visitor: &'a FileVisitor,
    limit: usize,
    what: &'static str,
    used: Cell<usize>,
}

impl Quota<'_> {
    fn list<T>(&self) -> CountedList<'_, T> {
        CountedList(self, PhantomData)
    }

    fn series<T>(&self) -> NamedLists<'_, T> {
        NamedLists(self, PhantomData)
    }
}

/// Reads a list whose items count against a quota.
struct CountedList<'a, T>(&'a Quota<'a>, PhantomData<T>);

impl<'de, T: Deserialize<'de>> DeserializeSeed<'de> for CountedList<'_, T> {
    type Value = Vec<T>;

    fn deserialize<D: Deserializer<'de>>(self, json: D) -> Result<Vec<T>, D::Error> {
        json.deserialize_seq(self)
    }
}

impl<'de, T: Deserialize<'de>> Visitor<'de> for CountedList<'_, T> {
    type Value = Vec<T>;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a list")
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut items: A) -> Result<Vec<T>, A::Error> {
        let Quota { visitor, limit, what, used } = self.0;
        let mut list = Vec::new();
        while let Some(item) = items.next_element()? {
            visitor.record.set(0);
            if used.get() == *limit {
                return Err(visitor.refuse(*limit, what));
            }
            used.set(used.get() + 1);
            list.push(item);
        }
        list.shrink_to_fit();
        Ok(list)
    }
}

/// Reads an object of named lists, whose items all count against one quota.
struct NamedLists<'a, T>(&'a Quota<'a>, PhantomData<T>);

impl<'de, T: Deserialize<'de>> DeserializeSeed<'de> for NamedLists<'_, T> {
    type Value = IndexMap<String, Vec<T>>;

    fn deserialize<D: Deserializer<'de>>(self, json: D) -> Result<Self::Value, D::Error> {
        json.deserialize_map(self)
    }
}

impl<'de, T: Deserialize<'de>> Visitor<'de> for NamedLists<'_, T> {
    type Value = IndexMap<String, Vec<T>>;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("series by their names")
    }

    fn visit_map<A: MapAccess<'de>>(self, mut fields: A) -> Result<Self::Value, A::Error> {
        let visitor = self.0.visitor;
        let mut all = IndexMap::new();
        while let Some(name) = fields.next_key::<String>()? {
            if name.len() > LONGEST_NAME {
                return Err(visitor.refuse(LONGEST_NAME, "bytes in the name of a series"));
            }
            if all.len() == visitor.limits.series {
                return Err(visitor.refuse(all.len(), "series"));
            }
            all.insert(name, fields.next_value_seed(self.0.list())?);
        }
        Ok(all)
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn each_limit_is_named() {
        let file = tempfile::NamedTempFile::new().unwrap();
        let content = json!({
            "metadata": {"TITLE": "a".repeat(40_000)},
            "x_values": [0, 1],
            "results": {"a": [1, null], "b": [2, 3]},
            "raw_values": {"a": [{}, {}], "b": [{}]},
        });
        std::fs::write(&file, content.to_string()).unwrap();
        let enough = FlentLimits { samples: 3, values: 6, series: 2, ..LIMITS };
        assert_eq!(read_within(file.path(), enough).unwrap().raw_values["a"].len(), 2);
        let sizes = |file, record| FlentLimits { sizes: Sizes { file, record }, ..enough };
        for (limits, why) in [
            (FlentLimits { samples: 2, ..enough }, "it has over 2 measured samples"),
            (FlentLimits { values: 5, ..enough }, "it has over 5 interpolated values"),
            (FlentLimits { series: 1, ..enough }, "it has over 1 series"),
            (sizes(30_000, 50_000), "the file has over 30000 bytes"),
            (sizes(50_000, 10_000), "a record has over 10000 bytes"),
        ] {
            let error = read_within(file.path(), limits).unwrap_err().to_string();
            assert!(error.contains(&format!("is over a limit: {why}")), "{error}");
        }
    }
}
