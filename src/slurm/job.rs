//! What a result folder holds of a job, so that its tasks and a later command can find it.
//!
//! ```text
//! .slurm/job.json            the job whose runs are still to be gathered
//! .slurm/17_0.log            what a task printed
//! .slurm/job-XXXX/job.sh     the batch script
//! .slurm/job-XXXX/order.json the runs that each task is to do
//! .slurm/job-XXXX/0/         a task's own result folder
//! ```

use std::collections::{BTreeMap, BTreeSet};
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::{fs, io};

use serde::{Deserialize, Serialize};

use super::client::JobId;
use crate::error::{Context, Result};
use crate::report::write_atomically;
use crate::results::{SLURM, SLURM_JOB, cannot_write, read_json};

const ORDER: &str = "order.json";
const WORK_PREFIX: &str = "job-";

/// The work that a job's tasks are to do, as far as they cannot tell it from the command line.
#[derive(Debug, Serialize, Deserialize)]
pub struct Order {
    /// The suite's repetitions in this round.
    pub repetitions: u32,
    /// The index of each point that gets further repetitions, and how many it gets.
    pub reruns: Vec<(usize, u32)>,
    /// The IDs of each task's runs, by the task's index.
    pub runs: BTreeMap<u32, BTreeSet<String>>,
}

/// The folder in which one job's tasks work. Each job's folder has another name, so a task that is
/// still running after its job was closed can add nothing to a later job.
#[derive(Clone, Debug)]
pub struct Workplace(pub PathBuf);

impl Workplace {
    /// Makes a workplace in the result folder `results`, which must have no job.
    pub fn create(results: &Path, order: &Order) -> Result<Self> {
        let parent = results.join(SLURM);
        let folder = Self::make_folder(&parent).map_err(|cause| cannot_write(&parent, cause))?;
        let workplace = Self(folder);
        write_json(&workplace.0.join(ORDER), order)?;
        Ok(workplace)
    }

    /// Removes the workplaces that earlier jobs left in `parent`, and makes a new folder there.
    fn make_folder(parent: &Path) -> io::Result<PathBuf> {
        fs::create_dir_all(parent)?;
        for entry in fs::read_dir(parent)?.flatten() {
            if entry.file_name().as_encoded_bytes().starts_with(WORK_PREFIX.as_bytes()) {
                Self(entry.path()).remove();
            }
        }
        let mut builder = tempfile::Builder::new();
        builder.prefix(WORK_PREFIX).permissions(fs::Permissions::from_mode(0o777));
        builder.tempdir_in(parent)?.keep().canonicalize()
    }

    pub fn order(&self) -> Result<Order> {
        read_json(&self.0.join(ORDER))
    }

    /// The result folder of the task with this index.
    pub fn part(&self, index: u32) -> PathBuf {
        self.0.join(index.to_string())
    }

    /// The folder that holds the tasks' logs.
    pub fn logs(&self) -> &Path {
        self.0.parent().unwrap_or(&self.0)
    }

    /// The result folder of the whole suite.
    pub fn results(&self) -> &Path {
        self.logs().parent().unwrap_or(&self.0)
    }

    /// Removes the workplace. If this fails, the next job tries again.
    pub fn remove(&self) {
        let _ = fs::remove_dir_all(&self.0);
    }
}

/// A job that has been submitted, and whose runs have not all been gathered.
pub struct SlurmJob {
    pub id: JobId,
    pub workplace: Workplace,
}

/// A [`SlurmJob`] as it is stored.
#[derive(Serialize, Deserialize)]
struct Record {
    id: JobId,
    /// The name of the job's workplace.
    workplace: String,
}

impl SlurmJob {
    /// The job of the result folder `results`, if it has one.
    pub fn of(results: &Path) -> Result<Option<Self>> {
        let folder = results.join(SLURM);
        if !folder.join(SLURM_JOB).exists() {
            return Ok(None);
        }
        let Record { id, workplace } = read_json(&folder.join(SLURM_JOB))
            .map_err(|error| error.help(format!("remove {}", folder.display())))?;
        let name = Path::new(&workplace).file_name().unwrap_or(WORK_PREFIX.as_ref());
        Ok(Some(Self { id, workplace: Workplace(folder.join(name)) }))
    }

    pub fn save(&self) -> Result<()> {
        let workplace = self.workplace.0.file_name().unwrap_or_default().display().to_string();
        write_json(&self.record_path(), &Record { id: self.id.clone(), workplace })
    }

    /// Removes all but the logs. The job must have ended, and its runs must have been gathered.
    pub fn close(&self) -> Result<()> {
        fs::remove_file(self.record_path())
            .map_err(|cause| cannot_write(&self.record_path(), cause))?;
        self.workplace.remove();
        Ok(())
    }

    fn record_path(&self) -> PathBuf {
        self.workplace.logs().join(SLURM_JOB)
    }
}

fn write_json(path: &Path, value: &impl Serialize) -> Result<()> {
    write_atomically(path, &serde_json::to_vec(value).or_failed("cannot write JSON")?)
}
