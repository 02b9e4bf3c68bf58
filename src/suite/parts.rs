//! A batch whose runs other machines do, each into a result folder of its own, which is a part.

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
    /// The IDs of the runs that are still to be done. Those of one block are compared with each
    /// other, and belong on one machine.
    pub fn missing_blocks(&self, executors: &[Box<dyn Executor>]) -> Vec<Vec<String>> {
        let (tasks, _) = twins::split(self.tasks(executors));
        let mut blocks: BTreeMap<usize, Vec<String>> = BTreeMap::new();
        for task in tasks.into_iter().filter(|task| !self.store.has(&task.id)) {
            blocks.entry(task.slot.block).or_default().push(task.id);
        }
        blocks.into_values().collect()
    }

    /// Stores those of the `wanted` runs that `part` has finished, and strikes them off. The part
    /// keeps them too, since its writer may still be at work.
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
        // A run's files are recorded before it is stored, so this record covers all that were listed.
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

    /// Says in words which of the files that the gathered runs used is not as this machine has it.
    pub fn change(&self) -> Result<Option<String>> {
        if let Some(change) = lock(&self.watched).change() {
            return Ok(Some(change));
        }
        let runs = Folder::open(self.folder())?.runs;
        Ok(runs.iter().find_map(|run| self.programs.change_since(&run.summary.environment, false)))
    }

    /// Completes the points whose runs were done at another point.
    pub fn copy_twins(&self, executors: &[Box<dyn Executor>]) -> Result<()> {
        let (_, copies) = twins::split(self.tasks(executors));
        for task in &copies {
            twins::copy(task)?;
        }
        Ok(())
    }
}
