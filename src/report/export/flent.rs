//! A run as the result of Flent's test `tcp_1up`, `tcp_nup` or `ping`.

use std::io::Write;

use flate2::Compression;
use flate2::write::GzEncoder;
use jiff::Timestamp;
use serde_json::{Map, Value, json};

use crate::error::{Context, Result};
use crate::plan::KindName;
use crate::report::load::experiment::{Run, is_tcp};
use crate::report::load::flent::keys::{CLOCK, FILE_VERSION, STAND_IN, VALID, WARNINGS};
use crate::report::load::series::{Curve, Curves, value_at};
use crate::report::stats::Moments;
use crate::results::FlowSummary;

const PING: &str = "Ping (ms) ICMP";
/// The step of the grid onto which the series are interpolated.
const STEP_SECONDS: f64 = 0.05;
/// The most steps in the grid. A run that would need more gets longer steps.
const MOST_STEPS: f64 = 100_000.0;

/// A Flent file, and what a user should know about it.
pub struct Packed {
    pub bytes: Vec<u8>,
    pub remarks: Vec<String>,
}

/// The three parts of a file that have an entry for each series.
#[derive(Default)]
struct FlentSeries {
    /// When the run began, in Unix seconds.
    began: f64,
    grid: Vec<f64>,
    results: Map<String, Value>,
    raw: Map<String, Value>,
    meta: Map<String, Value>,
}

/// Makes a Flent file of a run. Returns `None` if the run has nothing that Flent could plot.
pub fn pack(run: &Run, title: &str) -> Result<Option<Packed>> {
    let summary = &run.summary;
    let transfers: Vec<&FlowSummary> = summary.flows.iter().filter(|flow| is_tcp(flow)).collect();
    let ping = summary.flows.iter().find(|flow| flow.kind == KindName::Ping);
    let Some(first) = transfers.first().copied().or(ping) else { return Ok(None) };
    let began = summary.environment.started.parse().unwrap_or(Timestamp::UNIX_EPOCH);
    let length = summary.duration_ms / 1e3;
    let step = STEP_SECONDS.max(length / MOST_STEPS);
    let mut series = FlentSeries {
        began: began.as_microsecond() as f64 / 1e6,
        grid: (0..=(length / step).ceil() as u32).map(|n| f64::from(n) * step).collect(),
        ..FlentSeries::default()
    };

    let curves = transfers.iter().map(|flow| run.curves(flow)).collect::<Result<Vec<_>>>()?;
    for (index, (flow, curves)) in transfers.iter().zip(&curves).enumerate() {
        let number = if transfers.len() > 1 { format!("::{}", index + 1) } else { String::new() };
        series.add_transfer(&format!("TCP upload{number}"), flow, curves);
    }
    if transfers.len() > 1 {
        series.add_totals(&curves);
    }
    let mut remarks = Vec::new();
    let rtts = run.curves(ping.unwrap_or(first))?.rtt_ms;
    let mean = Moments::of(&rtts.iter().map(|point| point.1).collect::<Vec<_>>()).map(|m| m.mean);
    let counts = ping.and_then(|ping| ping.metrics.sent.zip(ping.metrics.lost));
    let meta = json!({
        "UNITS": "ms",
        "MEAN_VALUE": mean,
        "PACKETS_SENT": counts.map(|(sent, _)| sent),
        "PACKETS_RECEIVED": counts.map(|(sent, lost)| sent.saturating_sub(lost)),
        STAND_IN: ping.is_none(),
    });
    series.add(PING, &rtts, meta);
    if ping.is_none() {
        remarks.push(format!("with no ping flow, the ping series is the RTT of `{}`", first.flow));
    }
    let others = summary.flows.iter().filter(|flow| !is_tcp(flow) && Some(*flow) != ping);
    remarks.extend(others.map(|flow| format!("Flent's tests have no place for `{}`", flow.flow)));

    let time = format!("{began:.6}");
    let file = json!({
        "version": FILE_VERSION,
        "metadata": {
            "NAME": match transfers.len() { 0 => "ping", 1 => "tcp_1up", _ => "tcp_nup" },
            "TITLE": title,
            "NOTE": remarks.join("; "),
            "HOST": first.to,
            "HOSTS": [first.to],
            "LOCAL_HOST": first.from,
            "KERNEL_NAME": "Linux",
            "KERNEL_RELEASE": summary.kernel,
            "LENGTH": length.ceil() as u64,
            "TOTAL_LENGTH": length.ceil() as u64,
            // Flent would otherwise cut five idle seconds off each end.
            "DELAY": 0,
            "STEP_SIZE": step,
            "T0": time,
            "TIME": time,
            "TEST_PARAMETERS": {"upload_streams": transfers.len()},
            "SERIES_META": series.meta,
            CLOCK: summary.environment.clock,
            VALID: summary.valid,
            WARNINGS: summary.warnings,
        },
        "x_values": series.grid,
        "results": series.results,
        "raw_values": series.raw,
    });
    let mut encoder = GzEncoder::new(Vec::new(), Compression::fast());
    let packed = encoder.write_all(file.to_string().as_bytes()).and_then(|()| encoder.finish());
    Ok(Some(Packed { bytes: packed.or_failed("cannot compress a Flent file")?, remarks }))
}

impl FlentSeries {
    fn add(&mut self, name: &str, curve: &Curve, meta: Value) {
        self.results.insert(name.to_owned(), self.on_grid(curve));
        self.raw.insert(name.to_owned(), self.raw_values(&[("val", curve)]));
        self.meta.insert(name.to_owned(), meta);
    }

    fn add_transfer(&mut self, name: &str, flow: &FlowSummary, curves: &Curves) {
        let meta = json!({
            "UNITS": "Mbits/s",
            "MEAN_VALUE": flow.metrics.goodput_mbps,
            "BYTES_RECVD": flow.metrics.bytes,
            "TCP_RETRANSMIT": flow.metrics.retransmits,
            "CONG_CONTROL": flow.cc,
            "TCP_MSS": flow.mss,
        });
        self.add(name, &curves.goodput_mbps, meta);
        let all = [
            ("val", &curves.goodput_mbps),
            ("tcp_cwnd", &curves.cwnd),
            ("tcp_rtt", &curves.rtt_ms),
        ];
        self.raw.insert(name.to_owned(), self.raw_values(&all));
    }

    fn add_totals(&mut self, transfers: &[Curves]) {
        let (mut sums, mut means) = (Curve::new(), Curve::new());
        for &t in &self.grid {
            let rates: Vec<f64> =
                transfers.iter().filter_map(|curves| value_at(&curves.goodput_mbps, t)).collect();
            if let Some(Moments { n, mean, .. }) = Moments::of(&rates) {
                sums.push((t, mean * n as f64));
                means.push((t, mean));
            }
        }
        self.add("TCP upload sum", &sums, json!({"UNITS": "Mbits/s"}));
        self.add("TCP upload avg", &means, json!({"UNITS": "Mbits/s"}));
    }

    fn on_grid(&self, curve: &Curve) -> Value {
        self.grid.iter().map(|&t| value_at(curve, t)).collect()
    }

    fn raw_values(&self, curves: &[(&str, &Curve)]) -> Value {
        let samples = curves.iter().flat_map(|&(key, curve)| curve.iter().map(move |p| (key, p)));
        let mut samples: Vec<_> = samples.collect();
        samples.sort_by(|a, b| a.1.0.total_cmp(&b.1.0));
        samples
            .into_iter()
            .map(|(key, (t, value))| json!({"t": self.began + t, key: value}))
            .collect()
    }
}
