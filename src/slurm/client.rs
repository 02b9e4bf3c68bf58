//! Slurm's own commands: sbatch, squeue and scontrol.

use std::ffi::OsString;
use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::{Command, Stdio};

use serde::{Deserialize, Serialize};

use super::array::Array;
use crate::error::{Context, Error, Result};
use crate::sys::program::search;

/// The states that a task never leaves; see squeue(1).
const FINAL_STATES: [&str; 10] = [
    "BOOT_FAIL",
    "CANCELLED",
    "COMPLETED",
    "DEADLINE",
    "FAILED",
    "NODE_FAIL",
    "OUT_OF_MEMORY",
    "PREEMPTED",
    "REVOKED",
    "TIMEOUT",
];

/// If the reason for which a task waits contains one of these, the task will wait until somebody
/// changes the job or the cluster.
const LASTING_REASONS: [&str; 8] = [
    "BadConstraints",
    "DependencyNeverSatisfied",
    "InvalidAccount",
    "InvalidQOS",
    "JobHoldMaxRequeue",
    "PartitionTimeLimit",
    "PerJob",
    "requeued held",
];

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct JobId {
    pub number: u64,
    /// The cluster that took the job, if the user chose with `--clusters`.
    cluster: Option<String>,
}

/// What Slurm says of one task of an array.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct TaskStatus {
    /// The task's index. A line that stands for several tasks has none.
    pub index: Option<u32>,
    pub state: String,
    /// Why the task waits.
    pub reason: String,
}

/// What sbatch needs to make a job.
pub struct Submission<'a> {
    pub script: &'a Path,
    pub arguments: Vec<OsString>,
    pub array: &'a Array,
    /// The folder for the tasks' logs, which [`JobId::log_name`] names.
    pub logs: &'a Path,
    /// The options for sbatch that the user gave in `--slurm`.
    pub user_options: &'a [String],
}

impl TaskStatus {
    fn parse(line: &str) -> Option<Self> {
        let (index, rest) = line.trim().split_once('|')?;
        let (state, reason) = rest.split_once('|')?;
        Some(Self { index: index.parse().ok(), state: state.into(), reason: reason.into() })
    }

    pub fn has_ended(&self) -> bool {
        FINAL_STATES.contains(&self.state.as_str())
    }

    /// Whether the task may still do runs. A task in the state COMPLETING cannot, since it only
    /// waits for its processes to exit.
    pub fn has_future(&self) -> bool {
        !self.has_ended() && self.state != "COMPLETING"
    }

    pub fn is_pending(&self) -> bool {
        self.state == "PENDING"
    }

    /// Whether the task waits for a reason that will not pass by itself.
    pub fn cannot_start(&self) -> bool {
        let reason = self.reason.replace('_', " ");
        self.is_pending() && LASTING_REASONS.iter().any(|lasting| reason.contains(lasting))
    }
}

impl JobId {
    /// Reads what `sbatch --parsable` prints. A site's wrapper may print more around it.
    fn parse(output: &str) -> Option<Self> {
        output.lines().rev().find_map(|line| {
            let mut fields = line.trim().split(';');
            let number = fields.next()?.parse().ok()?;
            Some(Self { number, cluster: fields.next().map(str::to_owned) })
        })
    }

    pub fn log_name(&self, index: u32) -> String {
        format!("{}_{index}.log", self.number)
    }

    /// The command with which the user ends the job.
    pub fn scancel(&self) -> String {
        match &self.cluster {
            Some(cluster) => format!("scancel --clusters={cluster} {}", self.number),
            None => format!("scancel {}", self.number),
        }
    }

    /// The tasks that Slurm remembers. It forgets one a few minutes after its end.
    pub fn tasks(&self) -> Result<Vec<TaskStatus>> {
        let mut squeue = Command::new("squeue");
        squeue.args(["--noheader", "--array", "--states=all", "--format=%K|%T|%r"]);
        squeue.arg(format!("--jobs={}", self.number));
        if let Some(cluster) = &self.cluster {
            squeue.arg(format!("--clusters={cluster}"));
        }
        // The user's `SQUEUE_` variables are filters, and could hide a task, which would then seem
        // to have ended.
        for (name, _) in std::env::vars_os() {
            if name.as_encoded_bytes().starts_with(b"SQUEUE_") {
                squeue.env_remove(name);
            }
        }
        match output_of(squeue) {
            Ok(output) => Ok(output.stdout.lines().filter_map(TaskStatus::parse).collect()),
            // Slurm has forgotten the whole job.
            Err(error) if error.message().contains("Invalid job id") => Ok(Vec::new()),
            Err(error) => Err(error),
        }
    }
}

