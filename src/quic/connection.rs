//! One connection, with one stream that the client opens. It carries the same bytes as TCP would.
//!
//! [`QuicConnection`] wraps noq's connection. It keeps the stream supplied with data, holds
//! datagrams back for testbed's pacer, and widens the receiver's window as Linux's TCP would.

use std::net::SocketAddr;
use std::num::NonZeroUsize;

use bytes::Bytes;
use noq_proto::{ConnectionError, Dir, Event, PathId, StreamEvent, StreamId, VarInt, WriteError};

use super::adapter::Shared;
use super::buffers::Buffers;
use super::config::{Config, DataRole};
use super::control::Stats;
use super::reassembly::Reassembly;
use super::time::{from_instant, to_instant};
use crate::congestion::{AckRecord, PhaseChange};
use crate::error::{Context, Error, Result};
use crate::units::{Moment, Span};

/// The ECN field of a packet that a queue may mark.
const ECT_0: u8 = 0b10;
/// The longest delay of an ACK. It is RFC 9000's default, in section 18.2, which noq keeps.
const MAX_ACK_DELAY: Span = Span::from_millis(25);

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum State {
    Handshake,
    /// The connection has been open since this time.
    Open(Moment),
    Closed,
    Broken(String),
}

/// Whether a sender's stream has data that it has yet to send, and if not, why.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Supply {
    Ample,
    /// The receiver's window takes no more.
    WindowFull,
    /// The sender's own buffer takes no more.
    BufferFull,
    /// The application has written all that it has.
    Exhausted,
}

/// One end of a QUIC connection.
pub struct QuicConnection {
    pub(super) inner: noq_proto::Connection,
    pub peer: SocketAddr,
    control: Shared,
    role: DataRole,
    /// This end is the receiver of a flow with `delayed_ack: false`.
    acks_at_once: bool,
    wants_ecn: bool,
    /// noq found the peer's counts of marks wrong or missing, and stopped asking for marks.
    gave_up_ecn: bool,
    state: State,
    stream: Option<StreamId>,
    written: u64,
    /// What stopped the latest writes.
    supply: Supply,
    buffers: Buffers,
    /// The window that this end last offered as a receiver, or 0 if its window has no limit.
    offered: u64,
    /// This end has written the end of the stream.
    is_finished: bool,
    received: Reassembly,
    /// When the pacer lets the next packet go, if one may be waiting.
    paced_until: Option<Moment>,
}

impl QuicConnection {
    pub(super) fn new(
        inner: noq_proto::Connection,
        peer: SocketAddr,
        control: Shared,
        role: DataRole,
        config: &Config,
    ) -> Self {
        Self {
            inner,
            peer,
            control,
            role,
            acks_at_once: !config.settings.delayed_ack && role == DataRole::Receiver,
            wants_ecn: config.settings.ecn && role == DataRole::Sender,
            gave_up_ecn: false,
            state: State::Handshake,
            stream: None,
            written: 0,
            supply: Supply::Exhausted,
            buffers: config.buffers,
            offered: config.buffers.window_after(0).unwrap_or(0),
            is_finished: false,
            received: Reassembly::default(),
            paced_until: None,
        }
    }

    pub fn state(&self) -> &State {
        &self.state
    }

    pub fn gave_up_ecn(&self) -> bool {
        self.gave_up_ecn
    }

    /// Follows up a datagram or a time-out.
    pub(super) fn settle(&mut self, now: Moment) {
        // Acknowledge at once if this datagram has started the timer for a delayed ACK, by firing
        // that timer now. The sender asks for an ACK of every packet, but noq does not ask again if
        // the request is lost.
        let delayed = to_instant(now + MAX_ACK_DELAY);
        if self.acks_at_once && self.inner.poll_timeout() == Some(delayed) {
            self.inner.handle_timeout(delayed);
        }
        self.control.get().settle(now, self.inner.rtt(PathId::ZERO).map_or(Span::ZERO, Span::from));
        while let Some(event) = self.inner.poll() {
            match event {
                Event::Connected => {
                    self.state = State::Open(now);
                    if self.role == DataRole::Sender {
                        self.control.get().begin(now);
                    }
                    if self.inner.side().is_client() {
                        self.stream = self.inner.streams().open(Dir::Bi);
                    }
                }
                Event::HandshakeConfirmed => self.control.get().confirm(),
                Event::Stream(StreamEvent::Opened { dir }) => {
                    self.stream = self.stream.or(self.inner.streams().accept(dir));
                }
                Event::Stream(StreamEvent::Finished { .. }) => self.close(now),
                Event::ConnectionLost { reason: ConnectionError::ApplicationClosed(_) } => {
                    self.state = State::Closed;
                }
                Event::ConnectionLost { reason } => self.state = State::Broken(reason.to_string()),
                _ => {}
            }
        }
    }

    pub fn close(&mut self, now: Moment) {
        if !self.inner.is_closed() {
            self.inner.close(to_instant(now), 0u32.into(), Bytes::new());
            self.state = State::Closed;
        }
    }

    fn stream_if_open(&self) -> Option<StreamId> {
        if matches!(self.state, State::Open(_)) { self.stream } else { None }
    }

