//! The ideal clock beside QEMU and real time. Every figure includes the boot and the report.

use serde_json::{Value, json};

use crate::bench::Target::{AtLeast, AtMost};
use crate::bench::{Bench, field, median, pair, show, valid};
use crate::runs::on_the_dumbbell;

const IDEAL: &str = "--clock ideal";

/// The median seconds of three runs, and a line on what they measured.
fn timed(bench: &Bench, experiment: &Value, options: &str) -> (f64, String) {
    let runs: Vec<_> =
        (0..3).map(|_| bench.run(experiment, &format!("{IDEAL} {options}"))).collect();
    let seconds = median(runs.iter().map(|(seconds, _)| *seconds));
    let records = &runs[0].1;
    let goodput: f64 = field(records, "goodput_mbps").sum();
    (seconds, format!("{seconds:.2} s, {goodput:.1} Mbit/s, {}", valid(records)))
}

fn one_link(rate: &str, delay: &str, duration: &str, flows: u32) -> Value {
    json!({
        "topology": pair(json!({"rate": rate, "delay": delay})),
        "duration": duration,
        "repetitions": 1,
        "flows": [{"from": "a", "to": "b", "count": flows}],
    })
}

pub fn against_peers(bench: &Bench) {
    const SECONDS: f64 = 20.0;
    // These fetch and build the kernels, if that is still to do.
    bench.shell(&format!("$TESTBED vm true && $TESTBED vm {IDEAL} true"));
    let mut dumbbell = on_the_dumbbell(bench, SECONDS, 1);
    let (ideal, detail) = timed(bench, &dumbbell, "");
    let (qemu, _) = bench.run(&dumbbell, "--vm");
    show(
        "dumbbell, 20 s: QEMU / ideal",
        qemu / ideal,
        AtLeast(15.0),
        &format!("{qemu:.1} s; {detail}"),
    );

    let (seconds, detail) = timed(bench, &dumbbell, "--engine userspace");
    show("userspace engine: real time / ideal", SECONDS / seconds, AtLeast(4.0), &detail);
    dumbbell["flows"][0]["stack"] = json!("userspace");
    let (seconds, detail) = timed(bench, &dumbbell, "");
    show("userspace TCP: real time / ideal", SECONDS / seconds, AtLeast(4.0), &detail);
    let (seconds, detail) = timed(bench, &one_link("1gbit", "50ms", "4s", 1), "");
    show("1 Gbit/s, 100 ms, 4 s: real time / ideal", 4.0 / seconds, AtLeast(1.0), &detail);

    smallest_run(bench);
    let (seconds, records) = bench.run(&on_the_dumbbell(bench, 10.0, 48), IDEAL);
    let detail = format!("{seconds:.1} s, {}", valid(&records));
    show("48 runs of 10 s: 480 s / ideal", 480.0 / seconds, AtLeast(20.0), &detail);
}

/// Leaves the same dumbbell for ns-3 as the program `./dumbbell`.
pub fn build_ns3(bench: &Bench) {
    const MODULES: &str = "core network internet point-to-point applications traffic-control";
    bench.write("dumbbell.cc", include_str!("dumbbell.cc"));
    let libraries: String = MODULES.split(' ').map(|name| format!(" -lns3-{name}")).collect();
    bench.shell(&format!("c++ -std=c++17 -O2 -Wall -o dumbbell dumbbell.cc{libraries}"));
}

/// The report at the end needs every run's summary, so its memory is measured apart from the runs'.
pub fn many_runs(bench: &Bench) {
    let megabytes = |runs: u32| {
        let mut experiment = on_the_dumbbell(bench, 20.0, runs);
        experiment["flows"][0]["size"] = json!("100kB");
        bench.write("run.yaml", experiment);
        // testbed and its guests, once 90% of the runs are stored.
        let kibibytes = bench.shell(&format!(
            "rm -rf out; $TESTBED run run.yaml --out out {IDEAL} > /dev/null & id=$!
             until [ $(ls out/runs 2> /dev/null | wc -l) -ge {} ]; do kill -0 $id; sleep 0.2; done
             ps -o rss= --pid $id --ppid $id; wait $id",
            runs / 10 * 9
        ));
        let held = kibibytes.split_whitespace().map(|it| it.parse::<f64>().expect("a size"));
        (held.sum::<f64>() * 1024e-6, bench.cost("$TESTBED report out").1)
    };
    let (few, small_report) = megabytes(1000);
    let (many, large_report) = megabytes(10_000);
    let detail = format!("{many:.0} MB; {few:.0} MB");
    show("10,000 short runs / 1,000: memory", many / few, AtMost(1.2), &detail);
    let detail = format!("{large_report:.0} MB; {small_report:.0} MB");
    let each_kb = (large_report - small_report) * 1e3 / 9000.0;
    show("the report's memory for each, kB", each_kb, AtMost(10.0), &detail);
    let kibibytes: f64 = bench.shell("du -sk out | cut -f1").trim().parse().expect("a size");
    show("disk space for each, kB", kibibytes * 1.024 / 10_000.0, AtMost(50.0), "");
}

/// The memory is that of the kernel's process, which has touched every page of the guest's.
fn smallest_run(bench: &Bench) {
    let mut experiment = on_the_dumbbell(bench, 20.0, 1);
    experiment["flows"][0]["size"] = json!("1kB");
    bench.write("run.yaml", experiment);
    let command = format!("$TESTBED run run.yaml --out out --fresh {IDEAL}");
    let costs: Vec<_> = (0..9).map(|_| bench.cost(&command)).collect();
    show("a run of 1 kB, s", median(costs.iter().map(|cost| cost.0)), AtMost(0.25), "");
    show("a run of 1 kB, MB", median(costs.iter().map(|cost| cost.1)), AtMost(150.0), "");
}

pub fn scaling(bench: &Bench) {
    let compare = |what: &str, small: &Value, large: &Value| {
        let ((less, _), (more, detail)) = (timed(bench, small, ""), timed(bench, large, ""));
        show(what, more / less, AtMost(11.0), &format!("{less:.2} s; {detail}"));
    };
    let dumbbell = |seconds| on_the_dumbbell(bench, seconds, 1);
    compare("ten times the duration: times the cost", &dumbbell(10.0), &dumbbell(100.0));
    let flows = |count| one_link("100mbit", "10ms", "5s", count);
    compare("ten times the flows: times the cost", &flows(10), &flows(100));
}

/// The two kernels take turns, so that a change in the machine's speed meets both.
pub fn newest_kernel(bench: &Bench) {
    const KERNELS: [&str; 2] = ["debian:6.12", "debian:7.3"];
    let mut small = on_the_dumbbell(bench, 20.0, 1);
    small["flows"][0]["size"] = json!("1kB");
    let cases = [("dumbbell, 20 s", on_the_dumbbell(bench, 20.0, 1)), ("a run of 1 kB", small)];
    for (what, experiment) in cases {
        let turn = || KERNELS.map(|it| bench.run(&experiment, &format!("{IDEAL} --kernel {it}")).0);
        // This builds the kernels, if that is still to do.
        turn();
        let turns: Vec<[f64; 2]> = (0..9).map(|_| turn()).collect();
        let [usual, newest] = [0, 1].map(|n| median(turns.iter().map(|turn| turn[n])));
        let detail = format!("{newest:.2} s; {usual:.2} s");
        show(&format!("{what}: 7.3 / 6.12"), newest / usual, AtMost(1.2), &detail);
    }
}
