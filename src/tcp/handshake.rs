//! The three-way handshake, from either side, and the options that it settles.

use super::interface::{Config, Failure};
use super::rtt::{INITIAL_RTO, backed_off};
use super::sequence::Numbering;
use super::wire::{SegmentHeader, TIMESTAMP_BYTES, Timestamp};
use crate::units::{Moment, Span};

/// A SYN or SYN-ACK is sent this often at most, which takes about two minutes.
const MAX_ATTEMPTS: usize = 7;
/// RFC 9293, section 3.7.1: the MSS of a peer that names none.
const DEFAULT_MSS: u16 = 536;
/// Linux's floor, which leaves room for data behind the options.
const MIN_MSS: u16 = 48;
/// The largest shift of a window: RFC 7323, section 2.3.
const MAX_WINDOW_SCALE: u8 = 14;

/// The value of the timestamp option at `now`.
pub fn stamp(now: Moment) -> u32 {
    now.since_origin().as_millis() as u32
}

/// What both sides agreed on.
#[derive(Clone, Copy, Debug)]
pub struct Terms {
    pub ours: Numbering,
    pub theirs: Numbering,
    /// Payload bytes in a full segment.
    pub mss: u32,
    /// The window scale of the windows that we offer.
    pub our_scale: u8,
    pub their_scale: u8,
    pub sack: bool,
    pub ecn: bool,
    /// The peer's first timestamp, if timestamps are in use.
    pub timestamp: Option<u32>,
    /// The peer's first window, in bytes.
    pub window: u64,
    /// The handshake's RTT, or `None` if it is unclear which of several SYNs was answered.
    pub rtt: Option<Span>,
    /// Our SYNs or SYN-ACKs that went unanswered.
    pub losses: u32,
}

#[derive(Debug)]
pub enum HandshakeProgress {
    Pending,
    /// The segment belongs to another connection, and deserves a reset.
    Stray,
    Failed(Failure),
    Agreed(Terms),
}

#[derive(Debug)]
pub struct Handshake {
    /// The peer's SYN if this is the passive opener, and `None` for the active one.
    peer_syn: Option<SegmentHeader>,
    /// When each SYN or SYN-ACK left.
    attempts: Vec<Moment>,
    due: Moment,
}

impl Handshake {
    pub fn new(now: Moment, peer_syn: Option<SegmentHeader>) -> Self {
        Self { peer_syn, attempts: Vec::new(), due: now }
    }

    pub fn attempts(&self) -> &[Moment] {
        &self.attempts
    }

    /// When the next SYN or SYN-ACK is due.
    pub fn due(&self) -> Moment {
        self.due
    }

    pub fn has_expired(&self, now: Moment) -> bool {
        self.attempts.len() == MAX_ATTEMPTS && now >= self.due
    }

    pub fn poll_syn(&mut self, now: Moment, config: &Config) -> Option<SegmentHeader> {
        if now < self.due || self.attempts.len() == MAX_ATTEMPTS {
            return None;
        }
        self.due = now + backed_off(INITIAL_RTO, self.attempts.len() as u32);
        self.attempts.push(now);
        let settings = &config.settings;
        let peer_syn = self.peer_syn.as_ref();
        // A SYN may offer any option, but a SYN-ACK only those that the peer's SYN had.
        let may_offer = |asked: fn(&SegmentHeader) -> bool| peer_syn.is_none_or(asked);
        let echo = match peer_syn {
            _ if !settings.timestamps => None,
            None => Some(0),
            Some(syn) => syn.timestamp.map(|stamp| stamp.value),
        };
        Some(SegmentHeader {
            seq: config.initial_seq,
            ack: peer_syn.map(|syn| syn.seq.wrapping_add(1)),
            window: u16::try_from(config.receive_buffer).unwrap_or(u16::MAX),
            syn: true,
            // A SYN asks for ECN with ECE and CWR, and a SYN-ACK agrees with ECE alone: RFC 3168,
            // section 6.1.1.
            ece: settings.ecn && may_offer(|syn| syn.ece && syn.cwr),
            cwr: settings.ecn && peer_syn.is_none(),
            mss: Some(config.mss),
            window_scale: may_offer(|syn| syn.window_scale.is_some()).then(|| scale(config)),
            sack_permitted: settings.sack && may_offer(|syn| syn.sack_permitted),
            timestamp: echo.map(|echo| Timestamp { value: stamp(now), echo }),
            ..SegmentHeader::default()
        })
    }

