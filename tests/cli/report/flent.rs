//! The numbers that `report` and `export` take from Flent's files.

use std::io::Write;

use flate2::Compression;
use flate2::write::GzEncoder;
use serde_json::{Value, json};

use super::{assert_says, report};
use crate::support::Sandbox;

const BEGAN: f64 = 1_767_225_600.0;
const PING: &str = "Ping (ms) ICMP";

/// A file with these raw series, whose interpolated values are all wrong.
fn file(version: u32, length: u32, total: u32, raw: Value) -> Value {
    let names = raw.as_object().unwrap().keys();
    json!({
        "version": version,
        "metadata": {
            "NAME": "test", "TITLE": "title", "T0": "2026-01-01T00:00:00.000000Z",
            "LENGTH": length, "TOTAL_LENGTH": total,
        },
        "x_values": [0.0, 6.0],
        "results": Value::Object(names.map(|name| (name.clone(), json!([9e3, 9e3]))).collect()),
        "raw_values": raw,
    })
}

/// Five pings a second. `rtt` gives `None` for one that is lost.
fn pings(count: u32, rtt: impl Fn(u32) -> Option<f64>) -> Value {
    let reply = |n: u32| {
        Some(json!({"seq": (n + 1) % 65536, "t": BEGAN + 0.1 + f64::from(n) / 5.0, "val": rtt(n)?}))
    };
    (0..count).filter_map(reply).collect()
}

/// The named metrics of a flow, and the report's notes.
fn read(file: &Value, flow: &str, metrics: &str) -> (Value, String) {
    let sandbox = Sandbox::new();
    sandbox.write("a.flent", file.to_string());
    let rows = sandbox.json(&["export", "a.flent"]);
    let row = rows.as_array().unwrap().iter().find(|row| row["flow"] == flow).unwrap();
    let values = metrics.split(' ').map(|metric| row[metric].clone()).collect();
    (values, report(&sandbox, &["a.flent"])["notes"].to_string())
}

#[test]
fn lost_pings_are_counted_and_not_interpolated() {
    let raw = pings(40, |n| (!(21..30).contains(&n)).then_some(if n == 30 { 400.0 } else { 20.0 }));
    for version in [2, 3, 4] {
        let file = file(version, 8, 8, json!({PING: raw}));
        let (values, _) = read(&file, PING, "rtt_p95_ms rtt_max_ms sent lost");
        assert_eq!(values, json!([20.0, 400.0, 40, 9]));
    }
    let long = pings(66_000, |n| (n > 1 && n != 65_535).then_some(20.0));
    assert_eq!(read(&file(4, 1, 1, json!({PING: long})), PING, "sent lost").0, json!([66_000, 3]));
}

#[test]
fn the_idle_time_around_the_transfers_does_not_count() {
    let rtt =
        |n| (![3, 30].contains(&n)).then_some(if (25..50).contains(&n) { 90.0 } else { 20.0 });
    let upload = (6..=10).map(|t| json!({"t": BEGAN + f64::from(t), "dur": 1.0, "val": 8.0}));
    let raw = json!({PING: pings(75, rtt), "TCP upload": upload.collect::<Value>()});
    let (values, notes) = read(&file(4, 5, 15, raw), PING, "rtt_min_ms rtt_p50_ms sent lost");
    assert_eq!(values, json!([90.0, 90.0, 25, 1]));
    assert_says(&notes, &["only while the transfers ran"]);
}

#[test]
fn every_series_is_a_flow_in_its_right_unit_or_is_named() {
    let raw = json!({
        "HTTP latency": [{"t": BEGAN, "val": 0.25}, {"t": BEGAN + 1.0, "val": 0.75}],
        "Ping (ms) UDP BE": [{"t": BEGAN, "dur": 0.2, "val": 50.0}],
        "VoIP": [{"seq": 0, "t": BEGAN, "val": 30.0}, {"seq": 1, "t": BEGAN, "lost": true}],
        "VoIP::jitter": [],
        "Ping (ms) gridded": [],
    });
    let old = file(3, 8, 8, raw);
    assert_eq!(read(&old, "HTTP latency", "fct_ms").0, json!([500.0]));
    assert_eq!(read(&old, "Ping (ms) UDP BE", "rtt_p50_ms lost").0, json!([20.0, null]));
    let (values, notes) = read(&old, "VoIP", "rtt_p50_ms sent lost");
    assert_eq!(values, json!([30.0, 2, 1]));
    assert_says(&notes, &["Flent's series VoIP::jitter.", "are stored for Ping (ms) gridded."]);

    let one_way = json!({"VoIP": [{"seq": 2, "t": BEGAN, "val": 15.0, "size": 172}]});
    assert_eq!(read(&file(4, 8, 8, one_way), "VoIP", "rtt_p50_ms lost").0, json!([null, 1]));
}

#[test]
fn files_with_one_title_are_repetitions_only_if_they_are_alike() {
    let sandbox = Sandbox::new();
    for (n, kernel) in ["5.4", "5.4", "5.8"].into_iter().enumerate() {
        let mut file = file(4, 8, 8, json!({PING: pings(5, |_| Some(20.0 + n as f64))}));
        file["metadata"]["KERNEL_RELEASE"] = kernel.into();
        sandbox.write(&format!("all/{n}.flent"), file.to_string());
    }
    let table = sandbox.ok(&["report", "all"]);
    assert_says(&table, &["title (kernel=5.4) 2 20.5", "title (kernel=5.8) 1 22.0"]);
}

#[test]
fn a_small_packed_file_cannot_fill_the_memory() {
    let sandbox = Sandbox::new();
    let pack = |text: &str| {
        let mut packer = GzEncoder::new(Vec::new(), Compression::fast());
        packer.write_all(text.as_bytes()).unwrap();
        packer.finish().unwrap()
    };
    for (head, filler, limit) in [
        (r#"{"raw_values": {"TCP upload": ["#, "{},", "it has over 4000000 measured samples"),
        (r#"{"metadata": {"TITLE": ""#, "aaa", "a record has over 4194304 bytes"),
    ] {
        let body = pack(&filler.repeat(100_000)).repeat(2000);
        sandbox.write("large.FLENT.GZ", [pack(head), body].concat());
        let error = sandbox.fails(2, &["report", "large.FLENT.GZ"]);
        assert!(error.contains(&format!("is over a limit: {limit}")), "{error}");
    }
}
