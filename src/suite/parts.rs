//! Gathering the runs of a batch from other machines.
//!
//! Each machine writes to a result folder of its own, which is called a part. The runs are copied
//! from there into the batch's folder.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;
use std::{fs, io};

use super::batch::Batch;
use super::progress::Progress;
use super::twins;
use super::watched::{RECORD, Record};
use crate::error::{Context, Result};
use crate::executor::Executor;
use crate::results::{Folder, RUNS, read_input};
use crate::sys::lock::lock;

impl Batch {
    /// The IDs of the runs that are still to be done, grouped into blocks. A block is the runs of
    /// one point and repetition. They are compared with each other, so they belong on one machine.
    pub fn missing_blocks(&self, executors: &[Box<dyn Executor>]) -> Vec<Vec<String>> {
        let (tasks, _) = twins::split(self.tasks(executors));
        let mut blocks: BTreeMap<usize, Vec<String>> = BTreeMap::new();
        for task in tasks.into_iter().filter(|task| !self.store.has(&task.id)) {
            blocks.entry(task.slot.block).or_default().push(task.id);
        }
        blocks.into_values().collect()
    }

    /// Stores each of the `wanted` runs that `part` has finished, and removes its ID from `wanted`.
    /// The part keeps its copy, since its writer may still be at work.
    pub fn gather(
        &self,
        part: &Path,
        wanted: &mut BTreeSet<String>,
        progress: &Progress,
    ) -> Result<()> {
        let entries = match fs::read_dir(part.join(RUNS)) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(()),
            listing => listing.and_then(Iterator::collect::<io::Result<Vec<_>>>),
        };
        let entries = entries.or_failed(format!("cannot read {}", part.display()))?;
        let ids = entries.into_iter().filter_map(|entry| entry.file_name().into_string().ok());
        let finished = Vec::from_iter(ids.filter(|id| wanted.contains(id)));
        if finished.is_empty() {
            return Ok(());
        }
        // The part records the files that a run used before it stores the run. So the record, which
        // is read after the listing above, covers every run in `finished`.
        if let Some(record) = read_input::<Record>(part, RECORD)? {
            let mut watched = lock(&self.watched);
            watched.record.merge(record);
            self.store.write_input(RECORD, &watched.record)?;
            self.complete_recipe(&self.suite.first_run(), &watched)?;
        }
        for id in finished {
            if !self.store.has(&id) {
                let summary = self.store.adopt(&id, &part.join(RUNS).join(&id))?.summary;
                self.remark_on(&id, &summary, progress);
            }
            wanted.remove(&id);
        }
        Ok(())
    }

    /// Describes how a file that the gathered runs used differs on this machine, if one does.
    pub fn change(&self) -> Result<Option<String>> {
        if let Some(change) = lock(&self.watched).change() {
            return Ok(Some(change));
        }
        let runs = Folder::open(self.folder())?.runs;
        Ok(runs.iter().find_map(|run| self.programs.change_since(&run.summary.environment, false)))
    }

    /// Stores a copy of each run that is the same as one at another point; see [`twins`].
    pub fn copy_twins(&self, executors: &[Box<dyn Executor>]) -> Result<()> {
        let (_, copies) = twins::split(self.tasks(executors));
        for task in &copies {
            twins::copy(task)?;
        }
        Ok(())
    }
}
