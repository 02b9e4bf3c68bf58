//! Compiles each eBPF twin for the host, and gives it and its Rust file the same seeded ACKs.

use std::collections::{BTreeSet, VecDeque};
use std::fs::{self, File};
use std::process::Command;

use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64;

use super::*;
use crate::congestion::algorithm::Build;
use crate::congestion::kernel::twin::Twin;
use crate::congestion::phase::{EXITS, PHASES};
use crate::congestion::rules::{Decision, SlowStart};
use crate::congestion::window::{
    AckSample, INFINITE_SSTHRESH, SEGMENT, SavedPath, Segments, Window, segments, whole,
};

const CONNECTIONS: u64 = 120;
const ACKS: usize = 1500;

/// The commands for `ops.h`, and what Rust answered to each: a decision, cwnd, ssthresh, the pacing
/// rate, whether it outlasts ssthresh, and what is saved.
#[derive(Default)]
struct Script {
    commands: Vec<u8>,
    answers: Vec<[u64; 9]>,
    decisions: BTreeSet<u64>,
    /// What one connection has saved for the next.
    saved: SavedPath,
}

/// The commands of `ops.h`.
const START: u64 = 0;
const ACK: u64 = 1;
const CONGESTION: u64 = 2;
const RECOVERY: u64 = 3;
/// Among the decisions: the algorithm took a recovery over.
const TOOK_OVER: u64 = 1;

impl Script {
    fn say(&mut self, words: &[u64]) {
        self.commands.extend(words.iter().flat_map(|word| word.to_ne_bytes()));
    }

    fn show(&mut self, command: u64, sample: &AckSample) {
        let AckSample { now_us, rtt_us, snd_una, snd_nxt, totals } = *sample;
        let SenderTotals { sent_bytes, delivered, lost, in_flight, srtt_us } = totals;
        self.say(&[command, now_us, rtt_us.unwrap_or(0), snd_una, snd_nxt]);
        self.say(&[sent_bytes, delivered, lost, in_flight, srtt_us]);
    }

    fn expect(
        &mut self,
        answer: u64,
        algorithm: &dyn SlowStart,
        sample: &AckSample,
        window: &Window,
    ) {
        let Window { cwnd, ssthresh, saved, .. } = *window;
        let rate = algorithm.pacing_rate(sample, window).unwrap_or(0);
        let outlasts = algorithm.outlasts_ssthresh().into();
        let SavedPath { cwnd: saved_cwnd, rtt_us, at_us, busy_until_us: busy_us } = saved;
        let row = [answer, cwnd, ssthresh, rate, outlasts, saved_cwnd, rtt_us, at_us, busy_us];
        self.answers.push(row);
        self.saved = saved;
    }

    fn ack(
        &mut self,
        algorithm: &mut dyn SlowStart,
        sample: &AckSample,
        acked: Segments,
        window: &mut Window,
    ) -> Decision {
        self.show(ACK, sample);
        self.say(&[acked]);
        let decision = algorithm.observe(sample, window);
        if matches!(decision, Decision::RaceAvoidance | Decision::Exit(_)) {
            window.ssthresh = window.cwnd;
        }
        window.cwnd += algorithm.increase(acked, window);
        self.expect(code(decision), algorithm, sample, window);
        self.decisions.insert(code(decision));
        decision
    }

    /// Ends a connection with a recovery in which a share of the segments is lost.
    fn recover(
        &mut self,
        algorithm: &mut dyn SlowStart,
        mut sample: AckSample,
        mut window: Window,
        rng: &mut Pcg64,
    ) {
        window.ssthresh = (whole(window.cwnd) * rng.random_range(5..=7) / 10).max(2) * SEGMENT;
        self.show(CONGESTION, &sample);
        self.say(&[window.ssthresh]);
        let accepted = algorithm.take_over(&sample, &window);
        self.expect(accepted.into(), algorithm, &sample, &window);
        if accepted {
            self.decisions.insert(TOOK_OVER);
        }
        let most_lost = rng.random_range(0..8);
        for _ in 0..sample.totals.in_flight.min(500) {
            sample.totals.delivered += rng.random_range(0..=3);
            sample.totals.lost += rng.random_range(0..=most_lost);
            if algorithm.keeps_watching() {
                self.ack(algorithm, &sample, 0, &mut window);
            }
            if accepted {
                self.show(RECOVERY, &sample);
                algorithm.recover(&sample, &mut window);
                self.expect(0, algorithm, &sample, &window);
            }
        }
    }
}

