//! The sending half. It holds no data, only offsets in the stream.
//!
//! This file takes in ACKs and time-outs, and passes them on to [`Recovery`] and [`Timers`].
//! `transmit` chooses the segment that leaves next.

mod transmit;

pub use self::transmit::Outgoing;
use super::feedback::Feedback;
use super::handshake::Terms;
use super::interface::Failure;
use super::rack::Rack;
use super::recovery::{Credit, Mode, Recovery};
use super::scoreboard::AckDelivery;
use super::stats::{Stats, TcpCounters};
use super::stopwatch::Stopwatch;
use super::timers::{Alarm, Timers};
use crate::congestion::{
    Ack, AckRecord, Controller, Pacer, PhaseChange, SenderTotals, TcpSettings, WindowUse,
};
use crate::units::{MILLISECOND, Moment, NANOSECOND, Span};

/// The most segments that a duplicate ACK releases, with a `burst` limit and without SACK, as in
/// ns-2. After a time-out, many duplicate ACKs meet an open window. Without this limit, that window
/// would leave at many times the link's rate.
const DUPLICATE_BURST: u32 = 2;

#[derive(Debug)]
pub struct Sender {
    recovery: Recovery,
    timers: Timers,
    mss: u32,
    /// The bytes that the application has written. The FIN has this offset.
    written: u64,
    closed: bool,
    /// SND.WND, in bytes from SND.UNA.
    window: u64,
    /// The largest window that the peer has offered.
    widest_window: u64,
    pacer: Pacer,
    /// The flow's `pacing` setting. The start-up algorithm may ask for a rate even if it is off.
    paced: bool,
    /// Only the pacer holds a segment back.
    pacing_wait: bool,
    /// The most segments that one ACK may release.
    burst: u32,
    /// The most segments that one duplicate ACK may release.
    duplicate_burst: u32,
    /// The segments that the last ACK may still release.
    burst_left: u32,
    /// A timer has asked for one segment, whatever the windows say.
    probe: Option<Alarm>,
    /// A segment has left since [`Self::poll_segment`] last had none to send.
    sent_since_pause: bool,
    /// When a segment last left.
    last_sent: Option<Moment>,
    window_use: WindowUse,
    rwnd_limited: Stopwatch,
    /// The RTT estimator's round ends when SND.UNA passes this offset.
    round_end: u64,
    counters: TcpCounters,
    record: Option<AckRecord>,
}

impl Sender {
    pub fn new(
        now: Moment,
        terms: &Terms,
        settings: &TcpSettings,
        mut control: Controller,
    ) -> Self {
        control.handle_established(now, terms.mss, terms.losses, terms.rtt);
        let mut recovery = Recovery::new(control, terms.mss, terms.sack.then(Rack::default));
        if let Some(sample) = terms.rtt {
            recovery.rtt.update(sample);
        }
        let burst = settings.burst.unwrap_or(u32::MAX).max(1);
        Self {
            recovery,
            timers: Timers::default(),
            mss: terms.mss,
            written: 0,
            closed: false,
            window: terms.window,
            widest_window: terms.window,
            pacer: Pacer::default(),
            paced: settings.pacing,
            pacing_wait: false,
            burst,
            duplicate_burst: if settings.burst.is_some() && !terms.sack {
                burst.min(DUPLICATE_BURST)
            } else {
                burst
            },
            burst_left: burst,
            probe: None,
            sent_since_pause: false,
            last_sent: None,
            window_use: WindowUse::default(),
            rwnd_limited: Stopwatch::default(),
            round_end: 0,
            counters: TcpCounters::default(),
            record: None,
        }
    }

    pub fn una(&self) -> u64 {
        self.recovery.board.una()
    }

    pub fn next(&self) -> u64 {
        self.recovery.board.next()
    }

