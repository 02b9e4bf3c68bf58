//! Counts the bytes of a connection's streams, each once.

use std::collections::BTreeMap;

use super::steps::Steps;
use crate::units::Moment;

/// What a STREAM frame carries.
#[derive(Clone, Copy, Debug)]
pub struct Chunk {
    pub stream: u64,
    pub offset: u64,
    pub length: u64,
    pub fin: bool,
}

/// The streams of one direction, as far as they have been sent, acknowledged or received.
#[derive(Debug, Default)]
pub struct Streams {
    streams: BTreeMap<u64, QlogStream>,
    pub bytes: Steps,
    /// The bytes with no gap before them in their stream.
    pub in_order: Steps,
    /// The most bytes in one frame.
    pub largest_chunk: u64,
    /// The number of byte ranges in all streams.
    ranges: usize,
}

#[derive(Debug, Default)]
struct QlogStream {
    /// The ranges of bytes that have been seen, as each one's end by its start. No two touch.
    ranges: BTreeMap<u64, u64>,
    bytes: u64,
    final_size: Option<u64>,
    grew_at: Moment,
}

impl QlogStream {
    fn in_order(&self) -> u64 {
        self.ranges.get(&0).copied().unwrap_or(0)
    }

    /// Adds the bytes from `start` to `end`, and returns how many of them are new.
    fn insert(&mut self, mut start: u64, mut end: u64) -> u64 {
        let mut known = 0;
        while let Some((&from, &to)) = self.ranges.range(..=end).next_back()
            && to >= start
        {
            self.ranges.remove(&from);
            start = start.min(from);
            end = end.max(to);
            known += to - from;
        }
        self.ranges.insert(start, end);
        end - start - known
    }
}

impl Streams {
    /// Adds a chunk, and returns how many of its bytes had been seen before.
    pub(super) fn add(&mut self, at: Moment, chunk: Chunk) -> u64 {
        let stream = self.streams.entry(chunk.stream).or_default();
        let end = chunk.offset + chunk.length;
        let before = stream.in_order();
        self.ranges -= stream.ranges.len();
        let new = stream.insert(chunk.offset, end);
        self.ranges += stream.ranges.len();
        if chunk.fin && stream.final_size.is_none() {
            stream.final_size = Some(end);
        }
        if new > 0 {
            stream.bytes += new;
            stream.grew_at = at;
        }
        self.bytes.add(at, new);
        self.in_order.add(at, stream.in_order() - before);
        self.largest_chunk = self.largest_chunk.max(chunk.length);
        chunk.length - new
    }

    pub(super) fn retime(&mut self, time: impl Fn(Moment) -> Moment + Copy) {
        self.bytes.retime(time);
        self.in_order.retime(time);
        for stream in self.streams.values_mut() {
            stream.grew_at = time(stream.grew_at);
        }
    }

    /// About the bytes of memory that the streams take.
    pub(super) fn memory_bytes(&self) -> usize {
        /// A stream's entry, and the first node of its tree of ranges.
        const STREAM_BYTES: usize = 320;
        const RANGE_BYTES: usize = 48;
        let steps = self.bytes.memory_bytes() + self.in_order.memory_bytes();
        steps + self.streams.len() * STREAM_BYTES + self.ranges * RANGE_BYTES
    }

    pub(super) fn count(&self) -> usize {
        self.streams.len()
    }

    /// The streams that carry data. That leaves out the likes of HTTP/3's control streams, which go
    /// one way, are small and never end.
    fn data_streams(&self) -> impl Iterator<Item = (&u64, &QlogStream)> {
        /// The bit of a stream's ID that marks it as unidirectional (RFC 9000, section 2.1).
        const ONE_WAY: u64 = 0b10;
        let most_bytes = self.streams.values().map(|stream| stream.bytes).max();
        self.streams.iter().filter(move |&(id, stream)| {
            id & ONE_WAY == 0 || stream.final_size.is_some() || Some(stream.bytes) == most_bytes
        })
    }

    /// When the last new byte of data came.
    pub fn end(&self) -> Moment {
        self.data_streams().map(|(_, stream)| stream.grew_at).max().unwrap_or(Moment::ORIGIN)
    }

    /// Whether these streams hold each of the data streams of `offered` from its first byte to its
    /// end.
    pub(super) fn completes(&self, offered: &Self) -> bool {
        let is_whole = |stream: &QlogStream| stream.final_size == Some(stream.in_order());
        offered.data_streams().all(|(id, _)| self.streams.get(id).is_some_and(is_whole))
    }
}