impl Submission<'_> {
    /// Returns the new job, and any remarks that sbatch had.
    pub fn submit(&self) -> Result<(JobId, String)> {
        let mut sbatch = Command::new("sbatch");
        sbatch.args(["--parsable", "--export=ALL", "--open-mode=append"]);
        sbatch.arg(format!("--array={}", self.array));
        let pattern = log_pattern(self.logs)?;
        sbatch.args([format!("--output={pattern}"), format!("--error={pattern}")]);
        sbatch.args(self.user_options).arg(self.script).args(&self.arguments);
        // With this variable, sbatch would not return until the job has ended.
        sbatch.env_remove("SBATCH_WAIT");
        log::debug!("running {sbatch:?}");
        let output = output_of(sbatch).map_err(|error| {
            if error.message().contains("Unable to contact") {
                return error.help("try again once `sinfo` answers");
            }
            Error::input(error.message()).help(
                "give sbatch what this cluster asks for, as in \
                 --slurm='--partition=NAME --account=NAME --time=30 --array=0-7'",
            )
        })?;
        let Some(id) = JobId::parse(&output.stdout) else {
            return Err(Error::input(format!("sbatch named no job{}", quoted(&output.stdout)))
                .help("check the options in --slurm, and look for the job with `squeue --me`"));
        };
        Ok((id, output.remarks))
    }
}

/// The path of each task's log, as a filename pattern of sbatch(1).
fn log_pattern(folder: &Path) -> Result<String> {
    match folder.to_str() {
        Some(text) if !text.contains('\\') => Ok(text.replace('%', "%%") + "/%A_%a.log"),
        _ => Err(Error::input(format!("Slurm cannot write logs to {}", folder.display()))
            .help("choose a folder with --out whose path is UTF-8 and has no backslash")),
    }
}

pub fn check_installed() -> Result<()> {
    for program in ["sbatch", "squeue"] {
        if search(program, &[]).is_none() {
            return Err(Error::machine(format!(
                "--slurm needs `{program}`, which is not in $PATH"
            ))
            .help("run this on a cluster's login node, where `module load slurm` may be needed"));
        }
    }
    Ok(())
}

/// The most tasks that the cluster allows in an array, if it will say.
pub fn most_tasks() -> Option<u32> {
    let mut scontrol = Command::new("scontrol");
    scontrol.args(["show", "config"]);
    most_tasks_in(&output_of(scontrol).ok()?.stdout)
}

/// The lower of the two limits on an array in the output of `scontrol show config`.
fn most_tasks_in(config: &str) -> Option<u32> {
    let words = config.split(|c: char| c.is_whitespace() || ",=".contains(c));
    let words = Vec::from_iter(words.filter(|word| !word.is_empty()));
    let limits = words.windows(2).filter(|it| ["MaxArraySize", "max_array_tasks"].contains(&it[0]));
    limits.filter_map(|pair| pair[1].parse().ok()).min()
}

/// What a command that succeeded has printed.
struct CommandOutput {
    stdout: String,
    /// The command's standard error.
    remarks: String,
}

fn output_of(mut command: Command) -> Result<CommandOutput> {
    let name = command.get_program().display().to_string();
    // Ctrl-C must not reach sbatch, or the number of a job that it has made would be lost.
    command.process_group(0).stdin(Stdio::null());
    let output = command.output().or_machine(format!("cannot run {name}"))?;
    let remarks = String::from_utf8_lossy(&output.stderr).trim().to_owned();
    if !output.status.success() {
        return Err(Error::machine(format!("{name} failed{}", quoted(&remarks))));
    }
    Ok(CommandOutput { stdout: String::from_utf8_lossy(&output.stdout).into_owned(), remarks })
}

/// The first lines of a command's output, set off for an error message.
fn quoted(text: &str) -> String {
    text.lines().take(8).map(|line| format!("\n  | {line}")).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_job_is_cancelled_on_the_cluster_that_took_it() {
        assert_eq!(JobId::parse("Welcome!\n17\n").unwrap().scancel(), "scancel 17");
        assert_eq!(JobId::parse("17;west\n").unwrap().scancel(), "scancel --clusters=west 17");
        assert_eq!(JobId::parse("slurm-wlm 22.05.8\n"), None);
    }

    #[test]
    fn the_lower_of_the_two_limits_on_an_array_counts() {
        let config = "MaxArraySize            = 1001\nSchedulerParameters     = bf_continue";
        assert_eq!(most_tasks_in(config), Some(1001));
        assert_eq!(most_tasks_in(&format!("{config},max_array_tasks=20\n")), Some(20));
    }

    #[test]
    fn a_task_in_an_unknown_state_has_not_ended_and_only_some_reasons_last() {
        let status = |line| TaskStatus::parse(line).unwrap();
        assert!(status("3|TIMEOUT|TimeLimit").has_ended());
        assert!(status("3|STAGE_OUT|None").has_future());
        assert!(status("3|PENDING|QOSMaxWallDurationPerJobLimit").cannot_start());
        assert!(!status("3|PENDING|QOSMaxJobsPerUserLimit").cannot_start());
        assert_eq!(TaskStatus::parse("CLUSTER: west"), None);
    }
}
