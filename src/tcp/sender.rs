//! The sending half: which segment leaves when. It holds no data, only offsets in the stream.

use std::ops::Range;

use super::Failure;
use super::handshake::Terms;
use super::limits::{Pause, Stopwatch, WindowUse};
use super::pacer::{self, Pacer};
use super::rack::Rack;
use super::recovery::{Mode, Recovery};
use super::scoreboard::Delivery;
use super::stats::{AckRecord, Counters, Stats};
use super::timers::{Alarm, Timers};
use super::wire::MAX_SACK_BLOCKS;
use crate::congestion::{Ack, Controller, PhaseChange, TcpSettings};
use crate::units::Nanos;

/// What a segment from the peer says about our stream, in offsets no higher than SND.NXT.
#[derive(Debug)]
pub struct Feedback {
    pub ack: u64,
    pub blocks: [Option<Range<u64>>; MAX_SACK_BLOCKS],
    /// The D-SACK block.
    pub duplicate: Option<Range<u64>>,
    /// Bytes.
    pub window: u64,
    /// ECE.
    pub congestion: bool,
    /// The start of the millisecond in which we sent the timestamp that it echoes.
    pub echoed: Option<Nanos>,
    /// It carries neither data nor a FIN.
    pub bare: bool,
}

#[derive(Debug)]
pub enum Outgoing {
    Data {
        bytes: Range<u64>,
        fin: bool,
        /// It ends what the application has written.
        last: bool,
        repeat: bool,
        /// It is the first new one since the window was reduced.
        reduced: bool,
    },
    WindowProbe,
}

#[derive(Debug)]
pub struct Sender {
    recovery: Recovery,
    timers: Timers,
    mss: u32,
    written: u64,
    closed: bool,
    /// SND.WND, in bytes from SND.UNA, and the most that it has been.
    window: u64,
    widest_window: u64,
    pacer: Option<Pacer>,
    /// Only the pacer holds a segment back.
    pacing_wait: bool,
    burst: u32,
    /// What the last ACK may still release.
    burst_left: u32,
    /// A timer has asked for one segment, whatever the windows say.
    probe: Option<Alarm>,
    sent_since_pause: bool,
    window_use: WindowUse,
    rwnd_limited: Stopwatch,
    round_end: u64,
    counters: Counters,
    record: Option<AckRecord>,
}

impl Sender {
    pub fn new(now: Nanos, terms: &Terms, settings: &TcpSettings, mut control: Controller) -> Self {
        control.handle_established(now, terms.mss, terms.losses);
        let mut recovery = Recovery::new(control, terms.mss, terms.sack.then(Rack::default));
        terms.rtt.into_iter().for_each(|sample| recovery.rtt.update(sample));
        let burst = settings.burst.unwrap_or(u32::MAX).max(1);
        Self {
            recovery,
            timers: Timers::default(),
            mss: terms.mss,
            written: 0,
            closed: false,
            window: terms.window,
            widest_window: terms.window,
            pacer: settings.pacing.then(Pacer::default),
            pacing_wait: false,
            burst,
            burst_left: burst,
            probe: None,
            sent_since_pause: false,
            window_use: WindowUse::default(),
            rwnd_limited: Stopwatch::default(),
            round_end: 0,
            counters: Counters::default(),
            record: None,
        }
    }

    pub fn una(&self) -> u64 {
        self.recovery.board.una()
    }

    pub fn next(&self) -> u64 {
        self.recovery.board.next()
    }

    /// Lets the stream grow by `bytes`.
    pub fn write(&mut self, bytes: u64) {
        if !self.closed {
            self.written = self.written.saturating_add(bytes).min(i64::MAX as u64);
        }
    }

    pub fn close(&mut self) {
        self.closed = true;
    }

    /// Whether the FIN is acknowledged.
    pub fn is_finished(&self) -> bool {
        self.una() > self.written
    }

