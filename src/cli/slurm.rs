//! `--slurm`, for `run` and `compare`.

use std::ffi::OsString;
use std::path::{Path, PathBuf};

use crate::slurm::{ArrayTask, SbatchOptions};

#[derive(Clone, Debug, clap::Args)]
#[group(id = "cluster")]
pub struct Args {
    /// Does the runs as a Slurm job array, as in --slurm='--partition=short --time=30'
    #[arg(long, value_name = "SBATCH_OPTIONS", num_args = 0..=1, require_equals = true,
        default_missing_value = "")]
    pub slurm: Option<SbatchOptions>,
    /// Makes the command a task of the job that works in this folder
    #[arg(long, hide = true, value_name = "DIR")]
    slurm_task: Option<PathBuf>,
}

impl Args {
    /// The task that this process is, if Slurm has started it.
    pub fn task(&self) -> Option<ArrayTask> {
        self.slurm_task.as_deref().map(ArrayTask::new)
    }
}

/// This command's own arguments, with the option that makes it a task of the job in `workplace`.
pub fn task_arguments(workplace: &Path) -> Vec<OsString> {
    let mut words = Vec::from_iter(std::env::args_os().skip(1));
    let end_of_options = words.iter().position(|word| word == "--").unwrap_or(words.len());
    words.splice(end_of_options..end_of_options, ["--slurm-task".into(), workplace.into()]);
    words
}
