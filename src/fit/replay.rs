//! Runs a real transfer again on a model, and reads that run's capture as the real one was read.

use std::fs;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use super::stretch::Stretch;
use super::subject::{Model, Subject};
use super::together::join;
use super::topology::USUALLY_BEYOND;
use crate::error::{Context, Result};
use crate::evidence::{self, Choice, Transfer};
use crate::executor::{self, Executor, Guest, Supervision, TargetOptions};
use crate::link::EngineChoice;
use crate::plan::{Overrides, Suite};
use crate::run::Job;
use crate::search::side_by_side;
use crate::target::Target;

const CANNOT: &str = "cannot make a temporary folder";

/// A sender that the real one may have been.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Sender {
    /// The sender's name, as `compare` takes it.
    pub name: &'static str,
    pub cc: &'static str,
    slow_start: Option<&'static str>,
}

/// The senders that a fit tries, the likeliest first.
pub const SENDERS: [Sender; 4] = [
    Sender { name: "cubic", cc: "cubic", slow_start: None },
    Sender { name: "standard", cc: "cubic", slow_start: Some("standard") },
    Sender { name: "bbr", cc: "bbr", slow_start: None },
    Sender { name: "reno", cc: "reno", slow_start: None },
];

#[derive(Clone, Copy, Debug)]
pub struct Trial<'a> {
    pub model: &'a Model,
    pub sender: Sender,
    pub seed: u64,
}

#[derive(Debug)]
pub struct Replay {
    pub stretch: Stretch,
    pub transfer: Transfer,
}

pub struct Replayer {
    guest: Guest,
    cancel: Arc<AtomicBool>,
    /// A guest can take another run only if that has its folder in the same place.
    scratch: tempfile::TempDir,
}

impl Replayer {
    /// A replayer on the ideal clock, with the first of `kernels` or else the usual one.
    pub fn new(kernels: &[String]) -> Result<Self> {
        let options = TargetOptions {
            kernels: kernels.iter().take(1).cloned().collect(),
            target: Target::Uml,
            kconfigs: Vec::new(),
            patches: Vec::new(),
            with: Vec::new(),
            date: None,
        };
        let scratch = tempfile::tempdir().or_machine(CANNOT)?;
        Ok(Self { guest: executor::guests(&options)?.remove(0), cancel: Arc::default(), scratch })
    }

    /// Makes the replayer give up once `cancel` is set.
    pub fn cancelled_by(self, cancel: Arc<AtomicBool>) -> Self {
        Self { cancel, ..self }
    }

    /// For each trial its replay, or `None` if that was far too slow to finish.
    pub(super) fn replay(
        &self,
        subject: &Subject,
        real: &Stretch,
        trials: &[Trial<'_>],
    ) -> Result<Vec<Option<Replay>>> {
        side_by_side(trials, self.guest.parallelism().jobs(), |trial| {
            self.run(subject, real, trial)
        })
        .map_err(|error| error.during("the replay failed"))
    }

    fn run(&self, subject: &Subject, real: &Stretch, trial: &Trial<'_>) -> Result<Option<Replay>> {
        // A sender that was already under way gets as much again to come up to speed.
        let lead = if real.first_flight.is_some() { 0 } else { real.bytes };
        let scratch = tempfile::tempdir().or_machine(CANNOT)?;
        let file = scratch.path().join("replay.yaml");
        fs::write(scratch.path().join("fitted.yaml"), trial.model.topology(USUALLY_BEYOND))
            .or_machine(CANNOT)?;
        fs::write(&file, experiment(subject, real, trial, lead)).or_machine(CANNOT)?;
        let folder = tempfile::tempdir_in(&self.scratch).or_machine(CANNOT)?;
        let folder = folder.path();
        let run = Suite::load(&file, &Overrides::default())?.first_run();
        let job = Job {
            run,
            engine: EngineChoice::default(),
            pcap: true,
            target: Target::Uml,
            date: None,
            repeatable: false,
        };
        self.guest.check(&mut std::iter::once(job.clone()))?;
        self.guest.execute(&job, folder, &Supervision::new(&self.cancel))?;

        // So much loss that no data was sent leaves a capture with nothing to read.
        let Ok(mut evidence) = evidence::read(&folder.join("bottleneck.pcap"), &Choice::default())
        else {
            return Ok(None);
        };
        let mut transfer = evidence.transfers.remove(0);
        if subject.connections > 1 {
            join(&mut transfer, &Vec::from_iter(&evidence.transfers));
        }
        let (Some(first), Some(last)) = (transfer.bursts.first(), transfer.bursts.last()) else {
            return Ok(None);
        };
        let mut whole = first.clone();
        whole.span.end = last.span.end;
        whole.bytes.end = last.bytes.end;
        let stretch = Stretch::of(&transfer, &whole, lead..lead + real.bytes);
        Ok(stretch.map(|stretch| Replay { stretch, transfer }))
    }
}

fn experiment(subject: &Subject, real: &Stretch, trial: &Trial<'_>, lead: u64) -> String {
    let Trial { sender, seed, .. } = trial;
    let mut flow = format!(
        "name: main, from: sender, to: receiver, size: {}B, cc: {}",
        (lead + real.bytes).div_ceil(subject.connections as u64),
        sender.cc
    );
    if let Some(name) = sender.slow_start {
        flow += &format!(", slow_start: {name}");
    }
    if let Some(segments) = real.first_flight.filter(|&segments| segments != 10) {
        flow += &format!(", initial_window: {}", segments.clamp(1, 1000));
    }
    if subject.connections > 1 {
        flow += &format!(", count: {}", subject.connections);
    }
    let seconds = (5.0 * real.time() + 10.0).min(1e5).ceil();
    format!(
        "topology: fitted.yaml\nduration: {seconds}s\nsample_interval: 1s\nseed: {seed}\nflows: [{{{flow}}}]\n"
    )
}
