//! What `run` and `compare` share: their options, and the way from suites to reports.
//!
//! A suite is all the runs of one experiment, and a batch is a suite with its result folder open.
//! [`Args::carry_out`] checks the suites, opens their folders, does the runs on this machine or
//! through Slurm, adds any further rounds of runs, and writes the reports.

use std::num::{NonZeroU32, NonZeroUsize};
use std::path::{Path, PathBuf};
use std::sync::atomic::AtomicBool;

use clap::ValueEnum;

use super::target::{self, TargetPreference};
use super::{cancel_on_signals, count, note, print};
use crate::error::{Context, Error, Result};
use crate::executor::{self, Executor, TargetOptions};
use crate::link::EngineChoice;
use crate::plan::{Portable, Suite};
use crate::report::{self, ResultsReport, Verdict};
use crate::results::{Existing, Folder, Observed, read_manifest};
use crate::search::Rounds;
use crate::slurm::{self, ArrayTask, Cluster};
use crate::suite::{self, Batch, Settings, Shard, Site};
use crate::sys::program::is_runnable;

const SAVED_EXPERIMENT: &str = "experiment.yaml";

#[derive(Clone, Debug, clap::Args)]
#[group(id = "running")]
pub struct Args {
    /// Discards the runs that the folder has, and does not resume
    #[arg(long)]
    fresh: bool,
    /// How many runs to do at once [default: as many as the self-check allows]
    #[arg(long, short, value_name = "N", value_parser = count::<NonZeroUsize>)]
    jobs: Option<NonZeroUsize>,
    /// The runs of each variant at each point
    #[arg(long, value_name = "N", value_parser = count::<NonZeroU32>)]
    pub repetitions: Option<NonZeroU32>,
    /// How far the repetitions move the links' rates and delays, such as 1%; 0 is the exact path
    #[arg(long, value_name = "PERCENT", allow_hyphen_values = true)]
    pub spread: Option<String>,
    /// Doubles the repetitions until every verdict is clear, up to this many [default: 40]
    #[arg(long, value_name = "MOST", num_args = 0..=1, require_equals = true,
        default_missing_value = "40", value_parser = count::<NonZeroU32>, conflicts_with = "shard")]
    until_clear: Option<NonZeroU32>,
    /// Does part I of N; `testbed report` merges the parts
    #[arg(long, value_name = "I/N")]
    shard: Option<Shard>,
    /// What emulates the links
    #[arg(long, value_enum, default_value_t, ignore_case = true)]
    engine: EngineChoice,
    /// Captures each link's packets for Wireshark
    #[arg(long)]
    pcap: bool,
    /// Exits with 0 even if no run is valid, and lets an expectation pass on such runs
    #[arg(long, env = "TESTBED_ALLOW_INVALID", hide_env = true)]
    allow_invalid: bool,
    /// Exits with 1 if a variant or a kernel has this verdict against the baseline
    #[arg(
        long,
        value_enum,
        value_delimiter = ',',
        value_name = "VERDICT",
        ignore_case = true,
        conflicts_with = "shard"
    )]
    fail_on: Vec<Verdict>,
    /// Runs in QEMU, which needs no root; `--clock ideal` is a faster guest, and implies this
    #[arg(long)]
    vm: bool,
    #[command(flatten)]
    pub cluster: super::slurm::Args,
    #[command(flatten)]
    target: target::Args,
}

/// A suite, and where its results are to go.
pub struct PlannedSuite {
    pub suite: Suite,
    pub folder: PathBuf,
    /// Whether to save the experiment in the folder, because the user has no file of it.
    pub save: bool,
    /// The real transfer to which the path was fitted, if it was.
    pub observed: Option<Observed>,
}

/// What it takes to open a suite's folder, in each round of runs, and to report on it.
struct SuiteOutput {
    folder: PathBuf,
    save: bool,
    settings: Settings,
    /// The numbers of repetitions at which `--until-clear` checks the verdicts.
    checkpoints: Vec<u32>,
}

