//! Random paths, on which each algorithm must act alike on both stacks, and our HyStart like
//! Linux's. `TESTBED_PATHS=COUNT` or `COUNT@FIRST_SEED` chooses the paths.

mod explained;
mod outcome;
mod path;

use std::env;
use std::ops::Range;

use serde_json::Value;

use self::outcome::Outcome;
use self::path::Path;
use crate::support::{Sandbox, results, text, vm};

/// The ideal clock, or a kernel for QEMU.
const GUEST: &str = vm::IDEAL;
/// Between them, these have loss, an outage, IPv6, reordering and a large MTU.
const DEFAULT_PATHS: &str = "2@5";

/// The delays of the paths on which a disagreement is tried again, in percent of the first one's.
const NEIGHBOURS: [u32; 5] = [90, 95, 100, 105, 110];

/// Linux may hold a segment back until it has a larger batch to send. With this key of a variant,
/// room for one segment is enough, in any window of up to a few hundred.
const NO_DEFERRAL: &str = "sysctls: {net.ipv4.tcp_tso_win_divisor: 255}";
/// Linux sends in pairs, which can take the backlog across beta on every other ACK.
const ENHANCED: &str = "{enhanced: {once_per_round: true}}";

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

fn on_both_stacks(path: &Path, name: &str) -> Pair {
    let choice = match name {
        "enhanced" => ENHANCED,
        // The window in a SYN-ACK is at most 64 KiB, and a run that it limits is not valid.
        "rapid-start" if 20 * path.mtu > 1 << 16 => "{rapid-start: {first_flight: 1.5}}",
        _ => name,
    };
    let cc = path.cc;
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

/// Runs an experiment, and returns each pair's outcomes at each point, or why there are none.
fn run(experiment: &str, pairs: &[Pair]) -> Result<Vec<Vec<[Outcome; 2]>>, String> {
    let sandbox = Sandbox::new();
    sandbox.write("e.yaml", experiment);
    let command = vec!["run", "e.yaml", "--out=out", "--jobs=1"];
    let output = sandbox.command(&[command, vm::options(GUEST)].concat()).output().unwrap();
    if !output.status.success() {
        return Err(text(&output.stderr));
    }
    let runs = results::runs(&sandbox.path("out"));
    let mut runs: Vec<_> = runs.iter().map(|run| (run, results::summary(run))).collect();
    runs.sort_by_key(|(_, summary)| summary["point"].to_string());
    let is_sound = |it: &Value| it["valid"] == true && it["flows"][0]["fct_ms"].is_number();
    if let Some((_, summary)) = runs.iter().find(|(_, summary)| !is_sound(summary)) {
        return Err(summary.to_string());
    }
    let of = |variant: &str| -> Vec<Outcome> {
        let own = runs.iter().filter(|(_, summary)| summary["variant"] == variant);
        own.map(|(run, summary)| Outcome::read(run, summary)).collect()
    };
    let both = |[(a, _), (b, _)]: &Pair| of(a).into_iter().zip(of(b)).map(Into::into).collect();
    Ok(pairs.iter().map(both).collect())
}

fn variants(pairs: &[Pair]) -> String {
    pairs.iter().flatten().map(|(name, settings)| format!("  {name}: {settings}\n")).collect()
}

/// What went wrong, and an experiment that shows it.
struct Failure {
    headline: String,
    details: String,
    /// A run failed, so there was nothing to compare.
    is_of_a_run: bool,
}

impl Failure {
    fn new(path: &Path, what: &str, evidence: &str, experiment: &str) -> Self {
        let headline = format!("path {}: {what}", path.seed);
        let evidence: String = evidence.lines().map(|line| format!("#   {line}\n")).collect();
        let command = format!("testbed run FILE {}", vm::options(GUEST).join(" "));
        let details = format!("# {headline}\n{evidence}# {command}\n{experiment}");
        Self { headline, details, is_of_a_run: false }
    }

    fn of_run(path: &Path, why: &str, experiment: &str) -> Self {
        Self { is_of_a_run: true, ..Self::new(path, "a run failed", why, experiment) }
    }
}

/// One packet more or less can move an exit by a round, or decide whether a loss ends in a
/// time-out. Such luck changes sides on the neighbouring paths, and a fault does not.
fn confirm(path: &Path, pair: Pair) -> Option<Failure> {
    let names = format!("`{}` and `{}`", pair[0].0, pair[1].0);
    let pairs = [pair];
    let delays = NEIGHBOURS.map(|percent| format!("{}us", path.delay_ms() * 10 * percent));
    let sweep = format!("sweep: {{bottleneck.delay: [{}]}}\n", delays.join(", "));
    let experiment = path.experiment(&variants(&pairs)) + &sweep;
    let outcomes = match run(&experiment, &pairs) {
        Ok(mut outcomes) => outcomes.remove(0),
        Err(why) => return Some(Failure::of_run(path, &why, &experiment)),
    };
    let found: Vec<_> = outcomes.iter().flat_map(|[a, b]| a.differences(b, path)).collect();
    let figures: String = outcomes.iter().map(|[a, b]| format!("{a}  against  {b}\n")).collect();
    print!("  {names} on the neighbouring paths:\n{figures}");
    let count = |difference| found.iter().filter(|other| *other == difference).count();
    let lasting = found.iter().find(|difference| 2 * count(*difference) > NEIGHBOURS.len())?;
    Some(Failure::new(path, &format!("of {names}, {lasting}"), &figures, &experiment))
}

/// The one known difference between the stacks is that only Linux defers segments. A disagreement
/// of theirs is a fault if it lasts without that too.
fn find_fault(path: &Path, pair: Pair) -> Option<Failure> {
    let failure = confirm(path, pair.clone())?;
    let [(name, settings), other] = pair;
    if failure.is_of_a_run || !name.starts_with("kernel") {
        return Some(failure);
    }
    let settings = settings.replacen('{', &format!("{{{NO_DEFERRAL}, "), 1);
    confirm(path, [(format!("{name} undeferred"), settings), other])
}

fn compare_on(path: &Path, algorithms: &[String]) -> Vec<Failure> {
    let stacks = algorithms.iter().map(|name| on_both_stacks(path, name));
    let pairs: Vec<Pair> = stacks.chain([stock_and_copy()]).collect();
    let experiment = path.experiment(&variants(&pairs));
    let outcomes = match run(&experiment, &pairs) {
        Ok(outcomes) => outcomes,
        Err(why) => return vec![Failure::of_run(path, &why, &experiment)],
    };
    let judge = |(pair, outcomes): (Pair, Vec<[Outcome; 2]>)| {
        let [[a, b]] = &outcomes[..] else { panic!("{pair:?} has {outcomes:?}") };
        println!("  {:26}{a}\n  {:26}{b}", pair[0].0, pair[1].0);
        if a.differences(b, path).is_empty() { None } else { find_fault(path, pair) }
    };
    pairs.into_iter().zip(outcomes).filter_map(judge).collect()
}

#[test]
fn the_stacks_agree_on_random_paths() {
    let algorithms = algorithms();
    assert!(algorithms.len() >= 7, "{algorithms:?}");
    let mut headlines = Vec::new();
    for path in seeds().map(Path::new) {
        println!("{path:?}");
        for Failure { headline, details, .. } in compare_on(&path, &algorithms) {
            println!("{details}");
            headlines.push(headline);
        }
    }
    println!("{} paths, {} disagreements", seeds().count(), headlines.len());
    assert!(headlines.is_empty(), "the output has a file for each:\n{}", headlines.join("\n"));
}
