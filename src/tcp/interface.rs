//! What a connection is given, and what it gives back.

use std::ops::Range;

use super::wire::SegmentHeader;
use crate::congestion::{Memory, TcpSettings};

#[derive(Clone, Debug)]
pub struct Config {
    pub settings: TcpSettings,
    /// The largest payload that the path allows, before options.
    pub mss: u16,
    pub initial_seq: u32,
    /// The size of the receive buffer, in bytes.
    pub receive_buffer: u32,
    pub memory: Memory,
}

/// A segment to send. The caller supplies the bytes of the stream at `payload`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Transmit {
    pub header: SegmentHeader,
    pub payload: Range<u64>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Failure {
    Refused,
    Reset,
    TimedOut,
    /// The connection was ended by [`super::Connection::abort`].
    Aborted,
}
