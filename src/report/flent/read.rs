//! Flent files as runs. A file's title is its variant, and each series that was measured is a flow.

use std::collections::HashSet;
use std::fs::File;
use std::io::{BufRead, BufReader, Read};
use std::path::{Path, PathBuf};

use flate2::read::MultiGzDecoder;
use indexmap::IndexMap;
use serde::Deserialize;
use serde_json::{Map, Value};

use super::{FILE_VERSION, STAND_IN, VALID, WARNINGS};
use crate::error::{Context, Error, Result};
use crate::report::experiment::{Origin, Part, Run};
use crate::report::input::cannot_read;
use crate::report::series::{Curve, Curves};
use crate::report::stats::{Moments, quantile};
use crate::results::{Diagram, Environment, FORMAT, FlowSummary, Manifest, Metrics, RunSummary};

const SUFFIXES: [&str; 5] = [".flent.gz", ".flent", ".json.gz", ".flent.bz2", ".flnt"];
const GZIP_MAGIC: [u8; 2] = [0x1f, 0x8b];
/// Unpacked. An hour of Flent's largest test is a small part of this.
const MOST_BYTES: u64 = 1 << 29;

#[derive(Debug, Deserialize)]
struct Data {
    #[serde(default)]
    version: u32,
    metadata: Map<String, Value>,
    x_values: Vec<f64>,
    results: IndexMap<String, Vec<Option<f64>>>,
    #[serde(default)]
    raw_values: IndexMap<String, Vec<Raw>>,
}

#[derive(Debug, Deserialize)]
struct Raw {
    /// Unix seconds.
    t: Option<f64>,
    val: Option<f64>,
    tcp_cwnd: Option<f64>,
    tcp_rtt: Option<f64>,
}

#[derive(Clone, Copy, Debug)]
enum Quantity {
    /// Mbit/s of a transfer, or milliseconds of a ping.
    Value,
    Cwnd,
    Rtt,
}

pub fn is_named_like_data(path: &Path) -> bool {
    SUFFIXES.iter().any(|suffix| path.to_string_lossy().ends_with(suffix))
}

/// A part for each of Flent's tests that the files come from.
pub fn read_all(files: &[PathBuf]) -> Result<Vec<Part>> {
    let mut tests: IndexMap<String, Part> = IndexMap::new();
    let mut seen = HashSet::new();
    let mut counts: IndexMap<(String, String), u32> = IndexMap::new();
    for path in files {
        let data = Data::open(path)?;
        let (test, mut summary) = (data.text("NAME"), data.summary(path));
        let part = tests.entry(test.clone()).or_insert_with(|| Part {
            origin: Origin::Flent,
            paths: Vec::new(),
            manifest: manifest(&test, &summary.variant),
            runs: Vec::new(),
            remarks: Default::default(),
        });
        // A copy of a file is no further repetition.
        if !seen.insert(serde_json::to_string(&summary).or_failed(cannot_read(path))?) {
            continue;
        }
        let count = counts.entry((test, summary.variant.clone())).or_default();
        *count += 1;
        summary.repetition = *count;
        let settings = format!("{} s to {}", data.text("LENGTH"), data.text("HOST"));
        part.manifest.variants.entry(summary.variant.clone()).or_insert(settings);
        part.paths.push(path.clone());
        part.runs.push(Run { summary, path: path.clone() });
    }
    Ok(tests.into_values().collect())
}

pub fn curves(run: &Run, flow: &FlowSummary) -> Result<Curves> {
    let data = Data::open(&run.path)?;
    let series = |quantity| data.series(&flow.flow, quantity);
    Ok(match flow.kind.as_str() {
        "ping" => Curves { rtt_ms: series(Quantity::Value), ..Curves::default() },
        _ => Curves {
            cwnd: series(Quantity::Cwnd),
            rtt_ms: series(Quantity::Rtt),
            goodput_mbps: series(Quantity::Value),
            queue_packets: Curve::new(),
        },
    })
}

pub fn manifest(test: &str, baseline: &str) -> Manifest {
    Manifest {
        format: FORMAT,
        name: format!("Flent {test}"),
        description: None,
        inputs_sha256: String::new(),
        variants: IndexMap::new(),
        baseline: baseline.to_owned(),
        points: Vec::new(),
        repetitions: 0,
        seed: 0,
        kernels: Vec::new(),
        kernel_sha256: Default::default(),
        flows: Vec::new(),
        columns: Vec::new(),
        expect: Vec::new(),
        topology: Diagram::default(),
        command: Vec::new(),
    }
}

impl Data {
    fn open(path: &Path) -> Result<Self> {
        let mut file = BufReader::new(File::open(path).or_input(cannot_read(path))?);
        let packed = file.fill_buf().or_input(cannot_read(path))?.starts_with(&GZIP_MAGIC);
        let reader: Box<dyn Read> =
            if packed { Box::new(MultiGzDecoder::new(file)) } else { Box::new(file) };
        serde_json::from_reader(BufReader::new(reader.take(MOST_BYTES))).map_err(|cause| {
            Error::input(format!("{} is not a Flent data file: {cause}", path.display()))
                .help("testbed reads plain and gzipped files; unpack others, as with `bunzip2`")
        })
    }

