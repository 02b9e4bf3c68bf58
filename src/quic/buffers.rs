//! Limits on QUIC's flow control that imitate the buffers of Linux's TCP. They apply on a stock
//! host, which is one with Linux's default buffer sizes.

/// What a TCP receiver offers in its SYN or SYN-ACK.
const FIRST_WINDOW: u64 = 65_535;

/// The sizes of a flow's buffers, in bytes. An end with `None` is never held back.
#[derive(Clone, Copy, Debug, Default)]
pub struct Buffers {
    /// The most that the sender may have written and not had acknowledged.
    pub send: Option<u64>,
    /// The size to which the receiver's buffer can grow.
    pub receive: Option<u64>,
}

impl Buffers {
    /// The receiver's window once `arrived` bytes have arrived, or `None` if it has no limit. Linux
    /// widens its window by twice what arrives, and by default offers half of its buffer.
    pub fn window_after(&self, arrived: u64) -> Option<u64> {
        Some((FIRST_WINDOW + 2 * arrived).min(self.receive? / 2))
    }
}
