//! A thread that sleeps on a packet socket, and whose death is an error to its owner.

use std::io;
use std::os::fd::AsFd;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Arc, OnceLock};
use std::thread::JoinHandle;

use nix::poll::{PollFd, PollFlags};
use nix::sys::eventfd::{EfdFlags, EventFd};

use crate::error::{Error, Result};
use crate::sys::packet::PacketSocket;
use crate::sys::{clock, frequent};
use crate::units::{Moment, Span};

/// What a worker's thread shares with its owner, to be woken, to be stopped and to fail.
#[derive(Debug)]
pub struct WorkerSignals {
    /// The owner writes to this to wake the thread.
    bell: EventFd,
    /// When the owner told the thread to stop.
    ended: OnceLock<Moment>,
    failure: OnceLock<String>,
}

impl WorkerSignals {
    pub fn is_over(&self) -> bool {
        self.ended().is_some()
    }

    pub fn ended(&self) -> Option<Moment> {
        self.ended.get().copied()
    }

    /// Sleeps until a frame arrives, the owner wakes the thread, or `span` has passed.
    pub fn sleep(&self, socket: &PacketSocket, span: Option<Span>) -> io::Result<()> {
        let mut watched =
            [self.bell.as_fd(), socket.as_fd()].map(|fd| PollFd::new(fd, PollFlags::POLLIN));
        frequent::poll(&mut watched, span)?;
        if watched[0].any() == Some(true) {
            self.bell.read()?;
        }
        Ok(())
    }
}

#[derive(Debug)]
pub struct Worker {
    name: &'static str,
    signals: Arc<WorkerSignals>,
    thread: Option<JoinHandle<()>>,
}

impl Worker {
    pub fn spawn(
        name: &'static str,
        work: impl FnOnce(&WorkerSignals) -> io::Result<()> + Send + 'static,
    ) -> io::Result<Self> {
        let bell = EventFd::from_flags(EfdFlags::EFD_CLOEXEC | EfdFlags::EFD_NONBLOCK)?;
        let signals =
            Arc::new(WorkerSignals { bell, ended: OnceLock::new(), failure: OnceLock::new() });
        let shared = signals.clone();
        let thread = std::thread::Builder::new().name(name.into()).spawn(move || {
            let outcome = catch_unwind(AssertUnwindSafe(|| work(&shared)));
            if let Err(cause) = outcome.unwrap_or_else(|_| Err(io::Error::other("it panicked"))) {
                shared.failure.get_or_init(|| cause.to_string());
            }
        })?;
        Ok(Self { name, signals, thread: Some(thread) })
    }

    pub fn wake(&self) {
        // The write fails only if the eventfd's counter is full, and then the thread has been
        // woken.
        let _ = self.signals.bell.write(1);
    }

    pub fn check(&self) -> Result<()> {
        match self.signals.failure.get() {
            Some(cause) => Err(Error::failed(format!("the {} has stopped: {cause}", self.name))),
            None => Ok(()),
        }
    }

    pub fn stop(&mut self) -> Result<()> {
        self.signals.ended.get_or_init(clock::now);
        self.wake();
        if let Some(thread) = self.thread.take() {
            let _panics_are_caught = thread.join();
        }
        self.check()
    }
}

impl Drop for Worker {
    fn drop(&mut self) {
        let _nobody_to_tell = self.stop();
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_thread_that_fails_or_panics_is_an_error() {
        let mut failed = Worker::spawn("forwarder", |_| Err(io::Error::other("no ring"))).unwrap();
        assert_eq!(failed.stop().unwrap_err().message(), "the forwarder has stopped: no ring");
        let mut panicked = Worker::spawn("forwarder", |_| panic!("on purpose")).unwrap();
        assert!(panicked.stop().unwrap_err().message().ends_with("it panicked"));
    }
}
