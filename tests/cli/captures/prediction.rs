//! How well a path that was fitted to one sender's capture predicts other senders, on random paths.
//! `docs/results/fitting.md` has the results of `make fits`.

use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64;
use serde_json::Value;

use super::{AT_RECEIVER, AT_SENDER, record, topology};
use crate::support::Sandbox;
use crate::support::results::number;

/// Each as `compare` names it, and as a flow's keys.
const SENDERS: [(&str, &str); 4] = [
    ("cubic", "cc: cubic"),
    ("bbr", "cc: bbr"),
    ("reno", "cc: reno"),
    ("standard", "cc: cubic, slow_start: standard"),
];
/// A prediction is open if it differs by this much between the two ends of the fit's bounds.
const OPEN: f64 = 0.03;

struct Case {
    kind: &'static str,
    topology: String,
    size: String,
    is_random: bool,
}

fn draw(rng: &mut Pcg64) -> Case {
    let mut between = |low: f64, high: f64| low * (high / low).powf(rng.random());
    let (mbps, rtt_ms) = (between(2.0, 200.0), between(10.0, 200.0));
    let bdp = mbps * rtt_ms * 125.0;
    let queue = (between(0.25, 4.0) * bdp / 1514.0).max(10.0);
    let mut link = format!("rate: {mbps:.2}mbit, delay: {:.2}ms, queue: {queue:.0}p", rtt_ms / 2.0);
    let mut hosts = "[a, b]".to_owned();
    let kind = ["plain", "plain", "plain", "plain", "loss", "policer", "bunches", "receiver"]
        [between(1.0, 256.0).log2() as usize];
    match kind {
        "loss" => link += &format!(", forward: {{loss: {:.3}%}}", between(0.05, 1.0)),
        "policer" => {
            let (rate, burst) = (mbps * between(0.2, 0.6), between(50.0, 500.0));
            link +=
                &format!(", forward: {{policer: {{rate: {rate:.2}mbit, burst: {burst:.0}kB}}}}");
        }
        "bunches" => {
            link += &format!(", reverse: {{slots: {{min: 1ms, max: {:.1}ms}}}}", between(3.0, 20.0))
        }
        "receiver" => {
            let size = (between(0.2, 1.0) * bdp).max(40_000.0).round();
            hosts = format!("[a, {{name: b, sysctls: {{net.ipv4.tcp_rmem: 4096 {size} {size}}}}}]");
        }
        _ => {}
    }
    // Two seconds of the link, within limits.
    let size = format!("{:.0}kB", (250.0 * mbps).clamp(1000.0, 6000.0));
    Case {
        kind,
        topology: topology(&hosts, &link),
        size,
        is_random: ["loss", "bunches"].contains(&kind),
    }
}

/// The mean completion time of a sender at each point of a comparison.
fn times(report: &Value, sender: &str) -> Vec<f64> {
    let estimates = report["experiments"][0]["estimates"].as_array().unwrap().iter();
    let own = estimates.filter(|it| it["metric"] == "fct_ms" && it["variant"] == sender);
    own.map(|it| number(it, "mean")).collect()
}

struct Prediction {
    error: f64,
    /// The comparison says that it cannot know.
    is_open: bool,
    is_random: bool,
}

/// Those for two other senders.
fn predictions(seed: u64) -> Vec<Prediction> {
    let mut rng = Pcg64::seed_from_u64(seed);
    let Case { kind, topology, size, is_random } = draw(&mut rng);
    let first = rng.random_range(0..SENDERS.len());
    let [(seen, keys), (one, _), (other, _)] =
        [0, 1, 2].map(|step| SENDERS[(first + step) % SENDERS.len()]);
    let file = if rng.random_bool(0.5) { AT_SENDER } else { AT_RECEIVER };
    let sandbox = Sandbox::new();
    record(&sandbox, &topology, &format!("size: {size}, {keys}"));
    sandbox.write("true.yaml", &topology);
    let repetitions = if is_random { "--repetitions=10" } else { "--repetitions=1" };
    let [real, fitted] = ["true.yaml", file].map(|path| {
        let options = [
            "--path",
            path,
            "--size",
            &size,
            repetitions,
            "--seed=2",
            "--spread=0",
            "--out=out",
            "--fresh",
        ];
        sandbox.ok(&[&["compare", one, other][..], &options].concat());
        sandbox.json(&["report", "out", "--format=json"])
    });
    let is_unexplained = fitted["experiments"][0]["notes"].to_string().contains("No path that");
    let judge = |sender: &str| {
        let predictions = times(&fitted, sender);
        let (at_bound, beyond) = (predictions[0], predictions[predictions.len() - 1]);
        let error = at_bound.midpoint(beyond) / times(&real, sender)[0] - 1.0;
        let is_open = is_unexplained || (at_bound / beyond - 1.0).abs() > OPEN;
        println!(
            "path {seed} {kind} {file} {seen} {sender} {:+.1}% open={is_open} unexplained={is_unexplained} {size} {topology}",
            100.0 * error
        );
        Prediction { error: error.abs(), is_open, is_random }
    };
    vec![judge(one), judge(other)]
}

#[test]
fn a_fit_to_one_sender_predicts_others() {
    let seeds = std::env::var("TESTBED_TEST_FITS").unwrap_or("0..6".to_owned());
    let (first, end) = seeds.split_once("..").expect("a range such as 0..200");
    let seeds = first.parse().unwrap()..end.parse().unwrap();
    let all = Vec::from_iter(seeds.flat_map(predictions));
    let mut known = Vec::from_iter(all.iter().filter(|it| !it.is_open));
    known.sort_by(|a, b| a.error.total_cmp(&b.error));
    let within = known.partition_point(|it| it.error < 0.15);
    let median = known[known.len() / 2].error;
    println!(
        "{} of {} are not open: median error {median:.4}, {within} within 15%",
        known.len(),
        all.len()
    );
    assert!(2 * known.len() >= all.len() && median < 0.03);
    // A tenth may miss, which only many paths can show. Of a few, only the random ones may.
    if known.len() >= 100 {
        assert!(10 * within >= 9 * known.len());
    } else {
        assert!(known[within..].iter().all(|it| it.is_random));
    }
}
