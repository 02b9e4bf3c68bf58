//! Result folders made up from a seed, for testing and timing reports without running a network.
//! It needs only serde_json, so that a benchmark can include it by its path.
#![allow(dead_code)]

use std::fmt::Write;
use std::fs;
use std::path::Path;

use serde_json::{Value, json};

const SEGMENT_BYTES: f64 = 1448.0;
const FRAME_BITS: f64 = 1514.0 * 8.0;
const BASE_RTT_MS: f64 = 100.0;
const SAMPLE_MS: usize = 10;
const START_UP_MS: f64 = 600.0;

/// A transfer and a ping over a dumbbell. Each variant is 10% faster than the one before it, and
/// retransmits half as much.
#[derive(Clone, Debug)]
pub struct Suite {
    pub name: String,
    pub variants: Vec<String>,
    /// The sweep of `bottleneck.rate`. With one rate, nothing is swept.
    pub rates_mbps: Vec<u32>,
    /// A second key of the sweep, `bottleneck.queue`, which changes no number.
    pub queues: Vec<String>,
    pub repetitions: u32,
    /// How long the first variant takes.
    pub seconds: f64,
    pub expect: Value,
}

impl Default for Suite {
    fn default() -> Self {
        Self {
            name: "startup".into(),
            variants: ["linux", "standard", "hystart++"].map(String::from).into(),
            rates_mbps: vec![40],
            queues: Vec::new(),
            repetitions: 5,
            seconds: 4.0,
            expect: json!([]),
        }
    }
}

impl Suite {
    /// Runs of 20 s: 4 variants, 10 repetitions, and as many points as make up `runs`.
    pub fn with_runs(runs: u32) -> Self {
        let mut suite = Self { repetitions: 10, seconds: 20.0, ..Self::default() };
        suite.variants.push("limited".into());
        suite.rates_mbps = (1..=runs / 40).map(|n| 10 * n).collect();
        suite
    }

    pub fn write(&self, folder: &Path) {
        self.write_edited(folder, |_| true);
    }

    /// `edit` may change each run's summary, and leaves the run out by returning false.
    pub fn write_edited(&self, folder: &Path, edit: impl Fn(&mut Value) -> bool) {
        fs::create_dir_all(folder).unwrap();
        fs::write(folder.join("manifest.json"), self.manifest().to_string()).unwrap();
        for (place, (rate, point)) in self.points().into_iter().enumerate() {
            for variant in 0..self.variants.len() {
                // The repetitions of a cell share their series, which keeps large suites small.
                let mut first = None;
                for repetition in 1..=self.repetitions {
                    let mut summary = self.summary(rate, variant, repetition);
                    summary["point"] = point.clone();
                    if !edit(&mut summary) {
                        continue;
                    }
                    let queue = "q".repeat(place % self.queues.len().max(1));
                    let run = folder.join(format!("runs/{rate}{queue}-{variant}-{repetition}"));
                    fs::create_dir_all(&run).unwrap();
                    fs::write(run.join("summary.json"), summary.to_string()).unwrap();
                    let first = first.get_or_insert_with(|| {
                        self.write_series(&run, rate, variant);
                        run.clone()
                    });
                    for file in SERIES.into_iter().filter(|_| *first != run) {
                        fs::hard_link(first.join(file), run.join(file)).unwrap();
                    }
                }
            }
        }
    }

    /// Each with its rate.
    fn points(&self) -> Vec<(u32, Value)> {
        let mut points = Vec::new();
        for &rate in &self.rates_mbps {
            let mut point = json!({});
            if self.rates_mbps.len() > 1 {
                point["bottleneck.rate"] = format!("{rate}mbit").into();
            }
            points.extend(self.queues.is_empty().then(|| (rate, point.clone())));
            for queue in &self.queues {
                point["bottleneck.queue"] = queue.as_str().into();
                points.push((rate, point.clone()));
            }
        }
        points
    }

    fn manifest(&self) -> Value {
        let link = |a: &str, b: &str, label: &str| json!({"name": format!("{a}-{b}"), "between": [a, b], "label": label});
        let edge = |a, b| link(a, b, "500 Mbit/s, 0.1 ms");
        let variants = self.variants.iter().map(|name| (name.clone(), json!("kernel cubic")));
        json!({
            "format": 1,
            "name": self.name,
            "description": "Made-up numbers.",
            "inputs_sha256": format!("{:?} {:?}", self.variants, self.rates_mbps),
            "variants": Value::Object(variants.collect()),
            "baseline": self.variants[0],
            "points": self.points().into_iter().map(|(_, point)| point).collect::<Value>(),
            "repetitions": self.repetitions,
            "seed": 1,
            "kernels": [],
            "flows": ["main", "probe"],
            "columns": [],
            "expect": self.expect,
            "topology": {
                "nodes": {
                    "h1": "host", "h2": "host", "h3": "host", "h4": "host",
                    "r1": "router", "r2": "router",
                },
                "links": [
                    edge("h1", "r1"), edge("h2", "r1"), edge("r2", "h3"), edge("r2", "h4"),
                    link("r1", "r2", "40 Mbit/s, 50 ms, 166 packets"),
                ],
            },
            "command": ["testbed", "run", format!("{}.yaml", self.name)],
        })
    }

    fn duration_ms(&self, variant: usize) -> f64 {
        self.seconds * 1e3 * 0.9f64.powi(variant as i32)
    }

