//! Random experiments on the ideal clock, drawn from the table of keys.
//!
//! `TESTBED_TEST_SEEDS=5,10..20` chooses the experiments, `TESTBED_TEST_PATHS` says how many paths to
//! compare, and `TESTBED_TEST_KEYS=all` tries every key. `make random` runs thousands.

mod bounds;
mod capture;
mod draw;
mod effects;
mod experiment;
mod nearby;
mod paws;
mod watching;
mod way;
mod witness;

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::Mutex;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::{env, thread};

use serde_json::{Value, json};

use self::draw::Dice;
use self::experiment::{Experiment, Outcome, REFUSED};

const USUAL_SEEDS: Range<u64> = 0..36;
/// These once found a fault. A new key changes what every seed draws.
const KEPT_SEEDS: [u64; 11] = [58, 138, 2125, 2150, 2397, 2771, 3389, 3697, 4905, 5997, 7320];
const USUAL_PATHS: u64 = 3;
/// Of the keys, a usual run tries one in so many.
const KEY_STEP: u64 = 23;

fn seeds() -> Vec<u64> {
    let Ok(text) = env::var("TESTBED_TEST_SEEDS") else {
        return USUAL_SEEDS.chain(KEPT_SEEDS).collect();
    };
    let number = |text: &str| text.parse::<u64>().expect("write the seeds as in 5,10..20");
    let mut seeds = Vec::new();
    for part in text.split(',') {
        match part.split_once("..") {
            Some((first, end)) => seeds.extend(number(first)..number(end)),
            None => seeds.push(number(part)),
        }
    }
    seeds
}

/// Checks the items on all processors, prints each fault at once, and returns how many had one.
fn count_faults<T>(
    items: impl Iterator<Item = T> + Send,
    check: impl Fn(T) -> Option<String> + Sync,
) -> usize {
    let items = Mutex::new(items);
    let next = || items.lock().unwrap().next();
    let work =
        || std::iter::from_fn(next).filter_map(&check).inspect(|it| println!("{it}\n")).count();
    thread::scope(|scope| {
        let processors = thread::available_parallelism().unwrap().get();
        let workers = Vec::from_iter((0..processors).map(|_| scope.spawn(work)));
        workers.into_iter().map(|worker| worker.join().unwrap()).sum()
    })
}

/// Ordinary Linux on a path that testbed accepted is valid. Only a program can fail by itself.
fn validity(run: &Outcome) -> Vec<String> {
    let kinds = run.summary["warning_kinds"].as_array().unwrap();
    let has_failed_program = kinds.iter().any(|kind| kind == "command-failed");
    if run.summary["valid"] == true || has_failed_program {
        return Vec::new();
    }
    vec![format!("it is not valid: {}", run.summary["warnings"])]
}

/// What carried each of a run's flows, for the tally.
fn carriers(run: &Outcome) -> Vec<String> {
    let carrier = |flow: &Value| match flow["kind"].as_str().unwrap() {
        "tcp" | "request" => flow["stack"].as_str().unwrap().to_owned(),
        kind => kind.to_owned(),
    };
    let mut all = Vec::from_iter(run.summary["flows"].as_array().unwrap().iter().map(carrier));
    all.sort();
    all.dedup();
    all
}

#[test]
fn every_number_keeps_to_its_bounds_to_the_capture_and_to_itself() {
    let tally: Mutex<BTreeMap<String, usize>> = Mutex::default();
    let count = |name: String| *tally.lock().unwrap().entry(name).or_default() += 1;
    let faulty = count_faults(seeds().into_iter(), |seed| {
        let mut dice = Dice::new(seed);
        let experiment = Experiment::draw(&mut dice);
        let faults = match experiment.run(&experiment.file, "first", &["--pcap"]) {
            Ok(run) => {
                carriers(&run).into_iter().for_each(count);
                let bounds = bounds::check(&experiment, &run.summary);
                let watching = watching::check(&experiment, &run, &mut dice);
                [validity(&run), bounds, witness::check(&experiment, &run), watching].concat()
            }
            Err(error) if error.starts_with(REFUSED) => {
                println!("seed {seed} was {}", error.replace('\n', " "));
                count("refused".to_owned());
                Vec::new()
            }
            Err(error) => vec![error],
        };
        let (engine, file) = (experiment.engine, &experiment.file);
        (!faults.is_empty())
            .then(|| format!("seed {seed}, --engine {engine}: {file}\n- {}", faults.join("\n- ")))
    });
    let tally = tally.into_inner().unwrap();
    println!("experiments with each sender: {tally:?}");
    assert_eq!(faulty, 0, "repeat one with TESTBED_TEST_SEEDS");
    if seeds().len() >= USUAL_SEEDS.count() {
        assert!(
            ["kernel", "userspace", "quic", "command"].iter().all(|it| tally.contains_key(*it))
        );
        assert!(tally.get("refused").is_none_or(|&refused| 10 * refused <= seeds().len()));
    }
}

