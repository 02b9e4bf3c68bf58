//! `testbed run`

use std::path::{Path, PathBuf};

use super::running::{self, Planned};
use super::target::Wish;
use super::{check, note};
use crate::error::{Error, Result};
use crate::executor::TargetOptions;
use crate::names::slug;
use crate::plan::{Overrides, Suite};
use crate::target::Target;

#[derive(Debug, clap::Args)]
pub struct Args {
    /// Experiment files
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
    #[command(flatten)]
    running: running::Args,
}

pub fn run(args: Args) -> Result<()> {
    let overrides = Overrides {
        repetitions: args.running.repetitions.map(u32::from),
        spread: args.running.spread.clone(),
        candidate: args.candidate.clone(),
        baseline: args.against.clone(),
    };
    let target = args.running.target(Wish::Host)?;
    let suites =
        args.files.iter().map(|file| Suite::load(file, &overrides)).collect::<Result<Vec<_>>>()?;
    let folders = folders(&args, &target, &suites)?;
    for (file, suite) in args.files.iter().zip(&suites) {
        for doubt in check::doubts(suite) {
            note(format_args!("warning: {}: {doubt}", file.display()));
        }
    }
    let planned = |(suite, folder)| Planned { suite, folder, save: false, observed: None };
    args.running.carry_out(&target, suites.into_iter().zip(folders).map(planned).collect())
}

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
    match (1..folders.len()).find(|&n| folders[..n].contains(&folders[n])) {
        Some(n) => {
            Err(Error::input(format!("two of the experiments are named `{}`", suites[n].name))
                .help(format!("give {} another `name`", args.files[n].display())))
        }
        None => Ok(folders),
    }
}
