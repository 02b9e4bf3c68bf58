//! Runs that a sweep has at several points, and that are done only once.
//!
//! A sweep over one variant's own parameters changes nothing for the other variants. Each of their
//! runs is done at its first point, and copied to the others, so that every point is complete. The
//! run at the first point is called the twin of those copies.

use std::collections::HashSet;
use std::fs;

use super::batch::PlannedRun;
use crate::error::Result;
use crate::results::{StoredRun, cannot_write, copy_run};

/// Splits tasks into those that must be run, and those that can be copied from one of the former.
pub(super) fn split(tasks: Vec<PlannedRun<'_>>) -> (Vec<PlannedRun<'_>>, Vec<PlannedRun<'_>>) {
    // The tasks may be of several batches, and an ID is unique only within one batch's folder.
    let key = |task: &PlannedRun<'_>, id: &str| task.batch.run_folder(id);
    let all: HashSet<_> = tasks.iter().map(|task| key(task, &task.id)).collect();
    tasks
        .into_iter()
        .partition(|task| task.twin.as_ref().is_none_or(|id| !all.contains(&key(task, id))))
}

/// Stores the task's twin as its own run, if the twin has been done.
pub(super) fn copy(task: &PlannedRun<'_>) -> Result<()> {
    let PlannedRun { batch, id, slot, twin, .. } = task;
    let Some(twin) = twin else { return Ok(()) };
    if !batch.store.has(twin) || batch.store.has(id) {
        return Ok(());
    }
    let folder = batch.store.stage(id)?;
    copy_run(&batch.run_folder(twin), &folder, |from, to| fs::copy(from, to).map(drop))
        .map_err(|cause| cannot_write(&folder, cause))?;
    let mut run = StoredRun::open(folder)?;
    run.summary.point = batch.suite.points[slot.point].clone();
    batch.store.commit(id, &run)
}
