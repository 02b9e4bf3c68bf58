//! A reader that stops at a size, so that a small packed file cannot fill the memory.

use std::cell::Cell;
use std::io::{self, ErrorKind, Read};

#[derive(Clone, Copy, Debug)]
pub struct Sizes {
    /// The most bytes in the whole file, once it is unpacked.
    pub file: u64,
    /// The most bytes in a record, which is a part that is held in memory as a whole.
    pub record: u64,
}

pub struct Metered<'a, R> {
    source: R,
    limits: Sizes,
    total: u64,
    /// The bytes read since the current record began. The parser sets it to zero.
    record: &'a Cell<u64>,
}

impl<'a, R> Metered<'a, R> {
    pub fn new(source: R, limits: Sizes, record: &'a Cell<u64>) -> Self {
        Self { source, limits, total: 0, record }
    }
}

impl<R: Read> Read for Metered<'_, R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let Sizes { file, record } = self.limits;
        if self.record.get() > record {
            return Err(too_large(format!("a record has over {record} bytes")));
        }
        let length = self.source.read(buffer)?;
        self.total += length as u64;
        self.record.set(self.record.get() + length as u64);
        if self.total > file {
            return Err(too_large(format!("the file has over {file} bytes")));
        }
        Ok(length)
    }
}

fn too_large(message: String) -> io::Error {
    io::Error::new(ErrorKind::FileTooLarge, message)
}

/// Whether a [`Metered`] stopped the parser.
pub fn is_over_limit(cause: &serde_json::Error) -> bool {
    cause.io_error_kind() == Some(ErrorKind::FileTooLarge)
}
