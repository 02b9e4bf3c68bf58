//! An established connection: translates between headers and its sending and receiving halves.

use std::ops::Range;

use etherparse::IpEcn;

use super::feedback::Feedback;
use super::handshake::{Terms, stamp};
use super::interface::{Failure, Transmit};
use super::receiver::Receiver;
use super::sender::{Outgoing, Sender};
use super::sequence::before;
use super::wire::{MAX_SACK_BLOCKS, SegmentHeader, Timestamp};
use crate::units::{MILLISECOND, Moment};

#[derive(Debug)]
pub struct Stream {
    pub sender: Sender,
    pub receiver: Receiver,
    pub terms: Terms,
    /// TS.Recent, if timestamps are in use.
    recent_stamp: Option<u32>,
    /// An ECN mark has arrived, so each ACK carries ECE until the peer sends CWR.
    echo_congestion: bool,
}

impl Stream {
    pub fn new(terms: Terms, sender: Sender, receiver: Receiver) -> Self {
        Self { sender, receiver, terms, recent_stamp: terms.timestamp, echo_congestion: false }
    }

    /// Takes in a segment: RFC 9293, section 3.10.7.4, with the challenge ACKs of RFC 5961.
    pub fn handle(
        &mut self,
        now: Moment,
        header: &SegmentHeader,
        payload: &[u8],
    ) -> Result<(), Failure> {
        let start = self.terms.theirs.offset(header.seq, self.receiver.next());
        let length = payload.len() + usize::from(header.fin);
        let acceptable = self.receiver.accepts(start, length);
        if header.rst {
            if start == self.receiver.next() as i64 {
                return Err(Failure::Reset);
            } else if acceptable {
                self.receiver.ack_now();
            }
            return Ok(());
        }
        let stamps = self.recent_stamp.zip(header.timestamp);
        // PAWS (RFC 7323, section 5.3) guards data. An ACK that was overtaken is still of use.
        let stale = stamps.is_some_and(|(recent, theirs)| before(theirs.value, recent));
        if header.syn || !acceptable || (stale && length > 0) {
            if !header.syn && !payload.is_empty() && start < self.receiver.next() as i64 {
                self.receiver.handle_old_data(start, payload.len());
            }
            self.receiver.ack_now();
            return Ok(());
        }
        let Some(ack) = header.ack else { return Ok(()) };
        let ack = self.terms.ours.offset(ack, self.sender.una());
        if ack > self.sender.next() as i64 {
            self.receiver.ack_now();
            return Ok(());
        }
        // Keep the timestamp to echo: RFC 7323, section 4.3.
        if let Some((_, theirs)) = stamps
            && !stale
            && start <= self.receiver.acknowledged() as i64
        {
            self.recent_stamp = Some(theirs.value);
        }
        // A negative offset lies before our first byte, and acknowledges nothing.
        if let Ok(ack) = u64::try_from(ack) {
            let feedback = self.feedback(now, header, ack, length);
            self.sender.handle_ack(now, &feedback);
        }
        if self.terms.ecn {
            self.echo_congestion &= !header.cwr;
            if header.ecn == IpEcn::CongestionExperienced {
                self.echo_congestion = true;
                self.receiver.ack_now();
            }
        }
        if !payload.is_empty() {
            self.receiver.handle_data(now, start, payload);
        }
        if header.fin {
            self.receiver.handle_fin(start + payload.len() as i64);
        }
        Ok(())
    }

    /// Translates what a header says about our stream into offsets. `length` counts the segment's
    /// data and FIN.
    fn feedback(&self, now: Moment, header: &SegmentHeader, ack: u64, length: usize) -> Feedback {
        let offset = |seq| u64::try_from(self.terms.ours.offset(seq, self.sender.una())).ok();
        let valid = |block: &Range<u64>| !block.is_empty() && block.end <= self.sender.next();
        let mut blocks = header.sack.map(|block| {
            if !self.terms.sack {
                return None;
            }
            let (start, end) = block?;
            Some(offset(start)?..offset(end)?).filter(valid)
        });
        // RFC 2883, section 5: a first block below the ACK, or within the second, is a duplicate.
        let [first, second, ..] = &mut blocks;
        let dsack = first.take_if(|first| {
            let within = |outer: &Range<u64>| outer.start <= first.start && first.end <= outer.end;
            first.start < ack || second.as_ref().is_some_and(within)
        });
        // Timestamps wrap, so work out the echoed one's age, and go back that far from now.
        let echoed = self.recent_stamp.and(header.timestamp).and_then(|theirs| {
            let age = stamp(now).wrapping_sub(theirs.echo);
            let tick = now.since_origin().as_millis().checked_sub(age.into())?;
            Some(Moment::after_origin(tick * MILLISECOND))
        });
        Feedback {
            ack,
            blocks,
            dsack,
            window: u64::from(header.window) << self.terms.their_scale,
            ece: self.terms.ecn && header.ece,
            echoed,
            bare: length == 0,
        }
    }

    pub fn poll_transmit(&mut self, now: Moment) -> Option<Transmit> {
        let ack_due = self.receiver.ack_at().is_some_and(|at| at <= now);
        // An ACK with SACK blocks carries no data, because a full segment has no room for them. Nor
        // does the handshake's ACK, as in Linux, so that a link counts both stacks' packets alike.
        let opening = self.sender.next() == 0 && self.receiver.next() == 0;
        let alone = ack_due && (opening || (self.terms.sack && self.receiver.has_blocks()));
        let outgoing = if alone { None } else { self.sender.poll_segment(now) };
        if outgoing.is_none() && !ack_due {
            return None;
        }
        let mut header = self.header(now);
        let mut payload = 0..0;
        match outgoing {
            Some(Outgoing::Data { bytes, fin, last, is_retransmit, cwr }) => {
                header.seq = self.terms.ours.seq(bytes.start);
                header.fin = fin;
                header.psh = last;
                header.cwr = self.terms.ecn && cwr;
                // Only new data may be marked: RFC 3168, sections 6.1.4 and 6.1.5.
                if self.terms.ecn && !is_retransmit && !bytes.is_empty() {
                    header.ecn = IpEcn::Ect0;
                }
                payload = bytes;
            }
            // An old sequence number draws an ACK, and puts no data at risk.
            Some(Outgoing::WindowProbe) => {
                header.seq = self.terms.ours.seq(self.sender.una()).wrapping_sub(1);
            }
            None if self.terms.sack => {
                let room = MAX_SACK_BLOCKS - usize::from(header.timestamp.is_some());
                let theirs = self.terms.theirs;
                for (slot, block) in header.sack[..room].iter_mut().zip(self.receiver.take_blocks())
                {
                    *slot = Some((theirs.seq(block.start), theirs.seq(block.end)));
                }
            }
            None => {}
        }
        Some(Transmit { header, payload })
    }

    /// The header of a bare ACK. The receiver takes that ACK as sent, and clears its timer.
    pub fn header(&mut self, now: Moment) -> SegmentHeader {
        let window = self.receiver.acknowledge() >> self.terms.our_scale;
        SegmentHeader {
            seq: self.terms.ours.seq(self.sender.next()),
            ack: Some(self.terms.theirs.seq(self.receiver.next())),
            window: u16::try_from(window).unwrap_or(u16::MAX),
            ece: self.echo_congestion,
            timestamp: self.recent_stamp.map(|echo| Timestamp { value: stamp(now), echo }),
            ..SegmentHeader::default()
        }
    }
}
