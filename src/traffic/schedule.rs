//! When a flow starts and ends, and waiting that respects both.

use std::io;
use std::os::fd::{AsFd, BorrowedFd};
use std::sync::atomic::{AtomicBool, Ordering};

use nix::poll::{PollFd, PollFlags};
use nix::sys::eventfd::{EfdFlags, EventFd};

use crate::sys::{clock, frequent};
use crate::units::{MILLISECOND, Moment};

/// A signal that stays raised, which threads can poll for: its descriptor is then readable. The one
/// in a [`Schedule`] ends every flow at once.
#[derive(Debug)]
pub struct Halt {
    event: EventFd,
    raised: AtomicBool,
}

impl Halt {
    pub fn new() -> io::Result<Self> {
        Ok(Self {
            event: EventFd::from_flags(EfdFlags::EFD_CLOEXEC)?,
            raised: AtomicBool::new(false),
        })
    }

    pub fn raise(&self) {
        self.raised.store(true, Ordering::Release);
        // The write fails only if the eventfd's counter is full, and then it is readable already.
        let _ = self.event.write(1);
    }

    pub fn is_raised(&self) -> bool {
        self.raised.load(Ordering::Acquire)
    }
}

impl AsFd for Halt {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.event.as_fd()
    }
}

/// The moment `at` on the run's clock, which reads zero at `origin` and before it.
pub fn on_run_clock(origin: Moment, at: Moment) -> Moment {
    Moment::after_origin(at.saturating_since(origin))
}

/// When one flow starts and ends, as instants on [`clock::now`]'s clock.
#[derive(Clone, Copy, Debug)]
pub struct Schedule<'a> {
    /// The start of the run, from which the series count.
    pub origin: Moment,
    pub start: Moment,
    /// The flow's `stop`, or the end of the run.
    pub end: Moment,
    pub halt: &'a Halt,
}

impl Schedule<'_> {
    pub fn is_over(&self) -> bool {
        self.halt.is_raised() || clock::now() >= self.end
    }

    /// Sleeps until the flow's start, and says whether it is to run at all.
    pub fn await_start(&self) -> io::Result<bool> {
        self.wait_until(&[], self.start)?;
        Ok(!self.is_over())
    }

    /// The index of the first of `fds` to be ready, or `None` if the flow is over first.
    pub fn wait(&self, fds: &[(BorrowedFd<'_>, PollFlags)]) -> io::Result<Option<usize>> {
        self.wait_until(fds, self.end)
    }

    /// The index of the first of `fds` to be ready, or `None` at `deadline` or a halt.
    pub fn wait_until(
        &self,
        fds: &[(BorrowedFd<'_>, PollFlags)],
        deadline: Moment,
    ) -> io::Result<Option<usize>> {
        Ok(self.wait_for_all(fds, deadline)?.first().copied())
    }

    /// Like [`Self::wait_until`], but returns all of `fds` that are ready by then, in order.
    pub fn wait_for_all(
        &self,
        fds: &[(BorrowedFd<'_>, PollFlags)],
        deadline: Moment,
    ) -> io::Result<Vec<usize>> {
        /// The kernel lets a poll run late by a thousandth of its length. So a long wait stops
        /// short by one part in this many, and is finished by a brief one.
        const SHORTFALL_DIVISOR: u64 = 128;
        let halt = (self.halt.as_fd(), PollFlags::POLLIN);
        let mut polled: Vec<_> =
            fds.iter().chain([&halt]).map(|&(fd, events)| PollFd::new(fd, events)).collect();
        loop {
            let left = deadline.saturating_since(clock::now());
            if left.is_zero() || self.halt.is_raised() {
                return Ok(Vec::new());
            }
            let span = if left > 10 * MILLISECOND { left - left / SHORTFALL_DIVISOR } else { left };
            frequent::poll(&mut polled, Some(span))?;
            let ready = Vec::from_iter((0..fds.len()).filter(|&fd| polled[fd].any() == Some(true)));
            if !ready.is_empty() {
                return Ok(ready);
            }
        }
    }
}