impl Args {
    /// Takes from `others` each option that decides the results and that the user did not give.
    /// `others` are the options in a report that is being repeated.
    pub fn or(self, others: Self) -> Self {
        let has_engine = self.engine != EngineChoice::default();
        let fixes_repetitions = self.repetitions.is_some() || self.shard.is_some();
        Self {
            repetitions: self.repetitions.or(others.repetitions),
            until_clear: if fixes_repetitions {
                self.until_clear
            } else {
                self.until_clear.or(others.until_clear)
            },
            engine: if has_engine { self.engine } else { others.engine },
            pcap: self.pcap || others.pcap,
            vm: self.vm || others.vm,
            target: self.target.or(others.target),
            ..self
        }
    }

    /// Where the runs are to be carried out. `preference` holds unless `--vm` is given.
    pub fn target(&self, preference: TargetPreference) -> Result<TargetOptions> {
        self.target.resolve(if self.vm { TargetPreference::Guest } else { preference })
    }

    /// The options that decide the results, spelled as the words of a `testbed run` command line.
    pub fn spelled(&self, target: &TargetOptions) -> Vec<String> {
        let mut words = target::spelled(target);
        if self.pcap {
            words.push("--pcap".to_owned());
        }
        if self.engine != EngineChoice::default()
            && let Some(engine) = self.engine.to_possible_value()
        {
            words.extend(["--engine".to_owned(), engine.get_name().to_owned()]);
        }
        words
    }

    /// Does the runs that the folders lack, and reports on them.
    pub fn carry_out(&self, target: &TargetOptions, planned: Vec<PlannedSuite>) -> Result<()> {
        if let Some(task) = self.cluster.task() {
            return self.carry_out_task(&task, target, planned);
        }
        if self.cluster.slurm.is_some() {
            slurm::check_installed()?;
        }
        let checkpoints =
            planned.iter().map(|it| self.checkpoints(&it.suite)).collect::<Result<Vec<_>>>()?;
        for PlannedSuite { suite, folder, .. } in &planned {
            self.check_fail_on(suite, target)?;
            if self.fresh || self.cluster.slurm.is_none() {
                slurm::check_idle(folder)?;
            }
        }
        let executors = executors(target, &planned)?;
        for PlannedSuite { suite, .. } in &planned {
            Batch::check(suite, &executors, &self.settings(target, &[]))?;
        }
        let mut batches = Vec::new();
        let mut outputs = Vec::new();
        for (PlannedSuite { suite, folder, save, observed }, checkpoints) in
            planned.into_iter().zip(checkpoints)
        {
            let settings = Settings { observed, ..self.settings(target, &checkpoints) };
            let output = SuiteOutput { folder, save, settings, checkpoints };
            let batch = output.open(suite, &executors, output.settings.existing)?;
            output.note_earlier_repetitions(batch.suite())?;
            batches.push(batch);
            outputs.push(output);
        }
        let cancel = cancel_on_signals()?;
        let carry_out = |batches: &[Batch]| self.do_runs(batches, &executors, &cancel);
        let rounds = Rounds { carry_out: &carry_out, announce: |text| note(text) };
        let mut outcome = carry_out(&batches);

        // The runs that did finish get a report even after an error. That error is then the one
        // that is returned, ahead of any from the reports.
        let mut errors = Vec::new();
        for (mut batch, output) in batches.into_iter().zip(&outputs) {
            if outcome.is_ok() {
                let reopen = |suite| output.open(suite, &executors, Existing::Resume);
                (batch, outcome) =
                    rounds.follow_up(batch, &output.folder, &output.checkpoints, reopen)?;
            }
            // Only a suite whose runs are all here can fail on its expectations and verdicts.
            let should_judge = outcome.is_ok() && self.shard.is_none_or(Shard::is_whole);
            if batch.has_runs() {
                if let Err(error) = output.present(should_judge, &self.report_options()) {
                    errors.push(error);
                } else if should_judge
                    && !self.allow_invalid
                    && let Err(error) = batch.check_any_valid()
                {
                    errors.push(error);
                }
            }
        }
        if let Err(error) = outcome {
            errors.insert(0, error);
        }
        if errors.is_empty() {
            return Ok(());
        }
        // `main` prints the error that is returned.
        let first = errors.remove(0);
        for error in errors {
            note(format_args!("error: {error}"));
        }
        Err(first)
    }

