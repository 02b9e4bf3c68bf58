//! Keeps a command's samples on disk until it is known which of them count.
//!
//! An entry is stored as six 64-bit numbers, and then the bytes of its `info` and `algorithm_info`.

use std::fs::{self, File};
use std::io::{self, BufRead, BufReader, BufWriter, Read, Write};
use std::path::PathBuf;

use super::side::Side;
use crate::error::Result;
use crate::results::{Spool, cannot_write};
use crate::units::Moment;

/// One end of a channel at one instant.
#[derive(Debug, Default)]
pub struct JournalEntry {
    pub at: Moment,
    pub channel: usize,
    pub side: Side,
    /// The bytes that the end has received over UDP, or as a subflow of Multipath TCP. Only an
    /// entry with an empty `info` has this.
    pub counted_bytes: u64,
    /// The socket's `tcp_info`, as its report has it.
    pub info: Vec<u8>,
    pub algorithm_info: Vec<u8>,
}

pub struct Journal {
    path: PathBuf,
    file: BufWriter<Spool>,
    is_empty: bool,
}

impl Journal {
    pub fn new(path: PathBuf) -> Self {
        const BLOCK: usize = 64 << 10;
        let file = BufWriter::with_capacity(BLOCK, Spool::new(path.clone()));
        Self { path, file, is_empty: true }
    }

    pub fn write(&mut self, entry: &JournalEntry) -> Result<()> {
        let JournalEntry { at, channel, side, counted_bytes, info, algorithm_info } = entry;
        let head = [
            at.as_nanos(),
            *counted_bytes,
            *channel as u64,
            *side as u64,
            info.len() as u64,
            algorithm_info.len() as u64,
        ];
        self.is_empty = false;
        for bytes in [head.map(u64::to_ne_bytes).as_flattened(), info, algorithm_info] {
            self.file.write_all(bytes).map_err(|cause| cannot_write(&self.path, cause))?;
        }
        Ok(())
    }

    /// Reads the entries back in their order, and unlinks the file.
    pub fn read(mut self) -> io::Result<impl Iterator<Item = io::Result<JournalEntry>>> {
        let mut file = None;
        if !self.is_empty {
            self.file.flush()?;
            file = Some(BufReader::with_capacity(self.file.capacity(), File::open(&self.path)?));
            fs::remove_file(&self.path)?;
        }
        Ok(std::iter::from_fn(move || next_entry(file.as_mut()?).transpose()))
    }
}

fn next_entry(file: &mut BufReader<File>) -> io::Result<Option<JournalEntry>> {
    if file.fill_buf()?.is_empty() {
        return Ok(None);
    }
    let mut head = [[0; 8]; 6];
    file.read_exact(head.as_flattened_mut())?;
    let [at, counted_bytes, channel, side, info_length, algorithm_info_length] =
        head.map(u64::from_ne_bytes);
    let mut take = |length: u64| {
        let mut bytes = vec![0; usize::from(length as u16)];
        file.read_exact(&mut bytes).map(|()| bytes)
    };
    Ok(Some(JournalEntry {
        at: Moment::from_nanos(at),
        channel: channel as usize,
        side: if side == Side::Client as u64 { Side::Client } else { Side::Server },
        counted_bytes,
        info: take(info_length)?,
        algorithm_info: take(algorithm_info_length)?,
    }))
}
