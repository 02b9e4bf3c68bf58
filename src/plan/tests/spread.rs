//! The paths that `spread` gives to the repetitions of an experiment.

use std::time::Duration;

use crate::error::Result;
use crate::plan::{Hop, Overrides, Run, Suite};
use crate::units::Rate;

const FORWARD: Hop = Hop { link: 0, from: 0 };

fn load(link: &str, rest: &str, overrides: &Overrides) -> Result<Suite> {
    let folder = tempfile::tempdir().unwrap();
    let write = |name, text: String| std::fs::write(folder.path().join(name), text).unwrap();
    write("packets", (1..=1000).map(|ms| format!("{ms}\n")).collect());
    write("short", "1\n".to_owned());
    write("series.csv", "0,10\n1,30\n".to_owned());
    write(
        "e.yaml",
        format!(
            "topology: {{hosts: [a, b], links: [{{name: l, between: [a, b], {link}}}]}}\n\
             flows: [{{from: a, to: b}}]\nvariants: {{x: {{}}, y: {{cc: reno}}}}\n{rest}"
        ),
    );
    Suite::load(&folder.path().join("e.yaml"), overrides)
}

/// The runs of one variant, in the order of their repetitions.
fn runs(link: &str, rest: &str, variant: usize) -> Vec<Run> {
    let suite = load(link, rest, &Overrides::default()).unwrap();
    let slots = suite.slots().into_iter().filter(|slot| slot.variant == variant);
    slots.map(|slot| suite.run(&slot)).collect()
}

fn rate_and_rtt(run: &Run) -> (f64, f64) {
    let path = &run.flows[0].path;
    (path.rate.unwrap().mbps(), path.rtt.as_secs_f64() * 1e3)
}

const PLAIN: &str = "rate: 100mbit, delay: 50ms, queue: 1bdp";

#[test]
fn without_the_key_every_repetition_has_the_exact_path() {
    assert!(runs(PLAIN, "repetitions: 3", 0).iter().all(|run| rate_and_rtt(run) == (100.0, 100.0)));
    let hash = |rest| load(PLAIN, rest, &Overrides::default()).unwrap().inputs_sha256;
    assert_eq!(hash(""), hash("spread: 0"));
    assert_ne!(hash(""), hash("spread: 1%"));
}

#[test]
fn repetitions_are_centred_paired_and_all_different() {
    let [ours, theirs] = [0, 1].map(|variant| runs(PLAIN, "spread: 1%\nrepetitions: 41", variant));
    assert!(ours.iter().zip(&theirs).all(|(ours, theirs)| ours.network == theirs.network));
    let paths = Vec::from_iter(ours.iter().map(rate_and_rtt));
    assert_eq!(paths[..3], [(100.0, 100.0), (101.0, 101.0), (99.0, 99.0)]);
    for count in (1..=paths.len()).step_by(2) {
        let (rates, rtts): (Vec<f64>, Vec<f64>) = paths[..count].iter().copied().unzip();
        for values in [rates, rtts] {
            assert!((values.iter().sum::<f64>() / count as f64 - 100.0).abs() < 1e-5);
            assert!(values.iter().all(|value| (99.0..=101.0).contains(value)));
        }
    }
    assert!((1..paths.len()).all(|n| !paths[..n].contains(&paths[n])));
    // Rate and delay do not only move together.
    assert!(paths[..7].iter().any(|&(rate, rtt)| rate > 100.0 && rtt < 100.0));
    let queue = |run: &Run| run.network.shape(FORWARD).queue;
    assert!(ours.iter().all(|run| queue(run) == queue(&ours[0])));
}

#[test]
fn more_repetitions_leave_the_earlier_ones_as_they_were() {
    let few = runs(PLAIN, "spread: 1%\nrepetitions: 4", 0);
    assert_eq!(few, runs(PLAIN, "spread: 1%\nrepetitions: 9", 0)[..4]);
}

#[test]
fn every_kind_of_rate_and_delay_moves() {
    const REST: &str = "spread: 10%\nrepetitions: 2";
    for link in [
        "trace: packets, delay: 10ms",
        "trace: short, delay: 10ms",
        "trace: {file: series.csv, format: rates}, delay_trace: series.csv",
        "policer: {rate: 10mbit, burst: 10kB}, delay: 10ms, jitter: 10ms",
        "slots: {min: 1ms, max: 3ms, packets: 10}, delay: 10ms",
    ] {
        let runs = runs(link, REST, 0);
        let ((rate, rtt), (moved_rate, moved_rtt)) =
            (rate_and_rtt(&runs[0]), rate_and_rtt(&runs[1]));
        assert!((moved_rate / rate - 1.1).abs() < 1e-3, "{link}: {rate} and {moved_rate}");
        assert!((moved_rtt / rtt - 1.1).abs() < 1e-6, "{link}: {rtt} and {moved_rtt}");
    }
    let event =
        format!("{REST}\nevents: [{{at: 1s, link: l, set: {{rate: 10mbit, jitter: 1ms}}}}]");
    let later = &runs(PLAIN, &event, 0)[1].events[0];
    assert_eq!(later.at, Duration::from_secs(1));
    assert_eq!(later.shapes[1].rate(), Some(Rate(11_000_000)));
    assert_eq!(later.shapes[1].jitter, Duration::from_micros(1100));
}

#[test]
fn the_flag_replaces_the_key_and_is_saved_with_the_experiment() {
    let overrides = Overrides { spread: Some("2%".to_owned()), ..Overrides::default() };
    let suite = load(PLAIN, "spread: 1%", &overrides).unwrap();
    assert_eq!(suite.spread.0, 0.02);
    assert!(suite.portable().body.contains("spread: 2%\n"));
}

#[test]
fn a_spread_that_is_too_wide_or_can_do_nothing_is_named() {
    let load = |rest| load(PLAIN, rest, &Overrides::default());
    assert!(load("spread: 26%").err().unwrap().to_string().contains("limit of 25%"));
    assert!(load("spread: 1").err().unwrap().to_string().contains("such as `1%`"));
    assert!(load("spread: 1%").unwrap().warnings[0].to_string().contains("one repetition"));
    assert!(load("spread: 1%\nrepetitions: 2").unwrap().warnings.is_empty());
}
