//! The text of a log, and its limits.

use std::cell::Cell;
use std::io::{self, ErrorKind, Read};

use crate::input::{Metered, Sizes};

#[derive(Clone, Copy, Debug)]
pub struct QlogLimits {
    /// The most bytes in the file, once it is unpacked.
    pub file_bytes: u64,
    /// The most bytes in an event, or in a field of a header.
    pub record_bytes: u64,
    /// The most events in the file. Each STREAM frame counts as one more.
    pub events: usize,
    pub connections: usize,
    /// The most bytes of memory for the file's traces.
    pub kept_bytes: usize,
}

impl QlogLimits {
    pub const USUAL: Self = Self {
        file_bytes: 4 << 30,
        record_bytes: 1 << 20,
        events: 30_000_000,
        connections: 20_000,
        kept_bytes: 1_000_000_000,
    };
}

pub fn is_cut_off(cause: &serde_json::Error) -> bool {
    cause.is_eof() || cause.io_error_kind() == Some(ErrorKind::UnexpectedEof)
}

/// Holds the text to its limits, and makes JSON-SEQ's separators white space.
pub struct Text<'a, R> {
    source: Metered<'a, R>,
    on_block: &'a dyn Fn(),
}

impl<'a, R> Text<'a, R> {
    /// `record` counts the bytes read since the current record began.
    pub fn new(
        source: R,
        limits: QlogLimits,
        record: &'a Cell<u64>,
        on_block: &'a dyn Fn(),
    ) -> Self {
        let sizes = Sizes { file: limits.file_bytes, record: limits.record_bytes };
        Self { source: Metered::new(source, sizes, record), on_block }
    }
}

impl<R: Read> Read for Text<'_, R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        const SEPARATOR: u8 = 0x1e;
        (self.on_block)();
        let length = self.source.read(buffer)?;
        // A separator becomes a tab, which JSON forbids within a string. A space could pass for a
        // part of a string that was cut off.
        for byte in &mut buffer[..length] {
            if *byte == SEPARATOR {
                *byte = b'\t';
            }
        }
        Ok(length)
    }
}
