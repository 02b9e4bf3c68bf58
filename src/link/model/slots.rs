//! Slots: the turns in which a shared medium lets a station send.
//!
//! A frame that finds no slot coming asks for one, which opens after a random gap. It carries the
//! frames that wait at that moment, up to its limits. Those left over ask again as it opens.

use super::dice::Dice;
use crate::plan::Slots;
use crate::units::{Moment, Span};

#[derive(Debug)]
pub struct Gate {
    slots: Slots,
    dice: Dice,
    /// The earliest opening of the next slot, once a frame has asked for it.
    next: Option<Moment>,
    /// What the open slot can still carry. With no packets, it is closed.
    packets: u64,
    bytes: u64,
    opened: Moment,
    /// The frames that waited at the opening, and still do.
    owed: u64,
}

impl Gate {
    pub fn new(slots: Slots, seed: u64) -> Self {
        let dice = Dice::new(seed);
        Self { slots, dice, next: None, packets: 0, bytes: 0, opened: Moment::ORIGIN, owed: 0 }
    }

    /// Takes on new settings. A slot that has been asked for keeps its time.
    pub fn change(self, slots: Slots) -> Self {
        Self { slots, ..self }
    }

    pub fn restart(&mut self, seed: u64) {
        self.dice = Dice::new(seed);
    }

    /// Notes that a frame waits from `now` on.
    pub fn ask(&mut self, now: Moment) {
        if self.next.is_none() {
            let min = Span::from(self.slots.min);
            let max = Span::from(self.slots.max);
            self.next = Some(now + min + self.dice.span_up_to(max - min));
        }
    }

    /// The earliest opening of the next slot, unless one is open.
    pub fn closed_until(&self) -> Option<Moment> {
        if self.packets == 0 { self.next } else { None }
    }

    /// Whether the gate is closed, and no frame that waits was left behind by a full slot.
    pub fn awaits_first_turn(&self) -> bool {
        self.closed_until().is_some() && self.owed == 0
    }

    /// Opens a slot, for which so many frames are `waiting`.
    pub fn open(&mut self, now: Moment, waiting: u64) {
        self.packets = self.slots.packets.map_or(waiting, |most| waiting.min(most.into()));
        self.bytes = self.slots.bytes.unwrap_or(u64::MAX);
        self.next = None;
        self.opened = now;
        self.owed = waiting;
    }

    /// Notes that a frame of the open slot has been sent, that so many frames have thereby `gone`
    /// from the queue, and that so many are still `waiting`.
    pub fn pass(&mut self, frame_bytes: usize, gone: u64, waiting: u64) {
        self.owed = self.owed.saturating_sub(gone).min(waiting);
        self.bytes = self.bytes.saturating_sub(frame_bytes as u64);
        self.packets = if self.bytes == 0 { 0 } else { (self.packets - 1).min(self.owed) };
        if waiting == 0 {
            self.next = None;
        } else if self.packets == 0 && self.owed > 0 {
            self.next = None;
            self.ask(self.opened);
        }
    }
}
