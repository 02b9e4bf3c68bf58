//! `testbed run`

use std::path::{Path, PathBuf};

use super::review::{self, UnpackedExperiment};
use super::running::{self, PlannedSuite};
use super::target::TargetPreference;
use super::{check, note};
use crate::error::{Error, Result};
use crate::executor::TargetOptions;
use crate::names::slug;
use crate::plan::{Overrides, Suite};
use crate::target::Target;

#[derive(Clone, Debug, clap::Args)]
pub struct Args {
    /// Experiment files, or one report in Markdown, whose experiments are then repeated
    #[arg(required = true, value_name = "FILE")]
    files: Vec<PathBuf>,
    /// The result folder; several experiments get a folder each in it [default: results/NAME]
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,
    /// Replaces the settings of the variant named `candidate`, as in '{slow_start: hystart++}'
    #[arg(long, value_name = "YAML")]
    candidate: Option<String>,
    /// Replaces the settings of the variant named `baseline`
    #[arg(long, value_name = "YAML")]
    against: Option<String>,
    /// Runs the commands in a report without asking
    #[arg(long)]
    yes: bool,
    #[command(flatten)]
    running: running::Args,
}

pub fn run(args: Args) -> Result<()> {
    match &args.files[..] {
        [report] if review::is_report(report) => repeat_report(report, &args),
        files if files.iter().any(|file| review::is_report(file)) => {
            Err(Error::input("a report cannot be run together with other files")
                .help("run it alone"))
        }
        _ if args.yes => {
            Err(Error::input("--yes is for a report in Markdown").help("leave it out"))
        }
        _ => run_files(&args),
    }
}

/// Runs the experiments in a report. The user's own options replace those of the report.
fn repeat_report(report: &Path, args: &Args) -> Result<()> {
    // The report's files are unpacked beside the result folder, into `NAME.inputs`. Collecting the
    // components drops a slash at the end of `--out`.
    let results = match &args.out {
        Some(out) => out.components().collect(),
        None => Path::new("results").join(report.file_stem().unwrap_or_default()),
    };
    let mut inputs = results.into_os_string();
    inputs.push(".inputs");
    let task = args.running.cluster.task();
    // A Slurm task finds the files unpacked by the command that submitted it.
    let all = match task {
        Some(_) => review::unpacked(report, Path::new(&inputs))?,
        None => review::unpack(report, Path::new(&inputs), args.yes)?,
    };
    let has_several = all.len() > 1;
    for (index, UnpackedExperiment { file, options }) in all.into_iter().enumerate() {
        let mut out = args.out.clone();
        if has_several {
            let parent = out.unwrap_or_else(|| Path::new(&inputs).with_extension(""));
            let numbered = parent.join((index + 1).to_string());
            if task.as_ref().is_some_and(|task| !task.is_for(&numbered)) {
                continue;
            }
            out = Some(numbered);
        }
        let running = args.running.clone().or(options);
        run_files(&Args { files: vec![file], out, running, ..args.clone() })?;
    }
    Ok(())
}

fn run_files(args: &Args) -> Result<()> {
    let overrides = Overrides {
        repetitions: args.running.repetitions.map(u32::from),
        spread: args.running.spread.clone(),
        candidate: args.candidate.clone(),
        baseline: args.against.clone(),
        tuned: Vec::new(),
    };
    let target = args.running.target(TargetPreference::Host)?;
    let suites =
        args.files.iter().map(|file| Suite::load(file, &overrides)).collect::<Result<Vec<_>>>()?;
    let folders = folders(args, &target, &suites)?;
    for (file, suite) in args.files.iter().zip(&suites) {
        for doubt in check::doubts(suite) {
            note(format_args!("warning: {}: {doubt}", file.display()));
        }
        if suite.tuning.is_some() {
            note(format_args!(
                "note: {}: this runs the variants as they are written; `testbed tune` searches the ranges under `tune`",
                file.display()
            ));
        }
    }
    let planned = |(suite, folder)| PlannedSuite { suite, folder, save: false, observed: None };
    args.running.carry_out(&target, suites.into_iter().zip(folders).map(planned).collect())
}

/// The result folder of each suite. No two may have the same.
fn folders(args: &Args, options: &TargetOptions, suites: &[Suite]) -> Result<Vec<PathBuf>> {
    let ending = match options.target {
        Target::Host => "",
        Target::Qemu | Target::Kvm => "-vm",
        Target::Uml if !options.patches.is_empty() => "-patch",
        Target::Uml if !options.kconfigs.is_empty() => "-kconfig",
        Target::Uml => "-ideal",
    };
    let folder = |suite: &Suite| match (&args.out, suites.len()) {
        (Some(out), 1) => out.clone(),
        (Some(out), _) => out.join(slug(&suite.name)),
        (None, _) => Path::new("results").join(slug(&suite.name) + ending),
    };
    let folders: Vec<PathBuf> = suites.iter().map(folder).collect();
    if let Some(n) = (1..folders.len()).find(|&n| folders[..n].contains(&folders[n])) {
        return Err(Error::input(format!("two of the experiments are named `{}`", suites[n].name))
            .help(format!("give {} another `name`", args.files[n].display())));
    }
    Ok(folders)
}
