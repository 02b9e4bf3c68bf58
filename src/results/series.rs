//! Writing a time series as CSV, a row at a time.

use std::fs::File;
use std::io::{self, BufWriter, Write};
use std::path::Path;

use super::cannot_write;
use crate::error::Result;
use crate::units::Nanos;

/// Its first column is `t_ms`. Every cell is a number, so nothing needs quoting.
#[derive(Debug)]
pub struct Series {
    name: String,
    file: BufWriter<File>,
    line: Vec<u8>,
}

impl Series {
    pub fn create(folder: &Path, name: String, columns: &[&str]) -> Result<Self> {
        const BUFFER: usize = 32 << 10;
        let create = || -> io::Result<_> {
            let mut file = BufWriter::with_capacity(BUFFER, File::create(folder.join(&name))?);
            writeln!(file, "t_ms,{}", columns.join(",")).map(|()| file)
        };
        let file = create().map_err(|cause| cannot_write(Path::new(&name), cause))?;
        Ok(Self { name, file, line: Vec::new() })
    }

    pub fn row(&mut self, t: Nanos, cells: impl IntoIterator<Item = Option<u64>>) -> Result<()> {
        self.push_millis(t / 1000);
        self.end_row(cells)
    }

    /// A row whose second column is also in milliseconds, given here in microseconds.
    pub fn timed_row(
        &mut self,
        t: Nanos,
        micros: Option<u64>,
        cells: impl IntoIterator<Item = Option<u64>>,
    ) -> Result<()> {
        self.push_millis(t / 1000);
        self.line.push(b',');
        micros.inspect(|&micros| self.push_millis(micros));
        self.end_row(cells)
    }

    fn push_millis(&mut self, micros: u64) {
        self.push(micros / 1000);
        let digit = |place: u64| b'0' + (micros / place % 10) as u8;
        self.line.extend([b'.', digit(100), digit(10), digit(1)]);
    }

    fn push(&mut self, number: u64) {
        match number {
            0..10 => self.line.push(b'0' + number as u8),
            _ => self.line.extend_from_slice(itoa::Buffer::new().format(number).as_bytes()),
        }
    }

    fn end_row(&mut self, cells: impl IntoIterator<Item = Option<u64>>) -> Result<()> {
        for cell in cells {
            self.line.push(b',');
            cell.inspect(|&number| self.push(number));
        }
        self.line.push(b'\n');
        let written = self.file.write_all(&self.line);
        self.line.clear();
        written.map_err(|cause| cannot_write(Path::new(&self.name), cause))
    }

    /// Writes what is buffered, and returns the file's name.
    pub fn finish(&mut self) -> Result<String> {
        self.file.flush().map_err(|cause| cannot_write(Path::new(&self.name), cause))?;
        Ok(self.name.clone())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn times_have_microseconds_and_a_missing_value_is_an_empty_cell() {
        let folder = tempfile::tempdir().unwrap();
        let mut series = Series::create(folder.path(), "s.csv".into(), &["a", "b"]).unwrap();
        series.row(5_007_999, [Some(12), None]).unwrap();
        series.timed_row(1_000_000_000, Some(100_040), [Some(0)]).unwrap();
        let text = std::fs::read_to_string(folder.path().join(series.finish().unwrap())).unwrap();
        assert_eq!(text, "t_ms,a,b\n5.007,12,\n1000.000,100.040,0\n");
    }
}
