//! The content of a Flent file, and the samples that were really measured in it.

use std::path::Path;

use indexmap::IndexMap;
use serde_json::{Map, Value};

use super::file::{self, FlentContent, Raw};
use super::keys::FILE_VERSION;
use crate::error::Result;
use crate::report::load::series::Curve;

#[derive(Debug)]
pub struct Data {
    version: u32,
    pub metadata: Map<String, Value>,
    pub x_values: Vec<f64>,
    /// Each series, interpolated onto `x_values`, also across lost packets.
    pub results: IndexMap<String, Vec<Option<f64>>>,
    raw_values: IndexMap<String, Vec<Raw>>,
}

#[derive(Clone, Copy, Debug)]
pub enum FlentQuantity {
    /// Mbit/s of a transfer, or milliseconds of a ping or a fetch.
    Value,
    Cwnd,
    Rtt,
}

impl Data {
    pub fn open(path: &Path) -> Result<Self> {
        let FlentContent { version, metadata, x_values, results, raw_values } = file::read(path)?;
        let mut data = Self { version, metadata, x_values, results, raw_values };
        data.normalise();
        Ok(data)
    }

    /// Gives the raw values of every version the units of the latest, and times from the start.
    fn normalise(&mut self) {
        // When Flent converts a file that had no raw values, it makes some up from `results`.
        if self.metadata.get("FAKE_RAW_VALUES") == Some(&Value::Bool(true)) {
            self.raw_values.clear();
        }
        // Older files give the start in a local time with no zone. That does not parse, so the
        // earliest sample stands in for it.
        let stated = self.text("T0").parse::<jiff::Timestamp>().ok();
        let earliest = || self.raw_values.values().flatten().filter_map(|r| r.t).reduce(f64::min);
        let began = stated.map(|began| began.as_microsecond() as f64 / 1e6).or_else(earliest);
        let is_old = self.version < FILE_VERSION;
        for (name, samples) in &mut self.raw_values {
            for raw in samples {
                raw.t = raw.t.zip(began).map(|(t, began)| t - began);
                if is_old && name.starts_with("Ping") && raw.dur.is_some() {
                    // The value is netperf's transactions a second, of which the RTT is the
                    // inverse.
                    raw.val = raw.val.filter(|&rate| rate > 0.0).map(|rate| 1e3 / rate);
                } else if is_old && name == "HTTP latency" {
                    raw.val = raw.val.map(|seconds| seconds * 1e3);
                }
            }
        }
    }

    pub fn raw(&self, name: &str) -> &[Raw] {
        self.raw_values.get(name).map_or(&[], Vec::as_slice)
    }

    /// A series as seconds since the test began, each with the value measured then. If it has no
    /// raw values, Flent's interpolated ones are used.
    pub fn series(&self, name: &str, quantity: FlentQuantity) -> Curve {
        let (suffix, pick): (_, fn(&Raw) -> Option<f64>) = match quantity {
            FlentQuantity::Value => ("", |raw| raw.val),
            FlentQuantity::Cwnd => ("::tcp_cwnd", |raw| raw.tcp_cwnd),
            FlentQuantity::Rtt => ("::tcp_rtt", |raw| raw.tcp_rtt),
        };
        let raw = self.raw(name).iter();
        let mut points: Vec<_> = raw.filter_map(|raw| Some((raw.t?, pick(raw)?))).collect();
        if points.is_empty() {
            let values = self.results.get(&format!("{name}{suffix}")).into_iter().flatten();
            points.extend(self.x_values.iter().zip(values).filter_map(|(&x, &y)| Some((x, y?))));
        }
        points.sort_by(|a, b| a.0.total_cmp(&b.0));
        points
    }

    /// A field of the metadata as text, which is empty if the field is missing.
    pub fn text(&self, key: &str) -> String {
        match self.metadata.get(key) {
            Some(Value::String(text)) => text.clone(),
            None | Some(Value::Null) => String::new(),
            Some(other) => other.to_string(),
        }
    }

    /// What the file says about one series.
    pub fn meta(&self, name: &str) -> &Value {
        self.metadata.get("SERIES_META").map_or(&Value::Null, |all| &all[name])
    }
}
