//! What a report on many runs, a comparison and an exploration cost.

use crate::bench::Target::{AtLeast, AtMost};
use crate::bench::{Bench, median, show, valid};
use crate::synthetic::Suite;

pub fn scaling(bench: &Bench) {
    let [(seconds, megabytes), (ten_times, more)] = [1000, 10_000].map(|runs| {
        Suite::with_runs(runs).write(&bench.path(&runs.to_string()));
        bench.cost(&format!("$TESTBED report {runs} --out {runs}"))
    });
    let page = std::fs::metadata(bench.path("1000/report.html")).expect("the page").len();
    show("report on 1,000 runs, s", seconds, AtMost(2.0), "");
    show("report on 1,000 runs, MB of memory", megabytes, AtMost(500.0), "");
    show("report on 1,000 runs, MB of page", page as f64 / 1e6, AtMost(20.0), "");
    show(
        "report time: 10,000 runs / 1,000",
        ten_times / seconds,
        AtMost(10.0),
        &format!("{ten_times:.2} s, {more:.0} MB"),
    );
}

/// Builds the kernel, if that is still to do.
const WARM_UP: &str = "$TESTBED vm --clock ideal true";

pub fn one_line(bench: &Bench) {
    const LINE: &str =
        "$TESTBED compare cubic hystart++ --rate 50mbit --rtt 30ms --queue 4bdp --size 5MB --fresh";
    bench.shell(WARM_UP);
    show("compare two senders, s", median((0..3).map(|_| bench.seconds(LINE))), AtMost(10.0), "");
}

pub fn exploring(bench: &Bench) {
    const RANGES: &str = "--rate 1mbit..1gbit --rtt 4ms..300ms --queue 0.25bdp..4bdp";
    bench.shell(WARM_UP);
    let explore = |senders: &str, rest: &str| {
        let seconds =
            bench.seconds(&format!("$TESTBED compare {senders} {RANGES} {rest} --out out --fresh"));
        (
            seconds,
            bench.json("$TESTBED report out --format json")["experiments"][0]["exploration"].take(),
        )
    };
    let (seconds, _) = explore("cubic hystart++", "--size 2MB --paths 500");
    let records = bench.json("$TESTBED export out");
    show(
        "explore 500 paths with 2 MB, s",
        seconds,
        AtMost(300.0),
        &valid(records.as_array().expect("a list")),
    );

    let (_, found) = explore("cubic cubic", "--size 200kB --loss 0%..2% --paths 50");
    let count = |key: &str| found[key].as_array().expect("a list").iter();
    let differing =
        count("shares").filter(|it| it["verdict"] == "better" || it["verdict"] == "worse");
    show(
        "differences between identical senders",
        (differing.count() + count("worst").count()) as f64,
        AtMost(0.0),
        "",
    );

    // The fault is a small first window, which only the largest of these ten sizes outgrows.
    let sizes = "200B,300B,400B,500B,600B,700B,800B,900B,1kB,100kB";
    let (_, found) = explore("cubic '{initial_window: 2}'", &format!("--size {sizes} --paths 100"));
    let worst = found["worst"].as_array().expect("a list").iter();
    let planted =
        worst.filter(|it| it["metric"] == "fct_ms" && it["point"]["main.size"] == "100kB");
    show("worst paths named in a faulty tenth", planted.count() as f64, AtLeast(3.0), "");
}

/// Two senders on each path of a table. `BENCH_PATHS` names a table to use in place of a made-up one.
pub fn population(bench: &Bench) {
    let table = match std::env::var("BENCH_PATHS") {
        Ok(file) => std::fs::read_to_string(file).expect("the table that BENCH_PATHS names"),
        Err(_) => slow_mobile_paths(),
    };
    bench.write("paths.csv", table);
    bench.shell(WARM_UP);
    for size in ["", "--size 1MB"] {
        let seconds = bench.seconds(&format!(
            "$TESTBED compare cubic hystart++ --path paths.csv {size} --out out --fresh"
        ));
        let records = bench.json("$TESTBED export out");
        let detail = valid(records.as_array().expect("a list"));
        show(&format!("a table of paths, s {size}"), seconds, AtMost(60.0), &detail);
    }
}

/// 430 paths from 0.5 to 8 Mbit/s, with RTTs from 20 to 200 ms and queues from 10 to 1000 kB.
fn slow_mobile_paths() -> String {
    const PATHS: u32 = 430;
    let mut table = String::from("rate_kbit,rtt_ms,queue_kB\n");
    for row in 0..PATHS {
        // Each stride visits the whole range in another order.
        let place = |stride: u32| f64::from(row * stride % PATHS) / f64::from(PATHS);
        let rate = 500.0 * 16f64.powf(place(1));
        let rtt = 20.0 * 10f64.powf(place(163));
        let queue = 10.0 * 100f64.powf(place(97));
        table += &format!("{rate:.0},{rtt:.0},{queue:.0}\n");
    }
    table
}