    /// Does one round of runs, on this machine or on the cluster.
    fn do_runs(
        &self,
        batches: &[Batch],
        executors: &[Box<dyn Executor>],
        cancel: &AtomicBool,
    ) -> Result<()> {
        let Some(options) = &self.cluster.slurm else {
            for batch in batches {
                slurm::take_over(batch, cancel)?;
            }
            return suite::carry_out(batches, executors, cancel);
        };
        let task_arguments = super::slurm::task_arguments;
        let announce = |text: &str| note(text);
        Cluster { options, executors, cancel, task_arguments, announce }.carry_out(batches)
    }

    /// Does a Slurm task's runs. The command that submitted the job decides on further rounds, and
    /// writes the reports.
    fn carry_out_task(
        &self,
        task: &ArrayTask,
        target: &TargetOptions,
        planned: Vec<PlannedSuite>,
    ) -> Result<()> {
        let executors = executors(target, &planned)?;
        let Some(PlannedSuite { suite, .. }) =
            planned.into_iter().find(|it| task.is_for(&it.folder))
        else {
            return Err(task.outdated());
        };
        let settings = self.settings(target, &[]);
        Batch::check(&suite, &executors, &settings)?;
        let cancel = cancel_on_signals()?;
        task.carry_out(suite, &executors, settings, &cancel)
    }

    /// Refuses `--fail-on` unless there are either several variants or several kernels to judge.
    fn check_fail_on(&self, suite: &Suite, target: &TargetOptions) -> Result<()> {
        if self.fail_on.is_empty() {
            return Ok(());
        }
        let has_kernels = target.kernels.len() > 1 || !target.patches.is_empty();
        let what = match (suite.variants.len() > 1, has_kernels) {
            (true, false) | (false, true) => return Ok(()),
            (false, false) => "has nothing to judge, since there is one variant",
            (true, true) => "can judge variants or kernels, but not both at once",
        };
        Err(Error::input(format!("`{}`: --fail-on {what}", suite.name)).help(
            "to judge one result against another, use `testbed report OLD NEW --fail-on worse`",
        ))
    }

    fn report_options(&self) -> report::ReportOptions {
        report::ReportOptions {
            allow_invalid: self.allow_invalid,
            fail_on: self.fail_on.clone(),
            ..report::ReportOptions::default()
        }
    }

    fn settings(&self, target: &TargetOptions, checkpoints: &[u32]) -> Settings {
        let mut options = self.spelled(target);
        if let [first, .., most] = checkpoints {
            options.extend([format!("--repetitions={first}"), format!("--until-clear={most}")]);
        }
        Settings {
            engine: self.engine,
            pcap: self.pcap,
            shard: self.shard,
            site: if self.cluster.slurm.is_some() { Site::Login } else { Site::Local },
            existing: if self.fresh { Existing::Discard } else { Existing::Resume },
            allow_invalid: self.allow_invalid,
            jobs: self.jobs.map(NonZeroUsize::get),
            command: command_line(),
            options,
            looks: checkpoints.len() as u32,
            observed: None,
            date: target.date,
        }
    }

    /// The numbers of repetitions at which `--until-clear` checks the verdicts. Without it there
    /// are none.
    fn checkpoints(&self, suite: &Suite) -> Result<Vec<u32>> {
        let Some(most) = self.until_clear.map(u32::from) else { return Ok(Vec::new()) };
        if suite.explores {
            return Err(Error::input("--until-clear does not apply to exploring").help(
                "draw more paths to narrow the shares; the worst are run again in any case",
            ));
        }
        if most <= suite.repetitions {
            let first = suite.repetitions;
            return Err(Error::input(format!(
                "--until-clear={most} allows no more than the first {first} repetitions"
            ))
            .help("raise it, or lower --repetitions"));
        }
        suite.check_repetitions(most).map_err(|error| error.help("lower --until-clear"))?;
        Ok(report::checkpoints(suite.repetitions, most))
    }
}

