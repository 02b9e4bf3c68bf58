//! The limit on what the user's commands may leave in a run's folder.

use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use walkdir::WalkDir;

use crate::error::{Error, Result};
use crate::run::Job;
use crate::units::Size;

const VARIABLE: &str = "TESTBED_OUTPUT_LIMIT";
const DEFAULT_LIMIT: Size = Size(1_000_000_000);
/// The endings of the files of time series that testbed itself writes.
const SERIES: [&str; 7] = [
    ".sender.csv",
    ".parallel.csv",
    ".receiver.csv",
    ".requests.csv",
    ".acks.csv",
    ".ping.csv",
    ".queue.csv",
];

/// The limit on one folder. It is checked from outside the run, so that it takes none of the run's
/// time, and also stops a program that writes while the ideal clock stands still.
pub struct Quota {
    folder: PathBuf,
    limit: Size,
    /// Files with these endings are testbed's own, and are not counted.
    own_endings: Vec<&'static str>,
    /// The bytes that the folder held at the start.
    bytes_at_start: u64,
    /// When [`Self::poll`] next counts the files.
    next_count: Instant,
}

impl Quota {
    pub fn new(folder: &Path) -> Result<Self> {
        let limit = match std::env::var(VARIABLE) {
            Ok(text) => text.parse().map_err(|error: Error| error.during(VARIABLE))?,
            Err(_) => DEFAULT_LIMIT,
        };
        let mut quota = Self {
            folder: folder.to_owned(),
            limit,
            own_endings: Vec::new(),
            bytes_at_start: 0,
            next_count: Instant::now(),
        };
        quota.bytes_at_start = quota.files().iter().map(|(size, _)| size).sum();
        Ok(quota)
    }

    /// The quota for a job's `folder`. A run without commands needs none.
    pub fn of_job(job: &Job, folder: &Path) -> Result<Option<Self>> {
        if !job.run.has_commands() {
            return Ok(None);
        }
        let mut own_endings = Vec::from(SERIES);
        if job.pcap {
            own_endings.push(".pcap");
        }
        Ok(Some(Self { own_endings, ..Self::new(folder)? }))
    }

    /// Does [`Self::check`] now and then, and more rarely for a folder that is slow to count.
    pub fn poll(&mut self) -> Result<()> {
        const LEAST_PAUSE: Duration = Duration::from_millis(100);
        /// A pause is at least this many times as long as the count before it.
        const PAUSE_PER_COUNT: u32 = 20;
        let began = Instant::now();
        if began >= self.next_count {
            self.check()?;
            self.next_count = Instant::now() + LEAST_PAUSE.max(PAUSE_PER_COUNT * began.elapsed());
        }
        Ok(())
    }

    pub fn check(&self) -> Result<()> {
        let files = self.files();
        let total: u64 = files.iter().map(|(size, _)| size).sum();
        if total.saturating_sub(self.bytes_at_start) <= self.limit.0 {
            return Ok(());
        }
        let (_, largest) = files.into_iter().max().unwrap_or_default();
        let largest = largest.strip_prefix(&self.folder).unwrap_or(&largest);
        Err(Error::failed(format!(
            "over {} of output and files were written, and the largest is {}",
            self.limit,
            largest.display()
        ))
        .help(format!("send what you do not need to /dev/null, or raise {VARIABLE}")))
    }

    /// The size and the path of each file that counts.
    fn files(&self) -> Vec<(u64, PathBuf)> {
        let mut files = Vec::new();
        for entry in WalkDir::new(&self.folder).into_iter().flatten() {
            let name = entry.file_name().to_string_lossy();
            let is_own = entry.depth() == 1 && self.own_endings.iter().any(|it| name.ends_with(it));
            if let Ok(data) = entry.metadata()
                && data.is_file()
                && !is_own
            {
                files.push((data.len(), entry.into_path()));
            }
        }
        files
    }
}

#[cfg(test)]
mod tests {
    use std::fs;

    use super::*;

    #[test]
    fn only_what_the_commands_have_added_counts() {
        let folder = tempfile::tempdir().unwrap();
        let write = |name: &str, size| fs::write(folder.path().join(name), vec![0; size]).unwrap();
        write("earlier", 50);
        let quota = Quota::new(folder.path()).unwrap();
        let quota = Quota { limit: Size(100), own_endings: SERIES.into(), ..quota };
        fs::create_dir(folder.path().join("deep")).unwrap();
        write("main.sender.csv", 1000);
        write("deep/log", 70);
        write("tool.output.txt", 30);
        quota.check().unwrap();
        write("tool.output.txt", 31);
        assert!(quota.check().unwrap_err().message().ends_with("the largest is deep/log"));
    }
}
