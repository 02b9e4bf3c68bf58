//! Files written by a thread of their own, so that a slow disk cannot make a gap in a series.

use std::fs::File;
use std::io::{self, Write};
use std::path::PathBuf;
use std::sync::mpsc::{SyncSender, sync_channel};
use std::sync::{Arc, LazyLock, Mutex};

use crate::sys::lock::lock;
use crate::target::Target;

/// How many blocks may wait for the disk. Beyond that, a write waits until there is room.
const BACKLOG: usize = 2048;

/// A piece of work for the writing thread.
type DiskTask = Box<dyn FnOnce() + Send>;

static DISK_TASKS: LazyLock<SyncSender<DiskTask>> = LazyLock::new(|| {
    let (sender, tasks) = sync_channel::<DiskTask>(BACKLOG);
    std::thread::spawn(move || {
        for task in tasks {
            task();
        }
    });
    sender
});

/// A file that is written in the background. It is made when its first block is written.
#[derive(Debug)]
pub struct Spool {
    /// Only the writing thread locks the file, for as long as the disk takes.
    file: Arc<Mutex<Option<File>>>,
    /// The first error that the writing thread met. Every later call returns it.
    failure: Arc<Mutex<Option<io::Error>>>,
    path: Arc<PathBuf>,
}

impl Spool {
    pub fn new(path: PathBuf) -> Self {
        if !Target::here().is_ideal() {
            LazyLock::force(&DISK_TASKS);
        }
        Self { file: Arc::default(), failure: Arc::default(), path: Arc::new(path) }
    }

    fn append(&self, block: Vec<u8>) -> io::Result<()> {
        let file = self.file.clone();
        let failure = self.failure.clone();
        let path = self.path.clone();
        let write = move || match &mut *lock(&file) {
            Some(file) => file.write_all(&block),
            unmade => unmade.insert(File::create(&*path)?).write_all(&block),
        };
        self.submit(Box::new(move || {
            if let Err(error) = write() {
                lock(&failure).get_or_insert(error);
            }
        }))
    }

    fn submit(&self, task: DiskTask) -> io::Result<()> {
        // On the ideal clock the task is done at once. A disk takes no time there, and a further
        // thread would change the order in which the run's threads are scheduled.
        if Target::here().is_ideal() {
            task();
        } else {
            DISK_TASKS.send(task).map_err(|_| io::Error::other("the writing thread has ended"))?;
        }
        self.check_failure()
    }

    fn check_failure(&self) -> io::Result<()> {
        match &*lock(&self.failure) {
            Some(error) => Err(io::Error::new(error.kind(), error.to_string())),
            None => Ok(()),
        }
    }
}

/// Each write becomes one block, so the caller should buffer small writes. A write does not wait
/// for the disk, so an error that it returns may come from an earlier block.
impl Write for Spool {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.append(bytes.to_vec())?;
        Ok(bytes.len())
    }

    /// Returns once every block has been written.
    fn flush(&mut self) -> io::Result<()> {
        let (done, wait) = sync_channel(1);
        self.submit(Box::new(move || _ = done.send(())))?;
        wait.recv().map_err(io::Error::other)?;
        self.check_failure()
    }
}
