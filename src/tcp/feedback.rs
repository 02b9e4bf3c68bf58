//! What an ACK tells the sender.

use std::ops::Range;

use super::wire::MAX_SACK_BLOCKS;
use crate::units::Moment;

/// What a segment from the peer says about our stream, in offsets no higher than SND.NXT.
#[derive(Debug)]
pub struct Feedback {
    pub ack: u64,
    /// The SACK blocks, without the D-SACK block.
    pub blocks: [Option<Range<u64>>; MAX_SACK_BLOCKS],
    /// The D-SACK block, which reports data that arrived twice.
    pub dsack: Option<Range<u64>>,
    /// The window that the peer offers, in bytes.
    pub window: u64,
    /// The segment has the ECE flag, which echoes an ECN mark.
    pub ece: bool,
    /// When we sent the timestamp that the segment echoes, rounded down to a millisecond.
    pub echoed: Option<Moment>,
    /// The segment carries neither data nor a FIN.
    pub bare: bool,
}
