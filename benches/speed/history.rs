//! The ideal clock beside earlier versions of testbed and beside ns-3, in CPU time.
//!
//! The earlier versions are built from this repository's history, and kept under `target/`.

use std::path::Path;

use serde_json::json;

use crate::bench::Target::{AtLeast, AtMost};
use crate::bench::{Bench, median, show};
use crate::ideal::build_ns3;
use crate::runs::on_the_dumbbell;

const REPOSITORY: &str = env!("CARGO_MANIFEST_DIR");
const RELEASE: &str = "3fec658";
/// The web example came after the release. It is compared with the last commit without this file.
const REUSE_OF_GUESTS: &str = "src/executor/kernel/build/linux/rewind.c";
const OUT: &str = "--out out --fresh";

/// Returns the words that start testbed as it was at `commit`, with a cache of its own.
fn build(bench: &Bench, commit: &str) -> String {
    let folder = Path::new(env!("CARGO_TARGET_TMPDIR")).join(&commit[..7]);
    let folder = folder.display();
    bench.shell(&format!(
        "[ -x '{folder}/testbed' ] && exit
         mkdir -p '{folder}/source' && cd '{folder}/source'
         git -C '{REPOSITORY}' archive {commit} | tar -x
         cargo build --release --locked --target-dir target
         mv target/release/testbed .. && cd .. && rm -r source"
    ));
    format!("env TESTBED_CACHE_DIR='{folder}/cache' '{folder}/testbed'")
}

/// The median CPU seconds of each command. They take turns, so that a change in the machine's speed
/// meets all of them.
fn in_turns<const N: usize>(bench: &Bench, turns: usize, commands: &[String; N]) -> [f64; N] {
    let turn = |_| commands.each_ref().map(|command| bench.cpu_seconds(command));
    let turns: Vec<[f64; N]> = (0..turns).map(turn).collect();
    std::array::from_fn(|n| median(turns.iter().map(|turn| turn[n])))
}

/// Times `arguments` for an earlier testbed, and for this one on its usual and its newest kernel.
fn compare(bench: &Bench, what: &str, earlier: &str, arguments: &str, turns: usize, least: f64) {
    let commands = [
        format!("{earlier} {arguments} {OUT}"),
        format!("$TESTBED {arguments} {OUT} --kernel debian:6.12"),
        format!("$TESTBED {arguments} {OUT} --kernel debian:7.3"),
    ];
    let [before, now, newest] = in_turns(bench, turns, &commands);
    let detail = format!("{before:.2} s; {now:.2} s");
    show(&format!("{what}: earlier / now"), before / now, AtLeast(least), &detail);
    show(&format!("{what}: 7.3 / 6.12"), newest / now, AtMost(1.2), &format!("{newest:.2} s"));
}

pub fn against_earlier(bench: &Bench) {
    let release = build(bench, RELEASE);
    let find =
        format!("git -C '{REPOSITORY}' log --diff-filter=A --format=%P -- {REUSE_OF_GUESTS}");
    let before_reuse = build(bench, bench.shell(&find).trim());

    bench.write("dumbbell.yaml", on_the_dumbbell(bench, 20.0, 1));
    let mut short = on_the_dumbbell(bench, 20.0, 100);
    short["flows"][0]["size"] = json!("100kB");
    bench.write("short.yaml", short);
    let flows = json!([{"from": "server", "to": "client"}]);
    let wifi = json!({"topology": "topologies/wifi.yaml", "duration": "10s", "flows": flows});
    bench.write("wifi.yaml", wifi);
    let run = |file: &str| format!("run {file} --clock ideal");
    // These build the kernels, if that is still to do.
    let dumbbell = format!("{} {OUT}", run("dumbbell.yaml"));
    bench.shell(&format!(
        "{release} {dumbbell}; {before_reuse} {dumbbell}
         $TESTBED {dumbbell} --kernel debian:6.12 --kernel debian:7.3"
    ));

    compare(bench, "100 runs of 100 kB", &release, &run("short.yaml"), 3, 2.0);
    compare(bench, "dumbbell, 20 s", &release, &run("dumbbell.yaml"), 9, 1.5);
    build_ns3(bench);
    let [peer, ours] = in_turns(bench, 5, &["./dumbbell".into(), format!("$TESTBED {dumbbell}")]);
    let detail = format!("{peer:.2} s; {ours:.2} s");
    show("dumbbell, 20 s: ns-3 / now", peer / ours, AtLeast(3.5), &detail);
    compare(bench, "Wi-Fi, 10 s", &release, &run("wifi.yaml"), 5, 2.0);
    let explore = "compare cubic hystart++ --rate 1mbit..1gbit --rtt 4ms..300ms \
                   --queue 0.25bdp..4bdp --size 2MB --paths 500";
    compare(bench, "500 paths", &release, explore, 1, 2.0);
    compare(bench, "the web example", &before_reuse, &run("examples/web/web.yaml"), 3, 1.3);
}
