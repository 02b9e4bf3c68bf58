//! `testbed run`

use std::num::{NonZeroU32, NonZeroUsize};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use super::{count, note, print};
use crate::error::{Context, Error, Result};
use crate::executor::{self, Executor, GuestOptions, Local};
use crate::link::EngineChoice;
use crate::names::slug;
use crate::plan::{Overrides, Suite};
use crate::report::{self, Report};
use crate::results::{Clock, Existing};
use crate::suite::{self, Batch, Settings, Shard};

#[derive(Debug, clap::Args)]
pub struct Args {
    /// Experiment files
    #[arg(required = true, value_name = "FILE")]
    files: Vec<PathBuf>,
    /// The result folder; several experiments get a folder each in it [default: results/NAME]
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,
    /// Discards the runs that the folder has, and does not resume
    #[arg(long)]
    fresh: bool,
    /// Runs side by side [default: as many as the self-check allows]
    #[arg(long, short, value_name = "N", value_parser = count::<NonZeroUsize>)]
    jobs: Option<NonZeroUsize>,
    /// Replaces the file's number of repetitions
    #[arg(long, value_name = "N", value_parser = count::<NonZeroU32>)]
    repetitions: Option<NonZeroU32>,
    /// Does part I of N; `testbed report` merges the parts
    #[arg(long, value_name = "I/N")]
    shard: Option<Shard>,
    /// What emulates the links
    #[arg(long, value_enum, default_value_t, ignore_case = true)]
    engine: EngineChoice,
    /// Captures each link's packets for Wireshark
    #[arg(long)]
    pcap: bool,
    /// Replaces the settings of the variant named `candidate`, as in '{slow_start: hystart++}'
    #[arg(long, value_name = "YAML")]
    candidate: Option<String>,
    /// Replaces the settings of the variant named `baseline`
    #[arg(long, value_name = "YAML")]
    against: Option<String>,
    /// Exits with 0 even if the self-check has found no run valid
    #[arg(long, env = "TESTBED_ALLOW_INVALID", hide_env = true)]
    allow_invalid: bool,
    /// Runs in QEMU, which needs no root; `--clock ideal` is a faster guest, and implies this
    #[arg(long)]
    vm: bool,
    #[command(flatten)]
    guest: super::guest::Args,
}

impl Args {
    /// `None` if the runs are for this machine itself.
    fn guest(&self) -> Result<Option<GuestOptions>> {
        let options = self.guest.options();
        if self.vm || options.clock == Clock::Ideal {
            return Ok(Some(options));
        }
        let given = [
            ("--patch", !options.patches.is_empty()),
            ("--kernel", !options.kernels.is_empty()),
            ("--with", !options.with.is_empty()),
            ("that --clock", self.guest.clock.is_some()),
        ];
        match given.into_iter().find(|(_, given)| *given) {
            Some((flag, _)) => Err(Error::input(format!("{flag} is for a guest"))
                .help("add --vm, or use --clock ideal")),
            None => Ok(None),
        }
    }
}

pub fn run(args: Args) -> Result<()> {
    let overrides = Overrides {
        repetitions: args.repetitions.map(NonZeroU32::get),
        candidate: args.candidate.clone(),
        baseline: args.against.clone(),
    };
    let guest = args.guest()?;
    let suites =
        args.files.iter().map(|file| Suite::load(file, &overrides)).collect::<Result<Vec<_>>>()?;
    let folders = folders(&args, guest.as_ref(), &suites)?;
    let executors = executors(guest.as_ref())?;
    let words = std::env::args_os().skip(1).map(|word| word.to_string_lossy().into_owned());
    let settings = Settings {
        engine: args.engine,
        pcap: args.pcap,
        shard: args.shard,
        existing: if args.fresh { Existing::Discard } else { Existing::Resume },
        jobs: args.jobs.map(NonZeroUsize::get),
        command: std::iter::once("testbed".to_owned()).chain(words).collect(),
    };
    suites.iter().try_for_each(|suite| Batch::check(suite, &executors, &settings))?;
    let open =
        |(suite, folder): (Suite, &PathBuf)| Batch::open(suite, folder, &executors, &settings);
    let batches = suites.into_iter().zip(&folders).map(open).collect::<Result<Vec<_>>>()?;

    let cancel = cancel_on_signals().or_failed("cannot handle signals")?;
    let outcome = suite::carry_out(&batches, &executors, &cancel);
    // What did finish is worth a report, but the reason for stopping comes first.
    let finished = batches.iter().zip(&folders).filter(|(batch, _)| batch.has_runs());
    let judge = outcome.is_ok() && args.shard.is_none_or(Shard::is_whole);
    let reported: Vec<_> = finished
        .map(|(batch, folder)| {
            present(folder, judge)?;
            if judge && !args.allow_invalid { batch.check_any_valid() } else { Ok(()) }
        })
        .collect();
    let mut errors = outcome.err().into_iter().chain(reported.into_iter().filter_map(Result::err));
    let first = errors.next();
    errors.for_each(|error| note(format_args!("error: {error}")));
    first.map_or(Ok(()), Err)
}

fn folders(args: &Args, guest: Option<&GuestOptions>, suites: &[Suite]) -> Result<Vec<PathBuf>> {
    let ending = match guest {
        Some(guest) if !guest.patches.is_empty() => "-patch",
        Some(guest) if guest.clock == Clock::Ideal => "-ideal",
        Some(_) => "-vm",
        None => "",
    };
    let folder = |suite: &Suite| match (&args.out, suites.len()) {
        (Some(out), 1) => out.clone(),
        (Some(out), _) => out.join(slug(&suite.name)),
        (None, _) => Path::new("results").join(slug(&suite.name) + ending),
    };
    let folders: Vec<PathBuf> = suites.iter().map(folder).collect();
    match (1..folders.len()).find(|&n| folders[..n].contains(&folders[n])) {
        Some(n) => {
            Err(Error::input(format!("two of the experiments are named `{}`", suites[n].name))
                .help(format!("give {} another `name`", args.files[n].display())))
        }
        None => Ok(folders),
    }
}

fn executors(guest: Option<&GuestOptions>) -> Result<Vec<Box<dyn Executor>>> {
    let Some(options) = guest else { return Ok(vec![Box::new(Local)]) };
    Ok(executor::guests(options)?.into_iter().map(|guest| Box::new(guest) as _).collect())
}

/// The first signal sets the flag, and a second ends the process at once.
fn cancel_on_signals() -> std::io::Result<Arc<AtomicBool>> {
    let cancel = Arc::new(AtomicBool::new(false));
    for signal in [libc::SIGINT, libc::SIGTERM] {
        signal_hook::flag::register_conditional_default(signal, Arc::clone(&cancel))?;
        signal_hook::flag::register(signal, Arc::clone(&cancel))?;
    }
    Ok(cancel)
}

fn present(folder: &Path, judge: bool) -> Result<()> {
    let report = Report::load(&[folder.to_owned()], &report::Options::default())?;
    print(report.table())?;
    report.write(folder)?;
    note(format_args!("plots and details: {}", folder.join("report.html").display()));
    if judge { report.check_expectations() } else { Ok(()) }
}
