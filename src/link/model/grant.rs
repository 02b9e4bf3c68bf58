//! Capacity on demand, as a satellite terminal or a cable modem gets it.
//!
//! Each frame asks for capacity as it joins the queue, and has it after the grant's delay. Until
//! then it can leave only through the small allocation that the station always has.

use std::collections::VecDeque;

use crate::plan::Grant;
use crate::units::{Moment, SECOND, Span};

#[derive(Debug)]
pub struct Demand {
    grant: Grant,
    /// For each waiting frame, when it asked for capacity. The oldest is first.
    requests: VecDeque<Moment>,
    /// When the standing allocation can take another frame.
    free_from: Moment,
}

impl Demand {
    pub fn new(grant: Grant) -> Self {
        Self { grant, requests: VecDeque::new(), free_from: Moment::ORIGIN }
    }

    /// Takes on new settings. The frames that wait keep their requests.
    pub fn change(self, grant: Grant) -> Self {
        Self { grant, ..self }
    }

    /// Keeps one request for each of the `waiting` frames in the queue. If the queue has shrunk,
    /// the oldest requests go. If it has grown, the new frames ask `now`.
    pub fn follow_queue(&mut self, now: Moment, waiting: u64) {
        let gone = self.requests.len().saturating_sub(waiting as usize);
        self.requests.drain(..gone);
        self.requests.resize(waiting as usize, now);
    }

    /// The earliest that the next frame may leave.
    pub fn allowed_from(&self) -> Moment {
        match self.requests.front() {
            Some(&asked) => self.free_from.clamp(asked, asked + Span::from(self.grant.delay)),
            None => Moment::ORIGIN,
        }
    }

    /// Notes that a frame has left. It uses the standing allocation if that is free.
    pub fn pass(&mut self, now: Moment, frame_bytes: usize) {
        if now >= self.free_from {
            self.free_from = now + frame_bytes as u64 * 8 * SECOND / self.grant.rate.0;
        }
    }
}
