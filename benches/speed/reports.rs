//! What a report on many runs costs.

use crate::bench::Target::AtMost;
use crate::bench::{Bench, show};
use crate::synthetic::Suite;

pub fn scaling(bench: &Bench) {
    let [(seconds, megabytes), (ten_times, more)] = [1000, 10_000].map(|runs| {
        Suite::with_runs(runs).write(&bench.path(&runs.to_string()));
        bench.cost(&format!("$TESTBED report {runs} --out {runs}"))
    });
    let page = std::fs::metadata(bench.path("1000/report.html")).expect("the page").len();
    show("report on 1,000 runs, s", seconds, AtMost(5.0), "");
    show("report on 1,000 runs, MB of memory", megabytes, AtMost(500.0), "");
    show("report on 1,000 runs, MB of page", page as f64 / 1e6, AtMost(20.0), "");
    show(
        "report time: 10,000 runs / 1,000",
        ten_times / seconds,
        AtMost(10.0),
        &format!("{ten_times:.2} s, {more:.0} MB"),
    );
}