    /// Seconds since the test began, and the values measured then.
    fn series(&self, name: &str, quantity: Quantity) -> Curve {
        let (suffix, pick): (_, fn(&Raw) -> Option<f64>) = match quantity {
            Quantity::Value => ("", |raw| raw.val),
            Quantity::Cwnd => ("::tcp_cwnd", |raw| raw.tcp_cwnd),
            Quantity::Rtt => ("::tcp_rtt", |raw| raw.tcp_rtt),
        };
        // `results` is interpolated onto a grid, so the raw values come first. In older files
        // those are not always in the unit of their series.
        let began = self.text("T0").parse::<jiff::Timestamp>().ok();
        let began = began.map(|began| began.as_microsecond() as f64 / 1e6);
        let raw = self
            .raw_values
            .get(name)
            .filter(|_| self.version >= FILE_VERSION)
            .into_iter()
            .flatten();
        let mut points: Vec<_> =
            raw.filter_map(|raw| Some((raw.t? - began?, pick(raw)?))).collect();
        if points.is_empty() {
            let values = self.results.get(&format!("{name}{suffix}")).into_iter().flatten();
            points.extend(self.x_values.iter().zip(values).filter_map(|(&x, &y)| Some((x, y?))));
        }
        points.sort_by(|a, b| a.0.total_cmp(&b.0));
        points
    }

    fn text(&self, key: &str) -> String {
        match self.metadata.get(key) {
            Some(Value::String(text)) => text.clone(),
            None | Some(Value::Null) => String::new(),
            Some(other) => other.to_string(),
        }
    }

    fn summary(&self, path: &Path) -> RunSummary {
        let mut variant = self.text("TITLE");
        if variant.is_empty() {
            let name = path.file_name().unwrap_or_default().to_string_lossy();
            let stem = SUFFIXES.iter().find_map(|suffix| name.strip_suffix(suffix));
            variant = stem.unwrap_or(&name).to_owned();
        }
        let failed = self.metadata.get("FAILED_RUNNERS").and_then(Value::as_u64).unwrap_or(0);
        let mut warnings = Vec::from_iter(
            (failed > 0).then(|| format!("{failed} of Flent's measuring programs failed")),
        );
        let exported = self.metadata.get(WARNINGS).and_then(Value::as_array);
        warnings.extend(exported.into_iter().flatten().filter_map(|w| Some(w.as_str()?.into())));
        let disturbed = self.metadata.get(VALID) == Some(&Value::Bool(false));
        let version = self.text("FLENT_VERSION");
        RunSummary {
            variant,
            kernel: self.text("KERNEL_RELEASE"),
            valid: failed == 0 && !disturbed,
            warnings,
            attempts: 1,
            duration_ms: self.x_values.last().map_or(0.0, |seconds| seconds * 1e3),
            environment: Environment {
                version: if version.is_empty() { version } else { format!("Flent {version}") },
                host: self.text("LOCAL_HOST"),
                kernel_release: self.text("KERNEL_RELEASE"),
                started: self.text("T0"),
                ..Environment::default()
            },
            flows: self.flows(),
            ..RunSummary::default()
        }
    }

    /// The transfers, then the pings.
    fn flows(&self) -> Vec<FlowSummary> {
        let mut flows: Vec<_> = self.results.keys().filter_map(|name| self.flow(name)).collect();
        flows.sort_by_key(|flow| flow.kind == "ping");
        flows
    }

    fn flow(&self, name: &str) -> Option<FlowSummary> {
        let computed = [" avg", " sum", " totals", " fairness"];
        if name.contains("::tcp_") || computed.iter().any(|ending| name.ends_with(ending)) {
            return None;
        }
        let meta = self.metadata.get("SERIES_META").map_or(&Value::Null, |all| &all[name]);
        if meta[STAND_IN] == true {
            return None;
        }
        let number = |key: &str| {
            let value = meta[key].as_f64().or_else(|| meta[key].as_str()?.parse().ok());
            // netperf writes -1 for what it could not measure.
            value.filter(|value| value.is_finite() && *value >= 0.0)
        };
        let values = |quantity| -> Vec<f64> {
            self.series(name, quantity).into_iter().map(|(_, value)| value).collect()
        };
        let mut metrics = Metrics::default();
        let (kind, mut rtts) = if name.starts_with("Ping") {
            ("ping", values(Quantity::Value))
        } else if name.starts_with("TCP") || meta["UNITS"] == "Mbits/s" {
            // The transfer's own figure: the mean of the samples leaves out the time of stalls.
            let sampled = || Some(Moments::of(&values(Quantity::Value))?.mean);
            metrics.goodput_mbps = number("MEAN_VALUE").or_else(sampled);
            metrics.bytes = number("BYTES_RECVD").map(|bytes| bytes as u64);
            metrics.retransmits = number("TCP_RETRANSMIT").map(|segments| segments as u64);
            (if name.starts_with("UDP") { "udp" } else { "tcp" }, values(Quantity::Rtt))
        } else {
            return None;
        };
        rtts.sort_by(f64::total_cmp);
        [metrics.rtt_min_ms, metrics.rtt_p50_ms, metrics.rtt_p95_ms, metrics.rtt_max_ms] =
            [0.0, 0.5, 0.95, 1.0].map(|share| quantile(&rtts, share));
        Some(FlowSummary {
            flow: name.to_owned(),
            kind: kind.to_owned(),
            cc: meta["CONG_CONTROL"].as_str().map(str::to_owned),
            metrics,
            ..FlowSummary::default()
        })
    }
}
