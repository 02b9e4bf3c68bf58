//! The buffers of the two hosts, as far as a transfer shows them.

use crate::evidence::Transfer;

/// A buffer counts as the limit if it held the transfer back for this share of its time.
const NOTABLE: f64 = 0.2;
/// The most that a stock Linux 6.12 has on its way, and the widest window that it offers.
const STOCK_FLIGHT: u64 = 4_200_000;
const STOCK_WINDOW: u64 = 6_300_000;
/// A receiver with this window scale may grow its buffer to over 100 MB.
const TUNED_SCALE: u8 = 12;
/// Linux needs about this much buffer for each byte of window. A replay corrects it.
const BUFFER_PER_BYTE: f64 = 1.3;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Buffer {
    Stock,
    Tuned,
    /// The topology says nothing, so that an experiment can.
    Unstated,
    /// A buffer of `size` bytes, which is meant to allow the `window` that was seen.
    Limited {
        window: f64,
        size: f64,
    },
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Hosts {
    pub sender: Buffer,
    pub receiver: Buffer,
}

impl Hosts {
    pub fn of(transfer: &Transfer) -> Self {
        let metrics = &transfer.metrics;
        let windows = transfer.windows;
        let limited = |window: u64| Buffer::Limited {
            window: window as f64,
            size: BUFFER_PER_BYTE * window as f64,
        };
        let is_large = windows.scale >= Some(TUNED_SCALE) || windows.widest > Some(STOCK_WINDOW);
        // A window that was still growing when it held the sender back is that of any stock host.
        let has_stopped =
            |widest: &u64| windows.when_limiting.is_some_and(|mean| mean >= 0.7 * *widest as f64);
        let receiver = match windows.widest.filter(has_stopped) {
            Some(widest) if metrics.receiver_limited >= Some(NOTABLE) => limited(widest),
            _ if is_large => Buffer::Tuned,
            _ => Buffer::Stock,
        };
        let sender = if metrics.send_buffer_limited >= Some(NOTABLE) {
            limited(windows.most_outstanding)
        } else if is_large || windows.most_outstanding > STOCK_FLIGHT {
            Buffer::Tuned
        } else {
            Buffer::Stock
        };
        Self { sender, receiver }
    }

    /// The buffers that would have given the real windows, judging by a `replay` with these.
    pub fn corrected(self, replay: &Transfer) -> Self {
        let correct = |buffer: Buffer, seen: u64| match buffer {
            Buffer::Limited { window, size } if seen > 0 => {
                Buffer::Limited { window, size: size * (window / seen as f64).clamp(0.5, 2.0) }
            }
            other => other,
        };
        Self {
            sender: correct(self.sender, replay.windows.most_outstanding),
            receiver: correct(self.receiver, replay.windows.widest.unwrap_or(0)),
        }
    }
}
