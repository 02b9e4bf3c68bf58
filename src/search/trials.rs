//! Carries out the runs of a search, and remembers what each gave.
//!
//! A trial is one run on one kernel. The journal is a file with a line for each trial's outcome,
//! under a key that is a hash of the trial.
//!
//! A search is a function of its seed and of these outcomes alone. So it resumes by starting again:
//! the runs that it asks for are in the journal, until it gets to where it was stopped.

use std::collections::{HashMap, HashSet};
use std::fs::{self, File};
use std::io::{Read, Write};
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};

use indexmap::IndexMap;
use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};

use super::parallel::side_by_side;
use crate::error::{Error, ErrorKind, Result};
use crate::executor::{Executor, Supervision};
use crate::link::EngineChoice;
use crate::metric::Metrics;
use crate::names::hex;
use crate::plan::{Run, Suite};
use crate::report::count;
use crate::results::{FlowSummary, StoredRun, cannot_write};
use crate::run::Job;
use crate::suite::{self, Batch, Progress, Settings};
use crate::sys::lock::lock;
use crate::target::Target;
use crate::units::Date;

const JOURNAL: &str = "trials.jsonl";
const SCRATCH: &str = ".running";

/// A run on one of the kernels.
pub struct Trial {
    pub run: Run,
    /// The kernel's index among those that [`Trials::open`] was given.
    pub kernel: usize,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum TrialOutcome {
    Measured(Measured),
    /// The guest panicked or hung, and this is the error.
    Failed(String),
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Measured {
    /// Why the run is not valid, if it is not.
    pub flaw: Option<String>,
    pub kernel_warning: Option<String>,
    pub flows: IndexMap<String, Metrics>,
    /// The longest time in which the first flow delivered nothing.
    pub silence_ms: f64,
}

impl TrialOutcome {
    /// What the run measured, if that can be trusted.
    pub fn valid(&self) -> Option<&Measured> {
        match self {
            Self::Measured(measured) if measured.flaw.is_none() => Some(measured),
            Self::Measured(_) | Self::Failed(_) => None,
        }
    }
}

pub struct TrialsOptions {
    pub folder: PathBuf,
    /// The most different runs that the search may ask for, whether or not the journal has them.
    pub budget: usize,
    /// The runs side by side, if the user has chosen.
    pub jobs: Option<usize>,
    /// Whether to discard the journal.
    pub is_fresh: bool,
    pub cancel: Arc<AtomicBool>,
}

pub struct Trials {
    kernels: Vec<Box<dyn Executor>>,
    options: TrialsOptions,
    journal: Mutex<File>,
    /// The outcomes so far, including the journal's, by the keys of their trials.
    known: HashMap<String, TrialOutcome>,
    /// The keys of the trials that this search has asked for, which count against its budget.
    asked: HashSet<String>,
    progress: Mutex<Progress>,
    date: Date,
}

impl Trials {
    /// Locks the search's folder, and reads its journal. `kernels` must be on the ideal clock.
    pub fn open(kernels: Vec<Box<dyn Executor>>, options: TrialsOptions) -> Result<Self> {
        let folder = &options.folder;
        let failed = |cause| cannot_write(folder, cause);
        let is_used = fs::read_dir(folder).is_ok_and(|mut entries| entries.next().is_some());
        if is_used && !folder.join(JOURNAL).exists() {
            return Err(Error::input(format!(
                "{} holds something other than a search",
                folder.display()
            ))
            .help("choose another folder with --out"));
        }
        fs::create_dir_all(folder).map_err(failed)?;
        let opened =
            File::options().read(true).append(true).create(true).open(folder.join(JOURNAL));
        let mut journal = opened.map_err(failed)?;
        if journal.try_lock().is_err() {
            return Err(Error::failed(format!(
                "another testbed is writing to {}",
                folder.display()
            ))
            .help("wait for it, or choose another folder with --out"));
        }
        let known = read_journal(&mut journal, options.is_fresh).map_err(failed)?;
        let _ = fs::remove_dir_all(folder.join(SCRATCH));
        fs::create_dir(folder.join(SCRATCH)).map_err(failed)?;
        let progress = Progress::new(options.budget);
        if !known.is_empty() {
            let runs = count(known.len(), "earlier run");
            progress.say(format_args!("{} has {runs}, which are not done again", folder.display()));
        }
        Ok(Self {
            kernels,
            journal: journal.into(),
            known,
            asked: HashSet::new(),
            progress: progress.into(),
            options,
            date: Date::tomorrow(),
        })
    }

    pub fn kernel_labels(&self) -> Vec<String> {
        self.kernels.iter().filter_map(|it| Some(it.identity().kernel?.label)).collect()
    }

    /// The runs that have been counted against the budget.
    pub fn used(&self) -> usize {
        self.asked.len()
    }

    pub fn left(&self) -> usize {
        self.options.budget.saturating_sub(self.used())
    }

    /// Writes a line above the progress bar.
    pub fn say(&self, text: impl std::fmt::Display) {
        lock(&self.progress).say(text);
    }

    /// Refuses a trial that its kernel cannot run.
    pub fn check(&self, trial: &Trial) -> Result<()> {
        self.kernels[trial.kernel].check(&mut std::iter::once(self.job(trial)))
    }

    /// Runs a short trial only to see whether the guest accepts it, and returns the guest's error
    /// if it does not. This does not count against the budget.
    pub fn refusal(&self, trial: &Trial) -> Result<Option<Error>> {
        match self.carry_out(trial) {
            Ok(_) => Ok(None),
            Err(error) if error.kind() == ErrorKind::Input => Ok(Some(error)),
            Err(error) => Err(error),
        }
    }

    /// The outcome of each trial. Only those that are new are run.
    pub fn run(&mut self, trials: &[Trial]) -> Result<Vec<TrialOutcome>> {
        let keys = Vec::from_iter(trials.iter().map(|trial| self.key(trial)));
        let mut new = Vec::new();
        for (key, trial) in keys.iter().zip(trials) {
            if self.asked.insert(key.clone()) && !self.known.contains_key(key) {
                new.push((key, trial));
            }
        }
        let done = Mutex::new(self.used() - new.len());
        let jobs = self.options.jobs.unwrap_or(self.kernels[0].parallelism().jobs());
        let outcomes = side_by_side(&new, jobs, |&(key, trial)| {
            let outcome = self.carry_out(trial)?;
            // A trial with commands stays out of the journal, since their files may change unseen.
            if !trial.run.has_commands() {
                self.record(key, &outcome)?;
            }
            let done = &mut *lock(&done);
            *done += 1;
            lock(&self.progress).update(*done, jobs, None, None);
            Ok((key.clone(), outcome))
        })?;
        self.known.extend(outcomes);
        Ok(keys.iter().map(|key| self.known[key].clone()).collect())
    }

    /// Does all runs of `suite` on each kernel, into the result folder `folder`.
    pub fn store(&self, suite: Suite, folder: &Path, settings: &Settings) -> Result<()> {
        let settings = Settings { jobs: self.options.jobs, ..settings.clone() };
        let batch = Batch::open(suite, folder, &self.kernels, &settings)?;
        suite::carry_out(&[batch], &self.kernels, &self.options.cancel)
    }

    /// Does a trial again, and keeps the capture of `link` as the file `to`.
    pub fn capture(&self, trial: &Trial, link: &str, to: &Path) -> Result<()> {
        let folder = self.stage()?;
        let job = Job { pcap: true, ..self.job(trial) };
        let supervision = Supervision::new(&self.options.cancel);
        self.kernels[trial.kernel].execute(&job, folder.path(), &supervision)?;
        let capture = folder.path().join(link).with_extension("pcap");
        fs::rename(capture, to).map_err(|cause| cannot_write(to, cause))
    }

    fn job(&self, trial: &Trial) -> Job {
        Job {
            run: trial.run.clone(),
            engine: EngineChoice::default(),
            pcap: false,
            target: Target::Uml,
            date: if trial.run.has_commands() { Some(self.date) } else { None },
            repeatable: false,
        }
    }

    /// A hash of all that decides the trial's outcome.
    fn key(&self, trial: &Trial) -> String {
        let identity = self.kernels[trial.kernel].identity();
        let kernel = identity.kernel.map(|kernel| kernel.sha256);
        let all = (env!("CARGO_PKG_VERSION"), kernel, identity.memory_mib, self.job(trial));
        hex(&Sha256::digest(serde_json::to_vec(&all).expect("jobs have a JSON form"))[..16])
    }

    fn stage(&self) -> Result<tempfile::TempDir> {
        let scratch = self.options.folder.join(SCRATCH);
        tempfile::tempdir_in(&scratch).map_err(|cause| cannot_write(&scratch, cause))
    }

    fn carry_out(&self, trial: &Trial) -> Result<TrialOutcome> {
        let folder = self.stage()?;
        let cancel = &self.options.cancel;
        let result = self.kernels[trial.kernel].execute(
            &self.job(trial),
            folder.path(),
            &Supervision::new(cancel),
        );
        if cancel.load(Ordering::Relaxed) {
            return Err(Error::failed("interrupted")
                .help("finished runs are kept, and the same command resumes"));
        }
        match result {
            Ok(_) => {
                Ok(TrialOutcome::Measured(measured(StoredRun::open(folder.path().to_owned())?)))
            }
            Err(error) if is_kernels_fault(&error) => {
                Ok(TrialOutcome::Failed(error.message().to_owned()))
            }
            Err(error) => Err(error),
        }
    }

    fn record(&self, key: &str, outcome: &TrialOutcome) -> Result<()> {
        let line =
            serde_json::to_string(&(key, outcome)).expect("outcomes have a JSON form") + "\n";
        let written = lock(&self.journal).write_all(line.as_bytes());
        written.map_err(|cause| cannot_write(&self.options.folder, cause))
    }
}

impl Drop for Trials {
    fn drop(&mut self) {
        // The guests are ended first, since they may still write to the scratch folder.
        self.kernels.clear();
        let _ = fs::remove_dir_all(self.options.folder.join(SCRATCH));
    }
}

/// Whether the guest's kernel caused the error, so that the run would end in the same way again.
/// That is not so for a full disk or a killed guest.
fn is_kernels_fault(error: &Error) -> bool {
    const CAUSES: [&str; 3] = ["kernel panicked", "guest hung", "guest ran out of"];
    error.kind() == ErrorKind::Failed && CAUSES.iter().any(|cause| error.message().contains(cause))
}

/// Reads the outcomes in the journal, and cuts off a last line that a kill has left unfinished.
fn read_journal(
    journal: &mut File,
    discards: bool,
) -> std::io::Result<HashMap<String, TrialOutcome>> {
    let mut bytes = Vec::new();
    if !discards {
        journal.read_to_end(&mut bytes)?;
    }
    let complete_bytes = bytes.iter().rposition(|&byte| byte == b'\n').map_or(0, |last| last + 1);
    journal.set_len(complete_bytes as u64)?;
    let lines = bytes[..complete_bytes].split(|&byte| byte == b'\n');
    Ok(lines.filter_map(|line| serde_json::from_slice(line).ok()).collect())
}

fn measured(run: StoredRun) -> Measured {
    let StoredRun { path, summary } = run;
    let mut warnings = summary.warning_kinds.iter().zip(&summary.warnings);
    let kernel_warning = warnings.find(|(kind, _)| *kind == "kernel-warned");
    Measured {
        flaw: if summary.valid { None } else { Some(summary.warnings.join("; ")) },
        kernel_warning: kernel_warning.map(|(_, text)| text.clone()),
        silence_ms: summary.flows.first().map_or(0.0, |flow| silence_ms(&path, flow)),
        flows: summary.flows.into_iter().map(|flow| (flow.flow, flow.metrics)).collect(),
    }
}

/// The longest time in which the flow's receiver got no new data in order, going by its series.
fn silence_ms(folder: &Path, flow: &FlowSummary) -> f64 {
    let file = flow.files.receiver.as_ref().map(|file| folder.join(file));
    let Some(mut reader) = file.and_then(|file| csv::Reader::from_path(file).ok()) else {
        return 0.0;
    };
    let mut longest = 0.0;
    let mut since = flow.start_ms;
    let mut delivered = 0.0;
    for (t_ms, bytes, _arrived) in reader.deserialize::<(f64, f64, f64)>().flatten() {
        longest = f64::max(longest, t_ms - since);
        if bytes > delivered {
            since = t_ms;
            delivered = bytes;
        }
    }
    longest
}
