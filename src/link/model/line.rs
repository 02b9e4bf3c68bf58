//! The delay line: the frames in flight, with their loss, duplication, corruption, reordering and
//! jitter.

use std::collections::VecDeque;

use super::dice::Dice;
use super::frame::Frame;
use super::losses::GilbertElliottState;
use crate::plan::Shape;
use crate::units::{Moment, Span};

/// The most that one direction of a link holds in flight: 10 Gbit/s for 400 ms.
pub const IN_FLIGHT_LIMIT: u64 = 512 << 20;
/// The bytes that each frame counts against [`IN_FLIGHT_LIMIT`] beyond its own length.
const FRAME_OVERHEAD: u64 = 64;

#[derive(Debug)]
pub struct Delivery {
    /// When the frame ideally reaches the far end.
    pub due: Moment,
    pub frame: Frame,
}

#[derive(Debug)]
pub struct Line {
    /// The frames that take the link's delay, sorted by time.
    delayed: VecDeque<Delivery>,
    /// The frames that `reorder` lets skip the delay, sorted by time.
    overtaking: VecDeque<Delivery>,
    held_bytes: u64,
    /// Frames that would have exceeded [`IN_FLIGHT_LIMIT`].
    pub overflows: u64,
    /// No frame arrives before this.
    pub blocked_until: Moment,
    /// When the delay trace began.
    pub origin: Moment,
    pub lost: u64,
    pub duplicated: u64,
    pub delivered: u64,
    channel: GilbertElliottState,
    dice: Dice,
}

impl Line {
    pub fn new(seed: u64, origin: Moment) -> Self {
        Self {
            delayed: VecDeque::new(),
            overtaking: VecDeque::new(),
            held_bytes: 0,
            overflows: 0,
            blocked_until: Moment::ORIGIN,
            origin,
            lost: 0,
            duplicated: 0,
            delivered: 0,
            channel: GilbertElliottState::default(),
            dice: Dice::new(seed),
        }
    }

    pub fn restart(&mut self, seed: u64) {
        self.overflows = 0;
        self.channel = GilbertElliottState::default();
        self.dice = Dice::new(seed);
        self.lost = 0;
        self.duplicated = 0;
        self.delivered = 0;
    }

    pub fn frames(&self) -> u64 {
        (self.delayed.len() + self.overtaking.len()) as u64
    }

    /// Takes a frame whose last bit left the transmitter at `sent`.
    pub fn push(&mut self, sent: Moment, frame: Frame, shape: &Shape) {
        if self.channel.loses(shape.loss, &mut self.dice) {
            self.lost += 1;
            return;
        }
        if self.dice.chance(shape.duplicate.0) {
            self.duplicated += 1;
            self.launch(sent, frame.clone(), shape);
        }
        self.launch(sent, frame, shape);
    }

    /// Puts one copy of a frame in flight, and decides when it arrives.
    fn launch(&mut self, sent: Moment, mut frame: Frame, shape: &Shape) {
        if self.held_bytes + cost(&frame) > IN_FLIGHT_LIMIT {
            self.overflows += 1;
            return;
        }
        self.held_bytes += cost(&frame);
        if self.dice.chance(shape.corrupt.0) {
            frame.corrupt(self.dice.draw());
        }
        let (in_flight, delay) = if self.dice.chance(shape.reorder.0) {
            (&mut self.overtaking, Span::ZERO)
        } else {
            let jitter = Span::from(shape.jitter);
            let elapsed = sent.saturating_since(self.origin);
            let delay = match &shape.delay_trace {
                Some(trace) => Span::from_nanos(trace.at(elapsed).0),
                None => Span::from(shape.delay),
            };
            // The jitter is uniform, from `-jitter` to `+jitter`.
            let delay = delay + self.dice.span_up_to(2 * jitter);
            (&mut self.delayed, delay.saturating_sub(jitter))
        };
        // A frame never passes the one ahead of it in the same list.
        let earliest = in_flight.back().map_or(self.blocked_until, |ahead| ahead.due);
        let due = (sent + delay).max(earliest);
        in_flight.push_back(Delivery { due, frame });
    }

    /// The least time that a frame can spend here.
    pub fn least_delay(shape: &Shape) -> Span {
        if shape.reorder.0 > 0.0 {
            Span::ZERO
        } else {
            Span::from(shape.delay.saturating_sub(shape.jitter))
        }
    }

    pub fn next_due(&self) -> Option<Moment> {
        match (self.delayed.front(), self.overtaking.front()) {
            (Some(a), Some(b)) => Some(a.due.min(b.due)),
            (a, b) => a.or(b).map(|only| only.due),
        }
    }

    /// The size of the next frame to arrive, leaving aside those that `reorder` has let overtake.
    pub fn first_bytes(&self) -> Option<usize> {
        self.delayed.front().map(|first| first.frame.len())
    }

    pub fn pop(&mut self, now: Moment) -> Option<Delivery> {
        let due = self.next_due().filter(|&due| due <= now)?;
        let delayed = self.delayed.pop_front_if(|first| first.due == due);
        let delivery = delayed.or_else(|| self.overtaking.pop_front())?;
        self.held_bytes -= cost(&delivery.frame);
        self.delivered += 1;
        Some(delivery)
    }
}

fn cost(frame: &Frame) -> u64 {
    frame.len() as u64 + FRAME_OVERHEAD
}
