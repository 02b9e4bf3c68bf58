//! One connection, from its first SYN to its close. It does no I/O and reads no clock.

use super::handshake::{Handshake, HandshakeProgress};
use super::interface::{Config, Failure, Transmit};
use super::receiver::Receiver;
use super::sender::Sender;
use super::stream::Stream;
use super::wire::SegmentHeader;
use crate::congestion::Controller;
use crate::error::Result;
use crate::units::Moment;

/// The reset that answers a segment which belongs to no connection (RFC 9293, section 3.10.7.1).
pub fn refusal(header: &SegmentHeader, payload: &[u8]) -> Option<SegmentHeader> {
    let length = payload.len() as u32 + u32::from(header.syn) + u32::from(header.fin);
    if header.rst {
        return None;
    }
    Some(SegmentHeader {
        seq: header.ack.unwrap_or(0),
        ack: header.ack.is_none().then(|| header.seq.wrapping_add(length)),
        rst: true,
        ..SegmentHeader::default()
    })
}

/// One end of a TCP connection. After each `handle_*` or change to [`Self::stream`], call
/// [`Self::poll_transmit`] until it returns `None`, and then wait for a segment or for
/// [`Self::timeout`].
#[derive(Debug)]
pub struct Connection {
    config: Config,
    handshake: Handshake,
    /// The congestion controller, until the handshake ends and the stream takes it.
    controller: Option<Controller>,
    stream: Option<Stream>,
    failure: Option<Failure>,
    /// A reset that waits to be sent.
    reset: Option<SegmentHeader>,
}

impl Connection {
    /// Opens a connection, which sends the first SYN.
    pub fn connect(now: Moment, config: Config) -> Result<Self> {
        Self::new(config, Handshake::new(now, None))
    }

    /// Accepts a connection from a peer that sent `syn`.
    pub fn accept(now: Moment, config: Config, syn: &SegmentHeader) -> Result<Self> {
        Self::new(config, Handshake::new(now, Some(*syn)))
    }

    fn new(config: Config, handshake: Handshake) -> Result<Self> {
        let controller = Controller::new(&config.settings, config.mss.into())?;
        let controller = Some(controller.remembering(config.memory.clone()));
        Ok(Self { config, handshake, controller, stream: None, failure: None, reset: None })
    }

    /// The sending and receiving halves, from the end of the handshake on.
    pub fn stream(&mut self) -> Option<&mut Stream> {
        self.stream.as_mut()
    }

    /// When each of our SYNs or SYN-ACKs left.
    pub fn syn_times(&self) -> &[Moment] {
        self.handshake.attempts()
    }

    /// How the connection ended, once it has. It ends well when both FINs are acknowledged.
    pub fn outcome(&self) -> Option<Result<(), Failure>> {
        if let Some(failure) = self.failure {
            return Some(Err(failure));
        }
        let Stream { sender, receiver, .. } = self.stream.as_ref()?;
        let closed = sender.is_finished() && receiver.is_finished() && receiver.ack_at().is_none();
        if closed { Some(Ok(())) } else { None }
    }

    /// Ends the connection with a reset.
    pub fn abort(&mut self, now: Moment) {
        if self.outcome().is_none() {
            let reset = |stream: &mut Stream| SegmentHeader { rst: true, ..stream.header(now) };
            self.reset = self.stream.as_mut().map(reset);
            self.failure = Some(Failure::Aborted);
        }
    }

    pub fn handle_segment(&mut self, now: Moment, header: &SegmentHeader, payload: &[u8]) {
        if self.failure.is_some() {
            self.reset = refusal(header, payload);
            return;
        }
        if self.stream.is_none() {
            self.handle_opening(now, header, payload);
            // The ACK that ends the handshake goes on to the stream only if it has data or a FIN.
            if header.syn || (payload.is_empty() && !header.fin) {
                return;
            }
        }
        if let Some(stream) = &mut self.stream {
            let outcome = stream.handle(now, header, payload);
            // RFC 1337: a reset cannot spoil a connection that has closed.
            let closed = stream.sender.is_finished() && stream.receiver.is_finished();
            self.failure = if closed { None } else { outcome.err() };
        }
    }

    fn handle_opening(&mut self, now: Moment, header: &SegmentHeader, payload: &[u8]) {
        let terms = match self.handshake.handle(now, header, &self.config) {
            HandshakeProgress::Pending => return,
            HandshakeProgress::Stray => {
                self.reset = refusal(header, payload);
                return;
            }
            HandshakeProgress::Failed(failure) => {
                self.failure = Some(failure);
                return;
            }
            HandshakeProgress::Agreed(terms) => terms,
        };
        let Config { settings, receive_buffer, .. } = &self.config;
        let controller = self.controller.take().expect("a connection is established once");
        let sender = Sender::new(now, &terms, settings, controller);
        let mut receiver = Receiver::new(*receive_buffer, terms.mss, settings);
        if header.syn {
            receiver.ack_now();
        }
        self.stream = Some(Stream::new(terms, sender, receiver));
    }

    /// When to call [`Self::handle_timeout`].
    pub fn timeout(&self) -> Option<Moment> {
        if self.failure.is_some() {
            return None;
        }
        match &self.stream {
            None => Some(self.handshake.due()),
            Some(stream) => {
                stream.sender.timeout().into_iter().chain(stream.receiver.ack_at()).min()
            }
        }
    }

    pub fn handle_timeout(&mut self, now: Moment) {
        if self.failure.is_some() {
            return;
        }
        if let Some(stream) = &mut self.stream {
            self.failure = stream.sender.handle_timeout(now).err();
        } else if self.handshake.has_expired(now) {
            self.failure = Some(Failure::TimedOut);
        }
    }

    pub fn poll_transmit(&mut self, now: Moment) -> Option<Transmit> {
        let bare = |header| Transmit { header, payload: 0..0 };
        if self.failure.is_some() || self.reset.is_some() {
            return self.reset.take().map(bare);
        }
        match &mut self.stream {
            None => self.handshake.poll_syn(now, &self.config).map(bare),
            Some(stream) => stream.poll_transmit(now),
        }
    }
}
