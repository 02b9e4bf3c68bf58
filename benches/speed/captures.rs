//! What reading a large capture and fitting a path cost.

use serde_json::json;

use crate::bench::Target::{AtLeast, AtMost};
use crate::bench::{Bench, median, pair, show};

/// Leaves the capture of a transfer of `size` as `name`.
fn record(bench: &Bench, name: &str, size: &str) {
    let link = json!({"name": "wire", "rate": "500mbit", "delay": "5ms"});
    let flow = json!({"from": "a", "to": "b", "size": size});
    let experiment = json!({"topology": pair(link), "duration": "60s", "flows": [flow]});
    bench.write("run.yaml", experiment);
    bench.shell(&format!(
        "$TESTBED run run.yaml --clock ideal --pcap --out out --fresh; mv out/runs/*/wire.pcap {name}"
    ));
}

pub fn against_tshark(bench: &Bench) {
    // With its headers and ACKs, the larger capture has 1 GB.
    record(bench, "small.pcap", "92MB");
    record(bench, "large.pcap", "920MB");
    let report = |file: &str| {
        let costs = [0; 3].map(|_| bench.cost(&format!("$TESTBED report {file}")));
        (median(costs.map(|it| it.0)), costs[0].1)
    };
    let (small, _) = report("small.pcap");
    let (large, megabytes) = report("large.pcap");
    // tshark can take over ten minutes. If it is stopped, the ratio is a lower bound.
    const PATIENCE: f64 = 60.0;
    let tshark = bench.seconds(&format!(
        "timeout {PATIENCE} tshark -q -z conv,tcp -r large.pcap || [ $? = 124 ]"
    ));
    let ending = if tshark >= PATIENCE { ", when it was stopped" } else { "" };
    let detail = format!("{large:.2} s against {tshark:.1} s{ending}");
    show("capture of 1 GB: times as fast as tshark", tshark / large, AtLeast(5.0), &detail);
    show("capture of 1 GB, MB of memory", megabytes, AtMost(200.0), "");
    show("capture time: 1 GB / 100 MB", large / small, AtMost(12.0), "");
    show("fit to a capture of 1 GB, s", bench.seconds("$TESTBED fit large.pcap"), AtMost(10.0), "");
    record(bench, "usual.pcap", "5MB");
    show("fit to a capture of 5 MB, s", bench.seconds("$TESTBED fit usual.pcap"), AtMost(10.0), "");
}
