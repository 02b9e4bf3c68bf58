//! The receiving half: reassembly, the advertised window, and when to acknowledge what.
//!
//! An island is a range of bytes that has arrived beyond a hole, and so is one SACK block. A
//! segment's `start` is signed, because an old or stray segment may begin before offset 0.

use std::collections::VecDeque;
use std::ops::Range;

use super::sequence::RangeSet;
use super::wire::MAX_SACK_BLOCKS;
use crate::congestion::TcpSettings;
use crate::units::{Moment, Span};

/// How long an ACK may be delayed. It is Linux's least delay.
const ACK_DELAY: Span = Span::from_millis(40);

#[derive(Debug)]
pub struct Receiver {
    capacity: u64,
    mss: u64,
    delayed_ack: bool,
    /// The stream from `read` on, with zeros in its holes. At most `capacity` long.
    buffer: VecDeque<u8>,
    /// The application has taken everything before this.
    read: u64,
    /// Every byte before this has arrived.
    in_order: u64,
    /// What has arrived beyond `in_order`.
    islands: RangeSet,
    /// An offset in each of the islands that changed last, newest first (RFC 2018, section 4).
    recent: Vec<u64>,
    /// Data that arrived twice, which the next ACK reports as a D-SACK (RFC 2883).
    duplicate: Option<Range<u64>>,
    /// The offset of the peer's FIN, once that has arrived.
    fin: Option<u64>,
    /// The right edge of the window, which never moves left.
    edge: u64,
    /// The offset that the last ACK acknowledged.
    acknowledged: u64,
    ack_at: Option<Moment>,
}

impl Receiver {
    pub fn new(capacity: u32, mss: u32, settings: &TcpSettings) -> Self {
        Self {
            capacity: capacity.into(),
            mss: mss.into(),
            delayed_ack: settings.delayed_ack,
            buffer: VecDeque::new(),
            read: 0,
            in_order: 0,
            islands: RangeSet::default(),
            recent: Vec::new(),
            duplicate: None,
            fin: None,
            edge: capacity.into(),
            acknowledged: 0,
            ack_at: None,
        }
    }

    /// RCV.NXT: the offset that is expected next, counting a FIN.
    pub fn next(&self) -> u64 {
        self.in_order + u64::from(self.is_finished())
    }

    /// Whether the peer's FIN and everything before it have arrived.
    pub fn is_finished(&self) -> bool {
        self.fin == Some(self.in_order)
    }

    pub fn acknowledged(&self) -> u64 {
        self.acknowledged
    }

    /// Whether a segment lies in the window. This follows RFC 9293, section 3.10.7.4, except that
    /// an ACK at the edge of a closed window counts.
    pub fn accepts(&self, start: i64, length: usize) -> bool {
        start + length as i64 >= self.next() as i64 && start <= self.edge.max(self.next()) as i64
    }

    pub fn handle_data(&mut self, now: Moment, start: i64, data: &[u8]) {
        let end = start + data.len() as i64;
        let clip = |offset: i64, limit: u64| (offset.max(0) as u64).min(limit);
        let limit = self.fin.unwrap_or(self.edge);
        let in_window = clip(start, limit)..clip(end, limit);
        let new = in_window.start.max(self.in_order)..in_window.end;
        self.handle_old_data(start, data.len());
        if new.is_empty() {
            return self.ack_now();
        }
        let expected = start == self.in_order as i64 && self.islands.is_empty();
        let stored = self.buffer.len().max((new.end - self.read) as usize);
        self.buffer.resize(stored, 0);
        let mut repeated = true;
        let island = self.islands.insert(new.clone(), |part| {
            repeated = false;
            let indexes = (part.start - self.read) as usize..(part.end - self.read) as usize;
            let bytes = &data[(part.start as i64 - start) as usize..];
            for (slot, byte) in self.buffer.range_mut(indexes).zip(bytes) {
                *slot = *byte;
            }
        });
        if repeated {
            self.duplicate = Some(new);
        }
        self.recent.retain(|offset| !island.contains(offset));
        if island.start == self.in_order {
            self.in_order = island.end;
            self.islands.forget_until(island.end);
        } else {
            self.recent.insert(0, island.start);
            self.recent.truncate(MAX_SACK_BLOCKS);
        }
        // Only an ACK of in-order data with no hole in sight may be delayed, and only until more
        // than one full segment waits for it: RFC 5681, section 4.2.
        let may_wait = self.delayed_ack && expected && end <= limit as i64;
        if may_wait && self.in_order.saturating_sub(self.acknowledged) <= self.mss {
            self.ack_at.get_or_insert(now + ACK_DELAY);
        } else {
            self.ack_now();
        }
    }

    /// Notes the part of a segment that had already arrived in order, for a D-SACK.
    pub fn handle_old_data(&mut self, start: i64, length: usize) {
        let old = start.max(0)..(start + length as i64).min(self.in_order as i64);
        if !old.is_empty() {
            self.duplicate = Some(old.start as u64..old.end as u64);
        }
    }

    pub fn handle_fin(&mut self, offset: i64) {
        let arrived = self.read + self.buffer.len() as u64;
        // A FIN counts only if it lies in the window, and after all the data that has arrived.
        if (arrived as i64..=self.edge as i64).contains(&offset) {
            self.fin.get_or_insert(offset as u64);
        }
        self.ack_now();
    }

    /// Moves the bytes that have arrived in order to `out`.
    pub fn read(&mut self, out: &mut Vec<u8>) {
        let count = (self.in_order - self.read) as usize;
        out.extend(self.buffer.drain(..count));
        self.read += count as u64;
        // Send a window update if the read has more than doubled the window, since the peer may be
        // waiting for room.
        let open = self.edge - self.in_order;
        if self.fin.is_none() && self.widest_edge() - self.in_order > 2 * open {
            self.ack_now();
        }
    }

    /// The right edge of the window that an ACK could offer now. To avoid silly windows, it moves
    /// only by a whole segment or half the buffer (RFC 9293, section 3.8.6.2.2).
    fn widest_edge(&self) -> u64 {
        let possible = self.read + self.capacity;
        if possible - self.edge >= self.mss.min(self.capacity / 2) { possible } else { self.edge }
    }

    /// Makes an ACK due at once, by setting its time in the past.
    pub fn ack_now(&mut self) {
        self.ack_at = Some(Moment::ORIGIN);
    }

    /// When an ACK is due.
    pub fn ack_at(&self) -> Option<Moment> {
        self.ack_at
    }

    /// Whether the next ACK has SACK blocks to carry.
    pub fn has_blocks(&self) -> bool {
        self.duplicate.is_some() || !self.recent.is_empty()
    }

    /// The SACK blocks for the next ACK: a D-SACK, which is reported only once, and then the
    /// islands that changed last. A block that ends at the FIN covers it too.
    pub fn take_blocks(&mut self) -> impl Iterator<Item = Range<u64>> {
        let duplicate = self.duplicate.take();
        let islands = self.recent.iter().filter_map(|at| self.islands.around(*at));
        let fin = self.fin;
        let with_fin =
            move |block: Range<u64>| block.start..block.end + u64::from(fin == Some(block.end));
        duplicate.into_iter().chain(islands).map(with_fin)
    }

    /// Notes that an ACK is leaving, and returns its window in bytes.
    pub fn acknowledge(&mut self) -> u64 {
        self.ack_at = None;
        self.acknowledged = self.next();
        self.edge = self.widest_edge();
        self.edge - self.in_order
    }
}
