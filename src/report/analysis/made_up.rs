//! Experiments made up in memory, for testing the statistics.

use rand::RngExt;
use rand_pcg::Pcg64;

use crate::plan::{KindName, Point};
use crate::report::load::experiment::{Experiment, Origin, Part, Run};
use crate::report::load::series::Samples;
use crate::results::{FlowSummary, Manifest, Metrics, RunSummary};

const DURATION_MS: f64 = 5000.0;

/// A run of one transfer.
pub fn run(variant: &str, point: Point, repetition: u32, metrics: Metrics) -> Run {
    let flow = FlowSummary { kind: KindName::Tcp, size: Some(1), metrics, ..Default::default() };
    let summary = RunSummary {
        variant: variant.into(),
        point,
        repetition,
        seed: repetition.into(),
        duration_ms: DURATION_MS,
        flows: vec![flow],
        ..RunSummary::default()
    };
    Run { summary, path: Default::default(), samples: Samples::Folder }
}

pub fn manifest() -> Manifest {
    Manifest { baseline: "a".into(), ..Manifest::default() }
}

pub fn experiment(manifest: Manifest, runs: Vec<Run>) -> Experiment {
    let (paths, remarks) = Default::default();
    Experiment::merge(vec![Part { origin: Origin::default(), paths, manifest, runs, remarks }])
}

/// Normal and skewed measurements, and a count that is often the same in every run.
pub fn noisy(rng: &mut Pcg64, fct_ms: f64) -> Metrics {
    let mut normal = || (0..12).map(|_| rng.random::<f64>()).sum::<f64>() - 6.0;
    Metrics {
        fct_ms: Some(fct_ms + 100.0 * normal()),
        goodput_mbps: Some(30.0 + 3.0 * normal()),
        rtt_p95_ms: Some(100.0 + 20.0 * normal().exp()),
        retransmits: Some(u64::from(normal() > 0.0)),
        ..Metrics::default()
    }
}

/// Four metrics, each of which takes the greater of two values with the chance `share`.
pub fn two_valued(rng: &mut Pcg64, share: f64) -> Metrics {
    let noise = 1.0 + 0.01 * rng.random::<f64>();
    let mut either = |low: f64, high: f64| if rng.random_bool(share) { high } else { low };
    Metrics {
        fct_ms: Some(either(1000.0, 1200.0) * noise),
        goodput_mbps: Some(either(20.0, 40.0)),
        rtt_p95_ms: Some(either(100.0, 150.0) * noise),
        retransmits: Some(either(28.0, 30.0) as u64),
        ..Metrics::default()
    }
}
