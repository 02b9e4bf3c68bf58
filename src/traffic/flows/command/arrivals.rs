//! Estimates what has arrived on a program's TCP connection, in any order.
//!
//! A socket counts the bytes that have come in order, but only the segments that have come out of
//! order. A program's segments need not be full ones, so their size is learnt from the sender.

use std::collections::VecDeque;

use crate::sys::tcp_info::TcpInfo;
use crate::traffic::sampling::Received;

#[derive(Debug, Default)]
pub struct Arrivals {
    /// What was sent between each two samples, from the oldest data that has not come in order.
    outstanding: VecDeque<Batch>,
    /// The sender's counters at its latest sample.
    bytes_sent: u64,
    segments_sent: u64,
    /// The receiver's counters at its latest sample.
    segments_in: u64,
    segments_out_of_order: u64,
    received: Received,
}

/// The segments that were sent between two samples.
#[derive(Debug)]
struct Batch {
    /// The bytes that had been sent after them, without retransmissions.
    end: u64,
    mean_segment: u64,
}

impl Arrivals {
    pub fn handle_sender(&mut self, info: &TcpInfo) {
        let bytes = growth(&mut self.bytes_sent, info.bytes_sent);
        let segments = growth(&mut self.segments_sent, info.data_segs_out);
        if let Some(mean_segment) = bytes.checked_div(segments) {
            let end = self.bytes_sent.saturating_sub(info.bytes_retrans.unwrap_or(0));
            self.outstanding.push_back(Batch { end, mean_segment });
        }
    }

    /// What the receiver has now, which is exact until a segment comes out of order. The kernel
    /// counts a FIN as a byte, so `size` must say how many bytes the stream has at most.
    pub fn handle_receiver(&mut self, info: &TcpInfo, size: u64) -> Received {
        let bytes = info.bytes_received.unwrap_or(0).min(size);
        let out_of_order = growth(&mut self.segments_out_of_order, info.rcv_ooopack);
        let in_order =
            growth(&mut self.segments_in, info.data_segs_in).saturating_sub(out_of_order);
        let segment = self.largest_outstanding_segment();
        // A segment that fills a hole brings more into order than it holds itself.
        let new_in_order = bytes.saturating_sub(self.received.bytes).min(in_order * segment);
        let arrived = self.received.arrived + new_in_order + out_of_order * segment;
        self.received = Received { bytes, arrived: arrived.max(bytes) };
        self.received
    }

    /// Forgets the batches that have come in order. The last one is kept, to stand for segments that
    /// arrive before the sender's next sample.
    fn largest_outstanding_segment(&mut self) -> u64 {
        while self.outstanding.len() > 1 && self.outstanding[0].end <= self.received.bytes {
            self.outstanding.pop_front();
        }
        self.outstanding.iter().map(|batch| batch.mean_segment).max().unwrap_or(0)
    }
}

/// How much a counter has grown since its `latest` value, which is brought up to date.
fn growth(latest: &mut u64, now: Option<u64>) -> u64 {
    let before = *latest;
    *latest = before.max(now.unwrap_or(0));
    *latest - before
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn small_segments_count_as_they_are_and_a_filled_hole_counts_once() {
        let mut arrivals = Arrivals::default();
        // The bytes and segments sent; then the bytes in order, the segments that have come, and
        // those of them that were out of order.
        let samples = [
            (500, 10, 500, 10, 0),
            (5500, 15, 1500, 11, 0),
            (5500, 15, 1500, 14, 3),
            (6500, 16, 5500, 15, 3),
        ];
        let arrived = samples.map(|(bytes_sent, segments_sent, bytes, segments, out_of_order)| {
            let info = TcpInfo {
                bytes_sent: Some(bytes_sent),
                data_segs_out: Some(segments_sent),
                bytes_received: Some(bytes),
                data_segs_in: Some(segments),
                rcv_ooopack: Some(out_of_order),
                ..TcpInfo::default()
            };
            arrivals.handle_sender(&info);
            arrivals.handle_receiver(&info, u64::MAX).arrived
        });
        assert_eq!(arrived, [500, 1500, 4500, 5500]);
    }
}
