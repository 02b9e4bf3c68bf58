//! Writing a time series as CSV, a row at a time.

use std::io::Write;
use std::path::Path;

use super::cannot_write;
use super::spool::Spool;
use crate::error::Result;
use crate::units::Span;

/// Rows are buffered, and handed to the spool once they fill this many bytes.
const BLOCK_BYTES: usize = 32 << 10;

/// A CSV file whose first column is `t_ms`. Every cell is a number, so nothing needs quoting.
#[derive(Debug)]
pub struct Series {
    name: String,
    spool: Spool,
    block: Vec<u8>,
}

impl Series {
    pub fn new(folder: &Path, name: String, columns: &[&str]) -> Self {
        let block = format!("t_ms,{}\n", columns.join(",")).into_bytes();
        Self { spool: Spool::new(folder.join(&name)), name, block }
    }

    pub fn row(&mut self, t: Span, cells: impl IntoIterator<Item = Option<u64>>) -> Result<()> {
        self.push_millis(t.as_micros());
        self.end_row(cells)
    }

    /// A row whose second column is also in milliseconds, given here in microseconds.
    pub fn timed_row(
        &mut self,
        t: Span,
        micros: Option<u64>,
        cells: impl IntoIterator<Item = Option<u64>>,
    ) -> Result<()> {
        self.push_millis(t.as_micros());
        self.block.push(b',');
        if let Some(micros) = micros {
            self.push_millis(micros);
        }
        self.end_row(cells)
    }

    /// Writes a time that is given in microseconds as milliseconds with three decimals.
    fn push_millis(&mut self, micros: u64) {
        self.push_number(micros / 1000);
        let digit = |place: u64| b'0' + (micros / place % 10) as u8;
        self.block.extend([b'.', digit(100), digit(10), digit(1)]);
    }

    fn push_number(&mut self, number: u64) {
        match number {
            0..10 => self.block.push(b'0' + number as u8),
            _ => self.block.extend_from_slice(itoa::Buffer::new().format(number).as_bytes()),
        }
    }

    fn end_row(&mut self, cells: impl IntoIterator<Item = Option<u64>>) -> Result<()> {
        for cell in cells {
            self.block.push(b',');
            if let Some(number) = cell {
                self.push_number(number);
            }
        }
        self.block.push(b'\n');
        if self.block.len() < BLOCK_BYTES {
            return Ok(());
        }
        let written = self.spool.write_all(&self.block);
        self.block.clear();
        written.map_err(|cause| cannot_write(Path::new(&self.name), cause))
    }

    /// Completes the file, and returns its name.
    pub fn finish(&mut self) -> Result<String> {
        let written = self
            .spool
            .write_all(&std::mem::take(&mut self.block))
            .and_then(|()| self.spool.flush());
        written.map_err(|cause| cannot_write(Path::new(&self.name), cause))?;
        Ok(self.name.clone())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::units::SECOND;

    #[test]
    fn times_have_microseconds_and_a_missing_value_is_an_empty_cell() {
        let folder = tempfile::tempdir().unwrap();
        let mut series = Series::new(folder.path(), "s.csv".into(), &["a", "b"]);
        series.row(Span::from_nanos(5_007_999), [Some(12), None]).unwrap();
        series.timed_row(SECOND, Some(100_040), [Some(0)]).unwrap();
        let text = std::fs::read_to_string(folder.path().join(series.finish().unwrap())).unwrap();
        assert_eq!(text, "t_ms,a,b\n5.007,12,\n1000.000,100.040,0\n");
    }
}
