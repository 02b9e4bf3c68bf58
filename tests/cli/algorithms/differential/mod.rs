//! Random paths, on which each algorithm must act alike on both stacks, and our HyStart like
//! Linux's. `TESTBED_PATHS=COUNT` or `COUNT@FIRST_SEED` chooses the paths.

mod outcome;
mod path;

use std::env;
use std::ops::Range;

use self::outcome::Outcome;
use self::path::Path;
use crate::support::{Sandbox, results, vm};

/// The ideal clock, or a kernel for QEMU.
const GUEST: &str = vm::IDEAL;
/// Between them, these have loss, an outage, IPv6, reordering and a large MTU.
const DEFAULT_PATHS: &str = "2@5";

/// The delays of the paths on which a disagreement is tried again, in percent of the first one's.
const NEIGHBOURS: [u32; 5] = [90, 95, 100, 105, 110];

/// Two senders that should agree, as `(variant, settings)`.
type Pair = [(String, String); 2];

fn seeds() -> Range<u64> {
    let text = env::var("TESTBED_PATHS").unwrap_or(DEFAULT_PATHS.into());
    let (count, first) = text.split_once('@').unwrap_or((&text, "1"));
    match (count.parse::<u64>(), first.parse::<u64>()) {
        (Ok(count @ 1..), Ok(first)) => first..first + count,
        _ => panic!("TESTBED_PATHS is `{text}`; write a count, as in 100, or 100@501 to skip 500"),
    }
}

fn stock_and_copy() -> Pair {
    [("stock", "{cc: cubic}"), ("copy", "{cc: cubic, slow_start: hystart}")]
        .map(|(name, settings)| (name.into(), settings.into()))
}

fn on_both_stacks(cc: &str, name: &str) -> Pair {
    // Linux sends in pairs, which can take the backlog across beta on every other ACK.
    let choice = if name == "enhanced" { "{enhanced: {once_per_round: true}}" } else { name };
    ["kernel", "userspace"].map(|stack| {
        (format!("{stack} {name}"), format!("{{stack: {stack}, cc: {cc}, slow_start: {choice}}}"))
    })
}

/// The start-up algorithms that both stacks have.
fn algorithms() -> Vec<String> {
    let listed = Sandbox::new().json(&["algorithms", "--json"]);
    let shared = listed.as_array().unwrap().iter().filter(|algorithm| {
        algorithm["role"] == "slow_start" && algorithm["stacks"].as_array().unwrap().len() > 1
    });
    shared.map(|algorithm| algorithm["name"].as_str().unwrap().into()).collect()
}

/// Runs an experiment, and returns each pair's outcomes at each point.
fn run(experiment: &str, pairs: &[Pair]) -> Vec<Vec<[Outcome; 2]>> {
    let sandbox = Sandbox::new();
    sandbox.write("e.yaml", experiment);
    // The userspace engine gives the nth packet of each variant the same luck, on any kernel.
    let command = vec!["run", "e.yaml", "--out=out", "--engine=userspace"];
    sandbox.ok(&[command, vm::options(GUEST)].concat());
    let runs = results::runs(&sandbox.path("out"));
    let mut runs: Vec<_> = runs.iter().map(|run| (run, results::summary(run))).collect();
    runs.sort_by_key(|(_, summary)| summary["point"].to_string());
    for (_, summary) in &runs {
        assert_eq!(summary["valid"], true, "{summary}\n\n{experiment}");
    }
    let of = |variant: &str| -> Vec<Outcome> {
        let own = runs.iter().filter(|(_, summary)| summary["variant"] == variant);
        own.map(|(run, summary)| Outcome::read(run, summary)).collect()
    };
    let both = |[(a, _), (b, _)]: &Pair| of(a).into_iter().zip(of(b)).map(Into::into).collect();
    pairs.iter().map(both).collect()
}

fn variants(pairs: &[Pair]) -> String {
    pairs.iter().flatten().map(|(name, settings)| format!("  {name}: {settings}\n")).collect()
}

/// One packet more or less can move an exit by a round, or decide whether a loss ends in a
/// time-out. Such luck changes sides on the neighbouring paths, and a fault does not.
fn confirm(path: &Path, pair: Pair) -> Option<String> {
    let pairs = [pair];
    let delays = NEIGHBOURS.map(|percent| format!("{}us", path.delay_ms() * 10 * percent));
    let sweep = format!("sweep: {{bottleneck.delay: [{}]}}\n", delays.join(", "));
    let experiment = path.experiment(&variants(&pairs)) + &sweep;
    let outcomes = run(&experiment, &pairs).remove(0);
    let found: Vec<_> = outcomes.iter().flat_map(|[a, b]| a.differences(b, path)).collect();
    let figures: String =
        outcomes.iter().map(|[a, b]| format!("#   {a}  against  {b}\n")).collect();
    print!("{figures}");
    let count = |difference| found.iter().filter(|other| *other == difference).count();
    let lasting = found.iter().find(|difference| 2 * count(*difference) > NEIGHBOURS.len())?;
    let command = format!("testbed run FILE --engine userspace {}", vm::options(GUEST).join(" "));
    Some(format!("# {lasting} at most points:\n{figures}# {command}\n{experiment}"))
}

#[test]
fn the_stacks_agree_on_random_paths() {
    let algorithms = algorithms();
    assert!(algorithms.len() >= 7, "{algorithms:?}");
    let mut failures = Vec::new();
    for path in seeds().map(Path::new) {
        println!("{path:?}");
        let stacks = algorithms.iter().map(|name| on_both_stacks(path.cc, name));
        let pairs: Vec<Pair> = stacks.chain([stock_and_copy()]).collect();
        let outcomes = run(&path.experiment(&variants(&pairs)), &pairs);
        for (pair, outcomes) in pairs.into_iter().zip(outcomes) {
            let [[a, b]] = &outcomes[..] else { panic!("{pair:?} has {outcomes:?}") };
            println!("  {:24}{a}\n  {:24}{b}", pair[0].0, pair[1].0);
            if !a.differences(b, &path).is_empty() {
                failures.extend(confirm(&path, pair));
            }
        }
    }
    assert!(failures.is_empty(), "the senders of each file disagree:\n\n{}", failures.join("\n"));
}
