//! The buffers of the two hosts, as far as a transfer shows them.

use crate::evidence::Transfer;

/// A buffer counts as the limit if it held the transfer back for this share of its time.
const NOTABLE: f64 = 0.2;
/// The most bytes that a stock Linux 6.12 has in flight.
const STOCK_FLIGHT: u64 = 4_200_000;
/// The widest window that a stock Linux 6.12 offers.
const STOCK_WINDOW: u64 = 6_300_000;
/// A receiver with this window scale may grow its buffer to over 100 MB.
const TUNED_SCALE: u8 = 12;
/// Linux needs about this much buffer for each byte of window. A replay corrects it.
const BUFFER_PER_BYTE: f64 = 1.3;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Buffer {
    /// Linux's own sizes.
    Stock,
    /// So large that it never limits a flow.
    Tuned,
    /// The topology says nothing, so that an experiment can.
    Unstated,
    /// A buffer of `size` bytes, which is meant to allow the `window` that was seen.
    Limited { window: f64, size: f64 },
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
        let is_notable = |share: Option<f64>| share.is_some_and(|share| share >= NOTABLE);
        let is_large = windows.scale.is_some_and(|scale| scale >= TUNED_SCALE)
            || windows.widest.is_some_and(|widest| widest > STOCK_WINDOW);
        // The receiver's window shows a limited buffer only if it was near its widest while it held
        // the sender back. A window that is still growing holds senders back on any stock host.
        let has_stopped =
            |widest: &u64| windows.when_limiting.is_some_and(|mean| mean >= 0.7 * *widest as f64);
        let receiver = match windows.widest.filter(has_stopped) {
            Some(widest) if is_notable(metrics.receiver_limited) => limited(widest),
            _ if is_large => Buffer::Tuned,
            _ => Buffer::Stock,
        };
        let sender = if is_notable(metrics.send_buffer_limited) {
            limited(windows.most_outstanding)
        } else if is_large || windows.most_outstanding > STOCK_FLIGHT {
            Buffer::Tuned
        } else {
            Buffer::Stock
        };
        Self { sender, receiver }
    }

    /// Scales each limited buffer by how far its window in a `replay` was from the real window.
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
