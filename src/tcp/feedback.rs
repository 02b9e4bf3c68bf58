//! What an ACK tells the sender.

use std::ops::Range;

use super::wire::MAX_SACK_BLOCKS;
use crate::units::Moment;

/// What a segment from the peer says about our stream, in offsets no higher than SND.NXT.
#[derive(Debug)]
pub struct Feedback {
    pub ack: u64,
    pub blocks: [Option<Range<u64>>; MAX_SACK_BLOCKS],
    /// The D-SACK block.
    pub duplicate: Option<Range<u64>>,
    /// The window that the peer offers, in bytes.
    pub window: u64,
    /// The segment has the ECE flag, which echoes a congestion mark.
    pub congestion: bool,
    /// The start of the millisecond in which we sent the timestamp that it echoes.
    pub echoed: Option<Moment>,
    /// The segment carries neither data nor a FIN.
    pub bare: bool,
}
