//! Compiles each eBPF twin for the host, and gives it and its Rust file the same seeded ACKs.

use std::collections::{BTreeSet, VecDeque};
use std::fs::{self, File};
use std::process::Command;

use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64;

use super::*;
use crate::congestion::kernel::twin::{EXITS, PHASES, Twin};
use crate::congestion::registry::Build;
use crate::congestion::slow_start::Decision;
use crate::congestion::syn_loss::SynLoss;
use crate::congestion::window::{INFINITE_SSTHRESH, SEGMENT, Sample, Window, segments, whole};

const CONNECTIONS: u64 = 120;
const ACKS: usize = 1500;

/// The commands for `ops.h`, and what Rust answered to each: a decision, cwnd and ssthresh.
#[derive(Default)]
struct Script {
    commands: Vec<u8>,
    answers: Vec<[u64; 3]>,
    decisions: BTreeSet<u64>,
}

impl Script {
    fn say(&mut self, words: &[u64]) {
        self.commands.extend(words.iter().flat_map(|word| word.to_ne_bytes()));
    }
}

/// As `bpf/startup.h` encodes it.
fn code(decision: Decision) -> u64 {
    let code = match decision {
        Decision::Stay => 0,
        Decision::Enter(phase) => 0x100 | PHASES.iter().position(|&p| p == phase).unwrap(),
        Decision::RaceAvoidance => 0x200,
        Decision::Exit(reason) => 0x300 | EXITS.iter().position(|&e| e == Some(reason)).unwrap(),
    };
    code as u64
}

/// Each parameter has its default, or a value near it.
fn vary(algorithm: &Algorithm, rng: &mut Pcg64) -> Choice {
    let mut choice = choose(algorithm.role(), algorithm.name);
    for parameter in algorithm.parameters {
        let value = match parameter.kind {
            Kind::Word(words) => rng.random_range(0..words.len() as u32),
            _ => parameter.read(parameter.default).unwrap() * rng.random_range(2..=8) / 4,
        };
        if rng.random_bool(0.5) {
            // A value that is out of range leaves the default.
            let _ = choice.set(algorithm.role(), parameter.name, &parameter.kind.write(value));
        }
    }
    choice
}

/// One connection through a bottleneck, with jitter, stretch ACKs, duplicates and missing samples.
fn connect(algorithm: &Algorithm, rng: &mut Pcg64, script: &mut Script) {
    let syn_loss = Role::SynLoss.algorithms().nth(rng.random_range(0..3));
    let settings = TcpSettings {
        slow_start: Some(vary(algorithm, rng)),
        syn_loss: syn_loss.map(|algorithm| vary(algorithm, rng)),
        initial_window: Some(rng.random_range(1..20)),
        ssthresh: rng.random_bool(0.3).then(|| rng.random_range(2..500)),
        ..TcpSettings::default()
    };
    let (_, values) = settings.slow_start.as_ref().unwrap().resolve(Role::SlowStart).unwrap();
    let Build::SlowStart { rust, .. } = algorithm.build else { unreachable!() };
    let mut slow_start = rust(&values);
    let mut window = Window {
        cwnd: segments(settings.initial_window.unwrap()),
        ssthresh: settings.ssthresh.map_or(INFINITE_SSTHRESH, segments),
        mss: rng.random_range(500..9000),
        paced: rng.random_bool(0.3),
    };
    let losses = rng.random_range(0..3);
    SynLoss::of(&settings).unwrap().apply(losses, &mut window);
    script.say(&[0]);
    script.commands.extend(Twin::of(&settings).unwrap().settings);
    script.say(&[window.mss, window.paced.into(), losses.into()]);
    script.answers.push([slow_start.repeats().into(), window.cwnd, window.ssthresh]);

    // On a coarse grid, values often meet a threshold exactly, which tells `>` from `>=`.
    let grid_us = [1, 1000][rng.random_range(0..2)];
    let (mut base_us, service_us) = (rng.random_range(1_000..200_000), rng.random_range(0..3_000));
    let (jitter_us, stretch) = (rng.random_range(0..3_000), [1, 1, 2, 12][rng.random_range(0..4)]);
    let mut sample = Sample { now_us: 0, rtt_us: None, snd_una: 0, snd_nxt: 0 };
    let mut flight: VecDeque<(u64, u64)> = VecDeque::new();
    let mut link_free_us = 0;
    for _ in 0..ACKS {
        while (flight.len() as u64) < whole(window.cwnd) {
            link_free_us = sample.now_us.max(link_free_us) + service_us;
            let arrival_us = link_free_us + base_us + rng.random_range(0..=jitter_us);
            flight.push_back((sample.now_us, arrival_us.next_multiple_of(grid_us)));
            sample.snd_nxt += window.mss;
        }
        if rng.random_bool(0.01) {
            base_us = base_us * rng.random_range(7..=13) / 10 + 1;
        }
        let count = if rng.random_bool(0.02) { 0 } else { rng.random_range(1..=stretch) };
        let count = flight.len().min(count);
        let (sent_us, arrival_us) = flight[count.saturating_sub(1)];
        flight.drain(..count);
        sample.now_us = sample.now_us.max(arrival_us);
        sample.rtt_us = rng.random_bool(0.95).then_some(sample.now_us - sent_us);
        sample.snd_una += count as u64 * window.mss;

        let acked = count as u64 * SEGMENT;
        let Sample { now_us, rtt_us, snd_una, snd_nxt } = sample;
        script.say(&[1, now_us, rtt_us.unwrap_or(0), snd_una, snd_nxt, acked]);
        let decision = slow_start.observe(&sample, &mut window);
        if matches!(decision, Decision::RaceAvoidance | Decision::Exit(_)) {
            window.ssthresh = window.cwnd;
        }
        window.cwnd += slow_start.increase(acked, &window);
        script.answers.push([code(decision), window.cwnd, window.ssthresh]);
        script.decisions.insert(code(decision));
        if matches!(decision, Decision::Exit(_)) {
            break;
        }
    }
}

