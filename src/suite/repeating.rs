//! Finds out whether a run's programs repeat exactly, by comparing two runs with the same seed.

use std::fs;
use std::path::Path;

use walkdir::WalkDir;

use crate::results::{Finding, SUMMARY, StoredRun};

/// What differs between two runs of one job, if anything does.
pub fn compare(first: &StoredRun, second: &StoredRun) -> Option<Finding> {
    for (ours, theirs) in first.summary.flows.iter().zip(&second.summary.flows) {
        if ours.metrics != theirs.metrics {
            return Some(Finding::DoesNotRepeat {
                what: format!("the numbers of `{}`", ours.flow),
            });
        }
    }
    let files = WalkDir::new(&first.path).sort_by_file_name().into_iter().flatten();
    for file in files.filter(|entry| entry.file_type().is_file()) {
        let name = file.path().strip_prefix(&first.path).ok()?;
        if name != Path::new(SUMMARY)
            && fs::read(file.path()).ok() != fs::read(second.path.join(name)).ok()
        {
            return Some(Finding::DoesNotRepeat { what: name.display().to_string() });
        }
    }
    None
}