impl SuiteOutput {
    fn open(
        &self,
        suite: Suite,
        executors: &[Box<dyn Executor>],
        existing: Existing,
    ) -> Result<Batch> {
        let settings = Settings { existing, ..self.settings.clone() };
        let batch = Batch::open(suite, &self.folder, executors, &settings)?;
        // An exploration's report writes an experiment file for each of its worst paths, and those
        // files need the attachments too.
        if self.save || batch.suite().explores {
            copy_attachments(&batch.suite().portable(), &self.folder)?;
        }
        if self.save {
            let manifest = Folder::open(&self.folder)?.manifest;
            let file = manifest.recipe.unwrap_or_default().file(manifest.repetitions);
            report::write_atomically(&self.folder.join(SAVED_EXPERIMENT), file.as_bytes())?;
        }
        Ok(batch)
    }

    /// Says so if the report will cover more repetitions than `suite` asks for.
    fn note_earlier_repetitions(&self, suite: &Suite) -> Result<()> {
        // An exploration and `--until-clear` add repetitions themselves, so more are no surprise.
        if suite.explores || !self.checkpoints.is_empty() {
            return Ok(());
        }
        let stored = read_manifest(&self.folder)?.repetitions;
        if stored > suite.repetitions {
            note(format_args!(
                "note: {} is a folder of {stored} repetitions, and the report covers all its runs. \
                 For only {}, add --fresh or choose another folder with --out",
                self.folder.display(),
                suite.repetitions
            ));
        }
        Ok(())
    }

    /// Prints the table and writes the reports. With `should_judge`, it then fails if the report's
    /// check does.
    fn present(&self, should_judge: bool, options: &report::ReportOptions) -> Result<()> {
        let report = ResultsReport::load(std::slice::from_ref(&self.folder), options)?;
        print(report.table())?;
        report.write(&self.folder)?;
        note(format_args!("plots and details: {}", self.folder.join("report.html").display()));
        if self.save {
            let file = self.folder.join(SAVED_EXPERIMENT);
            note(format_args!("the experiment, to copy or to share: {}", file.display()));
        }
        if should_judge { report.check() } else { Ok(()) }
    }
}

fn executors(target: &TargetOptions, planned: &[PlannedSuite]) -> Result<Vec<Box<dyn Executor>>> {
    let runs =
        planned.iter().flat_map(|it| suite::cells(&it.suite).map(|cell| it.suite.run(&cell)));
    executor::executors(target, runs)
}

/// Puts the files that a portable experiment needs into the folder that will hold it.
pub fn copy_attachments(portable: &Portable, folder: &Path) -> Result<()> {
    for (name, path) in &portable.attachments {
        let content = std::fs::read(path).or_input(format!("cannot read {}", path.display()))?;
        let copy = folder.join(name);
        report::write_atomically(&copy, &content)?;
        if is_runnable(path) {
            let _ = path.metadata().and_then(|it| std::fs::set_permissions(copy, it.permissions()));
        }
    }
    Ok(())
}

/// The command as a report shows it. `--hide-addresses` also hides the value of `--connection`.
fn command_line() -> Vec<String> {
    const FLAG: &str = "--connection";
    let mut words =
        Vec::from_iter(std::env::args_os().map(|word| word.to_string_lossy().into_owned()));
    words[0] = "testbed".to_owned();
    if words.iter().any(|word| word == "--hide-addresses")
        && let Some(index) = words.iter().position(|word| word.starts_with(FLAG))
    {
        // The value is the next word, or follows an `=` in the same word.
        let end = if words[index] == FLAG { index + 2 } else { index + 1 };
        words.splice(index..end, [format!("{FLAG}=HIDDEN")]);
    }
    words
}