fn answers_of_twin(file: &str, commands: &[u8]) -> Vec<[u64; 3]> {
    let folder = tempfile::tempdir().unwrap();
    let (program, input) = (folder.path().join("twin"), folder.path().join("commands"));
    let compiled = Command::new("cc")
        .current_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/src/congestion"))
        .args(["-Wall", "-Itests", "-Ibpf", &format!("slow_start/{file}.bpf.c"), "-o"])
        .arg(&program)
        .status();
    assert!(compiled.unwrap().success());
    fs::write(&input, commands).unwrap();
    let output = Command::new(program).stdin(File::open(input).unwrap()).output().unwrap();
    let words: Vec<u64> =
        output.stdout.as_chunks().0.iter().copied().map(u64::from_ne_bytes).collect();
    words.as_chunks().0.to_vec()
}

#[test]
fn rust_and_c_decide_alike() {
    let mut decisions = BTreeSet::new();
    for algorithm in ALGORITHMS {
        let Build::SlowStart { twin: Some(file), .. } = algorithm.build else { continue };
        let mut script = Script::default();
        for seed in 0..CONNECTIONS {
            connect(algorithm, &mut Pcg64::seed_from_u64(seed), &mut script);
        }
        let answers = answers_of_twin(file, &script.commands);
        for (step, (c, rust)) in answers.iter().zip(&script.answers).enumerate() {
            assert_eq!(c, rust, "{file}, step {step}: decision, cwnd and ssthresh");
        }
        assert_eq!(answers.len(), script.answers.len(), "{file}");
        decisions.extend(script.decisions.into_iter().map(|code| (algorithm.name, code)));
    }

    // The sequences must reach every branch for the comparison to mean anything.
    use Decision::{Enter, Exit, RaceAvoidance};
    for (name, decision) in [
        ("limited", Enter(Phase::Limited)),
        ("hystart", Exit(ExitReason::AckTrain)),
        ("hystart", Exit(ExitReason::Delay)),
        ("hystart++", Enter(Phase::Conservative)),
        ("hystart++", Enter(Phase::SlowStart)),
        ("hystart++", Exit(ExitReason::Delay)),
        ("hystart++-lss", RaceAvoidance),
        ("enhanced", Enter(Phase::Linear)),
        ("enhanced", Enter(Phase::Adjustive)),
    ] {
        assert!(decisions.contains(&(name, code(decision))), "{name} never decided {decision:?}");
    }
}