    /// Ends a pause. Call it before a write. If the sender `restarts` after idleness (RFC 5681,
    /// section 4.1), it halves its window once for each RTO that it has been idle, as Linux does.
    pub fn resume(&mut self, now: Moment, restarts: bool) {
        let Some(sent) = self.last_sent else { return };
        if self.una() < self.written {
            return;
        }
        let rto = self.timers.rto(&self.recovery.rtt).max(NANOSECOND);
        // The pause must exceed an RTO to count, hence the nanosecond.
        let halvings = if restarts { now.saturating_since(sent + NANOSECOND) / rto } else { 0 };
        self.recovery.controller.handle_idle(now, halvings);
        self.burst_left = self.burst;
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

    pub fn handle_ack(&mut self, now: Moment, feedback: &Feedback) {
        let una = self.una();
        let rack_waited = self.recovery.reorder_at().is_some();
        // With nothing outstanding, the segment is a request or a window update, and says nothing
        // of the path. As in Linux, the algorithms do not see it.
        let had_outstanding = una < self.next();
        let blocks = feedback.blocks.iter().flatten().cloned();
        let delivery = self.recovery.board.acknowledge(feedback.ack, blocks);
        let duplicate = feedback.bare && feedback.ack == una && feedback.window <= self.window;
        if feedback.ack >= una {
            self.window = feedback.window;
            self.widest_window = self.widest_window.max(self.window);
        }
        let rtt = self.measure_rtt(now, feedback, &delivery);
        let probe_repaired_loss = self.timers.handle_ack(feedback, &delivery);
        if probe_repaired_loss {
            self.recovery.handle_repaired_tail(now);
        }
        let snd_una = self.una();
        let snd_nxt = self.next();
        let ack = Ack {
            now,
            acked: 0,
            rtt,
            snd_una,
            snd_nxt,
            cwnd_limited: false,
            totals: self.totals(),
        };
        if had_outstanding {
            self.recovery.watch(&ack);
        }
        let Credit { delivered, earned } =
            self.recovery.handle_ack(now, feedback, &delivery, duplicate);
        if had_outstanding {
            let cwnd = self.recovery.cwnd();
            let ssthresh = self.recovery.ssthresh();
            let cwnd_limited = self.window_use.is_limiting(cwnd, ssthresh);
            let ack = Ack { acked: earned, cwnd_limited, totals: self.totals(), ..ack };
            self.recovery.controller.handle_ack(&ack);
        }
        let restarts = self.restarts_timer(&delivery);
        if rack_waited && self.recovery.reorder_at().is_none() {
            self.timers.resume(now, &self.recovery);
        } else if restarts {
            self.timers.restart(now, &self.recovery);
        }
        self.update_tail_probe(now, restarts);
        self.burst_left = if duplicate { self.duplicate_burst } else { self.burst };
        self.counters.delivered += u64::from(delivered);
        self.counters.dsacks += u64::from(feedback.dsack.is_some());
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

    fn totals(&self) -> SenderTotals {
        let Recovery { board, rtt, .. } = &self.recovery;
        SenderTotals {
            sent_bytes: self.counters.bytes_sent,
            delivered: board.total_delivered(),
            lost: board.total_lost(),
            in_flight: self.recovery.pipe().into(),
            srtt_us: rtt.smoothed().map_or(0, |srtt| srtt.as_micros().max(1)),
        }
    }

    /// Whether an ACK restarts the retransmission timer.
    fn restarts_timer(&self, delivery: &AckDelivery) -> bool {
        if self.una() > delivery.una_before {
            // RFC 6582's Impatient variant: only the first partial ACK restarts it.
            return !matches!(self.recovery.mode(), Mode::NewReno(2..));
        }
        // As in Linux, the segment at SND.UNA is not overdue while segments that left before its
        // latest transmission are still being SACKed.
        let sent = delivery.oldest.zip(self.recovery.board.head());
        sent.is_some_and(|(sacked, head)| sacked.serial < head.serial)
    }

    /// Cancels the tail loss probe during a repair, and otherwise schedules it afresh where needed.
    /// `restarted` says that the retransmission timer has just been restarted.
    fn update_tail_probe(&mut self, now: Moment, restarted: bool) {
        if !matches!(self.recovery.mode(), Mode::Open | Mode::Marked) {
            self.timers.cancel_probe();
        } else if restarted || !self.recovery.may_probe() {
            self.timers.schedule_probe(now, &self.recovery);
        }
    }

    /// Takes an ACK's two RTT samples. The RTT of the oldest delivered segment includes the peer's
    /// ACK delay, and goes to the estimator of the time-out. The RTT of the newest is returned, for
    /// the controller.
    ///
    /// As in Linux, an ACK that covers a retransmission is timed by what it SACKs, or else by the
    /// timestamp that it echoes.
    fn measure_rtt(
        &mut self,
        now: Moment,
        feedback: &Feedback,
        delivery: &AckDelivery,
    ) -> Option<Span> {
        let sent = match delivery.oldest.zip(delivery.newest) {
            Some((oldest, newest)) if !delivery.acked_retransmit => Some([oldest, newest]),
            _ => delivery.sacked,
        };
        let has_advanced = delivery.acked > 0 && delivery.delivered > 0;
        let echoed = if has_advanced { feedback.echoed } else { None };
        let [oldest_age, newest_age] = match sent {
            Some(sent) => sent.map(|sent| now.saturating_since(sent.at)),
            None => {
                // Timestamps count whole milliseconds.
                let milliseconds = (now.saturating_since(echoed?) / MILLISECOND).max(1);
                [milliseconds * MILLISECOND; 2]
            }
        };
        self.recovery.rtt.update(oldest_age);
        self.timers.handle_rtt_sample();
        if self.una() > self.round_end {
            self.round_end = self.next();
            self.recovery.rtt.end_round();
        }
        Some(newest_age)
    }

    pub fn timeout(&self) -> Option<Moment> {
        let pacer = if self.pacing_wait { Some(self.pacer.next()) } else { None };
        [self.timers.next(), self.recovery.reorder_at(), pacer].into_iter().flatten().min()
    }

    pub fn handle_timeout(&mut self, now: Moment) -> Result<(), Failure> {
        if self.recovery.reorder_at().is_some_and(|at| at <= now) {
            self.recovery.detect_loss(now);
            self.timers.resume(now, &self.recovery);
            self.update_tail_probe(now, false);
            self.burst_left = self.burst;
        }
        match self.timers.poll(now, &self.recovery) {
            Some(Alarm::GiveUp) => return Err(Failure::TimedOut),
            Some(Alarm::Retransmit) => {
                self.counters.timeouts += 1;
                self.recovery.handle_timeout(now);
            }
            Some(probe) => self.probe = Some(probe),
            None => {}
        }
        Ok(())
    }

    fn pacing_interval(&self) -> Option<Span> {
        let Recovery { board, rtt, controller, .. } = &self.recovery;
        let segments = self.recovery.cwnd().max(board.outstanding());
        let srtt = if self.paced { rtt.smoothed() } else { None };
        controller.pacing_interval(srtt, segments)
    }

    pub fn poll_record(&mut self) -> Option<AckRecord> {
        self.record.take()
    }

    pub fn poll_change(&mut self) -> Option<PhaseChange> {
        self.recovery.controller.poll_change()
    }

    pub fn stats(&self, now: Moment) -> Stats {
        Stats {
            bytes_acked: self.una().min(self.written),
            unsent: self.written.saturating_sub(self.next()),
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