    fn summary(&self, rate: u32, variant: usize, repetition: u32) -> Value {
        let mut state = (u64::from(rate) << 40) + ((variant as u64) << 20) + u64::from(repetition);
        let mut about = |value: f64| value * (0.99 + 0.02 * uniform(&mut state));
        let size = f64::from(rate) * self.seconds * 1e6 / 8.0 * 0.65;
        let (fct_ms, bdp) = (about(self.duration_ms(variant)), bdp_segments(rate));
        let main = json!({
            "flow": "main", "kind": "tcp", "from": "h1", "to": "h3", "stack": "kernel",
            "cc": "cubic", "size": size as u64, "base_rtt_ms": BASE_RTT_MS,
            "rate_mbps": rate, "bdp_segments": bdp, "mss": 1448, "bytes": size as u64,
            "goodput_mbps": size * 8.0 / 1e3 / fct_ms, "fct_ms": fct_ms,
            "retransmits": about(f64::from(640 >> variant.min(9))) as u64, "rto_count": 0,
            "exit_reason": if variant == 0 { "ack-train" } else { "delay" },
            "exit_ms": START_UP_MS, "exit_cwnd": exit_cwnd(rate, variant) as u64,
            "rtt_min_ms": BASE_RTT_MS, "rtt_p50_ms": about(120.0),
            "rtt_p95_ms": about(145.0), "rtt_max_ms": about(150.0),
            "phases": [
                {"t_ms": 0.0, "phase": "slow-start", "cwnd": 10},
                {"t_ms": START_UP_MS, "phase": "recovery",
                 "cwnd": exit_cwnd(rate, variant) as u64},
            ],
            "bottleneck": "r1-r2 r1>r2",
            "files": {"sender": SERIES[0], "receiver": SERIES[1]},
        });
        let probe = json!({
            "flow": "probe", "kind": "ping", "from": "h2", "to": "h4",
            "base_rtt_ms": BASE_RTT_MS, "sent": 200, "lost": 0, "rtt_min_ms": BASE_RTT_MS,
            "rtt_p50_ms": about(120.0), "rtt_p95_ms": about(145.0),
            "rtt_max_ms": about(150.0), "files": {"ping": SERIES[2]},
        });
        let sysctls = (0..20).map(|n| (format!("net.ipv4.setting_{n}"), json!("4096 131072")));
        json!({
            "variant": self.variants[variant],
            "repetition": repetition,
            "kernel": "6.12.0",
            "valid": true,
            "warnings": [],
            "attempts": 1,
            "duration_ms": fct_ms,
            "health": {"late_p99_us": about(80.0), "stall_ms": about(0.4)},
            "environment": {
                "version": "0.1.0", "host": "alpha", "kernel_release": "6.12.0", "cpu": "a CPU",
                "cpus": 2, "clock": "real", "started": "2026-01-01T00:00:00.123456789Z",
                "engines": {"r1-r2": "userspace"}, "sysctls": Value::Object(sysctls.collect()),
            },
            "flows": [main, probe],
            "queues": [{"name": "r1-r2 r1>r2", "file": SERIES[3], "limit_packets": 166}],
        })
    }

    /// A window that grows exponentially and then as a saw-tooth, and what follows from it.
    fn write_series(&self, run: &Path, rate: u32, variant: usize) {
        let headers = ["cwnd,ssthresh,rtt_ms", "bytes,arrived_bytes", "seq,rtt_ms", "packets"];
        let mut files = headers.map(|header| format!("t_ms,{header}\n"));
        let (bdp, peak) = (bdp_segments(rate), exit_cwnd(rate, variant));
        let mut bytes = 0.0;
        for t in (0..self.duration_ms(variant) as usize).step_by(SAMPLE_MS) {
            let cwnd = match t as f64 / START_UP_MS {
                share @ ..=1.0 => 10.0 * (peak / 10.0).powf(share),
                share => peak * (0.7 + 0.3 * ((share - 1.0) / 4.0).fract()),
            };
            let queue = (cwnd - bdp).max(0.0);
            let rtt = BASE_RTT_MS * (1.0 + queue / bdp);
            let _ = writeln!(files[0], "{t},{cwnd:.0},,{rtt:.3}");
            let _ = writeln!(files[1], "{t},{bytes:.0},{bytes:.0}");
            let _ = writeln!(files[2], "{t},{},{rtt:.3}", t / SAMPLE_MS);
            let _ = writeln!(files[3], "{t},{queue:.0}");
            bytes += cwnd * SEGMENT_BYTES * SAMPLE_MS as f64 / rtt;
        }
        for (name, content) in SERIES.iter().zip(files) {
            fs::write(run.join(name), content).unwrap();
        }
    }
}

const SERIES: [&str; 4] = ["main.sender.csv", "main.receiver.csv", "probe.ping.csv", "queue.csv"];

fn bdp_segments(rate_mbps: u32) -> f64 {
    f64::from(rate_mbps) * 1e3 * BASE_RTT_MS / FRAME_BITS
}

fn exit_cwnd(rate_mbps: u32, variant: usize) -> f64 {
    bdp_segments(rate_mbps) * (1.1 + 0.6 / (variant + 1) as f64)
}

/// From 0 to 1, by SplitMix64 (Steele, Lea and Flood, 2014).
fn uniform(state: &mut u64) -> f64 {
    *state = state.wrapping_add(0x9e37_79b9_7f4a_7c15);
    let mixed = (*state ^ (*state >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    let mixed = (mixed ^ (mixed >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
    (mixed ^ (mixed >> 31)) as f64 / u64::MAX as f64
}
