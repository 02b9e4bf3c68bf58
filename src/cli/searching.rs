//! What `tune` and `hunt` share: their options, and the folder that they write to.

use std::num::NonZeroUsize;
use std::path::{Path, PathBuf};

use super::{cancel_on_signals, count};
use crate::error::Result;
use crate::executor::{Executor, TargetOptions};
use crate::search::{Trials, TrialsOptions};
use crate::target::Target;

#[derive(Debug, clap::Args)]
#[group(id = "searching")]
pub struct Args {
    /// The most runs to do
    #[arg(long, value_name = "N", value_parser = count::<NonZeroUsize>)]
    runs: Option<NonZeroUsize>,
    /// The folder for the result, and for the runs' outcomes, from which the same command resumes
    /// [default: one in results/]
    #[arg(long, value_name = "DIR")]
    pub out: Option<PathBuf>,
    /// Discards the outcomes that the folder has
    #[arg(long)]
    fresh: bool,
    /// How many runs to do at once, which does not change the result [default: one for each processor, as far as the memory allows]
    #[arg(long, short, value_name = "N", value_parser = count::<NonZeroUsize>)]
    jobs: Option<NonZeroUsize>,
    /// The ideal clock's kernel, as for `testbed run` [default: debian:6.12]
    #[arg(long, value_name = "K")]
    kernel: Vec<String>,
    /// More options for that kernel, in lines such as CONFIG_IO_URING=y
    #[arg(long, value_name = "FILE")]
    kconfig: Vec<PathBuf>,
    /// A patch for the kernel's source, or a mailbox or a folder of them
    #[arg(long, value_name = "FILE")]
    patch: Vec<PathBuf>,
    /// Prints the result as JSON
    #[arg(long)]
    pub json: bool,
}

impl Args {
    pub fn runs(&self) -> Option<usize> {
        self.runs.map(NonZeroUsize::get)
    }

    pub fn target(&self) -> TargetOptions {
        TargetOptions {
            target: Target::Uml,
            kernels: self.kernel.clone(),
            kconfigs: self.kconfig.clone(),
            patches: self.patch.clone(),
            with: Vec::new(),
            date: None,
        }
    }

    /// Opens the search's folder, for up to `budget` runs on `kernels`.
    pub fn trials(
        &self,
        kernels: Vec<Box<dyn Executor>>,
        folder: &Path,
        budget: usize,
    ) -> Result<Trials> {
        let options = TrialsOptions {
            folder: folder.to_owned(),
            budget,
            jobs: self.jobs.map(NonZeroUsize::get),
            is_fresh: self.fresh,
            cancel: cancel_on_signals()?,
        };
        Trials::open(kernels, options)
    }
}

/// Removes what an earlier search has written as `NAME.yaml` and `NAME/`, so that it cannot be
/// taken for a result of this search.
pub fn remove_earlier(folder: &Path, name: &str) {
    let _ = std::fs::remove_file(folder.join(name).with_extension("yaml"));
    let _ = std::fs::remove_dir_all(folder.join(name));
}

/// Breaks `text` into lines of at most 100 characters, each of which begins with `prefix`.
pub fn wrapped(text: &str, prefix: &str) -> String {
    const WIDTH: usize = 100;
    let mut lines: Vec<String> = Vec::new();
    for word in text.split_whitespace() {
        match lines.last_mut() {
            Some(line) if line.chars().count() + word.chars().count() < WIDTH => {
                *line += &format!(" {word}")
            }
            _ => lines.push(format!("{prefix}{word}")),
        }
    }
    lines.join("\n") + "\n"
}
