//! Slots: the turns in which a shared medium lets a station send.
//!
//! If no slot is due when a frame arrives, the frame asks for one, which opens after a random gap.
//! The slot carries the frames that wait at that moment, up to its limits. If frames are left over,
//! the gap before the next slot counts from this slot's opening.

use super::dice::Dice;
use crate::plan::Slots;
use crate::units::{Moment, Span};

/// Lets frames leave the queue only while a slot is open.
#[derive(Debug)]
pub struct Gate {
    slots: Slots,
    dice: Dice,
    /// The earliest opening of the next slot, once a frame has asked for it.
    next_opening: Option<Moment>,
    /// The frames that the open slot can still carry. Zero means that no slot is open.
    packets_left: u64,
    bytes_left: u64,
    opened: Moment,
    /// The frames that were waiting when the last slot opened, and that still wait.
    unserved: u64,
}

impl Gate {
    pub fn new(slots: Slots, seed: u64) -> Self {
        let dice = Dice::new(seed);
        Self {
            slots,
            dice,
            next_opening: None,
            packets_left: 0,
            bytes_left: 0,
            opened: Moment::ORIGIN,
            unserved: 0,
        }
    }

    /// Takes on new settings. A slot that has been asked for keeps its time.
    pub fn change(self, slots: Slots) -> Self {
        Self { slots, ..self }
    }

    pub fn restart(&mut self, seed: u64) {
        self.dice = Dice::new(seed);
    }

    /// Asks for a slot at `now`, unless one has been asked for already.
    pub fn ask(&mut self, now: Moment) {
        if self.next_opening.is_none() {
            let min = Span::from(self.slots.min);
            let max = Span::from(self.slots.max);
            self.next_opening = Some(now + min + self.dice.span_up_to(max - min));
        }
    }

    /// The earliest opening of the next slot, unless one is open.
    pub fn closed_until(&self) -> Option<Moment> {
        if self.packets_left == 0 { self.next_opening } else { None }
    }

    /// Whether the gate is closed, and no frame that waits was left behind by a full slot.
    pub fn awaits_first_turn(&self) -> bool {
        self.closed_until().is_some() && self.unserved == 0
    }

    /// Opens a slot. `waiting` is the number of frames in the queue.
    pub fn open(&mut self, now: Moment, waiting: u64) {
        self.packets_left = self.slots.packets.map_or(waiting, |most| waiting.min(most.into()));
        self.bytes_left = self.slots.bytes.unwrap_or(u64::MAX);
        self.next_opening = None;
        self.opened = now;
        self.unserved = waiting;
    }

    /// Notes that a frame has been sent in the open slot. `gone` counts the frames that left the
    /// queue for it, with any that the AQM dropped, and `waiting` counts those that remain.
    pub fn pass(&mut self, frame_bytes: usize, gone: u64, waiting: u64) {
        self.unserved = self.unserved.saturating_sub(gone).min(waiting);
        self.bytes_left = self.bytes_left.saturating_sub(frame_bytes as u64);
        self.packets_left =
            if self.bytes_left == 0 { 0 } else { (self.packets_left - 1).min(self.unserved) };
        if waiting == 0 {
            self.next_opening = None;
        } else if self.packets_left == 0 && self.unserved > 0 {
            self.next_opening = None;
            self.ask(self.opened);
        }
    }
}
