//! Doing independent pieces of work side by side.

use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;

use crate::error::{Error, Result};
use crate::sys::lock::lock;

/// The result of `work` on each item, in the order of the items. After an error no more is begun.
pub fn side_by_side<T: Sync, R: Send>(
    items: &[T],
    jobs: usize,
    work: impl Fn(&T) -> Result<R> + Sync,
) -> Result<Vec<R>> {
    let waiting = Mutex::new(items.iter().enumerate());
    let has_failed = AtomicBool::new(false);
    let take_turns = || {
        let mut results = Vec::new();
        while !has_failed.load(Ordering::Relaxed) {
            let Some((index, item)) = lock(&waiting).next() else { break };
            let result = work(item);
            has_failed.fetch_or(result.is_err(), Ordering::Relaxed);
            results.push((index, result));
        }
        results
    };
    let mut results = Vec::new();
    thread::scope(|scope| {
        let threads = Vec::from_iter((0..jobs.min(items.len())).map(|_| scope.spawn(take_turns)));
        for thread in threads {
            let crashed = |_| vec![(0, Err(Error::failed("testbed crashed")))];
            results.extend(thread.join().unwrap_or_else(crashed));
        }
    });
    results.sort_by_key(|(index, _)| *index);
    results.into_iter().map(|(_, result)| result).collect()
}
