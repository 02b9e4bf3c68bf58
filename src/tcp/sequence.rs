//! Stream offsets, which never wrap, and the 32-bit sequence numbers that stand for them.

use std::collections::BTreeMap;
use std::ops::Range;

/// One direction's numbering. Offset 0 is the first byte of data, and the FIN follows the last.
#[derive(Clone, Copy, Debug)]
pub struct Numbering {
    /// The sequence number of the SYN.
    pub initial: u32,
}

impl Numbering {
    pub fn seq(self, offset: u64) -> u32 {
        self.initial.wrapping_add(1).wrapping_add(offset as u32)
    }

    /// The offset closest to `near` that `seq` can mean. It is negative before the first byte.
    pub fn offset(self, seq: u32, near: u64) -> i64 {
        near as i64 + i64::from(seq.wrapping_sub(self.seq(near)) as i32)
    }
}

/// Whether `a` is earlier than `b` on a 32-bit clock that wraps.
pub fn before(a: u32, b: u32) -> bool {
    (a.wrapping_sub(b) as i32) < 0
}

/// A set of offsets, as ranges that neither overlap nor touch. The map leads from the start of each
/// range to its end.
#[derive(Debug, Default)]
pub struct RangeSet(BTreeMap<u64, u64>);

impl RangeSet {
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// The range that holds `offset`.
    pub fn around(&self, offset: u64) -> Option<Range<u64>> {
        let (&start, &end) = self.0.range(..=offset).next_back()?;
        if offset < end { Some(start..end) } else { None }
    }

    /// Adds `range`, hands each part of it that is new to `fresh` in order, and returns the
    /// range that it has become part of.
    pub fn insert(&mut self, range: Range<u64>, mut fresh: impl FnMut(Range<u64>)) -> Range<u64> {
        // Start from the range that reaches `range` from below, if there is one.
        let mut merged = match self.0.range(..=range.start).next_back() {
            Some((&start, &end)) if end >= range.end => return start..end,
            Some((&start, &end)) if end >= range.start => start..end,
            _ => range.start..range.start,
        };
        // Absorb each later range that `range` reaches. The gap before it is new.
        while let Some((&start, &end)) = self.0.range(merged.end..=range.end).next() {
            fresh(merged.end..start);
            self.0.remove(&start);
            merged.end = end;
            if end >= range.end {
                break;
            }
        }
        if merged.end < range.end {
            fresh(merged.end..range.end);
            merged.end = range.end;
        }
        self.0.insert(merged.start, merged.end);
        merged
    }

    /// Forgets the ranges that end at or before `offset`.
    pub fn forget_until(&mut self, offset: u64) {
        while let Some(first) = self.0.first_entry().filter(|first| *first.get() <= offset) {
            first.remove();
        }
    }
}