    pub fn handle_ack(&mut self, now: Nanos, feedback: &Feedback) {
        let una = self.una();
        let blocks = feedback.blocks.iter().flatten().cloned();
        let delivery = self.recovery.board.acknowledge(feedback.ack, blocks);
        let advance = self.una() - una;
        let duplicate = feedback.bare && feedback.ack == una && feedback.window <= self.window;
        if feedback.ack >= una {
            self.window = feedback.window;
            self.widest_window = self.widest_window.max(self.window);
        }
        let rtt = self.measure(now, feedback, &delivery);
        if self.timers.handle_ack(feedback, &delivery) {
            self.recovery.handle_repaired_tail(now);
        }
        let delivered = self.recovery.handle_ack(now, feedback, &delivery, duplicate);
        let (cwnd, ssthresh) = (self.recovery.cwnd(), self.recovery.ssthresh());
        self.recovery.controller.handle_ack(&Ack {
            now,
            // The ACK that fills a hole earns nothing for what had arrived before.
            acked: advance.min(u64::from(delivered) * u64::from(self.mss)),
            rtt,
            snd_una: self.una(),
            snd_nxt: self.next(),
            cwnd_limited: self.window_use.is_limiting(cwnd, ssthresh),
        });
        // RFC 6582's Impatient variant: only the first partial ACK restarts the timer.
        if advance > 0 && !matches!(self.recovery.mode(), Mode::NewReno(2..)) {
            self.timers.restart(now, &self.recovery);
        }
        self.follow_mode(now, advance > 0);
        self.burst_left = self.burst;
        self.counters.delivered += u64::from(delivered);
        self.counters.dsacks += u64::from(feedback.duplicate.is_some());
        self.record = Some(AckRecord {
            at: now,
            cwnd: self.recovery.cwnd(),
            ssthresh: self.recovery.ssthresh(),
            rtt,
            phase: self.recovery.controller.phase(),
            in_flight: self.recovery.pipe(),
            bytes_acked: self.una().min(self.written),
        });
    }

    /// Keeps the tail loss probe in step with recovery.
    fn follow_mode(&mut self, now: Nanos, advanced: bool) {
        if !matches!(self.recovery.mode(), Mode::Open | Mode::Marked) {
            self.timers.cancel_probe();
        } else if advanced || !self.recovery.may_probe() {
            self.timers.schedule_probe(now, &self.recovery);
        }
    }

    /// Feeds the time-out the age of the oldest segment delivered, which includes the peer's ACK
    /// delay, and returns that of the newest for the controller.
    fn measure(&mut self, now: Nanos, feedback: &Feedback, delivery: &Delivery) -> Option<Nanos> {
        let sent = match delivery.oldest.zip(delivery.newest) {
            Some((oldest, newest)) if !delivery.acked_repeat => Some((oldest.at, newest.at)),
            _ => None,
        };
        let echoed = feedback.echoed.filter(|_| delivery.acked > 0 && delivery.delivered > 0);
        let age = now.saturating_sub(sent.map(|(oldest, _)| oldest).or(echoed)?);
        self.recovery.rtt.update(age);
        self.timers.handle_rtt_sample();
        if self.una() > self.round_end {
            self.round_end = self.next();
            self.recovery.rtt.end_round();
        }
        sent.map(|(_, newest)| now.saturating_sub(newest))
    }

    pub fn timeout(&self) -> Option<Nanos> {
        let pacer = self.pacer.as_ref().filter(|_| self.pacing_wait).map(Pacer::next);
        [self.timers.next(), self.recovery.reorder_at(), pacer].into_iter().flatten().min()
    }

    pub fn handle_timeout(&mut self, now: Nanos) -> Result<(), Failure> {
        if self.recovery.reorder_at().is_some_and(|at| at <= now) {
            self.recovery.detect_loss(now);
            self.follow_mode(now, false);
            self.burst_left = self.burst;
        }
        match self.timers.poll(now, &self.recovery) {
            Some(Alarm::GiveUp) => return Err(Failure::TimedOut),
            Some(Alarm::Retransmit) => {
                self.counters.timeouts += 1;
                self.recovery.handle_timeout(now);
            }
            probe => self.probe = probe.or(self.probe),
        }
        Ok(())
    }

    pub fn poll_segment(&mut self, now: Nanos) -> Option<Outgoing> {
        self.pacing_wait = false;
        match self.probe.take() {
            Some(Alarm::TailProbe) => return self.probe_tail(now),
            Some(_) => {
                let small = self.new_segment_end(1).map(|end| self.send(now, end));
                return small.or(Some(Outgoing::WindowProbe));
            }
            None => {}
        }
        let filled = self.recovery.pipe() >= self.recovery.cwnd();
        // RFC 9293, section 3.8.6.2.1: a small opening is not worth a segment.
        let end = self.new_segment_end((self.widest_window / 2).max(1));
        let ready = end.is_some() || self.recovery.board.lost() > 0;
        if self.recovery.is_urgent() || (ready && !filled && self.burst_left > 0) {
            self.pacing_wait = self.pacer.as_ref().is_some_and(|pacer| pacer.next() > now);
            if !self.pacing_wait {
                let repair = self.recovery.board.lost() > 0 && !self.recovery.prefers_new_data();
                return match end.filter(|_| !repair) {
                    Some(end) => Some(self.send(now, end)),
                    None => self.recovery.resend_lost(now).map(|range| self.resend(now, range)),
                };
            }
        }
        if !ready && !filled && self.next() < self.written {
            self.rwnd_limited.start(now);
        } else {
            self.rwnd_limited.stop(now);
        }
        let outstanding = self.recovery.board.outstanding();
        if !ready && outstanding == 0 && self.next() < self.written {
            self.timers.handle_closed_window(now, &self.recovery.rtt);
        }
        if std::mem::take(&mut self.sent_since_pause) || filled {
            let (una, next) = (self.una(), self.next());
            self.window_use.handle_pause(Pause { filled, outstanding, una, next });
        }
        None
    }

