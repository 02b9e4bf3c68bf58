//! Writing and reading a flow's bytes on a kernel socket, without ever blocking.

use std::io::{self, ErrorKind, Read};

use super::socket::KernelConnection;
use crate::sys::frequent;
use crate::sys::socket::{discard, set_wake_threshold};
use crate::traffic::payload;
use crate::traffic::schedule::Schedule;

/// Writes a flow's payload to a socket. Offsets count from the start of the stream.
#[derive(Debug, Default)]
pub struct Writer {
    written: u64,
    /// Where the data that the application last made ready begins.
    from: u64,
    /// Where that data ends.
    until: u64,
}

impl Writer {
    /// The application has more data, up to this offset.
    pub fn extend(&mut self, until: u64) {
        self.from = self.written;
        self.until = until;
    }

    pub fn is_done(&self) -> bool {
        self.written >= self.until
    }

    /// Writes as much as the socket takes, and says whether that was all.
    pub fn write(
        &mut self,
        connection: &KernelConnection,
        schedule: &Schedule<'_>,
    ) -> io::Result<bool> {
        while !self.is_done() && !schedule.is_over() {
            let left = self.until - self.written;
            let chunk = payload::at(self.written, usize::try_from(left).unwrap_or(usize::MAX));
            // The application has a backlog between its first and its last write of this data. The
            // flag is cleared before the last write, or a sample just after it would see a starved
            // socket.
            connection.set_backlog(self.written > self.from && (chunk.len() as u64) < left);
            match frequent::send(&connection.socket, chunk) {
                Ok(count) => self.written += count as u64,
                Err(error) if error.kind() == ErrorKind::WouldBlock => break,
                Err(error) => return Err(error),
            }
        }
        Ok(self.is_done())
    }
}

/// Whether the bytes received are compared with those that should have been sent.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ContentCheck {
    Verify,
    Discard,
}

#[derive(Debug)]
pub struct StreamReader {
    content: ContentCheck,
    received: u64,
    /// The offset at which the expected data ends.
    until: u64,
    /// The socket is readable only once this much has come, or else the last byte. The kernel
    /// acknowledges by itself below that mark, so the timing of ACKs does not depend on when the
    /// reader runs.
    batch: u64,
    /// The socket's current `SO_RCVLOWAT`.
    threshold: u64,
}

impl StreamReader {
    pub fn new(connection: &KernelConnection, content: ContentCheck) -> io::Result<Self> {
        const BATCH: u64 = 64 << 10;
        // A reader that waits for much of a small buffer keeps the kernel from enlarging it.
        let batch = BATCH.min(connection.socket.recv_buffer_size()? as u64 / 128).max(1);
        Ok(Self { content, received: 0, until: 0, batch, threshold: 0 })
    }

    /// Expects this many more `bytes`, and returns the offset at which they end.
    pub fn expect(&mut self, connection: &KernelConnection, bytes: u64) -> io::Result<u64> {
        self.until = self.until.saturating_add(bytes);
        self.set_threshold(connection)?;
        Ok(self.until)
    }

    fn set_threshold(&mut self, connection: &KernelConnection) -> io::Result<()> {
        let wanted = self.batch.min(self.until - self.received);
        if wanted != self.threshold {
            self.threshold = wanted;
            set_wake_threshold(&connection.socket, wanted as u32)?;
        }
        Ok(())
    }

    /// Reads from a socket that is ready, and says whether the last byte has come.
    pub fn read(&mut self, connection: &KernelConnection, buffer: &mut [u8]) -> io::Result<bool> {
        let read = match self.content {
            ContentCheck::Verify => (&connection.socket).read(buffer),
            ContentCheck::Discard => discard(&connection.socket, buffer),
        };
        let count = count_read(read)?;
        if self.content == ContentCheck::Verify
            && buffer[..count] != *payload::at(self.received, count)
        {
            let what = format!("wrong bytes arrived after offset {}", self.received);
            return Err(io::Error::new(ErrorKind::InvalidData, what));
        }
        self.received += count as u64;
        if self.received >= self.until {
            return Ok(true);
        }
        self.set_threshold(connection)?;
        Ok(false)
    }
}

/// The number of bytes that a read gave, or 0 if it would block. The end of the stream is an error,
/// because the peer must not have closed the connection yet.
pub fn count_read(read: io::Result<usize>) -> io::Result<usize> {
    match read {
        Ok(0) => Err(ErrorKind::ConnectionAborted.into()),
        Err(error) if error.kind() == ErrorKind::WouldBlock => Ok(0),
        other => other,
    }
}