/// A decision as `bpf/startup.h` encodes it.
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
        let default = parameter.parse(parameter.default).unwrap();
        let value = match parameter.kind {
            ParameterKind::Word(words) => rng.random_range(0..words.len() as u32),
            ParameterKind::Count { max, .. } if default == 0 => rng.random_range(0..=max.min(400)),
            ParameterKind::Duration { .. } if default == 0 => rng.random_range(0..200_000),
            _ => default * rng.random_range(2..=8) / 4,
        };
        if rng.random_bool(0.5) {
            // A value that is out of range leaves the default.
            let _ = choice.set(algorithm.role(), parameter.name, &parameter.kind.format(value));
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
        initial: 0,
        saved: script.saved,
    };
    let losses = rng.random_range(0..3);
    settings.syn_loss_rule().unwrap().apply(losses, &mut window);
    window.initial = window.cwnd;

    // On a coarse grid, values often meet a threshold exactly, which tells `>` from `>=`.
    let grid_us = [1, 1000][rng.random_range(0..2)];
    let (mut base_us, service_us) = (rng.random_range(1_000..200_000), rng.random_range(0..3_000));
    let (jitter_us, stretch) = (rng.random_range(0..3_000), [1, 1, 2, 12][rng.random_range(0..4)]);
    let mut sample = AckSample { rtt_us: (losses == 0).then_some(base_us), ..AckSample::default() };
    sample.totals.srtt_us = sample.rtt_us.unwrap_or(0);
    script.show(START, &sample);
    script.commands.extend(Twin::of(&settings).unwrap().settings);
    script.say(&[window.mss, window.paced.into(), losses.into()]);
    slow_start.begin(&sample, &mut window);
    script.expect(slow_start.repeats().into(), &*slow_start, &sample, &window);

    // Some meet congestion early, some late, and some never.
    let latest = [30, 200, 10 * ACKS][rng.random_range(0..3)];
    let congested_at = rng.random_range(0..latest);
    let mut flight: VecDeque<(u64, u64)> = VecDeque::new();
    let mut link_free_us = 0;
    for step in 0..ACKS {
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

        sample.totals = SenderTotals {
            sent_bytes: sample.snd_nxt,
            delivered: sample.snd_una / window.mss,
            lost: 0,
            in_flight: flight.len() as u64,
            srtt_us: (7 * sample.totals.srtt_us + sample.rtt_us.unwrap_or(base_us)) / 8,
        };
        if step == congested_at && algorithm.traits.steers {
            return script.recover(&mut *slow_start, sample, window, rng);
        }

        let decision = script.ack(&mut *slow_start, &sample, count as u64 * SEGMENT, &mut window);
        if matches!(decision, Decision::Exit(_)) {
            break;
        }
    }
}

fn answers_of_twin(file: &str, commands: &[u8]) -> Vec<[u64; 9]> {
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
            assert_eq!(c, rust, "{file}, step {step}: see `Script` for the columns");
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
        ("search", Enter(Phase::Draining)),
        ("search", Exit(ExitReason::Delivery)),
        ("rapid-start", Enter(Phase::Tripling)),
        ("rapid-start", Enter(Phase::SlowStart)),
        ("careful-resume", Enter(Phase::Unvalidated)),
        ("careful-resume", Enter(Phase::Validating)),
        ("careful-resume", Enter(Phase::SlowStart)),
    ] {
        assert!(decisions.contains(&(name, code(decision))), "{name} never decided {decision:?}");
    }
    for name in ["rapid-start", "careful-resume"] {
        assert!(decisions.contains(&(name, TOOK_OVER)), "{name} never took a recovery over");
    }
}