#[test]
fn the_checks_notice_a_wrong_number() {
    let mut experiment = Experiment::chain(&mut Dice::new(0));
    experiment.file["topology"] = json!({"hosts": ["a", "b"], "routers": ["r"], "links": [
        {"name": "l0", "between": ["a", "r"], "rate": "10mbit", "delay": "10ms", "queue": "10p"},
        {"name": "l1", "between": ["b", "r"]},
    ]});
    experiment.nodes = vec!["a", "r", "b"];
    experiment.file["flows"] =
        json!([{"name": "f0", "kind": "request", "from": "b", "to": "a", "size": "500kB"}]);
    let mut run = experiment.run(&experiment.file, "first", &["--pcap"]).unwrap();
    let faults = |run: &Outcome| {
        [bounds::check(&experiment, &run.summary), witness::check(&experiment, run)].concat()
    };
    assert_eq!(faults(&run), [""; 0]);

    let right = run.summary.clone();
    for (metric, error) in [
        ("bytes", -1.0),
        ("retransmits", -1.0),
        ("retransmits", 1.0),
        ("fct_ms", 0.1),
        ("rtt_min_ms", -1.0),
        ("goodput_mbps", 3.0),
        ("peak_queue_packets", 2.0),
    ] {
        run.summary = right.clone();
        let value = &mut run.summary["flows"][0][metric];
        *value = json!(value.as_f64().unwrap() + error);
        assert!(faults(&run).iter().any(|fault| fault.contains(metric)), "{metric} {error:+}");
    }
}

#[test]
fn a_key_that_is_accepted_changes_the_run_or_is_warned_of() {
    let wanted = env::var("TESTBED_TEST_KEYS").ok();
    let mut cases = Vec::from_iter(effects::cases().into_iter().zip(0_u64..));
    match wanted.as_deref() {
        None => cases.retain(|(_, index)| index.is_multiple_of(KEY_STEP)),
        Some("all") => {}
        Some(part) => cases.retain(|(case, _)| case.to_string().contains(part)),
    }
    println!("{} keys, counting each sender apart", cases.len());
    assert!(!cases.is_empty());
    assert_eq!(count_faults(cases.into_iter(), |(case, seed)| case.check(seed)), 0);
}

#[test]
fn half_a_percent_of_rate_reverses_no_verdict() {
    let paths = env::var("TESTBED_TEST_PATHS").map_or(USUAL_PATHS, |text| text.parse().unwrap());
    let verdicts = AtomicUsize::new(0);
    let reversed = count_faults(0..paths, |seed| {
        let (differences, fault) = nearby::check(seed);
        verdicts.fetch_add(differences, Ordering::Relaxed);
        fault
    });
    let verdicts = verdicts.into_inner();
    println!("{paths} paths had {verdicts} verdicts of better or worse");
    assert!(verdicts > 0);
    assert_eq!(reversed, 0);
}

#[test]
fn every_key_of_a_link_and_of_a_flow_can_be_drawn() {
    fn check(record: &Value) {
        for (name, key) in draw::keys_of(record) {
            let ways = draw::ways_to_draw(key);
            assert!(!ways.is_empty(), "give `{name}` an example in src/spec/keys.rs");
            for way in ways {
                if let draw::Way::Record(inner) = way {
                    check(inner);
                }
            }
        }
    }
    check(draw::link_schema());
    draw::flow_schemas().into_iter().for_each(|(_, schema)| check(schema));
}
