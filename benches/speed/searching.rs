//! How well and how fast `hunt` and `tune` search.
//!
//! `BENCH_SEEDS` and `BENCH_RUNS` make the hunts fewer or shorter, and `BENCH_FAULTS=outage,pause` chooses faults.

use serde_json::{Value, json};

use crate::bench::Target::{AtLeast, AtMost};
use crate::bench::{Bench, median, pair, show};

/// Each with its number in `tcp_planted.c`, and the event that it needs.
const FAULTS: [(u32, &str); 5] =
    [(1, "outage"), (2, "delay"), (3, "reorder"), (4, "pause"), (5, "bunched-acks")];

fn setting(name: &str, usual: usize) -> usize {
    std::env::var(name).map_or(usual, |text| text.parse().expect("a number"))
}

/// How many times worse the sender is in a finding.
fn factor(finding: &Value) -> Option<f64> {
    Some(finding["baseline"].as_f64()? / finding["sender"].as_f64()?)
}

/// The factor of the worst finding that has `event` among at most three.
fn factor_with(event: &str, result: &Value) -> Option<f64> {
    let has_event = |finding: &&Value| {
        let events = finding["events"].as_array().expect("a list");
        events.len() <= 3 && events.contains(&json!(event))
    };
    factor(result["findings"].as_array()?.iter().find(has_event)?)
}

pub fn planted_faults(bench: &Bench) {
    bench.write("tcp_planted.c", include_str!("../../tests/fixtures/tcp_planted.c"));
    let (seeds, runs) = (setting("BENCH_SEEDS", 10), setting("BENCH_RUNS", 2000));
    for (fault, event) in FAULTS {
        if std::env::var("BENCH_FAULTS").is_ok_and(|chosen| !chosen.contains(event)) {
            continue;
        }
        let sender = format!(
            "p={{cc: planted, modules: [tcp_planted.c], module_params: {{tcp_planted.fault: {fault}}}}}"
        );
        let [guided, random] = ["", "--random"].map(|strategy| {
            let hunt = |seed| {
                let options = format!("--runs {runs} --seed {seed} {strategy} --json --out out");
                factor_with(event, &bench.json(&format!("$TESTBED hunt reno '{sender}' {options}")))
            };
            Vec::from_iter((1..=seeds).map(hunt))
        });
        let found = |factors: &[Option<f64>]| factors.iter().flatten().count();
        let typical = |factors: &[Option<f64>]| median(factors.iter().map(|it| it.unwrap_or(1.0)));
        let detail = format!("{} of {seeds}; at random {}", found(&guided), found(&random));
        show(
            &format!("{event}: share of hunts that find it"),
            found(&guided) as f64 / seeds as f64,
            AtLeast(0.9),
            &detail,
        );
        let detail =
            format!("{:.1} times worse; at random {:.1}", typical(&guided), typical(&random));
        show(
            &format!("{event}: severity, guided / random"),
            typical(&guided) / typical(&random),
            AtLeast(1.0),
            &detail,
        );
    }
}

pub fn bbr_against_cubic(bench: &Bench) {
    bench.shell("$TESTBED vm --clock ideal true");
    let seconds = bench.seconds("$TESTBED hunt cubic bbr --json --out out > result");
    let factor = factor(&bench.json("cat result")["findings"][0]).expect("a finding");
    show(
        "a hunt of BBR against CUBIC, s",
        seconds,
        AtMost(300.0),
        &format!("{factor:.1} times worse"),
    );
}

/// Both winners are then run on fresh seeds, so that neither owes its figure to having been picked.
pub fn tune_against_sweep(bench: &Bench) {
    let keys =
        ["main.initial_window", "main.slow_start.css_rounds", "main.slow_start.css_growth_divisor"];
    let lists = [
        [2, 4, 6, 10, 15, 22, 33, 50, 75, 110],
        [1, 2, 3, 4, 5, 6, 7, 8, 9, 10],
        [2, 3, 4, 5, 6, 7, 8, 9, 10, 11],
    ];
    let mut experiment = json!({
        "topology": pair(json!({"rate": "40mbit", "delay": "30ms", "queue": "0.5bdp"})),
        "flows": [{"name": "main", "from": "a", "to": "b", "size": "2MB", "slow_start": "hystart++"}],
        "repetitions": 3,
        "spread": "1%",
    });
    let mut tuned = experiment.clone();
    tuned["tune"] = json!({"best": "fct_ms"});
    for (key, list) in keys.iter().zip(lists) {
        experiment["sweep"][key] = json!(list);
        tuned["tune"][key] = json!(format!("{}..{}", list[0], list[9]));
    }
    let (_, records) = bench.run(&experiment, "--clock ideal");
    let values = |point: &Value| keys.map(|key| point[key].to_string().replace('"', ""));
    let total = |point: &[String; 3]| -> f64 {
        records
            .iter()
            .filter(|it| values(&it["point"]) == *point)
            .filter_map(|it| it["fct_ms"].as_f64())
            .sum()
    };
    let points = records
        .iter()
        .filter(|record| record["repetition"] == 1)
        .map(|record| values(&record["point"]));
    let (_, of_sweep) =
        points.map(|it| (total(&it), it)).min_by(|a, b| a.0.total_cmp(&b.0)).expect("a point");

    let mut afresh = |values: [String; 3]| {
        experiment["sweep"] =
            Value::from_iter(keys.into_iter().zip(values.map(|value| json!([value]))));
        let (_, records) = bench.run(&experiment, "--clock ideal --repetitions 21");
        records.iter().filter_map(|record| record["fct_ms"].as_f64()).sum::<f64>() / 21.0
    };
    let best = afresh(of_sweep);
    let mut ratios = Vec::new();
    for seed in 1..=5 {
        tuned["seed"] = json!(seed);
        bench.write("tune.yaml", &tuned);
        let result = bench.json(&format!(
            "$TESTBED tune tune.yaml --runs {} --json --out tuned",
            records.len() / 10
        ));
        ratios.push(afresh(values(&result["winners"][0]["values"])) / best);
    }
    let detail = format!("{best:.0} ms from {} runs; five seeds: {ratios:.3?}", records.len());
    show(
        "tune with a tenth of the runs / sweep: time",
        ratios.iter().copied().fold(0.0, f64::max),
        AtMost(1.02),
        &detail,
    );
}