    pub fn handle(
        &mut self,
        now: Moment,
        header: &SegmentHeader,
        config: &Config,
    ) -> HandshakeProgress {
        let acks_our_syn = header.ack == Some(config.initial_seq.wrapping_add(1));
        if header.rst {
            return match self.peer_syn {
                None if acks_our_syn => HandshakeProgress::Failed(Failure::Refused),
                Some(syn) if header.seq == syn.seq.wrapping_add(1) => {
                    HandshakeProgress::Failed(Failure::Reset)
                }
                _ => HandshakeProgress::Pending,
            };
        }
        if header.ack.is_some() && !acks_our_syn {
            return HandshakeProgress::Stray;
        }
        match self.peer_syn {
            // The SYN-ACK, at the active opener.
            None if header.syn && acks_our_syn => {
                HandshakeProgress::Agreed(self.terms(now, header, header, config))
            }
            // The final ACK, at the passive opener.
            Some(syn) if !header.syn && acks_our_syn => {
                HandshakeProgress::Agreed(self.terms(now, &syn, header, config))
            }
            Some(syn) if header.syn && header.seq == syn.seq => {
                // The peer has repeated its SYN. Answer it, unless our own timer has just repeated
                // the SYN-ACK: both sides' timers fire together after one loss.
                if self.attempts.last().is_some_and(|&last| now >= last + INITIAL_RTO / 2) {
                    self.due = now;
                }
                self.peer_syn = Some(*header);
                HandshakeProgress::Pending
            }
            _ => HandshakeProgress::Pending,
        }
    }

    /// `syn` carries the peer's options, and `answer` acknowledges ours.
    fn terms(
        &self,
        now: Moment,
        syn: &SegmentHeader,
        answer: &SegmentHeader,
        config: &Config,
    ) -> Terms {
        let settings = &config.settings;
        let timestamp = match syn.timestamp {
            Some(stamp) if settings.timestamps => Some(stamp.value),
            _ => None,
        };
        // The index of the attempt that was answered. Among several, only a timestamp can tell.
        let answered = if self.attempts.len() == 1 {
            Some(0)
        } else if timestamp.is_some()
            && let Some(theirs) = answer.timestamp
        {
            self.attempts.iter().position(|at| stamp(*at) == theirs.echo)
        } else {
            None
        };
        let their_scale = syn.window_scale.unwrap_or(0).min(MAX_WINDOW_SCALE);
        let mss = syn.mss.unwrap_or(DEFAULT_MSS).min(config.mss).max(MIN_MSS);
        Terms {
            ours: Numbering { initial: config.initial_seq },
            theirs: Numbering { initial: syn.seq },
            mss: u32::from(mss) - if timestamp.is_some() { TIMESTAMP_BYTES } else { 0 },
            our_scale: if syn.window_scale.is_some() { scale(config) } else { 0 },
            their_scale,
            sack: settings.sack && syn.sack_permitted,
            // The peer's SYN must have ECE and CWR, and its SYN-ACK must have ECE alone.
            ecn: settings.ecn && syn.ece && syn.cwr == self.peer_syn.is_some(),
            timestamp,
            // The window in a SYN-ACK is not scaled.
            window: u64::from(answer.window) << if answer.syn { 0 } else { their_scale },
            rtt: answered.map(|attempt| now.saturating_since(self.attempts[attempt])),
            losses: answered.unwrap_or(self.attempts.len().saturating_sub(1)) as u32,
        }
    }
}

/// The least window scale that can express the whole receive buffer.
fn scale(config: &Config) -> u8 {
    let bits = u32::BITS - config.receive_buffer.leading_zeros();
    (bits.saturating_sub(u16::BITS) as u8).min(MAX_WINDOW_SCALE)
}
