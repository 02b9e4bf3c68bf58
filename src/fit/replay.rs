//! Runs a real transfer again on a model, and reads that run's capture as the real one was read.
//!
//! A replay is an ordinary run in User-Mode Linux on the ideal clock. Its topology and its
//! experiment are written to temporary files, and its one flow sends the bytes of the real
//! transfer's [`Stretch`].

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

const NO_TEMPORARY_FOLDER: &str = "cannot make a temporary folder";

/// A sender that the real one may have been.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct CandidateSender {
    /// The sender's name, as `compare` takes it.
    pub name: &'static str,
    pub cc: &'static str,
    slow_start: Option<&'static str>,
}

/// The senders that a fit tries, the likeliest first.
pub const SENDERS: [CandidateSender; 4] = [
    CandidateSender { name: "cubic", cc: "cubic", slow_start: None },
    CandidateSender { name: "standard", cc: "cubic", slow_start: Some("standard") },
    CandidateSender { name: "bbr", cc: "bbr", slow_start: None },
    CandidateSender { name: "reno", cc: "reno", slow_start: None },
];

/// What one replay runs.
#[derive(Clone, Copy, Debug)]
pub struct ReplayTrial<'a> {
    pub model: &'a Model,
    pub sender: CandidateSender,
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
    /// The parent of all runs' folders. A guest can be used again only for a run whose folder has
    /// the same parent.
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
        let scratch = tempfile::tempdir().or_machine(NO_TEMPORARY_FOLDER)?;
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
        trials: &[ReplayTrial<'_>],
    ) -> Result<Vec<Option<Replay>>> {
        side_by_side(trials, self.guest.parallelism().jobs(), |trial| {
            self.run(subject, real, trial)
        })
        .map_err(|error| error.during("the replay failed"))
    }

    fn run(
        &self,
        subject: &Subject,
        real: &Stretch,
        trial: &ReplayTrial<'_>,
    ) -> Result<Option<Replay>> {
        // If the real sender was already under way, the replay first sends as many bytes again to
        // come up to speed. They are not timed.
        let warm_up_bytes = if real.first_flight.is_some() { 0 } else { real.bytes };
        let scratch = tempfile::tempdir().or_machine(NO_TEMPORARY_FOLDER)?;
        let file = scratch.path().join("replay.yaml");
        fs::write(scratch.path().join("fitted.yaml"), trial.model.topology(USUALLY_BEYOND))
            .or_machine(NO_TEMPORARY_FOLDER)?;
        fs::write(&file, experiment(subject, real, trial, warm_up_bytes))
            .or_machine(NO_TEMPORARY_FOLDER)?;
        let folder = tempfile::tempdir_in(&self.scratch).or_machine(NO_TEMPORARY_FOLDER)?;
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
        // The replay counts as one burst, even if its capture seems to show pauses.
        let mut whole = first.clone();
        whole.span.end = last.span.end;
        whole.bytes.end = last.bytes.end;
        let stretch = Stretch::of(&transfer, &whole, warm_up_bytes..warm_up_bytes + real.bytes);
        Ok(stretch.map(|stretch| Replay { stretch, transfer }))
    }
}

/// The text of the replay's experiment file.
fn experiment(
    subject: &Subject,
    real: &Stretch,
    trial: &ReplayTrial<'_>,
    warm_up_bytes: u64,
) -> String {
    const LINUX_INITIAL_WINDOW: u32 = 10;
    let ReplayTrial { sender, seed, .. } = trial;
    let mut flow = format!(
        "name: main, from: sender, to: receiver, size: {}B, cc: {}",
        (warm_up_bytes + real.bytes).div_ceil(subject.connections as u64),
        sender.cc
    );
    if let Some(name) = sender.slow_start {
        flow += &format!(", slow_start: {name}");
    }
    if let Some(segments) = real.first_flight.filter(|&segments| segments != LINUX_INITIAL_WINDOW) {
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