    /// Where the next new segment would end, counting a FIN. The peer's window may cut it down
    /// to `least` bytes.
    fn new_segment_end(&self, least: u64) -> Option<u64> {
        let start = self.next();
        let wanted = self.written.checked_sub(start)?.min(self.mss.into());
        let room = (self.una() + self.window).saturating_sub(start);
        let end = start + wanted.min(room);
        let end = end + u64::from(self.closed && end == self.written);
        (end > start && room >= wanted.min(least)).then_some(end)
    }

    /// RFC 8985, section 7.3.
    fn probe_tail(&mut self, now: Nanos) -> Option<Outgoing> {
        let end = self.new_segment_end(self.mss.into());
        let outgoing = match end {
            Some(end) => self.send(now, end),
            None => {
                let range = self.recovery.board.resend_tail(now)?;
                self.resend(now, range)
            }
        };
        self.counters.tail_probes += 1;
        self.timers.handle_probe(self.next(), end.is_none());
        Some(outgoing)
    }

    fn send(&mut self, now: Nanos, end: u64) -> Outgoing {
        let range = self.next()..end;
        let reduced = self.recovery.send(now, end);
        self.timers.handle_new_data(now, &self.recovery);
        self.rwnd_limited.stop(now);
        let (bytes, fin) = self.depart(now, range);
        Outgoing::Data { last: bytes.end == self.written, bytes, fin, repeat: false, reduced }
    }

    fn resend(&mut self, now: Nanos, range: Range<u64>) -> Outgoing {
        if range.start == self.una() && !matches!(self.recovery.mode(), Mode::NewReno(1..)) {
            self.timers.restart(now, &self.recovery);
        }
        let (bytes, fin) = self.depart(now, range);
        self.counters.retransmits += 1;
        self.counters.retransmitted_bytes += bytes.end - bytes.start;
        Outgoing::Data { last: bytes.end == self.written, bytes, fin, repeat: true, reduced: false }
    }

    /// Accounts for a segment, and splits it into its bytes and whether it holds the FIN.
    fn depart(&mut self, now: Nanos, range: Range<u64>) -> (Range<u64>, bool) {
        if let Some((interval, pacer)) = self.pacing_interval().zip(self.pacer.as_mut()) {
            pacer.handle_sent(now, interval);
        }
        self.burst_left = self.burst_left.saturating_sub(1);
        self.sent_since_pause = true;
        let bytes = range.start..range.end.min(self.written);
        self.counters.segments_sent += 1;
        self.counters.bytes_sent += bytes.end - bytes.start;
        (bytes, range.end > self.written)
    }

    fn pacing_interval(&self) -> Option<Nanos> {
        let Recovery { board, rtt, .. } = &self.recovery;
        let srtt = self.pacer.as_ref().and(rtt.smoothed())?;
        let segments = self.recovery.cwnd().max(board.outstanding());
        Some(pacer::interval(srtt, segments, self.recovery.ssthresh().unwrap_or(u32::MAX)))
    }

    pub fn poll_record(&mut self) -> Option<AckRecord> {
        self.record.take()
    }

    pub fn poll_change(&mut self) -> Option<PhaseChange> {
        self.recovery.controller.poll_change()
    }

    pub fn stats(&self, now: Nanos) -> Stats {
        Stats {
            mss: self.mss,
            bytes_acked: self.una().min(self.written),
            peer_window: self.window,
            rto: self.timers.rto(&self.recovery.rtt),
            backoff: self.timers.backoff(),
            pacing_interval: self.pacing_interval(),
            rwnd_limited: self.rwnd_limited.read(now),
            ..Stats::of(&self.recovery, self.counters)
        }
    }

    #[cfg(test)]
    pub fn board(&self) -> &super::scoreboard::Scoreboard {
        &self.recovery.board
    }
}
