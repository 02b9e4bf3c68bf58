//! Capacity on demand, as a satellite terminal or a cable modem gets it.
//!
//! Each frame asks for capacity as it joins the queue, and has it after the grant's delay. Until
//! then it can leave only through the small allocation that the station always has.

use std::collections::VecDeque;

use crate::plan::Grant;
use crate::units::{Nanos, nanos};

#[derive(Debug)]
pub struct Demand {
    grant: Grant,
    /// When each frame that waits asked, the oldest first.
    requests: VecDeque<Nanos>,
    /// When the standing allocation can take another frame.
    free_from: Nanos,
}

impl Demand {
    pub fn new(grant: Grant) -> Self {
        Self { grant, requests: VecDeque::new(), free_from: 0 }
    }

    /// Takes on new settings. The frames that wait keep their requests.
    pub fn change(self, grant: Grant) -> Self {
        Self { grant, ..self }
    }

    /// Notes that so many frames are `waiting`. Those that have gone take the oldest requests along.
    pub fn follow_queue(&mut self, now: Nanos, waiting: u64) {
        let gone = self.requests.len().saturating_sub(waiting as usize);
        self.requests.drain(..gone);
        self.requests.resize(waiting as usize, now);
    }

    /// The earliest that the next frame may leave.
    pub fn allowed_from(&self) -> Nanos {
        match self.requests.front() {
            Some(&asked) => self.free_from.clamp(asked, asked + nanos(self.grant.delay)),
            None => 0,
        }
    }

    /// Notes that a frame has left. It uses the standing allocation if that is free.
    pub fn pass(&mut self, now: Nanos, frame_bytes: usize) {
        if now >= self.free_from {
            self.free_from = now + frame_bytes as u64 * 8_000_000_000 / self.grant.rate.0;
        }
    }
}
