//! What is known of a real transfer, whatever it was read from. Times are in seconds.

use std::ops::Range;

use super::path::{PacketLog, Path};
use crate::metric::{Curve, Metrics, Timeline};
use crate::results::Explanation;

/// What one file shows.
#[derive(Debug)]
pub struct Evidence {
    /// What the file is, such as `a packet capture`.
    pub format: &'static str,
    pub transfers: Vec<Transfer>,
    /// What a reader should know about the file as a whole.
    pub remarks: Vec<String>,
}

/// The data of one direction of a TCP connection.
#[derive(Debug, Default)]
pub struct Transfer {
    /// The transfer's name, such as `stream 3`.
    pub name: String,
    /// The sender's address and port.
    pub from: String,
    pub to: String,
    /// When the transfer began and ended, since the start of its file.
    pub span: Range<f64>,
    pub metrics: Metrics,
    /// The payload of a full segment.
    pub mss: u32,
    /// The IP packet that carries a full segment.
    pub mtu: u32,
    /// The congestion control, if the file names it.
    pub cc: Option<String>,
    pub timeline: Timeline,
    /// The running count of retransmitted segments.
    pub resent: Curve,
    /// The data for a time-sequence figure. Only the largest transfers of a capture have it.
    pub sequence: Option<Sequence>,
    /// The log of packets, which is empty unless the reader was asked to keep it.
    pub packets: PacketLog,
    /// The estimated path, or `None` if the file shows no RTT.
    pub path: Option<Path>,
    pub windows: Windows,
    /// The time that the sender spent waiting for its retransmission timer.
    pub timer_wait: f64,
    /// The stretches in which the application had data to send. Of many, the earliest are kept.
    pub bursts: Vec<Burst>,
    pub explanation: Option<Explanation>,
    /// Sentences on what the transfer's figures rest on, and on what they lack.
    pub remarks: Vec<String>,
}

/// What a transfer shows of its hosts' buffers, in bytes.
#[derive(Clone, Copy, Debug, Default)]
pub struct Windows {
    /// The largest window that the receiver offered.
    pub widest: Option<u64>,
    /// The mean of that window while the sender waited for it.
    pub when_limiting: Option<f64>,
    /// The time for which that window was zero.
    pub closed_for: f64,
    /// The receiver's window scale, which shows how large its buffer may become.
    pub scale: Option<u8>,
    /// The most that was sent and not yet acknowledged.
    pub most_outstanding: u64,
}

/// A stretch of a transfer in which the application had data to send without a pause.
#[derive(Clone, Debug)]
pub struct Burst {
    /// The time from the burst's first segment to the ACK of its last.
    pub span: Range<f64>,
    /// Which of the transfer's bytes the burst carried.
    pub bytes: Range<u64>,
    /// The segments that were sent before the first ACK. `None` if the burst began before the file.
    pub first_flight: Option<u32>,
}

/// What a time-sequence figure shows, as offsets from the transfer's first byte.
#[derive(Clone, Debug, Default)]
pub struct Sequence {
    /// The end of each new segment.
    pub sent: Curve,
    pub acked: Curve,
    /// The right edge of the receiver's window.
    pub window: Curve,
    /// The start of each segment that was sent again.
    pub resent: Curve,
    /// Each block of a SACK: its time, its start and its end.
    pub sacked: Vec<(f64, f64, f64)>,
}
