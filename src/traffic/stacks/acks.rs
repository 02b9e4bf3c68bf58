//! The record of every ACK that a sender in one of testbed's own threads receives.

use std::io;
use std::path::Path;

use crate::congestion::AckRecord;
use crate::error::Result;
use crate::results::{Spool, cannot_write};
use crate::units::{Moment, Span};

const COLUMNS: [&str; 7] =
    ["t_ms", "cwnd", "ssthresh", "rtt_ms", "phase", "in_flight", "bytes_acked"];

pub struct AckLog {
    name: String,
    file: csv::Writer<Spool>,
}

impl AckLog {
    pub fn create(folder: &Path, name: String) -> Result<Self> {
        const BUFFER: usize = 32 << 10;
        let spool = Spool::new(folder.join(&name));
        let mut file = csv::WriterBuilder::new().buffer_capacity(BUFFER).from_writer(spool);
        file.write_record(COLUMNS)
            .map_err(|error| cannot_write(Path::new(&name), io_error(error)))?;
        Ok(Self { name, file })
    }

    pub fn record(&mut self, origin: Moment, record: &AckRecord) -> Result<()> {
        let AckRecord { at, cwnd, ssthresh, rtt, phase, in_flight, bytes_acked } = *record;
        let ms = |span: Span| span.as_micros() as f64 / 1e3;
        let row = (
            ms(at.saturating_since(origin)),
            cwnd,
            ssthresh,
            rtt.map(ms),
            phase,
            in_flight,
            bytes_acked,
        );
        self.file
            .serialize(row)
            .map_err(|error| cannot_write(Path::new(&self.name), io_error(error)))
    }

    /// Writes what is buffered, and returns the file's name.
    pub fn finish(&mut self) -> Result<String> {
        self.file.flush().map_err(|cause| cannot_write(Path::new(&self.name), cause))?;
        Ok(self.name.clone())
    }
}

/// Converts a CSV error, and keeps the kind of the system's error in it. That kind decides which
/// remedy the user is given.
fn io_error(error: csv::Error) -> io::Error {
    match error.kind() {
        csv::ErrorKind::Io(cause) => io::Error::new(cause.kind(), error),
        _ => error.into(),
    }
}