    /// Keeps the stream supplied with more than the window can take, up to `length` bytes in all.
    /// `source(offset, count)` gives up to `count` bytes from `offset` on. `is_all` says that the
    /// stream ends at `length`. The connection then closes once the peer has acknowledged it all.
    pub fn supply(
        &mut self,
        length: u64,
        is_all: bool,
        source: fn(u64, usize) -> &'static [u8],
    ) -> Result<()> {
        /// The bytes that are written beyond what the congestion window can take.
        const RESERVE: u64 = 1 << 17;
        if self.is_finished {
            return Ok(());
        }
        let Some(stream) = self.stream_if_open() else { return Ok(()) };
        let enough = {
            let control = self.control.get();
            control.counters().acked_bytes + control.window() + RESERVE
        };
        self.supply = Supply::Ample;
        while self.written < length.min(enough) {
            let wanted = usize::try_from(length - self.written).unwrap_or(usize::MAX);
            if !self.try_write(stream, Bytes::from_static(source(self.written, wanted)))? {
                self.supply = self.tighter_limit();
                break;
            }
        }
        if self.written >= length {
            self.supply = Supply::Exhausted;
        }
        if is_all && self.written == length {
            self.inner.send_stream(stream).finish().or_failed("cannot end a QUIC stream")?;
            self.is_finished = true;
        }
        Ok(())
    }

    /// Which of the two limits of flow control has stopped a write.
    fn tighter_limit(&self) -> Supply {
        let window = self.buffers.window_after(self.control.get().counters().acked_bytes);
        if window.unwrap_or(u64::MAX) < self.buffers.send.unwrap_or(u64::MAX) {
            Supply::WindowFull
        } else {
            Supply::BufferFull
        }
    }

    /// Why the sender has stopped. It is `Ample` if the pacer is the reason, or the congestion
    /// window, which counts as full with room for one packet or less.
    pub fn shortage(&self) -> Supply {
        let Stats { cwnd, in_flight, .. } = self.stats();
        if in_flight + 1 >= cwnd || self.paced_until.is_some() {
            Supply::Ample
        } else {
            self.supply
        }
    }

    /// Writes what flow control takes, and says whether that was all.
    fn try_write(&mut self, stream: StreamId, bytes: Bytes) -> Result<bool> {
        let length = bytes.len();
        let taken = match self.inner.send_stream(stream).write_chunks(&mut &mut [bytes][..]) {
            Err(WriteError::Blocked) => 0,
            taken => taken.or_failed("cannot write to a QUIC stream")?,
        };
        self.written += taken as u64;
        Ok(taken == length)
    }

    /// Writes to the stream, if that is open. It is an error if flow control takes less than all.
    pub fn write(&mut self, bytes: Bytes) -> Result<()> {
        let Some(stream) = self.stream_if_open() else { return Ok(()) };
        if !self.try_write(stream, bytes)? {
            return Err(Error::failed("QUIC's flow control held the sender back"));
        }
        Ok(())
    }

    /// Hands over each new piece of the stream with its offset. A sender gets them in order.
    pub fn read(&mut self, mut take: impl FnMut(u64, &[u8]) -> Result<()>) -> Result<()> {
        let Some(stream) = self.stream else { return Ok(()) };
        let mut stream = self.inner.recv_stream(stream);
        let in_order = self.role == DataRole::Sender;
        // A stream that has been read to its end is gone.
        let Ok(mut chunks) = stream.read(in_order) else { return Ok(()) };
        while let Ok(Some(chunk)) = chunks.next(usize::MAX) {
            self.received.add(chunk.offset, chunk.bytes.len() as u64);
            take(chunk.offset, &chunk.bytes)?;
        }
        drop(chunks);
        if self.role == DataRole::Receiver {
            self.widen_window();
        }
        Ok(())
    }

    /// Offers the sender a wider window. Each change takes a frame, so it waits until the window
    /// has grown by an eighth, or has reached its limit.
    fn widen_window(&mut self) {
        const STEPS: u64 = 8;
        let Some(window) = self.buffers.window_after(self.received.arrived) else { return };
        let is_widest = Some(window) == self.buffers.window_after(u32::MAX.into());
        if window > self.offered + self.offered / STEPS || (is_widest && window > self.offered) {
            self.offered = window;
            self.inner.set_receive_window(VarInt::from_u64(window).unwrap_or(VarInt::MAX));
        }
    }

    /// The bytes that have been read in order, and the bytes that have been read in all.
    pub fn received(&self) -> (u64, u64) {
        (self.received.in_order, self.received.arrived)
    }

    /// Puts the next datagram in `datagram`, if one may leave now, and returns its ECN field.
    pub fn poll_transmit(&mut self, now: Moment, datagram: &mut Vec<u8>) -> Option<u8> {
        datagram.clear();
        let sent_before = self.control.get().counters().sent;
        self.paced_until =
            if self.inner.is_closed() { None } else { self.control.get().held_until(now) };
        let transmit = match self.paced_until {
            Some(_) => None,
            None => self.inner.poll_transmit(to_instant(now), NonZeroUsize::MIN, datagram),
        };
        let mut control = self.control.get();
        let Some(transmit) = transmit else {
            control.handle_pause();
            return None;
        };
        datagram.truncate(transmit.size);
        if control.counters().sent > sent_before && self.state != State::Handshake {
            control.handle_departure(now);
        }
        self.gave_up_ecn |= self.wants_ecn && transmit.ecn.is_none();
        Some(if self.wants_ecn && transmit.ecn.is_some() { ECT_0 } else { 0 })
    }

    pub fn timeout(&self) -> Option<Moment> {
        self.inner.poll_timeout().map(from_instant).into_iter().chain(self.paced_until).min()
    }

    pub fn poll_change(&mut self) -> Option<PhaseChange> {
        self.control.get().poll_change()
    }

    pub fn poll_record(&mut self) -> Option<AckRecord> {
        self.control.get().poll_record()
    }

    pub fn stats(&self) -> Stats {
        self.control.get().stats()
    }
}
